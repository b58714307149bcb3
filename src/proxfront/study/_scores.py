"""From the end points of all methods on one problem to their fronts and figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from proxfront._types import Array
from proxfront.model._problem import Problem
from proxfront.study._methods import EndPoints
from proxfront.study._metrics import delta_spread, hypervolume, sampled_hypervolume

SPREADS = ("delta_spread", "delta_with_repeats")
VOLUMES = ("sampled_hypervolume", "hypervolume")
WORK = ("iterations", "evaluations", "function_calls")

REFERENCE = 1.1  # a tenth of the range beyond the worst value, so that a front's ends count
_FLAT = 1e-12  # a relative range that is rounding error


def fronts_of(problem: Problem, ends: Mapping[str, EndPoints], tol: float) -> dict[str, Array]:
    """Each method's non-dominated values, in the user's signs: a row a run, so with repeats."""
    import moocore

    X = np.vstack([end.X for end in ends.values()])
    F = np.vstack([end.F for end in ends.values()])
    chosen = _representatives(X, F * problem._model.signs, tol)
    splits = np.cumsum([len(end.X) for end in ends.values()])[:-1]
    fronts = {}
    for method, rows in zip(ends, np.split(chosen, splits), strict=True):
        values = F[rows]
        if len(values) > 1:
            values = values[
                moocore.is_nondominated(values * problem._model.signs, keep_weakly=True)
            ]
        fronts[method] = values
    return fronts


def _representatives(X: Array, F: Array, tol: float) -> Array:
    """Points within tol of each other are one point, so rounding decides no count and no tie."""
    from scipy.spatial import KDTree

    chosen, tree = np.full(len(X), -1), KDTree(X)
    for row in np.lexsort(F.T):
        if chosen[row] < 0:
            near = np.array(tree.query_ball_point(X[row], tol))
            chosen[near[chosen[near] < 0]] = row
    return chosen


def front_scores(
    problem: Problem, fronts: Mapping[str, Array], seed: Any
) -> dict[str, dict[str, float]]:
    """Objectives are scaled to [0, 1] by their extremes over all the fronts."""
    missing = dict.fromkeys((*SPREADS, *VOLUMES), np.nan)
    scores = {method: {"points": 0, **missing} for method in fronts}
    found = {method: F * problem._model.signs for method, F in fronts.items() if len(F)}
    if not found:
        return scores
    everything = np.vstack(list(found.values()))
    ideal, extent = everything.min(axis=0), np.ptp(everything, axis=0)
    varies = extent > _FLAT * np.abs(ideal)
    for method, F in found.items():
        repeated = np.divide(F - ideal, extent, out=np.zeros_like(F), where=varies)
        unit = np.unique(repeated, axis=0)
        scores[method].update(
            points=len(unit),
            delta_spread=delta_spread(unit, lower=0, upper=varies),
            delta_with_repeats=delta_spread(repeated, lower=0, upper=varies),
            sampled_hypervolume=sampled_hypervolume(unit, ideal=0, reference=REFERENCE, seed=seed),
            hypervolume=hypervolume(unit, ideal=0, reference=REFERENCE),
        )
    return scores


def work_scores(n_var: int, ends: EndPoints) -> dict[str, float]:
    # The paper charges n evaluations an iteration for the gradient, and n(n+1)/2 for a Hessian.
    per_iteration = (ends.n_grad > 0) * n_var + (ends.n_hess > 0) * n_var * (n_var + 1) // 2
    return {
        "iterations": ends.n_iter,
        "evaluations": ends.n_fun - ends.n_differences + per_iteration * ends.n_iter,
        "function_calls": ends.n_fun,
        "gradient_calls": ends.n_grad,
        "hessian_calls": ends.n_hess,
    }
