"""Read bounds, linear constraints and convex constraints from SciPy's classes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from proxfront._errors import InfeasibleError, ProblemError
from proxfront._types import Array, Matrix
from proxfront.expressions._expression import Expression, concatenate
from proxfront.expressions._graph import Graph
from proxfront.expressions.lowered._matrices import dense
from proxfront.model._data import Axis, Data, as_data
from proxfront.model._feasible_set import uncrossed
from proxfront.model._functions import describe_function, describe_vector, naming
from proxfront.model._opaque import Callables
from proxfront.model._space import Space
from proxfront.model._terms import Term


class Limits(NamedTuple):
    """Of one entry of ``constraints``, with a name for each row."""

    low: Array
    high: Array
    names: list[str]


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
    lower, upper = uncrossed(*(side.along(axis) for side in sides))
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


def read_linear(constraint: Any, space: Space, name: str) -> tuple[Matrix, Limits]:
    matrix = as_data(constraint.A, f"The matrix of {name}", [2]).columns_along(space.axis)
    return matrix, _limits(constraint, matrix.shape[0], name)


def _limits(constraint: Any, count: int, name: str) -> Limits:
    sides = read_box(constraint, name)
    low, high = uncrossed(*(side.along(Axis(count), "row") for side in sides))
    names = [name] if count == 1 else [f"row {i} of {name}" for i in range(count)]
    crossed = np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))
    if len(crossed):
        i = crossed[0]
        raise InfeasibleError(
            f"The limits of {names[i]} are crossed: the lower one, {low[i]:g}, is not below the "
            f"upper one, {high[i]:g}. Swap or relax them."
        )
    return Limits(low, high, names)


def read_nonlinear(
    constraint: Any, space: Space, graph: Graph, name: str
) -> tuple[Expression, Limits]:
    fun, jac = constraint.fun, constraint.jac if callable(constraint.jac) else None
    if isinstance(fun, Term):
        limits = _limits(constraint, 1, name)
        sign = -1.0 if np.isfinite(limits.low[0]) else 1.0
        with naming(name):
            return fun._expression(space, graph, sign) * sign, limits
    with naming(name):
        traced = describe_vector(fun, space, graph)
    if isinstance(traced, Expression):
        return traced, _limits(constraint, traced.size, name)
    limits, rows = _limits(constraint, np.size(fun(space.probes[-1].copy())), name), []
    for i, label in enumerate(limits.names):
        given = Callables(
            lambda x, i=i: np.ravel(fun(x))[i],  # type: ignore[misc]
            jac and (lambda x, i=i: np.atleast_2d(dense(jac(x)))[i]),
        )
        with naming(label):
            rows.append(describe_function(given, space, graph, smooth=False))
    return concatenate(rows), limits
