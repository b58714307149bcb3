"""From Composites to the lifted form: rows, auxiliaries, kinks and norms (see kernels/_lifted)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy import sparse

from proxfront._types import Array, Matrix
from proxfront.compiled._tape import INSTRUCTION
from proxfront.engines.dense._lifted import (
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
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._matrices import dense
from proxfront.expressions.lowered._maximum import Maximum
from proxfront.expressions.lowered._nonsmooth import CoordinateKinks, Norms, RowKinks, Tail
from proxfront.expressions.lowered._proximal import Conic
from proxfront.expressions.lowered._smooth import QuadraticForm, SmoothPart
from proxfront.expressions.lowered._taped import TracedPart
from proxfront.model._constraints import Constraints

# An objective whose g is one small maximum gets a row for each piece, and needs no auxiliary.
MOST_DISTRIBUTED = 8


@dataclass
class _Rows:
    """Rows that differ only in their linear part and constant."""

    matrix: Array
    constants: Array
    function: Composite = field(default_factory=Composite)  # its other parts, for a single row
    aux: list[tuple[int, float]] = field(default_factory=list)
    tails: list[tuple[Tail, int]] = field(default_factory=list)
    model: int = -1
    serves: int = -1
    defines: int = -1
    equality: bool = False


class Lifting:
    def __init__(self, functions: Sequence[Composite], constraints: Constraints, lengths: Array):
        self._n_var, self._lengths = len(lengths), lengths
        self._blocks: list[_Rows] = []
        self._aux: list[tuple[int, float]] = []  # the objective each serves, and its length
        self.smooth: list[tuple[int, SmoothPart]] = []  # by row, in the order of form.pieces
        self.conic: list[tuple[int, Conic]] = []
        for j, function in enumerate(functions):
            self._add_objective(j, function)
        for function in constraints.convex:
            self._blocks.append(self._row(function, -1))
        if len(constraints.low):
            self._add_linear(constraints)
        self.form = self._assemble(constraints)

    def _add_objective(self, j: int, function: Composite) -> None:
        only = function.nonsmooth[0] if len(function.nonsmooth) == 1 else None
        if isinstance(only, Maximum) and len(only.offsets) + len(only.pieces) <= MOST_DISTRIBUTED:
            blocks = self._pieces(only, j)
        else:
            blocks = [self._row(Composite(nonsmooth=function.nonsmooth), j)]
        for block in blocks:
            block.model = j
        self._blocks += blocks

    def _add_linear(self, constraints: Constraints) -> None:
        matrix, constants, equal = constraints.one_sided()
        for rows, equality in ((equal, True), (~equal, False)):
            self._blocks.append(_Rows(matrix[rows], constants[rows], equality=equality))

    def _pieces(self, part: Maximum, serves: int) -> list[_Rows]:
        blocks = [self._row(piece, serves) for piece in part.pieces]
        if len(part.offsets):
            blocks.append(_Rows(dense(part.matrix), part.offsets, serves=serves))
        return blocks

    def _row(self, function: Composite, serves: int) -> _Rows:
        """A function's row. The rows of the maxima inside it are added now, so they come first."""
        linear = np.zeros(self._n_var) if function.linear is None else function.linear
        row = _Rows(linear[None], np.array([function.constant]), function, serves=serves)
        for part in function.nonsmooth:
            if isinstance(part, Maximum):
                pieces = self._pieces(part, serves)
                for piece in pieces:
                    piece.defines = len(self._aux)
                self._blocks += pieces
                row.aux.append((len(self._aux), 1.0))
                self._aux.append((serves, 1.0))
            elif isinstance(part, Tail):  # CVaR's threshold
                row.aux.append((len(self._aux), part.weight))
                row.tails.append((part, len(self._aux)))
                self._aux.append((serves, float((abs(part.matrix) @ self._lengths).mean()) or 1.0))
        return row

    def _assemble(self, constraints: Constraints) -> Form:
        n_var, width = self._n_var, self._n_var + len(self._aux)
        n_rows = sum(len(block.constants) for block in self._blocks)
        rows, linear, table = np.zeros(n_rows, ROW), np.zeros((n_rows, width)), _AffineTable(width)
        k = 0
        for block in self._blocks:
            at = slice(k, k + len(block.constants))
            rows[at] = (block.model, block.serves, block.defines, block.equality, 0.0)
            rows["constant"][at], linear[at, :n_var] = block.constants, block.matrix
            for aux, coefficient in block.aux:
                linear[k, n_var + aux] = coefficient
            for tail, aux in block.tails:
                table.add_tail(k, tail, n_var + aux)
            for part in block.function.nonsmooth:
                if isinstance(part, Conic):
                    self.conic.append((k, part))
                elif isinstance(part, CoordinateKinks | RowKinks | Norms):
                    table.add(k, part)
            self.smooth += [(k, part) for part in block.function.smooth]
            k = at.stop
        lengths = np.array([*self._lengths, *(length for _, length in self._aux)])
        rows["defines"] += np.where(rows["defines"] >= 0, n_var, 0)
        kinks, n_coordinate, norms, affine, steepness = table.finish(n_rows, lengths)
        return Form(
            lower=constraints.lower,
            upper=constraints.upper,
            rows=rows,
            linear=linear,
            steepness=steepness,
            aux_serves=np.array([serves for serves, _ in self._aux], np.int64),
            aux_length=lengths[n_var:],
            kinks=kinks,
            n_coordinate=n_coordinate,
            norms=norms,
            affine=affine,
            pieces=_piece_table(self.smooth, n_var),
        )


