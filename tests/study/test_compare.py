from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, OptimizeResult

import proxfront as pf
from proxfront.study import compare, paper_problem


def segment(**options):
    """F = (x, 4 - x), so that every point is efficient."""
    return pf.Problem([pf.Linear([1.0]), pf.Linear([-1.0]) + 4], **{"bounds": (0, 4), **options})


def returning(found):
    return lambda problem, starts: found


def scores(problem, **found):
    study = compare(problem, {name: returning(value) for name, value in found.items()})
    return study.table.set_index("method")


def test_scores_match_a_worked_case():
    table = scores(segment(), wide=[[0], [1], [4]], narrow=[[1], [2], [3]])
    assert_allclose(table["delta_spread"], [2 / 4, 2 / 4])
    # The reference point is (4.4, 4.4); the areas are summed in strips along f1.
    areas = [1 * 0.4 + 3 * 1.4 + 0.4 * 4.4, 1.4 + 2.4 + 1.4 * 3.4]
    assert_allclose(table["hypervolume"], np.array(areas) / 4.4**2)
    assert_allclose(table["sampled_hypervolume"], table["hypervolume"], atol=0.015)


def test_maximizing_scores_as_minimizing_the_negative():
    maximized = pf.Problem([pf.Linear([1.0]), pf.Maximize(pf.Linear([1.0]) - 4)], bounds=(0, 4))
    found = {"a": [[0], [1], [4]], "b": [[2], [3]]}
    pd.testing.assert_frame_equal(scores(maximized, **found), scores(segment(), **found))


def test_points_within_tol_are_one_point_and_tie():
    study = compare(segment(), {"a": returning([1, 1 + 1e-7]), "b": returning([1 - 1e-7])})
    assert list(study.table["points"]) == [1, 1]
    assert list(study.table["delta_spread"]) == [0, 0]
    assert list(study.summary()["tied"]) == [1, 1, 1, 1]


def test_repeats_count_in_one_spread_only():
    row = scores(segment(), mine=[0, 0, 2, 4]).iloc[0]
    assert (row["points"], row["delta_spread"]) == (3, 0)
    assert row["delta_with_repeats"] == pytest.approx((4 / 3 + 2 / 3 + 2 / 3) / 4)


def test_dominated_points_are_dropped():
    problem = pf.Problem([lambda x: x[0] ** 2, lambda x: (x[0] - 2) ** 2], n_var=1)
    study = compare({"bowls": problem}, {"mine": returning([3, 2, 0, -1])})
    assert_array_equal(study.fronts["bowls"]["mine"], [[0, 4], [4, 0]])


def test_undefined_and_infeasible_points_fail():
    problem = segment(constraints=[LinearConstraint([[1.0]], ub=3)])
    table = scores(problem, a=[-1e-12, 3 + 1e-12, -1, 3.5, np.nan, np.inf], b=[], c=[np.nan])
    assert table[["runs", "failed", "points"]].to_numpy().tolist() == [
        [6, 4, 2],
        [0, 0, 0],
        [1, 1, 0],
    ]


def test_giving_up_early_wins_nothing():
    def results(successes, nit):
        return returning([OptimizeResult(x=[1.0], success=s, nit=nit, nfev=1) for s in successes])

    methods = {
        "steady": results([True] * 4, 3),
        "hasty": results([True, False, False, False], 1),
        "hopeless": results([False] * 4, 0),
        "empty": returning([]),
    }
    ratios = compare(segment(), methods).profile("iterations").ratios
    assert_allclose(np.ravel(list(ratios.values())), [1, 4 / 3, np.inf, np.inf])


def test_evaluations_follow_the_papers_formula():
    def result(**counts):
        return [OptimizeResult(x=np.zeros(4), nit=5, nfev=7, **counts)] * 2

    orders = {"zeroth": result(), "first": result(njev=6), "second": result(njev=6, nhev=6)}
    table = scores(paper_problem(13), **orders)
    assert list(table["evaluations"]) == [2 * 7, 2 * (7 + 4 * 5), 2 * (7 + 4 * 5 + 10 * 5)]


def test_forward_differences_are_counted_but_not_charged_twice():
    exact, forward = (
        compare(paper_problem(1, derivatives=kind), "newton", starts=20).table.iloc[0]
        for kind in ("exact", "forward")
    )
    assert forward["failed"] == 0
    assert forward["evaluations"] == pytest.approx(exact["evaluations"], rel=0.05)
    assert forward["hypervolume"] == pytest.approx(exact["hypervolume"], abs=1e-3)
    assert forward["function_calls"] > forward["evaluations"] > exact["function_calls"]


def test_own_methods_get_the_same_starts_and_scores():
    def one_by_one(problem, starts):
        results = [pf.minimize(problem, x0, tol=1e-5) for x0 in starts]
        starts[:] = 0
        return results

    methods = ["newton", one_by_one, partial(pf.multistart, tol=1e-5)]
    table = compare(paper_problem(1), methods, starts=8).table.set_index("method")
    assert list(table.index) == ["newton", "one_by_one", "method 3"]
    assert len(table.drop_duplicates()) == 1


def test_methods_without_counts_are_scored_on_their_fronts(tmp_path):
    methods = {"newton": "newton", "<a/b>": returning(SimpleNamespace(X=[[1], [2]], success=None))}
    study = compare({"<i>": segment()}, methods, starts=5)
    assert list(study.summary()["metric"]) == [
        "delta_spread",
        "delta_with_repeats",
        "sampled_hypervolume",
        "hypervolume",
    ]
    with pytest.raises(pf.ProblemError, match="does not report its iterations"):
        study.profile("iterations")
    page = study.save(tmp_path).read_text(encoding="utf-8")
    assert "<a/b>" not in page
    assert "<i>" not in page
    assert sorted(path.name for path in tmp_path.glob("*.png")) == [
        "profile-delta-spread-a-b.png",
        "profile-sampled-hypervolume-a-b.png",
    ]


def test_one_seed_gives_one_table_whatever_else_is_run():
    def table(rows, **options):
        study = compare(map(paper_problem, rows), starts=20, **options)
        return study.table.tail(6).to_csv(index=False)

    assert table([3, 7], workers=1) == table([5, 3, 7], workers=2)
    assert table([3, 7], workers=1) != table([3, 7], seed=1)


def test_fronts_are_drawn_in_three_dimensions():
    study = compare(paper_problem(34), ["newton", "quasi-newton", "accelerated"], starts=5)
    ax = study.plot_fronts("34 VFM1+gD", "newton", ax=Figure().add_subplot(projection="3d"))
    assert_array_equal(
        np.transpose(ax.lines[0].get_data_3d()), study.fronts["34 VFM1+gD"]["newton"]
    )


def test_an_error_in_a_method_reaches_its_author():
    with pytest.raises(ZeroDivisionError, match="method 1 on problem 1"):
        compare(segment(), lambda problem, starts: 1 / 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problems": []}, "no problems"),
        ({"problems": [1, 2]}, "paper_problem"),
        ({"methods": []}, "no methods"),
        ({"methods": ["weighted_sum"]}, "Did you mean 'weighted-sum'"),
        ({"methods": ["newton", "newton"]}, "2 methods are named"),
        ({"methods": returning(None)}, "returned None"),
        ({"methods": returning(np.ones((3, 2)))}, r"shape \(3, 2\)"),
        ({"methods": returning(["a"])}, "not rows of numbers"),
        ({"starts": 0}, "starts"),
        ({"seed": -1}, "seed"),
        ({"tol": None}, "tol"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(pf.ProblemError, match=message):
        compare(**{"problems": segment(), **arguments})
