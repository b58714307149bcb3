"""The functions that a formula may call. There are no others."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from proxfront.files._algebra import (
    divide,
    largest,
    log,
    matmul,
    multiply,
    operate,
    power,
    total,
)
from proxfront.files._expression import (
    Expression,
    Value,
    add,
    check_cells,
    combine,
    describe,
    entries,
    scale,
    stack,
    subtract,
    take,
)
from proxfront.files._numeric import SMOOTH_FUNCTIONS
from proxfront.files._syntax import FormulaError

_ZERO, _HALF, _ONE, _TWO, _INFINITY = map(np.asarray, (0.0, 0.5, 1.0, 2.0, np.inf))
_USUAL_LEVEL = np.asarray(0.95)


class Function(NamedTuple):
    usage: str
    call: Callable[..., Value]
    keeps_rows: bool = False  # whether it acts entry by entry

    @property
    def name(self) -> str:
        return self.usage.partition("(")[0]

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
    return value if value.shape else scale(value, np.ones(1))


def _affine(value: Value) -> Value:
    if isinstance(value, Expression) and value.parts:
        raise FormulaError("This function needs an argument that is linear in x, such as A @ x.")
    return value


def _length(value: Value) -> np.ndarray:
    return np.asarray(float(value.shape[0] if value.shape else 1))


def _mean(value: Value) -> Value:
    return divide(total(value), _length(value))


def _square(value: Value) -> Value:
    return power(value, _TWO)


def _variance(value: Value) -> Value:
    if _length(value) < 2:
        raise FormulaError("A variance needs at least two entries.")
    if isinstance(value, np.ndarray):
        return np.asarray(value.var(axis=0, ddof=1))
    centred = subtract(_affine(value), _mean(value))
    return divide(total(_square(centred)), np.asarray(_length(value) - 1))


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


def _differences(value: Value) -> Value:
    if _length(value) < 2:
        raise FormulaError("diff needs at least two entries.")
    if isinstance(value, np.ndarray):
        return np.diff(value, axis=0)
    index = np.arange(value.size)
    return subtract(take(_affine(value), index[1:]), take(value, index[:-1]))  # type: ignore[arg-type]


def _running_sum(value: Value) -> Value:
    if isinstance(value, np.ndarray):
        return np.cumsum(np.atleast_1d(value), axis=0)
    check_cells(value.size**2)
    return combine(np.tri(value.size), _vector(value))


def _product(value: Value) -> Value:
    if isinstance(value, np.ndarray):
        return np.asarray(np.atleast_1d(value).prod(axis=0))
    factors: list[Value] = list(entries(value))
    while len(factors) > 1:  # in pairs, to stay shallow
        pairs = zip(factors[::2], factors[1::2], strict=False)
        factors = [multiply(a, b) for a, b in pairs] + factors[len(factors) // 2 * 2 :]
    return factors[0]


def _smallest(*values: Value) -> Value:
    return scale(largest(*(scale(value, -1.0) for value in values)), -1.0)


def _norm(value: Value, order: Value = _TWO) -> Value:
    if isinstance(order, Expression) or order.shape or float(order) not in (1, 2, np.inf):
        raise FormulaError("The order of a norm is 1, 2 or inf. For a power, write sum(abs(v)^p).")
    vector = _vector(value)
    if order == 2 and vector.size > 1:
        return operate("norm", vector)
    return (largest if order == np.inf else total)(operate("abs", vector))


def _group_norm(value: Value, groups: Value) -> Value:
    if not isinstance(groups, np.ndarray) or groups.ndim != 1 or groups.shape != value.shape:
        raise FormulaError("group_l2 needs a group number for each entry, as in [1, 1, 2].")
    result: Value = _ZERO
    for group in np.unique(groups):
        index = np.flatnonzero(groups == group)
        members = take(value, index) if isinstance(value, Expression) else value[index]
        result = add(result, operate("norm", members))
    return result


def _huber(residual: Value, delta: Value = _ONE) -> Value:
    return operate("huber", residual, option=_setting(delta, "threshold", 0, np.inf))


def _cvar(losses: Value, level: Value = _USUAL_LEVEL) -> Value:
    return operate("cvar", _vector(losses), option=_setting(level, "level", 0, 1))


def _margin(prediction: Value, labels: Value) -> Value:
    if isinstance(labels, np.ndarray):
        for negative in (-1, 0):
            if np.isin(labels, (negative, 1)).all():
                return scale(prediction, np.where(labels == 1, 1.0, -1.0))
    raise FormulaError("The labels must be fixed, and all be -1 or 1, or all be 0 or 1.")


def _quantile_loss(prediction: Value, target: Value, level: Value) -> Value:
    share = _setting(level, "level", 0, 1)
    residual = _affine(subtract(target, prediction))
    return _mean(largest(scale(residual, share), scale(residual, share - 1)))


def _quadratic_form(vector: Value, matrix: Value) -> Value:
    if len(vector.shape) == 2:
        vector, matrix = matrix, vector
    return matmul(_affine(vector), matmul(matrix, vector))


def join(*values: Value) -> Value:
    """[a, b, c]: numbers and vectors end to end, or fixed vectors as the rows of a table."""
    if any(len(value.shape) == 2 for value in values):
        raise FormulaError("A list holds numbers or vectors, not tables.")
    arrays = [value for value in values if isinstance(value, np.ndarray)]
    if len(arrays) < len(values):
        return stack(values)
    check_cells(sum(array.size for array in arrays))
    if all(array.ndim for array in arrays) and len({array.size for array in arrays}) > 1:
        raise FormulaError("The rows of a table must all have the same length.")
    return np.array(arrays) if all(array.ndim for array in arrays) else np.hstack(arrays)


_ENTRY_BY_ENTRY: dict[str, Callable[..., Value]] = {
    **{f"{op}(v)": partial(operate, op) for op in (*SMOOTH_FUNCTIONS, "abs", "softplus")},
    "log(v)": log,
    "log1p(v)": lambda v: log(add(v, _ONE)),
    "log2(v)": lambda v: scale(log(v), 1 / np.log(2)),
    "log10(v)": lambda v: scale(log(v), 1 / np.log(10)),
    "sqrt(v)": lambda v: power(v, _HALF),
    "square(v)": _square,
    "pos(v)": lambda v: largest(v, _ZERO),
    "huber(v, delta=1)": _huber,
    "max(v, ...)": largest,
    "min(v, ...)": _smallest,
}
_OF_WHOLE_VECTORS: dict[str, Callable[..., Value]] = {
    "sum(v)": total,
    "mean(v)": _mean,
    "prod(v)": _product,
    "len(v)": _length,
    "var(v)": _variance,
    "std(v)": lambda v: power(_variance(v), _HALF),
    "cov(table)": _covariance,
    "diag(v)": _diagonal,
    "diff(v)": _differences,
    "cumsum(v)": _running_sum,
    "dot(u, v)": matmul,
    "quad_form(v, Q)": _quadratic_form,
    "sum_squares(v)": lambda v: total(_square(v)),
    "logsumexp(v)": lambda v: operate("logsumexp", _vector(v)),
    "norm(v, p=2)": _norm,
    "norm1(v)": lambda v: _norm(v, _ONE),
    "norm2(v)": _norm,
    "norm_inf(v)": lambda v: _norm(v, _INFINITY),
    "group_l2(v, groups)": _group_norm,
    "cvar(losses, level=0.95)": _cvar,
    "squared_loss(A @ x, b)": lambda p, b: _mean(_square(subtract(p, b))),
    "absolute_loss(A @ x, b)": lambda p, b: _mean(operate("abs", subtract(p, b))),
    "huber_loss(A @ x, b, delta=1)": lambda p, b, *delta: _mean(_huber(subtract(p, b), *delta)),
    "quantile_loss(A @ x, b, level)": _quantile_loss,
    "logistic_loss(A @ x, y)": lambda p, y: _mean(operate("softplus", scale(_margin(p, y), -1.0))),
    "hinge_loss(A @ x, y)": lambda p, y: _mean(largest(subtract(_ONE, _margin(p, y)), _ZERO)),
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
