"""The interior-point method's Newton direction.

Every inequality is a pair of a slack s and a multiplier y, with the barrier weight w = y / s. A
step aims at y + dy = v - w ds, where v = target / s to first order.

A kink is two pairs, s = u - high r and s = u - low r, and a norm is one cone. Their epigraph
variables u are eliminated in closed form: du = mean . dr + excess - dy_owner / weight. So the
system's order does not grow with their number, and the work grows only linearly.
"""

import math
from typing import NamedTuple

import numpy as np

from proxfront._types import Array
from proxfront.compiled._dense import add_gram, add_scaled, dot, factor, fill
from proxfront.compiled._jit import step
from proxfront.engines.dense import _cones
from proxfront.engines.dense._affine import add_row, add_row_square, is_full, row_dot
from proxfront.engines.dense._form import Form
from proxfront.engines.dense._linearize import lagrangian_gradient
from proxfront.engines.dense._system import System, assemble_system, solve_system
from proxfront.engines.dense._workspace import Work

GRAM_ROWS = 256  # dense rows go to BLAS in blocks that stay in cache


class Pairs(NamedTuple):
    """The slacks and multipliers. The rows' come first. One not in use has s = 1 and y = 0."""

    # Where those of the bounds, of the kinks' two sides and of the norms begin.
    lower: int
    upper: int
    high: int
    low: int
    cones: int
    s: Array
    y: Array
    ds: Array
    dy: Array
    v: Array
    w: Array  # for a cone, its scaling point
    eta: Array  # each cone's scaling factor
    last_s: Array  # the iterate before the last step
    last_y: Array
    last_z: Array
    block: Array  # (GRAM_ROWS, the longest affine row)


def new_pairs(form: Form, n_z: int) -> Pairs:
    n_var, n_kinks = len(form.lower), len(form.kinks)
    lower = len(form.rows)
    high = lower + 2 * n_var
    cones = high + 2 * n_kinks
    count = cones + len(form.norms) + len(form.affine.centers) - n_kinks
    return Pairs(
        lower=lower,
        upper=lower + n_var,
        high=high,
        low=high + n_kinks,
        cones=cones,
        s=np.zeros(count),
        y=np.zeros(count),
        ds=np.zeros(count),
        dy=np.zeros(count),
        v=np.zeros(count),
        w=np.zeros(count),
        eta=np.zeros(len(form.norms)),
        last_s=np.zeros(count),
        last_y=np.zeros(count),
        last_z=np.zeros(n_z),
        block=np.zeros((GRAM_ROWS, np.diff(form.affine.starts).max(initial=1))),
    )


@step
def cone_slice(form: Form, pairs: Pairs, c: int) -> slice:
    """Norm c's place among the pairs: first its u, then its residuals."""
    shift = pairs.cones - len(form.kinks) + c
    return slice(form.norms[c].start + shift, form.norms[c].stop + shift + 1)


@step
def add_epigraphs(form: Form, work: Work, pairs: Pairs) -> None:
    """Add the kinks' and norms' u to their rows, and find the residual of stationarity."""
    affine, s, y = form.affine, pairs.s, pairs.y
    lagrangian_gradient(form.linear.shape[1], work, work.residual)
    for i in range(len(form.lower)):
        work.variables[i].multiplier = y[pairs.upper + i] - y[pairs.lower + i]
        work.residual[i] += work.variables[i].multiplier
    for k in range(len(form.kinks)):
        kink, state = form.kinks[k], work.affine[k]
        owner, high, low = work.rows[kink.owner], pairs.high + k, pairs.low + k
        state.multiplier = kink.high * y[high] + kink.low * y[low]
        if owner.on:
            state.r = (s[low] - s[high]) / (kink.high - kink.low)
            slope = kink.high if state.r > 0.0 else kink.low
            owner.value += slope * state.r + min(s[high], s[low])
            owner.size += abs(slope * affine.centers[k])
            add_row(work.residual, state.multiplier, affine, k)
    for c in range(len(form.norms)):
        norm, head = form.norms[c], cone_slice(form, pairs, c).start
        owner = work.rows[norm.owner]
        if owner.on:
            owner.value += s[head]
            owner.size += s[head]
        for k in range(norm.start, norm.stop):
            work.affine[k].multiplier = -y[head + 1 + k - norm.start]
            add_row(work.residual, work.affine[k].multiplier, affine, k)


@step
def _eliminate_kinks(form: Form, work: Work, pairs: Pairs, lapack: Array) -> None:
    """Each leaves the weighted mean of its two slopes, and their weighted variance as curvature."""
    affine, block, filled = form.affine, pairs.block, 0
    for k in range(len(form.kinks)):
        kink, state = form.kinks[k], work.affine[k]
        if not work.rows[kink.owner].on:
            continue
        w_high, w_low = pairs.w[pairs.high + k], pairs.w[pairs.low + k]
        state.weight = w_high + w_low
        inverse_weight = 1.0 / state.weight
        state.mean = (w_high * kink.high + w_low * kink.low) * inverse_weight
        work.rows[kink.owner].inverse_weight += inverse_weight
        add_row(work.jacobian[kink.owner], state.mean, affine, k)
        curvature = w_high * w_low * inverse_weight * (kink.high - kink.low) ** 2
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
    """The Schur complement on u of inv(W)^2 = (2 Jw w'J - J) / eta^2, for J = diag(1, -I)."""
    gradient, n_z = work.scratch, len(work.z)
    for c in range(len(form.norms)):
        norm, cone = form.norms[c], cone_slice(form, pairs, c)
        if not work.rows[norm.owner].on:
            continue
        w = pairs.w[cone]
        pairs.eta[c] = _cones.set_scaling(pairs.s[cone], pairs.y[cone], w)
        # Not eta ** -2: Numba raises on a negative power of zero, whatever the error model.
        curvature = 1.0 / pairs.eta[c] ** 2
        corner = 2.0 * w[0] ** 2 - 1.0
        work.rows[norm.owner].inverse_weight += 1.0 / (curvature * corner)
        fill(gradient, 0.0)
        for k in range(norm.start, norm.stop):
            state = work.affine[k]
            state.mean = 2.0 * w[0] * w[1 + k - norm.start] / corner
            state.weight = curvature * corner
            add_row(gradient, state.mean, form.affine, k)
            add_row_square(work.hessian, curvature, form.affine, k)
        add_scaled(work.jacobian[norm.owner], 1.0, gradient, n_z)
        rank_one = -curvature * corner / (corner + 1.0)
        for i in range(n_z):
            if gradient[i] != 0.0:
                add_scaled(work.hessian[i], rank_one * gradient[i], gradient, n_z)


