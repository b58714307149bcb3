"""A multi-objective problem."""

import copy
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any, Literal, Self

import numpy as np

from proxfront._errors import ProblemError
from proxfront._types import Array
from proxfront.model._composite import Composite, Conic, CoordinateKinks, Proximal
from proxfront.model._constraints import (
    align_box,
    as_constraint_list,
    constraint_axes,
    read_box,
    read_constraints,
)
from proxfront.model._curvature import Block
from proxfront.model._data import Axis, as_data
from proxfront.model._functions import naming
from proxfront.model._lengths import typical_lengths
from proxfront.model._opaque import ForwardDifferences, OpaquePart
from proxfront.model._pickling import Portable
from proxfront.model._sizes import Sizes
from proxfront.model._space import Space
from proxfront.model._terms import Maximize, as_term
from proxfront.model._traced import TracedPart


class Problem(Portable):
    """Objectives to minimize together, each smooth + convex nonsmooth.

    Parameters
    ----------
    objectives
        A list, or a dict from name to objective. An objective is a term, a sum of terms, a plain
        NumPy function of a 1-D x, or ``Maximize`` of one of these. Functions are traced here, so
        later changes to the data that they use have no effect.
    n_var
        The number of variables, where no array in the problem shows it.
    bounds
        ``(lower, upper)``, numbers or arrays, or SciPy's ``Bounds``.
    constraints
        SciPy's ``LinearConstraint``, and ``NonlinearConstraint`` for convex ``c(x) <= upper``.
    start_box
        ``(lower, upper)`` for random starts. It is no constraint, and it defaults to the bounds.
    convex
        True is your word that the plain functions are convex; terms know their own convexity.
        False treats the problem as nonconvex, whatever it holds.
    variable_names
        Names for the variables, where pandas labels do not give them.
    derivatives
        ``"forward"`` differences the smooth parts, as the paper's experiments do.
    """

    def __init__(
        self,
        objectives: Sequence[Any] | Mapping[Any, Any],
        *,
        n_var: int | None = None,
        bounds: Any = None,
        constraints: Any = (),
        start_box: Any = None,
        convex: bool | None = None,
        variable_names: Iterable[Hashable] | None = None,
        derivatives: Literal["exact", "forward"] = "exact",
    ) -> None:
        if convex not in (True, False, None):
            raise ProblemError(f"convex is {convex!r}: use True, False or None.")
        if derivatives not in ("exact", "forward"):
            raise ProblemError(f"derivatives is {derivatives!r}: use 'exact' or 'forward'.")
        self.names, self._titles, given = _name_objectives(objectives)
        self.maximize: Array = np.array([isinstance(item, Maximize) for item in given])
        self._signs = np.where(self.maximize, -1.0, 1.0)
        terms = []
        for title, item in zip(self._titles, given, strict=True):
            with naming(title):
                terms.append(item._term if isinstance(item, Maximize) else as_term(item))

        listed = as_constraint_list(constraints)
        limits, box = read_box(bounds, "bounds"), read_box(start_box, "start_box")
        axes = [axis for term in terms for axis in term._axes()]
        axes += [axis for side in (*limits, *box) for axis in side.axes]
        self._axis = _choose_axis([*axes, *constraint_axes(listed)], n_var, variable_names)
        lower, upper = align_box(limits, self._axis, "bounds")
        self._has_box = start_box is not None
        region = (
            align_box(box, self._axis, "start_box's sides") if self._has_box else (lower, upper)
        )
        if self._has_box and not np.isfinite(region).all():
            raise ProblemError(
                "start_box has an open side: give finite limits to draw starts from."
            )
        space = Space(self._axis, lower, upper, region, None if convex is None else bool(convex))

        self._space, self._functions = space, []
        for title, term, sign in zip(self._titles, terms, self._signs, strict=True):
            with naming(title):
                function = term._describe(space, float(sign))
            self._functions.append(
                _differenced(function, space) if derivatives != "exact" else function
            )
        self._constraints = read_constraints(listed, space)
        self._constants = np.array([function.constant for function in self._functions])
        self.convex: bool = space.convex is not False and all(f.convex for f in self._functions)

    @property
    def n_var(self) -> int:
        return self._axis.size

    @property
    def n_obj(self) -> int:
        return len(self.names)

    @cached_property
    def variable_names(self) -> tuple[str, ...]:
        if self._axis.labels is not None and self._axis.is_named:
            return tuple(map(str, self._axis.labels))
        return tuple(f"x{k + 1}" for k in range(self.n_var))

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self._space.lower.copy(), self._space.upper.copy()

    @property
    def start_box(self) -> tuple[Array, Array]:
        """Where random starts are drawn. Sides left open are closed at the scale of the data."""
        low, high = self._space.box
        origin = np.clip(0.0, low, high)
        if np.isfinite(low).all() and np.isfinite(high).all():
            return low.copy(), high.copy()
        return (
            np.where(np.isfinite(low), low, origin - 2 * self._lengths),
            np.where(np.isfinite(high), high, origin + 2 * self._lengths),
        )

    def evaluate(self, X: Any) -> Array:
        """The objectives, in your signs, at one point or at rows of points."""
        points = self._read_points(X, "X")
        with np.errstate(all="ignore"):
            values = self._reported(self._totals(np.atleast_2d(points)))
        return values[0] if points.ndim == 1 else values

    def __repr__(self) -> str:
        senses = [
            f"{'max' if m else 'min'} {n}" for n, m in zip(self.names, self.maximize, strict=True)
        ]
        kind = "convex" if self.convex else "not known to be convex"
        return f"Problem({', '.join(senses)}; n_var={self.n_var}; {kind})"

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The private parts never change, so copies share them, your functions included."""
        twin = copy.copy(self)
        twin.maximize = self.maximize.copy()
        return twin

    def _read_points(self, given: Any, what: str) -> Array:
        data = as_data(given, what, [0, 1, 2] if self.n_var == 1 else [1, 2])
        if len(data.axes) < 2:
            return data.along(self._axis)
        return np.ascontiguousarray(data.columns_along(self._axis))

    def _values(self, X: Array) -> tuple[Array, Array]:
        """f and g as the solver sees them: all minimized, and without their constants."""
        return self._smooth_values(X), self._nonsmooth_values(X)

    def _totals(self, X: Array) -> Array:
        return self._smooth_values(X) + self._nonsmooth_values(X)

    def _smooth_values(self, X: Array) -> Array:
        return self._by_objective(Composite.smooth_value, X)

    def _nonsmooth_values(self, X: Array) -> Array:
        return self._by_objective(Composite.nonsmooth_value, X)

    def _by_objective(self, value: Callable[[Composite, Array], Array], X: Array) -> Array:
        values = np.empty((len(X), len(self._functions)))
        for j, function in enumerate(self._functions):
            values[:, j] = value(function, X)
        return values

    def _expand(self, X: Array, order: int) -> tuple[Array, list[list[Block]]]:
        gradient, curvature = np.empty((len(X), self.n_obj, self.n_var)), []
        for j, function in enumerate(self._functions):
            gradient[:, j], blocks = function.expand(X, order)
            curvature.append(blocks)
        return gradient, curvature

    def _clip(self, X: Array) -> Array:
        return np.minimum(np.maximum(X, self._space.lower), self._space.upper)

    def _lands_on_corner(self, X: Array, ends: Array) -> Array:
        """Whether a move takes some variable exactly onto a bound or onto its kink."""
        moved = ends != X
        lands = (moved & ((ends == self._space.lower) | (ends == self._space.upper))).any(axis=1)
        for part in (part for function in self._functions for part in function.nonsmooth):
            if isinstance(part, CoordinateKinks):
                lands |= (moved[:, part.columns] & (ends[:, part.columns] == part.center)).any(
                    axis=1
                )
        return lands

    def _reported(self, F: Array) -> Array:
        return self._signs * (F + self._constants) + 0.0

    def _internal(self, F: Array) -> Array:
        return self._signs * F - self._constants

    @cached_property
    def _lengths(self) -> Array:
        low, high = self._space.box
        if self._has_box and (high > low).all():
            return high - low
        return typical_lengths(self._functions, self._constraints)

    @cached_property
    def _sizes(self) -> Sizes:
        return Sizes(self._functions, self.n_var)

    @cached_property
    def _has_functions(self) -> bool:
        """Whether any objective may be undefined somewhere, as no data term is."""
        parts = (part for function in self._functions for part in function.walk())
        return any(
            isinstance(part, TracedPart | OpaquePart | ForwardDifferences | Conic) for part in parts
        )

    @cached_property
    def _in_python(self) -> bool:
        """Whether solving calls the user's own code."""
        functions = (*self._functions, *self._constraints.convex)
        parts = (part for function in functions for part in function.walk())
        return any(isinstance(part, OpaquePart | Proximal | Conic) for part in parts)


