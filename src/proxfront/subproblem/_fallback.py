"""The working-set engine, with the general one for subproblems that are too ill-conditioned."""

import functools
from collections.abc import Callable

import numpy as np

from proxfront.subproblem._contract import Engine, Memory, Solutions, Subproblems, put, take_batch
from proxfront.subproblem._working_set import WorkingSetEngine


class WithFallback:
    def __init__(self, first: WorkingSetEngine, build_second: Callable[[], Engine]) -> None:
        self._first, self._second = first, functools.cache(build_second)
        self.name, self.cost, self.row_bytes = first.name, first.cost, first.row_bytes

    def new_memory(self, count: int) -> Memory:
        return self._first.new_memory(count)

    def solve(self, batch: Subproblems, memory: Memory) -> Solutions:
        solutions = self._first.solve(batch, memory, patient=False)
        for row in np.flatnonzero(~solutions.solved)[:, None]:
            second = self._second()
            put(solutions, row, second.solve(take_batch(batch, row), second.new_memory(1)))
        return solutions
