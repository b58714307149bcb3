"""Every point that the search for a front has solved, and the means to solve more."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from proxfront._rows import join, take
from proxfront._types import Array
from proxfront.descent._loop import METHODS
from proxfront.descent._state import Outcome, Scalarization, Settings
from proxfront.descent._termination import STOPPED
from proxfront.engines._choice import engine_for
from proxfront.engines._contract import WarmStart
from proxfront.model._model import Model
from proxfront.parallel._batches import Runner, iteration_seconds
from proxfront.results._fields import Planes

# An objective with no weight gets this much, relative to its range, to break ties. It is small
# enough to leave the other objectives alone, and large enough to stand out from rounding.
TIE_BREAK = 1e-6
UNSUPPORTED = 1e-9  # a scaled weight that counts as none
PRECISION = 1e-7  # Newton's last step is taken as well, so the points are far more exact than this
SAME_POINT = 3e-8  # in typical lengths


class OutOfTimeError(Exception):
    pass


class Archive:
    """Points are known by their row. F is in the solver's signs and without constants."""

    def __init__(
        self, runner: Runner, settings: Settings, on_progress: Callable[[bool], None] | None = None
    ) -> None:
        self.model, self._runner, self._on_progress = runner.model, runner, on_progress
        self.settings = replace(settings, precision=PRECISION)
        self.engine = engine_for(self.model, settings.engine)
        n_obj = self.model.n_obj
        self.X = self._room_for_X = np.zeros((0, self.model.n_var))
        self.F, self.weights = np.zeros((2, 0, n_obj))
        self.warm_start = self.engine.new_warm_start(0)
        self.efficient = np.zeros(0, bool)  # False for a point that a tie-break has replaced
        self.origin, self.ranges = np.zeros(n_obj), np.ones(n_obj)
        self.indefinite = np.zeros(n_obj, bool)
        self.convex, self.cost = self.model.convex, iteration_seconds(self.model, settings)
        self.n_solved, self.n_failed, self.expected = 0, 0, 1.0
        self.ties_are_dense = False  # then they are broken from the sparse starts
        self.remark = ""  # what the user should know about a front that is complete
        self.shortfall: str | None = None  # why it cannot be complete
        self._cuts: list[tuple[Array, Array, Array]] = [(self.weights, np.zeros(0), np.zeros(0))]

    def __len__(self) -> int:
        return len(self.X)

    def scaled(self, rows: Array | slice = slice(None)) -> Array:
        return (self.F[rows] - self.origin) / self.ranges

    def add(self, X: Array, F: Array, weights: Array, warm_start: WarmStart | None = None) -> Array:
        rows = len(self) + np.arange(len(X))
        warm_start = self.engine.new_warm_start(len(X)) if warm_start is None else warm_start
        old = self.F, self.weights, self.warm_start, self.efficient
        new = F, weights, warm_start, np.isfinite(F).all(axis=1)
        first, stop = len(self), len(self) + len(X)
        if stop > len(self._room_for_X):  # X may be very wide, so it is not copied for each batch
            self._room_for_X = np.empty((max(3 * stop // 2, 32), X.shape[1]))
            self._room_for_X[:first] = self.X
        self._room_for_X[first:stop] = X
        self.F, self.weights, self.warm_start, self.efficient = join([old, new])
        self.X = self._room_for_X[:stop]
        return rows

    def add_planes(self, normals: Array, floors: Array, drifts: Array | float = 0.0) -> None:
        cuts = normals, floors, np.broadcast_to(drifts, floors.shape)
        self._cuts.append(take(cuts, np.isfinite(floors + drifts + normals.sum(axis=1))))

    def planes(self) -> Planes:
        """Each plane is lowered by its solve's residual, over ten times the front's extent in x."""
        normals, floors, drifts = join(self._cuts)
        extent = (np.ptp(self.X, axis=0) / self.model.variable_scales).max() if len(self) else 0.0
        return Planes(normals, floors - drifts * 10 * max(extent, 0.1))

    def run(
        self,
        X: Array,
        scalarization: Scalarization,
        near: Array | None = None,
        precision: float = PRECISION,
    ) -> tuple[Outcome, Array]:
        """Descend, warm-started from the rows in near. Give each run's row, or -1 if it failed."""
        warm_start = None if near is None else take(self.warm_start, near)
        settings, first, finished = replace(self.settings, precision=precision), len(self), []

        def on_chunk(chunk: Outcome) -> None:
            finished.append(chunk)
            self.n_solved += len(chunk.X)
            self.report(batch_done=False)

        try:
            outcome = self._runner.run(X, scalarization, settings, warm_start, on_chunk)
        finally:  # an interruption keeps the chunks that were done
            if finished:
                self.keep(join(finished))
        if (outcome.status == STOPPED).any() or time.time() > settings.deadline:
            raise OutOfTimeError
        return outcome, np.where(outcome.success, first + np.cumsum(outcome.success) - 1, -1)

    def keep(self, outcome: Outcome) -> None:
        self.indefinite |= outcome.indefinite.any(axis=0)
        self.n_failed += int((~outcome.success).sum())
        good = outcome if outcome.success.all() else take(outcome, outcome.success)
        self.add(good.X, good.F, good.weights, good.warm_start)
        self.add_planes(good.weights, good.floor, good.drift)

    def solve(self, X: Array, scalarization: Scalarization, near: Array | None = None) -> Array:
        """The same, with each point made efficient and not merely weakly so."""
        rows = self.run(X, scalarization, near)[1]
        if len(weak := np.flatnonzero((rows >= 0) & self.unsupported(rows).any(axis=1))):
            rows[weak] = (
                self.break_ties(rows[weak], X[weak])
                if self.ties_are_dense
                else self._made_efficient(rows[weak])
            )
        self.report()
        return rows

    @contextmanager
    def exploring(self, share: int = 8) -> Iterator[None]:
        """Among many runs that only look around, the slow ones are not worth waiting for."""
        usual = self.settings
        self.settings = replace(usual, max_iter=METHODS[usual.method].max_iter // share)
        try:
            yield
        finally:
            self.settings = usual

    def report(self, batch_done: bool = True) -> None:
        if self._on_progress is not None:
            self._on_progress(batch_done)

    def set_ranges(self, F: Array, X: Array) -> None:
        """An objective that varies only by rounding is scaled by its size instead."""
        ranges, extent = np.ptp(F, axis=0), np.ptp(X, axis=0) / self.model.variable_scales
        nudged = self.model.clip(X[:1] + 1e-4 * np.ptp(X, axis=0))
        noise = 1e-12 * _sizes(self.model, np.vstack([X[:8], nudged]))
        varies = (ranges > noise) & (extent.max() > SAME_POINT)
        self.origin = F.min(axis=0)
        self.ranges = (
            ranges if varies.all() else np.where(varies, ranges, sizes_near(self.model, X))
        )

    def rescale(self, rows: Array) -> None:
        """Follow the ranges as a front with three or more objectives grows beyond its ends."""
        self.origin, ranges = self.F[rows].min(axis=0), np.ptp(self.F[rows], axis=0)
        self.ranges = np.where(ranges > 1e-9 * self.ranges, ranges, self.ranges)

    def distinct(self, rows: Array | None = None) -> Array:
        """The rows that no other dominates, less those that repeat an earlier one."""
        from scipy.spatial import KDTree

        rows = np.flatnonzero(self.efficient) if rows is None else rows
        if len(rows) > 1:
            twins = KDTree(self.scaled(rows)).query_pairs(1e-8, output_type="ndarray")
            rows = np.delete(rows, twins[:, 1])
        return self.nondominated(rows)

    def unsupported(self, rows: Array) -> Array:
        shares = self.weights[rows] * self.ranges if len(self) else np.ones((len(rows), 1))
        return shares <= UNSUPPORTED * shares.sum(axis=1, keepdims=True)

    def tie_break_targets(self, F: Array, idle: Array) -> Scalarization:
        """Hold the supported objectives where they are, and lower a sum of the idle ones.

        The sum favours the next objective in turn, so that the ends of a flat front differ.
        """
        favour = np.where(np.roll(idle, 1, axis=1), 0.2, 1.0)
        scale = np.where(idle, TIE_BREAK * favour, 1.0) / self.ranges
        return Scalarization(
            np.where(np.isfinite(F), F, 0.0), scale, np.cumsum(idle, axis=1) * idle
        )

    def break_ties(self, rows: Array, X: Array | None = None) -> Array:
        scalarization = self.tie_break_targets(self.F[rows], self.unsupported(rows))
        better = self.run(self._defined(rows) if X is None else X, scalarization, rows)[1]
        self.efficient[rows[better >= 0]] = False
        return np.where(better >= 0, better, np.where(self.efficient[rows], rows, -1))

    def _made_efficient(self, rows: Array) -> Array:
        """Along a nearly flat stretch a tie-break slides far, so it is led back to its place."""
        tied = self.break_ties(rows)
        loss = np.where(self.unsupported(rows), 0.0, self.scaled(tied) - self.scaled(rows))
        if len(slid := np.flatnonzero((tied >= 0) & (loss.max(axis=1) > 1e-11))):
            home = Scalarization.attainment(np.nan_to_num(self.F[rows[slid]]), 1 / self.ranges)
            back = self.run(self.X[tied[slid]], home, tied[slid])[1]
            tied[slid] = np.where(back >= 0, back, tied[slid])
        return tied

    def _defined(self, rows: Array) -> Array:
        """The points, each moved a little toward the others if some objective is infinite there."""
        X, finite = self.X[rows], np.isfinite(self.F.sum(axis=1))
        if finite.any():
            X += np.where(finite[rows], 0.0, 1e-2)[:, None] * (self.X[finite].mean(axis=0) - X)
        return self.model.clip(X)

    def attain(
        self, goals: Array, X: Array, near: Array | None, used: Array | float = 1.0
    ) -> Array:
        """Where the diagonals through some scaled goals meet the front."""
        scalarization = Scalarization.attainment(
            self.origin + goals * self.ranges, used / self.ranges
        )
        return self.solve(X, scalarization, near)

    def between(self, vertices: Array, shares: Array) -> tuple[Array, Array]:
        """Starts and warm starts for places that are given as mixtures of rows.

        Where the models are exact, the active-set method walks best from a solved point itself.
        """
        near = np.take_along_axis(vertices, shares.argmax(axis=1)[:, None], axis=1)[:, 0]
        parts = (part for function in self.model.functions for part in function.smooth)
        if not self.convex or all(part.is_quadratic for part in parts):
            return self.X[near], near
        X = self.X[near]
        differ = np.flatnonzero((self.X[0] != self.X).any(axis=0))  # few, in a sparse model
        moves = self.X[:, differ][vertices] - X[:, None, differ]
        lower, upper = self.model.constraints.lower[differ], self.model.constraints.upper[differ]
        X[:, differ] = np.clip(X[:, differ] + np.einsum("bk,bki->bi", shares, moves), lower, upper)
        return X, near

    def nondominated(self, rows: Array | None = None) -> Array:
        rows = np.flatnonzero(self.efficient) if rows is None else rows
        return rows[is_nondominated(self.F[rows])]


def is_nondominated(F: Array) -> Array:
    """Of equal rows, only the first counts."""
    if F.shape[1] == 1 or len(F) < 2:
        return np.arange(len(F)) == (F[:, 0].argmin() if len(F) else 0)
    import moocore

    return moocore.is_nondominated(F)


def sizes_near(model: Model, X: Array) -> Array:
    """How much each objective changes over a typical length. Only its magnitude matters."""
    X = np.vstack([X, model.clip(X[:1] + 0.0137 * model.variable_scales)])
    sizes = _sizes(model, X)
    return np.where(sizes > 0, sizes, 1.0)


def _sizes(model: Model, X: Array) -> Array:
    f, g = model.values(X)
    sizes = model.sizes(X, f, g, np.zeros((len(X), model.n_obj, model.n_var)))
    return np.where(np.isfinite(sizes), sizes, 0.0).max(axis=0)
