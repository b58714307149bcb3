"""A smooth function of a few long sums, differentiated by the chain rule."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from proxfront._types import Array
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._hessians import Block, Dense, Gram, Sparse, dense_sum
from proxfront.expressions.lowered._smooth import SmoothPart
from proxfront.expressions.lowered._taped import TracedPart


@dataclass(frozen=True, eq=False)
class Chain(SmoothPart):
    """outer(x, s), where s holds the values of the smooth functions ``inner``."""

    outer: TracedPart
    inner: tuple[Composite, ...]
    convex: bool = False
    proven: bool = False
    is_total = False

    def _inputs(self, X: Array) -> Array:
        return np.column_stack([X, *(f.smooth_value(X) + f.constant for f in self.inner)])

    def value(self, X: Array) -> Array:
        return self.outer.value(self._inputs(X))

    def expand(self, X: Array, order: int) -> tuple[Array, list[Block]]:
        n_var = X.shape[1]
        slopes, outer_blocks = self.outer.expand(self._inputs(X), order)
        gradients, inner_blocks = zip(*(f.expand(X, order) for f in self.inner), strict=True)
        jacobian = np.stack(gradients, axis=1)
        gradient = slopes[:, :n_var] + np.einsum("bk,bki->bi", slopes[:, n_var:], jacobian)
        if order < 2:
            return gradient, []
        blocks = [self._through(outer_blocks, jacobian)]
        for factors, own in zip(slopes[:, n_var:].T, inner_blocks, strict=True):
            blocks += [_scaled(block, factors) for block in own]
        return gradient, blocks

    def _through(self, outer_blocks: list[Block], jacobian: Array) -> Block:
        """J' H J for J = [I; jacobian]. It has a low rank if outer bends in s alone."""
        count, k, n_var = jacobian.shape
        if self.outer.lifted is not None or (self.outer.rows < n_var).any():
            hessian = dense_sum(outer_blocks, count, n_var + k)
            half = hessian[:, :, :n_var] + hessian[:, :, n_var:] @ jacobian
            return Dense(half[:, :n_var] + jacobian.transpose(0, 2, 1) @ half[:, n_var:])
        hessian = dense_sum([_corner(block, n_var) for block in outer_blocks], count, k)
        defined: Any = np.isfinite(hessian).all(axis=(1, 2))
        curvatures, axes = np.linalg.eigh(np.where(defined[:, None, None], hessian, 0.0))
        curvatures[~defined] = np.nan
        return Gram(axes.transpose(0, 2, 1) @ jacobian, curvatures)

    @property
    def is_structured(self) -> bool:
        return False


def _corner(block: Block, start: int) -> Block:
    """The rows and columns from ``start`` on, of a Diagonal or a Sparse that has no others."""
    if isinstance(block, Sparse):
        return Sparse(block.n_var - start, block.rows - start, block.columns - start, block.values)
    return replace(block, values=block.values[..., start:])


def _scaled(block: Block, factors: Array) -> Block:
    """By a factor for each point."""
    if isinstance(block, Dense):
        return Dense(factors[:, None, None] * block.values)
    return replace(block, values=factors[:, None] * block.values)