@step
def factor_barrier(
    form: Form, work: Work, system: System, pairs: Pairs, unit: float, mu: float
) -> None:
    for p in range(pairs.cones):
        pairs.w[p] = pairs.y[p] / pairs.s[p]
    for k in range(len(form.rows)):
        work.rows[k].inverse_weight = 0.0 if form.rows[k].equality else 1.0 / pairs.w[k]
    for i in range(len(form.lower)):
        bounds = pairs.w[pairs.lower + i] + pairs.w[pairs.upper + i]
        # mu / scale^2 damps the drift along flat directions that every barrier causes.
        work.hessian[i, i] += bounds + mu / work.scales[i] ** 2
    _eliminate_kinks(form, work, pairs, system.lu.lapack)
    _eliminate_norms(form, work, pairs)
    assemble_system(system, work, unit)
    factor(system.lu, system.shape[0].order)


@step
def _right_hand_side(form: Form, work: Work, pairs: Pairs, residual: Array) -> None:
    """Each row's rhs, and the residual of stationarity, with the eliminated pairs at their aims."""
    v = pairs.v
    lagrangian_gradient(form.linear.shape[1], work, residual)
    for k in range(len(form.rows)):
        row = work.rows[k]
        row.rhs = -row.value - (v[k] / pairs.w[k] if pairs.y[k] > 0.0 else 0.0)
    for i in range(len(form.lower)):
        residual[i] += v[pairs.upper + i] - v[pairs.lower + i]
    for k in range(len(form.kinks)):
        kink, state = form.kinks[k], work.affine[k]
        owner = work.rows[kink.owner]
        if owner.on:
            v_high, v_low = v[pairs.high + k], v[pairs.low + k]
            state.excess = (v_high + v_low - owner.y) / state.weight
            owner.rhs -= state.excess
            slope = (kink.high - state.mean) * v_high + (kink.low - state.mean) * v_low
            add_row(residual, slope, form.affine, k)
    for c in range(len(form.norms)):
        norm, head = form.norms[c], cone_slice(form, pairs, c).start
        owner, first = work.rows[norm.owner], work.affine[norm.start]
        if owner.on:
            first.excess = (v[head] - owner.y) / first.weight
            owner.rhs -= first.excess
            for k in range(norm.start, norm.stop):
                slope = -v[head + 1 + k - norm.start] - work.affine[k].mean * v[head]
                add_row(residual, slope, form.affine, k)


@step
def barrier_direction(form: Form, work: Work, system: System, pairs: Pairs) -> None:
    """The step for the aims in pairs.v: solve for dz and dy, then recover what was eliminated."""
    y, v, w = pairs.y, pairs.v, pairs.w
    ds, dy = pairs.ds, pairs.dy
    _right_hand_side(form, work, pairs, work.scratch)
    solve_system(system, work, work.scratch)
    for i in range(len(form.lower)):
        lower, upper = pairs.lower + i, pairs.upper + i
        ds[lower] = work.dz[i] if y[lower] > 0.0 else 0.0
        ds[upper] = -work.dz[i] if y[upper] > 0.0 else 0.0
    for k in range(len(form.kinks)):
        kink, state = form.kinks[k], work.affine[k]
        owner, high, low = work.rows[kink.owner], pairs.high + k, pairs.low + k
        if owner.on:
            inverse_weight = 1.0 / state.weight
            spread = row_dot(form.affine, k, work.dz) * (kink.high - kink.low) * inverse_weight
            shared = state.excess - owner.dy * inverse_weight
            ds[high] = shared - w[low] * spread
            ds[low] = shared + w[high] * spread
    for p in range(pairs.lower, pairs.cones):
        dy[p] = v[p] - y[p] - w[p] * ds[p]
    for k in range(len(form.rows)):
        if y[k] > 0.0:
            dy[k] = work.rows[k].dy
            ds[k] = (v[k] - y[k] - dy[k]) / w[k]
    for c in range(len(form.norms)):
        norm, cone = form.norms[c], cone_slice(form, pairs, c)
        owner, first, head = work.rows[norm.owner], work.affine[norm.start], cone.start
        if not owner.on:
            continue
        ds[head] = first.excess - owner.dy / first.weight
        for k in range(norm.start, norm.stop):
            dr = row_dot(form.affine, k, work.dz)
            ds[head + 1 + k - norm.start] = dr
            ds[head] += work.affine[k].mean * dr
        # dy = v - y - inv(W)^2 ds
        along = 2.0 * (2.0 * w[head] * ds[head] - dot(w[cone], ds[cone], cone.stop - head))
        for p in range(head + 1, cone.stop):
            dy[p] = v[p] - y[p] - (ds[p] - along * w[p]) / pairs.eta[c] ** 2
        dy[head] = owner.y + owner.dy - y[head]
