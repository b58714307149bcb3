"""Kinds of fault that users have reported against other tools."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import distances_to, long_only, mean_variance, read_port, read_returns, unevenness
from scipy.optimize import LinearConstraint

import proxfront as pf

either_way = pytest.mark.parametrize("convex", [None, False])


@either_way
def test_no_holes_beside_a_flat_minimum(convex):
    problem = pf.Problem([lambda x: x[0] ** 2, lambda x: (x[0] - 1) ** 8], n_var=1, convex=convex)
    front = pf.pareto_front(problem, 30)
    assert len(front) == 30
    assert_allclose(front.X[[0, -1], 0], [0, 1], atol=1e-6)
    assert unevenness(front) < 1.1


def test_units_do_not_change_the_portfolios(data_dir):
    mean, covariance, _ = read_port(data_dir, 1)
    odd = [pf.Maximize(1e-6 * pf.Linear(mean) + 1), 1e8 * pf.Quadratic(covariance)]
    plain = pf.pareto_front(mean_variance(mean, covariance))
    assert_allclose(pf.pareto_front(long_only(odd, len(mean))).X, plain.X, atol=1e-9)


@either_way
def test_which_point_to_take(convex):
    front = pf.pareto_front(distances_to(0, 2, convex=convex), 10)
    assert front.knee().x == pytest.approx([1], abs=1e-9)
    assert front.best("f1", at_most={"f2": 0.25}).x == pytest.approx([1.5], abs=1e-9)


@either_way
def test_goals(convex):
    objectives = [lambda x: 2 + (x[0] - 3) ** 2, lambda x: 5 + x[0] ** 2 / 4]
    result = pf.attain(pf.Problem(objectives, n_var=1, convex=convex), [3, 6], [1, 1])
    assert result.x == pytest.approx([2], abs=1e-9)


@either_way
def test_equalities_hold(convex):
    rule = LinearConstraint([1, 0, -1], 0, 0)
    X = pf.pareto_front(distances_to([1, 0, 0], [0, 1, 0], constraints=rule, convex=convex), 20).X
    assert np.abs(X[:, 0] - X[:, 2]).max() < 1e-12
    assert_allclose(X[:, 1], 1 - 2 * X[:, 0], atol=1e-9)


def test_infeasibility_is_explained():
    budget = LinearConstraint(np.ones(10), 1, 1)
    problem = pf.Problem([pf.L1(), pf.L2()], bounds=(0, 0.08), constraints=[budget])
    with pytest.raises(pf.InfeasibleError, match=r"constraints\[0\].*upper bounds"):
        pf.pareto_front(problem)


@either_way
def test_zeros_and_bounds_are_exact(convex):
    target = np.array([3, 1, 0.2])
    objectives = [lambda x: np.sum((x - target) ** 2) / 2, lambda x: np.sum(np.abs(x))]
    X = pf.pareto_front(pf.Problem(objectives, n_var=3, convex=convex), 40).X
    expected = np.maximum(target - (3 - X[:, :1]), 0)
    assert_allclose(X, expected, atol=1e-9)
    assert_array_equal(X == 0, expected < 1e-9)
    X = pf.pareto_front(pf.Problem(objectives, bounds=([0.1] * 3, 2), convex=convex), 40).X
    assert (X[0, 0], X[-1, 0], X.min(), X.max()) == (2, 0.1, 0.1, 2)


@either_way
def test_ends_are_not_weakly_dominated(convex):
    objectives = [lambda x: x[0] ** 2, lambda x: (x[0] - 1) ** 2 + x[1] ** 2]
    front = pf.pareto_front(pf.Problem(objectives, n_var=2, start_box=(1, 5), convex=convex), 10)
    assert_allclose(front.X[0], 0, atol=1e-8)
    assert_allclose(front.best("f1").x, 0, atol=1e-8)


def test_two_queries_agree(data_dir):
    front = pf.pareto_front(mean_variance(*read_port(data_dir, 5)[:2]), 20)
    for wanted in (0.0005, 0.002, front.F[0, 0]):
        first = front.best("variance", at_least={"return": wanted})
        second = front.best("return", at_most={"variance": first.fun[1]})
        assert (first.success, second.success) == (True, True)
        assert_allclose(first.x, second.x, atol=1e-7)


@either_way
@pytest.mark.parametrize("n_obj", [2, 3])
@pytest.mark.parametrize("center", [0, 1])
def test_a_front_of_one_point_says_why(convex, n_obj, center):
    objectives = [lambda x, p=p: np.sum(np.abs(x - center) ** p) + p for p in (2, 1, 4)[:n_obj]]
    front = pf.pareto_front(pf.Problem(objectives, n_var=2, start_box=(-2, 3), convex=convex))
    assert (len(front), front.complete, front.gap) == (1, True, None if convex is False else 0)
    assert_allclose(front.X[0], center, atol=1e-6)
    assert "common minimizer" in front.message


@either_way
def test_an_unbounded_objective_is_named(convex):
    objectives = {"slope": lambda x: x[0], "square": lambda x: x[0] ** 2}
    with pytest.raises(pf.UnboundedError, match="slope") as caught:
        pf.pareto_front(pf.Problem(objectives, n_var=1, convex=convex))
    assert "square" not in str(caught.value)
    front = pf.pareto_front(pf.Problem(objectives, n_var=1, bounds=(-2, 2), convex=convex), 9)
    assert_allclose(front.X[[0, -1], 0], [-2, 0], atol=1e-9)


def test_every_window_of_awkward_returns_solves(data_dir):
    days = read_returns(data_dir).dropna().to_numpy()
    for first in range(0, len(days) - 250, 40):
        window = days[first : first + 250]
        R = np.column_stack([window, window[:, 0], np.full(250, 1e-4)])
        front = pf.pareto_front(long_only([pf.Maximize(pf.Linear(R.mean(0))), pf.CVaR(-R)], 22), 20)
        assert (len(front), front.complete) == (20, True)
        assert_allclose(front.F[[0, -1], [0, 1]], [R.mean(0).max(), -1e-4], atol=1e-12)


SAME_SEED = """
import sys, numpy as np, proxfront as pf
X = pf.pareto_front(pf.study.paper_problem(36), 400, seed=3, workers=int(sys.argv[1])).X
sys.stdout.buffer.write(X.tobytes())
"""


def test_one_seed_gives_one_front():
    outputs = {subprocess.check_output([sys.executable, "-c", SAME_SEED, n]) for n in "12"}
    assert [len(output) for output in outputs] == [400 * 2 * 8]
