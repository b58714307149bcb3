"""A function as the engines see it: a constant, a linear part, smooth parts and convex parts.

Every term describes itself in these few shapes, so a new term touches no solver.
"""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from scipy import sparse

from proxfront._types import Array, Matrix
from proxfront.model._curvature import Block
from proxfront.model._data import times
from proxfront.model._smooth import SmoothPart


@dataclass(frozen=True, eq=False)
class CoordinateKinks:
    """sum(max(low * r, high * r)) for r = x[columns] - center, with low < high."""

    columns: Array
    center: Array
    low: Array
    high: Array

    def value(self, X: Array) -> Array:
        return _kink_sum(X.take(self.columns, axis=1) - self.center, self.low, self.high)


@dataclass(frozen=True, eq=False)
class RowKinks:
    """The same for r = matrix @ x - center."""

    matrix: Matrix
    center: Array
    low: Array
    high: Array

    def value(self, X: Array) -> Array:
        return _kink_sum(times(X, self.matrix) - self.center, self.low, self.high)


def _kink_sum(r: Array, low: Array, high: Array) -> Array:
    return np.maximum(r, 0) @ high + np.minimum(r, 0) @ low


@dataclass(frozen=True, eq=False)
class Tail:
    """weight * the mean of the largest ``count`` entries of matrix @ x; count may be fractional."""

    matrix: Matrix
    count: float
    weight: float

    def value(self, X: Array) -> Array:
        losses = times(X, self.matrix)
        edge = max(losses.shape[1] - 1 - math.floor(self.count), 0)
        tail = np.partition(losses, edge, axis=1)[:, edge:]
        return self.weight * (tail[:, 0] + (tail - tail[:, :1]).sum(axis=1) / self.count)


@dataclass(frozen=True, eq=False)
class Norms:
    """The sum of the 2-norms of consecutive groups of matrix @ x - center."""

    matrix: Matrix
    center: Array
    starts: Array

    def value(self, X: Array) -> Array:
        squares = (times(X, self.matrix) - self.center) ** 2
        return np.sqrt(np.add.reduceat(squares, self.starts, axis=1)).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Maximum:
    """The largest of matrix @ x + offsets and of some convex pieces."""

    matrix: Matrix
    offsets: Array
    pieces: tuple["Composite", ...] = ()

    def value(self, X: Array) -> Array:
        values = [piece.value(X) + piece.constant for piece in self.pieces]
        if len(self.offsets):
            values.append((self.matrix @ X.T + self.offsets[:, None]).max(axis=0))
        return reduce(np.maximum, values)


@dataclass(frozen=True, eq=False)
class Proximal:
    """A convex function known only by its values and its proximal map."""

    fun: Callable[[Array], float]
    prox: Callable[[Array, float], Array]
    is_restricted: bool = False  # whether it is infinite somewhere, as an indicator is

    def onto_domain(self, x: Array) -> Array:
        return x if np.isfinite(self.fun(x)) else self.prox(x, 1e-100)

    def value(self, X: Array) -> Array:
        return np.array([self.fun(x) for x in X], dtype=float)


@dataclass(frozen=True, eq=False)
class Conic:
    """A convex function that ``build`` writes out for a CVXPY variable."""

    build: Callable[[Any], Any]

    def value(self, X: Array) -> Array:
        variable, expression, domain = _written_out(self, X.shape[1], threading.get_ident())
        values = np.full(len(X), np.nan)
        for k in np.flatnonzero(np.isfinite(X).all(axis=1)):
            variable.save_value(X[k])
            inside = all(np.max(rule.violation()) <= 1e-9 for rule in domain)
            values[k] = np.asarray(expression.value).item() if inside else np.nan
        return values


@lru_cache(maxsize=32)
def _written_out(part: Conic, n_var: int, thread: int) -> tuple[Any, Any, list[Any]]:
    """A variable holds its value, so each thread needs its own."""
    import cvxpy

    variable = cvxpy.Variable(n_var)
    expression = part.build(variable)
    return variable, expression, expression.domain


NonsmoothPart = CoordinateKinks | RowKinks | Tail | Norms | Maximum | Proximal | Conic


