"""The dual function: the least value of the Lagrangian, as a function of the weights.

With z its minimizer, the gradient is the models' and constraints' values at z (Danskin), and the
Hessian is -P' inv(B) P, where P holds their gradients in the free variables.
"""

import math

import numpy as np

from proxfront._types import Array
from proxfront.compiled._dense import add_scaled, dot, fill
from proxfront.compiled._jit import step
from proxfront.compiled._reference import reference
from proxfront.engines.working_set._columns import Columns, add_column, column_dot, weigh_rows
from proxfront.engines.working_set._form import DualWork, Models, Separable, Weighted
from proxfront.engines.working_set._separable import conjugate_gradients, list_free

SUM_ROUNDING = 4e-15  # of a sum over all the variables, relative to its size
LEAST_SIZE = 1e-9  # the share of its span that stands in where a value's size vanishes
# The curvature, in units of the span, that is left where no objective with a weight has any.
LEAST_CURVATURE = 1e-15
# Of the squared residual in inv(B) P. An error in the Hessian only slows Newton's method.
SENSITIVITY_REDUCTION = 1e-3


@step
def begin(form: Separable, models: Models, b: int, columns: Columns, work: DualWork) -> None:
    """Find the diagonals of subproblem b's Hessians, and describe its dual weights."""
    n_obj, n_var = models.gradient.shape[1:]
    row_weights, scales = models.factors.weights[b], models.variable_scales[b]
    for i in range(n_var):
        p, stop = columns.starts[i], columns.starts[i + 1]
        for j in range(n_obj):
            coupled, edge = 0.0, models.factors.edges[j + 1]
            while p < stop and columns.rows[p] < edge:
                coupled += columns.left[p] * row_weights[columns.rows[p]] * columns.right[p]
                p += np.uintp(1)
            work.diagonal[j, i] = models.diagonal[b, j, i] + models.damping[b] * abs(coupled)
            work.curvature[j, i] = coupled + work.diagonal[j, i]
    for j in range(len(work.duals)):
        dual, span = work.duals[j], 0.0
        if j < n_obj:
            dual.scale = models.scale[b, j]
            dual.level = models.level[b, j]
            dual.signed = False
            for i in range(n_var):
                slope = abs(models.gradient[b, j, i]) + models.steepness[j, i]
                span += (slope + work.curvature[j, i] * scales[i]) * scales[i]
        else:
            dual.scale = 1.0
            dual.level = -1
            dual.signed = form.is_equality[j - n_obj]
            for i in range(n_var):
                span += abs(form.constraints[j - n_obj, i]) * scales[i]
        dual.on = dual.scale > 0.0
        dual.span = span if span > 0.0 else 1.0


@step
def _normalize(duals: Array, weights: Array) -> float:
    """Put each level's weights on its simplex, sum(weight / scale) = 1. Return the unit."""
    for j in range(len(duals)):
        if not duals[j].on or not math.isfinite(weights[j]):
            weights[j] = 0.0
    unit = 0.0
    for level in range(len(duals)):
        total = default_total = 0.0  # with no guess, the weights are as 1 / span
        for j in range(len(duals)):
            if duals[j].on and duals[j].level == level:
                total += weights[j] / duals[j].scale
                default_total += 1.0 / (duals[j].span * duals[j].scale)
        for j in range(len(duals)):
            if duals[j].on and duals[j].level == level:
                default = 1.0 / (duals[j].span * default_total)
                weights[j] = weights[j] / total if total > 0.0 else default
                unit += weights[j] * duals[j].span
    return unit


@step
def form_lagrangian(form: Separable, models: Models, b: int, w: Weighted, work: DualWork) -> float:
    """For the weights in w. Return the unit."""
    n_obj, n_var = models.gradient.shape[1:]
    unit = _normalize(work.duals, w.weights)
    for i in range(n_var):
        least = LEAST_CURVATURE * unit / (n_var * models.variable_scales[b, i] ** 2)
        w.slope[i] = w.slope_noise[i] = 0.0
        w.diagonal[i] = w.curvature[i] = least
    for j in range(len(work.duals)):
        weight = w.weights[j]
        if j < n_obj:
            for row in range(models.factors.edges[j], models.factors.edges[j + 1]):
                w.row_weights[row] = weight * models.factors.weights[b, row]
        if weight == 0.0:
            continue
        gradient = models.gradient[b, j] if j < n_obj else form.constraints[j - n_obj]
        for i in range(n_var):
            w.slope[i] += weight * gradient[i]
            w.slope_noise[i] += SUM_ROUNDING * abs(weight * gradient[i])
            if j < n_obj:
                w.slope_noise[i] += SUM_ROUNDING * weight * models.steepness[j, i]
                w.diagonal[i] += weight * work.diagonal[j, i]
                w.curvature[i] += weight * work.curvature[j, i]
    return unit


