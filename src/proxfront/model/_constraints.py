"""Read bounds, linear constraints and convex constraints from SciPy's classes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from proxfront._errors import InfeasibleError, ProblemError
from proxfront._types import Array
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._matrices import dense
from proxfront.model._convexity import require_convex
from proxfront.model._data import Axis, Data, as_data
from proxfront.model._feasible_set import Constraints, Sources
from proxfront.model._functions import describe_function, naming
from proxfront.model._opaque import Callables
from proxfront.model._space import Space
from proxfront.model._terms import Term


def read_box(given: Any, what: str) -> tuple[Data, Data]:
    """The two sides of bounds or of a start box. None stands for no limit."""
    if given is None:
        given = (None, None)
    elif hasattr(given, "lb"):
        given = tuple(np.squeeze(side) for side in (given.lb, given.ub))
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
        raise ProblemError(
            f"{what} must be a pair (lower, upper), each a number or an array with an entry for "
            "each variable. For a list of (low, high) pairs, pass zip(*pairs) as a tuple."
        )

    def side(values: Any, name: str, infinity: float) -> Data:
        if isinstance(values, list | tuple):
            values = [infinity if value is None else value for value in values]
        values = infinity if values is None else values
        return as_data(values, f"The {name} side of {what}", [0, 1], allow_infinite=True)

    return side(given[0], "lower", -np.inf), side(given[1], "upper", np.inf)


def align_box(sides: tuple[Data, Data], axis: Axis, what: str) -> tuple[Array, Array]:
    lower, upper = (side.along(axis) for side in sides)
    crossed = np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))
    if len(crossed):
        k = int(crossed[0])
        name = repr(axis.labels[k]) if axis.labels and axis.is_named else f"x[{k}]"
        raise (InfeasibleError if what == "bounds" else ProblemError)(
            f"{what} are crossed at {name}: the lower limit {lower[k]:g} is not below the upper "
            f"limit {upper[k]:g}. Give them as (lower, upper)."
        )
    return lower, upper


def as_constraint_list(given: Any) -> list[Any]:
    constraints = list(given) if isinstance(given, list | tuple) else [given] * (given is not None)
    for k, constraint in enumerate(constraints):
        if not (
            hasattr(constraint, "lb") and (hasattr(constraint, "A") or hasattr(constraint, "fun"))
        ):
            raise ProblemError(
                f"constraints[{k}] is a {type(constraint).__name__}: use SciPy's LinearConstraint "
                "or NonlinearConstraint, and pass bounds as bounds=."
            )
    return constraints


def constraint_axes(constraints: list[Any]) -> Iterator[Axis]:
    for constraint in constraints:
        if hasattr(constraint, "A"):
            yield Axis(np.shape(constraint.A)[-1])
        elif isinstance(constraint.fun, Term):
            yield from constraint.fun._axes()


def read_constraints(constraints: list[Any], space: Space) -> Constraints:
    matrices, lows, highs, row_names = [], [np.zeros(0)], [np.zeros(0)], []
    convex, convex_names = [], []
    sizes: list[int] = []
    linear_rows: list[int] = []
    convex_rows, signs = [], []
    for k, constraint in enumerate(constraints):
        name, first = f"constraints[{k}]", sum(sizes)
        if hasattr(constraint, "A"):
            matrix = as_data(constraint.A, f"The matrix of {name}", [2]).columns_along(space.axis)
            low, high, names = _limits(constraint, matrix.shape[0], name)
            matrices.append(matrix)
            lows.append(low)
            highs.append(high)
            row_names += names
            sizes.append(len(low))
            linear_rows += range(first, first + len(low))
        else:
            sizes.append(_count_rows(constraint, space))
            for function, label, row, sign in _read_nonlinear(constraint, sizes[-1], space, name):
                convex_rows.append(first + row)
                signs.append(sign)
                convex.append(function)
                convex_names.append(label)
    if any(sparse.issparse(matrix) for matrix in matrices):
        stacked = sparse.vstack([sparse.csr_array(matrix) for matrix in matrices], "csr")
    else:
        stacked = np.vstack([np.zeros((0, space.n_var)), *matrices])
    return Constraints(
        space.lower,
        space.upper,
        stacked,
        np.concatenate(lows),
        np.concatenate(highs),
        tuple(row_names),
        tuple(convex),
        tuple(convex_names),
        Sources(
            tuple(sizes), np.array(linear_rows, int), np.array(convex_rows, int), np.array(signs)
        ),
    )


def _limits(constraint: Any, count: int, name: str) -> tuple[Array, Array, list[str]]:
    low, high = (side.along(Axis(count), "row") for side in read_box(constraint, name))
    names = [name] if count == 1 else [f"row {i} of {name}" for i in range(count)]
    crossed = np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))
    if len(crossed):
        i = crossed[0]
        raise InfeasibleError(
            f"The limits of {names[i]} are crossed: the lower one, {low[i]:g}, is not below the "
            f"upper one, {high[i]:g}. Swap or relax them."
        )
    return low, high, names


def _count_rows(constraint: Any, space: Space) -> int:
    if isinstance(constraint.fun, Term):
        return 1
    with np.errstate(all="ignore"):
        return np.size(constraint.fun(space.probes[-1].copy()))


def _read_nonlinear(
    constraint: Any, count: int, space: Space, name: str
) -> Iterator[tuple[Composite, str, int, float]]:
    """Each limit as a function that must not be positive, with its name, its row and its sign."""
    fun, jac = constraint.fun, constraint.jac if callable(constraint.jac) else None
    lows, highs, names = _limits(constraint, count, name)
    for i, label in enumerate(names):
        given = Callables(
            lambda x, i=i: np.ravel(fun(x))[i],  # type: ignore[misc]
            jac and (lambda x, i=i: np.atleast_2d(dense(jac(x)))[i]),
        )
        for sign, limit in ((1.0, highs[i]), (-1.0, lows[i])):
            if np.isfinite(limit):
                with naming(label):
                    if isinstance(fun, Term):
                        function = fun._describe(space, sign)
                    else:
                        function = describe_function(given, space, sign, smooth=False)
                    require_convex(
                        function,
                        space,
                        "The function" if sign > 0 else "The negated function",
                        "Write it as convex(x) <= upper, with -np.inf as the lower limit. "
                        "Equalities must be a LinearConstraint.",
                    )
                function.constant -= sign * limit
                yield function, label, i, sign
