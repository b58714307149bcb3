"""Cut many starts into chunks, and run these on threads or on an executor.

The chunks depend on the problem alone, so the number of workers never changes a result.
"""

import contextlib
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from proxfront._types import Array
from proxfront.descent._loop import descend
from proxfront.descent._screening import screen_for
from proxfront.descent._state import Outcome, Settings, Targets
from proxfront.kernels._blas_threads import single_threaded_blas
from proxfront.model._problem import Problem
from proxfront.model._smooth import RowLoss
from proxfront.subproblem._choice import PREFER_WORKING_SET, engine_for
from proxfront.subproblem._contract import Memory, join, take
from proxfront.subproblem._general import GeneralEngine

CHUNK_SECONDS = 2e-2  # for one iteration of a chunk; far above the loop's own overhead
CHUNK_BYTES = 64e6
LEAST_SHARED_SECONDS = 6e-3  # less work than this is not worth a second thread

Task = tuple[Array, Targets, Settings, Memory | None]


class Runner:
    """Runs batches of descents on one problem. Use it as a context manager."""

    def __init__(self, problem: Problem, workers: int | None = None, executor: Any = None) -> None:
        self.problem, self._executor = problem, executor
        self._workers = workers or available_cores()
        if workers is None and problem._in_python:
            self._workers = 1  # the user's code may not be safe in threads, and holds the GIL
        self._stack = contextlib.ExitStack()
        self._pool: ThreadPoolExecutor | None = None
        self._remotes: dict[Problem, Any] = {}
        self._screen = screen_for(problem)

    def __enter__(self) -> "Runner":
        self._stack.enter_context(single_threaded_blas())
        return self

    def __exit__(self, *_: Any) -> None:
        self._stack.close()

    def run(
        self,
        X: Array,
        targets: Targets,
        settings: Settings,
        memory: Memory | None = None,
        on_chunk: Callable[[Outcome], None] | None = None,
    ) -> Outcome:
        if self._screen is None or targets.goal is None or settings.engine == GeneralEngine.name:
            return self._run(self.problem, X, targets, settings, memory, on_chunk)
        settings = replace(settings, engine=settings.engine or PREFER_WORKING_SET)
        outcome = self._screen.run(self._run, X, targets, settings, memory)
        if on_chunk is not None:
            on_chunk(outcome)
        return outcome

    def _run(
        self,
        problem: Problem,
        X: Array,
        targets: Targets,
        settings: Settings,
        memory: Memory | None,
        on_chunk: Callable[[Outcome], None] | None = None,
    ) -> Outcome:
        n_chunks = _chunk_count(problem, len(X), settings, warm=memory is not None)
        edges = [len(X) * k // n_chunks for k in range(n_chunks + 1)]
        tasks = [
            (X[rows], take(targets, rows), settings, take(memory, rows))
            for rows in map(slice, edges[:-1], edges[1:])
        ]
        outcomes = []
        for outcome in self._map(problem, tasks):
            outcomes.append(outcome)
            if on_chunk is not None:
                on_chunk(outcome)
        return join(outcomes)

    def _map(self, problem: Problem, tasks: list[Task]) -> Iterator[Outcome]:
        if self._executor is not None:
            if problem not in self._remotes:
                from proxfront.descent._remote import remote_for

                self._remotes[problem] = remote_for(problem, self._executor)
                self._stack.callback(self._remotes[problem].close)
            return self._remotes[problem].map(tasks)
        if self._workers == 1 or len(tasks) == 1:
            return (descend(problem, *task) for task in tasks)
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self._workers, thread_name_prefix="proxfront")
            self._stack.callback(self._pool.shutdown, wait=False, cancel_futures=True)
        return self._pool.map(lambda task: descend(problem, *task), tasks)


def iteration_seconds(problem: Problem, settings: Settings, warm: bool = False) -> float:
    """A rough time for one iteration of one start."""
    engine = engine_for(problem, settings.engine)
    few_pivots = warm and isinstance(engine, GeneralEngine) and engine.has_few_kinks
    seconds = engine.cost * (0.25 if few_pivots else 1.0) + 3e-3 * problem._in_python
    return seconds + sum(5e-9 * matrix.size for matrix in _data(problem))


def _data(problem: Problem) -> list[Any]:
    parts = (part for function in problem._functions for part in function.smooth)
    return [part.matrix for part in parts if isinstance(part, RowLoss)]


def _chunk_count(problem: Problem, count: int, settings: Settings, warm: bool) -> int:
    seconds = iteration_seconds(problem, settings, warm)
    size = engine_for(problem, settings.engine).row_bytes + 200.0 * problem.n_obj * problem.n_var
    size += sum(50.0 * matrix.shape[0] for matrix in _data(problem))
    if settings.method == "quasi-newton":
        size += 40.0 * problem.n_obj * problem.n_var * min(problem.n_var, 200)
    wanted = max(count * seconds / CHUNK_SECONDS, count * size / CHUNK_BYTES)
    if count * seconds < LEAST_SHARED_SECONDS and wanted <= 1:
        return 1
    return min(count, 2 * math.ceil(wanted / 2))


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
