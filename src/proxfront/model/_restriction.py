"""A sparse model on some of its variables, with the others held at zero."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from proxfront._types import Array
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._nonsmooth import CoordinateKinks
from proxfront.expressions.lowered._smooth import RowLoss
from proxfront.model._data import Axis
from proxfront.model._model import Model


def is_restrictable(model: Model) -> bool:
    """Whether it is convex, and made of row losses, linear parts, L1 terms and bounds alone."""
    parts = (part for function in model.functions for part in function.walk())
    constraints = model.constraints
    plain = model.convex and not len(constraints.low) and not constraints.convex
    return plain and all(isinstance(part, RowLoss | CoordinateKinks) for part in parts)


def slopes_at_zero(model: Model) -> tuple[Array, Array, Array]:
    """Each g's slopes to the left and right of 0, as (n_obj, n_var), and where 0 is no resting
    place: outside the bounds, or off some kink's centre.
    """
    left, right = np.zeros((2, model.n_obj, model.n_var))
    never_zero = (model.constraints.lower > 0) | (model.constraints.upper < 0)
    for j, function in enumerate(model.functions):
        for part in function.nonsmooth:
            assert isinstance(part, CoordinateKinks)
            left[j] += np.bincount(part.columns, part.low, model.n_var)
            right[j] += np.bincount(part.columns, part.high, model.n_var)
            never_zero[part.columns[part.center != 0]] = True
    return left, right, never_zero


def restricted(model: Model, columns: Array) -> Model:
    """columns ascend, and include the never_zero ones. So no objective's value changes."""
    place = np.full(model.n_var, -1)
    place[columns] = np.arange(len(columns))
    sides: Any = {side: getattr(model.constraints, side)[columns] for side in ("lower", "upper")}
    small = replace(
        model,
        functions=[_on_columns(function, columns, place) for function in model.functions],
        constraints=replace(model.constraints, matrix=np.zeros((0, len(columns))), **sides),
        axis=Axis(len(columns)),
        box=None,
    )
    small.variable_scales = model.variable_scales[columns]
    return small


def _on_columns(function: Composite, columns: Array, place: Array) -> Composite:
    result = Composite(function.constant)
    if function.linear is not None:
        result.linear = function.linear[columns]
    for part in function.walk():
        if isinstance(part, RowLoss):
            result.smooth.append(replace(part, matrix=part.matrix[:, columns]))
        elif isinstance(part, CoordinateKinks):
            kept = np.flatnonzero(place[part.columns] >= 0)
            slopes = part.center[kept], part.low[kept], part.high[kept]
            result.nonsmooth.append(CoordinateKinks(place[part.columns[kept]], *slopes))
    return result


class Unscreened:
    """The variables on which some objective may be steeper than its kink at zero allows.

    A column's slope is at most its l1 norm times the largest slope of a row's loss, so in wide,
    sparse data most columns are never read.
    """

    def __init__(self, model: Model, allowed: Array) -> None:
        self._model, self._allowed = model, allowed
        self._ceiling = 0.0  # on the rows' slopes
        self._columns, self._functions = np.arange(model.n_var), model.functions

    @cached_property
    def _norms(self) -> list[list[Array]]:
        """Found on demand, as runs without a goal are never screened."""
        return [
            [np.ones(part.matrix.shape[0]) @ abs(part.matrix) for part in _losses(function)]
            for function in self._model.functions
        ]

    def gradient(self, small: Model, x: Array, weights: Array) -> tuple[Array, Array]:
        """These variables and the weighted gradient there, at a point x of a restriction."""
        slopes = {
            j: [
                part.slopes((part.matrix @ x - part.target)[None])[0][0]
                for part in _losses(small.functions[j])
            ]
            for j in np.flatnonzero(weights)
        }
        # The logistic loss's slope nears 1, so nothing is gained by a lower ceiling.
        steepest = max([1.0, *(np.abs(rows).max() for own in slopes.values() for rows in own)])
        if steepest > self._ceiling:
            self._widen(steepest)
        total = np.zeros(len(self._columns))
        for j, own in slopes.items():
            function = self._functions[j]
            if function.linear is not None:
                total += weights[j] * function.linear
            for part, rows in zip(_losses(function), own, strict=True):
                total += part.matrix.T @ (weights[j] * part.weight * rows)
        return self._columns, total

    def _widen(self, steepest: float) -> None:
        self._ceiling = 2.0 ** np.ceil(np.log2(steepest))
        model, bounds = self._model, np.zeros(self._allowed.shape)
        for j, function in enumerate(model.functions):
            bounds[j] = 0.0 if function.linear is None else np.abs(function.linear)
            for part, norms in zip(_losses(function), self._norms[j], strict=True):
                bounds[j] += self._ceiling * abs(part.weight) * norms
        self._columns = np.flatnonzero(~(bounds <= self._allowed).all(axis=0))
        if 4 * len(self._columns) < model.n_var:
            self._functions = restricted(model, self._columns).functions
        else:  # a copy of most of the data is not worth its memory
            self._columns, self._functions = np.arange(model.n_var), model.functions


def _losses(function: Composite) -> list[RowLoss]:
    return [part for part in function.smooth if isinstance(part, RowLoss)]
