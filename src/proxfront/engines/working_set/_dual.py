"""The working-set method: Newton's method on the subproblem's few dual weights.

For given weights, a separable solve gives the minimizer z. The dual function's gradient is then
the models' values at z (Danskin), and its Hessian is -P' inv(B) P, where P holds the models'
gradients in the free variables.
"""

import math
from typing import NamedTuple

import numpy as np

from proxfront._types import Array
from proxfront.compiled._clock import is_late
from proxfront.compiled._dense import LU, add_scaled, copy, dot, factor, fill, substitute
from proxfront.compiled._jit import kernel, step
from proxfront.compiled._records import record
from proxfront.compiled._reference import reference
from proxfront.engines.working_set._separable import (
    Columns,
    Separable,
    Weighted,
    add_column,
    column_dot,
    conjugate_gradients,
    forcing_for,
    list_free,
    minimize_weighted,
    move_listed,
    weigh_rows,
)

# One for each objective, then one for each constraint, whose level is -1.
DUAL = record(whole="on level signed free", real="scale span value size change before step")
MAX_STEPS = 100
ROUNDING = 4e-15


class SparseModels(NamedTuple):
    """A batch. B_j = diag(diagonal[:, j]) + left' diag(row_weights) right, over j's own rows."""

    allowance: float  # the most columns to read for one subproblem
    x: Array
    length: Array
    offset: Array
    gradient: Array
    diagonal: Array
    damping: Array
    scale: Array
    level: Array
    rough: Array
    starts: Array
    rows: Array
    left: Array  # (batch or 1, entries)
    right: Array
    row_weights: Array  # (batch, n_rows)
    row_edges: Array  # objective j's rows are row_edges[j]:row_edges[j + 1]
    steepness: Array  # (n_obj, n_var)


class SparseAnswers(NamedTuple):
    point: Array
    change: Array
    residual: Array
    error: Array
    solved: Array
    weights: Array  # (batch, n_dual): a guess going in


class DualWork(NamedTuple):
    duals: Array  # DUAL
    pivots: Array  # (2, n_obj, n_var): each B_j's diagonal part, and its whole diagonal
    slopes: Array  # (n_dual, n_var): P
    responses: Array  # (n_dual, n_var): inv(B) P
    hessian: Array
    lu: LU
    rhs: Array


@step
def _begin(form: Separable, models: SparseModels, b: int, columns: Columns, work: DualWork) -> None:
    n_obj, n_var = models.gradient.shape[1:]
    row_weights = models.row_weights[b]
    for i in range(n_var):
        p, stop = columns.starts[i], columns.starts[i + 1]
        for j in range(n_obj):
            total, edge = 0.0, models.row_edges[j + 1]
            while p < stop and columns.rows[p] < edge:
                total += columns.left[p] * row_weights[columns.rows[p]] * columns.right[p]
                p += np.uintp(1)
            work.pivots[1, j, i] = total
    for j in range(len(work.duals)):
        dual, span = work.duals[j], 0.0
        if j < n_obj:
            dual.on, dual.level, dual.signed = models.scale[b, j] > 0.0, models.level[b, j], False
            dual.scale = models.scale[b, j]
            for i in range(n_var):
                ridge = models.damping[b] * abs(work.pivots[1, j, i])
                work.pivots[0, j, i] = models.diagonal[b, j, i] + ridge
                work.pivots[1, j, i] += work.pivots[0, j, i]
                slope = abs(models.gradient[b, j, i]) + models.steepness[j, i]
                span += (slope + work.pivots[1, j, i] * models.length[b, i]) * models.length[b, i]
        else:
            dual.on, dual.level, dual.signed, dual.scale = (
                True,
                -1,
                form.is_equality[j - n_obj],
                1.0,
            )
            for i in range(n_var):
                span += abs(form.constraints[j - n_obj, i]) * models.length[b, i]
        dual.span = span if span > 0.0 else 1.0


@step
def _normalize(duals: Array, weights: Array) -> float:
    """Put each level's weights on its simplex. Return the weighted span."""
    for j in range(len(duals)):
        if not duals[j].on or not math.isfinite(weights[j]):
            weights[j] = 0.0
    unit = 0.0
    for level in range(len(duals)):
        total, even = 0.0, 0.0
        for j in range(len(duals)):
            if duals[j].on and duals[j].level == level:
                total += weights[j] / duals[j].scale
                even += 1.0 / (duals[j].span * duals[j].scale)
        for j in range(len(duals)):
            if duals[j].on and duals[j].level == level:
                weights[j] = weights[j] / total if total > 0.0 else 1.0 / (duals[j].span * even)
                unit += weights[j] * duals[j].span
    return unit


