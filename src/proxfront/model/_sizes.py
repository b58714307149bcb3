"""How large the terms inside a function are, which sets the rounding error of its value."""

from collections.abc import Sequence

import numpy as np

from proxfront._types import Array
from proxfront.model._composite import Composite, CoordinateKinks, Maximum, Norms, RowKinks, Tail
from proxfront.model._data import column_squares, dense
from proxfront.model._smooth import QuadraticForm, RowLoss


def steepness(function: Composite, n_var: int) -> Array:
    """About the largest slope that the piecewise linear parts and norms give each variable."""
    total = np.zeros(n_var)
    for part in function.nonsmooth:
        if isinstance(part, CoordinateKinks):
            total += np.bincount(part.columns, np.maximum(-part.low, part.high), n_var)
        elif isinstance(part, RowKinks):
            total += np.maximum(-part.low, part.high) @ abs(part.matrix)
        elif isinstance(part, Tail):
            total += np.full(part.matrix.shape[0], part.weight / part.matrix.shape[0]) @ abs(
                part.matrix
            )
        elif isinstance(part, Norms):
            total += np.sqrt(column_squares(part.matrix))
        elif isinstance(part, Maximum):
            slopes = [linear_size(piece, n_var) for piece in part.pieces]
            if len(part.offsets):
                slopes.append(dense(abs(part.matrix).max(axis=0)).ravel())
            total += np.maximum.reduce(slopes)
    return total


def linear_size(function: Composite, n_var: int) -> Array:
    return steepness(function, n_var) + (0 if function.linear is None else np.abs(function.linear))


class Sizes:
    """For each objective, the sum of the magnitudes that cancel in its value."""

    def __init__(self, functions: Sequence[Composite], n_var: int) -> None:
        self.slopes = np.array([linear_size(function, n_var) for function in functions]).T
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
