"""An affine function below a weighted sum of parts, built from a point and its multipliers."""

from collections.abc import Callable, Sequence

import numpy as np

from proxfront._tolerances import STATIONARITY
from proxfront._types import Array


class Minorant:
    """sum(z) >= sum(x) - slack + slope . (z - x) for all z, if the parts are convex.

    Each array has a row for each point x. A variable on or beside a kink of its own has a choice
    of slopes, from slope - room_below to slope + room_above. To use that room adds room_cost to
    the slack, unless the variable is exactly on its kinks.

    slope_size adds up the magnitudes of the parts' slopes. A thorough minorant counts the terms
    that cancel inside each part too; for that it is given points within the tolerance of x.
    """

    def __init__(self, X: Array, negligible: Array, nearby: Sequence[Array] = ()) -> None:
        self.X, self._nearby, self.thorough = X, nearby, bool(nearby)
        self.negligible = negligible  # (count,): the most room_cost of one kink
        self.slack = np.zeros(len(X))
        self.slope, self.slope_size = np.zeros((2, *X.shape))
        self.room_below, self.room_above, self.room_cost = np.zeros((3, *X.shape))

    def add_slope(self, slope: Array) -> None:
        self.slope += slope
        self.slope_size += np.abs(slope)

    def add_tangent(self, gradient_at: Callable[[Array], Array], weight: Array) -> None:
        """Of weight * a smooth function, whose gradient's terms come to about |Hessian| |x|."""
        if not weight.any():
            return
        rows = slice(None) if weight.all() else np.flatnonzero(weight)
        gradient, factor = gradient_at(self.X[rows]), weight[rows, None]
        size = np.abs(gradient)
        for Z in self._nearby:
            change = np.abs(gradient_at(Z[rows]) - gradient)
            size += np.nan_to_num(change, posinf=0.0) / STATIONARITY
        self.slope[rows] += factor * gradient
        self.slope_size[rows] += factor * size
