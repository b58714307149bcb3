"""The rows' smooth parts at the iterate: values, gradients and the Lagrangian's Hessian."""

import numpy as np

from proxfront._tolerances import TINY
from proxfront._types import Array
from proxfront.compiled import _tape
from proxfront.compiled._dense import add_scaled, dot, fill
from proxfront.compiled._jit import call_address, step, vector_step
from proxfront.engines.dense._form import INACTIVE, QUADRATIC, TAPE, Form, Models, Pieces
from proxfront.engines.dense._workspace import Work

# A residual is judged against its size. Where that vanishes, this share of its span stands in.
SIZE_FLOOR = 1e-5


@step
def begin(form: Form, models: Models, b: int, work: Work) -> None:
    """Start at d = 0, and switch on the rows and variables that subproblem b uses."""
    n_var, width = len(form.lower), form.linear.shape[1]
    for i in range(len(work.z)):
        variable = work.variables[i]
        variable.multiplier = 0.0
        variable.side = INACTIVE
        if i < n_var:
            work.z[i] = min(max(models.x[b, i], form.lower[i]), form.upper[i])
            work.scales[i] = models.variable_scales[b, i]
            variable.free = form.lower[i] < form.upper[i]
        elif i < width:
            serves = form.aux_serves[i - n_var]
            work.z[i] = 0.0
            work.scales[i] = form.aux_scales[i - n_var]
            variable.free = serves < 0 or models.scale[b, serves] > 0.0
        else:
            work.z[i] = 0.0
            work.scales[i] = 1.0
            variable.free = False
    for k in range(len(form.rows)):
        row, state = form.rows[k], work.rows[k]
        state.on = row.serves < 0 or models.scale[b, row.serves] > 0.0
        state.y = state.dy = 0.0
        state.side = INACTIVE
        state.epigraph = row.defines
        state.coefficient = 1.0
        if state.on and row.model >= 0:  # scale * model <= level
            state.epigraph = width + models.level[b, row.model]
            state.coefficient = 1.0 / models.scale[b, row.model]
            work.variables[state.epigraph].free = True
    for j in range(len(work.models)):
        slot, span = models.slot[b, j], 0.0
        for i in range(n_var):
            own = models.hessians[slot, i, i] if slot >= 0 else 0.0
            span += 0.5 * (models.diagonal[b, j, i] + own) * work.scales[i] ** 2
        work.models[j].span = span


@vector_step
def _expand_model(models: Models, b: int, j: int, work: Work) -> None:
    """A quadratic model's change and gradient. Only the moved variables' columns are read."""
    x, z, slot = models.x[b], work.z, models.slot[b, j]
    gradient, diagonal = models.gradient[b, j], models.diagonal[b, j]
    slope, slope_size = work.model_gradient[j], work.model_gradient_size[j]
    for i in range(len(x)):  # slope = B d
        slope[i] = diagonal[i] * (z[i] - x[i])
    if slot >= 0:
        for i in range(len(x)):
            if z[i] != x[i]:
                add_scaled(slope, z[i] - x[i], models.hessians[slot, i], len(x))
    change = size = 0.0
    for i in range(len(x)):
        d = z[i] - x[i]
        change += d * (gradient[i] + 0.5 * slope[i])
        slope_size[i] = abs(gradient[i]) + abs(slope[i])
        size += abs(d) * slope_size[i]
        slope[i] += gradient[i]
    work.models[j].change = change
    work.models[j].size = size + abs(models.offset[b, j])


@step
def _add_models(rows: Array, models: Models, b: int, work: Work) -> None:
    n_var = models.x.shape[1]
    for j in range(len(work.models)):
        _expand_model(models, b, j, work)
        model, weight = work.models[j], 0.0
        for k in range(len(rows)):
            state = work.rows[k]
            if rows[k].model != j or not state.on:
                continue
            weight += state.y
            state.value += models.offset[b, j] + model.change
            state.size += model.size
            state.span += model.span
            add_scaled(work.jacobian[k], 1.0, work.model_gradient[j], n_var)
        if weight == 0.0:
            continue
        slot = models.slot[b, j]
        add_scaled(work.residual_size, weight, work.model_gradient_size[j], n_var)
        for i in range(n_var):
            if work.variables[i].free:
                work.hessian[i, i] += weight * models.diagonal[b, j, i]
                if slot >= 0:
                    add_scaled(work.hessian[i], weight, models.hessians[slot, i], n_var)


