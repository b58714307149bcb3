"""The certificate that linear constraints and bounds are infeasible, by Farkas's lemma."""

import numpy as np

from proxfront._types import Array
from proxfront.model._feasible_set import Constraints

MARGIN = 1e-12  # of its terms, by which a sum must stand out from zero


def proves_infeasible(constraints: Constraints, y: Array) -> bool:
    """Feasible points have y . A x <= y . limits, yet the bounds keep y . A x above that.

    y is positive for an upper limit and negative for a lower one.
    """
    (least_low, _), (_, most_high) = constraints.limit_intervals
    rows = np.flatnonzero(y)
    allowed = y[rows] * np.where(y > 0, most_high, least_low)[rows]
    slopes, terms = y @ constraints.matrix, np.abs(y) @ constraints.magnitudes
    columns = np.flatnonzero(np.abs(slopes) > MARGIN * terms)  # the others cancel
    reached = slopes[columns] * np.where(slopes > 0, constraints.lower, constraints.upper)[columns]
    size = np.abs(allowed).sum() + np.abs(reached).sum()
    return bool(reached.sum() - allowed.sum() > MARGIN * size)
