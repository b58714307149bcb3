"""The operators of formulas: NumPy's, on constants and traced arrays, with the sizes checked."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from proxfront.files import _limits
from proxfront.files._syntax import FormulaError
from proxfront.tracing._array import Traced
from proxfront.tracing._operations import HANDLERS

# A NumPy array, a sparse table, or a Traced number or vector that depends on x.
Value: TypeAlias = Any
Shape = tuple[int, ...]


def describe(shape: Shape) -> str:
    if len(shape) == 2:
        return f"a table of {shape[0]:,} rows and {shape[1]:,} columns"
    return f"a vector of {shape[0]:,} entries" if shape else "a number"


def check_cells(n_cells: int) -> None:
    if n_cells > _limits.CELLS:
        raise FormulaError(
            f"This needs an array of {n_cells:,} numbers; the limit is {_limits.CELLS:,}. "
            "Multiply by x first, as in A.T @ (A @ x), or build the problem in Python."
        )


def check_pieces(value: Value) -> None:
    """For what takes each nonlinear entry of a vector by itself."""
    is_curved = isinstance(value, Traced) and not value.graph.is_affine(value.expression)
    if is_curved and value.size > _limits.PIECES:
        raise FormulaError(
            f"The {value.size:,} entries here must be handled one by one; the limit for that is "
            f"{_limits.PIECES:,}. Build the problem in Python."
        )


def filled(value: Value) -> Value:
    """With a sparse table made dense."""
    if sparse.issparse(value):
        check_cells(value.shape[0] * value.shape[1])
        return value.toarray()
    return value if isinstance(value, Traced) else np.asarray(value, float)


def common_shape(*values: Value) -> Shape:
    shapes = list(dict.fromkeys(value.shape for value in values if value.shape))
    depends_on_x = any(isinstance(value, Traced) for value in values)
    if depends_on_x and any(len(shape) == 2 for shape in shapes):
        raise FormulaError("A table cannot be combined with x entry by entry. Multiply with @.")
    if len(shapes) > 1 and (1,) in shapes:
        shapes.remove((1,))  # as good as a number
    if len(shapes) == 2 and len(shapes[0]) != len(shapes[1]):
        vector, table = sorted(shapes, key=len)
        if vector[0] == table[1]:
            return table  # the vector meets every row
    if len(shapes) > 1:
        raise FormulaError(
            f"The sizes do not match: {describe(shapes[0])} meets {describe(shapes[1])}."
        )
    return shapes[0] if shapes else ()


def entrywise(function: Callable[..., Any], *values: Value) -> Value:
    values = tuple(map(filled, values))
    shape = common_shape(*values)
    for value in values:
        if isinstance(value, Traced) and shape and value.size == 1:
            check_cells(shape[0] * len(value.expression.columns))
    return filled(function(*values))


def add(left: Value, right: Value) -> Value:
    if sparse.issparse(left) and sparse.issparse(right):
        common_shape(left, right)
        return left + right
    return entrywise(np.add, left, right)


def subtract(left: Value, right: Value) -> Value:
    return add(left, -right)


def multiply(left: Value, right: Value) -> Value:
    for table, factor in ((left, right), (right, left)):
        if sparse.issparse(table) and not isinstance(factor, Traced) and not factor.shape:
            return table * float(factor)
    return entrywise(np.multiply, left, right)


def divide(left: Value, right: Value) -> Value:
    right = filled(right)
    if not isinstance(right, Traced) and not right.all():
        raise FormulaError("This divides by zero. Check the divisor.")
    return multiply(left, 1 / right) if sparse.issparse(left) else entrywise(np.divide, left, right)


def power(base: Value, exponent: Value) -> Value:
    base, exponent = filled(base), filled(exponent)
    if isinstance(exponent, Traced):
        if not isinstance(base, Traced) and (base <= 0).any():
            raise FormulaError("Where the exponent depends on x, the base must be positive.")
    elif isinstance(base, Traced):
        if exponent.shape:
            raise FormulaError(
                "The exponent must be one number. Write exp(p * log(x)) for several."
            )
        if abs(exponent) > _limits.EXPONENT:
            raise FormulaError(
                f"The limit for an exponent of x is {_limits.EXPONENT}. "
                "Rescale, or use exp and log."
            )
        return base ** float(exponent)
    return entrywise(np.power, base, exponent)


def matmul(left: Value, right: Value) -> Value:
    if not left.shape or not right.shape:
        raise FormulaError("@ joins vectors and tables. Multiply by a number with *.")
    if not isinstance(left, Traced) and left.ndim == 1 and left.size > 1 and right.shape == (1,):
        left = left[:, None]  # a table of one column, for a problem of one variable
    if left.shape[-1] != right.shape[0]:
        raise FormulaError(
            f"The sizes do not match: {describe(left.shape)} @ {describe(right.shape)}. "
            + (
                "Choose the table's columns in [data], or transpose it with .T."
                if len(left.shape) + len(right.shape) > 2
                else "Both need the same number of entries."
            )
        )
    if isinstance(left, Traced) or isinstance(right, Traced):
        return HANDLERS["matmul"](left, right)
    if sparse.issparse(left) and sparse.issparse(right):
        check_cells(int((left != 0).sum(axis=0) @ (right != 0).sum(axis=1)))
        return left @ right
    check_cells(int(np.prod(left.shape[:-1] + right.shape[1:])))
    return np.asarray(left @ right)
