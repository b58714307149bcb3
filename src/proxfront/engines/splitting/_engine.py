"""The splitting engine, for functions that are known only by their proximal maps.

It is the method of multipliers. Each such function gives way to a smooth lower bound, its envelope.
Newton's method minimizes the result, with another engine for all the other terms and the
constraints. The envelopes' gradients there are the next multipliers.
"""

import time
from collections.abc import Sequence

import numpy as np

from proxfront._rows import put, take
from proxfront._tolerances import EPSILON, FEASIBILITY, VALUE_NOISE
from proxfront._types import Array
from proxfront.engines._contract import Engine, Solutions, Subproblems, WarmStart, take_batch
from proxfront.engines._safeguard import Safeguard
from proxfront.engines.splitting._envelope import LIKE_SCALES, Envelope, find_groups, group_scales
from proxfront.engines.splitting._lagrangian import AugmentedLagrangian, Minimum, values_of
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._proximal import Proximal
from proxfront.model._feasible_set import Constraints

MAX_ROUNDS = 25
MOST_IDLE_ROUNDS = 3
# The error in the optimal value, relative to its size, that is aimed at and that is accepted.
ACCURACY, ACCEPTABLE = 1e-12, 1e-8
# A few times the inner engine's own error are excused, up to this share of the size.
INNER_ERRORS, MOST_EXCUSED = 5, 3e-5
# Where a value's terms vanish, its size is this share of its span; or less, if that span is mostly
# curvature, which scales that are too large inflate by their square.
SPAN_SHARE = 1e-2
FIRST_STEP = 0.1  # a proximal step of this length moves a variable by about a tenth of its scale
NEARBY = 0.1  # in scales: a second point at which to size the other terms, as a norm may be 0 at x
# Shorter steps converge sooner, but the inner engine's error grows as they shrink. So they shrink
# only if a round leaves more than SLOW of the error, and that is far above the inner engine's.
STEP_FACTOR, SLOW, FAR_ABOVE = 10, 0.03, 100
NEWTON_STEPS, STEP_COST = 30, 3e-4  # of a typical subproblem, and the seconds in Python for each


def without_proximal(function: Composite) -> Composite:
    rest = [part for part in function.nonsmooth if not isinstance(part, Proximal)]
    return Composite(function.constant, function.linear, function.smooth, [*rest])


