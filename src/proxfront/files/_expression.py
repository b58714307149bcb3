"""What a formula means, in one normal form:  matrix @ x + offset + sum of weights * atom.

Linear algebra is carried out as the formula is read, so that mean((A @ x - b)^2) and
(b - A @ x) @ (b - A @ x) / m both arrive as a weighted sum of squares of one affine vector.
Whatever does not depend on x is a plain NumPy array.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from proxfront.files import _limits
from proxfront.files._syntax import FormulaError, Span

Matrix: TypeAlias = Any  # a 2-D NumPy array or a SciPy CSR array
Shape = tuple[int, ...]

# These take a vector to a number, and "dot" to weights @ vector. All others act entry by entry.
REDUCTIONS = frozenset({"dot", "max", "norm", "cvar", "logsumexp"})


@dataclass(frozen=True, eq=False)
class Atom:
    """One nonlinear operation."""

    op: str
    args: tuple["Expression", ...]
    shape: Shape
    option: Any = None  # an exponent, a level, a threshold, or the weights of "dot"
    span: Span | None = None


class Part(NamedTuple):
    weights: np.ndarray  # of the whole expression's shape
    atom: Atom


@dataclass(frozen=True, eq=False)
class Expression:
    """A number or a vector that depends on x."""

    matrix: Matrix  # (size, n_var)
    offset: np.ndarray  # () or (size,)
    parts: tuple[Part, ...] = ()

    @property
    def shape(self) -> Shape:
        return self.offset.shape

    @property
    def size(self) -> int:
        return self.offset.size

    @property
    def n_var(self) -> int:
        return self.matrix.shape[1]

    @cached_property
    def depth(self) -> int:
        return max((1 + arg.depth for _, atom in self.parts for arg in atom.args), default=0)

    @cached_property
    def used(self) -> np.ndarray:
        """The variables in the linear part."""
        if sparse.issparse(self.matrix):
            return np.unique(self.matrix.indices[self.matrix.data != 0])
        return np.flatnonzero(self.matrix.any(axis=0))

    def only_part(self) -> Part | None:
        """The part, where the expression is nothing but weights * atom."""
        if len(self.parts) == 1 and not self.used.size and not self.offset.any():
            return self.parts[0]
        return None


Value: TypeAlias = np.ndarray | Expression


def variables(n_var: int) -> Expression:
    return Expression(sparse.eye_array(n_var, format="csr"), np.zeros(n_var))


def dense(matrix: Matrix) -> np.ndarray:
    check_cells(matrix.shape[0] * matrix.shape[1])
    return matrix.toarray() if sparse.issparse(matrix) else matrix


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


def common_shape(*values: Value) -> Shape:
    shapes = list(dict.fromkeys(value.shape for value in values if value.shape))
    depends_on_x = any(isinstance(value, Expression) for value in values)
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


def spread(value: Value, shape: Shape, n_var: int) -> Expression:
    """`value` as an expression of `shape`; a number is repeated."""
    if isinstance(value, np.ndarray):
        offset = np.broadcast_to(value, shape).copy()
        return Expression(sparse.csr_array((offset.size, n_var)), offset)
    if value.shape == shape:
        return value
    if value.shape:
        value = take(value, 0)
    check_cells(shape[0] * (value.used.size + len(value.parts)))
    parts = tuple(Part(np.full(shape, weight), atom) for weight, atom in value.parts)
    matrix = sparse.csr_array(value.matrix)[np.zeros(shape, dtype=int)]
    return Expression(matrix, np.full(shape, value.offset), parts)


def align(*values: Value) -> tuple[Expression, ...]:
    """Expressions of one shape. At least one of the values must depend on x."""
    shape = common_shape(*values)
    n_var = next(value.n_var for value in values if isinstance(value, Expression))
    return tuple(spread(value, shape, n_var) for value in values)


def apply(op: str, *args: Expression, option: Any = None) -> Expression:
    if max(arg.depth for arg in args) >= 2 * _limits.NESTING:
        raise FormulaError(f"This nests more than {2 * _limits.NESTING} operations. Flatten it.")
    shape = option.shape[:-1] if op == "dot" else () if op in REDUCTIONS else args[0].shape
    return of_atom(Atom(op, args, shape, option))


def of_atom(atom: Atom) -> Expression:
    zero = spread(np.zeros(()), atom.shape, atom.args[0].n_var)
    return replace(zero, parts=(Part(np.ones(atom.shape), atom),))


def add(left: Value, right: Value) -> Value:
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        common_shape(left, right)
        return np.asarray(left + right)
    a, b = align(left, right)
    check_cells(a.size * (len(a.parts) + len(b.parts)))
    if a.used.size and b.used.size:
        matrix = a.matrix + b.matrix
    else:
        matrix = a.matrix if a.used.size else b.matrix
    return Expression(matrix, np.asarray(a.offset + b.offset), a.parts + b.parts)


def subtract(left: Value, right: Value) -> Value:
    return add(left, scale(right, -1.0))


def scale(value: Any, factors: np.ndarray | float) -> Any:
    """factors * value, entry by entry."""
    factors = np.asarray(factors, dtype=float)
    shape = common_shape(value, factors)
    if isinstance(value, np.ndarray):
        return np.asarray(value * factors)
    e = spread(value, shape, value.n_var)
    factors = np.broadcast_to(factors, shape) if factors.ndim else factors
    matrix = sparse.diags_array(factors, format="csr") @ e.matrix if factors.ndim else None
    parts = (Part(np.asarray(weights * factors), atom) for weights, atom in e.parts)
    return Expression(
        e.matrix * float(factors) if matrix is None else matrix,
        np.asarray(e.offset * factors),
        tuple(part for part in parts if part.weights.any()),
    )


def combine(weights: np.ndarray, e: Expression) -> Expression:
    """weights @ e, for a vector e and a vector or table of weights."""
    rows = np.atleast_2d(weights)
    if sparse.issparse(e.matrix) and len(rows) * e.n_var > 10 * (rows.size + e.used.size):
        matrix = sparse.csr_array(rows) @ e.matrix  # few of the variables take part
    else:
        check_cells(len(rows) * e.n_var)
        matrix = rows @ e.matrix
    parts = []
    for inner, atom in e.parts:
        if not atom.shape:
            parts.append(Part(np.asarray(weights @ inner), atom))
        elif atom.op == "dot":
            check_cells(len(rows) * atom.args[0].size)
            parts.append(_dot((weights * inner) @ atom.option, atom.args[0], atom.span))
        else:
            parts.append(_dot(weights * inner, of_atom(atom), atom.span))
    return Expression(matrix, np.asarray(weights @ e.offset), tuple(parts))


def _dot(weights: np.ndarray, vector: Expression, span: Span | None) -> Part:
    shape = weights.shape[:-1]
    return Part(np.ones(shape), Atom("dot", (vector,), shape, weights, span))


def take(e: Expression, index: int | np.ndarray) -> Expression:
    """e[index]. The index is pushed down to the affine leaves."""
    parts = []
    for weights, atom in e.parts:
        kept = np.asarray(weights[index])
        if not kept.any():
            continue
        if atom.shape and atom.op == "dot":
            atom = replace(atom, shape=kept.shape, option=atom.option[index])
        elif atom.shape:
            args = tuple(take(arg, index) for arg in atom.args)
            atom = replace(atom, shape=kept.shape, args=args)
        parts.append(Part(kept, atom))
    return Expression(e.matrix[np.atleast_1d(index)], np.asarray(e.offset[index]), tuple(parts))


def entries(e: Expression) -> list[Expression]:
    if e.size > _limits.PIECES:
        raise FormulaError(
            f"The {e.size:,} entries here must be handled one by one; the limit for that is "
            f"{_limits.PIECES:,}. Build the problem in Python."
        )
    return [take(e, i) for i in range(e.size)] if e.shape else [e]


def stack(values: Sequence[Value]) -> Expression:
    """Numbers and vectors end to end. At least one must depend on x."""
    n_var = next(value.n_var for value in values if isinstance(value, Expression))
    blocks: list[Expression] = []
    for value in values:
        block = spread(value, value.shape, n_var)
        blocks += entries(block) if block.parts else [block]
    starts = np.cumsum([0, *(block.size for block in blocks)])
    check_cells(sum(b.size * b.used.size + int(starts[-1]) * len(b.parts) for b in blocks))
    parts = tuple(
        Part(weight * (np.arange(starts[-1]) == start), atom)
        for start, block in zip(starts, blocks, strict=False)
        for weight, atom in block.parts
    )
    matrix = sparse.vstack([sparse.csr_array(block.matrix) for block in blocks], format="csr")
    return Expression(matrix, np.hstack([block.offset for block in blocks]), parts)


def proportion(a: Expression, b: Expression) -> float | None:
    """The k with a = k b, for affine a and b of one shape, if there is one."""
    if a.parts or b.parts or not np.array_equal(a.used, b.used) or not b.used.size:
        return None
    k = float((a.matrix * b.matrix).sum() / (b.matrix * b.matrix).sum())
    # Only what differs by rounding, in the matrix and in the offset alike.
    exact = np.allclose(a.offset, k * b.offset, rtol=1e-13, atol=0)
    return (
        k if exact and abs(a.matrix - k * b.matrix).max() <= 1e-14 * abs(a.matrix).max() else None
    )
