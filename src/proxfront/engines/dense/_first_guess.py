"""The active-set method's first active set and multipliers."""

import math

import numpy as np

from proxfront._types import Array
from proxfront.compiled._jit import step
from proxfront.engines.dense._form import ACTIVE, INACTIVE, Answers, Form
from proxfront.engines.dense._linearize import epigraph_cost
from proxfront.engines.dense._pivoting import KKT_TOLERANCE
from proxfront.engines.dense._workspace import Work

# Multipliers that add up this well are left alone, which saves a linearization.
SUM_TOLERANCE = 1e-13
# Rows this close to their maximum tie for it. Raising the epigraph variable rounded them again.
TIE_TOLERANCE = 8 * KKT_TOLERANCE


@step
def load_warm_start(form: Form, answers: Answers, b: int, work: Work) -> None:
    n_var, n_kinks = len(form.lower), len(form.kinks)
    multipliers, sides = answers.multipliers[b], answers.sides[b]
    first_affine = n_var + len(form.rows)
    for i in range(n_var):
        work.variables[i].multiplier = multipliers[i]
        work.variables[i].side = sides[i]
    for i in range(answers.aux.shape[1]):
        work.z[n_var + i] = answers.aux[b, i]
    for k in range(len(form.rows)):
        if work.rows[k].on and sides[n_var + k] == ACTIVE:
            work.rows[k].y = multipliers[n_var + k]
            work.rows[k].side = ACTIVE
    for k in range(len(work.affine)):
        work.affine[k].multiplier = multipliers[first_affine + k]
        work.affine[k].side = sides[first_affine + k] if k < n_kinks else INACTIVE
    for c in range(len(form.norms)):
        work.norm_sides[c] = sides[first_affine + n_kinks + c]


@step
def activate_variables(form: Form, answers: Answers, b: int, work: Work, crossover: bool) -> None:
    """Make active the equalities, and the variables that sit on a bound or a kink.

    A crossover starts from the interior point's answer, and first moves each variable that it
    guessed to be active onto the nearest bound or kink.
    """
    n_var, nearest = len(form.lower), work.scratch
    for i in range(n_var):
        if crossover:
            work.z[i] = answers.point[b, i]
        below, above = work.z[i] - form.lower[i], form.upper[i] - work.z[i]
        nearest[i] = form.lower[i] if below <= above else form.upper[i]
    for k in range(form.n_coordinate):
        i, center = form.affine.columns[form.affine.starts[k]], form.affine.centers[k]
        is_closer = abs(center - work.z[i]) < abs(nearest[i] - work.z[i])
        if is_closer and work.rows[form.kinks[k].owner].on:
            nearest[i] = center
    for i in range(n_var):
        variable = work.variables[i]
        if crossover and variable.side == ACTIVE and math.isfinite(nearest[i]):
            work.z[i] = nearest[i]
        if work.z[i] != nearest[i]:
            variable.side = INACTIVE
            variable.multiplier = 0.0
        elif variable.side != ACTIVE:
            variable.side = ACTIVE
            variable.multiplier = 0.0 if answers.is_warm[b] else np.nan  # NaN: to be estimated
        variable.free = variable.side != ACTIVE
    for k in range(len(form.rows)):
        if form.rows[k].equality:
            work.rows[k].side = ACTIVE


@step
def normalize_multipliers(n_var: int, width: int, rows: Array, jacobian: Array) -> bool:
    """Make the multipliers under each epigraph variable add up to its cost, parents first.

    Return whether any had to change.
    """
    changed = False
    for top in range(jacobian.shape[1] - 1, n_var - 1, -1):
        cost, total = epigraph_cost(top, width, rows, jacobian), 0.0
        for k in range(len(rows)):
            if rows[k].on and rows[k].epigraph == top:
                total += rows[k].y * rows[k].coefficient
        if abs(total - cost) <= SUM_TOLERANCE * cost:
            continue
        changed = True
        if total <= 0.0:  # no guess: the largest rows become active
            for k in range(len(rows)):
                row = rows[k]
                if row.on and row.epigraph == top and row.value >= -TIE_TOLERANCE * row.size:
                    row.side = ACTIVE
                    row.y = 1.0 / row.span
                    total += row.y * row.coefficient
        for k in range(len(rows)):
            if rows[k].on and rows[k].epigraph == top and total > 0.0:
                rows[k].y *= cost / total
    return changed
