"""How well a set of points covers a front. Rows are points, and every column is minimized."""

import numpy as np
from numpy.typing import ArrayLike

from proxfront._errors import ProblemError
from proxfront._types import Array

_SAMPLE_BLOCK = 10_000_000  # the most comparisons held in memory at once


def delta_spread(
    F: ArrayLike, *, lower: ArrayLike | None = None, upper: ArrayLike | None = None
) -> float:
    """The paper's Delta-spread: 0 for even gaps from end to end, and below 2 at worst.

    `lower` and `upper` are each objective's extremes over all the fronts being compared. They
    default to those of `F`, which measures evenness alone. An objective with no range scores 0.
    """
    values = np.sort(_points(F), axis=0)
    first = values[0] if lower is None else _corner(lower, "lower", values)
    last = values[-1] if upper is None else _corner(upper, "upper", values)
    if (first > values[0]).any() or (last < values[-1]).any():
        raise ProblemError(
            f"lower and upper must enclose F, which runs from {values[0]} to {values[-1]}: "
            "take the extremes over all the fronts, this one included."
        )
    gaps = np.diff(values, axis=0)
    unevenness = np.abs(gaps - gaps.mean(axis=0)).sum(axis=0) if len(gaps) else 0
    ends = (values[0] - first) + (last - values[-1])
    extent = last - first  # = delta_0 + delta_N + (N - 1) * the mean gap
    return float(np.max((ends + unevenness) / np.where(extent > 0, extent, 1)))


def hypervolume(F: ArrayLike, *, ideal: ArrayLike, reference: ArrayLike) -> float:
    """The share of the box from `ideal` to `reference` that `F` dominates, exactly."""
    import moocore

    unit = _in_unit_box(F, ideal, reference)
    if unit.shape[1] == 1:  # moocore 0.2 and earlier crash on one column
        return float(1 - unit.min())
    return float(moocore.hypervolume(unit, ref=np.ones(unit.shape[1])))


def sampled_hypervolume(
    F: ArrayLike, *, ideal: ArrayLike, reference: ArrayLike, n_samples: int = 10_000, seed: int = 0
) -> float:
    """The paper's estimate of `hypervolume`: the dominated share of uniform points of the box.

    Its standard error is at most `0.5 / sqrt(n_samples)`.
    """
    if n_samples < 1:
        raise ProblemError(f"n_samples is {n_samples}: ask for at least one sample.")
    unit = _in_unit_box(F, ideal, reference)
    rng = np.random.default_rng(seed)
    block = max(1, _SAMPLE_BLOCK // len(unit))
    n_dominated = 0
    for done in range(0, n_samples, block):
        samples = rng.random((min(block, n_samples - done), unit.shape[1]))
        dominates = np.ones((len(unit), len(samples)), dtype=bool)
        for values, sampled in zip(unit.T, samples.T.copy(), strict=True):
            dominates &= values[:, None] <= sampled
        n_dominated += int(dominates.any(axis=0).sum())
    return n_dominated / n_samples


def _in_unit_box(F: ArrayLike, ideal: ArrayLike, reference: ArrayLike) -> Array:
    values = _points(F)
    low, high = _corner(ideal, "ideal", values), _corner(reference, "reference", values)
    if (high <= low).any():
        raise ProblemError(
            f"reference {high} must exceed ideal {low} in every objective. "
            "Negate any objective that is maximized."
        )
    return np.clip((values - low) / (high - low), 0, 1)


def _points(F: ArrayLike) -> Array:
    values = np.asarray(F, dtype=float)
    if values.ndim != 2 or values.size == 0:
        raise ProblemError(
            f"F has shape {values.shape}, expected (n_points, n_obj) with at least one point."
        )
    if not np.isfinite(values).all():
        raise ProblemError("F holds NaN or infinity: leave out the rows of failed runs.")
    return values


def _corner(given: ArrayLike, name: str, values: Array) -> Array:
    corner, n_obj = np.asarray(given, dtype=float), values.shape[1]
    if corner.shape not in ((), (n_obj,)) or not np.isfinite(corner).all():
        raise ProblemError(f"{name} is {corner}: give one finite number, or {n_obj} of them.")
    return np.broadcast_to(corner, n_obj)
