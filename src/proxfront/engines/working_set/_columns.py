"""Products with one column of a Hessian's factors. Full columns take a dense path."""

from typing import NamedTuple

import numpy as np

from proxfront._types import Array
from proxfront.compiled._dense import add_scaled, dot
from proxfront.compiled._jit import step


class Columns(NamedTuple):
    """One subproblem's factors: two matrices with one pattern."""

    starts: Array
    rows: Array
    left: Array
    right: Array


@step
def column_dot(columns: Columns, i: int, vector: Array) -> float:
    """left[:, i] . vector, in two running sums. A vector step's gathers would be slower."""
    p, stop = columns.starts[i], columns.starts[i + 1]
    if stop - p == len(vector):
        return dot(columns.left[p:stop], vector, len(vector))
    one = np.uintp(1)  # an unsigned index plus a signed 1 would be a float
    even = odd = 0.0
    while p + one < stop:
        even += columns.left[p] * vector[columns.rows[p]]
        odd += columns.left[p + one] * vector[columns.rows[p + one]]
        p += one + one
    return even + odd + (columns.left[p] * vector[columns.rows[p]] if p < stop else 0.0)


@step
def add_column(target: Array, factor: float, columns: Columns, i: int) -> None:
    """target += factor * right[:, i]"""
    if factor == 0.0:
        return
    start, stop = columns.starts[i], columns.starts[i + 1]
    if stop - start == len(target):
        add_scaled(target, factor, columns.right[start:stop], len(target))
    else:
        for p in range(start, stop):
            target[columns.rows[p]] += factor * columns.right[p]


@step
def weigh_rows(target: Array, weights: Array, values: Array) -> None:
    for row in range(len(target)):
        target[row] = weights[row] * values[row]
