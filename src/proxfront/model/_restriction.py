"""A sparse model on some of its variables, with the others held at zero."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from proxfront._types import Array
from proxfront.model._composite import Composite, CoordinateKinks
from proxfront.model._data import Axis
from proxfront.model._problem import Problem
from proxfront.model._smooth import RowLoss


def is_restrictable(problem: Problem) -> bool:
    """Whether it is convex, and made of row losses, linear parts, L1 terms and bounds alone."""
    parts = (part for function in problem._functions for part in function.walk())
    constraints = problem._constraints
    plain = problem.convex and not len(constraints.low) and not constraints.convex
    return plain and all(isinstance(part, RowLoss | CoordinateKinks) for part in parts)


def slopes_at_zero(problem: Problem) -> tuple[Array, Array, Array]:
    """Each g's slopes to the left and right of 0, as (n_obj, n_var), and where 0 is no resting
    place: outside the bounds, or off some kink's centre.
    """
    left, right = np.zeros((2, problem.n_obj, problem.n_var))
    restless = (problem._constraints.lower > 0) | (problem._constraints.upper < 0)
    for j, function in enumerate(problem._functions):
        for part in function.nonsmooth:
            assert isinstance(part, CoordinateKinks)
            left[j] += np.bincount(part.columns, part.low, problem.n_var)
            right[j] += np.bincount(part.columns, part.high, problem.n_var)
            restless[part.columns[part.center != 0]] = True
    return left, right, restless


def restricted(problem: Problem, columns: Array) -> Problem:
    """columns ascend, and include the restless ones. So no objective's value changes."""
    place = np.full(problem.n_var, -1)
    place[columns] = np.arange(len(columns))
    small, constraints = copy.copy(problem), problem._constraints
    for cached in ("variable_names", "_sizes"):
        vars(small).pop(cached, None)
    small._axis, small._lengths = Axis(len(columns)), problem._lengths[columns]
    sides: Any = {"lower": constraints.lower[columns], "upper": constraints.upper[columns]}
    box = problem._space.box[0][columns], problem._space.box[1][columns]
    small._space = replace(problem._space, axis=small._axis, box=box, **sides)
    small._constraints = replace(constraints, matrix=np.zeros((0, len(columns))), **sides)
    small._functions = [_on_columns(function, columns, place) for function in problem._functions]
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


class Suspects:
    """The variables on which some objective may pull harder than its kink at zero can bear.

    A column's pull is at most its l1 norm times the largest slope of a row's loss, so in wide,
    sparse data most columns are never read.
    """

    def __init__(self, problem: Problem, bearable: Array) -> None:
        self._problem, self._bearable = problem, bearable
        self._ceiling = 0.0  # on the rows' slopes
        self._columns, self._functions = np.arange(problem.n_var), problem._functions

    @cached_property
    def _norms(self) -> list[list[Array]]:
        """Found on demand, as runs without a goal are never screened."""
        return [
            [np.ones(part.matrix.shape[0]) @ abs(part.matrix) for part in _losses(function)]
            for function in self._problem._functions
        ]

    def gradient(self, small: Problem, x: Array, weights: Array) -> tuple[Array, Array]:
        """The suspects and the weighted gradient there, at a point x of a restriction."""
        slopes = {
            j: [
                part.slopes((part.matrix @ x - part.target)[None])[0][0]
                for part in _losses(small._functions[j])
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
        problem, pulls = self._problem, np.zeros(self._bearable.shape)
        for j, function in enumerate(problem._functions):
            pulls[j] = 0.0 if function.linear is None else np.abs(function.linear)
            for part, norms in zip(_losses(function), self._norms[j], strict=True):
                pulls[j] += self._ceiling * abs(part.weight) * norms
        self._columns = np.flatnonzero(~(pulls <= self._bearable).all(axis=0))
        if 4 * len(self._columns) < problem.n_var:
            self._functions = restricted(problem, self._columns)._functions
        else:  # a copy of most of the data is not worth its memory
            self._columns, self._functions = np.arange(problem.n_var), problem._functions


def _losses(function: Composite) -> list[RowLoss]:
    return [part for part in function.smooth if isinstance(part, RowLoss)]
