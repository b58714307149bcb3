"""Maximize the dual function's quadratic model over the simplices, by a small active-set method.

Weights are measured in unit / span and values in spans, so the system is free of units. Its first
half is the weights' steps, and its second half has a multiplier for each level's simplex.
"""

from proxfront._types import Array
from proxfront.compiled._dense import factor, fill, substitute
from proxfront.compiled._jit import step
from proxfront.engines.working_set._dual_function import SUM_ROUNDING
from proxfront.engines.working_set._form import DualWork

REGULARIZATION = 1e-12  # relative, on the diagonal, for constraints that depend on each other
PIVOTS_PER_WEIGHT = 4  # ends a cycle; any iterate is a feasible step


@step
def _assemble(work: DualWork, unit: float, ridge: float) -> None:
    """The system for the next change in the free weights' steps."""
    duals, matrix, rhs = work.duals, work.lu.matrix, work.rhs
    n_dual = len(duals)
    for j in range(2 * n_dual):
        fill(matrix[j], 0.0)
        matrix[j, j] = 1.0
        rhs[j] = 0.0
    for j in range(n_dual):
        dual = duals[j]
        if not dual.free:
            continue
        rhs[j] = dual.value / dual.span
        for k in range(n_dual):
            rhs[j] -= work.hessian[j, k] * duals[k].step / dual.span
            if duals[k].free:
                matrix[k, j] = work.hessian[j, k] * unit / (dual.span * duals[k].span)
        matrix[j, j] = matrix[j, j] * (1.0 + REGULARIZATION) + ridge
        rhs[j] -= ridge * dual.step * dual.span / unit
        if dual.level >= 0:
            simplex = n_dual + dual.level
            matrix[simplex, simplex] = 0.0
            matrix[simplex, j] = matrix[j, simplex] = unit / (dual.span * dual.scale)


@step
def dual_step(work: DualWork, weights: Array, unit: float, ridge: float) -> None:
    """Set each dual's ``step``. The ridge is Levenberg and Marquardt's."""
    duals, solution, n_dual = work.duals, work.rhs, len(work.duals)
    for j in range(n_dual):
        duals[j].step = 0.0
        duals[j].free = duals[j].on and (duals[j].signed or weights[j] > 0.0)
    for _ in range(PIVOTS_PER_WEIGHT * n_dual):
        _assemble(work, unit, ridge)
        factor(work.lu, 2 * n_dual)
        substitute(work.lu, 2 * n_dual, solution)

        # Go until a weight reaches 0, and fix that one.
        length, blocker = 1.0, -1
        for j in range(n_dual):
            solution[j] *= unit / duals[j].span
            room = weights[j] + duals[j].step
            if duals[j].free and not duals[j].signed and room + length * solution[j] < 0.0:
                length, blocker = -room / solution[j], j
        for j in range(n_dual):
            duals[j].step += length * solution[j]
        if blocker >= 0:
            duals[blocker].step = -weights[blocker]
            duals[blocker].free = False
            continue

        # Free the weight along which the model rises most steeply.
        best, steepest = -1, 0.0
        for j in range(n_dual):
            dual = duals[j]
            if not dual.on or dual.free:
                continue
            slope = dual.value - ridge * dual.step * dual.span**2 / unit
            for k in range(n_dual):
                slope -= work.hessian[j, k] * duals[k].step
            if dual.level >= 0:
                slope -= solution[n_dual + dual.level] * unit / dual.scale
            if slope > SUM_ROUNDING * dual.size and slope / dual.span > steepest:
                best, steepest = j, slope / dual.span
        if best < 0:
            return
        duals[best].free = True
