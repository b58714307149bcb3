"""A smooth expression's value, gradient and Hessian as one tape for the compiled interpreter."""

import casadi as ca
import numpy as np

from proxfront.compiled import _tape
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._taped import TracedPart
from proxfront.model._space import Space
from proxfront.model.tracing._record import SX, Record

_CODES = {getattr(ca, f"OP_{name}"): code for code, name in enumerate(_tape.OPERATIONS)}
_CODES[ca.OP_CONSTPOW] = _tape.POW


def compile_expression(expression: SX, record: Record, space: Space, branches: bool) -> Composite:
    """A smooth expression as a Composite. One that branches is never taken to be affine."""
    constant, expression = _without_constant(expression, depth=6)
    if expression.is_zero():
        return Composite(constant)
    part = read_part(expression, record, bool(space.convex))
    if len(part.rows) or branches:
        return Composite(constant, smooth=[part])
    origin = np.zeros((1, space.n_var))
    return Composite(constant + part.value(origin)[0], part.expand(origin, 1)[0][0])


def _without_constant(expression: SX, depth: int) -> tuple[float, SX]:
    """Take off constants that are added near the top of an expression."""
    if expression.is_constant():
        return float(expression), ca.SX(0)
    op = expression.op()
    if depth == 0 or op not in (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV, ca.OP_NEG):
        return 0.0, expression
    left = expression.dep(0)
    right = ca.SX(-1) if op == ca.OP_NEG else expression.dep(1)
    if op in (ca.OP_ADD, ca.OP_SUB):
        (a, left), (b, right) = (_without_constant(side, depth - 1) for side in (left, right))
        constant = a + b if op == ca.OP_ADD else a - b
    else:
        if op == ca.OP_MUL and left.is_constant():
            left, right = right, left
        if not right.is_constant() or right.is_zero():
            return 0.0, expression
        a, left = _without_constant(left, depth - 1)
        b, op = 0.0, ca.OP_MUL if op == ca.OP_NEG else op
        constant = a * float(right) if op == ca.OP_MUL else a / float(right)
    return (constant, ca.SX.binary(op, left, right)) if a or b else (0.0, expression)


def read_part(expression: SX, record: Record, convex: bool) -> TracedPart:
    inputs, lifted, offset = record.inputs_of(expression)
    hessian, gradient = ca.hessian(expression, inputs)
    hessian = ca.triu(ca.sparsify(hessian))
    function = ca.Function("tape", [inputs], [ca.densify(expression), gradient, hessian])
    first_output = (0, 1, 1 + gradient.nnz())
    operation, sources, targets = (
        function.instruction_id,
        function.instruction_input,
        function.instruction_output,
    )
    lines, stops = [], [0, 0, 0]
    for k in range(function.n_instructions()):
        code = _CODES[operation(k)]
        if code == _tape.CONST:
            lines.append((code, targets(k)[0], 0, 0, function.instruction_constant(k)))
        elif code == _tape.OUTPUT:
            which, place = targets(k)
            lines.append((code, first_output[which] + place, sources(k)[0], 0, 0.0))
            stops[which] = k + 1
        else:
            operands = sources(k)
            a = operands[1] if code == _tape.INPUT else operands[0]
            lines.append((code, targets(k)[0], a, 0 if code == _tape.INPUT else operands[-1], 0.0))
    rows, columns = hessian.sparsity().get_triplet()
    return TracedPart(
        code=np.array(lines, dtype=_tape.INSTRUCTION),
        stop_value=stops[0],
        stop_slope=max(stops[:2]),
        sloped=np.array(gradient.sparsity().row(), dtype=np.int64),
        rows=np.array(rows, dtype=np.int64),
        columns=np.array(columns, dtype=np.int64),
        quadratic=hessian.is_constant(),
        n_var=record.x.numel(),
        lifted=lifted,
        offset=offset,
        convex=convex,
    )
