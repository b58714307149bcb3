"""Minimize a weighted sum of models whose nonsmooth parts act on one variable at a time.

Coordinate descent finds which variables are free, and conjugate gradients solve for those. Only
their columns are read, and no Hessian is formed: B = diag + left' diag(weights) right.
"""

import math
from typing import NamedTuple

import numpy as np

from proxfront._types import Array
from proxfront.compiled._clock import is_late
from proxfront.compiled._dense import add_scaled, dot, fill
from proxfront.compiled._jit import step
from proxfront.compiled._records import record

BREAK = record(whole="owner", real="center low high")
LEAST_FORCING, MOST_FORCING = 1e-5, 1e-2  # the residual that is allowed, relative to B d
SLOW_SWEEP = 0.85
MAX_ROUNDS = 60
MAX_CG_STEPS = 500


class Separable(NamedTuple):
    """Bounds, each variable's kinks in ascending order, and the linear constraints' rows."""

    lower: Array
    upper: Array
    starts: Array
    breaks: Array  # BREAK
    constraints: Array  # (count, n_var): constraints @ x + constants <= 0
    constants: Array
    is_equality: Array


class Columns(NamedTuple):
    """Two matrices with one pattern, stored by columns."""

    starts: Array
    rows: Array
    left: Array
    right: Array


class Weighted(NamedTuple):
    """The weighted problem and its iterate z. Arrays have an entry for each variable."""

    x: Array
    z: Array
    slope: Array  # at d = 0
    diagonal: Array
    pivot: Array  # the whole Hessian's diagonal
    noise: Array  # the slope's rounding error
    miss: Array  # of stationarity without B, at the last survey
    weights: Array  # of the objectives and constraints
    row_weights: Array
    image: Array  # right @ d
    # For the variables that may move, in the order of ``listed``:
    listed: Array
    gradient: Array
    floor: Array  # where the smooth piece that each is on ends
    ceiling: Array
    scratch: Array  # (4, n_var)
    row_scratch: Array  # (2, n_rows)
    allowance: Array  # one number: how many more columns may be read
    clock: Array


@step
def _must_stop(w: Weighted) -> bool:
    return w.allowance[0] < 0.0 or is_late(w.clock)


@step
def column_dot(columns: Columns, i: int, vector: Array) -> float:
    """Two running sums, and no vector step: the gathers that one would use are slower."""
    p, stop, one = columns.starts[i], columns.starts[i + 1], np.uintp(1)
    if stop - p == len(vector):
        return dot(columns.left[p:stop], vector, len(vector))
    even = odd = 0.0
    while p + one < stop:
        even += columns.left[p] * vector[columns.rows[p]]
        odd += columns.left[p + one] * vector[columns.rows[p + one]]
        p += one + one
    return even + odd + (columns.left[p] * vector[columns.rows[p]] if p < stop else 0.0)


@step
def weigh_rows(target: Array, weights: Array, image: Array) -> None:
    for row in range(len(target)):
        target[row] = weights[row] * image[row]


@step
def add_column(target: Array, factor: float, columns: Columns, i: int) -> None:
    start, stop = columns.starts[i], columns.starts[i + 1]
    if factor != 0.0 and stop - start == len(target):
        add_scaled(target, factor, columns.right[start:stop], len(target))
    elif factor != 0.0:
        for p in range(start, stop):
            target[columns.rows[p]] += factor * columns.right[p]


@step
def _smooth_slope(columns: Columns, w: Weighted, i: int) -> float:
    bend = w.diagonal[i] * (w.z[i] - w.x[i])
    for p in range(columns.starts[i], columns.starts[i + 1]):
        row = columns.rows[p]
        bend += columns.left[p] * w.row_weights[row] * w.image[row]
    return w.slope[i] + bend


