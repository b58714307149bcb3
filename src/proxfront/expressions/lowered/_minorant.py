"""An affine function below a weighted sum of parts, built from a point and its multipliers."""

from collections.abc import Callable, Sequence

import numpy as np

from proxfront._tolerances import STATIONARITY
from proxfront._types import Array


class Minorant:
    """sum(z) >= sum(x) - slack + slope . (z - x) for all z, if the parts are convex.

    Each array has a row for each point x. A variable on or beside a kink of its own has a choice
    of slopes, within some room below and above its slope. To use that room adds a cost to
    the slack, unless the variable is exactly on its kinks.

    slope_size adds up the magnitudes of the parts' slopes. A thorough minorant counts the terms
    that cancel inside each part too; for that it is given points within the tolerance of x.
    """

    def __init__(self, X: Array, negligible: Array, nearby: Sequence[Array] = ()) -> None:
        self.X, self._nearby, self.thorough = X, nearby, bool(nearby)
        self.negligible = negligible  # (count,): the most that one kink's room may cost
        self.slack = np.zeros(len(X))
        self.slope, self.slope_size = np.zeros((2, *X.shape))
        self.rooms = np.zeros((3, 0, X.shape[1]))  # below, above and their cost; empty if none

    def add_slope(self, slope: Array) -> None:
        self.slope += slope
        self.slope_size += np.abs(slope)

    def add_rooms(self, below: Array, above: Array, cost: Array) -> None:
        rooms = np.array([below, above, cost])
        self.rooms = self.rooms + rooms if self.rooms.size else rooms

    def add_tangent(self, gradient_at: Callable[[Array], Array], weight: Array) -> None:
        """Of weight * a smooth function, whose gradient's terms come to about |Hessian| |x|."""
        if not weight.any():
            return
        rows = slice(None) if weight.all() else np.flatnonzero(weight)
        slope = weight[rows, None] * gradient_at(self.X[rows])
        for Z in self._nearby:
            change = np.abs(weight[rows, None] * gradient_at(Z[rows]) - slope)
            self.slope_size[rows] += np.nan_to_num(change, posinf=0.0) / STATIONARITY
        self.slope[rows] += slope
        self.slope_size[rows] += np.abs(slope, out=slope)
