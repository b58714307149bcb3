"""The search for a front: its ends, then the points between them, then the bound."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from proxfront._errors import ProblemError
from proxfront._types import Array
from proxfront.descent._batches import Runner
from proxfront.descent._feasibility import feasible_points
from proxfront.fronts._assembly import assemble, restore
from proxfront.fronts._curve import spread_along_curve
from proxfront.fronts._ends import find_ends, first_start
from proxfront.fronts._gap import MOST_HULL_OBJECTIVES
from proxfront.fronts._nonconvex import descend_from, doubt_convexity, search_widely
from proxfront.fronts._options import check_count, check_positive, read_rows, read_settings
from proxfront.fronts._pool import OutOfTimeError, Pool
from proxfront.fronts._progress import ProgressBar
from proxfront.fronts._sandwich import close_gap
from proxfront.fronts._surface import spread_over_surface
from proxfront.model._problem import Problem
from proxfront.results._front import Front, Solver

DEFAULT_POINTS = 100


def search_front(
    problem: Problem,
    solver: Solver,
    earlier: Front | None,
    n_points: int | None,
    *,
    method: str,
    engine: str | None,
    gap: float | None = None,
    seed: Any = 0,
    time_limit: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    starts: Any = None,
    callback: Callable[[Front], object] | None = None,
) -> Front:
    settings = read_settings(problem, method, engine)
    _check_request(problem, n_points, gap)
    check_positive(time_limit, "time_limit")
    check_count(workers, "workers")
    if time_limit is not None:
        settings = replace(settings, deadline=time.time() + time_limit)
    if n_points is None and gap is None:
        n_points = DEFAULT_POINTS if earlier is None else max(2 * len(earlier), problem.n_obj)
    seeds = _read_seeds(problem, starts)
    bar = ProgressBar(progress)

    def so_far(reason: str) -> Front:
        rows = pool.distinct(np.concatenate([search.kept, pool.nondominated()]))
        return assemble(pool, rows, solver, False, f"{reason}: these are the points so far.")

    def on_progress(batch_done: bool) -> None:
        bar.update(pool.n_solved, pool.expected)
        if callback is not None and batch_done:
            with np.errstate(**usual_errors):
                callback(so_far("Still running"))

    usual_errors: Any = np.geterr()
    with Runner(problem, workers, executor) as runner, np.errstate(all="ignore"):
        pool, front = Pool(runner, settings, on_progress), None
        search = _Search(pool, np.random.default_rng(seed), restore(pool, earlier))
        try:
            rows, shortfall = search.run(n_points, gap, seeds)
            front = assemble(pool, rows, solver, shortfall is None, shortfall or pool.remark, gap)
        except OutOfTimeError:
            front = so_far("The time limit ran out")
        except KeyboardInterrupt:
            front = so_far("Interrupted")
        finally:
            bar.close(front is not None and front.complete)
    return front if earlier is None else replace(front, metadata=dict(earlier.metadata))


def _check_request(problem: Problem, n_points: int | None, gap: float | None) -> None:
    check_count(n_points, "n_points", problem.n_obj)  # each objective has an end
    check_positive(gap, "gap")
    if gap is not None and not problem.convex:
        raise ProblemError(
            "A gap can be proven only for a problem that is known to be convex. Pass convex=True "
            "to Problem if your functions are convex, or ask for n_points instead."
        )
    if gap is not None and problem.n_obj > MOST_HULL_OBJECTIVES:
        raise ProblemError(
            f"gap can be asked for with up to {MOST_HULL_OBJECTIVES} objectives, not "
            f"{problem.n_obj}. Ask for n_points instead."
        )


def _read_seeds(problem: Problem, starts: Any) -> Array:
    if starts is None:
        return np.zeros((0, problem.n_var))
    if type(starts).__name__ == "Population":
        starts = starts.get("X")
    elif not hasattr(starts, "iloc"):
        starts = getattr(starts, "X", starts)
    return read_rows(problem, starts, "starts")


class _Search:
    def __init__(self, pool: Pool, rng: np.random.Generator, kept: Array) -> None:
        self.pool, self.rng, self.kept = pool, rng, kept

    def run(self, count: int | None, gap: float | None, seeds: Array) -> tuple[Array, str | None]:
        """The front's rows, and what is missing from it, if anything."""
        pool, problem = self.pool, self.pool.problem
        pool.expected = (count or DEFAULT_POINTS) * (1.3 if pool.convex else 5)
        seeds = feasible_points(problem, seeds) if len(seeds) else seeds
        if pool.convex:
            ends = find_ends(pool, self._end_starts())
            if len(seeds):
                descend_from(pool, seeds)
            result = self._fill(ends, count, gap)
            doubt_convexity(pool, self.rng)
            if pool.convex:
                return result
        count = count or DEFAULT_POINTS
        ends = search_widely(pool, count, self.rng, np.vstack([pool.X[self.kept], seeds]))
        return self._fill(ends, count, None)

    def _end_starts(self) -> Array:
        pool = self.pool
        if len(self.kept):
            return pool.X[self.kept[pool.F[self.kept].argmin(axis=0)], None]
        return np.tile(first_start(pool.problem, self.rng), (pool.problem.n_obj, 1, 1))

    def _fill(self, ends: Array, count: int | None, gap: float | None) -> tuple[Array, str | None]:
        pool, problem = self.pool, self.pool.problem
        shortfall = pool.shortfall
        if (ends < 0).any():
            shortfall = (
                f"{problem._titles[int(ends.argmin())]} reached no minimum, so that end of the "
                "front is missing. It may have none: add bounds, or a term that grows with x."
            )
            if pool.convex and problem.n_obj > 1:
                ends = self._near_ends(ends)
        rows = pool.distinct(np.concatenate([self.kept, ends[ends >= 0]]))
        others = rows if pool.convex else pool.distinct(pool.nondominated())
        if len(others) <= 1 or not len(rows):
            pool.remark = "The front is one point: " + (
                "there is one objective."
                if problem.n_obj == 1
                else "the objectives have a common minimizer, so they do not conflict."
            )
            return others, shortfall
        if count is not None:
            if problem.n_obj == 2:
                rows = spread_along_curve(pool, count, self.kept)
            else:
                rows = spread_over_surface(pool, count, rows)
            rows = pool.distinct(rows)
            if len(rows) < count and pool.convex and pool.n_failed and shortfall is None:
                shortfall = f"Only {len(rows)} of {count} points converged."
        if gap is not None and shortfall is None:
            rows = close_gap(pool, gap, rows)
        return rows, shortfall

    def _near_ends(self, ends: Array) -> Array:
        """Where an objective has no minimum, a little weight on the others may give it one."""
        pool, lost = self.pool, np.flatnonzero(ends < 0)
        idle = ~np.eye(len(ends), dtype=bool)[lost]
        targets = pool.tie_break_targets(np.zeros(idle.shape), idle)
        X = np.tile(first_start(pool.problem, self.rng), (len(lost), 1))
        ends[lost] = pool.solve(X, targets._replace(scale=targets.scale * np.where(idle, 100, 1)))
        if (ends >= 0).sum() > 1:
            pool.rescale(ends[ends >= 0])
        return ends
