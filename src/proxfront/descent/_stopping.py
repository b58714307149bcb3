"""When a run has reached a critical point, and when it has run away."""

from typing import NamedTuple

import numpy as np

from proxfront._types import Array
from proxfront.descent._state import Settings

NOISE = 1e-14  # a value's rounding error, relative to the terms that it is made of


class Evidence(NamedTuple):
    """What one subproblem shows about its point. Sizes are weighted by its multipliers."""

    solved: Array
    norm: Array  # |d|
    move: Array  # the largest |d| / length
    last_move: Array
    distance: Array  # the largest |x|, in typical lengths
    decrease: Array  # t
    resolution: Array  # t's rounding error
    error: Array  # the engine's error in t
    size: Array  # of the objectives here
    first_size: Array  # and at the start
    drift: Array  # the stationarity residual times the typical lengths


def has_converged(e: Evidence, settings: Settings, order: int) -> Array:
    """The paper's |d| < tol, or with no tol its relative form; or a t that is lost in rounding."""
    lost = (-e.decrease <= e.resolution + 2 * e.error) & (e.move >= 0.9 * e.last_move)
    if settings.tol is not None:
        return e.solved & ((e.norm < settings.tol) | (lost & _is_stationary(e, order)))
    # An objective that falls to zero has no size left to be judged by, hence the start's.
    negligible = -e.decrease <= 1e-3 * settings.precision * e.size + 1e-32 * e.first_size
    short = (e.move <= settings.precision) & (negligible | (e.move <= 1e-15))
    return e.solved & (short | lost) & _is_stationary(e, order)


def is_resolved(e: Evidence, order: int) -> Array:
    """Whether a failed line search is explained by rounding inside the user's function."""
    small = (-e.decrease <= 1e-10 * e.size + 2 * e.error) | (e.move <= 1e-6)
    return e.solved & small & _is_stationary(e, order)


def _is_stationary(e: Evidence, order: int) -> Array | bool:
    """A B that is too large makes d and t small far from a solution. The Hessian cannot."""
    return order == 2 or e.drift <= 1e-6 * e.size + 1e-9 * e.first_size


def has_diverged(e: Evidence, ending: Array) -> Array:
    """Whether x or F has left all scale, or rounding ends a run that is still racing outward."""
    racing = ending & (e.distance > 1e7) & (e.move > 1e-4)
    return (
        (e.distance > 1e18)
        | racing
        | (e.size > 1e60 * e.first_size + 1e100)
        | np.isneginf(e.decrease)
    )
