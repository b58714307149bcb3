"""The optimality conditions on a given active set: their residuals, and Newton's step on them."""

import math

import numpy as np

from proxfront.compiled._dense import add_scaled, copy, factor, fill
from proxfront.compiled._jit import step
from proxfront.engines.dense._affine import add_row, add_row_square, row_dot, row_size
from proxfront.engines.dense._candidates import add_unlisted_kinks, n_candidates
from proxfront.engines.dense._form import ABOVE, ACTIVE, BELOW, INACTIVE, Form
from proxfront.engines.dense._linearize import SIZE_FLOOR, lagrangian_gradient
from proxfront.engines.dense._system import (
    ELIMINATED,
    System,
    add_constraint,
    assemble_system,
    elimination_divisor,
    solve_system,
)
from proxfront.engines.dense._workspace import Work

# Stationarity is allowed four times a row's error: its terms are themselves rounded sums.
STATIONARITY_WEIGHT = 0.25


@step
def add_kinks(form: Form, work: Work, is_first: bool) -> None:
    """Add each kink's present linear piece to its row, and limit the active variables' multipliers.

    The ratio test keeps an active row's kinks on their sides. Other kinks, and at first all
    inactive ones, take the side that their residual is on.
    """
    affine = form.affine
    for i in range(len(form.lower)):
        variable = work.variables[i]
        variable.low = -np.inf if work.z[i] <= form.lower[i] else 0.0
        variable.high = np.inf if work.z[i] >= form.upper[i] else 0.0
    add_unlisted_kinks(work)
    for k in work.candidates.rows[: n_candidates(work)]:
        if k >= len(form.kinks):
            break
        kink, state = form.kinks[k], work.affine[k]
        owner = work.rows[kink.owner]
        if not owner.on:
            state.side = INACTIVE
            continue
        state.r = row_dot(affine, k, work.z) - affine.centers[k]
        if k < form.n_coordinate:
            variable = work.variables[affine.columns[affine.starts[k]]]
            if state.r == 0.0:
                state.side = variable.side
            else:
                state.side = ABOVE if state.r > 0.0 else BELOW
            if state.side == ACTIVE:
                variable.low += owner.y * kink.low
                variable.high += owner.y * kink.high
        elif is_first:
            if state.side != ACTIVE:
                state.side = ABOVE if state.r >= 0.0 else BELOW
        elif owner.side != ACTIVE:
            state.side = ABOVE if state.r >= 0.0 else BELOW
        elif state.side == ACTIVE:
            state.multiplier = min(max(state.multiplier, owner.y * kink.low), owner.y * kink.high)
        if state.side != ACTIVE:
            slope = kink.high if state.side == ABOVE else kink.low
            owner.value += slope * state.r
            owner.size += abs(slope * affine.centers[k])
            add_row(work.jacobian[kink.owner], slope, affine, k)


@step
def add_norms(form: Form, work: Work) -> None:
    """An active norm has r = 0. Another has gradient A'u and Hessian A'(I - u u')A / |r|."""
    affine, gradient, n_z = form.affine, work.scratch, len(work.z)
    for c in range(len(form.norms)):
        norm = form.norms[c]
        owner, square = work.rows[norm.owner], 0.0
        for k in range(norm.start, norm.stop):
            work.affine[k].r = row_dot(affine, k, work.z) - affine.centers[k]
            square += work.affine[k].r ** 2
        radius = math.sqrt(square)
        if not owner.on or owner.side != ACTIVE:
            work.norm_sides[c] = INACTIVE
        elif radius == 0.0:
            work.norm_sides[c] = ACTIVE
        for k in range(norm.start, norm.stop):
            work.affine[k].side = work.norm_sides[c]
            if work.norm_sides[c] != ACTIVE:
                work.affine[k].multiplier = 0.0
        if work.norm_sides[c] == ACTIVE or not radius > 0.0:
            continue
        fill(gradient, 0.0)
        for k in range(norm.start, norm.stop):
            u = work.affine[k].r / radius
            add_row(gradient, u, affine, k)
            owner.size += abs(u * affine.centers[k])
        owner.value += radius
        add_scaled(work.jacobian[norm.owner], 1.0, gradient, n_z)
        if owner.y > 0.0:
            for k in range(norm.start, norm.stop):
                add_row_square(work.hessian, owner.y / radius, affine, k)
            for i in range(n_z):
                add_scaled(work.hessian[i], -owner.y / radius * gradient[i], gradient, n_z)


