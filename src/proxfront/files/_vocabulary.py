"""The functions that a formula may call. There are no others."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from proxfront.expressions import _piecewise
from proxfront.expressions._expression import Expression
from proxfront.expressions._graph import Graph
from proxfront.files._operators import (
    Value,
    check_cells,
    check_pieces,
    describe,
    entrywise,
    filled,
    matmul,
    multiply,
    subtract,
)
from proxfront.files._syntax import FormulaError
from proxfront.tracing._array import HANDLERS, Traced, as_traced

_TWO, _USUAL_LEVEL = np.asarray(2.0), np.asarray(0.95)
_SMOOTH = ("exp", "log", "log1p", "log2", "log10", "sqrt", "square", "sin", "cos", "tan", "arctan")


class Function(NamedTuple):
    usage: str
    call: Callable[..., Value]
    keeps_rows: bool = False  # whether it acts entry by entry

    @property
    def name(self) -> str:
        return self.usage.partition("(")[0]

    @property
    def takes_sparse(self) -> bool:
        return self.name in ("len", "sum", "mean", "dot", "quad_form")

    def check_count(self, count: int) -> None:
        most = self.usage.count(",") + 1
        if "..." not in self.usage and not most - self.usage.count("=") <= count <= most:
            raise FormulaError(
                f"{self.name} is written {self.usage}; here it has {count} arguments."
            )


def _setting(value: Value, name: str, low: float, high: float) -> float:
    if not isinstance(value, np.ndarray) or value.shape or not low < value < high:
        wanted = f"between {low:g} and {high:g}" if high < np.inf else f"above {low:g}"
        raise FormulaError(f"The {name} must be a fixed number {wanted}.")
    return float(value)


def _vector(value: Value) -> Any:
    if len(value.shape) == 2:
        raise FormulaError(f"This needs a vector, not {describe(value.shape)}. Multiply it by x.")
    return value if value.shape else value.reshape(1)


def _traced(function: Callable[..., Traced], value: Value, *settings: Any) -> Value:
    """A function that only traced arrays have. Constants go through an empty graph."""
    if isinstance(value, Traced):
        return function(value, *settings)
    nothing = Graph(np.zeros(0), np.zeros(0))
    return function(as_traced(value, nothing), *settings).numbers("")


def _measure(build: Callable[..., Expression], value: Value, *settings: Any) -> Value:
    """A number that build(graph, vector, *settings) gives."""
    return _traced(lambda v: v.like(build(v.graph, v.expression, *settings), ()), _vector(value))


def _length(value: Value) -> int:
    return value.shape[0] if value.shape else 1


def _down_columns(function: Callable[..., Any]) -> Callable[[Value], Value]:
    return lambda value: function(value if value.shape else value.reshape(1), axis=0)


_total = _down_columns(np.sum)


def _sample_weights(weights: Value, count: int) -> np.ndarray | None:
    if weights is None:
        return None
    is_fixed = isinstance(weights, np.ndarray) and weights.shape == (count,)
    if not is_fixed or (weights < 0).any() or not weights.any():
        raise FormulaError(
            f"The weights must be {count:,} fixed numbers, one a row, none negative and not all 0."
        )
    return weights


def _mean(value: Value, weights: Value = None) -> Value:
    if weights is None:
        return _total(value) / _length(value)
    weights = _sample_weights(filled(weights), _length(value))
    return matmul(weights / weights.sum(), value if value.shape else value.reshape(1))


def _several(value: Value, what: str) -> Value:
    if _length(value) < 2:
        raise FormulaError(f"{what} needs at least two entries.")
    return value


def _variance(value: Value) -> Value:
    if isinstance(value, Traced):
        check_cells(min(value.size, value.graph.n_var) * len(np.unique(value.expression.columns)))
    return np.var(_several(value, "A variance"), axis=0, ddof=1)


def _covariance(table: Value) -> Value:
    if not isinstance(table, np.ndarray) or table.ndim != 2 or len(table) < 2:
        raise FormulaError("cov needs a table with a row for each observation.")
    check_cells(table.shape[1] ** 2)
    return np.atleast_2d(np.cov(table, rowvar=False))


def _diagonal(value: Value) -> Value:
    if not isinstance(value, np.ndarray) or not value.shape:
        raise FormulaError("diag needs a fixed vector or table.")
    check_cells(value.size ** (2 if value.ndim == 1 else 1))
    return np.diag(value)


def _running_sum(value: Value) -> Value:
    if isinstance(value, Traced):
        is_affine = value.graph.is_affine(value.expression)
        check_cells(
            value.size * (value.graph.n_var if is_affine else len(value.expression.columns))
        )
    return _down_columns(np.cumsum)(value)


def _drawdowns(returns: Value) -> Value:
    path = _running_sum(_vector(returns))
    return np.maximum.accumulate(np.maximum(path, 0.0)) - path


def _extreme(of_two: np.ufunc, *values: Value) -> Value:
    """Of one vector's entries. Of several values, entry by entry."""
    if len(values) > 1:
        return reduce(partial(entrywise, of_two), values)
    check_pieces(values[0])
    return _down_columns(of_two.reduce)(values[0])


