"""The rows' smooth parts at the iterate: values, gradients and the Lagrangian's Hessian."""

import numpy as np

from proxfront._types import Array
from proxfront.compiled import _tape
from proxfront.compiled._dense import add_scaled, dot, fill
from proxfront.compiled._jit import call_address, step, vector_step
from proxfront.engines.dense._lifted import QUADRATIC, TAPE, Answers, Form, Models, Pieces, Work

# Residuals are judged against the terms that make them up. Where those vanish, this share of the
# problem's typical size stands in.
FLOOR = 1e-5


@step
def begin(form: Form, models: Models, b: int, work: Work) -> None:
    """Start at d = 0, and switch on the rows and variables that subproblem b uses."""
    n_var, width = len(form.lower), form.linear.shape[1]
    for i in range(len(work.z)):
        variable = work.variables[i]
        variable.force, variable.side = 0.0, 1
        work.z[i], work.length[i], variable.free = 0.0, 1.0, False
        if i < n_var:
            work.z[i] = min(max(models.x[b, i], form.lower[i]), form.upper[i])
            work.length[i], variable.free = models.length[b, i], form.lower[i] < form.upper[i]
        elif i < width:
            serves = form.aux_serves[i - n_var]
            variable.free = serves < 0 or models.scale[b, serves] > 0.0
            work.length[i] = form.aux_length[i - n_var]
    for k in range(len(form.rows)):
        row, state = form.rows[k], work.rows[k]
        state.on = row.serves < 0 or models.scale[b, row.serves] > 0.0
        state.y, state.dy, state.side = 0.0, 0.0, 1
        state.epigraph, state.coefficient = row.defines, 1.0
        if state.on and row.model >= 0:
            state.epigraph = width + models.level[b, row.model]
            state.coefficient = 1.0 / models.scale[b, row.model]
            work.variables[state.epigraph].free = True
    for j in range(models.offset.shape[1]):
        slot, span = models.slot[b, j], 0.0
        for i in range(n_var):
            own = models.hessians[slot, i, i] if slot >= 0 else 0.0
            span += 0.5 * (models.diagonal[b, j, i] + own) * work.length[i] ** 2
        work.changes[2, j] = span


@vector_step
def _expand_model(models: Models, b: int, j: int, work: Work) -> None:
    """A quadratic model's change and gradient. Only the moved variables' columns are read."""
    x, z, slot = models.x[b], work.z, models.slot[b, j]
    gradient, diagonal = models.gradient[b, j], models.diagonal[b, j]
    slope, magnitude = work.slopes[0, j], work.slopes[1, j]
    for i in range(len(x)):
        slope[i] = diagonal[i] * (z[i] - x[i])
    for i in range(len(x) if slot >= 0 else 0):
        if z[i] != x[i]:
            add_scaled(slope, z[i] - x[i], models.hessians[slot, i], len(x))
    change, size = 0.0, 0.0
    for i in range(len(x)):
        d = z[i] - x[i]
        change += d * (gradient[i] + 0.5 * slope[i])
        magnitude[i] = abs(gradient[i]) + abs(slope[i])
        size += abs(d) * magnitude[i]
        slope[i] += gradient[i]
    work.changes[0, j], work.changes[1, j] = change, size + abs(models.offset[b, j])


