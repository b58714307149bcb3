"""A parametric active-set method on the lifted form.

It holds a set of rows, kinks and variables active, and keeps every slack and multiplier on its
right side. Each iteration takes Newton's step on the remaining optimality conditions, stops at
the first slack or multiplier that would change sign, and swaps that one in or out. It starts from
any guess, and it reports success only where all the conditions hold to rounding.
"""

import math

import numpy as np

from proxfront._types import Array
from proxfront.compiled._clock import is_late
from proxfront.compiled._dense import add_scaled, dot, fill
from proxfront.compiled._jit import kernel, step
from proxfront.compiled._reference import reference
from proxfront.engines.dense._affine import add_row, add_row_square, row_dot, row_size
from proxfront.engines.dense._lifted import HELD, Answers, Form, Models, System, Work
from proxfront.engines.dense._linearize import (
    FLOOR,
    begin,
    epigraph_cost,
    lagrangian_gradient,
    linearize,
    raise_epigraphs,
    report,
)
from proxfront.engines.dense._pivoting import ROUNDING, UNBLOCKED, first_block, swap, take_step
from proxfront.engines.dense._system import (
    FOLDED,
    add_constraint,
    add_rows,
    close_system,
    folded_compliance,
    open_system,
    solve_system,
)
from proxfront.engines.dense._watch import add_far_kinks, n_watched, start_watching

MAX_NEWTON_STEPS = 16  # on one active set; more means that the guess is too far away


@step
def _load_warm_start(form: Form, answers: Answers, b: int, work: Work) -> None:
    n_var, n_rows, n_kinks = len(form.lower), len(form.rows), len(form.kinks)
    forces, sides = answers.forces[b], answers.sides[b]
    for i in range(n_var):
        work.variables[i].force, work.variables[i].side = forces[i], sides[i]
    for i in range(answers.aux.shape[1]):
        work.z[n_var + i] = answers.aux[b, i]
    for k in range(n_rows):
        if work.rows[k].on and sides[n_var + k] == HELD:
            work.rows[k].y, work.rows[k].side = forces[n_var + k], HELD
    for k in range(len(work.kinks)):
        work.kinks[k].force = forces[n_var + n_rows + k]
        work.kinks[k].side = sides[n_var + n_rows + k] if k < n_kinks else 1
    for k in range(len(form.norms)):
        work.norm_sides[k] = sides[n_var + n_rows + n_kinks + k]


@step
def _place_variables(form: Form, work: Work, warm: bool, start: Array, snap: bool) -> None:
    """Hold variables that sit on a bound or a kink. With snap, move the held ones onto theirs."""
    n_var, nearest = len(form.lower), work.vector
    for i in range(n_var):
        if snap:
            work.z[i] = start[i]
        below, above = work.z[i] - form.lower[i], form.upper[i] - work.z[i]
        nearest[i] = form.lower[i] if below <= above else form.upper[i]
    for k in range(form.n_coordinate):
        i, center = form.affine.columns[form.affine.starts[k]], form.affine.centers[k]
        closer = abs(center - work.z[i]) < abs(nearest[i] - work.z[i])
        if closer and work.rows[form.kinks[k].owner].on:
            nearest[i] = center
    for i in range(n_var):
        variable = work.variables[i]
        if snap and variable.side == HELD and math.isfinite(nearest[i]):
            work.z[i] = nearest[i]
        if work.z[i] != nearest[i]:
            variable.side, variable.force = 1, 0.0
        elif variable.side != HELD:
            variable.side, variable.force = HELD, 0.0 if warm else np.nan
        variable.free = variable.side != HELD
    for k in range(len(form.rows)):
        if form.rows[k].equality:
            work.rows[k].side = HELD


