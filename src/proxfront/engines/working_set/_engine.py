"""The working-set engine, for large problems whose nonsmooth parts are separable."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from proxfront._types import Array
from proxfront.compiled._clock import new_clock
from proxfront.compiled._dense import LU, new_lapack
from proxfront.engines._contract import Solutions, Subproblems, WarmStart
from proxfront.engines._one_sided import OneSided
from proxfront.engines._safeguard import convexify, finite, flat_ridge, make_positive
from proxfront.engines.working_set._dual import (
    DUAL,
    DualWork,
    SparseAnswers,
    SparseModels,
    solve_by_working_set,
)
from proxfront.engines.working_set._separable import BREAK, Separable, Weighted
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._hessians import Block, Dense, Diagonal, Gram, Sparse
from proxfront.expressions.lowered._matrices import dense
from proxfront.expressions.lowered._nonsmooth import CoordinateKinks
from proxfront.model._feasible_set import Constraints

LEAST_PASSES = 400  # over all columns


class WorkingSetEngine:
    name = "working-set"

    def __init__(self, functions: Sequence[Composite], constraints: Constraints, lengths: Array):
        n_var = len(lengths)
        self._convex = [function.convex for function in functions]
        self._steepness = np.array([function.steepness(n_var) for function in functions])
        self._functions, self._constraints = functions, constraints
        self._linear = OneSided(constraints)
        self._n_dual = len(functions) + len(self._linear)
        self._layouts: dict[tuple[Any, ...], _Layout] = {}
        self.cost, self.row_bytes = 2e-7 * n_var * self._n_dual, 0.0

    @cached_property
    def _form(self) -> Separable:
        """Built on demand, as a screened problem's own engine may never solve anything."""
        constraints = self._constraints
        breaks = _breaks(self._functions, len(constraints.lower))
        rows = self._linear.matrix, self._linear.constants, self._linear.is_equality
        return Separable(constraints.lower, constraints.upper, *breaks, *rows)

    def new_warm_start(self, count: int) -> WarmStart:
        return (np.zeros((count, self._n_dual)),)

    def warm_start_from(self, weights: Array, multipliers: Array) -> WarmStart:
        """The one that another engine's answers amount to."""
        return (np.hstack([weights, self._linear.one_sided(multipliers)]),)

    def solve(self, batch: Subproblems, warm_start: WarmStart, patient: bool = True) -> Solutions:
        """Unless patient, it gives up at about a tenth of a dense interior point's work."""
        count, n_obj, n_var = batch.gradient.shape
        diagonal, indefinite = flat_ridge(batch, self._steepness), np.zeros((count, n_obj), bool)
        coupled: list[tuple[int, Block]] = []
        for j, blocks in enumerate(batch.curvature):
            if own := [block.values for block in blocks if isinstance(block, Diagonal)]:
                indefinite[:, j] = make_positive(diagonal[:, j], sum(own[1:], own[0]), batch, j)
            for block in blocks:
                if not isinstance(block, Diagonal):
                    coupled.append((j, block if self._convex[j] else _convexified(block)))
        key = tuple((j, _identity(block)) for j, block in coupled)
        if key not in self._layouts:
            self._layouts[key] = _Layout(coupled, n_obj, n_var)
        layout = self._layouts[key]
        passes = max(LEAST_PASSES, 0.1 * n_var**3 / (layout.n_entries + 30 * n_var))
        models = SparseModels(
            np.inf if patient else float(passes * n_var),
            *(batch.x, batch.length, batch.offset, batch.gradient, diagonal),
            *(batch.damping, batch.scale, batch.level, batch.rough),
            *layout.fill([block for _, block in coupled], count),
            self._steepness,  # type: ignore[call-arg]
        )
        answers = SparseAnswers(
            point=batch.x.copy(),
            change=np.zeros((count, n_obj)),
            residual=np.zeros((count, n_var)),
            error=np.full(count, np.inf),
            solved=np.zeros(count, bool),
            weights=warm_start[0].copy(),
        )
        solve_by_working_set(self._form, models, answers, *self._workspace(models, batch.deadline))
        np.copyto(warm_start[0], answers.weights, where=answers.solved[:, None])
        weights = answers.weights[:, :n_obj].copy()
        return Solutions(answers.point, answers.change, weights, *answers[2:5], indefinite)

    def multipliers(self, X: Array, warm_start: WarmStart) -> Array:
        return self._linear.two_sided(warm_start[0][:, len(self._functions) :])

    def _workspace(self, models: SparseModels, deadline: float) -> tuple[Weighted, DualWork]:
        (n_obj, n_var), n_rows, size = models.gradient.shape[1:], models.row_edges[-1], self._n_dual
        weighted = Weighted(  # type: ignore[call-arg]
            *np.empty((7, n_var)),
            np.empty(size),
            *np.empty((2, n_rows)),
            np.empty(n_var, np.uintp),
            *np.empty((3, n_var)),
            np.empty((4, n_var)),
            np.empty((2, n_rows)),
            np.empty(1),
            new_clock(deadline),
        )
        lu = LU(np.empty((2 * size, 2 * size)), np.empty(2 * size, np.int32), new_lapack())
        slopes, responses = np.empty((2, size, n_var))
        pivots, hessian = np.empty((2, n_obj, n_var)), np.empty((size, size))
        return weighted, DualWork(
            np.zeros(size, DUAL), pivots, slopes, responses, hessian, lu, np.empty(2 * size)
        )


