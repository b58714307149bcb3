"""Products and other linear maps of traced arrays. Large ones are kept as matrices."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from proxfront._types import Matrix
from proxfront.model.tracing._array import HANDLERS, Traced, find_traced, together
from proxfront.model.tracing._paths import refusal

# A product with x is kept as a matrix if it has more entries, or longer rows, than this.
LIFTED_ENTRIES, LIFTED_LENGTH = 1000, 40


def apply_matrix(matrix: Matrix, vector: Traced) -> Traced:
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
    if isinstance(a, Traced) and isinstance(b, Traced) and (a.degree == 0) != (b.degree == 0):
        a, b = (v.numbers("") if v.degree == 0 else v for v in (a, b))
    if find_traced(a) is None and np.ndim(a) == 2 and together(b)[0].ndim == 1:
        result = apply_matrix(_as_matrix(a), together(b)[0])
        result.ddof = int(hasattr(a, "iloc"))
        return result
    if find_traced(b) is None and np.ndim(b) == 2 and together(a)[0].ndim == 1:
        return apply_matrix(_as_matrix(b).T, together(a)[0])
    if find_traced(a) is None and np.ndim(a) == 2 and together(b)[0].ndim == 2:
        return together([_matmul(a, column) for column in together(b)[0].T])[0].T
    for constant, vector in ((a, b), (b, a)):
        long = isinstance(vector, Traced) and vector.ndim == 1 and vector.size > LIFTED_LENGTH
        if long and find_traced(constant) is None:
            return apply_matrix(_as_matrix(constant)[None], vector)[0]
    a, b = together(a, b)
    shape = a.shape[:-1] + b.shape[1:]
    if a.ndim > 2 or b.ndim > 2 or a.shape[-1:] != b.shape[:1]:
        raise refusal(f"it multiplies shapes {a.shape} and {b.shape}")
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
    return np.sum(product.reshape(*product.shape[: len(output)], -1), -1)


def _linear(function: Callable[..., Any]) -> Callable[..., Traced]:
    """A linear function along one axis: read its matrix off the identity."""

    def apply(a: Any, *arguments: Any, axis: int | None = None, **options: Any) -> Traced:
        (a,) = together(a)
        if a.ndim == 2 and axis is not None:
            lines = [apply(line, *arguments, **options) for line in a.swapaxes(1, axis)]
            return together(lines)[0].swapaxes(1, axis)
        return apply_matrix(function(np.eye(a.size), *arguments, axis=0, **options), a.ravel())

    return apply


def _diff(a: Traced, n: int = 1, axis: int = -1) -> Traced:
    for _ in range(n):
        later, earlier = (np.delete(a.positions, end, axis) for end in (0, -1))
        a = a.take(later) - a.take(earlier)
    return a


def _convolve(a: Any, b: Any, mode: Any = "full") -> Traced:
    vector, kernel = (b, a) if find_traced(a) is None else (a, b)
    columns = [np.convolve(unit, np.asarray(kernel, float), mode) for unit in np.eye(len(vector))]
    return apply_matrix(sparse.csr_array(np.transpose(columns)), together(vector)[0])


PRODUCTS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["dot", "inner", "vdot", "vecdot"], _dot),
    "matmul": _matmul,
    "multi_dot": lambda factors: reduce(_matmul, factors),
    "einsum": _einsum,
    "outer": lambda a, b: together(a, b)[0].reshape(-1, 1) * together(a, b)[1].ravel(),
    "trace": lambda a: np.sum(np.diagonal(a)),
    "diff": _diff,
    "convolve": _convolve,
    "cumsum": _linear(np.cumsum),
    "gradient": _linear(np.gradient),
    "solve": lambda matrix, a: apply_matrix(np.linalg.inv(np.asarray(matrix, float)), a),
}