class _AffineTable:
    """Collects the kinks' and norms' rows, and sorts them as the kernels expect."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._coordinates: list[tuple[int, CoordinateKinks]] = []
        self._kinks: list[tuple[int, RowKinks]] = []
        self._norms: list[tuple[int, Norms]] = []

    def add(self, owner: int, part: CoordinateKinks | RowKinks | Norms) -> None:
        if isinstance(part, CoordinateKinks):
            self._coordinates.append((owner, part))
        elif isinstance(part, RowKinks):
            self._kinks.append((owner, part))
        else:
            self._norms.append((owner, part))

    def add_tail(self, owner: int, tail: Tail, threshold: int) -> None:
        """CVaR = min over a of a + sum(max(losses - a, 0)) / count."""
        count, n_var = tail.matrix.shape
        column = np.zeros((count, threshold - n_var + 1))
        column[:, -1] = -1.0
        stack = sparse.hstack if sparse.issparse(tail.matrix) else np.hstack
        zeros, slopes = np.zeros(count), np.full(count, tail.weight / max(tail.count, 1.0))
        self._kinks.append((owner, RowKinks(stack([tail.matrix, column]), zeros, zeros, slopes)))

    def finish(self, n_rows: int, lengths: Array) -> tuple[Array, int, Array, Affine, Array]:
        counts, columns, values = [np.zeros(1, np.int64)], [np.zeros(0, int)], [np.zeros(0)]
        row_norms = [np.zeros(0)]
        centers, kinks, norms = [np.zeros(0)], [np.zeros(0, KINK)], []
        steepness, start = np.zeros((n_rows, self._width)), 0
        parts: list[tuple[int, CoordinateKinks | RowKinks | Norms]]
        parts = [*self._coordinates, *self._kinks, *self._norms]
        for owner, part in parts:
            count = len(part.center)
            if isinstance(part, CoordinateKinks):
                entries = np.ones(count, int), part.columns, np.ones(count)
            else:
                entries = _compressed(part.matrix)
            if isinstance(part, Norms):
                edges = start + np.append(part.starts, count)
                norms += [(owner, *pair) for pair in pairwise(edges)]
                slopes = np.repeat(np.diff(edges) ** -0.5, np.diff(edges))
            else:
                kinks.append(np.zeros(count, KINK))
                kinks[-1]["owner"], kinks[-1]["low"], kinks[-1]["high"] = owner, part.low, part.high
                slopes = np.maximum(-part.low, part.high)
            sizes = np.repeat(slopes, entries[0]) * np.abs(entries[2])
            steepness[owner] += np.bincount(entries[1], sizes, self._width)
            squares = (entries[2] * lengths[entries[1]]) ** 2
            row_norms.append(np.add.reduceat(squares, np.cumsum(entries[0]) - entries[0]) ** 0.5)
            counts.append(entries[0])
            columns.append(entries[1])
            values.append(entries[2])
            centers.append(part.center)
            start += count
        affine = Affine(
            np.cumsum(np.concatenate(counts)),
            np.concatenate(columns).astype(np.int32),
            np.concatenate(values),
            np.concatenate(centers),
            np.maximum(np.concatenate(row_norms), 1e-300),
            steepness.any(axis=0) / lengths,
        )
        n_coordinate = sum(len(part.center) for _, part in self._coordinates)
        return (
            np.concatenate(kinks, dtype=KINK),
            n_coordinate,
            np.array(norms, NORM),
            affine,
            steepness,
        )


def _compressed(matrix: Matrix) -> tuple[Array, Array, Array]:
    """Each row's length, and the columns and values. No row is left empty."""
    count, width = matrix.shape
    if 4 * (matrix != 0).sum() >= count * width and width > 4:
        return np.full(count, width), np.tile(np.arange(width), count), dense(matrix).ravel()
    rows = sparse.csr_array(matrix).sorted_indices()
    lengths = np.diff(rows.indptr)
    gaps = rows.indptr[:-1][lengths == 0]
    return np.maximum(lengths, 1), np.insert(rows.indices, gaps, 0), np.insert(rows.data, gaps, 0.0)


def _piece_table(parts: list[tuple[int, SmoothPart]], n_var: int) -> Pieces:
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
