"""Mehrotra's predictor-corrector method on the lifted form.

It needs no guess, and it leaves one for the active-set method, which makes the answer exact.
"""

import math

import numpy as np

from proxfront._types import Array
from proxfront.compiled._clock import is_late
from proxfront.compiled._dense import copy, dot, fill
from proxfront.compiled._jit import kernel, step, vector_step
from proxfront.compiled._reference import reference
from proxfront.engines.dense import _cones
from proxfront.engines.dense._affine import row_dot
from proxfront.engines.dense._barrier import (
    Pairs,
    add_epigraphs,
    barrier_direction,
    cone_slice,
    factor_barrier,
    layout,
)
from proxfront.engines.dense._lifted import HELD, Answers, Form, Models, System, Work
from proxfront.engines.dense._linearize import (
    begin,
    epigraph_cost,
    linearize,
    raise_epigraphs,
    report,
)

MAX_ITERATIONS = 150
PATIENCE = 8  # iterations without progress, once rounding may be the cause


@step
def _first_multipliers(form: Form, work: Work) -> float:
    """Share each epigraph variable's cost among its rows, parents first. Return the scale."""
    rows, width, unit = work.rows, form.linear.shape[1], 0.0
    for top in range(len(work.z) - 1, len(form.lower) - 2, -1):
        if top == width - 1:  # the levels are done, so the constraints can be priced
            for k in range(len(rows)):
                if rows[k].on and rows[k].epigraph < 0 and not form.rows[k].equality:
                    rows[k].y = 0.1 * unit / rows[k].span
        cost, total = epigraph_cost(top, width, rows, work.jacobian), 0.0
        for k in range(len(rows)):
            if rows[k].on and rows[k].epigraph == top:
                rows[k].y = 1.0 / (rows[k].span if top >= width else 1.0)
                total += rows[k].y * rows[k].coefficient
        for k in range(len(rows)):
            if rows[k].on and rows[k].epigraph == top:
                rows[k].y *= cost / total
        if top >= width and total > 0.0:
            unit += 1.0 / total
    return unit


@step
def _start(form: Form, models: Models, b: int, work: Work, pairs: Pairs, inset: float) -> int:
    """Choose a well-centred first iterate, and return the number of pairs in use."""
    lower, upper, high, low, _ = layout(form)
    s, y, z = pairs.s, pairs.y, work.z
    begin(form, models, b, work)
    for array in (y, pairs.ds, pairs.dy, pairs.v):
        fill(array, 0.0)
    fill(s, 1.0)
    count = len(form.rows) + len(form.norms) + 2 * len(form.kinks)
    for i in range(len(form.lower)):
        margin = inset * min(work.length[i], form.upper[i] - form.lower[i])
        z[i] = min(max(z[i], form.lower[i] + margin), form.upper[i] - margin)
        count += math.isfinite(form.lower[i]) + math.isfinite(form.upper[i])
    linearize(form, models, b, work)
    mu = _first_multipliers(form, work) / count

    for i in range(len(form.lower)):
        for p, room in ((lower + i, z[i] - form.lower[i]), (upper + i, form.upper[i] - z[i])):
            if work.variables[i].free and math.isfinite(room):
                s[p] = max(room, 1e-300)
                y[p] = mu / s[p]
    for k in range(len(form.kinks)):
        kink, owner = form.kinks[k], work.rows[form.kinks[k].owner]
        if owner.on:  # mu / s_high + mu / s_low = y_owner
            r = row_dot(form.affine, k, z) - form.affine.centers[k]
            half, give = 0.5 * (kink.high - kink.low) * abs(r), mu / owner.y
            near = give + give * give / (math.hypot(give, half) + half)
            s[high + k], s[low + k] = near + 2.0 * half * (r < 0), near + 2.0 * half * (r > 0)
            y[high + k], y[low + k] = mu / s[high + k], mu / s[low + k]
    for c in range(len(form.norms)):
        norm, at = form.norms[c], cone_slice(form, c)
        owner, point, force = work.rows[norm.owner], s[at], y[at]
        for k in range(norm.start, norm.stop):
            point[1 + k - norm.start] = row_dot(form.affine, k, z) - form.affine.centers[k]
        if owner.on:  # y = mu * inverse(s), with y[0] = y_owner
            give = 0.5 * mu / owner.y
            point[0], force[0] = give + math.hypot(give, _cones.tail_norm(point)), owner.y
            for i in range(1, len(point)):
                force[i] = -owner.y * point[i] / point[0]
    add_epigraphs(form, work, pairs)
    for k in range(len(form.rows)):
        work.rows[k].rhs = max(mu, 0.1 * work.rows[k].y * work.rows[k].span) / work.rows[k].y
    raise_epigraphs(len(form.lower), work.rows, work.jacobian, z)
    for k in range(len(form.rows)):
        row = work.rows[k]
        if row.on and not form.rows[k].equality:
            s[k] = max(abs(row.value), row.rhs)
            if row.epigraph < 0:
                row.y = mu / s[k]
            y[k] = row.y

    used = 0
    for p in range(layout(form)[4]):
        used += y[p] > 0.0
    for c in range(len(form.norms)):
        used += work.rows[form.norms[c].owner].on
    return used


