"""Minimize the Lagrangian, whose nonsmooth parts act on one variable at a time.

Coordinate descent finds which variables are free, and conjugate gradients solve for those. Only
their columns are read, and no Hessian is formed: B = diag + left' diag(weights) right.

Steps are measured by their energy d.B.d, and residuals by r.inv(diag(B)).r, which has its units.
"""

import math

import numpy as np

from proxfront._types import Array
from proxfront.compiled._clock import is_late
from proxfront.compiled._dense import add_scaled, dot, fill
from proxfront.compiled._jit import step
from proxfront.engines.working_set._columns import Columns, add_column, column_dot, weigh_rows
from proxfront.engines.working_set._form import Separable, Weighted

MAX_ROUNDS = 60
MAX_CG_STEPS = 500
MAX_BACKTRACKS, BACKTRACK = 20, 0.25
POINT_ROUNDING = 4e-16  # a move below this share of a variable is lost in adding it

# The forcing term of inexact Newton methods: the residual that is allowed, relative to B d.
LEAST_FORCING, MOST_FORCING = 1e-5, 1e-2
# A step of relative length m is off by about m^2 anyway, so a tenth of m is a safe forcing term.
FORCING_PER_MOVE = 0.1
POINT_ACCURACY = 1e-11  # and no step need leave a smaller relative error in the point than this

# A sweep costs what a step of conjugate gradients does. It does as well while it cuts the energy
# of its moves to this share of the last sweep's.
SLOW_SWEEP = 0.85
# The range of the reduction in the squared residual that is asked of conjugate gradients. Beyond
# it, the free variables are likely to change first.
LEAST_REDUCTION, MOST_REDUCTION = 1e-4, 0.1


@step
def _must_stop(w: Weighted) -> bool:
    return w.budget[0] < 0.0 or is_late(w.clock)


@step
def _smooth_slope(columns: Columns, w: Weighted, i: int) -> float:
    B_d = w.diagonal[i] * (w.z[i] - w.x[i])
    for p in range(columns.starts[i], columns.starts[i + 1]):
        row = columns.rows[p]
        B_d += columns.left[p] * w.row_weights[row] * w.right_d[row]
    return w.slope[i] + B_d


@step
def _best_coordinate(form: Separable, w: Weighted, i: int, slope: float) -> float:
    """The exact minimizer along variable i, given its smooth slope: walk up through its kinks."""
    z, curvature = w.z[i], w.curvature[i]
    for k in range(form.starts[i], form.starts[i + 1]):
        slope += w.weights[form.kinks[k].owner] * form.kinks[k].low
    best = z - slope / curvature
    for k in range(form.starts[i], form.starts[i + 1]):
        kink = form.kinks[k]
        if best <= kink.center:
            break
        slope += w.weights[kink.owner] * (kink.high - kink.low)
        best = max(z - slope / curvature, kink.center)
    return min(max(best, form.lower[i]), form.upper[i])


@step
def _price(form: Separable, columns: Columns, w: Weighted, moved: bool) -> tuple[int, float, float]:
    """List all variables that a coordinate step would move. Unless ``moved``, d is 0.

    Return their count, the squared residual beyond rounding, and the energy of d.
    """
    count = 0
    residual = energy = 0.0
    weighted_rows = w.row_scratch[0]
    weigh_rows(weighted_rows, w.row_weights, w.right_d)
    for i in range(len(w.z)):
        d, curvature = w.z[i] - w.x[i], w.curvature[i]
        B_d = w.diagonal[i] * d + column_dot(columns, i, weighted_rows) if moved else 0.0
        move = _best_coordinate(form, w, i, w.slope[i] + B_d) - w.z[i]
        energy += d * B_d
        w.residual[i] = B_d + move * curvature
        excess = abs(move) * curvature - w.slope_noise[i] - POINT_ROUNDING * curvature * abs(w.z[i])
        if excess > 0.0:
            residual += excess * excess / curvature
        if move != 0.0:
            w.listed[count] = i
            count += 1
    return count, residual, energy


@step
def _sweep(form: Separable, columns: Columns, w: Weighted, count: int) -> float:
    """One pass of coordinate descent over the listed variables. Return the energy of its moves."""
    energy = 0.0
    w.budget[0] -= count
    for a in range(count):
        i = w.listed[a]
        best = _best_coordinate(form, w, i, _smooth_slope(columns, w, i))
        add_column(w.right_d, best - w.z[i], columns, i)
        energy += w.curvature[i] * (best - w.z[i]) ** 2
        w.z[i] = best
    return energy


@step
def list_free(form: Separable, w: Weighted) -> int:
    """List the variables that are on no bound or kink, with their kinks' slopes in gradient."""
    count = 0
    for i in range(len(w.z)):
        z, slope = w.z[i], 0.0
        low, high = form.lower[i], form.upper[i]
        for k in range(form.starts[i], form.starts[i + 1]):
            kink = form.kinks[k]
            weight = w.weights[kink.owner]
            if weight > 0.0 and kink.center <= z:
                low = max(low, kink.center)
                slope += weight * kink.high
            elif weight > 0.0:
                high = min(high, kink.center)
                slope += weight * kink.low
        if low < z < high:
            w.listed[count] = i
            w.gradient[count] = slope
            w.piece_low[count] = low
            w.piece_high[count] = high
            count += 1
    return count


