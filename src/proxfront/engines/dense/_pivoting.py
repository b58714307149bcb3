"""The active-set method's ratio test, and the change of active set that follows it."""

import math
from typing import Any

from proxfront.compiled._dense import dot
from proxfront.compiled._jit import step
from proxfront.engines.dense._affine import row_size
from proxfront.engines.dense._candidates import n_candidates, renew_candidates, step_to_radius
from proxfront.engines.dense._form import ABOVE, ACTIVE, BELOW, INACTIVE, Form
from proxfront.engines.dense._linearize import SIZE_FLOOR
from proxfront.engines.dense._workspace import Work

# An optimality condition holds if it misses by this share of its size: about ten roundings.
KKT_TOLERANCE = 2e-15
# A step may break a constraint by half of that, so that the next iterate still passes.
STEP_TOLERANCE = 0.5 * KKT_TOLERANCE

# What can block a step. RELEASE is an active variable's multiplier, and RADIUS the candidate list.
UNBLOCKED, ROW, KINK, NORM, BOUND, RELEASE, RADIUS = range(7)


@step
def _test(
    blocker: Any, now: float, then: float, tolerance: float, kind: int, index: int, side: int
) -> None:
    """A quantity that must stay >= 0 goes from now to then. If it blocks first, note that."""
    if then >= -tolerance:
        return
    now = max(now, 0.0)
    length = now / (now - then)
    if length < blocker.length:
        blocker.length = length
        blocker.kind = kind
        blocker.index = index
        blocker.side = side


@step
def _test_rows(form: Form, work: Work, unit: float) -> None:
    """An active row needs y >= 0, and any other c <= 0."""
    blocker = work.blocker[0]
    for k in range(len(work.rows)):
        row = work.rows[k]
        if not row.on or form.rows[k].equality:
            continue
        if row.side == ACTIVE:
            tolerance = KKT_TOLERANCE * unit / row.span
            _test(blocker, row.y, row.y + row.dy, tolerance, ROW, k, INACTIVE)
        else:
            then = row.value + dot(work.jacobian[k], work.dz, len(work.dz))
            tolerance = STEP_TOLERANCE * (row.size + SIZE_FLOOR * row.span)
            _test(blocker, -row.value, -then, tolerance, ROW, k, ACTIVE)


@step
def _test_kinks(form: Form, work: Work) -> None:
    """An active kink needs y low <= multiplier <= y high, and any other r on its side of 0.

    Active kinks on one coordinate instead set the limits of their variable's multiplier.
    """
    affine, blocker = form.affine, work.blocker[0]
    for i in range(len(form.lower)):
        work.variables[i].d_low = work.variables[i].d_high = 0.0
    for k in work.candidates.rows[: n_candidates(work)]:
        if k >= len(form.kinks):
            break
        kink, state = form.kinks[k], work.affine[k]
        owner = work.rows[kink.owner]
        if not owner.on or owner.side != ACTIVE:
            continue
        if state.side != ACTIVE:
            then = state.side * (state.r + state.dr)
            if then < 0.0 and state.side * (state.r + blocker.length * state.dr) < 0.0:
                size = 0.0
                if k >= form.n_coordinate:
                    size = row_size(affine, k, work.z) + abs(affine.centers[k])
                    size += SIZE_FLOOR * row_size(affine, k, work.scales)
                _test(blocker, state.side * state.r, then, STEP_TOLERANCE * size, KINK, k, ACTIVE)
        elif k < form.n_coordinate:
            variable = work.variables[affine.columns[affine.starts[k]]]
            variable.d_low += owner.dy * kink.low
            variable.d_high += owner.dy * kink.high
        else:
            next_y = owner.y + owner.dy
            next_multiplier = state.multiplier + state.d_multiplier
            tolerance = KKT_TOLERANCE * owner.y * (kink.high - kink.low)
            now = owner.y * kink.high - state.multiplier
            _test(blocker, now, next_y * kink.high - next_multiplier, tolerance, KINK, k, ABOVE)
            now = state.multiplier - owner.y * kink.low
            _test(blocker, now, next_multiplier - next_y * kink.low, tolerance, KINK, k, BELOW)