@step
def _add_kinks(form: Form, work: Work, reset: bool) -> None:
    """Add each kink's present linear piece to its row, and find the held variables' limits."""
    affine = form.affine
    for i in range(len(form.lower)):
        variable = work.variables[i]
        variable.low = -np.inf if work.z[i] <= form.lower[i] else 0.0
        variable.high = np.inf if work.z[i] >= form.upper[i] else 0.0
    add_far_kinks(work)
    for k in work.watch.rows[: n_watched(work)]:
        if k >= len(form.kinks):
            break
        kink, state = form.kinks[k], work.kinks[k]
        owner = work.rows[kink.owner]
        if not owner.on:
            state.side = 1
            continue
        state.r = row_dot(affine, k, work.z) - affine.centers[k]
        if k < form.n_coordinate:
            variable = work.variables[affine.columns[affine.starts[k]]]
            state.side = 1 if state.r > 0.0 else -1 if state.r < 0.0 else variable.side
            if state.side == HELD:
                variable.low += owner.y * kink.low
                variable.high += owner.y * kink.high
        elif not reset and owner.side == HELD and state.side == HELD:
            state.force = min(max(state.force, owner.y * kink.low), owner.y * kink.high)
        elif (reset and state.side != HELD) or (not reset and owner.side != HELD):
            state.side = 1 if state.r >= 0.0 else -1
        if state.side != HELD:
            slope = kink.high if state.side > 0 else kink.low
            owner.value += slope * state.r
            owner.size += abs(slope * affine.centers[k])
            add_row(work.jacobian[kink.owner], slope, affine, k)


@step
def _add_norms(form: Form, work: Work) -> None:
    """A norm is held at its apex, or is smooth with Hessian A'(I - u u')A / |r|."""
    affine, gradient = form.affine, work.vector
    for c in range(len(form.norms)):
        norm = form.norms[c]
        owner, radius = work.rows[norm.owner], 0.0
        for k in range(norm.start, norm.stop):
            work.kinks[k].r = row_dot(affine, k, work.z) - affine.centers[k]
            radius += work.kinks[k].r ** 2
        radius = math.sqrt(radius)
        if not owner.on or owner.side != HELD:
            work.norm_sides[c] = 1
        elif radius == 0.0:
            work.norm_sides[c] = HELD
        held = work.norm_sides[c] == HELD
        fill(gradient, 0.0)
        for k in range(norm.start, norm.stop):
            state = work.kinks[k]
            state.side = work.norm_sides[c]
            if not held:
                state.force = 0.0
            if not held and radius > 0.0:
                add_row(gradient, state.r / radius, affine, k)
                owner.size += abs(state.r / radius * affine.centers[k])
                if owner.y > 0.0:
                    add_row_square(work.hessian, owner.y / radius, affine, k)
        if not held and radius > 0.0:
            owner.value += radius
            add_scaled(work.jacobian[norm.owner], 1.0, gradient, len(gradient))
            for i in range(len(gradient) if owner.y > 0.0 else 0):
                pull = -owner.y / radius * gradient[i]
                add_scaled(work.hessian[i], pull, gradient, len(gradient))


@step
def _share_multipliers(n_var: int, width: int, rows: Array, jacobian: Array) -> bool:
    """Make the multipliers under each epigraph variable add up to its cost, parents first.

    Return whether any had to change.
    """
    changed = False
    for top in range(jacobian.shape[1] - 1, n_var - 1, -1):
        cost, total = epigraph_cost(top, width, rows, jacobian), 0.0
        for k in range(len(rows)):
            if rows[k].on and rows[k].epigraph == top:
                total += rows[k].y * rows[k].coefficient
        if abs(total - cost) <= 1e-13 * cost:
            continue
        changed = True
        if total <= 0.0:  # no guess: hold the largest rows
            for k in range(len(rows)):
                row = rows[k]
                if row.on and row.epigraph == top and row.value >= -8 * ROUNDING * row.size:
                    row.side, row.y = HELD, 1.0 / row.span
                    total += row.y * row.coefficient
        for k in range(len(rows)):
            if rows[k].on and rows[k].epigraph == top and total > 0.0:
                rows[k].y *= cost / total
    return changed


