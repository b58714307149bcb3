"""A typical move of each variable, read from the problem's data.

The engines scale by it and start from it. No answer depends on it, but a guess that is wrong by
many orders of magnitude costs iterations.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from proxfront._types import Array, Matrix
from proxfront.model._composite import Composite, CoordinateKinks, Maximum, Norms, RowKinks
from proxfront.model._constraints import Constraints
from proxfront.model._data import column_squares


def typical_lengths(functions: Sequence[Composite], constraints: Constraints) -> Array:
    origin = np.clip(0.0, constraints.lower, constraints.upper)
    with np.errstate(all="ignore"):
        found = [hint for f in (*functions, *constraints.convex) for hint in _hints(f, origin)]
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
    return np.where(boxed, within, np.where(known, lengths, fallback))


def _upper_median(values: Array) -> Array:
    """Of each column's numbers."""
    return np.take_along_axis(
        np.sort(values, axis=0), np.isfinite(values).sum(axis=0)[None] // 2, 0
    )


def _hints(function: Composite, origin: Array) -> Iterator[Array]:
    if function.smooth and not any(part.in_python for part in function.smooth):
        gradient, blocks = function.expand(origin[None], 2)
        curvature = np.abs(sum((block.diagonal() for block in blocks), np.zeros(gradient.shape)))[0]
        drops = gradient[0] ** 2 / curvature  # twice what a Newton step along one axis gains
        drops = drops[np.isfinite(drops) & (drops > 0)]
        yield np.sqrt((np.median(drops) if len(drops) else abs(function.constant)) / curvature)
    for part in function.nonsmooth:
        if isinstance(part, CoordinateKinks):
            hint = np.zeros(len(origin))
            hint[part.columns] = np.abs(part.center)
            yield hint
        elif isinstance(part, RowKinks | Norms):
            yield _reach(part.matrix, part.center)
        elif isinstance(part, Maximum):
            if len(part.offsets):
                yield _reach(part.matrix, part.offsets - part.offsets.mean())
            for piece in part.pieces:
                yield from _hints(piece, origin)


def _reach(matrix: Matrix, target: Array) -> Array:
    """How far each variable alone must move for matrix @ x to be as large as the target."""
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
