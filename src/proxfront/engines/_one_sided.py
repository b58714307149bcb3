"""The linear constraints as the dense and the working-set engine take them."""

import numpy as np

from proxfront._types import Array
from proxfront.expressions.lowered._matrices import dense
from proxfront.model._feasible_set import Constraints


class OneSided:
    """matrix @ x + constants <= 0, or == 0 where is_equality. Equalities come first."""

    def __init__(self, constraints: Constraints) -> None:
        matrix, low, high = dense(constraints.matrix), constraints.low, constraints.high
        self.n_linear = len(low)
        used = matrix.any(axis=1)
        equal = np.flatnonzero(used & (low == high))
        below = np.flatnonzero(used & (low < high) & (high < np.inf))
        self._with_high = np.concatenate([equal, below])
        self._with_low = np.flatnonzero(used & (low < high) & (low > -np.inf))
        self.matrix = np.concatenate([matrix[self._with_high], -matrix[self._with_low]])
        self.constants = np.concatenate([-high[self._with_high], low[self._with_low]])
        self.is_equality = np.arange(len(self.constants)) < len(equal)

    def __len__(self) -> int:
        return len(self.constants)

    def two_sided(self, multipliers: Array) -> Array:
        """From rows of these constraints' multipliers to rows of the original ones'."""
        n_high = len(self._with_high)
        result = np.zeros((len(multipliers), self.n_linear))
        result[:, self._with_high] = multipliers[:, :n_high]
        result[:, self._with_low] -= multipliers[:, n_high:]
        return result