@step
def _optimality_error(form: Form, work: Work) -> float:
    """Fill in the residuals, and return the largest relative to its own terms."""
    lagrangian_gradient(form.linear.shape[1], work, work.residual)
    error = 0.0  # 0 * value below carries a NaN into it, which max() would drop
    for k in work.watch.rows[form.n_coordinate : n_watched(work)]:
        state = work.kinks[k]
        if state.side == HELD or (k < len(form.kinks) and state.side * state.r < 0.0):
            span = row_size(form.affine, k, work.length)
            state.size = row_size(form.affine, k, work.z) + abs(form.affine.centers[k])
            if k >= len(form.kinks) or work.rows[form.kinks[k].owner].on:
                error = max(error, abs(state.r) / (state.size + FLOOR * span))
            if state.side == HELD:
                state.stiffness = span
                add_row(work.residual, state.force, form.affine, k)
    for i in range(len(work.z)):
        variable, slope = work.variables[i], work.residual[i]
        if variable.side == HELD:
            low, high = variable.low, variable.high
            if math.isnan(variable.force):  # no guess: start inside the limits if -slope is not
                margin = min(work.magnitude[i], 0.5 * (high - low))
                inside = low <= -slope <= high
                variable.force = -slope if inside else min(max(-slope, low + margin), high - margin)
            variable.force = min(max(variable.force, low), high)
            work.residual[i] += variable.force
        if variable.free or variable.side == HELD:
            error = max(error, 0.25 * abs(work.residual[i]) / work.magnitude[i])
        error += 0.0 * slope
    for k in range(len(work.rows)):
        row = work.rows[k]
        if row.on:
            miss = abs(row.value) if row.side == HELD else row.value
            error = max(error, miss / (row.size + FLOOR * row.span)) + 0.0 * miss
    return error


@step
def _newton_direction(form: Form, work: Work, system: System, unit: float) -> None:
    affine, n_z, pulled = form.affine, len(work.z), work.vector
    open_system(system, work, unit)
    for k in range(len(work.rows)):
        row = work.rows[k]
        row.compliance, row.rhs = 0.0 if row.side == HELD else np.inf, -row.value
    add_rows(system, work)
    for k in work.watch.rows[form.n_coordinate : n_watched(work)]:
        state = work.kinks[k]
        if state.side == HELD:
            fill(pulled, 0.0)
            add_row(pulled, 1.0, affine, k)
            state.slot = add_constraint(system, work.length, pulled, state.stiffness, 0.0)
    close_system(system)

    for i in range(n_z):
        pulled[i] = work.residual[i]
    for k in work.watch.rows[form.n_coordinate : n_watched(work)]:
        state = work.kinks[k]
        if state.side == HELD and state.slot == FOLDED:
            add_row(pulled, state.r / folded_compliance(system, state.stiffness, 0.0), affine, k)
        elif state.side == HELD:
            system.rhs[state.slot] = -state.r / state.stiffness
    solve_system(system, work, pulled)

    # A held variable's force takes up whatever else changes in its stationarity condition.
    for i in range(n_z):
        pulled[i] = work.residual[i]
    for k in work.watch.rows[: n_watched(work)]:
        state = work.kinks[k]
        state.dr, state.d_force = row_dot(affine, k, work.dz), 0.0
        if state.side == HELD and k >= form.n_coordinate:
            if state.slot == FOLDED:
                compliance = folded_compliance(system, state.stiffness, 0.0)
                state.d_force = (state.r + state.dr) / compliance
            else:
                state.d_force = system.rhs[state.slot] * unit / state.stiffness
            add_row(pulled, state.d_force, affine, k)
    if system.shape[0].n_free < n_z:
        for k in range(len(work.rows)):
            if work.rows[k].dy != 0.0:
                add_scaled(pulled, work.rows[k].dy, work.jacobian[k], n_z)
        for i in range(n_z):
            if work.dz[i] != 0.0:
                add_scaled(pulled, work.dz[i], work.hessian[i], n_z)
    for i in range(n_z):
        work.variables[i].d_force = -pulled[i] if work.variables[i].side == HELD else 0.0


