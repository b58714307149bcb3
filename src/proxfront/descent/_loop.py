"""Algorithm 1 of the paper, advancing a batch of starts together."""

import time
from typing import Any, NamedTuple

import numpy as np

from proxfront._rows import put, take
from proxfront._types import Array
from proxfront.descent._feasibility import feasible_points
from proxfront.descent._line_search import Move, Proposal
from proxfront.descent._methods import Accelerated, Expansion, Gradient, Method, Newton
from proxfront.descent._quasi_newton import QuasiNewton
from proxfront.descent._record import Record
from proxfront.descent._state import Outcome, Points, Scalarization, Settings, Step
from proxfront.descent._termination import (
    NOISE,
    RUNNING,
    STOPPED,
    Found,
    Iterates,
    Rules,
    find_landed,
    judge,
)
from proxfront.engines._choice import engine_for
from proxfront.engines._contract import Subproblems, WarmStart, take_batch
from proxfront.model._model import Model

METHODS: dict[str, type[Method]] = {
    "newton": Newton,
    "gradient": Gradient,
    "accelerated": Accelerated,
    "quasi-newton": QuasiNewton,
}


class _Live(NamedTuple):
    """The runs that have not ended."""

    rows: Array
    here: Points
    behind: Array  # the iterate before
    scalarization: Scalarization
    method: Any
    warm_start: WarmStart


def descend(
    model: Model,
    X: Array,
    scalarization: Scalarization,
    settings: Settings,
    warm_start: WarmStart | None = None,
) -> Outcome:
    """Run from each row of X, which must be feasible, to a critical point."""
    with np.errstate(all="ignore"):
        return _Descent(model, settings).run(X, scalarization, warm_start)


