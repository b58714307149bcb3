"""The lifted form, in which every engine for coupled nonsmooth parts sees a problem.

Its unknown is z = (x, auxiliaries). The objectives and the convex constraints become rows

    c_k(z) = constant_k + linear_k . z + smooth parts + kinks + norms + general parts.

A row with ``model = j`` is objective j's g, or one of its pieces: the engine adds j's quadratic
model to it, and bounds the sum by j's level. A row with ``defines = i`` is a piece of a maximum,
c_k <= z_i. Any other is a convex constraint, c_k <= 0. A row comes after those that define its
auxiliaries, and the rows that define one auxiliary are consecutive.

The bounds and the linear constraints need no lifting, so they stay in ``Constraints``.

The form keeps the parts' own matrices in blocks, and copies none. ``linear``, ``kinks`` and
``norms`` stack them into sparse matrices for the engines that want those.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from proxfront._types import Array, Matrix
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._smooth import SmoothPart
from proxfront.model._feasible_set import Constraints

NONE = -1  # in place of an objective's or a variable's index
# An objective whose g is one maximum of so few pieces gets a row for each, and no auxiliary.
MOST_DISTRIBUTED = 8


@dataclass(eq=False)
class RowBlock:
    """Consecutive rows that differ only in their constants and their linear parts in x."""

    matrix: Matrix | None
    constants: Array
    serves: int  # the objective that needs these rows; NONE if a constraint does
    model: int = NONE
    defines: int = NONE
    auxiliaries: list[tuple[int, float]] = field(default_factory=list)  # (index in z, coefficient)
    first: int = NONE  # the index of the first row

    def __len__(self) -> int:
        return len(self.constants)


class CoordinateKinkBlock(NamedTuple):
    """max(low * r, high * r) for each entry of r = x[columns] - center."""

    row: RowBlock
    columns: Array
    center: Array
    low: Array
    high: Array


class KinkBlock(NamedTuple):
    """The same for r = matrix @ x - center - z[threshold]."""

    row: RowBlock
    matrix: Matrix
    center: Array
    low: Array
    high: Array
    threshold: int = NONE


class NormBlock(NamedTuple):
    """The 2-norm of each group of matrix @ x - center."""

    row: RowBlock
    matrix: Matrix
    center: Array
    starts: Array


class Rows(NamedTuple):
    """The blocks' fields, with an entry for each row."""

    model: Array
    serves: Array
    defines: Array
    constant: Array


class Kinks(NamedTuple):
    """Kink k adds max(low * r, high * r) to row owner[k], for r = (matrix @ z - center)[k]."""

    owner: Array
    matrix: sparse.csr_array
    center: Array
    low: Array
    high: Array


class NormGroups(NamedTuple):
    """Norm c adds |r[edges[c] : edges[c + 1]]| to row owner[c], for r = matrix @ z - center."""

    owner: Array
    edges: Array
    matrix: sparse.csr_array
    center: Array


class _DualRange(NamedTuple):
    """A run of a function's duals, among the lifted duals of one kind."""

    kind: str  # an argument of LiftedForm.multipliers
    start: int
    length: int


