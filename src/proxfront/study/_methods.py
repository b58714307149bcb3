"""Run a method, built in or the user's, and read what it returns."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from proxfront._errors import ProblemError
from proxfront._types import Array
from proxfront.descent._loop import METHODS
from proxfront.fronts._runs import multistart, weighted_sum
from proxfront.model._problem import Problem
from proxfront.results._result import Result
from proxfront.results._runs import Runs

Method = str | Callable[[Problem, Array], Any]

BUILT_IN = (*METHODS, "weighted-sum")
FEASIBLE = 1e-6  # the relative violation allowed in an end point

_SCIPY_NAMES = {"n_iter": "nit", "n_fun": "nfev", "n_grad": "njev", "n_hess": "nhev"}


class EndPoints(NamedTuple):
    """The usable end points of one method on one problem, and what all its runs cost."""

    X: Array
    F: Array
    n_runs: int
    n_failed: int
    n_iter: float  # totals; NaN where the method does not report one
    n_fun: float
    n_grad: float
    n_hess: float
    n_differences: float  # the part of n_fun that went into finite differences


def run_method(
    method: Method, problem: Problem, starts: Array, seed: Any, options: dict[str, Any]
) -> EndPoints:
    if callable(method):
        found = method(problem, starts.copy())
    elif method == "weighted-sum":
        found = weighted_sum(problem, len(starts), seed=seed, **options)
    else:
        found = multistart(problem, starts, method=method, **options)
    return _read(problem, found)


def _read(problem: Problem, found: Any) -> EndPoints:
    if hasattr(found, "X"):
        points, results = found.X, [found]
    elif isinstance(found, Iterable) and not hasattr(found, "x") and not hasattr(found, "shape"):
        results = list(found)
        points = [getattr(result, "x", result) for result in results]
    else:
        points, results = getattr(found, "x", found), [found]
    X = _as_rows(problem, points)
    F, usable = _recomputed_values(problem, X)
    success = _gather(results, "success")
    if success.size not in (1, len(X)):
        raise ProblemError(f"The method gave {len(X)} points but {success.size} success flags.")
    counts = {name: float(_gather(results, name).sum()) for name in _SCIPY_NAMES}
    n_differences = 0.0
    if all(isinstance(result, Runs | Result) for result in results):
        order = 2 if counts["n_hess"] else 1
        calls = sum(part.calls(order) for f in problem._model.functions for part in f.smooth)
        n_differences = calls // problem.n_obj * counts["n_grad"]
    n_failed = int(np.sum(~usable | (success == 0)))
    return EndPoints(X[usable], F[usable], len(X), n_failed, **counts, n_differences=n_differences)


def _gather(results: list[Any], name: str) -> Array:
    """A field of every result, by our name or SciPy's; NaN where it has neither."""
    fields = [getattr(r, name, getattr(r, _SCIPY_NAMES.get(name, name), None)) for r in results]
    return np.hstack([np.asarray(field, dtype=float).ravel() for field in fields or [None]])


def _as_rows(problem: Problem, points: Any) -> Array:
    remedy = (
        f"return end points of shape (n_points, {problem.n_var}), a list of results with x, "
        "or an object with X."
    )
    try:
        X = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise ProblemError(f"The method's points are not rows of numbers: {remedy}") from None
    if X.size == 0 or (X.ndim == 1 and problem.n_var in (1, len(X))):
        return X.reshape(-1, problem.n_var)
    if X.ndim != 2 or X.shape[1] != problem.n_var:
        given = "None" if points is None else f"points of shape {X.shape}"
        raise ProblemError(f"The method returned {given}: {remedy}")
    return X


def _recomputed_values(problem: Problem, X: Array) -> tuple[Array, Array]:
    """Values are recomputed, so that no method is scored on its own word or outside the limits."""
    model = problem._model
    F = np.full((len(X), problem.n_obj), np.nan)
    clipped = model.clip(X)
    with np.errstate(all="ignore"):
        within_bounds = (np.abs(X - clipped) <= FEASIBLE * model.variable_scales).all(axis=1)
        rows = np.flatnonzero(within_bounds)
        if len(rows):
            feasible = model.constraints.hold(clipped[rows], FEASIBLE, model.variable_scales)
            F[rows] = np.where(feasible[:, None], problem.evaluate(clipped[rows]), np.nan)
    return F, np.isfinite(F).all(axis=1)
