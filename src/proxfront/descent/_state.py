"""What the descent loop is given, what it carries, and what it returns: a row for each start."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from proxfront._types import Array
from proxfront.descent._termination import CONVERGED
from proxfront.engines._contract import WarmStart


class Status(StrEnum):
    """Why a run ended. Only CONVERGED is a success."""

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    STALLED = "stalled"
    UNBOUNDED = "unbounded"
    INVALID_START = "invalid_start"
    STOPPED = "stopped"


STATUSES = tuple(Status)  # in the order of the kernels' codes


@dataclass(frozen=True)
class Step:
    """One iterate, with the direction found there. At the last one, step_length is 0."""

    x: Array
    fun: Array
    direction: Array
    model_decrease: float
    step_length: float


class Scalarization(NamedTuple):
    """Minimize the sum over levels of the largest scale * (F - goal) on each.

    Without a goal, each iteration takes its own F as the goal: that is the paper's method.
    """

    goal: Array | None
    scale: Array
    level: Array

    @classmethod
    def descent(cls, count: int, n_obj: int) -> "Scalarization":
        return cls(None, np.ones((count, n_obj)), np.zeros((count, n_obj), np.int64))

    @classmethod
    def attainment(cls, goal: Array, scale: Array) -> "Scalarization":
        return cls(goal, np.broadcast_to(scale, goal.shape).copy(), np.zeros(goal.shape, np.int64))

    @classmethod
    def weighted_sum(cls, weights: Array) -> "Scalarization":
        level = np.maximum(np.cumsum(weights > 0, axis=1) - 1, 0)
        return cls(
            np.zeros(weights.shape), np.ascontiguousarray(weights), np.ascontiguousarray(level)
        )


@dataclass(frozen=True)
class Settings:
    method: str = "newton"
    engine: str | None = None
    tol: float | None = None  # on |d|; None stops by the relative test alone
    precision: float = 1e-9  # the relative test: |d| against the typical lengths
    max_iter: int | None = None
    deadline: float = np.inf  # by time.time(), which workers on other machines share
    observer: Callable[[Step], object] | None = None  # of a single run; True stops it


class Points(NamedTuple):
    """Points with their smooth and nonsmooth values."""

    x: Array
    f: Array
    g: Array

    @property
    def F(self) -> Array:
        return self.f + self.g


class Outcome(NamedTuple):
    """F is in the solver's signs and without constants, as is the plane weights . F >= floor.

    The plane holds in a convex problem at x, and falls by at most drift for each typical length
    that a point lies away from x.
    """

    X: Array
    F: Array
    weights: Array
    criticality: Array
    floor: Array
    drift: Array
    status: Array
    n_iter: Array
    counts: Array  # (count, 3): evaluations of the values, the gradients and the Hessians
    indefinite: Array  # (count, n_obj)
    warm_start: WarmStart

    @property
    def success(self) -> Array:
        return self.status == CONVERGED