@dataclass(eq=False)
class Composite:
    """Values leave out the constant, so that a large one costs the solver no digits."""

    constant: float = 0.0
    linear: Array | None = None
    smooth: list[SmoothPart] = field(default_factory=list)
    nonsmooth: list[NonsmoothPart] = field(default_factory=list)

    def __iadd__(self, other: "Composite") -> "Composite":
        self.constant += other.constant
        if other.linear is not None:
            self.linear = other.linear if self.linear is None else self.linear + other.linear
        self.smooth += other.smooth
        self.nonsmooth += other.nonsmooth
        return self

    @property
    def is_affine(self) -> bool:
        return not self.smooth and not self.nonsmooth

    @property
    def convex(self) -> bool:
        return all(part.convex for part in self.smooth)

    def walk(self) -> Iterator[SmoothPart | NonsmoothPart]:
        """Every part, those inside maxima included."""
        yield from self.smooth
        for part in self.nonsmooth:
            yield part
            for piece in part.pieces if isinstance(part, Maximum) else ():
                yield from piece.walk()

    def value(self, X: Array) -> Array:
        smooth = self.smooth_value(X)
        return smooth + self.nonsmooth_value(X) if self.nonsmooth else smooth

    def smooth_value(self, X: Array) -> Array:
        values = [part.value(X) for part in self.smooth]
        return _total(values if self.linear is None else [*values, X @ self.linear], len(X))

    def nonsmooth_value(self, X: Array) -> Array:
        return _total([part.value(X) for part in self.nonsmooth], len(X))

    def expand(self, X: Array, order: int) -> tuple[Array, list[Block]]:
        """The gradients and Hessians of the smooth parts."""
        gradient, blocks = np.zeros(X.shape), []
        if self.linear is not None:
            gradient += self.linear
        for part in self.smooth:
            slope, curvature = part.expand(X, order)
            gradient += slope
            blocks += curvature
        return gradient, blocks


def _total(values: list[Array], count: int) -> Array:
    return reduce(np.add, values) if values else np.zeros(count)


def kinks(matrix: Matrix, center: Array, low: Array, high: Array) -> Composite:
    """sum(max(low * r, high * r)) for r = matrix @ x - center, each row in its cheapest shape."""
    counts = (matrix != 0).sum(axis=1)
    result = Composite(float(_kink_sum(-center[counts == 0], low[counts == 0], high[counts == 0])))
    single, general = (np.flatnonzero(rows & (low < high)) for rows in (counts == 1, counts > 1))
    if len(single):
        entries = sparse.csr_array(matrix[single])
        entries.eliminate_zeros()
        slopes = np.sort([low[single] * entries.data, high[single] * entries.data], axis=0)
        places = center[single] / entries.data + 0.0
        result.nonsmooth.append(CoordinateKinks(entries.indices, places, *slopes))
    if len(general):
        rows = matrix if len(general) == len(center) else matrix[general]
        result.nonsmooth.append(RowKinks(rows, center[general], low[general], high[general]))
    return result


def norms(matrix: Matrix, center: Array, groups: Array) -> Composite:
    """The sum of the 2-norms of the groups of matrix @ x - center; groups ascend row by row."""
    sizes = np.bincount(groups)
    alone, moving = sizes[groups] == 1, np.bincount(groups, (matrix != 0).sum(axis=1)) > 0
    ones = np.ones(alone.sum())
    result = kinks(matrix[np.flatnonzero(alone)], center[alone], -ones, ones)
    result.constant += np.sqrt(np.bincount(groups, center**2))[~moving & (sizes > 1)].sum()
    if len(rows := np.flatnonzero(~alone & moving[groups])):
        starts = np.flatnonzero(np.diff(groups[rows], prepend=-1))
        result.nonsmooth.append(Norms(matrix[rows], center[rows], starts))
    return result


def maximum(pieces: list[Composite], n_var: int) -> Composite:
    """The largest of convex pieces, with maxima of maxima flattened."""
    if len(pieces) == 1:
        return pieces[0]
    rows, offsets = [np.zeros((0, n_var))], [np.zeros(0)]
    curved: list[Composite] = []
    for piece in pieces:
        inner = piece.nonsmooth[0] if len(piece.nonsmooth) == 1 else None
        bare = not piece.smooth and piece.linear is None and piece.constant == 0
        if piece.is_affine:
            rows.append(np.zeros((1, n_var)) if piece.linear is None else piece.linear[None])
            offsets.append(np.array([piece.constant]))
        elif bare and isinstance(inner, Maximum) and not sparse.issparse(inner.matrix):
            rows.append(inner.matrix)
            offsets.append(inner.offsets)
            curved += inner.pieces
        else:
            curved.append(piece)
    return Composite(nonsmooth=[Maximum(np.vstack(rows), np.concatenate(offsets), tuple(curved))])
