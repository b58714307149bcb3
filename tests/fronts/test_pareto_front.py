"""Whole fronts: their ends, their spread and their bound."""

import itertools
import time

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import (
    METHODS,
    distances_to,
    example_1,
    hole_ratio,
    long_only,
    mean_variance,
    read_port,
    read_returns,
    scaled,
    unevenness,
)
from scipy.optimize import linprog

import proxfront as pf


@pytest.mark.parametrize("k", [1, 3, 5])
def test_published_frontiers(data_dir, k):
    mean, covariance, published = read_port(data_dir, k)
    front = pf.pareto_front(mean_variance(mean, covariance), 100)
    assert (len(front), front.complete) == (100, True)
    assert front.X.min() >= 0
    assert_allclose(front.X.sum(axis=1), 1, atol=1e-12)
    assert (front.F[:, 1] <= np.interp(front.F[:, 0], *published.T) + 1e-9).all()
    assert_allclose(front.F[0], published[-1], atol=1e-9)
    assert front.F[-1, 1] == pytest.approx(published[0, 1], abs=1e-9)
    assert unevenness(front) < 1.1


def test_published_minima_of_the_stock_prices(data_dir):
    returns = read_returns(data_dir)
    days = returns.dropna()
    gain = pf.Maximize(pf.Linear(days.mean()))
    front = pf.pareto_front(long_only([gain, pf.CVaR(-days), pf.L1(center=0.05)], 20), 30)
    assert front.complete
    assert front.F[:, 1].min() == pytest.approx(0.01704950212, abs=1e-8)
    assert_array_equal(front.X[front.F[:, 2].argmin()], 0.05)
    front = pf.pareto_front(long_only([gain, pf.Quadratic(252 * returns.cov())], 20), 10)
    assert np.sqrt(front.F[:, 1].min()) == pytest.approx(0.15915084514, abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_spreads_example_1(method):
    front, exact = (pf.pareto_front(example_1(), 20, method=m) for m in (method, "newton"))
    assert (len(front), front.complete) == (20, True)
    assert unevenness(front) < 1.25
    assert_allclose(front.X, exact.X, atol=1e-3)


@pytest.mark.parametrize("count", [2, 3, 5, 10, 37])
@pytest.mark.parametrize(
    "objectives",
    [
        [pf.L1(), pf.L1(center=1)],  # flat
        [pf.L1(weights=[1, 100]), pf.L1(center=1, weights=[100, 1])],  # a sharp corner
        [pf.LInf(), pf.L2(center=[1, 3])],
    ],
)
def test_flat_and_kinked_fronts_are_even(objectives, count):
    front = pf.pareto_front(pf.Problem(objectives, n_var=2), count)
    assert len(front) == count
    assert_allclose(front.F.min(axis=0), 0, atol=1e-12)
    assert unevenness(front) <= 1.25


@given(seed=st.integers(0, 10**6))
def test_three_objectives_leave_no_hole(seed):
    rng = np.random.default_rng(seed)
    centers = rng.normal(size=(3, rng.integers(1, 4)))
    problem = distances_to(*centers)
    front = pf.pareto_front(problem, 60)
    assert len(front) == 60
    assert_allclose(front.X, front.weights @ centers, atol=1e-6)
    assert hole_ratio(front, problem.evaluate(rng.dirichlet([0.5] * 3, 3000) @ centers)) <= 2


def test_a_flat_triangle_is_filled():
    front = pf.pareto_front(long_only([pf.Linear(row) for row in np.eye(3)], 3), 50)
    assert front.gap < 1e-8
    assert hole_ratio(front, np.random.default_rng(0).dirichlet(np.ones(3), 3000)) <= 2


def shortfall(front, point):
    """The definition of the gap for one feasible point, as a linear program."""
    Y, y, count = scaled(front.F), scaled(point, front.F), len(front)
    total = np.r_[np.ones(count), 0]
    rows = np.column_stack([Y.T, -np.ones(len(y))])
    return linprog(1 - total, rows, y, [total], [1], [(0, None)] * count + [(None, None)]).fun


@pytest.mark.parametrize("n_obj", [2, 3, 4, 5, 7])
def test_the_gap_bounds_every_feasible_point(n_obj):
    rng = np.random.default_rng(n_obj)
    centers = rng.normal(size=(n_obj, 4))
    problem = distances_to(*centers)
    front = pf.pareto_front(problem, 8 * n_obj)
    others = problem.evaluate(rng.dirichlet([0.6] * n_obj, 60) @ centers)
    worst = max(shortfall(front, point) for point in others)
    assert 0 < worst <= front.gap
    assert front.gap < 20 * worst or n_obj == 7


@pytest.mark.parametrize(("n_obj", "gap"), [(2, 1e-6), (3, 3e-3), (4, 3e-2), (5, 0.1)])
def test_a_requested_gap_is_met(n_obj, gap):
    front = pf.pareto_front(distances_to(*np.eye(n_obj)), gap=gap)
    assert front.complete
    assert gap / 10 < front.gap <= gap


def test_a_polyhedral_front_is_closed_by_its_corners():
    problem = pf.Problem([pf.L1(weights=[1, 2, 4]), pf.L1(center=1, weights=[4, 2, 1])])
    front = pf.pareto_front(problem, gap=1e-7)
    assert front.complete
    assert len(front) <= 6


def test_a_gap_that_rounding_forbids_is_not_claimed():
    front = pf.pareto_front(pf.Problem([pf.L1(), pf.L1(center=1)], n_var=1), gap=1e-15)
    assert not front.complete
    assert "larger gap" in front.message


@pytest.mark.parametrize(("scale", "shift"), [(1e8, 0), (1e-8, 0), (1, 1e9)])
def test_units_do_not_change_the_points(scale, shift):
    for options in ({"n_points": 30}, {"gap": 1e-3}):
        plain, other = (
            pf.pareto_front(p, **options) for p in (example_1(), example_1(scale, shift))
        )
        assert_allclose(other.X, plain.X, atol=1e-6)

    def symmetric(scale, shift, **options):
        terms = [pf.SquaredLoss(np.eye(3), e) + 0.1 * pf.L1() for e in np.eye(3)]
        return pf.Problem([terms[0], scale * terms[1] + shift, terms[2]], **options)

    for convex in (None, False):
        plain, other = (
            pf.pareto_front(symmetric(*a, convex=convex), 40) for a in ((1, 0), (scale, shift))
        )
        assert_allclose(other.X, plain.X, atol=1e-6)


def fonseca_fleming(**options):
    a = 1 / np.sqrt(3)
    objectives = [lambda x, c=c: 1 - np.exp(-np.sum((x - c) ** 2)) for c in (a, -a)]
    return pf.Problem(objectives, n_var=3, bounds=(-4, 4), **options)


@pytest.mark.parametrize("seed", range(3))
def test_a_concave_front_is_covered(seed):
    front = pf.pareto_front(fonseca_fleming(), 50, seed=seed)
    assert (len(front), front.gap, front.complete) == (50, None, True)
    assert_allclose(front.X, front.X[:, :1] * np.ones(3), atol=1e-5)
    assert_allclose(front.X[[0, -1], 0], np.array([1, -1]) / np.sqrt(3), atol=1e-6)
    assert unevenness(front) <= 1.25


def test_a_false_word_of_convexity_is_noticed():
    with pytest.warns(pf.ProblemWarning, match="not convex"):
        front = pf.pareto_front(fonseca_fleming(convex=True), 30)
    assert front.gap is None
    assert unevenness(front) <= 1.25
    with pytest.raises(pf.ProblemError, match="convex=True"):
        pf.pareto_front(fonseca_fleming(), gap=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_disconnected_front_is_covered(seed):
    def wavy(x):  # ZDT3
        g = 1 + 9 * np.mean(x[1:])
        return g - np.sqrt(x[0] * g) - x[0] * np.sin(10 * np.pi * x[0])

    problem = pf.Problem([lambda x: x[0], wavy], n_var=4, bounds=(0, 1))
    front = pf.pareto_front(problem, 100, seed=seed)
    t = np.linspace(0, 1, 200_001)
    height = 1 - np.sqrt(t) - t * np.sin(10 * np.pi * t)
    least = np.minimum.accumulate(height)
    true = np.column_stack([t, height])[height <= least]
    assert (len(front), front.complete) == (100, True)
    assert (front.F[:, 1] <= least[np.searchsorted(t, front.F[:, 0], "right") - 1] + 1e-9).all()
    assert hole_ratio(front, true) < 1


def test_a_concave_surface_is_covered():
    def sphere(x):  # DTLZ2
        a, b, radius = x[0] * np.pi / 2, x[1] * np.pi / 2, 1 + (x[2] - 0.5) ** 2
        return radius * np.cos(a) * np.cos(b), radius * np.cos(a) * np.sin(b), radius * np.sin(a)

    problem = pf.Problem([lambda x, j=j: sphere(x)[j] for j in range(3)], n_var=3, bounds=(0, 1))
    front = pf.pareto_front(problem, 80)
    true = np.abs(np.random.default_rng(0).normal(size=(3000, 3)))
    assert len(front) == 80
    assert_allclose(np.linalg.norm(front.F, axis=1), 1, atol=1e-6)
    assert hole_ratio(front, true / np.linalg.norm(true, axis=1, keepdims=True)) <= 2


def test_seeds_reach_a_basin_that_the_start_box_misses():
    objectives = [lambda x, c=c: (x[0] - c) ** 2 - 5 * np.exp(-((x[1] - 30) ** 2)) for c in (0, 1)]
    problem = pf.Problem(objectives, n_var=2, start_box=(-1, 1))
    front = pf.pareto_front(problem, 10, starts=[[0.5, 29.5]])
    assert_allclose(front.X[:, 1], 30, atol=1e-6)
    assert_allclose(front.X[[0, -1], 0], [0, 1], atol=1e-6)


@pytest.mark.parametrize("n_obj", [2, 3])
def test_refining_keeps_every_point(n_obj):
    coarse = pf.pareto_front(distances_to(*np.eye(n_obj)), 12)
    for fine in (coarse.refine(), coarse.refine(gap=coarse.gap / 3)):
        assert fine.gap < coarse.gap
        assert {tuple(x) for x in coarse.X} < {tuple(x) for x in fine.X}
    assert len(coarse.refine()) == 24


def test_an_objective_without_a_minimum_gives_an_incomplete_front():
    front = pf.pareto_front(
        pf.Problem([lambda x: np.exp(-x[0]), pf.L1()], n_var=1, convex=True), 10
    )
    assert not front.complete
    assert "'f1'" in front.message
    assert len(front) == 10


def test_separable_classes_end_where_the_loss_is_lost_in_rounding():
    front = pf.pareto_front(pf.Problem([pf.LogisticLoss([[1.0], [2.0]], [1, 1]), pf.L1()]), 10)
    assert len(front) == 10
    assert_allclose(front.F[[0, -1], 0], [0, np.log(2)], atol=1e-16)


def test_an_end_at_which_another_objective_is_infinite():
    problem = pf.Problem(
        [lambda x: x[0], lambda x: -np.log(x[0])], n_var=1, bounds=(0, 1), convex=True
    )
    front = pf.pareto_front(problem, 10)
    assert len(front) == 10
    assert np.isfinite(front.F).all()
    assert front.X[0, 0] < 1e-4


@pytest.mark.filterwarnings("ignore::proxfront.ProblemWarning")
@pytest.mark.parametrize("interrupt", [False, True])
def test_a_time_limit_or_ctrl_c_returns_the_points_so_far(interrupt):
    seen = []

    def slow(x):
        if seen and interrupt:
            raise KeyboardInterrupt
        time.sleep(0.02 if seen else 0)
        return np.frombuffer(x.tobytes())[0] ** 2  # no trace can follow this

    problem = pf.Problem([slow, lambda x: (x[0] - 2) ** 2], n_var=1, convex=True)
    pf.pareto_front(problem, 3)
    front = pf.pareto_front(problem, 500, time_limit=None if interrupt else 2, callback=seen.append)
    assert not front.complete
    assert 2 <= len(front) < 500
    assert_allclose(front.F[:, 0], front.X[:, 0] ** 2)


@pytest.mark.parametrize("convex", [None, False])
@pytest.mark.parametrize("n_obj", [2, 3])
def test_time_may_run_out_at_any_moment(monkeypatch, convex, n_obj):
    problem, sizes = distances_to(*np.eye(n_obj), convex=convex), []
    for limit in range(1, 45, 2):
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", itertools.count().__next__)
            front = pf.pareto_front(problem, 12, time_limit=limit)
        assert_allclose(front.X, front.weights, atol=1e-5)
        assert front.complete or "time limit" in front.message
        sizes.append(len(front))
    assert sizes[0] != sizes[-1] >= 12


def test_the_front_of_runs_has_a_valid_gap():
    problem = distances_to(0, 2, start_box=(0.5, 1.5))
    front = pf.multistart(problem, 10).front()
    assert shortfall(front, problem.evaluate([0.0])) <= front.gap < np.inf


def test_best_agrees_with_cvxpy_under_two_limits():
    R = np.random.default_rng(0).normal(0.001, 0.02, (200, 8))
    held, x = np.full(8, 1 / 8), cp.Variable(8, nonneg=True)
    objectives = {
        "return": pf.Maximize(pf.Linear(R.mean(0))),
        "risk": pf.CVaR(-R),
        "turnover": pf.L1(center=held),
    }
    front, wanted = pf.pareto_front(long_only(objectives, 8), gap=1e-2), R.mean() + 4e-4
    result = front.best("risk", at_least={"return": wanted}, at_most={"turnover": 0.5})
    rules = [cp.sum(x) == 1, R.mean(0) @ x >= wanted, cp.norm1(x - held) <= 0.5]
    least = cp.Problem(cp.Minimize(cp.sum_largest(-R @ x, 10) / 10), rules).solve(cp.CLARABEL)
    assert result.success
    assert result.fun[1] == pytest.approx(least, abs=1e-8)
    assert result.fun[0] >= wanted
    assert result.fun[2] <= 0.5
    with pytest.raises(pf.InfeasibleError, match=r"turnover <= 0\.01"):
        front.best("risk", at_least={"return": wanted}, at_most={"turnover": 0.01})
    with pytest.raises(pf.ProblemError, match="Did you mean 'risk'"):
        front.best("riks")


def test_choosing_on_a_concave_front():
    front = pf.pareto_front(fonseca_fleming(), 20)
    assert_allclose(front.knee().x, 0, atol=1e-7)
    best = front.best(0, at_most={1: 0.9})
    assert best.fun == pytest.approx([1 - np.exp(-((2 - np.sqrt(np.log(10))) ** 2)), 0.9], abs=1e-9)


def test_attain_is_efficient_and_takes_hard_limits():
    problem = pf.Problem(
        [lambda x: x[0] ** 2, lambda x: (x[0] - 1) ** 2 + (x[1] - 3) ** 2], n_var=2, convex=True
    )
    assert_allclose(pf.attain(problem, [-5, 100]).x, [0, 3], atol=1e-6)
    assert_allclose(pf.attain(problem, {"f2": 0.25, "f1": 0}, [1, 0]).x, [0.5, 3], atol=1e-9)