@step
def _best_coordinate(
    form: Separable, weights: Array, i: int, z: float, slope: float, pivot: float
) -> float:
    """The exact minimizer along variable i: walk up through its kinks."""
    for k in range(form.starts[i], form.starts[i + 1]):
        slope += weights[form.breaks[k].owner] * form.breaks[k].low
    best = z - slope / pivot
    for k in range(form.starts[i], form.starts[i + 1]):
        kink = form.breaks[k]
        if best <= kink.center:
            break
        slope += weights[kink.owner] * (kink.high - kink.low)
        best = max(z - slope / pivot, kink.center)
    return min(max(best, form.lower[i]), form.upper[i])


@step
def _survey(
    form: Separable, columns: Columns, w: Weighted, moved: bool
) -> tuple[int, float, float]:
    """List the variables that are free or should be. Return their count, the squared residual
    beyond rounding, and d.B.d.
    """
    count, residual, energy, pulls = 0, 0.0, 0.0, w.row_scratch[0]
    weigh_rows(pulls, w.row_weights, w.image)
    for i in range(len(w.z)):
        bend = w.diagonal[i] * (w.z[i] - w.x[i]) + column_dot(columns, i, pulls) if moved else 0.0
        slope = w.slope[i] + bend
        move = _best_coordinate(form, w.weights, i, w.z[i], slope, w.pivot[i]) - w.z[i]
        energy += (w.z[i] - w.x[i]) * bend
        excess = abs(move) * w.pivot[i] - w.noise[i] - 4e-16 * w.pivot[i] * abs(w.z[i])
        w.miss[i] = bend + move * w.pivot[i]
        if excess > 0.0:
            residual += excess * excess / w.pivot[i]
        if move != 0.0:
            w.listed[count] = i
            count += 1
    return count, residual, energy


@step
def _sweep(form: Separable, columns: Columns, w: Weighted, count: int) -> float:
    """One pass of coordinate descent. Return d.B.d summed over its moves."""
    energy = 0.0
    w.allowance[0] -= count
    for a in range(count):
        i = w.listed[a]
        best = _best_coordinate(
            form, w.weights, i, w.z[i], _smooth_slope(columns, w, i), w.pivot[i]
        )
        add_column(w.image, best - w.z[i], columns, i)
        energy += w.pivot[i] * (best - w.z[i]) ** 2
        w.z[i] = best
    return energy


@step
def list_free(form: Separable, w: Weighted) -> int:
    """List the variables that are on no bound or kink, with their kinks' slopes in gradient."""
    count = 0
    for i in range(len(w.z)):
        z, floor, ceiling, slope = w.z[i], form.lower[i], form.upper[i], 0.0
        for k in range(form.starts[i], form.starts[i + 1]):
            kink = form.breaks[k]
            weight = w.weights[kink.owner]
            if weight > 0.0 and kink.center <= z:
                floor, slope = max(floor, kink.center), slope + weight * kink.high
            elif weight > 0.0:
                ceiling, slope = min(ceiling, kink.center), slope + weight * kink.low
        if floor < z < ceiling:
            w.listed[count], w.gradient[count] = i, slope
            w.floor[count], w.ceiling[count] = floor, ceiling
            count += 1
    return count


@step
def _product(columns: Columns, w: Weighted, count: int, vector: Array, out: Array) -> None:
    image = w.row_scratch[0]
    w.allowance[0] -= count
    fill(image, 0.0)
    for a in range(count):
        add_column(image, vector[a], columns, w.listed[a])
    weigh_rows(image, w.row_weights, image)
    for a in range(count):
        i = w.listed[a]
        out[a] = w.diagonal[i] * vector[a] + column_dot(columns, i, image)