class _Descent:
    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings
        self.method = METHODS[settings.method](model)
        self.engine = engine_for(model, settings.engine)
        max_iter = self.method.max_iter if settings.max_iter is None else settings.max_iter
        self.rules = float(settings.tol or 0), settings.precision, int(max_iter)

    def run(self, X: Array, scalarization: Scalarization, warm_start: WarmStart | None) -> Outcome:
        live = self._begin(X, scalarization, warm_start)
        while len(live.rows):
            anchor, expansion = self._expand_at(live)
            iterates = self._iterates(live, expansion)
            if (landed := self._landed(live, iterates)).any():
                if not (rest := self._rest(live, landed)).size:
                    break
                live, anchor, iterates = take((live, anchor, iterates), rest)
                expansion = take_batch(expansion, rest)
            proposal, status = self._direction(live, anchor, expansion, iterates)  # steps 2 and 3
            if (ended := status != RUNNING).any():
                self._observe(live.here, proposal, 0.0)
                if not (rest := self._rest(live, ended)).size:
                    break
                live, proposal = take((live, proposal), rest)
            move = self.method.advance(live.method, live.here, proposal)  # step 4
            live = self._moved(live, proposal, move)  # step 5
        return self.record.outcome(self.method.order)

    def _begin(self, X: Array, scalarization: Scalarization, warm_start: WarmStart | None) -> _Live:
        everyone = np.arange(len(X))
        X, scalarization, warm_start = take(
            (X, scalarization, warm_start), everyone
        )  # contiguous copies
        here = Points(X.copy(), *self.model.values(X))
        warm_start = self.engine.new_warm_start(len(X)) if warm_start is None else warm_start
        self.record = Record(self.model, X, here.F, scalarization, warm_start)
        live = _Live(
            everyone, here, X, scalarization, self.method.start(here, scalarization), warm_start
        )
        if np.isfinite(here.F.sum()):
            return live
        return take(live, np.isfinite(np.where(scalarization.scale > 0, here.F, 0.0)).all(axis=1))

    def _expand_at(self, live: _Live) -> tuple[Points, Expansion]:
        """Where a step ended on a point with no gradient, such as sqrt(0), it is shortened.

        A start on such a point is moved off it by a hair.
        """
        anchor = self.method.anchor(live.method, live.here)
        for share in (0.01, 0.1, 0.5, 1.0, None):
            expansion = self.method.expand(live.method, anchor, live.scalarization)
            self.record.runs["n_models"][live.rows] += 1
            if not live.scalarization.scale.all():
                expansion.gradient[live.scalarization.scale == 0] = 0.0
            if share is None or np.isfinite(expansion.gradient.sum()):
                break
            rows = ~np.isfinite(expansion.gradient).all(axis=(1, 2))
            x, behind = live.here.x[rows], live.behind[rows]
            if (first := (x == behind).all(axis=1)).any():
                behind[first] = feasible_points(
                    self.model, x[first] + 1e-6 * self.model.variable_scales
                )
            x += share * (behind - x)
            for points in (live.here, anchor):
                put(points, rows, (x, *self.model.values(x)))
        return anchor, expansion

    def _iterates(self, live: _Live, expansion: Expansion) -> Iterates:
        here, (goal, scale, level) = live.here, live.scalarization
        F, size = here.F, self.model.sizes(here.x, here.f, here.g, expansion.gradient)
        if goal is None:
            goal = F
        else:
            size += np.abs(goal)
        if not scale.all():
            size[scale == 0] = 0.0
        return Iterates(live.rows, here.x, F, expansion.gradient, size, goal, scale, level)

    def _landed(self, live: _Live, iterates: Iterates) -> Array:
        """With tol or an observer the last direction itself is wanted, so every run finds it."""
        landed, settings = np.zeros(len(live.rows), bool), self.settings
        if self.method.order == 2 and settings.tol is None and settings.observer is None:
            has_goal = live.scalarization.goal is not None
            find_landed(iterates, self.record.ledger, 1e-2 * settings.precision, has_goal, landed)
        return landed

    def _rest(self, live: _Live, ended: Array) -> Array:
        self.record.keep_warm_start(live.rows, live.warm_start)
        return np.flatnonzero(~ended)

    def _direction(
        self, live: _Live, anchor: Points, expansion: Expansion, iterates: Iterates
    ) -> tuple[Proposal, Array]:
        """Solve the subproblems, and say from their solutions which runs are over."""
        model, (*_, size, goal, scale, level) = self.model, iterates
        length = np.maximum(model.variable_scales, np.abs(anchor.x))
        offset = np.where(scale > 0, anchor.f - goal, 0.0)
        rough = np.full(len(offset), live.scalarization.goal is not None)
        batch = Subproblems(anchor.x, length, offset, *expansion, scale, level, rough)
        point, change, *evidence, solved, indefinite = self.engine.solve(batch, live.warm_start)

        g = model.nonsmooth_values(point)
        models = anchor.f + change + g
        if not solved.all():
            models[~solved & ~model.constraints.hold(point, 1e-9, model.variable_scales)] = np.nan
        if indefinite.any():
            self.record.indefinite[live.rows] |= indefinite
        judge(
            iterates,
            Found(anchor.x, length, point, models, *evidence, solved),  # type: ignore[call-arg]
            self.record.ledger,
            Rules(*self.rules, self.method.order == 2, time.time() > self.settings.deadline),
        )
        runs = self.record.runs.take(live.rows)
        measures = runs["decrease"], runs["resolution"], runs["solved"] > 0
        proposal = Proposal(
            point, g, models, NOISE * size, Scalarization(goal, scale, level), *measures
        )
        return proposal, runs["status"]

    def _moved(self, live: _Live, proposal: Proposal, move: Move) -> _Live:
        runs, rows = self.record.runs, live.rows
        runs["n_values"][rows] += move.evaluations
        runs["n_iter"][rows] += move.length > 0
        if (move.length[0] or move.failed[0]) and self._observe(
            live.here, proposal, move.length[0]
        ):
            runs["status"][rows] = STOPPED
            put((self.record.ledger.X, self.record.ledger.F), rows, (move.points.x, move.points.F))
            return take(live, rows[:0])
        live = _Live(rows, move.points, live.here.x, *live[3:])
        if not move.failed.any():
            return live
        runs["status"][rows[move.failed]] = runs["if_stuck"][rows[move.failed]]
        return take(live, self._rest(live, move.failed))

    def _observe(self, here: Points, proposal: Proposal, length: float) -> object:
        if self.settings.observer is None:
            return False
        x, fun = here.x[0].copy(), self.model.reported(here.F[0])
        step = Step(x, fun, proposal.x[0] - x, float(proposal.decrease[0]), float(length))
        return self.settings.observer(step)