def _breaks(functions: Sequence[Composite], n_var: int) -> tuple[Array, Array]:
    columns, tables = [np.zeros(0, int)], [np.zeros(0, BREAK)]
    for j, function in enumerate(functions):
        for part in function.nonsmooth:
            assert isinstance(part, CoordinateKinks)
            table = np.zeros(len(part.columns), BREAK)
            table["owner"], table["center"] = j, part.center
            table["low"], table["high"] = part.low, part.high
            columns.append(part.columns)
            tables.append(table)
    variables, breaks = np.concatenate(columns), np.concatenate(tables, dtype=BREAK)
    order = np.lexsort([breaks["center"], variables])
    return np.r_[0, np.cumsum(np.bincount(variables, minlength=n_var))], breaks[order]


def _convexified(block: Block) -> Block:
    """A block that may be indefinite, made positive semidefinite in its own shape."""
    if isinstance(block, Gram):
        return block if block.matrix.ndim == 3 else Gram(block.matrix, np.abs(block.values))
    if isinstance(block, Dense):
        stack = block.values.reshape(-1, *block.values.shape[-2:])
        return Dense(convexify(stack)[0].reshape(block.values.shape))
    assert isinstance(block, Sparse)
    # Gershgorin: each entry off the diagonal is outweighed on it.
    off = block.rows != block.columns
    spread = sparse.csr_array(
        (off * 1.0, (np.arange(len(off)), block.rows)), (len(off), block.n_var)
    )
    diagonal = np.maximum(np.abs(block.diagonal()), np.abs(block.values) @ spread)
    every = np.arange(block.n_var)
    rows, columns = (np.concatenate([side[off], every]) for side in (block.rows, block.columns))
    return Sparse(
        block.n_var, rows, columns, np.concatenate([block.values[..., off], diagonal], -1)
    )


def _identity(block: Block) -> Any:
    """What tells one block's pattern from another's, within one problem."""
    if isinstance(block, Gram):
        return block.matrix.ndim, block.matrix.shape[-2]
    return type(block), block.is_constant


class _Layout:
    """All coupled blocks stacked as left' diag(weights) right, by columns.

    A Gram block is its own left and right. A symmetric matrix is the right, with the identity as
    the left.
    """

    def __init__(self, coupled: list[tuple[int, Block]], n_obj: int, n_var: int) -> None:
        patterns = [_pattern(block, n_var) for _, block in coupled]
        heights = np.bincount([j for j, _ in coupled], [p.shape[0] for p in patterns], n_obj)
        self._edges = np.r_[0, np.cumsum(heights)].astype(np.int64)
        self._heights = [pattern.shape[0] for pattern in patterns]
        self._is_data = all(isinstance(b, Gram) and b.matrix.ndim == 2 for _, b in coupled)
        self._data = [pattern.data for pattern in patterns]
        if not self._is_data:  # stack the entries' numbers, to learn where each goes
            firsts = np.cumsum([0] + [pattern.nnz for pattern in patterns])
            for k, pattern in enumerate(patterns):
                numbers = np.arange(firsts[k], firsts[k + 1], dtype=float)
                patterns[k] = sparse.csc_array(
                    (numbers, pattern.indices, pattern.indptr), pattern.shape
                )
        stacked = sparse.vstack(patterns, "csc") if patterns else sparse.csc_array((0, n_var))
        stacked.sort_indices()
        self.n_entries = stacked.nnz
        self._starts, self._rows = (
            stacked.indptr.astype(np.uintp),
            stacked.indices.astype(np.uint32),
        )
        self._entries = stacked.data[None] if self._is_data else stacked.data.astype(int)
        self._diagonals = [
            pattern.indices == np.repeat(np.arange(n_var), np.diff(pattern.indptr))
            for pattern in patterns * (not self._is_data)
        ]

    def fill(self, blocks: list[Block], count: int) -> tuple[Array, ...]:
        weights = np.ones((count, self._edges[-1]))
        for block, stop, height in zip(
            blocks, np.cumsum(self._heights), self._heights, strict=True
        ):
            if isinstance(block, Gram):
                weights[:, stop - height : stop] = finite(block.values)
        left = right = self._entries
        if not self._is_data:
            rights = [_entries(block, data) for block, data in zip(blocks, self._data, strict=True)]
            lefts = [
                entries if isinstance(block, Gram) else diagonal * 1.0
                for block, entries, diagonal in zip(blocks, rights, self._diagonals, strict=True)
            ]
            depth = count if any(entries.ndim == 2 for entries in rights) else 1
            left, right = (
                np.hstack([np.broadcast_to(e, (depth, e.shape[-1])) for e in side]).take(
                    self._entries, 1
                )
                for side in (lefts, rights)
            )
        return self._starts, self._rows, left, right, weights, self._edges


def _pattern(block: Block, n_var: int) -> Any:
    """A block's matrix by columns; where its entries vary, their places in it, counted from 1."""
    if isinstance(block, Gram) and block.matrix.ndim == 2:
        return sparse.csc_array(block.matrix)
    if isinstance(block, Sparse):
        missing = np.setdiff1d(np.arange(n_var), block.rows[block.rows == block.columns])
        places = np.r_[np.arange(1.0, len(block.rows) + 1), np.zeros(len(missing))]
        coordinates = np.r_[block.rows, missing], np.r_[block.columns, missing]
        return sparse.csc_array((places, coordinates), (n_var, n_var))
    height = block.matrix.shape[1] if isinstance(block, Gram) else n_var
    return sparse.csc_array(np.arange(1.0, height * n_var + 1).reshape(height, n_var))


def _entries(block: Block, data: Array) -> Array:
    if isinstance(block, Gram) and block.matrix.ndim == 2:
        return data
    values = dense(block.matrix if isinstance(block, Gram) else block.values)
    flat = values if isinstance(block, Sparse) else values.reshape(*values.shape[:-2], -1)
    return np.where(data > 0, finite(flat).take(data.astype(int) - 1, axis=-1), 0.0)