@step
def _infeasibility(form: Form, work: Work, pairs: Pairs, unit: float) -> float:
    """The rows' residuals, priced by their multipliers. A roomy slack absorbs its row's."""
    total = 0.0
    for k in range(len(form.rows)):
        row = work.rows[k]
        if form.rows[k].equality:
            total += (abs(row.y) + 1e-3 * unit / row.span) * abs(row.value)
        elif row.on:
            if 0.5 * pairs.s[k] <= -row.value <= 2.0 * pairs.s[k]:
                pairs.s[k] = -row.value
            total += max(row.y, pairs.saved[1, k]) * abs(row.value + pairs.s[k])
    return total


@vector_step
def _boundary_rate(form: Form, work: Work, pairs: Pairs) -> float:
    """One over the longest step that keeps every pair inside."""
    rate = 0.0
    for p in range(layout(form)[4]):
        if -pairs.ds[p] > rate * pairs.s[p]:
            rate = -pairs.ds[p] / pairs.s[p]
        if -pairs.dy[p] > rate * pairs.y[p]:
            rate = -pairs.dy[p] / pairs.y[p]
    for c in range(len(form.norms)):
        if work.rows[form.norms[c].owner].on:
            at = cone_slice(form, c)
            rate = max(rate, _cones.boundary_rate(pairs.s[at], pairs.ds[at]))
            rate = max(rate, _cones.boundary_rate(pairs.y[at], pairs.dy[at]))
    return rate


@step
def _aim(form: Form, work: Work, pairs: Pairs, target: float, share: float) -> None:
    """Aim at s y = target, less a share of the predictor's second-order term."""
    for p in range(layout(form)[4]):
        if pairs.y[p] > 0.0:
            pairs.v[p] = (target - share * pairs.ds[p] * pairs.dy[p]) / pairs.s[p]
    for c in range(len(form.norms)):
        if work.rows[form.norms[c].owner].on:
            at = cone_slice(form, c)
            for p in range(at.start, at.stop):
                pairs.ds[p] *= share
            y, w, eta = pairs.y[at], pairs.w[at], pairs.eta[c]
            _cones.aim(y, w, eta, target, pairs.ds[at], pairs.dy[at], pairs.v[at])


@step
def _move(form: Form, work: Work, pairs: Pairs, length: float, done: float) -> None:
    """Go to a step of the given length from the saved iterate; ``done`` of it was taken."""
    for p in range(len(pairs.s)):
        pairs.s[p] = pairs.saved[0, p] + length * pairs.ds[p]
        pairs.y[p] = pairs.saved[1, p] + length * pairs.dy[p]
    for i in range(len(work.z)):
        work.z[i] = pairs.saved[2, i] + length * work.dz[i]
        if i < len(form.lower):
            work.z[i] = min(max(work.z[i], form.lower[i]), form.upper[i])
    for k in range(len(form.rows)):
        row = work.rows[k]
        row.y = row.y + (length - done) * row.dy if form.rows[k].equality else pairs.y[k]


@step
def _vanishes(pairs: Pairs, p: int) -> bool:
    """Tapia's indicator, which has no units: the predictor shrinks the slack more than y."""
    return pairs.y[p] > 0.0 and pairs.ds[p] / pairs.s[p] < pairs.dy[p] / pairs.y[p]


@step
def _guess_active_set(form: Form, work: Work, pairs: Pairs) -> None:
    lower, upper, high, low, _ = layout(form)
    for k in range(len(form.rows)):
        work.rows[k].side = HELD if form.rows[k].equality or _vanishes(pairs, k) else 1
    for i in range(len(form.lower)):
        held = _vanishes(pairs, lower + i) or _vanishes(pairs, upper + i)
        work.variables[i].side = HELD if held or not work.variables[i].free else 1
    for k in range(len(form.kinks)):
        state = work.kinks[k]
        held = _vanishes(pairs, high + k) and _vanishes(pairs, low + k)
        state.side = HELD if held else 1 if state.r >= 0.0 else -1
        if held and k < form.n_coordinate:
            work.variables[form.affine.columns[form.affine.starts[k]]].side = HELD
    for k in range(form.n_coordinate):
        variable = work.variables[form.affine.columns[form.affine.starts[k]]]
        if work.kinks[k].side == HELD:
            variable.force += work.kinks[k].force
    for c in range(len(form.norms)):
        head = cone_slice(form, c).start
        work.norm_sides[c] = HELD if pairs.ds[head] < -0.3 * pairs.s[head] else 1