@step
def _product(columns: Columns, w: Weighted, count: int, vector: Array, out: Array) -> None:
    """out = B vector, on the listed variables."""
    rows = w.row_scratch[0]
    w.budget[0] -= count
    fill(rows, 0.0)
    for a in range(count):
        add_column(rows, vector[a], columns, w.listed[a])
    weigh_rows(rows, w.row_weights, rows)
    for a in range(count):
        i = w.listed[a]
        out[a] = w.diagonal[i] * vector[a] + column_dot(columns, i, rows)


@step
def conjugate_gradients(
    columns: Columns, w: Weighted, count: int, rhs: Array, out: Array, reduction: float
) -> None:
    """Solve B out = rhs on the listed variables, until the squared residual falls by reduction.

    B's diagonal is the preconditioner.
    """
    r, p, B_p = w.scratch[0], w.scratch[1], w.scratch[2]
    square = 0.0
    for a in range(count):
        out[a] = 0.0
        r[a] = rhs[a]
        p[a] = rhs[a] / w.curvature[w.listed[a]]
        square += r[a] * p[a]
    goal = reduction * square
    for _ in range(MAX_CG_STEPS):
        if square <= goal or _must_stop(w):
            return
        _product(columns, w, count, p, B_p)
        curvature = dot(p, B_p, count)
        if not curvature > 0.0:
            return
        add_scaled(out, square / curvature, p, count)
        add_scaled(r, -square / curvature, B_p, count)
        last_square, square = square, 0.0
        for a in range(count):
            square += r[a] ** 2 / w.curvature[w.listed[a]]
        for a in range(count):
            p[a] = r[a] / w.curvature[w.listed[a]] + square / last_square * p[a]


@step
def move_listed(columns: Columns, w: Weighted, count: int, length: float, direction: Array) -> None:
    """Move the listed variables, each as far as its smooth piece goes."""
    for a in range(count):
        i = w.listed[a]
        z = min(max(w.z[i] + length * direction[a], w.piece_low[a]), w.piece_high[a])
        add_column(w.right_d, z - w.z[i], columns, i)
        w.z[i] = z


@step
def _projected_newton(form: Separable, columns: Columns, w: Weighted, reduction: float) -> None:
    """Newton's step on the free variables, shortened until its projection still descends."""
    count, ascent = list_free(form, w), w.scratch[3]
    for a in range(count):
        w.gradient[a] += _smooth_slope(columns, w, w.listed[a])
    conjugate_gradients(columns, w, count, w.gradient, ascent, reduction)
    move, B_move = w.scratch[0], w.scratch[1]
    length = 1.0
    for _ in range(MAX_BACKTRACKS):
        is_inside = True
        for a in range(count):
            z = w.z[w.listed[a]]
            trial = z - length * ascent[a]
            is_inside &= w.piece_low[a] <= trial <= w.piece_high[a]
            move[a] = min(max(trial, w.piece_low[a]), w.piece_high[a]) - z
        if not is_inside:
            _product(columns, w, count, move, B_move)
        if is_inside or dot(move, w.gradient, count) + 0.5 * dot(move, B_move, count) < 0.0:
            move_listed(columns, w, count, -length, ascent)
            return
        length *= BACKTRACK


@step
def forcing_term(w: Weighted, energy: float, size: float) -> float:
    """For a step of this energy. size is that of the Lagrangian's terms, or 0 for full accuracy."""
    if len(w.right_d) == 0 or not energy > 0.0 or not size > 0.0:
        return LEAST_FORCING
    move = math.sqrt(energy / size)
    return min(max(FORCING_PER_MOVE * move, POINT_ACCURACY / move, LEAST_FORCING), MOST_FORCING)


@step
def minimize_weighted(
    form: Separable, columns: Columns, w: Weighted, size: float
) -> tuple[bool, float, float]:
    """Return whether it converged, the squared residual and the energy of d."""
    moved = False
    for i in range(len(w.z)):
        moved |= w.z[i] != w.x[i]
    residual = energy = 0.0
    for _ in range(MAX_ROUNDS):
        count, residual, energy = _price(form, columns, w, moved)
        if not math.isfinite(residual):
            break
        forcing = forcing_term(w, energy, size)
        if residual <= forcing**2 * energy:
            return True, residual, energy
        if _must_stop(w):
            break
        moved = True
        last_gain, gain = np.inf, _sweep(form, columns, w, count)
        if len(w.right_d) == 0:  # B is diagonal, so one sweep is exact
            continue
        enough = (0.5 * forcing) ** 2 * max(energy, residual)
        while enough < gain < SLOW_SWEEP * last_gain and not is_late(w.clock):
            last_gain, gain = gain, _sweep(form, columns, w, count)
        if gain > enough:
            reduction = min(max(enough / gain, LEAST_REDUCTION), MOST_REDUCTION)
            _projected_newton(form, columns, w, reduction)
    return False, residual, energy