def _product(value: Value) -> Value:
    if isinstance(value, Traced):
        check_cells(value.size**2)
    return _down_columns(np.prod)(value)


def _norm(value: Value, order: Value = _TWO) -> Value:
    if isinstance(order, Traced) or order.shape or not order >= 1:
        raise FormulaError("The order of a norm is a fixed number from 1 to inf.")
    return np.linalg.norm(_vector(value), float(order))


def _group_norm(value: Value, groups: Value) -> Value:
    if not isinstance(groups, np.ndarray) or groups.ndim != 1 or groups.shape != value.shape:
        raise FormulaError("group_l2 needs a group number for each entry, as in [1, 1, 2].")
    return sum(np.linalg.norm(value[groups == group]) for group in np.unique(groups))


def _huber(residual: Value, delta: Value = None) -> Value:
    threshold = 1.0 if delta is None else _setting(delta, "threshold", 0, np.inf)
    return _traced(partial(HANDLERS["huber"], threshold), residual)


def _tail(build: Any, losses: Value, level: Value = _USUAL_LEVEL, weights: Value = None) -> Value:
    share = _setting(level, "level", 0, 1)
    return _measure(build, losses, share, _sample_weights(weights, _length(losses)))


def _sum_largest(value: Value, count: Value) -> Value:
    k = _setting(count, "count", 0, _length(value) + 1)
    weights = np.clip(k - np.arange(_length(value)), 0, 1)
    return _measure(_piecewise.ordered_sum, value, weights)


def _ordered_sum(losses: Value, weights: Value) -> Value:
    is_fixed = isinstance(weights, np.ndarray) and weights.shape == _vector(losses).shape
    if not is_fixed or _piecewise.rises(weights).any():
        raise FormulaError("ordered_sum needs a fixed weight for each entry, and none may rise.")
    return _measure(_piecewise.ordered_sum, losses, weights)


def _mean_difference(value: Value) -> Value:
    count = _length(_several(_vector(value), "gmd"))
    check_cells(count**2)
    first, second = np.triu_indices(count, 1)
    return np.mean(abs(value[first] - value[second]))


def _margin(prediction: Value, labels: Value) -> Value:
    if isinstance(labels, np.ndarray):
        for negative in (-1, 0):
            if np.isin(labels, (negative, 1)).all():
                return multiply(prediction, np.where(labels == 1, 1.0, -1.0))
    raise FormulaError("The labels must be fixed, and all be -1 or 1, or all be 0 or 1.")


def _quantile_loss(prediction: Value, target: Value, level: Value, weights: Value = None) -> Value:
    share, residual = _setting(level, "level", 0, 1), subtract(target, prediction)
    return _mean(np.maximum(residual * share, residual * (share - 1)), weights)


def _huber_loss(prediction: Value, b: Value, delta: Value = None, weights: Value = None) -> Value:
    return _mean(_huber(subtract(prediction, b), delta), weights)


def _quadratic_form(vector: Value, matrix: Value) -> Value:
    if len(vector.shape) == 2:
        vector, matrix = matrix, vector
    return matmul(vector, matmul(matrix, vector))


