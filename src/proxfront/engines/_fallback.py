"""The working-set engine, with the general one for subproblems that are too ill-conditioned."""

import functools
import time
from collections.abc import Callable

import numpy as np

from proxfront._rows import put
from proxfront._types import Array
from proxfront.engines._contract import Engine, Solutions, Subproblems, WarmStart, take_batch
from proxfront.engines.working_set._engine import WorkingSetEngine


class WithFallback:
    def __init__(self, first: WorkingSetEngine, build_second: Callable[[], Engine]) -> None:
        self._first, self._second = first, functools.cache(build_second)
        self.name, self.cost, self.row_bytes = first.name, first.cost, first.row_bytes

    def new_warm_start(self, count: int) -> WarmStart:
        return self._first.new_warm_start(count)

    def solve(self, batch: Subproblems, warm_start: WarmStart) -> Solutions:
        solutions = self._first.solve(batch, warm_start, patient=False)
        for row in np.flatnonzero(~solutions.solved)[:, None]:
            if time.time() >= batch.deadline:
                break
            second = self._second()
            start = second.new_warm_start(1)
            solution = second.solve(take_batch(batch, row), start)
            put(solutions, row, solution)
            if solution.solved[0]:
                multipliers = second.multipliers(solution.point, start)
                put(warm_start, row, self._first.warm_start_from(solution.weights, multipliers))
        return solutions

    def multipliers(self, X: Array, warm_start: WarmStart) -> Array:
        return self._first.multipliers(X, warm_start)