@step
def kkt_error(form: Form, work: Work) -> float:
    """Fill in the residuals, and return the largest relative to its size. Undefined is infinite."""
    affine, error = form.affine, 0.0
    lagrangian_gradient(form.linear.shape[1], work, work.residual)
    for k in work.candidates.rows[form.n_coordinate : n_candidates(work)]:
        state, is_kink = work.affine[k], k < len(form.kinks)
        if state.side == ACTIVE or (is_kink and state.side * state.r < 0.0):
            state.span = row_size(affine, k, work.scales)
            size = row_size(affine, k, work.z) + abs(affine.centers[k])
            if not is_kink or work.rows[form.kinks[k].owner].on:
                error = max(error, abs(state.r) / (size + SIZE_FLOOR * state.span))
            if state.side == ACTIVE:
                add_row(work.residual, state.multiplier, affine, k)
    for i in range(len(work.z)):
        variable, estimate = work.variables[i], -work.residual[i]
        if not math.isfinite(estimate):
            return np.inf
        if variable.side == ACTIVE:
            low, high = variable.low, variable.high
            if math.isnan(variable.multiplier):
                # Starting on a limit would make the first step have length 0.
                if not low <= estimate <= high:
                    margin = min(work.residual_size[i], 0.5 * (high - low))
                    estimate = min(max(estimate, low + margin), high - margin)
                variable.multiplier = estimate
            variable.multiplier = min(max(variable.multiplier, low), high)
            work.residual[i] += variable.multiplier
        if variable.free or variable.side == ACTIVE:
            error = max(error, STATIONARITY_WEIGHT * abs(work.residual[i]) / work.residual_size[i])
    for k in range(len(work.rows)):
        row = work.rows[k]
        if not row.on:
            continue
        if not math.isfinite(row.value):
            return np.inf
        miss = abs(row.value) if row.side == ACTIVE else row.value
        error = max(error, miss / (row.size + SIZE_FLOOR * row.span))
    return error


@step
def newton_direction(form: Form, work: Work, system: System, unit: float) -> None:
    """The step in z and in all multipliers, with the active rows and kinks as equalities."""
    affine, n_z = form.affine, len(work.z)
    row_candidates = work.candidates.rows[form.n_coordinate : n_candidates(work)]
    for k in range(len(work.rows)):
        row = work.rows[k]
        row.inverse_weight = 0.0 if row.side == ACTIVE else np.inf
        row.rhs = -row.value
    assemble_system(system, work, unit)
    for k in row_candidates:
        state, gradient = work.affine[k], work.scratch
        if state.side == ACTIVE:
            fill(gradient, 0.0)
            add_row(gradient, 1.0, affine, k)
            state.slot = add_constraint(system, work.scales, gradient, state.span, 0.0)
    factor(system.lu, system.shape[0].order)

    residual = work.scratch
    copy(residual, work.residual, n_z)
    for k in row_candidates:
        state = work.affine[k]
        if state.side == ACTIVE and state.slot == ELIMINATED:
            add_row(residual, state.r / elimination_divisor(system, state.span, 0.0), affine, k)
        elif state.side == ACTIVE:
            system.rhs[state.slot] = -state.r / state.span
    solve_system(system, work, residual)

    # An active variable's multiplier takes up whatever is left of its residual after the step.
    copy(residual, work.residual, n_z)
    for k in work.candidates.rows[: n_candidates(work)]:
        state = work.affine[k]
        state.dr = row_dot(affine, k, work.dz)
        state.d_multiplier = 0.0
        if state.side == ACTIVE and k >= form.n_coordinate:
            if state.slot == ELIMINATED:
                divisor = elimination_divisor(system, state.span, 0.0)
                state.d_multiplier = (state.r + state.dr) / divisor
            else:
                state.d_multiplier = system.rhs[state.slot] * unit / state.span
            add_row(residual, state.d_multiplier, affine, k)
    if system.shape[0].n_free < n_z:
        for k in range(len(work.rows)):
            if work.rows[k].dy != 0.0:
                add_scaled(residual, work.rows[k].dy, work.jacobian[k], n_z)
        for i in range(n_z):
            if work.dz[i] != 0.0:
                add_scaled(residual, work.dz[i], work.hessian[i], n_z)
    for i in range(n_z):
        variable = work.variables[i]
        variable.d_multiplier = -residual[i] if variable.side == ACTIVE else 0.0