class LiftedForm:
    def __init__(self, functions: Sequence[Composite], constraints: Constraints) -> None:
        self.n_var = len(constraints.lower)
        self.n_rows = self.n_kinks = self.n_norm_rows = 0
        self.aux_serves: list[int] = []  # the objective that needs each auxiliary, or NONE
        self.row_blocks: list[RowBlock] = []
        self.coordinate_blocks: list[CoordinateKinkBlock] = []
        self.kink_blocks: list[KinkBlock] = []
        self.norm_blocks: list[NormBlock] = []
        self._smooth: list[tuple[RowBlock, SmoothPart]] = []
        self._general: list[tuple[RowBlock, Any]] = []

        own_duals: list[_DualRange] = []
        for j, function in enumerate(functions):
            row = _Row(self, Composite(nonsmooth=function.nonsmooth), serves=j, model=j)
            if not row.is_distributed:
                self._place(row.block)
            own_duals += row.duals
        self._duals: list[_DualRange] = []
        for function in constraints.convex:
            row = _Row(self, function, serves=NONE)
            self._duals.append(self._place(row.block))
            own_duals += row.duals
        self._duals += own_duals

    @property
    def width(self) -> int:
        """The length of z."""
        return self.n_var + len(self.aux_serves)

    @property
    def smooth(self) -> list[tuple[int, SmoothPart]]:
        """The smooth parts of pieces and constraints, each with its row."""
        return [(block.first, part) for block, part in self._smooth]

    @property
    def general(self) -> list[tuple[int, Any]]:
        """The parts that only the user's code knows, each with its row."""
        return [(block.first, part) for block, part in self._general]

    @cached_property
    def rows(self) -> Rows:
        blocks = self.row_blocks
        fields = np.array([(block.model, block.serves, block.defines) for block in blocks])
        model, serves, defines = np.repeat(fields, [len(block) for block in blocks], axis=0).T
        return Rows(model, serves, defines, np.concatenate([block.constants for block in blocks]))

    @cached_property
    def linear(self) -> sparse.csr_array:
        """(n_rows, width). A row's own bound, -z[defines], is not in it."""
        entries = _Entries()
        for block in self.row_blocks:
            if block.matrix is not None:
                entries.add_matrix(block.first, block.matrix)
            for index, coefficient in block.auxiliaries:
                entries.add_column(block.first, 1, index, coefficient)
        return entries.to_matrix(self.n_rows, self.width)

    @cached_property
    def coordinate_kinks(self) -> Kinks:
        """Their matrix has one entry in each row, so its ``indices`` are their variables."""
        columns = _joined([block.columns for block in self.coordinate_blocks], int)
        count = len(columns)
        selection = np.ones(count), columns, np.arange(count + 1)
        return _kinks(self.coordinate_blocks, sparse.csr_array(selection, (count, self.width)))

    @cached_property
    def kinks(self) -> Kinks:
        """The other kinks."""
        entries, first = _Entries(), 0
        for block in self.kink_blocks:
            entries.add_matrix(first, block.matrix)
            if block.threshold != NONE:
                entries.add_column(first, len(block.center), block.threshold, -1.0)
            first += len(block.center)
        return _kinks(self.kink_blocks, entries.to_matrix(first, self.width))

    @cached_property
    def norms(self) -> NormGroups:
        entries, first = _Entries(), 0
        owners, starts = [], []
        for block in self.norm_blocks:
            entries.add_matrix(first, block.matrix)
            owners.append(np.full(len(block.starts), block.row.first))
            starts.append(first + block.starts)
            first += len(block.center)
        return NormGroups(
            owner=_joined(owners, int),
            edges=np.append(_joined(starts, int), first),
            matrix=entries.to_matrix(first, self.width),
            center=_joined([block.center for block in self.norm_blocks]),
        )

    def scales(self, variable_scales: Array) -> Array:
        """A typical size of each entry of z. It is 1 for a maximum, which only values can size."""
        scales = np.concatenate([variable_scales, np.ones(len(self.aux_serves))])
        for block in self.kink_blocks:
            if block.threshold != NONE:
                scales[block.threshold] = (abs(block.matrix) @ variable_scales).mean() or 1.0
        return scales

    def multipliers(
        self, linear: Array, rows: Array, kinks: Array, norms: Array, general: Array | None = None
    ) -> Array:
        """What ``Engine.multipliers`` returns. Each argument has a row for each subproblem.

        linear: of the linear constraints, positive at an upper limit.
        rows: the rows' multipliers y >= 0, which are 0 for rows that were left out. Those of the
            rows with ``model = j`` add up to objective j's weight.
        kinks: for each of ``self.kinks``, its slope times its owner's y.
        norms: for each row of ``self.norms``, its norm's gradient in r times its owner's y.
        general: the general parts' subgradients in x, times their owners' y, side by side.
        """
        given: dict[str, Any] = {"rows": rows, "kinks": kinks, "norms": norms, "general": general}
        runs = [given[kind][:, start : start + length] for kind, start, length in self._duals]
        return np.concatenate([linear, *runs], axis=1)

    def _place(self, block: RowBlock) -> _DualRange:
        block.first = self.n_rows
        self.n_rows += len(block)
        self.row_blocks.append(block)
        return _DualRange("rows", block.first, len(block))


