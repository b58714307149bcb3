"""The active-set method's ratio test, and the swap that follows it."""

import math

from proxfront.compiled._dense import dot
from proxfront.compiled._jit import step
from proxfront.engines.dense._affine import row_size
from proxfront.engines.dense._lifted import HELD, Form, Work
from proxfront.engines.dense._linearize import FLOOR
from proxfront.engines.dense._watch import move_watch, n_watched, room_to_move

ROUNDING = 2e-15  # relative error that counts as none
UNBLOCKED, ROW, KINK, NORM, BOUND, RELEASE, HORIZON = range(7)

Block = tuple[float, int, int, int]  # step length, kind, index, the side to move to


@step
def _earlier(
    block: Block, now: float, then: float, allowance: float, kind: int, index: int, side: int
) -> Block:
    """The earlier of a block and the moment at which a quantity, now >= 0, turns negative."""
    if then >= -allowance:
        return block
    now = max(now, 0.0)
    length = now / (now - then)
    return (length, kind, index, side) if length < block[0] else block


@step
def _block_by_rows(form: Form, work: Work, unit: float, block: Block) -> Block:
    for k in range(len(work.rows)):
        row = work.rows[k]
        if not row.on or form.rows[k].equality:
            continue
        if row.side == HELD:
            allowance = ROUNDING * unit / row.span
            block = _earlier(block, row.y, row.y + row.dy, allowance, ROW, k, 1)
        else:
            then = row.value + dot(work.jacobian[k], work.dz, len(work.dz))
            allowance = 0.5 * ROUNDING * (row.size + FLOOR * row.span)
            block = _earlier(block, -row.value, -then, allowance, ROW, k, HELD)
    return block


@step
def _block_by_kinks(form: Form, work: Work, block: Block) -> Block:
    """Also find how far the held variables' limits move, in vector (low) and residual (high)."""
    for i in range(len(form.lower)):
        work.vector[i], work.residual[i] = 0.0, 0.0
    for k in work.watch.rows[: n_watched(work)]:
        if k >= len(form.kinks):
            break
        kink, state = form.kinks[k], work.kinks[k]
        owner = work.rows[kink.owner]
        if not owner.on or owner.side != HELD:
            continue
        if state.side != HELD:
            then = state.side * (state.r + state.dr)
            if then < 0.0 and state.side * (state.r + block[0] * state.dr) < 0.0:
                allowance = 0.0
                if k >= form.n_coordinate:
                    size = row_size(form.affine, k, work.z) + abs(form.affine.centers[k])
                    size += FLOOR * row_size(form.affine, k, work.length)
                    allowance = 0.5 * ROUNDING * size
                block = _earlier(block, state.side * state.r, then, allowance, KINK, k, HELD)
        elif k < form.n_coordinate:
            i = form.affine.columns[form.affine.starts[k]]
            work.vector[i] += owner.dy * kink.low
            work.residual[i] += owner.dy * kink.high
        else:
            y, force = owner.y + owner.dy, state.force + state.d_force
            allowance = ROUNDING * owner.y * (kink.high - kink.low)
            room = owner.y * kink.high - state.force
            block = _earlier(block, room, y * kink.high - force, allowance, KINK, k, 1)
            room = state.force - owner.y * kink.low
            block = _earlier(block, room, force - y * kink.low, allowance, KINK, k, -1)
    return block


@step
def _block_by_variables(form: Form, work: Work, block: Block) -> Block:
    for i in range(len(form.lower)):
        variable, x, dx = work.variables[i], work.z[i], work.dz[i]
        if variable.side == HELD:
            allowance = ROUNDING * work.magnitude[i]
            room = variable.high - variable.force
            then = room + work.residual[i] - variable.d_force
            block = _earlier(block, room, then, allowance, RELEASE, i, 1)
            room = variable.force - variable.low
            then = room - work.vector[i] + variable.d_force
            block = _earlier(block, room, then, allowance, RELEASE, i, -1)
        else:
            block = _earlier(block, x - form.lower[i], x - form.lower[i] + dx, 0.0, BOUND, i, -1)
            block = _earlier(block, form.upper[i] - x, form.upper[i] - x - dx, 0.0, BOUND, i, 1)
    return block


@step
def _block_by_norms(form: Form, work: Work, block: Block) -> Block:
    for c in range(len(form.norms)):
        norm = form.norms[c]
        if work.rows[norm.owner].side != HELD or work.norm_sides[c] == HELD:
            continue
        now, then = 0.0, 0.0
        for k in range(norm.start, norm.stop):
            now += work.kinks[k].r ** 2
            then += work.kinks[k].r * (work.kinks[k].r + work.kinks[k].dr)
        block = _earlier(block, now, then, 0.0, NORM, c, HELD)
    return block


@step
def first_block(form: Form, work: Work, unit: float) -> Block:
    room = room_to_move(form, work)
    block = (room, HORIZON, 0, 0) if room < 1.0 else (1.0, UNBLOCKED, 0, 0)
    block = _block_by_rows(form, work, unit, block)
    block = _block_by_kinks(form, work, block)
    block = _block_by_variables(form, work, block)
    return _block_by_norms(form, work, block)


@step
def take_step(form: Form, work: Work, length: float) -> None:
    for i in range(len(work.z)):
        work.z[i] += length * work.dz[i]
        work.variables[i].force += length * work.variables[i].d_force
        if i < len(form.lower):
            work.z[i] = min(max(work.z[i], form.lower[i]), form.upper[i])
    for k in range(len(work.rows)):
        row = work.rows[k]
        row.y += length * row.dy
        if not form.rows[k].equality:
            row.y = max(row.y, 0.0)
    for k in work.watch.rows[form.n_coordinate : n_watched(work)]:
        work.kinks[k].force += length * work.kinks[k].d_force


@step
def _hold_variable(work: Work, i: int, place: float, force: float) -> None:
    variable = work.variables[i]
    work.z[i], variable.side, variable.free, variable.force = place, HELD, False, force


@step
def swap(form: Form, work: Work, kind: int, index: int, side: int) -> None:
    """Move the blocking item into or out of the active set, keeping the forces continuous."""
    if kind == HORIZON:
        move_watch(form, work)
    elif kind == ROW:
        work.rows[index].side, work.rows[index].y = side, 0.0
    elif kind == RELEASE:
        variable = work.variables[index]
        variable.side, variable.free, variable.force = side, True, 0.0
    elif kind == BOUND:
        # An infinite force is clipped to the limit on the side from which the variable came.
        place = form.upper[index] if side > 0 else form.lower[index]
        _hold_variable(work, index, place, -side * math.inf)
    elif kind == NORM:
        norm, radius = form.norms[index], 0.0
        for k in range(norm.start, norm.stop):
            radius += work.kinks[k].r ** 2
        for k in range(norm.start, norm.stop):
            work.kinks[k].force = work.rows[norm.owner].y * work.kinks[k].r / math.sqrt(radius)
        work.norm_sides[index] = HELD
    elif index < form.n_coordinate:
        i = form.affine.columns[form.affine.starts[index]]
        _hold_variable(work, i, form.affine.centers[index], work.kinks[index].side * math.inf)
    else:
        state = work.kinks[index]
        state.force, state.side = state.side * 1e300 if side == HELD else 0.0, side
