"""Seeded random expressions: their values are NumPy's, their proofs hold, and their optima are
CVXPY's."""

import random
import re
import warnings

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import proxfront as pf
from proxfront.expressions._facts import signed_facts
from proxfront.expressions._graph import Graph
from proxfront.tracing._trace import trace

M = np.array([[1.0, 0.0, 2.0], [-1.0, 3.0, 0.5], [0.0, 1.0, 1.0]])
NAMES = {
    **vars(np),
    **{name: getattr(special, name) for name in ("expit", "logsumexp", "huber")},
    "__name__": "user",
    "rel_entr": lambda a, b: a * np.log(a / b),
    "norm": np.linalg.norm,
    "M": M,
    "Q": M.T @ M,
    "v": np.array([1.0, -2.0, 0.5]),
    "w": np.array([1.0, 2.0, 0.5]),
}
ENTRYWISE = [
    *(f"({{0}} {symbol} {{1}})" for symbol in "++--*/"),
    *(f"({{0}} ** {p})" for p in (2, 2, 3, 4, 0.5, 0.25, 1.5, -1, -2, -0.5)),
    *(f"{name}({{0}})" for name in ("exp", "log", "abs", "sqrt", "cosh", "sin", "cos", "tanh")),
    *(f"{name}({{0}})" for name in ("expit", "log1p", "sinh", "arctan", "-", "-", "2 * ")),
    *(f"{name}({{0}}, {{1}})" for name in ("maximum", "minimum", "logaddexp", "rel_entr", "hypot")),
    *("maximum({0}, 0)", "minimum({0}, 0)", "huber(1.0, {0})", "log(1 + exp({0}))"),
    *("({0} * log({0}))", "({0} * {0})", "(sign({0}) * {0})", "sqrt({0} * {1})", "({0}**2 / {1})"),
    *("where({0} > {1}, {0}, {1})", "where({0} < {1}, {0}, {1})", "where({0} > 0, {0}**2, 0)"),
    *("where({0} < 0, {0}**3, 0)", "where({0} > 0, {1}, {0})", "(({0} >= 0) * {0})"),
    *("where({0} > 0, {0}**2, 3 * {0}**2)", "where(abs({0}) < 1, {0}**2, 2 * abs({0}) - 1)"),
    *("where({0} > 1, {0} - 1, maximum(-{0}, 0))", "where({0} > 0, 3 * {0}, maximum({0}, -1))"),
    *("(maximum({0}, {1}) - {1})", "(1 / (1 + exp({0})))", "clip({0}, -1, 1)"),
]
OF_VECTORS = ["(M @ {0})", "cumsum({0})", "sort({0})", "(w * {0})", "(v * {0})", "{0}[::-1]"]
OF_VECTORS += ["maximum.accumulate({0})", "(maximum.accumulate({0}) - {0})"]
REDUCTIONS = [
    f"{name}({{0}})" for name in ("sum", "max", "min", "norm", "prod", "std", "logsumexp")
]
REDUCTIONS += ["norm({0}, 3)", "norm({0}, 1)", "({0} @ {1})", "({0} @ Q @ {0})", "({0} @ M @ {0})"]
REDUCTIONS += ["sort({0})[1:].sum()", "sort({0})[:2].sum()", "median({0})", "{0}[1]"]


def any_text(rng, depth, vector):
    if depth == 0:
        return rng.choice(["x", "(x - v)", "(M @ x)", "(x + 3)"] if vector else ["x[0]", "x[1]"])
    kind = rng.random()
    forms, of_vectors = (ENTRYWISE, vector) if kind < 0.65 else (OF_VECTORS, True)
    forms = REDUCTIONS if forms is OF_VECTORS and not vector else forms
    parts = [any_text(rng, rng.randrange(depth), of_vectors) for _ in range(2)]
    return f"({rng.choice(forms).format(*parts)})"


