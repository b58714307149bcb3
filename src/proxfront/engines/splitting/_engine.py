"""The splitting engine, for functions that are known only by their proximal maps.

It is the method of multipliers. Each such g gives way to the smooth lower bound

    min over p of  g(p) + multiplier . (z - p) + |z - p|^2 / (2 step),

which touches g once the multiplier is its subgradient. Newton's method minimizes the result, with
another engine for all the other terms and the constraints.
"""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from proxfront._rows import join, put, take
from proxfront._types import Array
from proxfront.engines._contract import Engine, Solutions, Subproblems, WarmStart, take_batch
from proxfront.engines._merit import merit
from proxfront.engines._safeguard import Safeguard
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._hessians import Block, Dense
from proxfront.expressions.lowered._proximal import Proximal
from proxfront.model._feasible_set import Constraints

MAX_ROUNDS, MAX_NEWTON_STEPS = 25, 100
ACCURACY, ACCEPTABLE = 1e-12, 1e-8  # of the optimal value, relative


def without_proximal(function: Composite) -> Composite:
    rest = [part for part in function.nonsmooth if not isinstance(part, Proximal)]
    return Composite(function.constant, function.linear, function.smooth, [*rest])


class SplittingEngine:
    name = "splitting"

    def __init__(self, functions: Sequence[Composite], constraints: Constraints, inner: Engine):
        self.inner, self.constraints = inner, constraints
        self.rest = [without_proximal(function) for function in functions]
        self.parts = [
            (j, part)
            for j, function in enumerate(functions)
            for part in function.nonsmooth
            if isinstance(part, Proximal)
        ]
        # Where one objective is infinite, none may go: each gets the indicator of that domain.
        self.domains = [part for _, part in self.parts if part.is_restricted]
        self._origins = list(range(len(self.parts)))  # the user's part behind each
        for k, (owner, part) in enumerate(self.parts.copy()):
            if not part.is_restricted:
                continue
            self._origins += [k] * (len(functions) - 1)
            indicator = Proximal(lambda _: 0.0, lambda v, _, part=part: part.onto_domain(v))  # type: ignore[misc]
            self.parts += [(j, indicator) for j in range(len(functions)) if j != owner]
        self._n_var = len(constraints.lower)
        # Where each proximal part's duals go among the inner engine's multipliers.
        self._places, place = [], len(constraints.low) + len(constraints.convex)
        for function in functions:
            for each in function.nonsmooth:
                if isinstance(each, Proximal):
                    self._places.append(place)
                else:
                    place += each.n_duals(self._n_var)
        self._safeguard = Safeguard(functions, constraints)
        self.cost, self.row_bytes = 30 * (inner.cost + 3e-4), inner.row_bytes

    def new_warm_start(self, count: int) -> WarmStart:
        """Each part's subgradient, the objectives' weights, and the inner engine's own."""
        slopes = np.zeros((count, len(self.parts), self._n_var))
        return (slopes, np.zeros((count, len(self.rest))), *self.inner.new_warm_start(count))

    def multipliers(self, X: Array, warm_start: WarmStart) -> Array:
        slopes, weights = warm_start[:2]
        duals = np.zeros((len(X), len(self._places), self._n_var))
        for k, (j, _) in enumerate(self.parts):
            duals[:, self._origins[k]] += weights[:, j, None] * slopes[:, k]
        inner = self.inner.multipliers(X, warm_start[2:])
        places = np.repeat(self._places, self._n_var)
        return np.insert(inner, places, duals.reshape(len(X), len(places)), axis=1)

    def solve(self, batch: Subproblems, warm_start: WarmStart) -> Solutions:
        curvature, solutions = self._safeguard(batch), []
        for b in range(len(batch.x)):
            row = slice(b, b + 1)
            single = take_batch(batch, row)
            start = take(warm_start, np.array([b]))
            solution, start = _Multipliers(self, single, curvature.matrices(b), start).solve()
            if solution.solved[0]:
                put(warm_start, row, start)
            solutions.append(solution._replace(indefinite=curvature.indefinite[row]))
        return join(solutions)


class _Bounds(NamedTuple):
    """The lower bounds at a point, a row for each proximal part."""

    values: Array
    slopes: Array
    points: Array  # the minimizers p


