"""The Newton system that both methods solve, scaled to be free of units:

    [ H   G' ] [dz]   [ -residual ]
    [ G  -C  ] [dy] = [    rhs    ]

C holds each constraint's inverse barrier weight, s / y. It is 0 for an equality and for an active
constraint, and infinite for one that is left out. A constraint with a large C is eliminated: it
adds G' G / C to H, and takes no row.
"""

from typing import NamedTuple

import numpy as np

from proxfront._types import Array
from proxfront.compiled._dense import LU, dot, fill, new_lu, substitute
from proxfront.compiled._jit import step
from proxfront.compiled._records import record
from proxfront.engines.dense._form import Form
from proxfront.engines.dense._workspace import Work

# Added to both diagonal blocks. A flat direction or a dependent constraint then gives a very long
# step in dz or dy, which the ratio test cuts where it should.
REGULARIZATION = 1e-14
# From this scaled C on, elimination costs H at most three digits.
SAFE_TO_ELIMINATE = 1e-3
# When the matrix is full, others are eliminated too, as penalties with at least this scaled C.
LEAST_INVERSE_WEIGHT = 1e-9
SPARE_ROWS = 16  # for active constraints that depend on the others
ELIMINATED = -1  # in place of a row's index

SHAPE = record(whole="n_free order", real="unit")


class System(NamedTuple):
    """Its unknowns are the free variables, and then the multipliers of the constraints it keeps."""

    lu: LU
    rhs: Array
    free: Array  # the free variables' indices in z
    shape: Array  # one SHAPE


def new_system(form: Form, n_z: int) -> System:
    n_constraints = len(form.rows) + len(form.affine.centers) - form.n_coordinate
    most_active = n_z + int(form.rows["equality"].sum()) + SPARE_ROWS
    capacity = (n_z + min(n_constraints, most_active)) | 1  # odd strides suit caches
    return System(new_lu(capacity), np.zeros(capacity), np.zeros(n_z, np.uintp), np.zeros(1, SHAPE))


@step
def elimination_divisor(system: System, span: float, inverse_weight: float) -> float:
    """The C with which a constraint is eliminated."""
    return max(inverse_weight, LEAST_INVERSE_WEIGHT * span * span / system.shape[0].unit)


@step
def add_constraint(
    system: System, scales: Array, gradient: Array, span: float, inverse_weight: float
) -> int:
    """Give a constraint a row of its own and return that, or eliminate it."""
    shape, matrix = system.shape[0], system.lu.matrix
    scaled, slot = inverse_weight * shape.unit / (span * span), shape.order
    if scaled < SAFE_TO_ELIMINATE and slot < len(matrix):
        for a in range(slot):
            entry = 0.0
            if a < shape.n_free:
                entry = gradient[system.free[a]] * scales[system.free[a]] / span
            matrix[slot, a] = matrix[a, slot] = entry
        matrix[slot, slot] = -(scaled + REGULARIZATION)
        shape.order += 1
        return slot
    weight = 1.0 / (elimination_divisor(system, span, inverse_weight) * shape.unit)
    scaled_gradient = system.rhs  # not yet in use
    for a in range(shape.n_free):
        scaled_gradient[a] = gradient[system.free[a]] * scales[system.free[a]]
    for a in range(shape.n_free):
        entry = weight * scaled_gradient[a]
        if entry != 0.0:
            for c in range(shape.n_free):
                matrix[a, c] += entry * scaled_gradient[c]
    return ELIMINATED


@step
def assemble_system(system: System, work: Work, unit: float) -> None:
    """From the Hessian and the rows. More constraints may be added before it is factored."""
    n_free = 0
    for i in range(len(work.z)):
        if work.variables[i].free:
            system.free[n_free] = i
            n_free += 1
    shape, matrix = system.shape[0], system.lu.matrix
    shape.n_free = shape.order = n_free
    shape.unit = unit
    for a in range(n_free):
        i = system.free[a]
        row_scale = work.scales[i] / unit
        for c in range(n_free):
            j = system.free[c]
            matrix[a, c] = row_scale * work.hessian[i, j] * work.scales[j]
        matrix[a, a] += REGULARIZATION
    for k in range(len(work.rows)):
        row, gradient = work.rows[k], work.jacobian[k]
        if row.on and row.inverse_weight < np.inf:
            row.slot = add_constraint(system, work.scales, gradient, row.span, row.inverse_weight)


@step
def solve_system(system: System, work: Work, residual: Array) -> None:
    """Find dz and the rows' dy. Other constraints' entries of system.rhs must be in place."""
    shape, rhs = system.shape[0], system.rhs
    for a in range(shape.n_free):
        rhs[a] = -residual[system.free[a]]
    for k in range(len(work.rows)):
        row = work.rows[k]
        if not (row.on and row.inverse_weight < np.inf):
            continue
        if row.slot == ELIMINATED:
            weighted = row.rhs / elimination_divisor(system, row.span, row.inverse_weight)
            for a in range(shape.n_free):
                rhs[a] += weighted * work.jacobian[k, system.free[a]]
        else:
            rhs[row.slot] = row.rhs / row.span
    for a in range(shape.n_free):
        rhs[a] *= work.scales[system.free[a]] / shape.unit

    substitute(system.lu, shape.order, rhs)

    fill(work.dz, 0.0)
    for a in range(shape.n_free):
        work.dz[system.free[a]] = rhs[a] * work.scales[system.free[a]]
    for k in range(len(work.rows)):
        row = work.rows[k]
        if not (row.on and row.inverse_weight < np.inf):
            row.dy = 0.0
        elif row.slot == ELIMINATED:
            miss = dot(work.jacobian[k], work.dz, len(work.dz)) - row.rhs
            row.dy = miss / elimination_divisor(system, row.span, row.inverse_weight)
        else:
            row.dy = rhs[row.slot] * shape.unit / row.span
