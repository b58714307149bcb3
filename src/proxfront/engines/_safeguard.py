"""Make each B_j positive definite, leaving alone those that are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from proxfront._tolerances import CLEARLY_NEGATIVE
from proxfront._types import Array
from proxfront.compiled._dense import DEFINITE, INDEFINITE, classify
from proxfront.engines._contract import Subproblems
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._hessians import Block, Dense, Diagonal
from proxfront.model._constraints import Constraints


class DenseCurvature(NamedTuple):
    """B_j = diag(diagonal[:, j]) + hessians[slot[:, j]]; a slot of -1 adds nothing."""

    diagonal: Array
    hessians: Array
    slot: Array
    indefinite: Array

    def matrices(self, b: int) -> Array:
        """The B_j of one subproblem."""
        pairs = zip(self.diagonal[b], self.slot[b], strict=True)
        return np.array([np.diag(d) + (self.hessians[k] if k >= 0 else 0.0) for d, k in pairs])


def flat_ridge(batch: Subproblems, steepness: Array) -> Array:
    """The curvature at which a slope alone gives a step of length / damping."""
    return (np.abs(batch.gradient) + steepness) * (batch.damping[:, None] / batch.length)[:, None]


def make_positive(ridge: Array, values: Array, batch: Subproblems, j: int) -> Array | bool:
    """Raise the ridge to a diagonal B_j's magnitude. Say where B_j was clearly negative."""
    values = finite(values)
    np.maximum(ridge, np.abs(values), out=ridge)
    if values.min() >= 0:
        return False
    return np.any(values * batch.length < -1e-6 * np.abs(batch.gradient[:, j]), axis=1)


class Safeguard:
    """Assembles the B_j as dense matrices. It keeps the constant ones from batch to batch."""

    def __init__(self, functions: Sequence[Composite], constraints: Constraints) -> None:
        self._lower, self._upper = constraints.lower, constraints.upper
        self.steepness = np.array([f.steepness(len(self._lower)) for f in functions])
        self._constant: dict[int, tuple[Array, Array, Array]] = {}
        self._products: dict[int, Array] = {}

    def __call__(self, batch: Subproblems) -> DenseCurvature:
        count, n_obj, n_var = batch.gradient.shape
        diagonal = flat_ridge(batch, self.steepness)
        slot, indefinite = np.full((count, n_obj), -1), np.zeros((count, n_obj), bool)
        stacks, stored = [], 0
        for j, blocks in enumerate(batch.curvature):
            if not blocks:
                continue
            if all(isinstance(block, Diagonal) for block in blocks):
                values = sum((block.values for block in blocks[1:]), blocks[0].values)
                indefinite[:, j] = make_positive(diagonal[:, j], values, batch, j)
                continue
            matrices, definite, indefinite[:, j] = self._convexified(j, blocks, batch.x)
            own = np.einsum("bii->bi", matrices)
            if definite.all():
                diagonal[:, j] = np.maximum(diagonal[:, j] - own, 0.0)
            else:
                singular = diagonal[:, j] + batch.damping[:, None] * own
                diagonal[:, j] = np.where(
                    definite[:, None], np.maximum(diagonal[:, j] - own, 0), singular
                )
            slot[:, j] = stored + np.arange(len(matrices))
            stacks.append(matrices)
            stored += len(matrices)
        hessians = (
            stacks[0]
            if len(stacks) == 1
            else np.concatenate([np.zeros((0, n_var, n_var)), *stacks])
        )
        return DenseCurvature(diagonal, np.require(hessians, float, ["C", "W"]), slot, indefinite)

    def _convexified(self, j: int, blocks: list[Block], X: Array) -> tuple[Array, Array, Array]:
        varying = [block.dense() for block in blocks if not block.is_constant]
        fixed = [block for block in blocks if block.is_constant]
        if fixed and j not in self._products:
            self._products[j] = sum((block.dense() for block in fixed[1:]), fixed[0].dense())
        if varying:
            total = sum(varying[1:], varying[0] + self._products[j] if fixed else varying[0])
            return convexify(total, (self._lower == X) | (self._upper == X))
        if j not in self._constant:
            known = all(isinstance(block, Dense) and block.definite for block in blocks)
            matrix = self._products[j][None]
            self._constant[j] = (
                (matrix, np.array([True]), np.array([False])) if known else convexify(matrix)
            )
        return self._constant[j]


def finite(values: Array) -> Array:
    """A curvature that is infinite or undefined, as that of x^1.5 at 0, counts as none."""
    return values if np.isfinite(values.sum()) else np.nan_to_num(values, posinf=0.0, neginf=0.0)


def convexify(matrices: Array, on_bound: Array | None = None) -> tuple[Array, Array, Array]:
    """Flip negative eigenvalues. Also say which were definite, and which clearly indefinite.

    The eigenvalues are those of the matrix scaled to a unit diagonal, so units play no part.
    Variables on a bound are first cut loose from the others, whose curvature they would distort.
    """
    matrices = finite(matrices)
    classes = classify(matrices)
    bent, indefinite = np.flatnonzero(classes == INDEFINITE), np.zeros(len(matrices), bool)
    if len(bent):
        matrices = matrices.copy()
        if on_bound is not None and (held := on_bound[bent]).any():
            apart = (held[:, :, None] | held[:, None, :]) & ~np.eye(held.shape[1], dtype=bool)
            matrices[bent] = np.where(apart, 0.0, matrices[bent])
        size = np.sqrt(np.abs(np.einsum("bii->bi", matrices[bent])))
        size = np.maximum(size, 1e-2 * np.sqrt(np.abs(matrices[bent]).max(axis=2))) + 1e-150
        values, axes = np.linalg.eigh(matrices[bent] / size[:, :, None] / size[:, None, :])
        roots = axes * size[:, :, None] * np.sqrt(np.abs(values))[:, None, :]
        matrices[bent] = roots @ roots.transpose(0, 2, 1)
        indefinite[bent] = values[:, 0] < CLEARLY_NEGATIVE
    return matrices, classes == DEFINITE, indefinite