@step
def _value_error(work: Work) -> float:
    total = 0.0
    for k in range(len(work.rows)):
        if work.rows[k].on:
            total += abs(work.rows[k].y * work.rows[k].value)
    return total


@step
def _solve(
    form: Form, models: Models, answers: Answers, b: int, work: Work, system: System, plan: Array
) -> bool:
    max_pivots, tolerable, snap = plan[0], plan[1], plan[2] != 0.0
    begin(form, models, b, work)
    if answers.warm[b]:
        _load_warm_start(form, answers, b, work)
    _place_variables(form, work, answers.warm[b], answers.point[b], snap)
    start_watching(form, work)

    pivots, steps, previous, first = 0.0, 0, np.inf, True
    while pivots <= max_pivots and steps <= MAX_NEWTON_STEPS and not is_late(work.clock):
        unit = linearize(form, models, b, work)
        _add_kinks(form, work, first)
        _add_norms(form, work)
        if first:
            for k in range(len(work.rows)):
                work.rows[k].rhs = 0.0
            raise_epigraphs(len(form.lower), work.rows, work.jacobian, work.z)
            first, width = False, form.linear.shape[1]
            changed = _share_multipliers(len(form.lower), width, work.rows, work.jacobian)
            if changed or len(work.kinks) > form.n_coordinate:
                continue
        error = _optimality_error(form, work)
        if not math.isfinite(error):
            return False
        stagnant = steps > 1 and 0.5 * previous <= error <= tolerable
        if error <= ROUNDING or stagnant:
            if not _norms_hold(form, work):
                return False
            _fill_inactive_duals(form, work)
            report(form, models, b, work, answers)
            answers.error[b] = _value_error(work)
            return True
        _newton_direction(form, work, system, unit)
        length, kind, index, side = first_block(form, work, unit)
        if not math.isfinite(dot(work.dz, work.dz, len(work.dz))):
            return False
        take_step(form, work, length)
        if kind == UNBLOCKED:
            steps, previous = steps + 1, error
        else:
            swap(form, work, kind, index, side)
            order = system.shape[0].order
            charge = min(max(order / 40 + order**3 / (400 * len(work.z) + 6e4), 1), max_pivots / 20)
            pivots, steps, previous = pivots + charge, 0, np.inf
    return False


@step
def _norms_hold(form: Form, work: Work) -> bool:
    """A norm may stay at its apex only while its force is within its row's multiplier."""
    for c in range(len(form.norms)):
        norm, force = form.norms[c], 0.0
        for k in range(norm.start, norm.stop):
            force += work.kinks[k].force ** 2
        if math.sqrt(force) > work.rows[norm.owner].y * (1.0 + 1e-10):
            return False
    return True


@step
def _fill_inactive_duals(form: Form, work: Work) -> None:
    """Away from its corner, a kink's or a norm's dual is its gradient times its row's y."""
    for k in range(form.n_coordinate, len(form.kinks)):
        kink, state = form.kinks[k], work.kinks[k]
        if state.side != HELD:
            state.force = work.rows[kink.owner].y * (kink.high if state.side > 0 else kink.low)
    for c in range(len(form.norms)):
        norm, square = form.norms[c], 0.0
        for k in range(norm.start, norm.stop):
            square += work.kinks[k].r ** 2
        if work.norm_sides[c] != HELD and square > 0.0:
            for k in range(norm.start, norm.stop):
                work.kinks[k].force = work.rows[norm.owner].y * work.kinks[k].r / math.sqrt(square)


@kernel
def solve_by_active_set(
    form: Form,
    models: Models,
    answers: Answers,
    batch: Array,
    work: Work,
    system: System,
    plan: Array,
) -> None:
    """Solve the subproblems listed in batch. A failure leaves its answer as it was.

    plan holds the most pivots (a large system's count for more), the error at which stagnation
    counts as convergence, and whether to start from the answers' own points.
    """
    given = reference(form), reference(models), reference(answers)
    scratch = reference(work), reference(system)
    for b in batch:
        if is_late(work.clock):
            return
        answers.solved[b] |= _solve(*given, b, *scratch, plan)
