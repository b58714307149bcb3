"""Magnitudes: absolute values, norms, and the square roots that are one of these in disguise."""

import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from proxfront.expressions.lowered._matrices import dense
from proxfront.model.tracing._array import Traced, together
from proxfront.model.tracing._paths import note_root, refusal
from proxfront.model.tracing._products import LIFTED_LENGTH
from proxfront.model.tracing._record import SX, Record

LARGEST_TRIANGLE = 200  # with more variables the data may be sparse, and the triangle is not


def _magnitude(square: Traced, sx: SX) -> Traced:
    result = square.like(sx)
    result.square = square.copy()
    return result


def _absolute(a: Any) -> Traced:
    (a,) = together(a)
    result = _magnitude(a**2, a.record.bend("abs", a.size, a.sx))
    result.signed = a.copy()
    return result


def _sqrt(a: Any) -> Traced:
    (a,) = together(a)
    note_root(a)
    if a.degree != 2:
        return a.like(ca.sqrt(a.sx), math.inf if a.degree else 0)
    sums = [_as_squares(entry) for entry in a.scalars()]
    if all(found is not None and len(found[0]) == 1 and found[1] == 0 for found in sums):
        return _absolute(a.like(ca.vcat([found[0][0] for found in sums if found]), 1))
    roots = [_root(a.record, *pair) for pair in zip(a.scalars(), sums, strict=True)]
    return _magnitude(a, ca.vcat(roots))


def _as_squares(quadratic: SX) -> tuple[list[SX], float] | None:
    """(r, c) with quadratic = sum(r^2) + c and c >= 0, if it is written so."""
    entries, constant, stack = [], 0.0, [(1.0, quadratic)]
    while stack:
        weight, node = stack.pop()
        if node.is_constant():
            constant += weight * float(node)
            continue
        parts = [node.dep(k) for k in range(0 if node.is_symbolic() else node.n_dep())]
        op, fixed = node.op(), [part.is_constant() for part in parts]
        if op == ca.OP_ADD:
            stack += [(weight, part) for part in reversed(parts)]
        elif op == ca.OP_TWICE:
            stack.append((2 * weight, parts[0]))
        elif op == ca.OP_DIV and fixed[1] and not parts[1].is_zero():
            stack.append((weight / float(parts[1]), parts[0]))
        elif op == ca.OP_MUL and any(fixed):
            stack.append((weight * float(parts[fixed[1]]), parts[fixed[0]]))
        elif weight > 0 and (op == ca.OP_SQ or (op == ca.OP_MUL and ca.is_equal(*parts, 3))):
            entries.append(parts[0] if weight == 1 else math.sqrt(weight) * parts[0])
        else:
            return None
    return (entries, constant) if constant >= 0 else None


def _root(record: Record, quadratic: SX, squares: tuple[list[SX], float] | None) -> SX:
    if squares is None:
        return record.bend("sqrt", 1, quadratic)
    entries, constant = squares
    # With a constant it is smooth, but a long sum would have a dense Hessian.
    if not entries or (constant > 0 and len(entries) <= LIFTED_LENGTH):
        return ca.sqrt(quadratic)
    return _length(record, ca.vcat(entries + [math.sqrt(constant)] * (constant > 0)))


def _length(record: Record, affine: SX) -> SX:
    """|M x + c| is |R (x, 1)| for the triangle R of [M c], which has n + 1 rows at most."""
    if affine.numel() > max(2 * record.x.numel(), LIFTED_LENGTH):
        matrix, offset = record.affine_form(affine)
        if record.x.numel() <= LARGEST_TRIANGLE and np.isfinite(offset).all():
            triangle: Any = np.linalg.qr(np.column_stack([dense(matrix), offset]), "r")
            affine = record.lift(triangle[:, :-1], record.x) + ca.DM(triangle[:, -1])
    return record.bend("norm", 1, affine)


def _norm(a: Any, ord: Any = None, axis: int | None = None, keepdims: bool = False) -> Any:
    (a,) = together(a)
    along: dict[str, Any] = {"axis": axis, "keepdims": keepdims}
    if a.ndim > 1 and axis is None and ord not in (None, "fro"):
        raise refusal("it takes a matrix norm")
    if ord == 0:
        return (a != 0).sum(**along)
    if ord == 1:
        return abs(a).sum(**along)
    if ord in (np.inf, -np.inf):
        return abs(a).max(**along) if ord > 0 else abs(a).min(**along)
    if ord not in (None, 2, "fro"):
        return (abs(a) ** ord).sum(**along) ** (1 / ord)
    square = (a**2).sum(**along)
    if square.size == 1 and a.degree == 1:
        note_root(square)
        return _magnitude(square, _length(a.record, a.sx))
    root = _sqrt(square)
    root.square = square
    return root


def _hypot(*sides: Any) -> Traced:
    return _sqrt(sum(side**2 for side in sides))


def _distance(a: Any, b: Any) -> Traced:
    return _norm(together(a, b)[0] - b)


ROOTS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["absolute", "fabs", "abs"], _absolute),
    "sqrt": _sqrt,
    "norm": _norm,
    "hypot": _hypot,
    "dist": _distance,
}