def join(*values: Value) -> Value:
    """[a, b, c]: numbers and vectors end to end, or fixed vectors as the rows of a table."""
    if any(len(value.shape) == 2 for value in values):
        raise FormulaError("A list holds numbers or vectors, not tables.")
    check_cells(sum(value.size for value in values))
    if any(isinstance(value, Traced) or not value.shape for value in values):
        return np.hstack(values)
    if len({value.size for value in values}) > 1:
        raise FormulaError("The rows of a table must all have the same length.")
    return np.array(values)


_ENTRY_BY_ENTRY: dict[str, Callable[..., Value]] = {
    **{f"{name}(v)": getattr(np, name) for name in (*_SMOOTH, "sinh", "cosh", "tanh", "abs")},
    "softplus(v)": lambda v: np.logaddexp(0.0, v),
    "pos(v)": lambda v: np.maximum(v, 0.0),
    "huber(v, delta=1)": _huber,
    "max(v, ...)": partial(_extreme, np.maximum),
    "min(v, ...)": partial(_extreme, np.minimum),
    "cumsum(v)": _running_sum,
    "cummax(v)": _down_columns(np.maximum.accumulate),
    "cummin(v)": _down_columns(np.minimum.accumulate),
    "drawdown(returns)": _drawdowns,
}
_OF_WHOLE_VECTORS: dict[str, Callable[..., Value]] = {
    "sum(v)": _total,
    "mean(v, weights=1)": _mean,
    "prod(v)": _product,
    "len(v)": _length,
    "var(v)": _variance,
    "std(v)": lambda v: np.sqrt(_variance(v)),
    "cov(table)": _covariance,
    "diag(v)": _diagonal,
    "diff(v)": lambda v: np.diff(_several(v, "diff"), axis=0),
    "dot(u, v)": matmul,
    "quad_form(v, Q)": _quadratic_form,
    "sum_squares(v)": lambda v: _total(np.square(v)),
    "logsumexp(v)": lambda v: np.logaddexp.reduce(_vector(v)),
    "norm(v, p=2)": _norm,
    "norm1(v)": lambda v: _norm(v, np.asarray(1.0)),
    "norm2(v)": _norm,
    "norm_inf(v)": lambda v: _norm(v, np.asarray(np.inf)),
    "group_l2(v, groups)": _group_norm,
    "cvar(losses, level=0.95, weights=1)": partial(_tail, _piecewise.cvar),
    "evar(losses, level=0.95, weights=1)": partial(_tail, _piecewise.evar),
    "sum_largest(v, k)": _sum_largest,
    "ordered_sum(losses, weights)": _ordered_sum,
    "gmd(v)": _mean_difference,
    "squared_loss(A @ x, b, weights=1)": lambda p, b, *w: _mean(subtract(p, b) ** 2, *w),
    "absolute_loss(A @ x, b, weights=1)": lambda p, b, *w: _mean(abs(subtract(p, b)), *w),
    "huber_loss(A @ x, b, delta=1, weights=1)": _huber_loss,
    "quantile_loss(A @ x, b, level, weights=1)": _quantile_loss,
    "logistic_loss(A @ x, y, weights=1)": lambda p, y, *w: _mean(
        np.logaddexp(0.0, -_margin(p, y)), *w
    ),
    "hinge_loss(A @ x, y, weights=1)": lambda p, y, *w: _mean(
        np.maximum(1.0 - _margin(p, y), 0.0), *w
    ),
}
FUNCTIONS = {
    function.name: function
    for table in (_ENTRY_BY_ENTRY, _OF_WHOLE_VECTORS)
    for usage, call in table.items()
    for function in [Function(usage, call, keeps_rows=table is _ENTRY_BY_ENTRY)]
}
_OTHER_NAMES = {
    "ln": "log",
    "atan": "arctan",
    "maximum": "max",
    "minimum": "min",
    "average": "mean",
    "variance": "var",
    "stdev": "std",
    "quad": "quad_form",
    "quadratic": "quad_form",
    "l1": "norm1",
    "l2": "norm2",
    "linf": "norm_inf",
}
_BY_KEY = {name.replace("_", ""): function for name, function in FUNCTIONS.items()} | {
    other: FUNCTIONS[name] for other, name in _OTHER_NAMES.items()
}


def known_function(name: str) -> Function | None:
    """Letter case and underscores do not matter, so the names of the Python terms work too."""
    return _BY_KEY.get(name.lower().replace("_", ""))
