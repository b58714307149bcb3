"""Convex parts that only the user's code can evaluate. Their duals are a subgradient."""

import threading
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from proxfront._tolerances import FEASIBILITY
from proxfront._types import Array
from proxfront.expressions.lowered._lifted_row import LiftedRow
from proxfront.expressions.lowered._minorant import Minorant
from proxfront.expressions.lowered._nonsmooth import NonsmoothPart

VANISHING_STEP = 1e-100  # with it, a proximal map only projects onto the function's domain


class _GeneralPart(NonsmoothPart):
    in_python = True

    @abstractmethod
    def subgradient_near(self, x: Array, slope: Array) -> tuple[Array, float]:
        """A true slope near this one, and how far the plane below with that slope misses x."""

    def lift(self, row: LiftedRow) -> None:
        row.add_general(self)

    def n_duals(self, n_var: int) -> int:
        return n_var

    def add_minorant(self, minorant: Minorant, weight: Array, duals: Array) -> None:
        slopes = np.zeros(duals.shape)
        for b in np.flatnonzero(weight > 0):
            slope, slack = self.subgradient_near(minorant.X[b], duals[b] / weight[b])
            slopes[b] = weight[b] * slope
            minorant.slack[b] += weight[b] * slack
        minorant.add_slope(slopes)


@dataclass(frozen=True, eq=False)
class Proximal(_GeneralPart):
    """A convex function known only by its values and its proximal map."""

    fun: Callable[[Array], float]
    prox: Callable[[Array, float], Array]
    is_restricted: bool = False  # whether it is infinite somewhere, as an indicator is

    def onto_domain(self, x: Array) -> Array:
        return x if np.isfinite(self.fun(x)) else self.prox(x, VANISHING_STEP)

    def value(self, X: Array) -> Array:
        return np.array([self.fun(x) for x in X], dtype=float)

    def subgradient_near(self, x: Array, slope: Array) -> tuple[Array, float]:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Conic(_GeneralPart):
    """A convex function that ``build`` writes out for a CVXPY variable."""

    build: Callable[[Any], Any]

    def value(self, X: Array) -> Array:
        variable, expression, domain = _written_out(self, X.shape[1], threading.get_ident())
        values = np.full(len(X), np.nan)
        for k in np.flatnonzero(np.isfinite(X).all(axis=1)):
            variable.save_value(X[k])
            inside = all(np.max(rule.violation()) <= FEASIBILITY for rule in domain)
            values[k] = np.asarray(expression.value).item() if inside else np.nan
        return values

    def subgradient_near(self, x: Array, slope: Array) -> tuple[Array, float]:
        raise NotImplementedError


@lru_cache(maxsize=32)
def _written_out(part: Conic, n_var: int, thread: int) -> tuple[Any, Any, list[Any]]:
    """A variable holds its value, so each thread needs its own."""
    import cvxpy

    variable = cvxpy.Variable(n_var)
    expression = part.build(variable)
    return variable, expression, expression.domain