@step
def conjugate_gradients(
    columns: Columns, w: Weighted, count: int, rhs: Array, out: Array, reduction: float
) -> None:
    """Solve B out = rhs on the listed variables, until the squared residual falls by reduction."""
    residual, direction, pushed = w.scratch[0], w.scratch[1], w.scratch[2]
    size = 0.0
    for a in range(count):
        out[a], residual[a], direction[a] = 0.0, rhs[a], rhs[a] / w.pivot[w.listed[a]]
        size += residual[a] * direction[a]
    goal = reduction * size
    for _ in range(MAX_CG_STEPS):
        if size <= goal or _must_stop(w):
            return
        _product(columns, w, count, direction, pushed)
        curvature = dot(direction, pushed, count)
        if not curvature > 0.0:
            return
        add_scaled(out, size / curvature, direction, count)
        add_scaled(residual, -size / curvature, pushed, count)
        before, size = size, 0.0
        for a in range(count):
            size += residual[a] ** 2 / w.pivot[w.listed[a]]
        for a in range(count):
            direction[a] = residual[a] / w.pivot[w.listed[a]] + size / before * direction[a]


@step
def move_listed(columns: Columns, w: Weighted, count: int, length: float, direction: Array) -> None:
    """Move the listed variables, each as far as its smooth piece goes."""
    for a in range(count):
        i = w.listed[a]
        z = min(max(w.z[i] + length * direction[a], w.floor[a]), w.ceiling[a])
        add_column(w.image, z - w.z[i], columns, i)
        w.z[i] = z


@step
def _newton_on_free(form: Separable, columns: Columns, w: Weighted, reduction: float) -> None:
    count, direction = list_free(form, w), w.scratch[3]
    for a in range(count):
        w.gradient[a] += _smooth_slope(columns, w, w.listed[a])
    conjugate_gradients(columns, w, count, w.gradient, direction, reduction)
    # Shorten the step until it still descends after it is cut at the kinks and bounds.
    cut, pushed, length = w.scratch[0], w.scratch[1], 1.0
    for _ in range(20):
        whole = True
        for a in range(count):
            z = w.z[w.listed[a]]
            whole &= w.floor[a] <= z - length * direction[a] <= w.ceiling[a]
            cut[a] = min(max(z - length * direction[a], w.floor[a]), w.ceiling[a]) - z
        if not whole:
            _product(columns, w, count, cut, pushed)
        if whole or dot(cut, w.gradient, count) + 0.5 * dot(cut, pushed, count) < 0.0:
            move_listed(columns, w, count, -length, direction)
            return
        length *= 0.25


@step
def forcing_for(w: Weighted, energy: float, size: float) -> float:
    """A long step is off by its own square anyway, and a tiny one needs few digits."""
    if len(w.image) == 0 or not energy > 0.0 or not size > 0.0:
        return LEAST_FORCING
    move = math.sqrt(energy / size)
    return min(max(0.1 * move, 1e-11 / move, LEAST_FORCING), MOST_FORCING)


@step
def minimize_weighted(
    form: Separable, columns: Columns, w: Weighted, size: float
) -> tuple[bool, float, float]:
    """Return whether it converged, the squared residual and d.B.d. size is that of the terms."""
    moved = False
    for i in range(len(w.z)):
        moved |= w.z[i] != w.x[i]
    residual = energy = 0.0
    for _ in range(MAX_ROUNDS):
        count, residual, energy = _survey(form, columns, w, moved)
        if not math.isfinite(residual):
            break
        forcing = forcing_for(w, energy, size)
        if residual <= forcing**2 * energy:
            return True, residual, energy
        if _must_stop(w):
            break
        moved, before, gain = True, np.inf, _sweep(form, columns, w, count)
        if len(w.image) == 0:
            continue
        # Sweeps cost what a step of conjugate gradients does, so they go on while they do as well.
        enough = 0.25 * forcing**2 * max(energy, residual)
        while enough < gain < SLOW_SWEEP * before and not is_late(w.clock):
            before, gain = gain, _sweep(form, columns, w, count)
        if gain > enough:
            _newton_on_free(form, columns, w, min(max(enough / gain, 1e-4), 0.1))
    return False, residual, energy
