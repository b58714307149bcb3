"""Algorithm 1 of the paper, advancing a batch of starts together."""

import time
from typing import Any, NamedTuple

import numpy as np

from proxfront._types import Array
from proxfront.descent._feasibility import feasible_points
from proxfront.descent._line_search import Move, Proposal
from proxfront.descent._methods import Accelerated, Gradient, Method, Model, Newton
from proxfront.descent._quasi_newton import QuasiNewton
from proxfront.descent._record import Record
from proxfront.descent._state import Outcome, Points, Settings, Step, Targets
from proxfront.kernels._verdict import (
    NOISE,
    RUNNING,
    STOPPED,
    Found,
    Iterates,
    Rules,
    find_landed,
    judge,
)
from proxfront.model._problem import Problem
from proxfront.subproblem._choice import engine_for
from proxfront.subproblem._contract import Memory, Subproblems, put, take, take_batch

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
    targets: Targets
    method: Any
    memory: Memory


def descend(
    problem: Problem, X: Array, targets: Targets, settings: Settings, memory: Memory | None = None
) -> Outcome:
    """Run from each row of X, which must be feasible, to a critical point."""
    with np.errstate(all="ignore"):
        return _Descent(problem, settings).run(X, targets, memory)


class _Descent:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.method = METHODS[settings.method](problem)
        self.engine = engine_for(problem, settings.engine)
        max_iter = self.method.max_iter if settings.max_iter is None else settings.max_iter
        self.rules = float(settings.tol or 0), settings.precision, int(max_iter)

    def run(self, X: Array, targets: Targets, memory: Memory | None) -> Outcome:
        live = self._begin(X, targets, memory)
        while len(live.rows):
            anchor, model = self._model(live)
            iterates = self._iterates(live, model)
            if (landed := self._landed(live, iterates)).any():
                if not (rest := self._rest(live, landed)).size:
                    break
                live, anchor, iterates = take((live, anchor, iterates), rest)
                model = take_batch(model, rest)
            proposal, status = self._direction(live, anchor, model, iterates)  # steps 2 and 3
            if (ended := status != RUNNING).any():
                self._observe(live.here, proposal, 0.0)
                if not (rest := self._rest(live, ended)).size:
                    break
                live, proposal = take((live, proposal), rest)
            move = self.method.advance(live.method, live.here, proposal)  # step 4
            live = self._moved(live, proposal, move)  # step 5
        return self.record.outcome(self.method.order)

    def _begin(self, X: Array, targets: Targets, memory: Memory | None) -> _Live:
        everyone = np.arange(len(X))
        X, targets, memory = take((X, targets, memory), everyone)  # contiguous copies
        here = Points(X.copy(), *self.problem._values(X))
        memory = self.engine.new_memory(len(X)) if memory is None else memory
        self.record = Record(self.problem, X, here.F, targets, memory)
        live = _Live(everyone, here, X, targets, self.method.start(here, targets), memory)
        if np.isfinite(here.F.sum()):
            return live
        return take(live, np.isfinite(np.where(targets.scale > 0, here.F, 0.0)).all(axis=1))

    def _model(self, live: _Live) -> tuple[Points, Model]:
        """Where a step ended on a point with no gradient, such as sqrt(0), it is shortened.

        A start on such a point is moved off it by a hair.
        """
        anchor = self.method.anchor(live.method, live.here)
        for share in (0.01, 0.1, 0.5, 1.0, None):
            model = self.method.model(live.method, anchor, live.targets)
            self.record.runs["n_models"][live.rows] += 1
            if not live.targets.scale.all():
                model.gradient[live.targets.scale == 0] = 0.0
            if share is None or np.isfinite(model.gradient.sum()):
                break
            rows = ~np.isfinite(model.gradient).all(axis=(1, 2))
            x, behind = live.here.x[rows], live.behind[rows]
            if (first := (x == behind).all(axis=1)).any():
                behind[first] = feasible_points(
                    self.problem, x[first] + 1e-6 * self.problem._lengths
                )
            x += share * (behind - x)
            for points in (live.here, anchor):
                put(points, rows, (x, *self.problem._values(x)))
        return anchor, model

    def _iterates(self, live: _Live, model: Model) -> Iterates:
        here, (goal, scale, level) = live.here, live.targets
        F, size = here.F, self.problem._sizes(here.x, here.f, here.g, model.gradient)
        if goal is None:
            goal = F
        else:
            size += np.abs(goal)
        if not scale.all():
            size[scale == 0] = 0.0
        return Iterates(live.rows, here.x, F, model.gradient, size, goal, scale, level)

    def _landed(self, live: _Live, iterates: Iterates) -> Array:
        """With tol or an observer the last direction itself is wanted, so every run finds it."""
        landed, settings = np.zeros(len(live.rows), bool), self.settings
        if self.method.order == 2 and settings.tol is None and settings.observer is None:
            has_goal = live.targets.goal is not None
            find_landed(iterates, self.record.ledger, 1e-2 * settings.precision, has_goal, landed)
        return landed

    def _rest(self, live: _Live, ended: Array) -> Array:
        self.record.keep_memory(live.rows, live.memory)
        return np.flatnonzero(~ended)

    def _direction(
        self, live: _Live, anchor: Points, model: Model, iterates: Iterates
    ) -> tuple[Proposal, Array]:
        """Solve the subproblems, and say from their solutions which runs are over."""
        problem, (*_, size, goal, scale, level) = self.problem, iterates
        length = np.maximum(problem._lengths, np.abs(anchor.x))
        offset = np.where(scale > 0, anchor.f - goal, 0.0)
        rough = np.full(len(offset), live.targets.goal is not None)
        batch = Subproblems(anchor.x, length, offset, *model, scale, level, rough)
        point, change, *evidence, solved, indefinite = self.engine.solve(batch, live.memory)

        g = problem._nonsmooth_values(point)
        models = anchor.f + change + g
        if not solved.all():
            models[~solved & ~problem._constraints.hold(point, 1e-9, problem._lengths)] = np.nan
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
        proposal = Proposal(point, g, models, NOISE * size, Targets(goal, scale, level), *measures)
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
        x, fun = here.x[0].copy(), self.problem._reported(here.F[0])
        step = Step(x, fun, proposal.x[0] - x, float(proposal.decrease[0]), float(length))
        return self.settings.observer(step)
