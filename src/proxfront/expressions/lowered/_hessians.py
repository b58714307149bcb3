"""Hessians as sums of structured blocks, so that each engine can take the form it needs.

A block holds one value for each point of a batch, or has no batch axis if it is constant.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from proxfront._types import Array, Matrix
from proxfront.expressions.lowered._matrices import column_squares, dense, squared

LEAST_DIAGONAL_ROOT = 1e-8  # of the largest: a diagonal entry below its square is rounding


@dataclass(frozen=True)
class Diagonal:
    values: Array  # ([batch,] n_var)

    @property
    def is_constant(self) -> bool:
        return self.values.ndim == 1

    def diagonal(self) -> Array:
        return self.values

    def dense(self) -> Array:
        return self.values[..., None] * np.eye(self.values.shape[-1])


@dataclass(frozen=True)
class Dense:
    values: Array  # ([batch,] n_var, n_var)
    definite: bool = False  # known to be positive definite

    @property
    def is_constant(self) -> bool:
        return self.values.ndim == 2

    def diagonal(self) -> Array:
        return np.einsum("...ii->...i", self.values)

    def dense(self) -> Array:
        return self.values


@dataclass(frozen=True)
class Sparse:
    """A symmetric matrix with both triangles listed, and no place listed twice."""

    n_var: int
    rows: Array
    columns: Array
    values: Array  # ([batch,] count)

    @property
    def is_constant(self) -> bool:
        return self.values.ndim == 1

    def diagonal(self) -> Array:
        result, on = np.zeros((*self.values.shape[:-1], self.n_var)), self.rows == self.columns
        result[..., self.rows[on]] = self.values[..., on]
        return result

    def dense(self) -> Array:
        result = np.zeros((*self.values.shape[:-1], self.n_var, self.n_var))
        result[..., self.rows, self.columns] = self.values
        return result


@dataclass(frozen=True)
class Gram:
    """matrix' diag(values) matrix. A matrix with a batch axis belongs to a quasi-Newton method."""

    matrix: Matrix
    values: Array  # ([batch,] n_rows)

    @property
    def is_constant(self) -> bool:
        return self.values.ndim == 1

    def diagonal(self) -> Array:
        if self.matrix.ndim == 3:
            return np.einsum("br,bri->bi", self.values, self.matrix**2)
        if self.is_constant and np.ptp(self.values) == 0:
            return self.values[0] * column_squares(self.matrix)
        return self.values @ squared(self.matrix)

    def dense(self) -> Array:
        if self.matrix.ndim == 3:
            return self.matrix.transpose(0, 2, 1) @ (self.values[:, :, None] * self.matrix)
        if self.is_constant:
            return self._product(self.values)
        return np.stack([self._product(weights) for weights in self.values])

    def _product(self, weights: Array) -> Array:
        if sparse.issparse(self.matrix) or weights.min() < 0:
            return dense(self.matrix.T @ (self.matrix * weights[:, None]))
        root = self.matrix * np.sqrt(weights)[:, None]
        return root.T @ root  # BLAS does half the work for a product with its own transpose


Block = Diagonal | Dense | Sparse | Gram


def block_of(matrix: Matrix) -> Block:
    """A constant symmetric matrix as a block."""
    if not sparse.issparse(matrix):
        return Dense(matrix)
    entries = matrix.tocoo()
    if (entries.row == entries.col).all():
        return Diagonal(matrix.diagonal())
    return Sparse(matrix.shape[0], entries.row, entries.col, entries.data)


def take_block(block: Block, index: Array | slice | int) -> Block:
    if isinstance(block, Gram) and block.matrix.ndim == 3:
        return Gram(block.matrix[index], block.values[index])
    return block if block.is_constant else replace(block, values=block.values[index])


def dense_sum(blocks: list[Block], count: int, n_var: int) -> Array:
    total = np.zeros((count, n_var, n_var))
    for block in blocks:
        total += block.dense()
    return total


def least_eigenvalues(matrices: Array) -> Array:
    """Of each matrix, after scaling its diagonal to one so that units play no part."""
    size = np.sqrt(np.abs(np.einsum("...ii->...i", matrices)))
    size = np.maximum(size, LEAST_DIAGONAL_ROOT * size.max(axis=-1, keepdims=True))
    size[size == 0] = 1.0
    return np.linalg.eigvalsh(matrices / size[..., None] / size[..., None, :])[..., 0]
