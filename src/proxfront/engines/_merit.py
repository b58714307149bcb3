"""The one number by which a run compares points: the sum over levels of the largest
scale * (F - goal) on each. It is NaN where an objective in use is undefined.
"""

import numpy as np

from proxfront._types import Array
from proxfront.compiled._jit import kernel, step


@step
def merit_of(F: Array, goal: Array, scale: Array, level: Array, size: Array, noise: float) -> float:
    """Of one point, with each F given the benefit of a rounding error of noise * size."""
    total = 0.0
    for top in range(len(F)):
        largest = -np.inf
        for j in range(len(F)):
            if scale[j] > 0.0 and level[j] == top:
                excess = scale[j] * (F[j] - goal[j] - (noise * size[j] if noise else 0.0))
                if not excess > -np.inf:
                    return np.nan
                largest = max(largest, excess)
        total += largest if largest > -np.inf else 0.0
    return total


@kernel
def _merits(F: Array, goal: Array, scale: Array, level: Array, out: Array) -> None:
    for b in range(len(F)):
        out[b] = merit_of(F[b], goal[b], scale[b], level[b], F[b], 0.0)


def merit(F: Array, goal: Array, scale: Array, level: Array) -> Array:
    """Of each row."""
    out = np.empty(len(F))
    _merits(F, goal, scale, level, out)
    return out
