"""The logarithm of a long sum of exponentials, and its perspective."""

from dataclasses import dataclass

import numpy as np

from proxfront._types import Array, Matrix
from proxfront.expressions.lowered._hessians import Block, Gram
from proxfront.expressions.lowered._matrices import times
from proxfront.expressions.lowered._smooth import SmoothPart


def soft_maximum(u: Array, shifts: Array, z: Array) -> tuple[Array, Array]:
    """z log(sum(exp(u / z + shifts))) as a column, and each term's share of the sum."""
    top = u.max(axis=1, keepdims=True)
    terms = np.exp((u - top) / z + shifts)
    total = terms.sum(axis=1, keepdims=True)
    return top + z * np.log(total), terms / total


@dataclass(frozen=True, eq=False)
class SoftMaximum(SmoothPart):
    """weight * z * log(sum(exp(u / z + shifts))) for u = matrix @ x + offset.

    z is the variable at ``temperature``, or else 1.
    """

    matrix: Matrix
    offset: Array
    weight: float
    shifts: Array
    temperature: int | None = None
    convex: bool = False
    proven: bool = False

    def _arguments(self, X: Array) -> tuple[Array, Array]:
        z = np.ones((len(X), 1)) if self.temperature is None else X[:, [self.temperature]]
        return times(X, self.matrix) + self.offset, z

    def value(self, X: Array) -> Array:
        u, z = self._arguments(X)
        return self.weight * soft_maximum(u, self.shifts, z)[0][:, 0]

    def expand(self, X: Array, order: int) -> tuple[Array, list[Block]]:
        """The Hessian is the covariance, under the shares, of the rows [matrix, -u / z], over z."""
        u, z = self._arguments(X)
        u -= u.max(axis=1, keepdims=True)
        value, shares = soft_maximum(u, self.shifts, z)
        mean_row, mean = times(shares, self.matrix.T), (shares * u).sum(axis=1, keepdims=True)
        gradient = mean_row.copy()
        if self.temperature is not None:
            gradient[:, self.temperature] = ((value - mean) / z)[:, 0]
        if order < 2:
            return self.weight * gradient, []
        rows, signs = [mean_row], [-np.ones_like(z)]
        if self.temperature is not None:
            # With c the covariance of the rows and d = (u - mean) / z, and v the variance of d,
            # v e e' - c e' - e c' = (v e - c)(v e - c)' / v - c c' / v.
            deviations = (u - mean) / z
            covariance = times(shares * deviations, self.matrix.T)
            variance = (shares * deviations**2).sum(axis=1, keepdims=True)
            moved = -covariance
            moved[:, self.temperature] = variance[:, 0]
            inverse = np.divide(
                1.0, variance, np.zeros_like(z), where=variance > np.finfo(float).tiny
            )
            rows, signs = [*rows, moved, covariance], [*signs, inverse, -inverse]
        scale = self.weight / z
        low_rank = Gram(np.stack(rows, axis=1), scale * np.hstack(signs))
        return self.weight * gradient, [Gram(self.matrix, scale * shares), low_rank]

    @property
    def is_structured(self) -> bool:
        return False
