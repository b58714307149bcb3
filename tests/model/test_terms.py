"""Every term against its formula, on each kind of matrix."""

import copy

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from model.derivatives import assert_derivatives_match
from model.oracle import A, Q, b, c, far, names, y
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import proxfront as pf

w = np.linspace(0, 2, 8)
X = np.random.default_rng(2).normal(size=(5, 3))


def huber(r, delta):
    return np.where(abs(r) <= delta, r**2 / 2, delta * (abs(r) - delta / 2))


def cvar(losses, level):
    return min(a + np.mean(np.maximum(losses - a, 0)) / (1 - level) for a in losses)


def soft_threshold(v, step):
    return np.sign(v) * np.maximum(np.abs(v) - step, 0)


# Each is made from a matrix M, which holds A.
SMOOTH = {
    "SquaredLoss": (lambda M: pf.SquaredLoss(M, b), lambda x: np.mean((A @ x - b) ** 2)),
    "LogisticLoss": (
        lambda M: pf.LogisticLoss(M, y),
        lambda x: np.mean(np.log(1 + np.exp(-y * (A @ x)))),
    ),
    "HuberLoss": (lambda M: pf.HuberLoss(M, b, 0.7), lambda x: huber(A @ x - b, 0.7).mean()),
    "Quadratic": (lambda M: pf.Quadratic(M.T @ M), lambda x: x @ A.T @ A @ x),
}
WITH_MATRIX = SMOOTH | {
    "AbsoluteLoss": (lambda M: pf.AbsoluteLoss(M, b), lambda x: abs(A @ x - b).mean()),
    "QuantileLoss": (
        lambda M: pf.QuantileLoss(M, b, 0.8),
        lambda x: np.maximum(0.8 * (b - A @ x), -0.2 * (b - A @ x)).mean(),
    ),
    "HingeLoss": (lambda M: pf.HingeLoss(M, y), lambda x: np.maximum(0, 1 - y * (A @ x)).mean()),
    "CVaR": (lambda M: pf.CVaR(M, 0.7), lambda x: cvar(A @ x, 0.7)),
    "CVaR within one scenario": (pf.CVaR, lambda x: cvar(A @ x, 0.95)),
    "CVaR of all": (lambda M: pf.CVaR(M, 0), lambda x: np.mean(A @ x)),
    "L1": (lambda M: pf.L1(weights=w, center=b, matrix=M), lambda x: w @ abs(A @ x - b)),
    "L2": (
        lambda M: pf.L2(weights=w, center=b, matrix=M),
        lambda x: np.linalg.norm(w * (A @ x - b)),
    ),
    "LInf": (lambda M: pf.LInf(weights=w, center=b, matrix=M), lambda x: max(w * abs(A @ x - b))),
}
PLAIN = {
    "Linear": (pf.Linear(c), lambda x: c @ x),
    "Quadratic, not symmetric": (pf.Quadratic(2 * np.triu(Q)), lambda x: 2 * x @ np.triu(Q) @ x),
    "L1": (pf.L1(), lambda x: abs(x).sum()),
    "L1 with a centre": (pf.L1(weights=[1, 0, 2], center=c), lambda x: abs(x - c) @ [1, 0, 2]),
    "L2": (pf.L2(center=1), lambda x: np.linalg.norm(x - 1)),
    "LInf": (pf.LInf(weights=2), lambda x: 2 * abs(x).max()),
    "GroupL2": (
        pf.GroupL2([[0, 2], [1], [1, 2]], [1, 2, 3]),
        lambda x: np.hypot(x[0], x[2]) + 2 * abs(x[1]) + 3 * np.hypot(x[1], x[2]),
    ),
    "Max": (
        pf.Max(pf.Linear(c), lambda x: x @ x - 2, pf.L1() - 1.5, 0.1),
        lambda x: max(c @ x, x @ x - 2, abs(x).sum() - 1.5, 0.1),
    ),
    "Smooth": (pf.Smooth(lambda x: np.exp(x).sum()), lambda x: np.exp(x).sum()),
    "Prox": (2 * pf.Prox(lambda x: abs(x).sum(), soft_threshold), lambda x: 2 * abs(x).sum()),
    "Convex": (pf.Convex(lambda x: cp.sum_largest(x, 2)), lambda x: np.sort(x)[1:].sum()),
    "algebra": (
        1 - pf.Linear(c) + np.float64(2) * (pf.L1() + 3) / 4 + (lambda x: x @ x) + 0 * pf.L2(),
        lambda x: 1 - c @ x + (abs(x).sum() + 3) / 2 + x @ x,
    ),
    "built-in sum": (sum([pf.L1(), pf.Linear(c)]), lambda x: abs(x).sum() + c @ x),
    "Maximize": (pf.Maximize(pf.Linear(c) - pf.L1() + 2), lambda x: c @ x - abs(x).sum() + 2),
}
KINDS = {
    "dense": np.array,
    "DataFrame": lambda M: pd.DataFrame(M, columns=names),
    "csr_array": sparse.csr_array,
    "coo_matrix": sparse.coo_matrix,
}


