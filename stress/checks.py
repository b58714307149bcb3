"""The checks on one case. Each returns the faults it finds, as (kind, detail) pairs.

"unsolved" is an honest failure to converge, and "unchecked" means that CVXPY gave no answer.
"rough weights" is a point that passes, but whose weights support it only to ten times the
tolerance. Every other kind is a broken promise.
"""

import numpy as np

import proxfront as pf

TOLERANCE = 1e-6


def check_runs(case, method="newton"):
    slow = method in ("gradient", "accelerated")
    runs = pf.multistart(case.problem, case.starts, method=method, max_iter=300 if slow else None)
    faults = []
    for k, run in enumerate(runs):
        if not run.success:
            faults.append(("unsolved", f"start {k}: {run.status} after {run.n_iter} steps"))
            continue
        F = case.values(run.x)
        sizes = np.maximum(np.abs(F), 1.0)
        if (np.abs(run.fun / case.scales - F) > 1e-8 * sizes).any():
            faults.append(("wrong value", f"start {k}: {run.fun / case.scales} for {F}"))
        if (violation := case.violation(run.x)) > 1e-8:
            faults.append(("false success", f"start {k}: infeasible by {violation:.2g}"))
        if (
            case.violation(case.starts[k]) == 0
            and (F - case.values(case.starts[k]) > 1e-8 * sizes).any()
        ):
            faults.append(("false success", f"start {k}: worse than the start"))
        faults += [(kind, f"start {k}: {detail}") for kind, detail in _optimality(case, run, F)]
    return faults


def _optimality(case, run, F):
    """If x minimizes a weighted sum, then no point is better in all objectives."""
    weights = run.weights * case.scales / (run.weights @ case.scales)
    least = case.least_weighted(weights)
    excess = None if least is None else weights @ (F - least) / (weights @ np.maximum(np.abs(F), 1))
    if excess is not None and excess <= TOLERANCE:
        return []
    gain = case.improvement(run.x)
    if excess is None and gain is None:
        return [("unchecked", "CVXPY failed")]
    if gain is None or gain > TOLERANCE or (excess or 0) > 10 * TOLERANCE:
        return [("false success", f"CVXPY lowers all by {gain}, and the weighted sum by {excess}")]
    return [] if excess is None else [("rough weights", f"their sum is {excess:.2g} too high")]


def check_front(case, n_points=15, n_weights=8):
    front = pf.pareto_front(case.problem, n_points, progress=False)
    if not front.complete or front.gap is None:
        return [("unsolved", front.message)]
    F, faults = front.F / case.scales, []
    if max(map(case.violation, front.X)) > 1e-8:
        faults.append(("false success", "a point of the front is infeasible"))
    ranges, sizes = np.ptp(F, axis=0), np.maximum(np.abs(F).max(axis=0), 1.0)
    drawn = np.random.default_rng(0).dirichlet(np.full(F.shape[1], 0.5), n_weights)
    for shares in np.vstack([np.eye(F.shape[1]), drawn]):
        weights = shares / np.maximum(ranges, 1e-3 * sizes)
        weights /= weights.sum()
        if (least := case.least_weighted(weights)) is None:
            continue
        error = (F @ weights).min() - least @ weights
        if error > front.gap * (weights @ ranges) + 1e-7 * (weights @ sizes):
            faults.append(("false gap", f"{error / (weights @ ranges):.3g} above {front.gap:.3g}"))
    return faults
