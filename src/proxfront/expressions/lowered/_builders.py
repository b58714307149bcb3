"""Kinks and norms, each in its cheapest shape."""

import numpy as np
from scipy import sparse

from proxfront._types import Array, Matrix
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._matrices import dense
from proxfront.expressions.lowered._nonsmooth import CoordinateKinks, Norms, RowKinks, kink_sum

MOST_FACTORED_ENTRIES = 5e7


def kinks(matrix: Matrix, center: Array, low: Array, high: Array) -> Composite:
    """sum(max(low * r, high * r)) for r = matrix @ x - center, each row in its cheapest shape."""
    counts = (matrix != 0).sum(axis=1)
    result = Composite(float(kink_sum(-center[counts == 0], low[counts == 0], high[counts == 0])))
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
        result.nonsmooth.append(_with_few_rows(Norms(matrix[rows], center[rows], starts)))
    return result


def _with_few_rows(part: Norms) -> Norms:
    """|A x - b| = |R (x, -1)| for the triangular factor R of [A b]."""
    count, n_var = part.matrix.shape
    is_tall = n_var + 1 < count <= MOST_FACTORED_ENTRIES / n_var
    if len(part.starts) > 1 or not is_tall or part.matrix.size < n_var**2 / 2:
        return part
    factor: Matrix = np.linalg.qr(np.column_stack([dense(part.matrix), part.center]), mode="r")
    return Norms(factor[:, :-1], factor[:, -1], part.starts)