def assert_values(objective, formula):
    found = pf.Problem([objective], n_var=3).evaluate(X)
    assert_allclose(found[:, 0], [formula(x) for x in X], rtol=1e-12)


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize(("make", "formula"), WITH_MATRIX.values(), ids=WITH_MATRIX)
def test_value_with_a_matrix(make, formula, kind):
    assert_values(make(kind(A)), formula)


@pytest.mark.parametrize(("term", "formula"), PLAIN.values(), ids=PLAIN)
def test_value(term, formula):
    assert_values(term, formula)


@pytest.mark.parametrize("labels", [y > 0, (y > 0).astype(int), pd.Series(y > 0)])
@pytest.mark.parametrize("name", ["LogisticLoss", "HingeLoss"])
def test_class_labels_may_be_booleans_or_zero_and_one(name, labels):
    assert_values(getattr(pf, name)(A, labels), WITH_MATRIX[name][1])


def test_cvar_splits_the_scenario_on_the_edge():
    problem = pf.Problem([pf.CVaR(np.arange(1, 11)[:, None], 0.75)])
    assert problem.evaluate([1]) == pytest.approx([9.2])


def test_a_prox_around_a_distant_centre_is_accepted():
    unit = 6e5
    centre = unit * np.array([0.3, -1.1, 2.0])
    term = pf.Prox(
        lambda x: 1e-5 * np.abs(x - centre).sum() / unit,
        lambda v, step: centre + soft_threshold(v - centre, 1e-5 * step / unit),
    )
    assert pf.Problem([term], n_var=3).evaluate(centre) == [0]


def test_logistic_loss_does_not_overflow():
    problem = pf.Problem([pf.LogisticLoss([[1.0], [1.0]], [1, -1])])
    assert problem.evaluate([1e4]) == pytest.approx([5e3])


@pytest.mark.parametrize("name", SMOOTH)
@given(seed=st.integers(0, 10**6), kind=st.sampled_from(list(KINDS)), weight=st.floats(-3, 3))
def test_derivatives_match_differences(name, seed, kind, weight):
    rng = np.random.default_rng(seed)
    matrix = KINDS[kind](rng.normal(size=A.shape) * (rng.random(A.shape) < 0.7))
    problem = pf.Problem([weight * SMOOTH[name][0](matrix) + pf.Linear(c)])
    assert_derivatives_match(problem, rng.normal(size=3))


@given(seed=st.integers(0, 10**6), n_var=st.sampled_from([2, 45]), rows=st.sampled_from([3, 30]))
def test_traced_derivatives_match_differences_with_small_and_large_matrices(seed, n_var, rows):
    rng = np.random.default_rng(seed)
    M, x = rng.normal(size=(rows, n_var)) / n_var, rng.normal(size=n_var)

    def function(x):
        return np.sin(M @ x).sum() * x[0] + np.exp(x.mean()) + (M @ x)[0] * (M @ (x + 1))[1]

    assert_derivatives_match(pf.Problem([function], n_var=n_var), x)


