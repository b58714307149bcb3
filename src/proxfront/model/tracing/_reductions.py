"""Sums, means, extremes and the like, over a traced array or along one of its axes."""

import math
from collections.abc import Callable
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from proxfront.model.tracing._array import HANDLERS, Traced, together
from proxfront.model.tracing._products import LIFTED_ENTRIES, LIFTED_LENGTH
from proxfront.model.tracing._record import SX, Record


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


def _fold(combine: Callable[[SX, SX], SX], *arguments: Any, **options: Any) -> Traced:
    return _reduce(lambda rows: reduce(combine, ca.horzsplit(rows)), *arguments, **options)


def _sum(a: Any, axis: int | None = None, dtype: Any = None, keepdims: bool = False) -> Traced:
    (a,) = together(a)
    if a.ndim <= 1 and not keepdims:
        if a.degree == 1 and a.size > LIFTED_LENGTH:
            return np.ones(a.size) @ a
        return a.like(ca.densify(ca.sum1(a.sx)), a.degree, ())
    result = _reduce(ca.sum2, a, axis, keepdims)
    if a.degree == 1 and (a.size > LIFTED_ENTRIES or a.size > LIFTED_LENGTH * result.size):
        identity = sparse.eye_array(result.size, format="csr")
        return result.like(a.record.lift(identity, result.sx), 1)
    result.degree = a.degree
    return result


def _mean(a: Any, axis: int | None = None, keepdims: bool = False) -> Traced:
    (a,) = together(a)
    total = _sum(a, axis, keepdims=keepdims)
    return total / (a.size // total.size)


def _average(a: Any, axis: int | None = None, weights: Any = None) -> Traced:
    return _mean(a, axis) if weights is None else _sum(a * weights, axis) / np.sum(weights)


def _variance(a: Any, axis: int | None = None, ddof: int = 0) -> Traced:
    (a,) = together(a)
    total = _sum((a - _mean(a, axis, keepdims=True)) ** 2, axis)
    return total / (a.size // total.size - ddof)


def _row_maxima(record: Record, rows: SX) -> SX:
    return record.bend("max", rows.size1(), rows)


def largest(model: Traced, rows: SX, shape: tuple[int, ...]) -> Traced:
    """The maximum of each row. A number keeps its pieces, so that a running maximum stays flat."""
    result = model.like(_row_maxima(model.record, rows), shape=shape)
    if not shape:
        result.pieces = rows
    return result


def _max(a: Any, axis: int | None = None, keepdims: bool = False) -> Traced:
    (a,) = together(a)
    if a.signed is not None and axis is None and not keepdims:  # max |r| = max (r, -r)
        a = HANDLERS["stack"]([a.signed, -a.signed])
    return _reduce(partial(_row_maxima, a.record), a, axis, keepdims)


def _min(a: Any, axis: int | None = None, keepdims: bool = False) -> Traced:
    return -_max(-together(a)[0], axis, keepdims)


def _logsumexp(a: Any, axis: int | None = None) -> Traced:
    (a,) = together(a)
    top = _fold(ca.fmax, a, axis, keepdims=True)
    total = _sum(np.exp(a - top), axis)
    return top.reshape(total.shape) + np.log(total)


def _cumprod(a: Any) -> Traced:
    (a,) = together(a)
    return a.like(ca.vcat(list(accumulate(a.scalars(), ca.times))), shape=(a.size,))


def _trapezoid(a: Any, x: Any = None, dx: float = 1.0) -> Traced:
    return _sum((a[1:] + a[:-1]) * (dx if x is None else np.diff(x))) / 2


REDUCTIONS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["max", "amax", "maximum.reduce"], _max),
    **dict.fromkeys(["min", "amin", "minimum.reduce"], _min),
    **dict.fromkeys(["sum", "add.reduce"], _sum),
    **dict.fromkeys(["prod", "multiply.reduce"], partial(_fold, ca.times)),
    **dict.fromkeys(["logsumexp", "logaddexp.reduce"], _logsumexp),
    "any": partial(_fold, ca.logic_or),
    "all": partial(_fold, ca.logic_and),
    "count_nonzero": lambda a: _sum(a != 0),
    "cumprod": _cumprod,
    "trapezoid": _trapezoid,
    "ptp": lambda a: _max(a) - _min(a),
    "mean": _mean,
    "average": _average,
    "var": _variance,
    "std": lambda *arguments, **options: np.sqrt(_variance(*arguments, **options)),
    "softmax": lambda a: np.exp(a - _logsumexp(a)),
    "log_softmax": lambda a: a - _logsumexp(a),
}