@step
def _add_pieces(pieces: Pieces, n_var: int, work: Work) -> None:
    """Add each smooth piece to its row, and y times its Hessian to the Lagrangian's."""
    z, out, hessian = work.z, work.outputs, work.hessian
    for p in range(len(pieces.table)):
        piece = pieces.table[p]
        state, gradient = work.rows[piece.row], work.jacobian[piece.row]
        if not state.on:
            continue
        y = state.y
        if piece.kind == TAPE:
            stop = piece.stop if y != 0.0 else piece.stop_slope
            last = piece.last if y != 0.0 else piece.last_slope
            _tape.run(pieces.code, piece.start, stop, z, work.registers, out)
            value = out[0]
            for e in range(piece.first + 1, piece.last_slope):
                gradient[pieces.entries[e, 0]] += out[e - piece.first]
            for e in range(piece.last_slope, last):
                i, j = pieces.entries[e, 0], pieces.entries[e, 1]
                entry = out[e - piece.first]
                hessian[i, j] += y * entry
                if i != j:
                    hessian[j, i] += y * entry
                else:
                    state.span += 0.5 * abs(entry) * work.scales[i] ** 2
        elif piece.kind == QUADRATIC:
            matrix, value = pieces.quadratics[piece.start], 0.0
            for i in range(n_var):
                product = dot(matrix[i], z, n_var)
                value += product * z[i]
                gradient[i] += 2.0 * product
                state.span += abs(matrix[i, i]) * work.scales[i] ** 2
                if work.variables[i].free:
                    add_scaled(hessian[i], 2.0 * y, matrix[i], n_var)
        else:
            addresses = (np.intp(p), np.intp(z.ctypes.data), np.intp(out.ctypes.data))
            call_address(pieces.callback, addresses)
            value = out[0]
            add_scaled(gradient, 1.0, out[1:], n_var)
            for i in range(n_var):
                add_scaled(hessian[i], y, out[1 + n_var * (i + 1) :], n_var)
        state.value += value
        state.size += abs(value)


@vector_step
def _add_linear_part(form: Form, k: int, work: Work) -> tuple[float, float, float]:
    """Return what it adds to row k's value; and the size and span that the row's slopes give."""
    linear, steepness, gradient = form.linear[k], form.steepness[k], work.jacobian[k]
    z, scales, residual_size = work.z, work.scales, work.residual_size
    y = abs(work.rows[k].y)
    value = size = span = 0.0
    for i in range(len(linear)):
        value += linear[i] * z[i]
        gradient[i] += linear[i]
        slope = abs(gradient[i]) + steepness[i]
        size += slope * abs(z[i])
        span += slope * scales[i]
        residual_size[i] += y * slope
    return value, size, span


@step
def _finish_rows(form: Form, work: Work) -> float:
    """Add the linear parts and the epigraph variables, which take their scales from their rows.

    Return the unit.
    """
    width, unit = form.linear.shape[1], 0.0
    for i in range(width, len(work.z)):
        work.scales[i] = TINY
    for k in range(len(form.rows)):
        state = work.rows[k]
        if not state.on:
            continue
        value, size, span = _add_linear_part(form, k, work)
        state.value += value
        state.size += size
        state.span += span
        if not state.span > 0.0:
            state.span = state.size if state.size > 0.0 else 1.0
        top = state.epigraph
        if top < 0:
            continue
        if top >= width:
            work.scales[top] += abs(state.y) * state.span
            unit += abs(state.y) * state.span
        elif k == 0 or work.rows[k - 1].epigraph != top:
            work.scales[top] = state.span
        else:
            work.scales[top] = max(state.span, work.scales[top])
        state.value -= state.coefficient * work.z[top]
        state.size += abs(state.coefficient * work.z[top])
        work.jacobian[k, top] = -state.coefficient
        work.residual_size[top] += abs(state.y) * state.coefficient
    return unit if unit > 0.0 else 1.0


@step
def linearize(form: Form, models: Models, b: int, work: Work) -> float:
    """Fill in all of the rows but their kinks and norms. Return the unit."""
    for i in range(len(work.z)):
        work.residual_size[i] = 0.0
        if work.variables[i].free:
            fill(work.hessian[i], 0.0)
    for k in range(len(form.rows)):
        state = work.rows[k]
        state.value = form.rows[k].constant
        state.size = abs(state.value)
        state.span = 0.0
        fill(work.jacobian[k], 0.0)
    _add_models(form.rows, models, b, work)
    _add_pieces(form.pieces, len(form.lower), work)
    unit = _finish_rows(form, work)
    for i in range(len(work.z)):
        if work.variables[i].free:
            work.residual_size[i] += abs(work.hessian[i, i] * work.z[i])
        work.residual_size[i] += SIZE_FLOOR * unit / work.scales[i]
    return unit


@step
def lagrangian_gradient(width: int, work: Work, target: Array) -> None:
    """The levels' cost plus the rows' gradients times their multipliers."""
    for i in range(len(target)):
        target[i] = 1.0 if i >= width and work.variables[i].free else 0.0
    for k in range(len(work.rows)):
        if work.rows[k].y != 0.0:
            add_scaled(target, work.rows[k].y, work.jacobian[k], len(target))


@step
def raise_epigraphs(n_var: int, rows: Array, jacobian: Array, z: Array) -> None:
    """Move each epigraph variable to the least value that leaves its rows their slack, ``rhs``."""
    for top in range(n_var, len(z)):
        rise = -np.inf
        for k in range(len(rows)):
            if rows[k].on and rows[k].epigraph == top:
                rise = max(rise, (rows[k].value + rows[k].rhs) / rows[k].coefficient)
        if rise > -np.inf:
            z[top] += rise
            for k in range(len(rows)):
                rows[k].value += jacobian[k, top] * rise


@step
def epigraph_cost(top: int, width: int, rows: Array, jacobian: Array) -> float:
    """The Lagrangian's slope in an epigraph variable, without the rows that it bounds."""
    cost = 1.0 if top >= width else 0.0
    for k in range(len(rows)):
        if rows[k].on and rows[k].epigraph != top:
            cost += rows[k].y * jacobian[k, top]
    return cost
