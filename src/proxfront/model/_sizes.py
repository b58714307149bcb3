"""How large the terms inside a function are, which sets the rounding error of its value."""

from collections.abc import Sequence

import numpy as np

from proxfront._types import Array
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._matrices import column_squares
from proxfront.expressions.lowered._smooth import QuadraticForm, RowLoss


class Sizes:
    """For each objective, the sum of the magnitudes that cancel in its value."""

    def __init__(self, functions: Sequence[Composite], n_var: int) -> None:
        self.slopes = np.array([function.linear_steepness(n_var) for function in functions]).T
        self._squares, self._residuals = np.zeros((2, n_var, len(functions)))
        for j, function in enumerate(functions):
            for part in function.walk():
                if isinstance(part, QuadraticForm):
                    self._squares[:, j] += np.abs(part.matrix.diagonal())
                elif isinstance(part, RowLoss):
                    self._residuals[:, j] += abs(part.weight) * column_squares(part.matrix)
        self._has_data = bool(self._squares.any() or self._residuals.any())

    def __call__(self, X: Array, f: Array, g: Array, gradient: Array) -> Array:
        reach = np.abs(X)
        size = np.abs(f) + np.abs(g) + reach @ self.slopes
        size += np.einsum("bji,bi->bj", np.abs(gradient), reach)
        if self._has_data:
            reach *= reach
            size += reach @ self._squares + np.sqrt(np.abs(f) * (reach @ self._residuals))
        return size
