"""Farthest-point sampling."""

import math

from proxfront._types import Array
from proxfront.compiled._jit import kernel


@kernel
def farthest_points(
    coordinates: Array, squares: Array, weights: Array, scratch: Array, picks: Array, steps: Array
) -> None:
    """Pick, in turn, the point whose weighted squared distance from all before it is largest.

    coordinates has a row for each axis, and squares holds the squared distances to begin with.
    """
    for k in range(len(picks)):
        best, largest = 0, -1.0
        for i in range(len(squares)):
            scratch[i] = 0.0
            if weights[i] * squares[i] > largest:
                best, largest = i, weights[i] * squares[i]
        picks[k], steps[k] = best, math.sqrt(largest)
        for axis in range(len(coordinates)):
            here = coordinates[axis, best]
            for i in range(len(squares)):
                scratch[i] += (coordinates[axis, i] - here) ** 2
        for i in range(len(squares)):
            squares[i] = min(squares[i], scratch[i])
