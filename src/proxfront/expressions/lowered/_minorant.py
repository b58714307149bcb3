"""An affine function below a weighted sum of parts, built from a point and its multipliers."""

import numpy as np

from proxfront._types import Array


class Minorant:
    """sum(z) >= sum(x) - slack + slope . (z - x) for all z, if the parts are convex.

    Each array has a row for each point x. A variable on or beside a kink of its own has a choice
    of slopes, from slope - room_below to slope + room_above. Each unit of that room that is used
    adds ``distance`` to the slack.
    """

    def __init__(self, X: Array, negligible: Array, thorough: bool) -> None:
        self.X = X
        self.negligible = negligible  # (count,): a slack that one variable may add
        self.thorough = thorough  # whether slope_size counts the terms inside each part too
        self.slack = np.zeros(len(X))
        self.slope, self.slope_size, self.curvature = np.zeros((3, *X.shape))
        self.room_below, self.room_above, self.distance = np.zeros((3, *X.shape))

    def add_slope(self, slope: Array) -> None:
        self.slope += slope
        self.slope_size += np.abs(slope)
