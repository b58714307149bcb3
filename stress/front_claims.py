"""Check what a front claims against another solver's weighted sums."""

import numpy as np

from stress.findings import UNCHECKED, UNSOLVED, Finding

FEASIBLE = 1e-8  # ten times what proxfront allows, as the two measure it differently
OPTIMAL = 1e-6  # of a value's size, which is at least 1
ORACLE_ERROR = 1e-7  # of a value's size: what the other solver gains by being slightly infeasible
LEAST_RANGE = 1e-3  # of a value's size, so that a flat objective does not take all the weight
N_RANDOM, N_CHORDS, N_POINTS = 4, 3, 3  # how many weighted sums of each kind are tried


def front_findings(front, n_points, reference):
    """``reference`` knows the problem without proxfront, in units where values are about 1 or more.

    It has ``values(x)``, ``violation(x)``, ``least_weighted(weights)``, which gives the values at
    a minimizer or None, and ``scales``, the factors from its values to the front's.
    """
    findings = [] if front.complete else [Finding(UNSOLVED, front.message)]
    if not len(front):
        return findings or [Finding("false complete", "the front has no points")]
    F = front.F / reference.scales
    sizes = np.maximum(np.abs(F).max(axis=0), 1.0)
    if max(map(reference.violation, front.X)) > FEASIBLE:
        findings.append(Finding("false success", "a point of the front is infeasible"))
    if front.complete and 1 < len(front) < n_points:
        findings.append(Finding("false complete", f"{len(front)} of {n_points} points"))
    if front.gap is None:
        return findings or [Finding(UNSOLVED, f"no gap: {front.message}")]
    findings += _ends(front, F, sizes, reference)
    findings += _points(front, F, sizes, reference)
    return findings + _gap(front.gap, F, sizes, reference)


def _ends(front, F, sizes, reference):
    """A complete front reaches each objective's least value. So does a lone point, in all."""
    claims_one_point = "do not conflict" in front.message
    if not (front.complete or claims_one_point):
        return
    for j, weights in enumerate(np.eye(F.shape[1])):
        least = reference.least_weighted(weights)
        if least is None:
            yield Finding(UNCHECKED, f"the least value of objective {j}")
        elif F[:, j].min() - least[j] > OPTIMAL * sizes[j]:
            kind = "false one point" if claims_one_point else "false complete"
            yield Finding(kind, f"objective {j} ends at {F[:, j].min():.9g}, not {least[j]:.9g}")


def _points(front, F, sizes, reference):
    """Some of the points have the values that are given, and minimize their weighted sums."""
    for k in np.unique(np.linspace(0, len(F) - 1, N_POINTS + 2).astype(int)[1:-1]):
        if (np.abs(reference.values(front.X[k]) - F[k]) > ORACLE_ERROR * sizes).any():
            yield Finding("wrong value", f"point {k}")
        weights = front.weights[k] * reference.scales
        weights /= weights.sum()
        least = reference.least_weighted(weights)
        if least is None:
            yield Finding(UNCHECKED, f"the weighted sum of point {k}")
            continue
        excess = weights @ (F[k] - least) / (weights @ sizes)
        if excess > 10 * OPTIMAL:
            yield Finding("false success", f"point {k}'s weighted sum is {excess:.2g} too high")


def _gap(gap, F, sizes, reference):
    """For weights w and any feasible y, min(F @ w) - y @ w is at most gap * (ranges @ w)."""
    if np.isinf(gap):
        return []
    findings, ranges = [], np.ptp(F, axis=0)
    for weights in _trial_weights(F, np.maximum(ranges, LEAST_RANGE * sizes)):
        least = reference.least_weighted(weights)
        if least is None:
            findings.append(Finding(UNCHECKED, "a weighted sum, for the gap"))
            continue
        error = (F @ weights).min() - least @ weights
        allowed = gap * (ranges @ weights)
        if error > allowed + ORACLE_ERROR * (sizes @ weights):
            findings.append(Finding("false gap", f"an error of {error:.3g}, not {allowed:.3g}"))
    return findings


def _trial_weights(F, ranges):
    """Each objective alone, random mixes, and the normals of a curve's longest chords."""
    n_obj = F.shape[1]
    shares = [*np.eye(n_obj), *np.random.default_rng(0).dirichlet([0.5] * n_obj, N_RANDOM)]
    if n_obj == 2:
        chords = np.abs(np.diff(F / ranges, axis=0))
        longest = np.argsort(-chords.prod(axis=1))[:N_CHORDS]
        shares += [chord[::-1] for chord in chords[longest] if chord.any()]
    weights = np.array(shares) / ranges
    return weights / weights.sum(axis=1, keepdims=True)