@step
def _errors(work: Work, gap: float, unit: float) -> tuple[float, float]:
    """The relative errors in the optimal value and in stationarity."""
    size, stationarity = 1e-3 * unit, 0.0
    for k in range(len(work.rows)):
        if work.rows[k].on and work.rows[k].epigraph >= 0:
            size += work.rows[k].y * work.rows[k].size
    for i in range(len(work.z)):
        if work.variables[i].free:
            scale = work.magnitude[i] + 1e-2 * unit / work.length[i]
            stationarity = max(stationarity, abs(work.residual[i]) / scale) + 0.0 * work.residual[i]
    return gap / size, stationarity


@step
def _solve(
    form: Form,
    models: Models,
    answers: Answers,
    b: int,
    work: Work,
    system: System,
    pairs: Pairs,
    plan: Array,
) -> bool:
    tolerance, least_centring, inset = plan[0], plan[1], plan[2]
    count, n_pairs = _start(form, models, b, work, pairs, inset), len(pairs.s)
    copy(pairs.saved[1], pairs.y, n_pairs)
    best, idle, length, allowed = np.inf, 0, 0.0, np.inf
    for _ in range(MAX_ITERATIONS):
        if is_late(work.clock):
            return False
        unit = linearize(form, models, b, work)
        add_epigraphs(form, work, pairs)
        infeasibility = _infeasibility(form, work, pairs, unit)
        gap = dot(pairs.s, pairs.y, n_pairs)
        value_error, stationarity = _errors(work, gap + infeasibility, unit)
        if not infeasibility + 0.0 * stationarity <= allowed:
            # The rows bent away from their linearization, or left their domain.
            if length < 1e-10:
                break
            cut = math.sqrt(allowed / infeasibility)
            shorter = length * (min(cut, 0.5) if cut > 0.1 else 0.1)
            _move(form, work, pairs, shorter, length)
            length = shorter
            continue

        factor_barrier(form, work, system, pairs, unit, gap / count)
        fill(pairs.v, 0.0)
        barrier_direction(form, work, system, pairs)
        error = max(value_error, 1e-2 * stationarity)
        idle = 0 if error < 0.9 * best or best > 1e-6 else idle + 1
        if error < best:
            best = error
            _guess_active_set(form, work, pairs)
            report(form, models, b, work, answers)
            answers.error[b] = (gap + infeasibility) * error / value_error
        if error <= tolerance or idle > PATIENCE:
            break

        reach = 1.0 / max(1.0, _boundary_rate(form, work, pairs))
        left = (1.0 - reach) + reach * reach * dot(pairs.ds, pairs.dy, n_pairs) / gap
        centring = max(min(left, 1.0) ** 3, least_centring)
        # The gap must not close ahead of the residuals, or the iterates jam against the boundary.
        target = max(centring * gap, min(0.1 * infeasibility, gap)) / count
        _aim(form, work, pairs, target, reach if least_centring < 0.1 else 0.0)
        barrier_direction(form, work, system, pairs)
        length = min(1.0, 0.99 / max(_boundary_rate(form, work, pairs), 1e-300))
        if not math.isfinite(dot(work.dz, work.dz, len(work.dz))):
            break
        copy(pairs.saved[0], pairs.s, n_pairs)
        copy(pairs.saved[1], pairs.y, n_pairs)
        copy(pairs.saved[2], work.z, len(work.z))
        allowed = (gap + infeasibility) * (1.0 + 1e-14 / value_error)
        _move(form, work, pairs, length, 0.0)
    if best == np.inf:
        answers.error[b] = np.inf
    return best <= max(tolerance, 1e-8)


@kernel
def solve_by_interior_point(
    form: Form,
    models: Models,
    answers: Answers,
    batch: Array,
    work: Work,
    system: System,
    pairs: Pairs,
    plan: Array,
) -> None:
    """Solve the subproblems listed in batch. A failure leaves its best iterate.

    plan holds the relative tolerance, the least centring, and how far inside the bounds to start.
    """
    given = reference(form), reference(models), reference(answers)
    scratch = reference(work), reference(system), reference(pairs)
    for b in batch:
        if is_late(work.clock):
            return
        answers.solved[b] = _solve(*given, b, *scratch, plan)
