"""From the lifted form to the arrays that the dense kernels read."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from proxfront._tolerances import TINY
from proxfront._types import Array, Matrix
from proxfront.compiled._tape import INSTRUCTION
from proxfront.engines._lifting import NONE, KinkBlock, LiftedForm
from proxfront.engines._one_sided import OneSided
from proxfront.engines.dense._form import (
    CALLBACK,
    KINK,
    NORM,
    PIECE,
    QUADRATIC,
    ROW,
    TAPE,
    Affine,
    Form,
    Pieces,
)
from proxfront.expressions.lowered._matrices import dense
from proxfront.expressions.lowered._smooth import QuadraticForm, SmoothPart
from proxfront.expressions.lowered._taped import TracedPart
from proxfront.model._feasible_set import Constraints


def pack(lifted: LiftedForm, linear: OneSided, constraints: Constraints, scales: Array) -> Form:
    """The kernels' rows are the lifted form's, followed by the linear constraints."""
    scales = lifted.scales(scales)
    rows, matrix = _pack_rows(lifted, linear)
    affine = _AffineRows(len(rows), scales)
    kinks = np.zeros(sum(len(b.center) for b in lifted.coordinate_blocks) + lifted.n_kinks, KINK)

    def add_kinks(owner: int, entries: _Compressed, center: Array, low: Array, high: Array) -> None:
        own = kinks[affine.count : affine.count + len(center)]
        own["owner"], own["low"], own["high"] = owner, low, high
        affine.add(owner, entries, center, np.maximum(-low, high))

    for row, columns, center, low, high in lifted.coordinate_blocks:
        entries = _Compressed(np.ones(len(center), int), columns, np.ones(len(center)))
        add_kinks(row.first, entries, center, low, high)
    n_coordinate = affine.count
    for block in lifted.kink_blocks:
        entries = _compress(_with_threshold(block))
        add_kinks(block.row.first, entries, block.center, block.low, block.high)
    norms = []
    for row, norm_matrix, center, starts in lifted.norm_blocks:
        edges = affine.count + np.append(starts, len(center))
        norms += [(row.first, start, stop) for start, stop in pairwise(edges)]
        sizes = np.diff(edges)
        affine.add(row.first, _compress(norm_matrix), center, np.repeat(sizes**-0.5, sizes))
    return Form(
        lower=constraints.lower,
        upper=constraints.upper,
        rows=rows,
        linear=matrix,
        steepness=affine.steepness,
        aux_serves=np.array(lifted.aux_serves, np.int64),
        aux_scales=scales[lifted.n_var :],
        kinks=kinks,
        n_coordinate=n_coordinate,
        norms=np.array(norms, NORM),
        affine=affine.finish(),
        pieces=_pack_pieces(lifted.smooth, lifted.n_var),
    )


def _pack_rows(lifted: LiftedForm, linear: OneSided) -> tuple[Array, Array]:
    """The ROW records, and the rows' linear parts."""
    n_var, n_rows = lifted.n_var, lifted.n_rows + len(linear)
    rows, matrix = np.zeros(n_rows, ROW), np.zeros((n_rows, lifted.width))
    for block in lifted.row_blocks:
        own = slice(block.first, block.first + len(block))
        rows[own] = (block.model, block.serves, block.defines, False, 0.0)
        rows["constant"][own] = block.constants
        if block.matrix is not None:
            matrix[own, :n_var] = dense(block.matrix)
        for index, coefficient in block.auxiliaries:
            matrix[own, index] = coefficient
    if len(linear):
        own = slice(lifted.n_rows, n_rows)
        rows[own] = (NONE, NONE, NONE, False, 0.0)
        rows["equality"][own] = linear.is_equality
        rows["constant"][own] = linear.constants
        matrix[own, :n_var] = linear.matrix
    return rows, matrix


