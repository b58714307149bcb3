"""NumPy's and SciPy's entrywise functions on traced arrays, and the table of all handlers."""

import math
from functools import partial, reduce
from typing import Any

import casadi as ca
import numpy as np

from proxfront.model.tracing._array import HANDLERS, Traced, find_traced, together
from proxfront.model.tracing._paths import note_root, refusal
from proxfront.model.tracing._products import PRODUCTS
from proxfront.model.tracing._reductions import REDUCTIONS, largest
from proxfront.model.tracing._roots import ROOTS
from proxfront.model.tracing._shapes import SHAPES


def _broadcast(*values: Any) -> tuple[list[Traced], tuple[int, ...], Traced]:
    arrays = together(*values)
    shapes = {array.shape for array in arrays}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    return arrays, shape, max(arrays, key=lambda array: array.ddof)


def _unary(op: int, a: Any) -> Traced:
    (a,) = together(a)
    return a.like(ca.SX.unary(op, a.sx), a.degree if op == ca.OP_NEG or a.degree == 0 else math.inf)


def _binary(op: int, *operands: Any) -> Traced:
    (a, b), shape, model = _broadcast(*operands)
    if op in (ca.OP_ADD, ca.OP_SUB):
        degree = max(a.degree, b.degree)
    elif op == ca.OP_MUL or (op == ca.OP_DIV and b.degree == 0):
        degree = a.degree + b.degree
    else:
        degree = math.inf if a.degree or b.degree else 0
    left, right = (v.sx if v.size == 1 else v.spread(shape) for v in (a, b))
    return model.like(ca.SX.binary(op, left, right), degree, shape)


def _compare(op: int, a: Any, b: Any) -> Traced:
    gap = _binary(ca.OP_SUB, a, b)
    if gap.degree:
        gap.record.switches.append(gap.sx)
    return _binary(op, a, b)


def _power(base: Any, exponent: Any) -> Traced:
    if not isinstance(base, Traced) or find_traced(exponent) is not None or np.ndim(exponent):
        return _binary(ca.OP_POW, base, exponent)
    if base.square is not None and exponent % 2 == 0:
        return _power(base.square, exponent / 2)
    if exponent == 0.5:
        return HANDLERS["sqrt"](base)
    if 0 < exponent < 1:
        note_root(base)
    result = _binary(ca.OP_POW, base, float(exponent))
    result.degree = base.degree * exponent if exponent in (1, 2) or base.degree == 0 else math.inf
    return result


def _is_minus_infinity(constant: Traced) -> bool:
    return all(entry.is_minus_inf() for entry in constant.scalars())


def _maximum(*operands: Any) -> Traced:
    arrays, shape, model = _broadcast(*operands)
    # A running maximum starts from -inf, which is no piece.
    arrays = [a for a in arrays if a.degree or not _is_minus_infinity(a)] or arrays
    if not any(array.degree for array in arrays):
        return reduce(partial(_binary, ca.OP_FMAX), together(*operands))
    pieces = [a.pieces if a.pieces is not None and not shape else a.spread(shape) for a in arrays]
    return largest(model, ca.hcat(pieces), shape)


def _minimum(*operands: Any) -> Traced:
    return -_maximum(*(-array for array in together(*operands)))


def _clip(a: Any, lower: Any = None, upper: Any = None, **named: Any) -> Traced:
    lower = named.pop("a_min", named.pop("min", lower))
    upper = named.pop("a_max", named.pop("max", upper))
    if named:
        raise refusal(f"it calls clip with {', '.join(named)}")
    for limit, extreme in ((lower, _maximum), (upper, _minimum)):
        if find_traced(limit) is not None or (limit is not None and np.isfinite(limit).all()):
            a = extreme(a, limit)
        elif limit is not None and (used := np.isfinite(limit)).any():
            a = _where(used, extreme(a, np.where(used, limit, 0.0)), a)
    return a