class _Row:
    """The LiftedRow of one function. Whoever makes it places it, after the rows that it needs."""

    def __init__(self, form: LiftedForm, function: Composite, serves: int, model: int = NONE):
        linear = None if function.linear is None else function.linear[None]
        self.block = RowBlock(linear, np.array([function.constant]), serves, model)
        self.duals: list[_DualRange] = []
        self.is_distributed = False  # whether the pieces of its maximum took its place
        self._form = form
        self._may_distribute = model != NONE and len(function.nonsmooth) == 1
        form._smooth += [(self.block, part) for part in function.smooth]
        for part in function.nonsmooth:
            part.lift(self)

    def add_coordinate_kinks(self, columns: Array, center: Array, low: Array, high: Array) -> None:
        block = CoordinateKinkBlock(self.block, columns, center, low, high)
        self._form.coordinate_blocks.append(block)

    def add_kinks(
        self, matrix: Matrix, center: Array, low: Array, high: Array, threshold: int = NONE
    ) -> None:
        form = self._form
        form.kink_blocks.append(KinkBlock(self.block, matrix, center, low, high, threshold))
        self.duals.append(_DualRange("kinks", form.n_kinks, len(center)))
        form.n_kinks += len(center)

    def add_excesses(self, matrix: Matrix, slope: float, price: float) -> None:
        zeros = np.zeros(matrix.shape[0])
        self.add_kinks(matrix, zeros, zeros, zeros + slope, self._add_auxiliary(price))

    def add_norms(self, matrix: Matrix, center: Array, starts: Array) -> None:
        form = self._form
        form.norm_blocks.append(NormBlock(self.block, matrix, center, starts))
        self.duals.append(_DualRange("norms", form.n_norm_rows, len(center)))
        form.n_norm_rows += len(center)

    def add_maximum(self, matrix: Matrix, offsets: Array, pieces: Sequence[Composite]) -> None:
        form, serves = self._form, self.block.serves
        piece_rows = [_Row(form, piece, serves) for piece in pieces]
        blocks = [row.block for row in piece_rows]
        shares = [form._place(block) for block in blocks]
        if len(offsets):
            blocks.append(RowBlock(matrix, offsets, serves))
            shares.insert(0, form._place(blocks[-1]))
        self.duals += shares
        for row in piece_rows:
            self.duals += row.duals

        if self._may_distribute and len(offsets) + len(pieces) <= MOST_DISTRIBUTED:
            self.is_distributed = True
            for block in blocks:
                block.model = self.block.model
        else:
            epigraph = self._add_auxiliary(1.0)
            for block in blocks:
                block.defines = epigraph

    def add_general(self, part: Any) -> None:
        form = self._form
        self.duals.append(_DualRange("general", len(form._general) * form.n_var, form.n_var))
        form._general.append((self.block, part))

    def _add_auxiliary(self, coefficient: float) -> int:
        index = self._form.width
        self._form.aux_serves.append(self.block.serves)
        self.block.auxiliaries.append((index, coefficient))
        return index


class _Entries:
    """Collects the entries of a sparse matrix."""

    def __init__(self) -> None:
        self._rows: list[Array] = []
        self._columns: list[Array] = []
        self._values: list[Array] = []

    def add_matrix(self, first: int, matrix: Matrix) -> None:
        entries = sparse.coo_array(matrix)
        self._rows.append(first + entries.row)
        self._columns.append(entries.col)
        self._values.append(entries.data)

    def add_column(self, first: int, count: int, column: int, value: float) -> None:
        self._rows.append(np.arange(first, first + count))
        self._columns.append(np.full(count, column))
        self._values.append(np.full(count, value))

    def to_matrix(self, n_rows: int, n_columns: int) -> sparse.csr_array:
        places = _joined(self._rows, int), _joined(self._columns, int)
        return sparse.csr_array((_joined(self._values), places), (n_rows, n_columns))


def _kinks(blocks: Sequence[CoordinateKinkBlock | KinkBlock], matrix: sparse.csr_array) -> Kinks:
    return Kinks(
        owner=_joined([np.full(len(block.center), block.row.first) for block in blocks], int),
        matrix=matrix,
        center=_joined([block.center for block in blocks]),
        low=_joined([block.low for block in blocks]),
        high=_joined([block.high for block in blocks]),
    )


def _joined(arrays: list[Array], dtype: type = float) -> Array:
    return np.concatenate([np.zeros(0, dtype), *arrays])
