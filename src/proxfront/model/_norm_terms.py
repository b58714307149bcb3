"""Norms of ``weights * (matrix @ x - center)``."""

from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from proxfront._errors import ProblemError
from proxfront._types import Array, Matrix
from proxfront.expressions.lowered._builders import kinks, norms
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._maximum import Maximum
from proxfront.expressions.lowered._nonsmooth import CoordinateKinks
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

    def _vectors(self, space: Space, weight: float) -> tuple[Array, Array]:
        """The weights and the center."""
        require_nonnegative(weight, type(self).__name__)
        rows = space.axis if self._matrix is None else self._matrix.axes[0]
        item = "variable" if self._matrix is None else "row of the matrix"
        return weight * self._weights.along(rows, item), self._center.along(rows, item)

    def _weighted(self, space: Space, weight: float) -> tuple[Matrix, Array]:
        """The matrix and the center, with the weights multiplied in."""
        weights, center = self._vectors(space, weight)
        matrix = sparse.diags_array(weights, format="csr")
        if self._matrix is not None:
            matrix = matrix @ self._matrix.columns_along(space.axis)
        return matrix, weights * center


class L1(_Norm):
    """``sum(weights * abs(matrix @ x - center))``. The default matrix is the identity."""

    def _describe(self, space: Space, weight: float) -> Composite:
        weights, center = self._vectors(space, weight)
        if self._matrix is not None:
            return kinks(self._matrix.columns_along(space.axis), center, -weights, weights)
        used = np.flatnonzero(weights)
        part = CoordinateKinks(used, center[used], -weights[used], weights[used])
        return Composite(nonsmooth=[part] if len(used) else [])


class L2(_Norm):
    """``norm(weights * (matrix @ x - center))``. The default matrix is the identity."""

    def _describe(self, space: Space, weight: float) -> Composite:
        matrix, center = self._weighted(space, weight)
        return norms(matrix, center, np.zeros(len(center), int))


class LInf(_Norm):
    """``max(weights * abs(matrix @ x - center))``. The default matrix is the identity."""

    def _describe(self, space: Space, weight: float) -> Composite:
        matrix, center = self._weighted(space, weight)
        stack = sparse.vstack if sparse.issparse(matrix) else np.vstack
        return Composite(nonsmooth=[Maximum(stack([matrix, -matrix]), np.r_[-center, center])])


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

    def _describe(self, space: Space, weight: float) -> Composite:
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
        groups = np.repeat(np.arange(len(self._groups)), [len(group) for group in self._groups])
        entries = weight * self._weights[groups], (np.arange(len(groups)), columns)
        matrix = sparse.csr_array(entries, shape=(len(groups), space.n_var))
        return norms(matrix, np.zeros(len(groups)), groups)