@step
def _weigh(form: Separable, models: SparseModels, b: int, w: Weighted, work: DualWork) -> float:
    n_obj, n_var = models.gradient.shape[1:]
    unit = _normalize(work.duals, w.weights)
    for i in range(n_var):
        least = 1e-15 * unit / (n_var * models.length[b, i] ** 2)
        w.slope[i], w.diagonal[i], w.pivot[i], w.noise[i] = 0.0, least, least, 0.0
    for j in range(len(work.duals)):
        weight = w.weights[j]
        gradient = models.gradient[b, j] if j < n_obj else form.constraints[j - n_obj]
        for i in range(n_var if weight != 0.0 else 0):
            w.slope[i] += weight * gradient[i]
            w.noise[i] += ROUNDING * abs(weight * gradient[i])
            if j < n_obj:
                w.noise[i] += ROUNDING * weight * models.steepness[j, i]
                w.diagonal[i] += weight * work.pivots[0, j, i]
                w.pivot[i] += weight * work.pivots[1, j, i]
        if j < n_obj:
            for row in range(models.row_edges[j], models.row_edges[j + 1]):
                w.row_weights[row] = weight * models.row_weights[b, row]
    return unit


@step
def _evaluate(
    form: Separable, models: SparseModels, b: int, columns: Columns, w: Weighted, work: DualWork
) -> None:
    """The models' and constraints' values at z."""
    (n_obj, n_var), duals, mirror = models.gradient.shape[1:], work.duals, w.row_scratch[0]
    fill(mirror, 0.0)
    flipped = reference(Columns(columns.starts, columns.rows, columns.right, columns.left))
    same = columns.left.ctypes.data == columns.right.ctypes.data
    for i in range(0 if same else n_var):
        add_column(mirror, w.z[i] - w.x[i], flipped, i)
    for j in range(len(duals)):
        change, size = 0.0, 0.0
        if j < n_obj:
            for i in range(n_var):
                d, slope = w.z[i] - w.x[i], models.gradient[b, j, i]
                change += d * (slope + 0.5 * work.pivots[0, j, i] * d)
                size += abs(slope) * (abs(d) + abs(w.z[i]))
            for row in range(models.row_edges[j], models.row_edges[j + 1]):
                other = w.image[row] if same else mirror[row]
                change += 0.5 * other * models.row_weights[b, row] * w.image[row]
            constant = models.offset[b, j]
        else:
            for i in range(n_var):
                change += form.constraints[j - n_obj, i] * w.z[i]
                size += abs(form.constraints[j - n_obj, i] * w.z[i])
            constant = form.constants[j - n_obj]
        duals[j].change, duals[j].value = change, constant + change
        duals[j].size = size + abs(constant) + abs(change) + 1e-9 * duals[j].span
    for i in range(n_var):
        for k in range(form.starts[i], form.starts[i + 1]):
            kink = form.breaks[k]
            if w.z[i] != kink.center:
                slope = kink.high if w.z[i] > kink.center else kink.low
                duals[kink.owner].value += slope * (w.z[i] - kink.center)
                duals[kink.owner].size += abs(slope) * (abs(w.z[i]) + abs(kink.center))


@step
def _dual_error(duals: Array, weights: Array, slop: float) -> tuple[float, float]:
    """The worst complementarity over what is allowed, and the duality gap."""
    worst, gap = 0.0, 0.0
    for j in range(len(duals)):
        dual, mean, allowed = duals[j], 0.0, ROUNDING * duals[j].size
        if not dual.on:
            continue
        if dual.level >= 0:
            allowed += slop / dual.scale
            for other in range(len(duals)):
                if duals[other].on and duals[other].level == dual.level:
                    mean += weights[other] * duals[other].value / dual.scale
                    allowed += ROUNDING * weights[other] * duals[other].size / dual.scale
        slack = dual.value - mean
        worst = max(worst, (abs(slack) if weights[j] != 0.0 or dual.signed else slack) / allowed)
        gap += abs(weights[j] * slack) + 0.0 * slack
    return worst + 0.0 * gap, gap