def _where(*operands: Any) -> Traced:
    arrays, shape, model = _broadcast(*operands)
    return model.like(ca.if_else(*(array.spread(shape) for array in arrays)), shape=shape)


def _logaddexp(a: Any, b: Any) -> Traced:
    """Any shift gives the same function, so the shift's own kink cancels in every derivative."""
    top = _binary(ca.OP_FMAX, a, b)
    return top + np.log(np.exp(a - top) + np.exp(b - top))


def _sign(a: Traced) -> Traced:
    a.record.switches.append(a.sx)
    return _unary(ca.OP_SIGN, a)


def _xlogy(a: Any, b: Any) -> Traced:
    """Undefined where a and b fall to 0 together: steps then stop short of the infinite slope."""
    a, b = together(a, b)
    return a * np.log(b + _binary(ca.OP_EQ, a, 0.0) if a.degree == 0 else b)


def _log(a: Any, base: Any = None) -> Traced:
    return _unary(ca.OP_LOG, a) if base is None else np.log(a) / np.log(base)


def _huber(delta: Any, r: Any) -> Traced:
    inner = _binary(ca.OP_FMIN, _binary(ca.OP_FMAX, r, -delta), delta)  # its kinks cancel
    return inner * (r - inner / 2)


def _is_finite(a: Any) -> Any:
    (a,) = together(a)
    if a.degree == 1:  # x always is
        return np.full(a.shape, True)
    return _binary(ca.OP_LT, _unary(ca.OP_FABS, a), math.inf)


for _name in ["exp", "log1p", "expm1", "sin", "cos", "tan", "sinh", "cosh", "tanh", "erf"]:
    HANDLERS[_name] = partial(_unary, getattr(ca, f"OP_{_name.upper()}"))
for _name in ["sin", "cos", "tan", "sinh", "cosh", "tanh"]:
    HANDLERS[f"arc{_name}"] = partial(_unary, getattr(ca, f"OP_A{_name.upper()}"))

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
        "exp2": lambda a: np.exp(a * math.log(2)),
        "log": _log,
        "log2": lambda a: np.log(a) / math.log(2),
        "log10": lambda a: np.log(a) / math.log(10),
        "radians": lambda a: a * (math.pi / 180),
        "deg2rad": lambda a: a * (math.pi / 180),
        "degrees": lambda a: a * (180 / math.pi),
        "rad2deg": lambda a: a * (180 / math.pi),
        "softplus": lambda a: _logaddexp(0.0, a),
        "logaddexp": _logaddexp,
        "expit": lambda a: 0.5 + 0.5 * np.tanh(a / 2),
        "log_expit": lambda a: -_logaddexp(0.0, -a),
        "logit": lambda a: np.log(a / (1 - a)),
        "erfc": lambda a: 1 - _unary(ca.OP_ERF, a),
        "ndtr": lambda a: 0.5 + 0.5 * _unary(ca.OP_ERF, a / math.sqrt(2)),
        "xlogy": _xlogy,
        "entr": lambda a: -_xlogy(a, a),
        "rel_entr": lambda a, b: _xlogy(a, a / b),
        "kl_div": lambda a, b: _xlogy(a, a / b) - a + b,
        "huber": _huber,
        "pseudo_huber": lambda delta, r: delta**2 * (np.sqrt(1 + (r / delta) ** 2) - 1),
        "isfinite": _is_finite,
        "isnan": lambda a: (
            ~_is_finite(a) if together(a)[0].degree == 1 else _binary(ca.OP_NE, a, a)
        ),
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
        **dict.fromkeys(["maximum", "fmax"], _maximum),
        **dict.fromkeys(["minimum", "fmin"], _minimum),
        "polyval": lambda coefficients, a: reduce(lambda total, c: total * a + c, coefficients),
        **PRODUCTS,
        **REDUCTIONS,
        **ROOTS,
        **SHAPES,
    }
)
