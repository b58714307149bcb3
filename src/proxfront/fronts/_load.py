"""Read a saved front, and join it to its problem."""

import os

import numpy as np

from proxfront._errors import ProblemError
from proxfront.fronts._solver import FrontSolver
from proxfront.model._model import Model
from proxfront.model._problem import Problem
from proxfront.results._front import Front
from proxfront.results._saving import read_front
from proxfront.results._writing import PathLike

OF_RANGE = 1e-8  # a change this small moves no point visibly along the front
OF_TERMS = 1e-12  # another machine's rounding, relative to the terms inside a value
FEASIBLE = 1e-6


def load(path: PathLike, problem: Problem | None = None) -> Front:
    """Read a front that ``front.save`` wrote. Nothing in the file is executed.

    The file does not hold the problem. Without it, ``knee`` and ``best`` choose among the saved
    points. With it they solve, and ``refine`` works; it must reproduce the saved values.
    """
    if not isinstance(problem, Problem | None):
        raise ProblemError(f"problem is of type {type(problem).__name__}: give a Problem.")
    model = None if problem is None else problem._model
    front = Front(**vars(read_front(path)), _solver=FrontSolver(model))
    difference = model and (_other_names(front, model) or _other_values(front, model))
    if difference:
        raise ProblemError(
            f"{os.fspath(path)} was computed for a different problem: {difference}. "
            "Give the problem as it was then, or load the front without one."
        )
    return front


def _other_names(front: Front, model: Model) -> str | None:
    for kind, saved, given in (
        ("objective", front.names, model.names),
        ("variable", front.variable_names, model.variable_names),
    ):
        if len(saved) != len(given):
            return f"the number of {kind}s was {len(saved)}, and is now {len(given)}"
        for old, new in zip(saved, given, strict=True):
            if old != new:
                return f"the {kind} {new!r} stands where {old!r} stood"
    for name, old, new in zip(front.names, front.maximize, model.maximize, strict=True):
        if old != new:
            return f"{name!r} was {'maximized' if old else 'minimized'}"
    return None


def _other_values(front: Front, model: Model) -> str | None:
    if not len(front):
        return None
    X, saved = model.with_auxiliaries(front.X), front.F
    with np.errstate(all="ignore"):
        f, g = model.values(X)
        found = model.reported(f + g)
        excess = np.abs(found - saved) - OF_RANGE * np.ptp(saved, axis=0) - OF_TERMS * np.abs(saved)
        for k in np.flatnonzero(~(excess <= 0).all(axis=1)):  # gradients only where needed
            terms = model.sizes(X[[k]], f[[k]], g[[k]], model.expand(X[[k]], 1)[0])[0]
            rounding = OF_TERMS * np.nan_to_num(terms, posinf=0.0)
            for j in np.flatnonzero(~(excess[k] <= rounding)):
                return (
                    f"{front.names[j]!r} was {saved[k, j]:.12g} at X[{k}], "
                    f"and is now {found[k, j]:.12g}"
                )
        inside = model.constraints.hold(X, FEASIBLE, model.variable_scales)
    if not inside.all():
        return f"X[{np.argmin(inside)}] breaks the bounds or constraints"
    return None