@step
def _dual_hessian(
    form: Separable, models: SparseModels, b: int, columns: Columns, w: Weighted, work: DualWork
) -> int:
    """Steps stay on the simplices, so each level's gradients are taken relative to its first."""
    count, n_obj, duals = list_free(form, w), models.gradient.shape[1], work.duals
    own = w.row_scratch[1]
    for j in range(len(duals)):
        fill(own, 0.0)
        rows = slice(models.row_edges[min(j, n_obj)], models.row_edges[min(j + 1, n_obj)])
        weigh_rows(own[rows], models.row_weights[b][rows], w.image[rows])
        for a in range(count if duals[j].on else 0):
            i = w.listed[a]
            if j >= n_obj:
                work.slopes[j, a] = form.constraints[j - n_obj, i]
                continue
            slope = models.gradient[b, j, i] + work.pivots[0, j, i] * (w.z[i] - w.x[i])
            for k in range(form.starts[i], form.starts[i + 1]):
                kink = form.breaks[k]
                if kink.owner == j:
                    slope += kink.high if w.z[i] > kink.center else kink.low
            work.slopes[j, a] = slope + column_dot(columns, i, own)
    for j in range(len(duals) - 1, -1, -1):
        first = 0
        while first < j and not (duals[first].on and duals[first].level == duals[j].level):
            first += 1
        if not duals[j].on or (duals[j].level >= 0 and first == j):
            fill(work.slopes[j, :count], 0.0)
        elif duals[j].level >= 0:
            add_scaled(
                work.slopes[j], -duals[first].scale / duals[j].scale, work.slopes[first], count
            )
        conjugate_gradients(columns, w, count, work.slopes[j], work.responses[j], 1e-3)
    for j in range(len(duals)):
        for k in range(len(duals)):
            work.hessian[j, k] = dot(work.slopes[j], work.responses[k], count)
    return count


@step
def _dual_step(work: DualWork, weights: Array, unit: float, ridge: float) -> None:
    """Maximize the dual's quadratic model over the simplices, by a small active-set method."""
    duals, matrix, rhs, size = work.duals, work.lu.matrix, work.rhs, len(work.duals)
    for j in range(size):
        duals[j].step, duals[j].free = 0.0, duals[j].on and (duals[j].signed or weights[j] > 0.0)
    for _ in range(4 * size):
        for j in range(2 * size):
            fill(matrix[j], 0.0)
            matrix[j, j], rhs[j] = 1.0, 0.0
        for j in range(size):
            if not duals[j].free:
                continue
            rhs[j] = duals[j].value / duals[j].span
            for k in range(size):
                rhs[j] -= work.hessian[j, k] * duals[k].step / duals[j].span
                if duals[k].free:
                    matrix[k, j] = work.hessian[j, k] * unit / (duals[j].span * duals[k].span)
            matrix[j, j] = matrix[j, j] * (1.0 + 1e-12) + ridge
            rhs[j] -= ridge * duals[j].step * duals[j].span / unit
            if duals[j].level >= 0:
                top = size + duals[j].level
                matrix[top, top] = 0.0
                matrix[top, j] = matrix[j, top] = unit / (duals[j].span * duals[j].scale)
        factor(work.lu, 2 * size)
        substitute(work.lu, 2 * size, rhs)
        length, blocker = 1.0, -1
        for j in range(size):
            rhs[j] *= unit / duals[j].span
            room = weights[j] + duals[j].step
            if duals[j].free and not duals[j].signed and room + length * rhs[j] < 0.0:
                length, blocker = -room / rhs[j], j
        for j in range(size):
            duals[j].step += length * rhs[j]
        if blocker >= 0:
            duals[blocker].step, duals[blocker].free = -weights[blocker], False
            continue
        best, steepest = -1, 0.0
        for j in range(size):
            if duals[j].on and not duals[j].free:
                gain = duals[j].value - ridge * duals[j].step * duals[j].span ** 2 / unit
                for k in range(size):
                    gain -= work.hessian[j, k] * duals[k].step
                if duals[j].level >= 0:
                    gain -= rhs[size + duals[j].level] * unit / duals[j].scale
                if gain > ROUNDING * duals[j].size and gain / duals[j].span > steepest:
                    best, steepest = j, gain / duals[j].span
        if best < 0:
            return
        duals[best].free = True


