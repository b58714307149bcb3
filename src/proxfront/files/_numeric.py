"""An expression as a plain NumPy function of x, which can be pickled and traced."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from proxfront.files._expression import Expression, Matrix, dense

_SHORT_ROW = 8  # up to here, gathering entries of x beats a product with a matrix of zeros


def _huber(delta: float, r: Any) -> Any:
    inner = np.minimum(np.maximum(r, -delta), delta)
    return inner * (r - inner / 2)


def _cvar(level: float, losses: np.ndarray) -> Any:
    """The mean of the worst (1 - level) share; the row at its edge counts in part."""
    tail = (1 - level) * len(losses)
    return np.clip(tail - np.arange(len(losses)), 0, 1) @ np.sort(losses)[::-1] / tail


SMOOTH_FUNCTIONS = ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "arctan")
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "power": lambda exponent, v: v**exponent,
    "multiply": lambda _, a, b: a * b,
    "softplus": lambda _, v: np.logaddexp(0.0, v),
    "huber": _huber,
    "maximum": lambda _, *args: reduce(np.maximum, args),
    "dot": lambda weights, v: weights @ v,
    "max": lambda _, v: np.max(v),
    "norm": lambda _, v: np.linalg.norm(v),
    "cvar": _cvar,
    "logsumexp": lambda _, v: reduce(np.logaddexp, v),
}


def compute(op: str, option: Any, *args: Any) -> Any:
    return _OPERATIONS[op](option, *args) if op in _OPERATIONS else getattr(np, op)(*args)


class Formula:
    """Calls like a function written by hand: a number or a vector from a 1-D x."""

    def __init__(self, e: Expression) -> None:
        self._offset = e.offset if e.shape else float(e.offset)
        self._product = _Product(e.matrix, e.used, bool(e.shape)) if e.used.size else None
        self._parts = [
            (
                weights if e.shape else float(weights),
                atom.op,
                atom.option,
                [Formula(arg) for arg in atom.args],
            )
            for weights, atom in e.parts
        ]

    def __call__(self, x: Any) -> Any:
        total = self._offset if self._product is None else self._product(x) + self._offset
        for weights, op, option, args in self._parts:
            total = total + weights * compute(op, option, *(arg(x) for arg in args))
        return total


class _Product:
    """matrix @ x, touching only the entries that take part, so that a trace stays short."""

    def __init__(self, matrix: Matrix, used: np.ndarray, is_vector: bool) -> None:
        rows = sparse.csr_array(matrix, copy=True)
        rows.eliminate_zeros()
        counts = np.diff(rows.indptr)
        self._used, self._gathers = used, []
        self._matrix = None
        if counts.max() > _SHORT_ROW and 4 * counts.max() > len(used):
            block = dense(matrix[:, used])
            self._matrix = block if is_vector else block[0]
            return
        for k in range(counts.max()):  # the k-th entry of every row
            at = np.minimum(rows.indptr[:-1] + k, rows.nnz - 1)
            factors, index = np.where(k < counts, rows.data[at], 0.0), rows.indices[at]
            self._gathers.append((factors, index) if is_vector else (factors.item(), index.item()))

    def __call__(self, x: Any) -> Any:
        if self._matrix is not None:
            return self._matrix @ x[self._used]
        return sum(factors * x[index] for factors, index in self._gathers)