@step
def dual_gradient(
    form: Separable, models: Models, b: int, columns: Columns, w: Weighted, work: DualWork
) -> None:
    """Find the models' and constraints' values at z."""
    n_obj, n_var = models.gradient.shape[1:]
    duals, left_d = work.duals, w.right_d
    if columns.left.ctypes.data != columns.right.ctypes.data:
        left_d = w.row_scratch[0]
        fill(left_d, 0.0)
        swapped = reference(Columns(columns.starts, columns.rows, columns.right, columns.left))
        for i in range(n_var):
            add_column(left_d, w.z[i] - w.x[i], swapped, i)
    for j in range(len(duals)):
        change = size = 0.0
        if j < n_obj:
            for i in range(n_var):
                d, slope = w.z[i] - w.x[i], models.gradient[b, j, i]
                change += d * (slope + 0.5 * work.diagonal[j, i] * d)
                size += abs(slope) * (abs(d) + abs(w.z[i]))
            for row in range(models.factors.edges[j], models.factors.edges[j + 1]):
                change += 0.5 * left_d[row] * models.factors.weights[b, row] * w.right_d[row]
            constant = models.offset[b, j]
        else:
            for i in range(n_var):
                change += form.constraints[j - n_obj, i] * w.z[i]
                size += abs(form.constraints[j - n_obj, i] * w.z[i])
            constant = form.constants[j - n_obj]
        duals[j].change = change
        duals[j].value = constant + change
        duals[j].size = size + abs(constant) + abs(change) + LEAST_SIZE * duals[j].span
    for i in range(n_var):
        for k in range(form.starts[i], form.starts[i + 1]):
            kink = form.kinks[k]
            if w.z[i] != kink.center:
                slope = kink.high if w.z[i] > kink.center else kink.low
                duals[kink.owner].value += slope * (w.z[i] - kink.center)
                duals[kink.owner].size += abs(slope) * (abs(w.z[i]) + abs(kink.center))


@step
def dual_hessian(
    form: Separable, models: Models, b: int, columns: Columns, w: Weighted, work: DualWork
) -> int:
    """Find P' inv(B) P. Return the number of free variables, which it lists."""
    count, n_obj = list_free(form, w), models.gradient.shape[1]
    duals, gradients, own_rows = work.duals, work.gradients, w.row_scratch[1]
    for j in range(len(duals)):
        if not duals[j].on:
            continue
        if j >= n_obj:
            for a in range(count):
                gradients[j, a] = form.constraints[j - n_obj, w.listed[a]]
            continue
        fill(own_rows, 0.0)
        rows = slice(models.factors.edges[j], models.factors.edges[j + 1])
        weigh_rows(own_rows[rows], models.factors.weights[b][rows], w.right_d[rows])
        for a in range(count):
            i = w.listed[a]
            slope = models.gradient[b, j, i] + work.diagonal[j, i] * (w.z[i] - w.x[i])
            for k in range(form.starts[i], form.starts[i + 1]):
                kink = form.kinks[k]
                if kink.owner == j:
                    slope += kink.high if w.z[i] > kink.center else kink.low
            gradients[j, a] = slope + column_dot(columns, i, own_rows)
    # Steps stay on the simplices, so each level's gradients may be taken relative to its first.
    for j in range(len(duals) - 1, -1, -1):
        first = 0
        while first < j and not (duals[first].on and duals[first].level == duals[j].level):
            first += 1
        if not duals[j].on or (duals[j].level >= 0 and first == j):
            fill(gradients[j, :count], 0.0)
        elif duals[j].level >= 0:
            add_scaled(gradients[j], -duals[first].scale / duals[j].scale, gradients[first], count)
        sensitivity = work.sensitivities[j]
        conjugate_gradients(columns, w, count, gradients[j], sensitivity, SENSITIVITY_REDUCTION)
    for j in range(len(duals)):
        for k in range(len(duals)):
            work.hessian[j, k] = dot(gradients[j], work.sensitivities[k], count)
    return count
