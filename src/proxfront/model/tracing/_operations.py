"""NumPy's and SciPy's functions on traced arrays."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from proxfront._types import Matrix
from proxfront.model.tracing._array import HANDLERS, Traced, as_traced, find_traced, together
from proxfront.model.tracing._record import SX, UntraceableError

# A product with x is kept as a matrix if it has more entries, or longer rows, than this.
LIFTED_ENTRIES, LIFTED_LENGTH = 1000, 40


def _broadcast(*values: Any) -> tuple[list[Traced], tuple[int, ...], Traced]:
    arrays = together(*values)
    shapes = {array.shape for array in arrays}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    return arrays, shape, max(arrays, key=lambda array: array.ddof)


def _unary(op: int, a: Any) -> Traced:
    (a,) = together(a)
    return a.like(ca.SX.unary(op, a.sx), a.degree if op == ca.OP_NEG else math.inf)


def _binary(op: int, *operands: Any) -> Traced:
    (a, b), shape, model = _broadcast(*operands)
    if op in (ca.OP_ADD, ca.OP_SUB):
        degree = max(a.degree, b.degree)
    elif op == ca.OP_MUL or (op == ca.OP_DIV and b.degree == 0):
        degree = a.degree + b.degree
    else:
        degree = math.inf
    left, right = (v.sx if v.size == 1 else v.spread(shape) for v in (a, b))
    return model.like(ca.SX.binary(op, left, right), degree, shape)


def _compare(op: int, a: Any, b: Any) -> Traced:
    gap = _binary(ca.OP_SUB, a, b)
    gap.record.switches.append(gap.sx)
    return _binary(op, a, b)


def _power(base: Any, exponent: Any) -> Traced:
    if not isinstance(base, Traced) or find_traced(exponent) is not None or np.ndim(exponent):
        return _binary(ca.OP_POW, base, exponent)
    if base.square is not None and exponent % 2 == 0:
        return _power(base.square, exponent / 2)
    if exponent == 0.5:
        return _sqrt(base)
    result = _binary(ca.OP_POW, base, float(exponent))
    result.degree = base.degree * exponent if exponent in (1, 2) else math.inf
    return result


def _magnitude(a: Traced, kind: str, square: Traced) -> Traced:
    result = square.like(a.record.bend(kind, square.size, a.sx))
    result.square = square
    return result


def _sqrt(a: Any) -> Traced:
    (a,) = together(a)
    return _magnitude(a, "sqrt", a) if a.degree == 2 and a.size == 1 else _unary(ca.OP_SQRT, a)


def _absolute(a: Any) -> Traced:
    (a,) = together(a)
    return _magnitude(a, "abs", _power(a, 2))


def _maximum(*operands: Any) -> Traced:
    arrays, shape, model = _broadcast(*operands)
    pieces = ca.hcat([array.spread(shape) for array in arrays])
    return model.like(model.record.bend("max", math.prod(shape), pieces), shape=shape)


def _minimum(*operands: Any) -> Traced:
    return -_maximum(*(-array for array in together(*operands)))


def _clip(a: Any, lower: Any = None, upper: Any = None, **named: Any) -> Traced:
    lower = named.get("a_min", named.get("min", named.get("lower", lower)))
    upper = named.get("a_max", named.get("max", named.get("upper", upper)))
    if lower is not None and not np.all(np.isinf(lower)):
        a = _maximum(a, lower)
    return a if upper is None or np.all(np.isinf(upper)) else _minimum(a, upper)


def _where(*operands: Any) -> Traced:
    arrays, shape, model = _broadcast(*operands)
    return model.like(ca.if_else(*(array.spread(shape) for array in arrays)), shape=shape)


def _logaddexp(a: Any, b: Any) -> Traced:
    """Any shift gives the same function, so the shift's own kink cancels in every derivative."""
    top = _binary(ca.OP_FMAX, a, b)
    return top + np.log(np.exp(a - top) + np.exp(b - top))


def _logsumexp(a: Any, axis: int | None = None) -> Traced:
    (a,) = together(a)
    top = _reduce(lambda rows: reduce(ca.fmax, ca.horzsplit(rows)), a, axis, keepdims=True)
    total = _sum(np.exp(a - top), axis)
    return top.reshape(total.shape) + np.log(total)


