"""The interior-point method's Newton direction.

Every inequality is a pair of a slack s and a multiplier y, and a step aims at y + dy = v - y/s ds.
A kink is two pairs, s = u - high r and s = u - low r, and a norm is one cone. Their epigraph
variables u are eliminated in closed form: du = mean . dr + excess - dy_owner / stiffness. So the
system's order does not grow with their number, and the work grows only linearly.
"""

import math
from typing import NamedTuple

import numpy as np

from proxfront._types import Array
from proxfront.compiled._dense import add_gram, add_scaled, dot, fill
from proxfront.compiled._jit import step
from proxfront.engines.dense import _cones
from proxfront.engines.dense._affine import add_row, add_row_square, is_full, row_dot
from proxfront.engines.dense._lifted import Form, System, Work
from proxfront.engines.dense._linearize import lagrangian_gradient
from proxfront.engines.dense._system import add_rows, close_system, open_system, solve_system

GRAM_ROWS = 256  # dense rows go to BLAS in blocks that stay in cache


class Pairs(NamedTuple):
    """In order: rows, lower bounds, upper bounds, kinks' high and low sides, then the cones.

    A pair that is not in use has s = 1 and y = 0.
    """

    s: Array
    y: Array
    ds: Array
    dy: Array
    v: Array
    w: Array  # y / s, or a cone's scaling
    saved: Array  # (3, ...): s, y and z before the last step
    eta: Array
    block: Array


def new_pairs(form: Form, work: Work) -> Pairs:
    n_affine, n_kinks = len(form.affine.centers), len(form.kinks)
    count = len(form.rows) + 2 * len(form.lower) + n_kinks + n_affine + len(form.norms)
    widths = np.diff(form.affine.starts)
    return Pairs(
        *np.zeros((6, count)),
        saved=np.zeros((3, max(count, len(work.z)))),  # type: ignore[misc]
        eta=np.zeros(len(form.norms)),
        block=np.zeros((GRAM_ROWS, widths.max(initial=1))),
    )


@step
def layout(form: Form) -> tuple[int, int, int, int, int]:
    """Where the lower bounds, upper bounds, high sides, low sides and cones begin."""
    lower, n_var, n_kinks = len(form.rows), len(form.lower), len(form.kinks)
    high = lower + 2 * n_var
    return lower, lower + n_var, high, high + n_kinks, high + 2 * n_kinks


@step
def cone_slice(form: Form, c: int) -> slice:
    shift = layout(form)[4] - len(form.kinks) + c
    return slice(form.norms[c].start + shift, form.norms[c].stop + shift + 1)


@step
def add_epigraphs(form: Form, work: Work, pairs: Pairs) -> None:
    """Add the kinks' and norms' u to their rows, and find the residual of stationarity."""
    lower, upper, high, low, _ = layout(form)
    affine, s, y = form.affine, pairs.s, pairs.y
    lagrangian_gradient(form.linear.shape[1], work, work.residual)
    for i in range(len(form.lower)):
        work.variables[i].force = y[upper + i] - y[lower + i]
        work.residual[i] += work.variables[i].force
    for k in range(len(form.kinks)):
        kink, state = form.kinks[k], work.kinks[k]
        owner = work.rows[kink.owner]
        state.force = kink.high * y[high + k] + kink.low * y[low + k]
        if owner.on:
            state.r = (s[low + k] - s[high + k]) / (kink.high - kink.low)
            slope = kink.high if state.r > 0.0 else kink.low
            owner.value += slope * state.r + min(s[high + k], s[low + k])
            owner.size += abs(slope * affine.centers[k])
            add_row(work.residual, state.force, affine, k)
    for c in range(len(form.norms)):
        norm, at = form.norms[c], cone_slice(form, c).start
        if work.rows[norm.owner].on:
            work.rows[norm.owner].value += s[at]
            work.rows[norm.owner].size += s[at]
        for k in range(norm.start, norm.stop):
            work.kinks[k].force = -y[at + 1 + k - norm.start]
            add_row(work.residual, work.kinks[k].force, affine, k)


@step
def _eliminate_kinks(form: Form, work: Work, pairs: Pairs, lapack: Array) -> None:
    _, _, high, low, _ = layout(form)
    affine, block, filled = form.affine, pairs.block, 0
    for k in range(len(form.kinks)):
        kink, state = form.kinks[k], work.kinks[k]
        if not work.rows[kink.owner].on:
            continue
        w_high, w_low = pairs.w[high + k], pairs.w[low + k]
        state.stiffness = w_high + w_low
        give = 1.0 / state.stiffness
        state.mean = (w_high * kink.high + w_low * kink.low) * give
        work.rows[kink.owner].compliance += give
        add_row(work.jacobian[kink.owner], state.mean, affine, k)
        curvature = w_high * w_low * give * (kink.high - kink.low) ** 2
        if k < form.n_coordinate or not is_full(affine, k):
            add_row_square(work.hessian, curvature, affine, k)
            continue
        fill(block[filled], 0.0)
        add_row(block[filled], math.sqrt(curvature), affine, k)
        filled += 1
        if filled == len(block):
            add_gram(work.hessian, block, filled, lapack)
            filled = 0
    if filled > 0:
        add_gram(work.hessian, block, filled, lapack)