def check_any_expression(rng):
    """Return whether some curvature was proven."""
    text = any_text(rng, 4, vector=False)
    function = eval(f"lambda x: {text}", NAMES)
    low, high = rng.choice([(-2.0, 2.0), (0.1, 2.0), (0.0, 1.0), (-2.0, -0.1)])
    graph = Graph(np.full(3, low), np.full(3, high))
    ends = np.random.default_rng(rng.randrange(10**6)).uniform(low, high, (2, 30, 3))
    points = np.concatenate([*ends, ends.mean(axis=0)])
    expected = np.array([function(x) for x in points])
    e = trace(function, graph)
    assert not isinstance(e, str), text
    found, proven = graph.function(e)(points)[:, 0], signed_facts(graph, e)
    usable = np.isfinite(expected) & (np.abs(expected) < 1e6)
    # Where a branch or a logarithm meets rounding residue, neither side is more right.
    close = np.isclose(found, expected, 1e-6, 1e-6) | ~usable
    # NumPy can sort a NaN aside, or branch past it.
    close |= np.isnan(found) & bool(re.search("sort|median|where|>=", text))
    usable &= ~np.isnan(found)
    shaken = np.array([function(x * (1 + 1e-13)) for x in points[~close]])
    assert close.all() or not np.allclose(shaken, expected[~close], 1e-8, 1e-8), text
    first, second, middle = np.where(usable & close, found, np.nan).reshape(3, -1)
    bulge = (middle - (first + second) / 2) / (1 + abs(first) + abs(second))
    assert not (proven.convex and (bulge > 1e-7).any()), text
    assert not (proven.concave and (bulge < -1e-7).any()), text
    values = found[usable & close]
    room = 1e-7 * (1 + np.abs(values))
    assert ((values >= proven.low - room) & (values <= proven.high + room)).all(), text
    if rng.random() < 0.3 and (usable & close).all():
        try:
            problem = pf.Problem([function], n_var=3, bounds=(low, high))
        except pf.ProblemError:
            assert not proven.convex or not proven.smooth, text
        else:
            assert_allclose(problem.evaluate(points)[:, 0], expected, 1e-6, 1e-6, err_msg=text)
            assert not (problem.convex and (bulge > 1e-7).any()), text
    return bool(proven.convex or proven.concave)


@pytest.mark.parametrize("seed", range(3))
def test_values_agree_with_numpy_and_proofs_hold(seed):
    rng = random.Random(seed)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        assert sum(check_any_expression(rng) for _ in range(200)) > 50


def same(operation):
    return operation, operation


def peak_less_path(r):
    return np.maximum.accumulate(r) - r


# Each is written for NumPy and for CVXPY. These take an affine vector to a non-negative convex one.
FIRST = [
    (np.abs, cp.abs),
    (lambda r: np.where(r > 0, r, 0), cp.pos),
    (np.square, cp.square),
    (lambda r: np.abs(r) ** 1.5, lambda r: cp.abs(r) ** 1.5),
    (peak_less_path, lambda r: cp.pos(cp.cummax(r) - r)),
    (lambda r: np.logaddexp(0, r), cp.logistic),
    (lambda r: np.maximum(np.abs(r) - 0.5, 0), lambda r: cp.pos(cp.abs(r) - 0.5)),
]
# These keep it so.
NEXT = [
    same(lambda u: u),
    same(lambda u: u**2 / 4),
    (np.maximum.accumulate, lambda u: cp.pos(cp.cummax(u))),
    (lambda u: np.maximum(u, u[::-1] / 2), lambda u: cp.maximum(u, u[::-1] / 2)),
    (lambda u: np.exp(u / 8), lambda u: cp.exp(u / 8)),
    same(lambda u: u + u[0]),
]
LAST = [
    (np.mean, cp.mean),
    (np.max, cp.max),
    (np.linalg.norm, cp.norm),
    (lambda u: np.linalg.norm(u, 3), lambda u: cp.pnorm(u, 3)),
    (lambda u: np.sort(u)[-2:].sum(), lambda u: cp.sum_largest(u, 2)),
    (lambda u: np.mean(u) ** 2, lambda u: cp.mean(u) ** 2),
    (special.logsumexp, cp.log_sum_exp),
]


def convex_function(rng):
    count = rng.choice([2, 5, 8])
    A, b = rng.normal(size=(count, 4)), rng.normal(size=count)
    steps = [table[rng.integers(len(table))] for table in (FIRST, NEXT, LAST)]

    def written(kind):
        return lambda x: steps[2][kind](steps[1][kind](steps[0][kind](A @ x - b)))

    return written(0), written(1)


@pytest.mark.parametrize("seed", range(30))
def test_optima_agree_with_cvxpy(seed):
    from scipy.optimize import NonlinearConstraint

    rng = np.random.default_rng(seed)
    (function, build), (limited, build_limited) = convex_function(rng), convex_function(rng)
    far, weight, x = 2 * rng.normal(size=4), rng.choice([0.01, 1.0]), cp.Variable(4)
    limit = 1.1 * limited(np.zeros(4)) + 0.1 if seed % 2 else np.inf
    objective = function + weight * pf.SquaredLoss(np.eye(4), far)
    constraint = NonlinearConstraint(limited, -np.inf, limit)
    problem = pf.Problem([objective], bounds=(-2, 2), constraints=constraint)
    assert problem.convex
    result = pf.minimize(problem, np.zeros(4))
    assert result.success, result.message

    rules = [cp.abs(x) <= 2, *([build_limited(x) <= limit] if seed % 2 else [])]
    total = build(x) + weight * cp.sum_squares(x - far) / 4
    least = cp.Problem(cp.Minimize(total), rules).solve(solver="CLARABEL")
    assert function(result.x) + weight * np.mean((result.x - far) ** 2) == pytest.approx(
        least, rel=1e-6, abs=1e-6
    )
    assert result.fun[0] == pytest.approx(least, rel=1e-6, abs=1e-6)
    assert limited(result.x) <= limit * (1 + 1e-7)