def _reduce(
    combine: Callable[[SX], SX], a: Any, axis: int | None = None, keepdims: bool = False
) -> Traced:
    """combine turns a matrix into a column."""
    (a,) = together(a)
    shape = np.empty(a.shape, bool).any(axis=axis, keepdims=keepdims).shape
    count = math.prod(shape)
    column = a.sx if count == 1 else a.take(np.moveaxis(a.positions, axis or 0, -1)).sx
    rows = ca.reshape(column, a.size // count, count).T
    return a.like(ca.densify(combine(rows)), shape=shape)


def _sum(a: Any, axis: int | None = None, dtype: Any = None, keepdims: bool = False) -> Traced:
    (a,) = together(a)
    if a.ndim <= 1 and not keepdims:
        if a.degree == 1 and a.size > LIFTED_LENGTH:
            return _matmul(np.ones(a.size), a)
        return a.like(ca.densify(ca.sum1(a.sx)), a.degree, ())
    result = _reduce(ca.sum2, a, axis, keepdims)
    result.degree = a.degree
    return result


def _mean(a: Any, axis: int | None = None, keepdims: bool = False) -> Traced:
    (a,) = together(a)
    total = _sum(a, axis, keepdims=keepdims)
    return total / (a.size // total.size)


def _average(a: Any, axis: int | None = None, weights: Any = None) -> Traced:
    return _mean(a, axis) if weights is None else _sum(a * weights, axis) / np.sum(weights)


def _variance(a: Any, axis: int | None = None, ddof: int | None = None) -> Traced:
    (a,) = together(a)
    total = _sum((a - _mean(a, axis, keepdims=True)) ** 2, axis)
    return total / (a.size // total.size - (a.ddof if ddof is None else ddof))


def _max(a: Any, axis: int | None = None, keepdims: bool = False) -> Traced:
    (a,) = together(a)
    return _reduce(lambda rows: a.record.bend("max", rows.size1(), rows), a, axis, keepdims)


def _min(a: Any, axis: int | None = None, keepdims: bool = False) -> Traced:
    return -_max(-together(a)[0], axis, keepdims)


def _norm(a: Any, ord: Any = None, axis: int | None = None) -> Traced:
    (a,) = together(a)
    if a.ndim > 1 and axis is None and ord not in (None, "fro"):
        raise UntraceableError("it takes a matrix norm")
    if ord == 1:
        return _sum(abs(a), axis)
    if ord == np.inf:
        return _max(HANDLERS["stack"]([a, -a]), None) if axis is None else _max(abs(a), axis)
    if ord not in (None, 2, "fro"):
        return _sum(abs(a) ** ord, axis) ** (1 / ord)
    if axis is not None and a.ndim == 2:
        return together([_norm(row) for row in (a.T if axis == 0 else a)])[0]
    square = _sum(a**2, axis)
    return _magnitude(a, "norm", square) if a.degree <= 1 else _sqrt(square)


def _apply(matrix: Matrix, vector: Traced) -> Traced:
    """matrix @ vector for a constant matrix."""
    if matrix.shape[1] != vector.size:
        raise ValueError(f"matmul: shapes {matrix.shape} and {vector.shape} do not match")
    large = matrix.size > LIFTED_ENTRIES or matrix.shape[1] > LIFTED_LENGTH
    if large and vector.degree == 1:
        return vector.like(vector.record.lift(matrix, vector.sx), 1, matrix.shape[:1])
    constant = ca.DM(sparse.csc_matrix(matrix) if sparse.issparse(matrix) else matrix)
    product = ca.densify(ca.mtimes(constant, vector.sx))
    return vector.like(product, vector.degree, matrix.shape[:1])


def _as_matrix(value: Any) -> Matrix:
    value = getattr(value, "wrapped", value)
    if sparse.issparse(value):
        return sparse.csr_array(value, dtype=float, copy=True)
    return np.array(value, dtype=float)


def _matmul(a: Any, b: Any) -> Traced:
    if find_traced(a) is None and np.ndim(a) == 2 and together(b)[0].ndim == 1:
        result = _apply(_as_matrix(a), together(b)[0])
        result.ddof = int(hasattr(a, "iloc"))
        return result
    if find_traced(b) is None and np.ndim(b) == 2 and together(a)[0].ndim == 1:
        return _apply(_as_matrix(b).T, together(a)[0])
    for constant, vector in ((a, b), (b, a)):
        long = isinstance(vector, Traced) and vector.ndim == 1 and vector.size > LIFTED_LENGTH
        if long and find_traced(constant) is None:
            return _apply(_as_matrix(constant)[None], vector)[0]
    a, b = together(a, b)
    shape = a.shape[:-1] + b.shape[1:]
    if a.ndim > 2 or b.ndim > 2 or a.shape[-1:] != b.shape[:1]:
        raise UntraceableError(f"it multiplies shapes {a.shape} and {b.shape}")
    if not shape:
        return a.like(ca.densify(ca.dot(a.sx, b.sx)), a.degree + b.degree, ())
    # CasADi stores by columns, so reshaping gives the transposes, and (A B)' = B' A'.
    inner = b.shape[0]
    right, left = ca.reshape(b.sx, b.size // inner, inner), ca.reshape(a.sx, inner, a.size // inner)
    return a.like(ca.vec(ca.densify(ca.mtimes(right, left))), a.degree + b.degree, shape)


def _dot(a: Any, b: Any) -> Traced:
    return a * b if 0 in (np.ndim(a), np.ndim(b)) else _matmul(a, b)


def _einsum(subscripts: str, *operands: Any, optimize: Any = None) -> Traced:
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    letters = sorted(set(inputs) - {","})
    output = output if arrow else "".join(c for c in letters if inputs.count(c) == 1)
    order = output + "".join(c for c in letters if c not in output)
    factors = []
    for own, array in zip(inputs.split(","), together(*operands), strict=True):
        positions = np.einsum(f"{own}->{''.join(c for c in order if c in own)}", array.positions)
        factors.append(
            array.take(positions[tuple(slice(None) if c in own else None for c in order)])
        )
    product = reduce(HANDLERS["multiply"], factors)
    return _sum(product.reshape(*product.shape[: len(output)], -1), -1)


def _rearrangement(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that only moves entries: run it on their positions."""

    def rearrange(a: Any, *arguments: Any, **options: Any) -> Any:
        (a,) = together(a)
        moved = function(a.positions, *arguments, **options)
        return [a.take(part) for part in moved] if isinstance(moved, list) else a.take(moved)

    return rearrange


def _join(function: Callable[..., Any], items: Any, *arguments: Any, **options: Any) -> Traced:
    arrays = together(*items)
    starts = np.cumsum([0] + [array.size for array in arrays])
    degree = max(array.degree for array in arrays)
    pool = arrays[0].like(ca.vcat([array.sx for array in arrays]), degree, (int(starts[-1]),))
    positions = [array.positions + start for array, start in zip(arrays, starts, strict=False)]
    return pool.take(function(positions, *arguments, **options))


def _linear(function: Callable[..., Any]) -> Callable[..., Traced]:
    """A linear function of a vector: read its matrix off the identity."""
    return lambda a, *arguments, **options: _apply(
        function(np.eye(len(a)), *arguments, **{**options, "axis": 0}), a
    )


def _diff(a: Traced, n: int = 1, axis: int = -1) -> Traced:
    for _ in range(n):
        later, earlier = (np.delete(a.positions, end, axis) for end in (0, -1))
        a = a.take(later) - a.take(earlier)
    return a


def _filled(value: float) -> Callable[..., Traced]:
    return lambda a, dtype=None: as_traced(np.full(a.shape, value), a.record)


def _sign(a: Traced) -> Traced:
    a.record.switches.append(a.sx)
    return _unary(ca.OP_SIGN, a)


def _xlogy(a: Any, b: Any) -> Traced:
    return a * np.log(b + 1e-300)  # 0 at a = b = 0


for _name in ["exp", "log", "log1p", "expm1", "sin", "cos", "tan", "sinh", "cosh", "tanh", "erf"]:
    HANDLERS[_name] = partial(_unary, getattr(ca, f"OP_{_name.upper()}"))
for _name in ["sin", "cos", "tan", "sinh", "cosh", "tanh"]:
    HANDLERS[f"arc{_name}"] = partial(_unary, getattr(ca, f"OP_A{_name.upper()}"))
for _name in [
    "reshape",
    "ravel",
    "transpose",
    "squeeze",
    "roll",
    "flip",
    "tile",
    "repeat",
    "take",
    "delete",
    "split",
]:
    HANDLERS[_name] = _rearrangement(getattr(np, _name))
for _name in ["atleast_1d", "atleast_2d", "expand_dims", "broadcast_to", "diagonal", "copy"]:
    HANDLERS[_name] = _rearrangement(getattr(np, _name))
for _name in ["concatenate", "stack", "hstack", "vstack", "column_stack"]:
    HANDLERS[_name] = partial(_join, getattr(np, _name))

HANDLERS.update(
    {
        "add": partial(_binary, ca.OP_ADD),
        "subtract": partial(_binary, ca.OP_SUB),
        "multiply": partial(_binary, ca.OP_MUL),
        "divide": partial(_binary, ca.OP_DIV),
        "arctan2": partial(_binary, ca.OP_ATAN2),
        "negative": partial(_unary, ca.OP_NEG),
        "positive": lambda a: a,
        "reciprocal": lambda a: 1 / a,
        "square": lambda a: _power(together(a)[0], 2),
        "power": _power,
        "float_power": _power,
        "sqrt": _sqrt,
        "hypot": lambda a, b: _sqrt(a**2 + b**2),
        "exp2": lambda a: np.exp(a * math.log(2)),
        "log2": lambda a: np.log(a) / math.log(2),
        "log10": lambda a: np.log(a) / math.log(10),
        "radians": lambda a: a * (math.pi / 180),
        "deg2rad": lambda a: a * (math.pi / 180),
        "logaddexp": _logaddexp,
        "logsumexp": _logsumexp,
        "softmax": lambda a: np.exp(a - _logsumexp(a)),
        "expit": lambda a: 0.5 + 0.5 * np.tanh(a / 2),
        "log_expit": lambda a: -_logaddexp(0.0, -a),
        "logit": lambda a: np.log(a / (1 - a)),
        "erfc": lambda a: 1 - _unary(ca.OP_ERF, a),
        "ndtr": lambda a: 0.5 + 0.5 * _unary(ca.OP_ERF, a / math.sqrt(2)),
        "xlogy": _xlogy,
        "entr": lambda a: -_xlogy(a, a),
        "rel_entr": lambda a, b: _xlogy(a, a / b),
        "less": partial(_compare, ca.OP_LT),
        "less_equal": partial(_compare, ca.OP_LE),
        "greater": lambda a, b: _compare(ca.OP_LT, b, a),
        "greater_equal": lambda a, b: _compare(ca.OP_LE, b, a),
        "equal": partial(_compare, ca.OP_EQ),
        "not_equal": partial(_compare, ca.OP_NE),
        "logical_and": partial(_binary, ca.OP_AND),
        "logical_or": partial(_binary, ca.OP_OR),
        "logical_not": partial(_unary, ca.OP_NOT),
        "sign": _sign,
        "where": _where,
        "clip": _clip,
        **dict.fromkeys(["absolute", "fabs", "abs"], _absolute),
        **dict.fromkeys(["maximum", "fmax"], _maximum),
        **dict.fromkeys(["minimum", "fmin"], _minimum),
        **dict.fromkeys(["max", "amax", "maximum.reduce"], _max),
        **dict.fromkeys(["min", "amin", "minimum.reduce"], _min),
        **dict.fromkeys(["sum", "add.reduce"], _sum),
        **dict.fromkeys(["dot", "inner", "vdot", "vecdot"], _dot),
        "matmul": _matmul,
        "einsum": _einsum,
        "outer": lambda a, b: together(a, b)[0].reshape(-1, 1) * together(a, b)[1].ravel(),
        "trace": lambda a: _sum(np.diagonal(a)),
        "prod": partial(_reduce, lambda rows: reduce(ca.times, ca.horzsplit(rows))),
        "ptp": lambda a: _max(a) - _min(a),
        "mean": _mean,
        "average": _average,
        "var": _variance,
        "std": lambda *arguments, **options: _sqrt(_variance(*arguments, **options)),
        "norm": _norm,
        "diff": _diff,
        "cumsum": _linear(np.cumsum),
        "solve": lambda matrix, a: _apply(np.linalg.inv(matrix), a),
        "polyval": lambda coefficients, a: reduce(lambda total, c: total * a + c, coefficients),
        "append": lambda a, b: _join(np.concatenate, [v.ravel() for v in together(a, b)]),
        "zeros_like": _filled(0.0),
        "empty_like": _filled(0.0),
        "ones_like": _filled(1.0),
        "shape": lambda a: a.shape,
        "ndim": lambda a: a.ndim,
        "size": lambda a: a.size,
    }
)
