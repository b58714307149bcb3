"""Algorithm 1 against the paper's numbers, closed forms and CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import METHODS, distances_to, example_1, mean_variance, read_port
from scipy.optimize import LinearConstraint

import proxfront as pf


def test_example_1_takes_the_papers_steps():
    result = pf.minimize(example_1(), [3.7990, 1.8743], tol=1e-5, history=True)
    first = result.history[0]
    assert_allclose(first.fun, [250.0622, 118.4027], atol=1e-4)
    assert_allclose(first.direction, [-0.6444, 0.9601], atol=1e-4)
    assert first.model_decrease == pytest.approx(-57.446, abs=1e-3)
    assert first.step_length == 1
    assert (result.success, result.n_iter) == (True, 2)
    assert_allclose(result.x, [2.9912, 3.0017], atol=1e-4)


def test_example_1_has_the_papers_weights_at_3_3():
    result = pf.minimize(example_1(), [3, 3])
    assert result.n_iter == 0
    assert_allclose(result.weights, [0.18638, 0.81362], atol=1e-5)


def test_every_direction_solves_the_papers_subproblem():
    def f(x):
        return np.array([np.sum(np.exp(x) + x**2), np.sum(np.cosh(x - 2))])

    problem = pf.Problem(
        [
            pf.Smooth(lambda x: np.sum(np.exp(x) + x**2)) + pf.L1(center=[1, 0, -1]),
            lambda x: np.sum(np.cosh(x - 2)) + np.maximum(x @ x, x[0] + 3),
        ]
    )
    history = pf.minimize(problem, [4, -3, 5], tol=1e-6, history=True).history
    assert len(history) > 3
    for step in history:
        x, d = step.x, cp.Variable(3)
        slopes, bends = [np.exp(x) + 2 * x, np.sinh(x - 2)], [np.exp(x) + 2, np.cosh(x - 2)]
        g = [cp.norm1(x + d - [1, 0, -1]), cp.maximum(cp.sum_squares(x + d), x[0] + d[0] + 3)]
        here = step.fun - f(x)
        models = [slopes[j] @ d + bends[j] @ d**2 / 2 + g[j] - here[j] for j in range(2)]
        least = cp.Problem(cp.Minimize(cp.maximum(*models))).solve(cp.CLARABEL)
        assert step.model_decrease == pytest.approx(least, rel=1e-6, abs=1e-6)
        assert_allclose(step.direction, d.value, atol=2e-3)


@pytest.mark.parametrize("method", METHODS)
@given(seed=st.integers(0, 10**6))
def test_the_end_is_the_weighted_mean_of_the_centres_and_no_worse(method, seed):
    rng = np.random.default_rng(seed)
    centers, start = rng.normal(size=(rng.integers(1, 5), 4)), rng.normal(0, 3, 4)
    problem = distances_to(*centers)
    result = pf.minimize(problem, start, method=method)
    assert result.success
    assert_allclose(result.x, result.weights @ centers, atol=1e-6)
    assert (result.fun <= problem.evaluate(start) + 1e-12).all()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_agrees_on_a_lasso(method):
    rng = np.random.default_rng(0)
    A, b, x = rng.normal(size=(40, 12)), rng.normal(size=40), cp.Variable(12)
    least = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 40 + 0.2 * cp.norm1(x))).solve()
    problem = pf.Problem([pf.SquaredLoss(A, b) + 0.2 * pf.L1()])
    result = pf.minimize(problem, np.ones(12), method=method)
    assert result.success
    assert result.fun[0] == pytest.approx(least, abs=1e-8)
    assert_array_equal(result.x == 0, np.abs(x.value) < 1e-6)
    assert (result.n_hess > 0) == (method == "newton")


def test_acceleration_pays_on_an_ill_conditioned_problem():
    problem = pf.Problem([pf.Quadratic(np.diag(np.logspace(0, 3, 20))) + pf.Linear(np.ones(20))])
    slow, fast = (pf.minimize(problem, np.ones(20), method=m) for m in ("gradient", "accelerated"))
    assert fast.success
    assert fast.n_iter < slow.n_iter / 4


def test_limited_memory_quasi_newton_finds_newtons_point():
    rng = np.random.default_rng(1)
    A = rng.normal(size=(300, 500))
    problem = pf.Problem([pf.LogisticLoss(A, A[:, 0] > 0) + 0.05 * pf.L1()])
    exact, secant = (pf.minimize(problem, np.zeros(500), method=m) for m in METHODS[:2])
    assert secant.success
    assert_allclose(secant.x, exact.x, atol=1e-5)


@pytest.mark.parametrize(
    ("function", "start", "least"),
    [
        (lambda x: (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2, [0, 3], [1, 1]),  # indefinite
        (lambda x: x[0] ** 4 - 4 * x[0] + x[1] ** 2, [0, 1], [1, 0]),  # singular
        (lambda x: np.sum(x - np.log(x)), [30, 0.01], [1, 1]),  # leaves the domain
        (lambda x: np.sum(np.exp(x) - 2 * x), [-40, 9], np.log([2, 2])),  # overflows
        (lambda x: np.sum(np.sqrt(1 + x**2)), [50, -7], [0, 0]),  # Newton's steps diverge
        (lambda x: np.linalg.norm(x) ** 3 - 3 * x[0], [0, 0], [1, 0]),  # no gradient at the start
    ],
)
def test_safeguards(function, start, least):
    result = pf.minimize(pf.Problem([function], n_var=2), start)
    assert result.success
    assert_allclose(result.x, least, atol=1e-7)


@pytest.mark.parametrize("shift", [0, 1e-12])
def test_entropy_is_minimized_from_the_corners_of_the_simplex(shift):
    budget = LinearConstraint(np.ones(4), 1, 1)
    problem = pf.Problem([lambda x: x @ np.log(x + shift)], bounds=(0, 1), constraints=budget)
    runs = pf.multistart(problem, np.eye(4))
    assert runs.success.all()
    assert_allclose(runs.X, 0.25, atol=1e-8)


def test_an_infeasible_start_is_moved_and_left_unchanged():
    problem = distances_to([0, 0], [2, 0], constraints=LinearConstraint([0, 1], 1, np.inf))
    start = np.array([1.0, -5.0])
    assert_allclose(pf.minimize(problem, start).x, [1, 1], atol=1e-12)
    assert_array_equal(start, [1, -5])


def test_a_failed_start_leaves_the_others_intact():
    problem = pf.Problem([lambda x: x[0] - np.log(x[0]), lambda x: (x[0] - 3) ** 2], n_var=1)
    runs = pf.multistart(problem, [0.1, -1, 7])
    assert list(runs.status) == ["converged", "invalid_start", "converged"]
    assert_array_equal(runs.X[[0, 2]], pf.multistart(problem, [0.1, 7]).X)
    assert len(runs.front()) == 2


def test_a_run_that_is_cut_short_is_no_success():
    result = pf.minimize(example_1(), [-3, 7], max_iter=1)
    assert (result.success, result.status, result.n_iter) == (False, pf.Status.MAX_ITER, 1)
    stopped = pf.minimize(example_1(), [-3, 7], callback=lambda step: True)
    assert (stopped.success, stopped.status) == (False, pf.Status.STOPPED)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "objective",
    [
        pf.Linear([1, 0]) + 0.5 * pf.L1(),
        lambda x: (x[0] - x[1]) ** 2 - x[0] - x[1],
        lambda x: -np.log(1 + x @ x),
        lambda x: -np.exp(x[0]) + x[1] ** 2,
    ],
)
def test_an_unbounded_problem_is_never_a_success(objective, method):
    problem = pf.Problem({"cost": objective}, n_var=2)
    try:
        result = pf.minimize(problem, [1, 2], method=method, max_iter=300)
    except pf.UnboundedError as error:
        assert "cost" in str(error)  # noqa: PT017
    else:
        assert method != "newton"
        assert not result.success


@pytest.mark.parametrize("k", [1, 3])
def test_multistart_ends_on_the_published_frontier(data_dir, k):
    mean, covariance, published = read_port(data_dir, k)
    runs = pf.multistart(mean_variance(mean, covariance), 100)
    assert runs.success.all()
    assert runs.X.min() >= 0
    assert_allclose(runs.X.sum(axis=1), 1, atol=1e-12)
    assert (runs.F[:, 1] <= np.interp(runs.F[:, 0], *published.T) + 1e-9).all()


def test_weighted_sums_start_with_the_unit_vectors():
    centers = np.array([[0, 0], [1, 0], [0, 2]])
    runs = pf.weighted_sum(distances_to(*centers), 20)
    assert_array_equal(runs.weights[:3], np.eye(3))
    assert_allclose(runs.X, runs.weights @ centers, atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: pf.minimize(p, [1, 2, 3]), "x0 has length 3 where 2"),
        (lambda p: pf.minimize(p, [1, np.nan]), "x0 holds NaN"),
        (lambda p: pf.minimize(p, [1, 2], method="newtn"), "Did you mean 'newton'"),
        (lambda p: pf.minimize(p, [1, 2], tol=-1), "tol"),
        (lambda p: pf.multistart(p, 0), "starts"),
        (lambda p: pf.multistart(p, 5, workers=0), "workers"),
        (lambda p: pf.weighted_sum(p, [[1, -1]]), "non-negative"),
        (lambda p: pf.pareto_front(p, 1), "n_points"),
        (lambda p: pf.pareto_front(p, gap=0), "gap"),
        (lambda p: pf.attain(p, [1, 2, 3]), "goal has length 3"),
        (lambda p: pf.minimize(p, [1, 2], engine="working-set"), "cannot take"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(pf.ProblemError, match=message):
        call(example_1())
