"""Products with one compressed row. Rows that fill the leading columns take a dense path."""

import numpy as np

from proxfront._types import Array
from proxfront.compiled._jit import step, vector_step
from proxfront.engines.dense._form import Affine


@step
def is_full(affine: Affine, k: int) -> bool:
    start, stop = affine.starts[k], affine.starts[k + 1]
    return affine.columns[stop - 1] == stop - start - 1


@vector_step
def row_dot(affine: Affine, k: int, z: Array) -> float:
    start, stop = np.uintp(affine.starts[k]), np.uintp(affine.starts[k + 1])
    total = 0.0
    if is_full(affine, k):
        for i in range(stop - start):
            total += affine.values[start + i] * z[i]
    else:
        for p in range(start, stop):
            total += affine.values[p] * z[affine.columns[p]]
    return total


@step
def row_size(affine: Affine, k: int, z: Array) -> float:
    """The sum of the magnitudes of the row's products with z."""
    total = 0.0
    for p in range(np.uintp(affine.starts[k]), np.uintp(affine.starts[k + 1])):
        total += abs(affine.values[p] * z[affine.columns[p]])
    return total


@vector_step
def add_row(target: Array, factor: float, affine: Affine, k: int) -> None:
    if factor == 0.0:
        return
    start, stop = np.uintp(affine.starts[k]), np.uintp(affine.starts[k + 1])
    if is_full(affine, k):
        for i in range(stop - start):
            target[i] += factor * affine.values[start + i]
    else:
        for p in range(start, stop):
            target[affine.columns[p]] += factor * affine.values[p]


@step
def add_row_square(target: Array, factor: float, affine: Affine, k: int) -> None:
    """target += factor * outer(row, row)"""
    for p in range(affine.starts[k], affine.starts[k + 1]):
        add_row(target[affine.columns[p]], factor * affine.values[p], affine, k)