@step
def _test_variables(form: Form, work: Work) -> None:
    """An active variable's multiplier must stay within its limits, and any other in its bounds."""
    blocker = work.blocker[0]
    for i in range(len(form.lower)):
        variable = work.variables[i]
        if variable.side == ACTIVE:
            tolerance = KKT_TOLERANCE * work.residual_size[i]
            now = variable.high - variable.multiplier
            then = now + variable.d_high - variable.d_multiplier
            _test(blocker, now, then, tolerance, RELEASE, i, ABOVE)
            now = variable.multiplier - variable.low
            then = now - variable.d_low + variable.d_multiplier
            _test(blocker, now, then, tolerance, RELEASE, i, BELOW)
        else:
            now = work.z[i] - form.lower[i]
            _test(blocker, now, now + work.dz[i], 0.0, BOUND, i, BELOW)
            now = form.upper[i] - work.z[i]
            _test(blocker, now, now - work.dz[i], 0.0, BOUND, i, ABOVE)


@step
def _test_norms(form: Form, work: Work) -> None:
    """A norm becomes active where its residual would turn round, r . (r + t dr) = 0."""
    for c in range(len(form.norms)):
        norm = form.norms[c]
        if work.rows[norm.owner].side != ACTIVE or work.norm_sides[c] == ACTIVE:
            continue
        now = then = 0.0
        for k in range(norm.start, norm.stop):
            state = work.affine[k]
            now += state.r**2
            then += state.r * (state.r + state.dr)
        _test(work.blocker[0], now, then, 0.0, NORM, c, ACTIVE)


@step
def ratio_test(form: Form, work: Work, unit: float) -> None:
    """Find the longest share of the step that keeps every sign, and what blocks it."""
    blocker, room = work.blocker[0], step_to_radius(form, work)
    blocker.kind = RADIUS if room < 1.0 else UNBLOCKED
    blocker.length = room if room < 1.0 else 1.0
    _test_rows(form, work, unit)
    _test_kinks(form, work)
    _test_variables(form, work)
    _test_norms(form, work)


@step
def take_step(form: Form, work: Work, length: float) -> None:
    for i in range(len(work.z)):
        work.z[i] += length * work.dz[i]
        work.variables[i].multiplier += length * work.variables[i].d_multiplier
        if i < len(form.lower):
            work.z[i] = min(max(work.z[i], form.lower[i]), form.upper[i])
    for k in range(len(work.rows)):
        row = work.rows[k]
        row.y += length * row.dy
        if not form.rows[k].equality:
            row.y = max(row.y, 0.0)
    for k in work.candidates.rows[form.n_coordinate : n_candidates(work)]:
        work.affine[k].multiplier += length * work.affine[k].d_multiplier


@step
def _activate_variable(work: Work, i: int, place: float, came_from: int) -> None:
    variable = work.variables[i]
    work.z[i] = place
    variable.side = ACTIVE
    variable.free = False
    variable.multiplier = came_from * math.inf


@step
def pivot(form: Form, work: Work) -> None:
    """Move the blocker into or out of the active set, keeping the Lagrangian's gradient the same.

    So a new multiplier starts at its limit on the side from which z came. It is set to infinity
    here, and the next iteration clips it.
    """
    blocker = work.blocker[0]
    index, side = blocker.index, blocker.side
    if blocker.kind == RADIUS:
        renew_candidates(form, work)
    elif blocker.kind == ROW:
        work.rows[index].side = side
        work.rows[index].y = 0.0
    elif blocker.kind == RELEASE:
        variable = work.variables[index]
        variable.side = side
        variable.free = True
        variable.multiplier = 0.0
    elif blocker.kind == BOUND:
        bound = form.upper[index] if side == ABOVE else form.lower[index]
        _activate_variable(work, index, bound, -side)
    elif blocker.kind == NORM:
        set_norm_multipliers(form, work, index)
        work.norm_sides[index] = ACTIVE
    elif index < form.n_coordinate:
        i = form.affine.columns[form.affine.starts[index]]
        _activate_variable(work, i, form.affine.centers[index], work.affine[index].side)
    else:
        state = work.affine[index]
        state.multiplier = state.side * math.inf if side == ACTIVE else 0.0
        state.side = side


@step
def set_norm_multipliers(form: Form, work: Work, c: int) -> None:
    """To y r / |r|, the gradient of an inactive norm times its row's multiplier."""
    norm, square = form.norms[c], 0.0
    for k in range(norm.start, norm.stop):
        square += work.affine[k].r ** 2
    if square > 0.0:
        y, radius = work.rows[norm.owner].y, math.sqrt(square)
        for k in range(norm.start, norm.stop):
            work.affine[k].multiplier = y * work.affine[k].r / radius