@step
def _add_pieces(pieces: Pieces, n_var: int, work: Work) -> None:
    z, out, hessian, free = work.z, work.outputs, work.hessian, work.variables
    for p in range(len(pieces.table)):
        piece = pieces.table[p]
        state, gradient = work.rows[piece.row], work.jacobian[piece.row]
        if not state.on:
            continue
        pull = state.y
        if piece.kind == TAPE:
            stop = piece.stop if pull != 0.0 else piece.stop_slope
            _tape.run(pieces.code, piece.start, stop, z, work.registers, out)
            value = out[0]
            for e in range(piece.first + 1, piece.last_slope):
                gradient[pieces.entries[e, 0]] += out[e - piece.first]
            for e in range(piece.last_slope, piece.last if pull != 0.0 else 0):
                i, j, entry = pieces.entries[e, 0], pieces.entries[e, 1], out[e - piece.first]
                hessian[i, j] += pull * entry
                if i != j:
                    hessian[j, i] += pull * entry
                else:
                    state.span += 0.5 * abs(entry) * work.length[i] ** 2
        elif piece.kind == QUADRATIC:
            matrix, value = pieces.quadratics[piece.start], 0.0
            for i in range(n_var):
                product = dot(matrix[i], z, n_var)
                value += product * z[i]
                gradient[i] += 2.0 * product
                state.span += abs(matrix[i, i]) * work.length[i] ** 2
                if free[i].free:
                    add_scaled(hessian[i], 2.0 * pull, matrix[i], n_var)
        else:
            addresses = (np.intp(p), np.intp(z.ctypes.data), np.intp(out.ctypes.data))
            call_address(pieces.callback, addresses)
            value = out[0]
            add_scaled(gradient, 1.0, out[1:], n_var)
            for i in range(n_var):
                add_scaled(hessian[i], pull, out[1 + n_var * (i + 1) :], n_var)
        state.value += value
        state.size += abs(value)


@step
def _add_models(rows: Array, models: Models, b: int, work: Work) -> None:
    n_var = models.x.shape[1]
    for j in range(models.offset.shape[1]):
        _expand_model(models, b, j, work)
        weight = 0.0
        for k in range(len(rows)):
            state = work.rows[k]
            if rows[k].model != j or not state.on:
                continue
            weight += state.y
            state.value += models.offset[b, j] + work.changes[0, j]
            state.size += work.changes[1, j]
            state.span += work.changes[2, j]
            add_scaled(work.jacobian[k], 1.0, work.slopes[0, j], n_var)
        if weight == 0.0:
            continue
        slot = models.slot[b, j]
        add_scaled(work.magnitude, weight, work.slopes[1, j], n_var)
        for i in range(n_var):
            if work.variables[i].free:
                work.hessian[i, i] += weight * models.diagonal[b, j, i]
                if slot >= 0:
                    add_scaled(work.hessian[i], weight, models.hessians[slot, i], n_var)


@vector_step
def _add_linear_part(form: Form, k: int, pull: float, work: Work) -> tuple[float, float, float]:
    """Return what it adds to row k's value, size and span."""
    linear, kinked, gradient = form.linear[k], form.steepness[k], work.jacobian[k]
    z, length, magnitude = work.z, work.length, work.magnitude
    value, size, span = 0.0, 0.0, 0.0
    for i in range(len(linear)):
        value += linear[i] * z[i]
        gradient[i] += linear[i]
        steepness = abs(gradient[i]) + kinked[i]
        size += steepness * abs(z[i])
        span += steepness * length[i]
        magnitude[i] += pull * steepness
    return value, size, span


@step
def _measure_rows(form: Form, work: Work) -> float:
    """Add the linear parts. A row's size sets its rounding error, and its span its scale."""
    width, unit = form.linear.shape[1], 0.0
    for i in range(width, len(work.z)):
        work.length[i] = 1e-300
    for k in range(len(form.rows)):
        state, gradient = work.rows[k], work.jacobian[k]
        if not state.on:
            continue
        pull = abs(state.y)
        value, size, span = _add_linear_part(form, k, pull, work)
        value, size, span = value + state.value, size + state.size, span + state.span
        span = span if span > 0.0 else size if size > 0.0 else 1.0
        top = state.epigraph
        if top >= width:
            work.length[top] += pull * span
            unit += pull * span
        elif top >= 0:
            first = k == 0 or work.rows[k - 1].epigraph != top
            work.length[top] = span if first else max(span, work.length[top])
        if top >= 0:
            value -= state.coefficient * work.z[top]
            size += abs(state.coefficient * work.z[top])
            gradient[top] = -state.coefficient
            work.magnitude[top] += pull * state.coefficient
        state.value, state.size, state.span = value, size, span
    return unit if unit > 0.0 else 1.0