class _Multipliers:
    """The method for one subproblem."""

    def __init__(
        self, engine: SplittingEngine, batch: Subproblems, hessians: Array, warm_start: WarmStart
    ):
        self.engine, self.batch, self.hessians, self.warm_start = (
            engine,
            batch,
            hessians,
            warm_start[2:],
        )
        self.x, self.multipliers = batch.x[0], warm_start[0][0]
        self.used = [k for k, (j, _) in enumerate(engine.parts) if batch.scale[0, j] > 0]
        self.owners = np.array([j for j, _ in engine.parts])
        # An objective's typical change over a typical move sets the steps and the accuracy.
        length = batch.length[0]
        self.spans = (np.abs(batch.gradient[0]) + 0.5 * np.abs(hessians) @ length) @ length
        for j, part in engine.parts:
            changes = np.abs(
                [part.fun(self.x + side * length) - part.fun(self.x) for side in (1, -1)]
            )
            self.spans[j] += changes[np.isfinite(changes)].max(initial=0.0)
        self.spans += [function.steepness(len(length)) @ length for function in engine.rest]
        nearby = self.x + [[0.0], [0.1]] * length  # at x alone a norm may vanish
        rest = np.abs([function.nonsmooth_value(nearby) for function in engine.rest])
        self.spans = np.maximum(self.spans, np.nan_to_num(rest, posinf=0.0).max(axis=1))
        self.spans[self.spans == 0] = 1.0
        self.steps = 0.1 * np.median(length) ** 2 * len(length) / self.spans[self.owners]
        self.caution = 1e-3

    def solve(self) -> tuple[Solutions, WarmStart]:
        z, last, best, idle = self.x, np.inf, None, 0
        for _ in range(MAX_ROUNDS):
            z, inner, bounds, settled = self._minimize(z)
            weights = inner.weights[0]
            lower = weights @ self._models(z, bounds.values)
            point, upper = self._exact_point(z, bounds, weights)
            size = weights @ (self.spans * 1e-2 + np.abs(self.batch.offset[0]))
            # A slope is a difference of points over a step, so short steps cost it digits.
            blur = (
                1e-16 * np.abs(z) @ self.batch.length[0] * (weights[self.owners] @ self.steps**-1)
            )
            error = max(upper - lower, 0.0) + inner.error[0] + blur if settled else np.inf
            room = min(5 * inner.error[0], 3e-7 * (size + weights @ self.spans))
            self.multipliers[self.used] = bounds.slopes[self.used]
            if best is None or error <= best.error[0] or error <= ACCURACY * size:
                d = point - self.x
                change = (self.batch.gradient[0] + self.hessians @ d / 2) @ d
                bend = self.hessians @ (z - self.x)  # it is z that is stationary, not the point
                solved = settled and error <= ACCEPTABLE * size + room
                found = point, change, weights, weights @ bend, error, solved, inner.indefinite[0]
                best = Solutions(*(np.array([value]) for value in found))
                start = take(
                    (self.multipliers[None], inner.weights, *self.warm_start), np.array([0])
                )
            at_floor = error <= ACCURACY * size + 2 * (inner.error[0] + blur)
            if (at_floor and best.solved[0]) or idle > 3 or time.time() >= self.batch.deadline:
                break
            if at_floor or not inner.solved[0]:
                self.steps *= 10
                idle += 1
                continue
            # Shorter steps converge sooner, but the inner engine's error grows as they shrink.
            if error > 0.03 * last and error > 100 * inner.error[0]:
                self.steps /= 10
            last, idle = error, idle + (error > 0.5 * last and best.solved[0]) + (not settled)
        assert best is not None
        return best, start

    def _bounds(self, z: Array) -> _Bounds:
        bounds = _Bounds(np.zeros(len(self.owners)), *np.zeros((2, len(self.owners), len(z))))
        for k in self.used:
            part, step, multiplier = self.engine.parts[k][1], self.steps[k], self.multipliers[k]
            point = bounds.points[k] = part.prox(z + step * multiplier, step)
            bounds.slopes[k] = multiplier + (z - point) / step
            value = (
                part.fun(point)
                if not part.is_restricted
                else np.nan_to_num(part.fun(point), posinf=0)
            )
            bounds.values[k] = value + (multiplier + (z - point) / (2 * step)) @ (z - point)
        return bounds

    def _curvature(self, k: int, z: Array, bounds: _Bounds) -> Array:
        """(I - the Jacobian of the proximal map) / step, by differences."""
        part, step = self.engine.parts[k][1], self.steps[k]
        v = z + step * self.multipliers[k]
        h = (
            1e-6
            * step
            * (np.abs(bounds.slopes[k]) + self.spans[self.owners[k]] / self.batch.length[0])
        )
        h = (v + h + 1e-10 * np.abs(v)) - v
        moved = np.zeros((len(z), len(z)))
        for i, move in enumerate(np.diag(h)):
            if time.time() >= self.batch.deadline:
                return np.zeros_like(moved)  # the inner engine gives up in turn
            moved[i] = part.prox(v + move, step)
        jacobian = (moved - bounds.points[k]) / h[:, None]
        values, axes = np.linalg.eigh(np.eye(len(z)) - (jacobian + jacobian.T) / 2)
        return (axes * np.where(values > 1e-7, np.minimum(values, 1), 0)) @ axes.T / step

    def _smooth_models(self, z: Array, values: Array) -> Array:
        d = z - self.x
        change = (self.batch.gradient[0] + self.hessians @ d / 2) @ d
        return self.batch.offset[0] + change + np.bincount(self.owners, values, len(change))

    def _models(self, z: Array, values: Array) -> Array:
        rest = [function.nonsmooth_value(z[None])[0] for function in self.engine.rest]
        return np.where(self.batch.scale[0] > 0, self._smooth_models(z, values) + rest, 0.0)

    def _merit(self, models: Array) -> float:
        return merit(models[None], np.zeros((1, len(models))), self.batch.scale, self.batch.level)[
            0
        ]

    def _minimize(self, z: Array) -> tuple[Array, Solutions, _Bounds, bool]:
        """Newton's method with Levenberg's ridge, for fixed multipliers."""
        bounds, length, futile = self._bounds(z), self.batch.length[0], 0
        noise = 1e-14 * (1e-2 * self.spans + np.abs(self.batch.offset[0]))
        for _ in range(MAX_NEWTON_STEPS):
            gradient, hessians = (
                self.batch.gradient[0] + self.hessians @ (z - self.x),
                self.hessians.copy(),
            )
            hessians += self.caution * self.spans[:, None, None] * np.diag(length**-2.0) / len(z)
            for k in self.used:
                gradient[self.owners[k]] += bounds.slopes[k]
                hessians[self.owners[k]] += self._curvature(k, z, bounds)
            curvature: list[list[Block]] = [[Dense(hessian[None])] for hessian in hessians]
            offset = np.where(self.batch.scale > 0, self._smooth_models(z, bounds.values), 0.0)
            changes = {"x": z[None], "offset": offset, "gradient": gradient[None]}
            batch = self.batch._replace(**changes, curvature=curvature, damping=np.full(1, 1e-13))
            inner = self.engine.inner.solve(batch, self.warm_start)
            if not inner.solved[0]:
                return z, inner, bounds, False
            end, here = inner.point[0], self._models(z, bounds.values)
            rest = [function.nonsmooth_value(inner.point)[0] for function in self.engine.rest]
            there = np.where(self.batch.scale[0] > 0, offset[0] + inner.change[0] + rest, 0.0)
            gain = self._merit(here - noise) - inner.weights[0] @ there
            if gain <= inner.weights[0] @ noise + inner.error[0]:
                return end, inner, self._bounds(end), True
            share = self._search(z, end, self._merit(here) - 0.3 * gain, noise)
            z = end if share == 1 else z + share * (end - z)
            bounds = self._bounds(z)
            achieved = self._merit(here) - self._merit(self._models(z, bounds.values))
            if (futile := futile + 1 if achieved <= inner.error[0] else 0) > 3:
                # The inner engine's own error blocks the way. What it promised counts as such.
                promised = max(inner.weights[0] @ (self._models(z, bounds.values) - there), 0.0)
                return z, inner._replace(error=inner.error + promised), bounds, True
            self.caution = np.clip(self.caution * (0.03 if share == 1 else 2), 1e-10, 1e-2)
        return z, inner, bounds, False

    def _search(self, z: Array, end: Array, enough: float, noise: Array) -> float:
        """The whole step if it gains enough, else the best share of it.

        The best one lies in the narrow bend at which the step was blocked, so that the next
        Hessian sees that bend. Halving would step over it again and again.
        """
        from scipy.optimize import minimize_scalar

        def value(exponent: float) -> float:
            trial = z + np.exp(exponent) * (end - z)
            return self._merit(self._models(trial, self._bounds(trial).values) - noise)

        values = [value(0.0)]
        if values[0] <= enough:
            return 1.0
        while len(values) < 20 and (len(values) < 2 or values[-1] < values[-2]):
            values.append(value(-2.0 * len(values)))
        limits = -2.0 * (len(values) - 1), min(6.0 - 2.0 * len(values), 0.0)
        return np.exp(minimize_scalar(value, bounds=limits, options={"xatol": 1e-6}).x)

    def _exact_point(self, z: Array, bounds: _Bounds, weights: Array) -> tuple[Array, float]:
        """The best of the proximal points, which have exact zeros, z and x; and its true value."""
        constraints, best = self.engine.constraints, (z, np.inf)
        for point in [*bounds.points[self.used], z, self.x]:
            point = np.clip(point, constraints.lower, constraints.upper)
            for part in self.engine.domains:
                point = part.onto_domain(point)
            if constraints.hold(point[None], 1e-10, self.batch.length[0])[0]:
                values = np.array([part.fun(point) for _, part in self.engine.parts])
                value = self._merit(self._models(point, values) - 1e-14 * self.spans)
                if value < best[1] - 1e-14 * weights @ self.spans:
                    best = point, value
        return best