class SplittingEngine:
    name = "splitting"

    def __init__(self, functions: Sequence[Composite], constraints: Constraints, inner: Engine):
        self._inner, self._constraints = inner, constraints
        self._rest = [without_proximal(function) for function in functions]
        self._n_var = len(constraints.lower)
        self._safeguard = Safeguard(functions, constraints)
        self._groups: dict[int, Array] = {}
        self.cost = NEWTON_STEPS * (inner.cost + STEP_COST)
        self.row_bytes = inner.row_bytes

        self._parts: list[Proximal] = []
        owners = []
        self._places = []  # where each part's duals go among the inner engine's multipliers
        place = len(constraints.low) + len(constraints.convex)
        for j, function in enumerate(functions):
            for part in function.nonsmooth:
                if isinstance(part, Proximal):
                    self._parts.append(part)
                    self._places.append(place)
                    owners.append(j)
                else:
                    place += part.n_duals(self._n_var)
        # Where one objective is infinite, none may go: each gets the indicator of that domain.
        self._restricted = [part for part in self._parts if part.is_restricted]
        self._origins = list(range(len(self._parts)))  # the user's part behind each
        for k, part in enumerate(self._parts.copy()):
            if part.is_restricted:
                others = [j for j in range(len(functions)) if j != owners[k]]
                self._parts += [part.domain()] * len(others)
                self._origins += [k] * len(others)
                owners += others
        self._owners = np.array(owners)

    def new_warm_start(self, count: int) -> WarmStart:
        """Each part's subgradient, the objectives' weights, and the inner engine's own."""
        slopes = np.zeros((count, len(self._parts), self._n_var))
        return (slopes, np.zeros((count, len(self._rest))), *self._inner.new_warm_start(count))

    def multipliers(self, X: Array, warm_start: WarmStart) -> Array:
        slopes, weights = warm_start[:2]
        duals = np.zeros((len(X), len(self._places), self._n_var))
        for k, j in enumerate(self._owners):
            duals[:, self._origins[k]] += weights[:, j, None] * slopes[:, k]
        inner = self._inner.multipliers(X, warm_start[2:])
        places = np.repeat(self._places, self._n_var)
        return np.insert(inner, places, duals.reshape(len(X), len(places)), axis=1)

    def solve(self, batch: Subproblems, warm_start: WarmStart) -> Solutions:
        curvature = self._safeguard(batch)
        solutions = Solutions.unsolved(batch, curvature.indefinite)
        for b in range(len(batch.x)):
            row = np.array([b])
            one, hessians = take_batch(batch, row), curvature.matrices(b)
            for grouped in (True, False):
                if time.time() >= batch.deadline:
                    return solutions
                found, start, is_valid = self._solve(one, hessians, take(warm_start, row), grouped)
                if is_valid:
                    break
            put(solutions, row, found._replace(indefinite=curvature.indefinite[row]))
            if found.solved[0]:
                put(warm_start, row, start)
        return solutions

    def _solve(
        self, one: Subproblems, hessians: Array, warm_start: WarmStart, grouped: bool
    ) -> tuple[Solutions, WarmStart, bool]:
        """The best round's solution and warm start, and whether the groups proved to be apart."""
        slopes, inner_start, scales = warm_start[0], warm_start[2:], one.variable_scales[0]
        spans, sizes = self._measure(one, hessians)
        envelopes = {}
        for k, j in enumerate(self._owners.tolist()):
            if one.scale[0, j] > 0:
                lengths = self._step_scales(k, one, grouped)
                steps = FIRST_STEP * self._n_var * lengths**2 / spans[j]
                envelopes[k] = Envelope(self._parts[k], slopes[0, k], steps)
        lagrangian = AugmentedLagrangian(
            one, hessians, self._rest, envelopes, self._owners, spans, sizes
        )

        best, best_start = Solutions.unsolved(one, np.zeros(one.scale.shape, bool)), warm_start
        z, last_error, n_idle = one.x[0], np.inf, 0
        for _ in range(MAX_ROUNDS):
            minimum = lagrangian.minimize(z, self._inner, inner_start)
            z, weights, inner_error = minimum.z, minimum.inner.weights[0], minimum.inner.error[0]
            point, upper = self._best_point(lagrangian, minimum, sizes)
            lower = weights @ lagrangian.models(z, values_of(minimum.expansions))
            # A slope is a difference of points over a step, so short steps cost it digits.
            rounding = 0.0
            for k, envelope in envelopes.items():
                slope_noise = 0.5 * EPSILON * np.abs(z) / envelope.steps
                rounding += weights[self._owners[k]] * (slope_noise @ scales)
                envelope.multiplier[:] = minimum.expansions[k].gradient
            error = max(upper - lower, 0.0) + inner_error + rounding
            error = error if minimum.converged else np.inf

            size = weights @ sizes
            if error <= max(best.error[0], ACCURACY * size):
                excused = min(INNER_ERRORS * inner_error, MOST_EXCUSED * size)
                best.point[0] = point
                best.change[0] = lagrangian.change(point)
                best.weights[0] = weights
                best.residual[0] = weights @ (hessians @ (z - one.x[0]))  # z is what is stationary
                best.error[0] = error
                best.solved[0] = minimum.converged and error <= ACCEPTABLE * size + excused
                best_start = take((slopes, best.weights, *inner_start), np.array([0]))

            at_floor = error <= ACCURACY * size + 2 * (inner_error + rounding)
            is_late = time.time() >= one.deadline
            if (at_floor and best.solved[0]) or n_idle > MOST_IDLE_ROUNDS or is_late:
                break
            if at_floor or not minimum.inner.solved[0]:
                factor = float(STEP_FACTOR)
                n_idle += 1
            else:
                is_slow = error > max(SLOW * last_error, FAR_ABOVE * inner_error)
                factor = 1 / STEP_FACTOR if is_slow else 1.0
                n_idle += not minimum.converged
                n_idle += best.solved[0] and error > 0.5 * last_error
                last_error = error
            for envelope in envelopes.values():
                envelope.steps = factor * envelope.steps

        split = [k for k, envelope in envelopes.items() if np.ptp(envelope.steps) > 0]
        is_valid = all(envelopes[k].is_consistent(minimum.expansions[k], scales) for k in split)
        return best, best_start, is_valid

    def _measure(self, one: Subproblems, hessians: Array) -> tuple[Array, Array]:
        """Each objective's change over a move of one scale, and the size of its value's terms."""
        x, scales = one.x[0], one.variable_scales[0]
        sloped = (np.abs(one.gradient[0]) + self._safeguard.steepness) @ scales
        for j, part in zip(self._owners, self._parts, strict=True):
            changes = np.abs(part.value(np.array([x + scales, x - scales])) - part.fun(x))
            sloped[j] += changes[np.isfinite(changes)].max(initial=0.0)
        nearby = np.array([x, x + NEARBY * scales])
        rest = np.abs([function.nonsmooth_value(nearby) for function in self._rest])
        rest = np.nan_to_num(rest, posinf=0.0).max(axis=1)
        spans = np.maximum(sloped + 0.5 * np.abs(hessians) @ scales @ scales, rest)
        spans[spans == 0] = 1.0
        without_scales_squared = np.maximum(sloped, rest) + np.abs(hessians) @ np.abs(x) @ np.abs(x)
        least = np.clip(without_scales_squared, ACCEPTABLE * spans, spans)
        return spans, SPAN_SHARE * least + np.abs(one.offset[0])

    def _step_scales(self, k: int, one: Subproblems, grouped: bool) -> Array:
        """For each variable, the scale by which part k's step is set."""
        scales, origin = one.variable_scales[0], self._origins[k]
        if not grouped or scales.max() <= LIKE_SCALES * scales.min():
            return np.full(len(scales), np.median(scales))
        if origin not in self._groups:
            self._groups[origin] = find_groups(self._parts[origin], one.x[0], scales)
        return group_scales(scales, self._groups[origin])

    def _best_point(
        self, lagrangian: AugmentedLagrangian, minimum: Minimum, sizes: Array
    ) -> tuple[Array, float]:
        """Of the proximal points, which have exact zeros, z and x; and its true merit.

        A later one is taken only if it is better by more than rounding.
        """
        constraints, one = self._constraints, lagrangian.batch
        noise = VALUE_NOISE * sizes / SPAN_SHARE
        best, least = minimum.z, np.inf
        for point in [*(at.point for at in minimum.expansions.values()), minimum.z, one.x[0]]:
            point = np.clip(point, constraints.lower, constraints.upper)
            for part in self._restricted:
                point = part.onto_domain(point)
            if constraints.hold(point[None], 0.1 * FEASIBILITY, one.variable_scales[0])[0]:
                values = {k: self._parts[k].fun(point) for k in lagrangian.envelopes}
                merit = lagrangian.merit(lagrangian.models(point, values) - noise)
                if merit < least - minimum.inner.weights[0] @ noise:
                    best, least = point, merit
        return best, least
