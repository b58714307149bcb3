"""A sparse model on some of its variables, with the others held at zero."""

import copy
from dataclasses import replace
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


def weighted_gradient(problem: Problem, small: Problem, x: Array, weights: Array) -> Array:
    """Of the whole problem's smooth parts, at a point x of its restriction."""
    total = np.zeros(problem.n_var)
    for j in np.flatnonzero(weights):
        function = problem._functions[j]
        if function.linear is not None:
            total += weights[j] * function.linear
        for part, few in zip(function.smooth, small._functions[j].smooth, strict=True):
            assert isinstance(part, RowLoss)
            assert isinstance(few, RowLoss)
            first = part.slopes((few.matrix @ x - part.target)[None])[0][0]
            total += part.matrix.T @ (weights[j] * part.weight * first)
    return total