def _with_threshold(block: KinkBlock) -> Matrix:
    """A block's matrix over z, up to the last column that it uses."""
    if block.threshold == NONE:
        return block.matrix
    count, n_var = block.matrix.shape
    columns = np.zeros((count, block.threshold - n_var + 1))
    columns[:, -1] = -1.0
    stack = sparse.hstack if sparse.issparse(block.matrix) else np.hstack
    return stack([block.matrix, columns])


class _Compressed(NamedTuple):
    counts: Array  # of each row's entries; none is 0
    columns: Array
    values: Array


def _compress(matrix: Matrix) -> _Compressed:
    """From a quarter full on, the zeros are kept: full rows need no indices, and vectorize."""
    count, width = matrix.shape
    if 4 * (matrix != 0).sum() >= count * width and width > 4:
        columns = np.tile(np.arange(width), count)
        return _Compressed(np.full(count, width), columns, dense(matrix).ravel())
    rows = sparse.csr_array(matrix).sorted_indices()
    counts = np.diff(rows.indptr)
    empty = rows.indptr[:-1][counts == 0]
    columns, values = np.insert(rows.indices, empty, 0), np.insert(rows.data, empty, 0.0)
    return _Compressed(np.maximum(counts, 1), columns, values)


class _AffineRows:
    """Collects the rows of the kinks' and norms' residuals."""

    def __init__(self, n_rows: int, scales: Array) -> None:
        self.count = 0
        self.steepness = np.zeros((n_rows, len(scales)))
        self._scales = scales
        self._counts = [np.zeros(1, np.int64)]
        self._columns = [np.zeros(0, int)]
        self._values = [np.zeros(0)]
        self._centers = [np.zeros(0)]
        self._norms = [np.zeros(0)]

    def add(self, owner: int, entries: _Compressed, center: Array, slopes: Array) -> None:
        """slopes: about the most that the owner changes with each residual."""
        counts, columns, values = entries
        sizes = np.repeat(slopes, counts) * np.abs(values)
        self.steepness[owner] += np.bincount(columns, sizes, len(self._scales))
        squares = (values * self._scales[columns]) ** 2
        self._norms.append(np.sqrt(np.add.reduceat(squares, np.cumsum(counts) - counts)))
        self._counts.append(counts)
        self._columns.append(columns)
        self._values.append(values)
        self._centers.append(center)
        self.count += len(center)

    def finish(self) -> Affine:
        return Affine(
            starts=np.cumsum(np.concatenate(self._counts)),
            columns=np.concatenate(self._columns).astype(np.int32),
            values=np.concatenate(self._values),
            centers=np.concatenate(self._centers),
            norms=np.maximum(np.concatenate(self._norms), TINY),
            metric=self.steepness.any(axis=0) / self._scales,
        )


def _pack_pieces(parts: list[tuple[int, SmoothPart]], n_var: int) -> Pieces:
    table = []
    quadratics: list[Array] = []
    codes, entries = [np.zeros(0, INSTRUCTION)], [np.zeros((0, 2), np.int64)]
    start = first = 0
    for row, part in parts:
        if isinstance(part, TracedPart) and part.lifted is None:
            places = np.zeros((1 + len(part.sloped) + len(part.rows), 2), np.int64)
            n_slopes = 1 + len(part.sloped)
            places[1:n_slopes, 0], places[n_slopes:, 0] = part.sloped, part.rows
            places[n_slopes:, 1] = part.columns
            stops = start + part.stop_slope, start + len(part.code)
            table.append((TAPE, row, start, *stops, first, first + n_slopes, first + len(places)))
            codes.append(part.code)
            entries.append(places)
            start, first = stops[1], first + len(places)
        elif isinstance(part, QuadraticForm):
            table.append((QUADRATIC, row, len(quadratics), 0, 0, 0, 0, 0))
            quadratics.append(dense(part.matrix))
        else:
            table.append((CALLBACK, row, 0, 0, 0, 0, 0, 0))
    return Pieces(
        np.array(table, PIECE),
        np.concatenate(codes, dtype=INSTRUCTION),
        np.concatenate(entries),
        np.array(quadratics, float).reshape(-1, n_var, n_var),
        0,
    )
