"""Newton's method on the subproblem's few dual weights, with a line search and a ridge."""

import math

import numpy as np

from proxfront._tolerances import TINY
from proxfront._types import Array
from proxfront.compiled._clock import is_late
from proxfront.compiled._dense import add_scaled, copy, fill
from proxfront.compiled._jit import kernel, step
from proxfront.compiled._reference import reference
from proxfront.engines.working_set._columns import Columns, add_column
from proxfront.engines.working_set._dual_function import (
    SUM_ROUNDING,
    begin,
    dual_gradient,
    dual_hessian,
    form_lagrangian,
)
from proxfront.engines.working_set._dual_step import dual_step
from proxfront.engines.working_set._form import Answers, DualWork, Models, Separable, Weighted
from proxfront.engines.working_set._separable import forcing_term, minimize_weighted, move_listed

MAX_EVALUATIONS = 800  # of the dual function, those of the line searches included
MAX_BISECTIONS = 60  # more would not change a step's length
WOLFE = 0.5  # a step is accepted where the slope along it is within this share of the first
# The models on a level may differ by this share of what the inexact minimizer leaves uncertain.
ROUGH_SLACK, EXACT_SLACK = 0.1, 1e-3
STAGNATION = 1e3  # times its tolerance: an error that is accepted once steps no longer halve it
# The ridge is the error over a trust factor. A full step raises that, and a cut one lowers it.
TRUST_GROWTH, LEAST_TRUST_CUT = 4.0, 1e-2


@step
def _complementarity(duals: Array, weights: Array, slack: float) -> tuple[float, float]:
    """The worst error over its tolerance, and the duality gap.

    A constraint with a weight must be 0, and a model with one must equal its level's weighted mean.
    """
    worst = gap = 0.0
    for j in range(len(duals)):
        dual = duals[j]
        if not dual.on:
            continue
        mean, tolerance = 0.0, SUM_ROUNDING * dual.size
        if dual.level >= 0:
            tolerance += slack / dual.scale
            for k in range(len(duals)):
                if duals[k].on and duals[k].level == dual.level:
                    mean += weights[k] * duals[k].value / dual.scale
                    tolerance += SUM_ROUNDING * weights[k] * duals[k].size / dual.scale
        excess = dual.value - mean
        if not math.isfinite(excess):
            return np.inf, np.inf
        miss = abs(excess) if weights[j] != 0.0 or dual.signed else excess
        worst = max(worst, miss / tolerance)
        gap += abs(weights[j] * excess)
    return worst, gap


@step
def _slope_along_step(duals: Array) -> tuple[float, float]:
    """The dual function's, and its rounding error."""
    slope = noise = 0.0
    for j in range(len(duals)):
        if duals[j].on:
            slope += duals[j].step * duals[j].value
            noise += SUM_ROUNDING * abs(duals[j].step) * duals[j].size
    return slope, noise


@step
def _solve(
    form: Separable, models: Models, b: int, columns: Columns, w: Weighted, work: DualWork
) -> tuple[bool, float]:
    """Return whether it converged, and the duality gap."""
    duals = work.duals
    begin(form, models, b, columns, work)
    fill(w.right_d, 0.0)
    w.budget[0] = models.budget
    for i in range(len(w.z)):
        w.z[i] = min(max(w.x[i], form.lower[i]), form.upper[i])
        add_column(w.right_d, w.z[i] - w.x[i], columns, i)

    trust = 1.0
    gap = last_error = np.inf
    # The line search. Its length is 0 before the first step, and the best lies from short to long.
    length = short = long = first_slope = 0.0
    n_bisections = 0
    for _ in range(MAX_EVALUATIONS):
        if is_late(w.clock):
            break
        unit = form_lagrangian(form, models, b, w, work)
        size = 0.0  # of the Lagrangian's terms; 0 asks for full accuracy
        if models.rough[b]:
            for i in range(len(w.z)):
                size += (abs(w.slope[i]) + w.curvature[i] * abs(w.x[i])) * abs(w.x[i])
        converged, residual, energy = minimize_weighted(form, columns, w, size)
        dual_gradient(form, models, b, columns, w, work)

        slack = (ROUGH_SLACK if size else EXACT_SLACK) * forcing_term(w, energy, size) * energy
        error, gap = _complementarity(duals, w.weights, slack)
        gap += residual
        if not (converged and math.isfinite(error)):
            return False, gap
        if error <= 1.0 or 0.5 * last_error <= error <= STAGNATION:
            return True, gap

        if length > 0.0:
            slope, noise = _slope_along_step(duals)
            too_long = slope < -WOLFE * first_slope - noise
            too_short = n_bisections > 0 and slope > WOLFE * first_slope
            if (too_long or too_short) and n_bisections < MAX_BISECTIONS:
                short, long = (short, length) if too_long else (length, long)
                length = 0.5 * (short + long)
                n_bisections += 1
                for j in range(len(duals)):
                    w.weights[j] = duals[j].start + length * duals[j].step
                continue
            trust *= TRUST_GROWTH if length == 1.0 else max(length, LEAST_TRUST_CUT)

        n_free = dual_hessian(form, models, b, columns, w, work)
        error_in_spans = 0.0
        for j in range(len(duals)):
            if duals[j].on:
                own = error * SUM_ROUNDING * duals[j].size / duals[j].span
                error_in_spans = max(error_in_spans, own)
        dual_step(work, w.weights, unit, min(error_in_spans, 1.0) / trust + TINY)
        first_slope, _ = _slope_along_step(duals)
        last_error = error
        length = long = 1.0
        short, n_bisections = 0.0, 0

        # Moving z along with the weights meets the constraints to rounding, however flat B is.
        fill(w.gradient[:n_free], 0.0)
        for j in range(len(duals)):
            duals[j].start = w.weights[j]
            w.weights[j] += duals[j].step
            add_scaled(w.gradient, duals[j].step, work.sensitivities[j], n_free)
        move_listed(columns, w, n_free, -1.0, w.gradient)
    return False, gap


@kernel
def solve_by_working_set(
    form: Separable, models: Models, answers: Answers, w: Weighted, work: DualWork
) -> None:
    form_, models_ = reference(form), reference(models)
    w_, work_ = reference(w), reference(work)
    factors = models.factors
    for b in range(len(models.x)):
        if is_late(w.clock):
            return
        own = min(b, len(factors.left) - 1)
        columns = Columns(factors.starts, factors.rows, factors.left[own], factors.right[own])
        copy(w.x, models.x[b], len(w.x))
        copy(w.weights, answers.weights[b], len(w.weights))
        solved, error = _solve(form_, models_, b, reference(columns), w_, work_)
        answers.solved[b] = solved
        answers.error[b] = error
        copy(answers.point[b], w.z, len(w.z))
        copy(answers.weights[b], w.weights, len(w.weights))
        copy(answers.residual[b], w.residual, len(w.z))
        for j in range(answers.change.shape[1]):
            answers.change[b, j] = work.duals[j].change
