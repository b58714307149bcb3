"""One subproblem with an envelope in place of each proximal part, and Newton's method on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from proxfront._tolerances import VALUE_NOISE
from proxfront._types import Array
from proxfront.engines._contract import Engine, Solutions, Subproblems, WarmStart
from proxfront.engines._merit import merit
from proxfront.engines.splitting._envelope import Envelope, Expansion
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._hessians import Dense

MAX_NEWTON_STEPS = 100
MOST_FUTILE_STEPS = 3  # in a row, that gain less than the inner engine's error
SUFFICIENT_DECREASE = 0.3  # the share of the predicted gain for which a whole step is taken
# Levenberg's ridge, relative to the spans. A whole step shrinks it, and a shorter one raises it.
FIRST_RIDGE, LEAST_RIDGE, MOST_RIDGE = 1e-3, 1e-10, 1e-2
RIDGE_SHRINK, RIDGE_GROWTH = 0.03, 2.0
INNER_DAMPING = 1e-13  # the inner engine's own ridge, which ours makes nearly needless
# The line search works on the logarithm of the step's length.
BRACKET_STRIDE, MOST_STRIDES, SEARCH_TOLERANCE = 2.0, 20, 1e-6


class Minimum(NamedTuple):
    z: Array
    inner: Solutions  # of the last Newton step
    expansions: dict[int, Expansion]  # of the envelopes at z
    converged: bool


class AugmentedLagrangian:
    """The envelopes are keyed by their parts' indices; ``owners`` has each part's objective."""

    def __init__(
        self,
        batch: Subproblems,
        hessians: Array,
        rest: Sequence[Composite],
        envelopes: dict[int, Envelope],
        owners: Array,
        spans: Array,
        sizes: Array,
    ) -> None:
        self.batch, self.hessians, self.envelopes = batch, hessians, envelopes
        self._rest, self._owners, self._spans = rest, owners, spans
        self._noise = VALUE_NOISE * sizes
        self._used = batch.scale[0] > 0
        self._ridge = FIRST_RIDGE

    def change(self, z: Array) -> Array:
        """In each objective's quadratic model."""
        d = z - self.batch.x[0]
        return (self.batch.gradient[0] + self.hessians @ d / 2) @ d

    def models(self, z: Array, values: dict[int, float]) -> Array:
        """Each objective's whole model, given the proximal parts' values."""
        return self._with_rest(z, self._smooth_models(z, values))

    def merit(self, models: Array) -> float:
        goal = np.zeros((1, len(models)))
        return merit(models[None], goal, self.batch.scale, self.batch.level)[0]

    def minimize(self, z: Array, inner: Engine, warm_start: WarmStart) -> Minimum:
        """For the envelopes' present multipliers and steps."""
        at, n_futile = self._expand(z), 0
        for _ in range(MAX_NEWTON_STEPS):
            newton = self._newton_subproblem(z, at)
            found = inner.solve(newton, warm_start)
            if not found.solved[0]:
                break
            end, weights, error = found.point[0], found.weights[0], found.error[0]
            here = self.models(z, values_of(at))
            predicted = self._with_rest(end, newton.offset[0] + found.change[0])
            gain = self.merit(here - self._noise) - weights @ predicted
            if gain <= weights @ self._noise + error:
                return Minimum(end, found, self._expand(end), True)

            length = self._line_search(z, end, self.merit(here) - SUFFICIENT_DECREASE * gain)
            z = end if length == 1 else z + length * (end - z)
            at = self._expand(z)
            reached = self.models(z, values_of(at))
            n_futile = n_futile + 1 if self.merit(here) - self.merit(reached) <= error else 0
            if n_futile > MOST_FUTILE_STEPS:
                # The inner engine's own error blocks the way. What it promised counts as such.
                promised = max(weights @ (reached - predicted), 0.0)
                return Minimum(z, found._replace(error=found.error + promised), at, True)
            self._ridge *= RIDGE_SHRINK if length == 1 else RIDGE_GROWTH
            self._ridge = min(max(self._ridge, LEAST_RIDGE), MOST_RIDGE)
        return Minimum(z, found, at, False)

    def _expand(self, z: Array) -> dict[int, Expansion]:
        return {k: envelope.expand(z) for k, envelope in self.envelopes.items()}

    def _smooth_models(self, z: Array, values: dict[int, float]) -> Array:
        models = self.batch.offset[0] + self.change(z)
        for k, value in values.items():
            models[self._owners[k]] += value
        return np.where(self._used, models, 0.0)

    def _with_rest(self, z: Array, smooth_models: Array) -> Array:
        rest = [function.nonsmooth_value(z[None])[0] for function in self._rest]
        return np.where(self._used, smooth_models + rest, 0.0)

    def _newton_subproblem(self, z: Array, at: dict[int, Expansion]) -> Subproblems:
        """The envelopes join the quadratic models, so the inner engine has no proximal part."""
        batch, scales = self.batch, self.batch.variable_scales[0]
        gradient = batch.gradient[0] + self.hessians @ (z - batch.x[0])
        ridge = self._ridge * np.diag(scales**-2.0) / len(z)
        hessians = self.hessians + self._spans[:, None, None] * ridge
        for k, envelope in self.envelopes.items():
            j = self._owners[k]
            gradient[j] += at[k].gradient
            hessians[j] += envelope.hessian(z, at[k], self._spans[j] / scales, batch.deadline)
        return batch._replace(
            x=z[None],
            offset=self._smooth_models(z, values_of(at))[None],
            gradient=gradient[None],
            curvature=[[Dense(hessian[None])] for hessian in hessians],
            damping=np.full(1, INNER_DAMPING),
        )

    def _line_search(self, z: Array, end: Array, enough: float) -> float:
        """The whole step if its merit is low enough, else the best length.

        The best one lies on the narrow curved piece of an envelope that blocked the step, so the
        next Hessian sees that piece. Halving would step over it again and again.
        """
        from scipy.optimize import minimize_scalar

        def value(exponent: float) -> float:
            trial = z + np.exp(exponent) * (end - z)
            return self.merit(self.models(trial, values_of(self._expand(trial))) - self._noise)

        last, exponent = value(0.0), 0.0
        if last <= enough:
            return 1.0
        for _ in range(MOST_STRIDES):  # until the merit rises again
            exponent -= BRACKET_STRIDE
            shorter = value(exponent)
            if not shorter < last:
                break
            last = shorter
        bracket = exponent, min(exponent + 2 * BRACKET_STRIDE, 0.0)
        return np.exp(minimize_scalar(value, bounds=bracket, options={"xatol": SEARCH_TOLERANCE}).x)


def values_of(expansions: dict[int, Expansion]) -> dict[int, float]:
    return {k: expansion.value for k, expansion in expansions.items()}
