"""The Newton system that both lifted kernels solve, scaled to be free of units:

[ H   G' ] [dz]   [ -residual ]
[ G  -C  ] [dy] = [    rhs    ]       C is each constraint's compliance, 0 where it is rigid.
"""

from proxfront._types import Array
from proxfront.compiled._dense import dot, factor, substitute
from proxfront.compiled._jit import step
from proxfront.engines.dense._lifted import System, Work

# Added to both diagonal blocks. A flat direction or a dependent constraint then gives a very long
# step in dz or dy, which the ratio test cuts where it should.
REGULARIZATION = 1e-14
# A constraint with no room of its own is folded into H as a penalty, no stiffer than this.
FOLDED_COMPLIANCE = 1e-9
FOLDED = -1


@step
def open_system(system: System, work: Work, unit: float) -> None:
    count = 0
    for i in range(len(work.z)):
        if work.variables[i].free:
            system.free[count] = i
            count += 1
    shape, matrix = system.shape[0], system.lu.matrix
    shape.n_free, shape.order, shape.unit = count, count, unit
    for a in range(count):
        i = system.free[a]
        scale = work.length[i] / unit
        for c in range(count):
            j = system.free[c]
            matrix[a, c] = scale * work.hessian[i, j] * work.length[j]
        matrix[a, a] += REGULARIZATION


@step
def folded_compliance(system: System, span: float, compliance: float) -> float:
    return max(compliance, FOLDED_COMPLIANCE * span * span / system.shape[0].unit)


@step
def add_constraint(
    system: System, length: Array, gradient: Array, span: float, compliance: float
) -> int:
    """Give a stiff constraint a row of its own and return it; fold a soft one into H."""
    shape, matrix = system.shape[0], system.lu.matrix
    scaled, slot = compliance * shape.unit / (span * span), shape.order
    if scaled < 1e-3 and slot < len(matrix):
        for a in range(slot):
            entry = 0.0
            if a < shape.n_free:
                entry = gradient[system.free[a]] * length[system.free[a]] / span
            matrix[slot, a], matrix[a, slot] = entry, entry
        matrix[slot, slot] = -(scaled + REGULARIZATION)
        shape.order += 1
        return slot
    stiffness = 1.0 / (folded_compliance(system, span, compliance) * shape.unit)
    for a in range(shape.n_free):
        system.rhs[a] = gradient[system.free[a]] * length[system.free[a]]
    for a in range(shape.n_free):
        entry = stiffness * system.rhs[a]
        if entry != 0.0:
            for c in range(shape.n_free):
                matrix[a, c] += entry * system.rhs[c]
    return FOLDED


@step
def add_rows(system: System, work: Work) -> None:
    """Add the rows that have a finite compliance."""
    for k in range(len(work.rows)):
        row = work.rows[k]
        if row.on and row.compliance < 1e300:
            row.slot = add_constraint(
                system, work.length, work.jacobian[k], row.span, row.compliance
            )


@step
def close_system(system: System) -> None:
    factor(system.lu, system.shape[0].order)


@step
def solve_system(system: System, work: Work, residual: Array) -> None:
    """Find dz and the rows' dy. Other constraints' entries of system.rhs must be in place."""
    shape, rhs = system.shape[0], system.rhs
    for a in range(shape.n_free):
        rhs[a] = -residual[system.free[a]]
    for k in range(len(work.rows)):
        row = work.rows[k]
        if row.on and row.compliance < 1e300:
            if row.slot == FOLDED:
                pull = row.rhs / folded_compliance(system, row.span, row.compliance)
                for a in range(shape.n_free):
                    rhs[a] += pull * work.jacobian[k, system.free[a]]
            else:
                rhs[row.slot] = row.rhs / row.span
    for a in range(shape.n_free):
        rhs[a] *= work.length[system.free[a]] / shape.unit
    substitute(system.lu, shape.order, rhs)
    for i in range(len(work.dz)):
        work.dz[i] = 0.0
    for a in range(shape.n_free):
        work.dz[system.free[a]] = rhs[a] * work.length[system.free[a]]
    for k in range(len(work.rows)):
        row = work.rows[k]
        row.dy = 0.0
        if row.on and row.compliance < 1e300:
            if row.slot == FOLDED:
                miss = dot(work.jacobian[k], work.dz, len(work.dz)) - row.rhs
                row.dy = miss / folded_compliance(system, row.span, row.compliance)
            else:
                row.dy = rhs[row.slot] * shape.unit / row.span
