"""Norms of ``weights * (matrix @ x - center)``."""

from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Any

import numpy as np

from proxfront._errors import ProblemError
from proxfront._types import Array
from proxfront.expressions._algebra import norm
from proxfront.expressions._expression import Expression, concatenate
from proxfront.expressions._graph import Graph
from proxfront.expressions._piecewise import largest
from proxfront.expressions.atoms._linear import Product
from proxfront.expressions.atoms._maxima import Abs
from proxfront.model._convexity import require_nonnegative
from proxfront.model._data import Axis, Data, as_data
from proxfront.model._space import Space
from proxfront.model._terms import Term


def _as_weights(weights: Any, name: str) -> Data:
    data = as_data(weights, f"{name}'s weights", [0, 1])
    if (data.values < 0).any():
        raise ProblemError(f"{name}'s weights hold a negative number: use non-negative ones.")
    return data


class _Norm(Term):
    def __init__(self, *, weights: Any = 1, center: Any = 0, matrix: Any = None) -> None:
        name = type(self).__name__
        self._weights = _as_weights(weights, name)
        self._center = as_data(center, f"{name}'s center", [0, 1])
        self._matrix = None if matrix is None else as_data(matrix, f"{name}'s matrix", [2])

    def _axes(self) -> Iterator[Axis]:
        if self._matrix is None:
            yield from self._center.axes + self._weights.axes
        else:
            yield self._matrix.axes[1]

    def _residuals(self, space: Space, graph: Graph, weight: float) -> tuple[Expression, Array]:
        """matrix @ x - center, and the weights."""
        require_nonnegative(weight, type(self).__name__)
        rows, item, u = space.axis, "variable", graph.x
        if self._matrix is not None:
            rows, item = self._matrix.axes[0], "row of the matrix"
            u = graph.add(Product(self._matrix.columns_along(space.axis), u))
        weights = weight * self._weights.along(rows, item)
        return u - self._center.along(rows, item), weights


class L1(_Norm):
    """``sum(weights * abs(matrix @ x - center))``. The default matrix is the identity."""

    def _describe(self, space: Space, graph: Graph, weight: float) -> Expression:
        r, weights = self._residuals(space, graph, weight)
        return (graph.add(Abs(r)) * weights).total()


class L2(_Norm):
    """``norm(weights * (matrix @ x - center))``. The default matrix is the identity."""

    def _describe(self, space: Space, graph: Graph, weight: float) -> Expression:
        r, weights = self._residuals(space, graph, weight)
        return norm(graph, r * weights, np.array([r.size]), 2.0)


class LInf(_Norm):
    """``max(weights * abs(matrix @ x - center))``. The default matrix is the identity."""

    def _describe(self, space: Space, graph: Graph, weight: float) -> Expression:
        r, weights = self._residuals(space, graph, weight)
        return largest(graph, concatenate([r * weights, r * -weights]), np.array([2 * r.size]))


class GroupL2(Term):
    """``sum(weights[k] * norm(x[groups[k]]))``. A group lists positions or variables' labels."""

    def __init__(self, groups: Iterable[Iterable[Any]], weights: Any = 1) -> None:
        try:
            self._groups = [[] if isinstance(group, str) else list(group) for group in groups]
        except TypeError:
            self._groups = []
        if not self._groups or not all(self._groups):
            raise ProblemError(
                "GroupL2's groups must be non-empty lists of positions, such as [[0, 1], [2, 3]]."
            )
        self._weights = _as_weights(weights, "GroupL2").along(Axis(len(self._groups)), "group")

    def _describe(self, space: Space, graph: Graph, weight: float) -> Expression:
        require_nonnegative(weight, "GroupL2")
        places = {label: k for k, label in enumerate(space.axis.labels or ())}
        columns = []
        for member in (member for group in self._groups for member in group):
            positional = isinstance(member, Integral) and not isinstance(member, bool)
            if positional and -space.n_var <= int(member) < space.n_var:
                columns.append(int(member) % space.n_var)
            elif not isinstance(member, bool | np.bool_) and member in places:
                columns.append(places[member])
            else:
                raise ProblemError(
                    f"GroupL2's groups hold {member!r}, which is no variable: "
                    f"use positions from 0 to {space.n_var - 1}, or the variables' labels."
                )
        lengths = np.array([len(group) for group in self._groups])
        norms = norm(graph, graph.x.take(np.array(columns)), lengths, 2.0)
        return (norms * (weight * self._weights)).total()