@step
def _eliminate_norms(form: Form, work: Work, pairs: Pairs) -> None:
    gradient, n_z = work.vector, len(work.z)
    for c in range(len(form.norms)):
        norm, at = form.norms[c], cone_slice(form, c)
        if not work.rows[norm.owner].on:
            continue
        w = pairs.w[at]
        pairs.eta[c] = _cones.set_scaling(pairs.s[at], pairs.y[at], w)
        # Not eta ** -2: Numba raises on a negative power of zero, whatever the error model.
        curvature, corner = 1.0 / pairs.eta[c] ** 2, 2.0 * w[0] ** 2 - 1.0
        work.rows[norm.owner].compliance += 1.0 / (curvature * corner)
        fill(gradient, 0.0)
        for k in range(norm.start, norm.stop):
            work.kinks[k].mean = 2.0 * w[0] * w[1 + k - norm.start] / corner
            work.kinks[k].stiffness = curvature * corner
            add_row(gradient, work.kinks[k].mean, form.affine, k)
            add_row_square(work.hessian, curvature, form.affine, k)
        add_scaled(work.jacobian[norm.owner], 1.0, gradient, n_z)
        for i in range(n_z):
            if gradient[i] != 0.0:
                pull = -curvature * corner / (corner + 1.0) * gradient[i]
                add_scaled(work.hessian[i], pull, gradient, n_z)


@step
def factor_barrier(
    form: Form, work: Work, system: System, pairs: Pairs, unit: float, mu: float
) -> None:
    lower, upper, _, _, cones = layout(form)
    for p in range(cones):
        pairs.w[p] = pairs.y[p] / pairs.s[p]
    for k in range(len(form.rows)):
        work.rows[k].compliance = 0.0 if form.rows[k].equality else 1.0 / pairs.w[k]
    for i in range(len(form.lower)):
        # mu / length^2 damps the drift along flat directions that every barrier causes.
        work.hessian[i, i] += pairs.w[lower + i] + pairs.w[upper + i] + mu / work.length[i] ** 2
    _eliminate_kinks(form, work, pairs, system.lu.lapack)
    _eliminate_norms(form, work, pairs)
    open_system(system, work, unit)
    add_rows(system, work)
    close_system(system)


@step
def _right_hand_side(form: Form, work: Work, pairs: Pairs) -> None:
    lower, upper, high, low, _ = layout(form)
    v, total = pairs.v, work.vector
    lagrangian_gradient(form.linear.shape[1], work, total)
    for k in range(len(form.rows)):
        row = work.rows[k]
        row.rhs = -row.value - (v[k] / pairs.w[k] if pairs.y[k] > 0.0 else 0.0)
    for i in range(len(form.lower)):
        total[i] += v[upper + i] - v[lower + i]
    for k in range(len(form.kinks)):
        kink, state = form.kinks[k], work.kinks[k]
        owner = work.rows[kink.owner]
        if owner.on:
            state.excess = (v[high + k] + v[low + k] - owner.y) / state.stiffness
            owner.rhs -= state.excess
            pull = (kink.high - state.mean) * v[high + k] + (kink.low - state.mean) * v[low + k]
            add_row(total, pull, form.affine, k)
    for c in range(len(form.norms)):
        norm, at = form.norms[c], cone_slice(form, c).start
        owner, head = work.rows[norm.owner], work.kinks[norm.start]
        if owner.on:
            head.excess = (v[at] - owner.y) / head.stiffness
            owner.rhs -= head.excess
            for k in range(norm.start, norm.stop):
                pull = -v[at + 1 + k - norm.start] - work.kinks[k].mean * v[at]
                add_row(total, pull, form.affine, k)


@step
def barrier_direction(form: Form, work: Work, system: System, pairs: Pairs) -> None:
    """The step for the aims in pairs.v."""
    lower, upper, high, low, cones = layout(form)
    ds, dy, v, w = pairs.ds, pairs.dy, pairs.v, pairs.w
    _right_hand_side(form, work, pairs)
    solve_system(system, work, work.vector)
    for i in range(len(form.lower)):
        ds[lower + i] = work.dz[i] if pairs.y[lower + i] > 0.0 else 0.0
        ds[upper + i] = -work.dz[i] if pairs.y[upper + i] > 0.0 else 0.0
    for k in range(len(form.kinks)):
        kink, state = form.kinks[k], work.kinks[k]
        if work.rows[kink.owner].on:
            give = 1.0 / state.stiffness
            opening = row_dot(form.affine, k, work.dz) * (kink.high - kink.low) * give
            rise = state.excess - work.rows[kink.owner].dy * give
            ds[high + k] = rise - w[low + k] * opening
            ds[low + k] = rise + w[high + k] * opening
    for p in range(lower, cones):
        dy[p] = v[p] - pairs.y[p] - w[p] * ds[p]
    for k in range(len(form.rows)):
        if pairs.y[k] > 0.0:
            dy[k] = work.rows[k].dy
            ds[k] = (v[k] - pairs.y[k] - dy[k]) / w[k]
    for c in range(len(form.norms)):
        norm, at = form.norms[c], cone_slice(form, c)
        owner, head = work.rows[norm.owner], work.kinks[norm.start]
        if not owner.on:
            continue
        move, push, scaling = ds[at], dy[at], w[at]
        move[0] = head.excess - owner.dy / head.stiffness
        for k in range(norm.start, norm.stop):
            move[1 + k - norm.start] = row_dot(form.affine, k, work.dz)
            move[0] += work.kinks[k].mean * move[1 + k - norm.start]
        along = 2.0 * (2.0 * scaling[0] * move[0] - dot(scaling, move, len(move)))
        for i in range(1, len(move)):  # inv(W)^2 = (2 Jw w'J - J) / eta^2
            bend = (move[i] - along * scaling[i]) / pairs.eta[c] ** 2
            push[i] = v[at.start + i] - pairs.y[at.start + i] - bend
        push[0] = owner.y + owner.dy - pairs.y[at.start]