def _name_objectives(objectives: Any) -> tuple[tuple[str, ...], list[str], list[Any]]:
    """The names, the titles by which messages refer to them, and the objectives."""
    if isinstance(objectives, Mapping):
        names, given = tuple(map(str, objectives)), list(objectives.values())
        titles = [f"Objective {name!r}" for name in names]
    else:
        listed = isinstance(objectives, Iterable) and not isinstance(objectives, str)
        given = list(objectives) if listed else [objectives]
        names = tuple(f"f{j + 1}" for j in range(len(given)))
        titles = [f"Objective {name!r} (objectives[{j}])" for j, name in enumerate(names)]
    if not given:
        raise ProblemError("objectives is empty: give at least one.")
    if len(set(names)) < len(names):
        raise ProblemError(f"objectives repeats a name among {names}: give each its own.")
    return names, titles, given


def _choose_axis(axes: list[Axis], n_var: Any, names: Iterable[Hashable] | None) -> Axis:
    """The variables take the order of the first labelled input."""
    if n_var is not None and (not isinstance(n_var, Integral) or int(n_var) < 1):
        raise ProblemError(f"n_var is {n_var!r}: it must be a positive whole number.")
    named = next((axis for axis in axes if axis.is_named), None)
    if names is not None:
        labels = tuple(names)
        axis = Axis(len(labels), labels)
    elif named is not None:
        same = (
            a for a in axes if a.labels is not None and set(a.labels) == set(named.labels or ())
        )
        axis = next(same)
    elif n_var is not None or axes:
        axis = Axis(axes[0].size if n_var is None else int(n_var))
    else:
        raise ProblemError("The number of variables cannot be inferred: pass n_var.")
    if n_var is not None and n_var != axis.size:
        raise ProblemError(
            f"n_var is {n_var}, but {axis.size} variables are named: make them agree."
        )
    if repeated := [label for label, count in Counter(axis.labels or ()).items() if count > 1]:
        raise ProblemError(f"The variable name {repeated[0]!r} is used twice: rename one.")
    return axis


def _differenced(function: Composite, space: Space) -> Composite:
    part = ForwardDifferences(function.smooth_value, space, function.convex)
    return Composite(function.constant, None, [part], function.nonsmooth)
