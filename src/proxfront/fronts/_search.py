"""The search for a front: its ends, then the points between them, then the bound."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from proxfront._errors import ProblemError
from proxfront._types import Array
from proxfront.descent._feasibility import feasible_points
from proxfront.fronts._anchors import find_ends, first_start
from proxfront.fronts._archive import Archive, OutOfTimeError
from proxfront.fronts._assembly import assemble, restore
from proxfront.fronts._curve import spread_along_curve
from proxfront.fronts._gap import MOST_HULL_OBJECTIVES
from proxfront.fronts._nonconvex import descend_from, doubt_convexity, search_widely
from proxfront.fronts._options import check_count, check_positive, read_rows, read_settings
from proxfront.fronts._progress import ProgressBar
from proxfront.fronts._sandwich import close_gap
from proxfront.fronts._surface import spread_over_surface
from proxfront.model._model import Model
from proxfront.parallel._batches import Runner
from proxfront.results._front import Front, Solver

DEFAULT_POINTS = 100


def search_front(
    model: Model,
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
    settings = read_settings(method, engine)
    _check_request(model, n_points, gap)
    check_positive(time_limit, "time_limit")
    check_count(workers, "workers")
    if time_limit is not None:
        settings = replace(settings, deadline=time.time() + time_limit)
    if n_points is None and gap is None:
        n_points = DEFAULT_POINTS if earlier is None else max(2 * len(earlier), model.n_obj)
    seeds = _read_seeds(model, starts)
    bar = ProgressBar(progress)

    def so_far(reason: str) -> Front:
        rows = archive.distinct(np.concatenate([search.kept, archive.nondominated()]))
        return assemble(archive, rows, solver, False, f"{reason}: these are the points so far.")

    def on_progress(batch_done: bool) -> None:
        bar.update(archive.n_solved, archive.expected)
        if callback is not None and batch_done:
            with np.errstate(**usual_errors):
                callback(so_far("Still running"))

    usual_errors: Any = np.geterr()
    with Runner(model, workers, executor) as runner, np.errstate(all="ignore"):
        archive, front = Archive(runner, settings, on_progress), None
        search = _Search(archive, np.random.default_rng(seed), restore(archive, earlier))
        try:
            rows, shortfall = search.run(n_points, gap, seeds)
            front = assemble(
                archive, rows, solver, shortfall is None, shortfall or archive.remark, gap
            )
        except OutOfTimeError:
            front = so_far("The time limit ran out")
        except KeyboardInterrupt:
            front = so_far("Interrupted")
        finally:
            bar.close(front is not None and front.complete)
    return front if earlier is None else replace(front, metadata=dict(earlier.metadata))


def _check_request(model: Model, n_points: int | None, gap: float | None) -> None:
    check_count(n_points, "n_points", model.n_obj)  # each objective has an end
    check_positive(gap, "gap")
    if gap is not None and not model.convex:
        raise ProblemError(
            "A gap can be proven only for a problem that is known to be convex. Pass convex=True "
            "to Problem if your functions are convex, or ask for n_points instead."
        )
    if gap is not None and model.n_obj > MOST_HULL_OBJECTIVES:
        raise ProblemError(
            f"gap can be asked for with up to {MOST_HULL_OBJECTIVES} objectives, not "
            f"{model.n_obj}. Ask for n_points instead."
        )


def _read_seeds(model: Model, starts: Any) -> Array:
    if starts is None:
        return np.zeros((0, model.n_var))
    if type(starts).__name__ == "Population":
        starts = starts.get("X")
    elif not hasattr(starts, "iloc"):
        starts = getattr(starts, "X", starts)
    return read_rows(model, starts, "starts")


class _Search:
    def __init__(self, archive: Archive, rng: np.random.Generator, kept: Array) -> None:
        self.archive, self.rng, self.kept = archive, rng, kept

    def run(self, count: int | None, gap: float | None, seeds: Array) -> tuple[Array, str | None]:
        """The front's rows, and what is missing from it, if anything."""
        archive, model = self.archive, self.archive.model
        archive.expected = (count or DEFAULT_POINTS) * (1.3 if archive.convex else 5)
        seeds = feasible_points(model, seeds) if len(seeds) else seeds
        if archive.convex:
            ends = find_ends(archive, self._end_starts())
            if len(seeds):
                descend_from(archive, seeds)
            result = self._fill(ends, count, gap)
            doubt_convexity(archive, self.rng)
            if archive.convex:
                return result
        count = count or DEFAULT_POINTS
        ends = search_widely(archive, count, self.rng, np.vstack([archive.X[self.kept], seeds]))
        return self._fill(ends, count, None)

    def _end_starts(self) -> Array:
        archive = self.archive
        if len(self.kept):
            return archive.X[self.kept[archive.F[self.kept].argmin(axis=0)], None]
        return np.tile(first_start(archive.model, self.rng), (archive.model.n_obj, 1, 1))

    def _fill(self, ends: Array, count: int | None, gap: float | None) -> tuple[Array, str | None]:
        archive, model = self.archive, self.archive.model
        shortfall = archive.shortfall
        if (ends < 0).any():
            shortfall = (
                f"{model.titles[int(ends.argmin())]} reached no minimum, so that end of the "
                "front is missing. It may have none: add bounds, or a term that grows with x."
            )
            if archive.convex and model.n_obj > 1:
                ends = self._near_ends(ends)
        rows = archive.distinct(np.concatenate([self.kept, ends[ends >= 0]]))
        others = rows if archive.convex else archive.distinct(archive.nondominated())
        if len(others) <= 1 or not len(rows):
            archive.remark = "The front is one point: " + (
                "there is one objective."
                if model.n_obj == 1
                else "the objectives have a common minimizer, so they do not conflict."
            )
            return others, shortfall
        if count is not None:
            if model.n_obj == 2:
                rows = spread_along_curve(archive, count, self.kept)
            else:
                rows = spread_over_surface(archive, count, rows)
            rows = archive.distinct(rows)
            if len(rows) < count and archive.convex and archive.n_failed and shortfall is None:
                shortfall = f"Only {len(rows)} of {count} points converged."
        if gap is not None and shortfall is None:
            rows = close_gap(archive, gap, rows)
        return rows, shortfall

    def _near_ends(self, ends: Array) -> Array:
        """Where an objective has no minimum, a little weight on the others may give it one."""
        archive, lost = self.archive, np.flatnonzero(ends < 0)
        idle = ~np.eye(len(ends), dtype=bool)[lost]
        scalarization = archive.tie_break_targets(np.zeros(idle.shape), idle)
        X = np.tile(first_start(archive.model, self.rng), (len(lost), 1))
        ends[lost] = archive.solve(
            X, scalarization._replace(scale=scalarization.scale * np.where(idle, 100, 1))
        )
        if (ends >= 0).sum() > 1:
            archive.rescale(ends[ends >= 0])
        return ends
