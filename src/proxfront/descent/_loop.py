"""Algorithm 1 of the paper, advancing a batch of starts together."""

import time
from typing import Any, NamedTuple

import numpy as np

from proxfront._types import Array
from proxfront.descent._line_search import Move, Proposal
from proxfront.descent._methods import Accelerated, Gradient, Method, Model, Newton
from proxfront.descent._quasi_newton import QuasiNewton
from proxfront.descent._state import (
    CONVERGED,
    INVALID_START,
    MAX_ITER,
    RUNNING,
    STALLED,
    STOPPED,
    UNBOUNDED,
    Outcome,
    Points,
    Settings,
    Step,
    Targets,
)
from proxfront.descent._stopping import NOISE, Evidence, has_converged, has_diverged, is_resolved
from proxfront.model._problem import Problem
from proxfront.subproblem._choice import engine_for
from proxfront.subproblem._contract import (
    Memory,
    Solutions,
    Subproblems,
    merit,
    put,
    row_dot,
    row_max,
    take,
)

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
    last_move: Array  # the relative length of the direction before
    first_size: Array
    reach: Array  # the typical lengths, or the start's magnitudes where they are larger
    n_iter: Array
    counts: Array
    indefinite: Array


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
        self.max_iter = self.method.max_iter if settings.max_iter is None else settings.max_iter
        differences = sum(p.calls(self.method.order) for f in problem._functions for p in f.smooth)
        self.model_cost = np.array([differences // problem.n_obj, 1, self.method.order - 1])

    def run(self, X: Array, targets: Targets, memory: Memory | None) -> Outcome:
        live = self._begin(X, targets, memory)
        while len(live.rows):
            anchor, model = self._model(live)
            solution, proposal, evidence = self._direction(live, anchor, model)  # step 2
            status = self._status(live, evidence)  # step 3
            going = status == RUNNING
            if self.settings.observer is not None and not going[0]:
                self._observe(live.here, proposal, 0.0)
            if not going.all():
                self._finish(live, ~going, status, solution, proposal, evidence)
                if not going.any():
                    break
                live, solution, proposal, evidence = take(
                    (live, solution, proposal, evidence), going
                )

            move = self.method.advance(live.method, live.here, proposal)  # step 4
            status = np.where(move.failed, STALLED, RUNNING)
            watched = self.settings.observer is not None and (move.length[0] or move.failed[0])
            if watched and self._observe(live.here, proposal, move.length[0]):
                status[:] = STOPPED
            live = self._moved(live, move, evidence)  # step 5
            if (ended := status != RUNNING).any():
                status[move.failed & is_resolved(evidence, self.method.order)] = CONVERGED
                self._finish(live, ended, status, solution, proposal, evidence)
                live = take(live, ~ended)
        return self.outcome

    def _begin(self, X: Array, targets: Targets, memory: Memory | None) -> _Live:
        count, n_obj = targets.scale.shape
        here = Points(X.copy(), *self.problem._values(X))
        everyone = np.arange(count)
        memory = self.engine.new_memory(count) if memory is None else take(memory, everyone)
        self.outcome = Outcome(
            X.copy(),
            here.F,
            np.full((count, n_obj), np.nan),
            *np.full((3, count), np.nan),
            status=np.full(count, INVALID_START),  # type: ignore[misc]
            n_iter=np.zeros(count, int),
            counts=np.tile([1, 0, 0], (count, 1)),
            indefinite=np.zeros((count, n_obj), bool),
            memory=memory,
        )
        live = _Live(
            everyone,
            here,
            X,
            targets,
            self.method.start(here, targets),
            memory,
            np.full(count, np.inf),
            np.full((count, n_obj), np.nan),
            np.maximum(self.problem._lengths, np.abs(X)),
            *self.outcome[7:10],
        )
        return take(live, np.isfinite(np.where(targets.scale > 0, here.F, 0.0)).all(axis=1))

    def _model(self, live: _Live) -> tuple[Points, Model]:
        """Where a step ended on a point with no gradient, such as sqrt(0), it is shortened."""
        anchor = self.method.anchor(live.method, live.here)
        for share in (0.01, 0.1, 0.5, 1.0, None):
            model = self.method.model(live.method, anchor, live.targets)
            live.counts[:] += self.model_cost
            if not live.targets.scale.all():
                model.gradient[live.targets.scale == 0] = 0.0
            if share is None or np.isfinite(model.gradient.sum()):
                break
            rows = ~np.isfinite(model.gradient).all(axis=(1, 2))
            x = live.here.x[rows] + share * (live.behind[rows] - live.here.x[rows])
            for points in (live.here, anchor):
                put(points, rows, (x, *self.problem._values(x)))
        return anchor, model

    def _direction(
        self, live: _Live, anchor: Points, model: Model
    ) -> tuple[Solutions, Proposal, Evidence]:
        problem, here, (goal, scale, level) = self.problem, live.here, live.targets
        used, F = scale > 0, here.F
        size = np.where(used, problem._sizes(here.x, here.f, here.g, model.gradient), 0.0)
        if goal is None:
            goal = F
        else:
            size += np.abs(goal)
        length = np.maximum(problem._lengths, np.abs(anchor.x))
        offset = np.where(used, anchor.f - goal, 0.0)
        batch = Subproblems(anchor.x, length, offset, *model, scale, level)
        solution = self.engine.solve(batch, live.memory)
        live.indefinite[:] |= solution.indefinite

        end = Points(solution.point, anchor.f, problem._nonsmooth_values(solution.point))
        model_f, weights, noise = anchor.f + solution.change, solution.weights, NOISE * size
        excess = np.where(used, model_f + end.g - goal, 0.0)
        # The weighted mean of the models equals their maximum, with far less rounding error.
        decrease, resolution = row_dot(weights, excess), row_dot(weights, noise)
        if not solution.solved.all():
            feasible = problem._constraints.hold(solution.point, 1e-9, problem._lengths)
            largest = np.where(feasible, merit(excess, scale, level), np.nan)
            decrease = np.where(solution.solved, decrease, largest)
        if live.targets.goal is not None:
            base = merit(F - goal, scale, level)
            decrease -= base
            resolution += np.maximum(base - merit(F - goal - noise, scale, level) - resolution, 0)
        np.copyto(live.first_size, size, where=np.isnan(live.first_size))

        direction = solution.point - anchor.x
        proposal = Proposal(
            end, model_f, decrease, noise, resolution, solution.solved, Targets(goal, scale, level)
        )
        evidence = Evidence(
            solved=solution.solved
            if anchor is here
            else solution.solved & (anchor.x == here.x).all(axis=1),
            norm=np.sqrt(row_dot(direction, direction)),
            move=row_max(np.abs(direction) / length),
            last_move=live.last_move,
            distance=row_max(np.abs(here.x) / live.reach),
            decrease=decrease,
            resolution=resolution,
            error=solution.error,
            size=row_dot(weights, size),
            first_size=row_dot(weights, live.first_size),
            drift=np.abs(solution.residual) @ problem._lengths,
        )
        return solution, proposal, evidence

    def _status(self, live: _Live, evidence: Evidence) -> Array:
        status = np.where(live.n_iter >= self.max_iter, MAX_ITER, RUNNING)
        if time.time() > self.settings.deadline:
            status[:] = STOPPED
        status[has_converged(evidence, self.settings, self.method.order)] = CONVERGED
        status[has_diverged(evidence, status != RUNNING)] = UNBOUNDED
        return status

    def _moved(self, live: _Live, move: Move, evidence: Evidence) -> _Live:
        live.counts[:, 0] += move.evaluations
        return live._replace(
            here=move.points,
            behind=live.here.x,
            last_move=evidence.move,
            n_iter=live.n_iter + (move.length > 0),
        )

    def _observe(self, here: Points, proposal: Proposal, length: float) -> object:
        assert self.settings.observer is not None
        x, fun = here.x[0].copy(), self.problem._reported(here.F[0])
        step = Step(x, fun, proposal.end.x[0] - x, float(proposal.decrease[0]), float(length))
        return self.settings.observer(step)

    def _finish(self, live: _Live, rows: Array, status: Array, *found: Any) -> None:
        live, status, (solution, proposal, evidence) = take((live, status, found), rows)
        X, F = self._last_points(live, status == CONVERGED, proposal, evidence)
        weights = np.maximum(solution.weights, 0.0)
        total = weights.sum(axis=1)
        models = np.where(weights > 0, proposal.model_f + proposal.end.g, 0.0)
        floor = row_dot(weights, models) - evidence.error - evidence.resolution
        ended = Outcome(
            X,
            F,
            weights / total[:, None],
            np.maximum(-evidence.decrease, 0.0) / total + 0.0,
            floor / total,
            evidence.drift / total,
            status,
            live.n_iter,
            live.counts,
            live.indefinite,
            live.memory,
        )
        put(self.outcome, live.rows, ended)

    def _last_points(
        self, live: _Live, converged: Array, proposal: Proposal, evidence: Evidence
    ) -> tuple[Array, Array]:
        """The last, negligible direction is followed where it costs nothing.

        The paper's method follows it only onto a bound or a kink, where a short step still gains.
        """
        X, F, end = live.here.x, live.here.F, proposal.end
        rows = converged & (evidence.move > 0) & (evidence.move < 1e-3)
        if live.targets.goal is None:
            gains = -evidence.decrease > 1e-10 * evidence.size
            rows &= gains | self.problem._lands_on_corner(X, end.x)
        if not len(index := np.flatnonzero(rows)):
            return X, F
        there = self.problem._smooth_values(end.x[index]) + end.g[index]
        goal, scale, level = take(proposal.targets, index)
        values = (there - proposal.noise[index], F[index])
        better = np.less_equal(*(merit(value - goal, scale, level) for value in values))
        X[index[better]], F[index[better]] = end.x[index[better]], there[better]
        live.counts[index, 0] += 1
        return X, F