def test_differenced_derivatives_are_near_the_exact_ones():
    def function(x):
        return np.exp(A @ x / 3).sum()

    with pytest.warns(pf.ProblemWarning, match="cannot be traced"):
        called = pf.Problem([lambda x: function(np.frombuffer(x.tobytes()))], bounds=(c, far))
    points = np.array([c, far, (c + far) / 2])
    gradient, (blocks,) = called._model.expand(points, 2)
    exact, (exact_blocks,) = pf.Problem([function], n_var=3)._model.expand(points, 2)
    assert_allclose(gradient, exact, atol=1e-7)
    assert_allclose(blocks[0].dense(), exact_blocks[0].dense(), atol=1e-3)


@pytest.mark.parametrize(
    ("objective", "word", "convex"),
    [
        (pf.SquaredLoss(A, b) + pf.L1(), None, True),
        (pf.SquaredLoss(A, b), False, False),
        (pf.Maximize(pf.Quadratic(Q)), None, False),
        (pf.Maximize(-pf.Quadratic(Q)), None, True),
        (lambda x: c @ x + np.abs(x).sum() + np.linalg.norm(x - c), None, True),
        (lambda x: np.exp(x).sum(), None, True),
        (lambda x: x @ x + np.sin(x).sum(), None, False),
        (lambda x: x @ x + np.sin(x).sum(), True, True),
        (pf.Maximize(pf.Quadratic(Q)), True, False),
    ],
)
def test_convexity(objective, word, convex):
    assert pf.Problem([objective], n_var=3, convex=word).convex is convex


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_inputs_are_neither_changed_nor_kept(kind):
    matrix, vectors = kind(A), [b.copy(), y.copy(), c.copy(), np.full(3, -1.0), np.full(3, 9.0)]
    target, labels, centre, lower, start = vectors
    before = copy.deepcopy(vectors)
    objectives = [
        pf.LogisticLoss(matrix, labels) + pf.L1(center=centre),
        pf.SquaredLoss(matrix, target) + pf.CVaR(matrix, 0.5) + pf.L2(matrix=matrix),
    ]
    problem = pf.Problem(objectives, bounds=(lower, 2))
    result = pf.minimize(problem, start)
    assert_array_equal(matrix.toarray() if sparse.issparse(matrix) else matrix, A)
    for vector, original in zip(vectors, before, strict=True):
        assert_array_equal(vector, original)
        vector *= 2
    matrix *= 2
    assert_allclose(problem.evaluate(result.x), result.fun)


@pytest.mark.parametrize(
    ("limits", "nearest"),
    [
        ({"bounds": Bounds(0, 1)}, [1, 1, 0.75]),
        ({"bounds": ([None, 2, None], [1, None, None])}, [1, 2, 0.75]),
        ({"constraints": LinearConstraint(np.ones(3), 1.25, 1.25)}, far - 1),
        ({"constraints": LinearConstraint(sparse.eye_array(3).tocsr(), ub=1)}, [1, 1, 0.75]),
        ({"constraints": NonlinearConstraint(lambda x: x @ x, -np.inf, 1)}, far / 6.8125**0.5),
        ({"constraints": NonlinearConstraint(lambda x: -(x**2), -1, np.inf)}, [1, 1, 0.75]),
        (
            {"constraints": NonlinearConstraint(lambda x: [x[0] ** 2, abs(x[1])], -np.inf, 1)},
            [1, 1, 0.75],
        ),
        ({"constraints": NonlinearConstraint(pf.L1(), -np.inf, 1.5)}, [1, 0.5, 0]),
    ],
)
def test_constraints_give_the_nearest_point(limits, nearest):
    problem = pf.Problem([pf.SquaredLoss(np.eye(3), far)], **limits)
    assert_allclose(pf.minimize(problem, [5, 5, 5]).x, nearest, atol=1e-6)