@step
def _rate(duals: Array) -> tuple[float, float]:
    """The dual function's slope along the step, and its rounding error."""
    rate, noise = 0.0, 0.0
    for j in range(len(duals)):
        if duals[j].on:
            rate += duals[j].step * duals[j].value
            noise += ROUNDING * abs(duals[j].step) * duals[j].size
    return rate, noise


@step
def _solve(
    form: Separable, models: SparseModels, b: int, columns: Columns, w: Weighted, work: DualWork
) -> tuple[bool, float]:
    duals = work.duals
    _begin(form, models, b, columns, work)
    fill(w.image, 0.0)
    w.allowance[0] = models.allowance
    for i in range(len(w.z)):
        w.z[i] = min(max(w.x[i], form.lower[i]), form.upper[i])
        add_column(w.image, w.z[i] - w.x[i], columns, i)
    reach, previous, first_rate = 1.0, np.inf, 0.0
    length, short, long, searches, gap = 0.0, 0.0, 0.0, 0, np.inf
    for _ in range(8 * MAX_STEPS):
        if is_late(w.clock):
            break
        unit = _weigh(form, models, b, w, work)
        size = 0.0  # 0 asks for full accuracy
        for i in range(len(w.z) if models.rough[b] else 0):
            size += (abs(w.slope[i]) + w.pivot[i] * abs(w.x[i])) * abs(w.x[i])
        converged, residual, energy = minimize_weighted(form, columns, w, size)
        _evaluate(form, models, b, columns, w, work)
        error, gap = _dual_error(
            duals, w.weights, (0.1 if size else 1e-3) * forcing_for(w, energy, size) * energy
        )
        gap += residual
        if not (converged and math.isfinite(error)):
            return False, gap
        if error <= 1.0 or (0.5 * previous <= error <= 1e3):
            return True, gap

        # Bisect the last step while the dual's slope there is far from zero.
        rate, noise = _rate(duals)
        overshot = rate < -0.5 * first_rate - noise
        if (
            length > 0.0
            and searches < 60
            and (overshot or (searches > 0 and rate > 0.5 * first_rate))
        ):
            short, long = (short, length) if overshot else (length, long)
            length, searches = 0.5 * (short + long), searches + 1
            for j in range(len(duals)):
                w.weights[j] = duals[j].before + length * duals[j].step
            continue
        reach *= 4.0 if length == 1.0 else max(length, 1e-2) if length > 0.0 else 1.0

        count, worst = _dual_hessian(form, models, b, columns, w, work), 0.0
        for j in range(len(duals)):
            worst = max(worst, error * ROUNDING * duals[j].size / duals[j].span * duals[j].on)
        _dual_step(work, w.weights, unit, min(worst, 1.0) / reach + 1e-300)
        first_rate, previous = _rate(duals)[0], error
        length, short, long, searches = 1.0, 0.0, 1.0, 0
        # Moving z along with the weights meets the constraints to rounding, however flat B is.
        fill(w.gradient[:count], 0.0)
        for j in range(len(duals)):
            duals[j].before = w.weights[j]
            w.weights[j] += duals[j].step
            add_scaled(w.gradient, duals[j].step, work.responses[j], count)
        move_listed(columns, w, count, -1.0, w.gradient)
    return False, gap


@kernel
def solve_by_working_set(
    form: Separable, models: SparseModels, answers: SparseAnswers, w: Weighted, work: DualWork
) -> None:
    for b in range(len(models.x)):
        if is_late(w.clock):
            return
        values = min(b, len(models.left) - 1)
        columns = Columns(models.starts, models.rows, models.left[values], models.right[values])
        copy(w.x, models.x[b], len(w.x))
        copy(w.weights, answers.weights[b], len(w.weights))
        given = reference(form), reference(models), b, reference(columns)
        answers.solved[b], answers.error[b] = _solve(*given, reference(w), reference(work))
        copy(answers.point[b], w.z, len(w.z))
        copy(answers.weights[b], w.weights, len(w.weights))
        for j in range(answers.change.shape[1]):
            answers.change[b, j] = work.duals[j].change
        copy(answers.residual[b], w.miss, len(w.z))
