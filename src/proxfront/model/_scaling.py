"""A typical move of each variable, read from the problem's data.

The engines scale by it and start from it. No answer depends on it, but a guess that is wrong by
many orders of magnitude costs iterations.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from proxfront._types import Array, Matrix
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._matrices import column_squares
from proxfront.expressions.lowered._maximum import Maximum
from proxfront.expressions.lowered._nonsmooth import CoordinateKinks, Norms, RowKinks
from proxfront.model._constraints import Constraints

LEAST_SHARE = 1e-4  # of the largest effect that any variable has on a function


def typical_lengths(functions: Sequence[Composite], constraints: Constraints) -> Array:
    origin = np.clip(0.0, constraints.lower, constraints.upper)
    with np.errstate(all="ignore"):
        every = _with_pieces((*functions, *constraints.convex))
        found = [hint for function in every for hint in _hints(function, origin)]
        found += [_constraint_hint(constraints), np.abs(origin)]
        logs = np.log(found)
        logs[~np.isfinite(logs)] = np.nan
        # Rounding gives hints that lie far out, most often below the true ones.
        usable = np.abs(logs - _upper_median(logs)) < np.log(1e9)
        lengths = np.exp(np.where(usable, logs, 0.0).sum(axis=0) / usable.sum(axis=0))
    width = constraints.upper - constraints.lower
    known, boxed = np.isfinite(lengths), np.isfinite(width) & (width > 0)
    fallback = np.median(lengths[known]) if known.any() else 1.0
    # Bounds much wider than the data suggest are there only to be out of the way.
    within = np.where(known, np.minimum(width, np.maximum(100 * lengths, 1e-9 * width)), width)
    lengths = np.where(boxed, within, np.where(known, lengths, fallback))
    if lengths.min() < LEAST_SHARE * lengths.max():
        least = _noticeable(functions, constraints, origin, lengths)
        lengths = np.maximum(lengths, np.where(boxed, np.minimum(least, width), least))
    return lengths


def _noticeable(
    functions: Sequence[Composite], constraints: Constraints, origin: Array, lengths: Array
) -> Array:
    """The least move of each variable that some function or constraint notices beside the others.

    A centre or a bound of 1e-12 is no sign of a small variable. A steep slope is.
    """
    least = np.full(len(lengths), np.inf)
    with np.errstate(all="ignore"):
        rows = sparse.coo_array(abs(constraints.matrix))
        effects = np.zeros(rows.shape[0])
        np.maximum.at(effects, rows.row, rows.data * lengths[rows.col])
        np.fmin.at(least, rows.col, LEAST_SHARE * effects[rows.row] / rows.data)
        for function in _with_pieces((*functions, *constraints.convex)):
            slope, curvature = _bending(function, origin)
            slope = np.abs(slope) + function.linear_steepness(len(lengths))
            effect = LEAST_SHARE * np.max((slope + curvature * lengths) * lengths)
            least = np.fmin(least, np.fmin(effect / slope, np.sqrt(effect / curvature)))
    return np.where(np.isfinite(least), np.minimum(least, LEAST_SHARE * lengths.max()), 0.0)


def _with_pieces(functions: Sequence[Composite]) -> Iterator[Composite]:
    for function in functions:
        yield function
        for part in function.nonsmooth:
            if isinstance(part, Maximum):
                yield from _with_pieces(part.pieces)


def _bending(function: Composite, origin: Array) -> tuple[Array, Array]:
    """The smooth parts' gradient and the size of their Hessian's diagonal, where cheap."""
    if not function.smooth or any(part.in_python for part in function.smooth):
        return np.zeros(len(origin)), np.zeros(len(origin))
    gradient, blocks = function.expand(origin[None], 2)
    curvature = sum((block.diagonal() for block in blocks), np.zeros(gradient.shape))
    return gradient[0], np.abs(curvature[0])


def _upper_median(values: Array) -> Array:
    """Of each column's numbers."""
    return np.take_along_axis(
        np.sort(values, axis=0), np.isfinite(values).sum(axis=0)[None] // 2, 0
    )


def _hints(function: Composite, origin: Array) -> Iterator[Array]:
    gradient, curvature = _bending(function, origin)
    if curvature.any():
        drops = gradient**2 / curvature  # twice what a Newton step along one axis gains
        drops = drops[np.isfinite(drops) & (drops > 0)]
        yield np.sqrt((np.median(drops) if len(drops) else abs(function.constant)) / curvature)
    for part in function.nonsmooth:
        if isinstance(part, CoordinateKinks):
            hint = np.zeros(len(origin))
            hint[part.columns] = np.abs(part.center)
            yield hint
        elif isinstance(part, RowKinks | Norms):
            yield _reach(part.matrix, part.center)
        elif isinstance(part, Maximum) and len(part.offsets):
            yield _reach(part.matrix, part.offsets - part.offsets.mean())


def _reach(matrix: Matrix, target: Array) -> Array:
    """How far each variable alone must move for matrix @ x to be as large as the target."""
    target = np.where(np.abs(target) > 1e-12 * np.abs(target).max(initial=0.0), target, 0.0)
    return np.sqrt((target**2 @ (matrix != 0)) / column_squares(matrix))


def _constraint_hint(constraints: Constraints) -> Array:
    sides = np.nan_to_num(np.abs([constraints.low, constraints.high]), posinf=0.0).max(axis=0)
    rows = np.flatnonzero(sides)
    matrix = constraints.matrix[rows]
    matrix = (
        sparse.diags_array(1 / sides[rows]) @ matrix
        if sparse.issparse(matrix)
        else matrix / sides[rows, None]
    )
    return _reach(matrix, np.ones(len(rows)))
