"""Problems on which a solver is tempted to claim what is not so."""

import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import distances_to
from scipy.optimize import LinearConstraint, NonlinearConstraint

import proxfront as pf

BUDGET = LinearConstraint(np.ones(3), 1, 1)


@pytest.mark.parametrize("limit", [0.1 + 0.2 - 0.3, -1e-16, 1e-300, 1e-13, 0])
@pytest.mark.parametrize("square", [pf.Quadratic(np.eye(3)), lambda x: x @ x])
def test_a_limit_that_is_rounding_residue_acts_as_zero(square, limit):
    rules = [BUDGET, LinearConstraint([1, -1, 0], limit, limit)]
    problem = pf.Problem([square, pf.Linear([1, 2, 3])], bounds=(0, None), constraints=rules)
    front = pf.pareto_front(problem, 20)
    assert (len(front), front.complete) == (20, True)
    assert_allclose(front.F.min(axis=0), [1 / 3, 1.5], atol=1e-9)


def above_a_double_well(**options):
    well = NonlinearConstraint(lambda x: (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] - x[1], -np.inf, 0)
    objectives = [lambda x: x[1], lambda x: abs(x[0] - 1.5)]
    return pf.Problem(objectives, n_var=2, bounds=(-3, 3), constraints=[well], **options)


@pytest.mark.parametrize("seed", range(3))
def test_an_unproven_constraint_gets_no_gap_and_a_wide_search(seed):
    problem = above_a_double_well()
    front = pf.pareto_front(problem, 30, seed=seed)
    assert (problem.convex, front.gap) == (False, None)
    assert "constraints[0]" in front.message
    assert front.F[:, 0].min() == pytest.approx(-0.305428, abs=1e-6)
    x1, x2 = front.X.T
    assert ((x1**2 - 1) ** 2 + 0.3 * x1 <= x2 + 1e-8).all()


def with_a_narrow_dip(**options):
    def dipped(x):
        return x[0] ** 2 - 2 * np.exp(-(((x[0] - 0.7) / 0.02) ** 2))

    objectives = [pf.Max(dipped, -5), pf.L1(center=2)]
    return pf.Problem(objectives, n_var=1, bounds=(-3, 3), **options)


def test_an_unproven_piece_of_a_maximum_gets_no_gap_and_the_true_reason():
    front = pf.pareto_front(with_a_narrow_dip(), 30)
    assert front.gap is None
    assert "a piece of a maximum in objective 'f1'" in front.message
    assert "convex=True" not in front.message


def test_asking_for_a_gap_vouches_for_a_constraint_with_a_warning():
    disc = NonlinearConstraint(lambda x: x @ x + 0.1 * np.sin(x[0]), -np.inf, 1)
    problem = pf.Problem([pf.Linear([1, 0]), pf.Linear([0, 1])], constraints=disc)
    assert pf.pareto_front(problem, 5).gap is None
    with pytest.warns(pf.ProblemWarning, match=r"constraints\[0\].*your word"):
        front = pf.pareto_front(problem, gap=1e-3)
    assert front.complete
    assert front.gap <= 1e-3
    assert "your word" in front.message
    assert front.refine().gap < front.gap


def test_the_message_says_what_the_gap_rests_on():
    proven = pf.Problem([pf.L1(), pf.L2(center=[1, 2])])
    assert "proven convex" in pf.pareto_front(proven, 3).message
    wavy = [lambda x: x @ x + 0.1 * np.sin(x[0]), pf.L2(center=[1, 2])]
    assert "convex=True" in pf.pareto_front(pf.Problem(wavy, convex=True), 3).message
    assert "no proof that objective 'f1'" in pf.pareto_front(pf.Problem(wavy), 3).message


def dtlz(number, n_var):
    def objectives(x):
        rest = x[2:] - 0.5
        if number == 3:
            height = 100 * (len(rest) + np.sum(rest**2 - np.cos(20 * np.pi * rest)))
        else:
            height = rest @ rest
        a, b = x[:2] ** (100 if number == 4 else 1) * np.pi / 2
        return [(1 + height) * v for v in (np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a))]

    functions = [lambda x, j=j: objectives(x)[j] for j in range(3)]
    return pf.Problem(functions, n_var=n_var, bounds=(0, 1))


def truss():
    def stress(x):
        bars = 20 * np.sqrt(16 + x[2] ** 2) / x[0], 80 * np.sqrt(1 + x[2] ** 2) / x[1]
        return np.maximum(bars[0] / x[2], bars[1] / x[2])

    def volume(x):
        return x[0] * np.sqrt(16 + x[2] ** 2) + x[1] * np.sqrt(1 + x[2] ** 2)

    return pf.Problem([volume, stress], bounds=([0, 0, 1], [0.01, 0.01, 3]))


@pytest.mark.parametrize("build", [lambda: dtlz(3, 10), lambda: dtlz(4, 10), truss])
def test_a_shortfall_is_reported_with_advice_that_fits_a_bounded_problem(build):
    front = pf.pareto_front(build(), 100)
    assert len(front) == 100 or not front.complete
    assert "add bounds" not in front.message.lower()


def test_objectives_that_barely_conflict_are_not_said_to_agree():
    for apart, place in ((1e-6, 0), (1e-3, 1e3), (1e-9, 0)):
        problem = pf.Problem([pf.L1(center=place), pf.L1(center=place + apart)], n_var=2)
        front = pf.pareto_front(problem, 5)
        assert len(front) == 5
        assert_allclose(np.ptp(front.F, axis=0), 2 * apart, rtol=1e-6)


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (lambda: distances_to(*np.eye(6)), {"gap": 0.01}),
        (lambda: distances_to(*np.eye(6)), {"n_points": 20_000}),
        (
            lambda: pf.Problem([lambda x: np.max(x**2), pf.L1(center=1)], n_var=1000, convex=True),
            {"n_points": 20_000},
        ),
    ],
)
def test_a_time_limit_holds_in_hulls_and_long_subproblems(build, options):
    """The work asked for would take many minutes. The slack is for a busy machine."""
    problem = build()
    pf.pareto_front(distances_to(*np.eye(3)), 5)  # compile first
    started = time.perf_counter()
    front = pf.pareto_front(problem, time_limit=2, **options)
    assert time.perf_counter() - started < 7
    assert not front.complete
    assert "time limit" in front.message
