"""What is left of a minorant's slope once the variables' bounds and kinks have taken their part."""

import math

import numpy as np

from proxfront._tolerances import ROUNDING_SHARE, STATIONARITY
from proxfront._types import Array
from proxfront.compiled._jit import kernel, step
from proxfront.expressions.lowered._minorant import Minorant
from proxfront.model._feasible_set import Constraints

# Where no bound is nearer, a residual slope is taken to act over this many times |x|, or times the
# move over which the variable's own terms would make up its share of the value.
HORIZON = 10


def stationarity(
    constraints: Constraints, minorant: Minorant, steepness: Array, size: Array
) -> tuple[Array, Array]:
    """The relative residual, and how far the minorant may fall below the function's value.

    steepness is the largest slope that the nonsmooth parts can have. A dual that should be zero is
    off by the rounding of that.
    """
    residual, loss = np.empty(len(size)), minorant.slack.copy()
    given = minorant.X, constraints.lower, constraints.upper
    X, lower, upper = (np.require(array, float, ["C", "W"]) for array in given)
    slopes = minorant.slope, np.ascontiguousarray(minorant.slope_size), steepness
    _measure(X, lower, upper, slopes, minorant.rooms, size, residual, loss)
    return residual, loss


@step
def _typical_slope(x: Array, terms: Array, steepness: Array) -> float:
    """That of a variable as large as the largest. Rounding spreads it into every other."""
    change, largest, steepest = 0.0, 0.0, 0.0
    for i in range(len(x)):
        largest = max(largest, abs(x[i]))
        if math.isfinite(terms[i]):
            change += max(terms[i], steepness[i]) * abs(x[i])
            steepest = max(steepest, terms[i], steepness[i])
    return min(change / largest, steepest) if change > 0.0 else steepest


@kernel
def _measure(
    X: Array,
    lower: Array,
    upper: Array,
    slopes: tuple[Array, Array, Array],
    rooms: Array,
    size: Array,
    residual: Array,
    loss: Array,
) -> None:
    """loss holds the minorant's slack going in."""
    slope, terms, steepness = slopes
    for b in range(len(X)):
        typical = _typical_slope(X[b], terms[b], steepness[b])
        gap, drift, worst = loss[b], 0.0, 0.0
        for i in range(len(lower)):
            x, falls = X[b, i], slope[b, i] > 0.0
            to_bound = x - lower[i] if falls else upper[i] - x
            if not math.isnan(slope[b, i]) and (to_bound == 0.0 or slope[b, i] == 0.0):
                continue
            left = abs(slope[b, i])
            own = terms[b, i] + ROUNDING_SHARE * (steepness[b, i] + typical)
            if rooms.size:
                room, cost = rooms[0 if falls else 1, b, i], rooms[2, b, i]
                if room > 0.0 and (cost == 0.0 or left > STATIONARITY * own):
                    left, gap = left - min(left, room), gap + cost
            if not math.isfinite(left):
                worst = np.inf
            elif left > STATIONARITY * own and to_bound * own < size[b]:
                gap += left * to_bound  # all that the slope can gain before its bound
            elif left > 0.0:
                worst = max(worst, left / own)
                drift += left * min(to_bound, HORIZON * max(abs(x), size[b] / (len(lower) * own)))
        if gap > 0.0:
            worst = max(worst, gap / (size[b] + gap))
        residual[b] = worst if math.isfinite(gap + size[b]) else np.inf
        loss[b] = max(gap, 0.0) + drift
