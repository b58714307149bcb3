"""What every engine is asked, and what it answers.

A subproblem is, over the feasible points x + d,

    minimize  sum over levels of  max over the objectives j on that level of
              scale_j * (offset_j + gradient_j . d + d . B_j . d / 2 + g_j(x + d)).

The paper's has one level and unit scales. A weighted sum gives each objective a level of its own.
"""

from collections.abc import Callable
from operator import methodcaller
from typing import Any, NamedTuple, Protocol

import numpy as np

from proxfront._types import Array
from proxfront.model._curvature import Block, take_block

Memory = tuple[Array, ...]  # an engine's warm start: arrays with a row for each subproblem


class Subproblems(NamedTuple):
    x: Array  # (batch, n_var)
    length: Array  # (batch, n_var): a typical move of each variable
    offset: Array  # (batch, n_obj)
    gradient: Array  # (batch, n_obj, n_var)
    curvature: list[list[Block]]  # B_j, as a sum of blocks
    damping: Array  # (batch,): the relative ridge for a B_j that is not positive definite
    scale: Array  # (batch, n_obj); 0 leaves an objective out
    level: Array  # (batch, n_obj)
    rough: Array  # (batch,): whether d may be inexact, as the run's end does not depend on its path


class Solutions(NamedTuple):
    point: Array  # (batch, n_var): x + d, exactly on the bounds and kinks that hold it
    change: Array  # (batch, n_obj): gradient . d + d . B . d / 2
    weights: Array  # (batch, n_obj): the multipliers times the scales
    residual: Array  # (batch, n_var): by how much point misses stationarity without the B_j
    error: Array  # (batch,): how far the optimal value may lie below the one found
    solved: Array  # (batch,)
    indefinite: Array  # (batch, n_obj): whether B_j had clearly negative curvature


class Engine(Protocol):
    name: str
    cost: float  # a rough time in seconds for one subproblem, by which batches are sized
    row_bytes: float  # the memory that one more subproblem in a batch takes

    def new_memory(self, count: int) -> Memory: ...

    def solve(self, batch: Subproblems, memory: Memory) -> Solutions:
        """Solve a batch, starting from the memory and updating it in place."""


def take(rows: Any, index: Any) -> Any:
    """Index every array in a nest of tuples along its first axis."""
    if isinstance(index, slice | int):
        return _mapped(rows, lambda array: array[index])
    places = np.flatnonzero(index) if index.dtype == bool else index
    return _mapped(rows, methodcaller("take", places, 0))


def _mapped(nest: Any, function: Callable[[Array], Array]) -> Any:
    if isinstance(nest, tuple):
        parts = [function(p) if type(p) is np.ndarray else _mapped(p, function) for p in nest]
        return tuple.__new__(type(nest), parts)
    return None if nest is None else function(nest)


def take_batch(batch: Any, index: Any) -> Any:
    """The same for a named tuple that has a curvature."""
    curvature = [[take_block(block, index) for block in blocks] for blocks in batch.curvature]
    return take(batch._replace(curvature=None), index)._replace(curvature=curvature)


def put(rows: Any, index: Any, values: Any) -> None:
    """The inverse of take."""
    if isinstance(rows, tuple):
        for part, value in zip(rows, values, strict=True):
            put(part, index, value)
    elif rows is not None:
        rows[index] = values


def join(batches: list[Any]) -> Any:
    """Concatenate like nests of tuples along the first axis."""
    first = batches[0]
    if len(batches) == 1 or first is None:
        return first
    if not isinstance(first, tuple):
        return np.concatenate(batches)
    parts = [join(list(parts)) for parts in zip(*batches, strict=True)]
    return first._make(parts) if hasattr(first, "_make") else tuple(parts)