@step
def linearize(form: Form, models: Models, b: int, work: Work) -> float:
    """Fill in the rows' smooth parts. Return the typical size of the Lagrangian's changes."""
    for i in range(len(work.z)):
        work.magnitude[i] = 0.0
        if work.variables[i].free:
            fill(work.hessian[i], 0.0)
    for k in range(len(form.rows)):
        state, constant = work.rows[k], form.rows[k].constant
        state.value, state.size, state.span = constant, abs(constant), 0.0
        fill(work.jacobian[k], 0.0)
    _add_models(form.rows, models, b, work)
    _add_pieces(form.pieces, len(form.lower), work)
    unit = _measure_rows(form, work)
    for i in range(len(work.z)):
        if work.variables[i].free:
            work.magnitude[i] += abs(work.hessian[i, i] * work.z[i])
        work.magnitude[i] += FLOOR * unit / work.length[i]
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
    """What the Lagrangian pays for a unit of an epigraph variable."""
    cost = 1.0 if top >= width else 0.0
    for k in range(len(rows)):
        if rows[k].on and rows[k].epigraph != top:
            cost += rows[k].y * jacobian[k, top]
    return cost


@step
def _snapped(z: float, start: float, length: float, corner: float) -> float:
    """The corner, if z misses it only by the rounding of its move; or has left it by as little."""
    noise = 1e-16 * length if start == corner else 4e-16 * abs(z - start)
    return corner if abs(z - corner) <= noise else z


@step
def _write_point(form: Form, models: Models, b: int, work: Work, point: Array) -> None:
    """A variable can lie on a bound or kink without being held there. It still comes out exact."""
    affine, x, length = form.affine, models.x[b], models.length[b]
    for i in range(len(point)):
        point[i] = _snapped(work.z[i], x[i], length[i], form.lower[i])
        point[i] = _snapped(point[i], x[i], length[i], form.upper[i])
    for k in range(len(affine.centers)):
        p = affine.starts[k]
        i = affine.columns[p]
        if affine.starts[k + 1] == p + 1 and i < len(point) and affine.values[p] != 0.0:
            corner = affine.centers[k] / affine.values[p] + 0.0
            point[i] = _snapped(point[i], x[i], length[i], corner)
    for i in range(len(point)):
        point[i] = min(max(point[i], form.lower[i]), form.upper[i])


@step
def report(form: Form, models: Models, b: int, work: Work, answers: Answers) -> None:
    """Write out the iterate, with its multipliers and active set as the next warm start."""
    n_var, n_rows, n_kinks = len(form.lower), len(form.rows), len(form.kinks)
    forces, sides = answers.forces[b], answers.sides[b]
    _write_point(form, models, b, work, answers.point[b])
    for i in range(n_var):
        answers.residual[b, i] = 0.0
        forces[i], sides[i] = work.variables[i].force, work.variables[i].side
    for i in range(answers.aux.shape[1]):
        answers.aux[b, i] = work.z[n_var + i]
    fill(answers.weights[b], 0.0)
    for k in range(n_rows):
        forces[n_var + k], sides[n_var + k] = work.rows[k].y, work.rows[k].side
        if form.rows[k].model >= 0:
            answers.weights[b, form.rows[k].model] += work.rows[k].y
    for k in range(len(work.kinks)):
        forces[n_var + n_rows + k] = work.kinks[k].force
        if k < n_kinks:
            sides[n_var + n_rows + k] = work.kinks[k].side
    for k in range(len(form.norms)):
        sides[n_var + n_rows + n_kinks + k] = work.norm_sides[k]
    for j in range(models.offset.shape[1]):
        answers.change[b, j] = work.changes[0, j]
        for i in range(n_var):
            bend = work.slopes[0, j, i] - models.gradient[b, j, i]
            answers.residual[b, i] += answers.weights[b, j] * bend
    for i in range(n_var):
        if form.lower[i] < form.upper[i]:
            answers.residual[b, i] -= work.residual[i]
    answers.warm[b] = True
