"""Convex parts that only the user's code can evaluate. Their duals are a subgradient."""

import threading
import warnings
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from proxfront._tolerances import FEASIBILITY
from proxfront._types import Array
from proxfront.expressions.lowered._lifted_row import LiftedRow
from proxfront.expressions.lowered._minorant import Minorant
from proxfront.expressions.lowered._nonsmooth import NonsmoothPart

VANISHING_STEP = 1e-100  # with it, a proximal map only projects onto the function's domain
CONIC_ACCURACY = 1e-11  # what Clarabel is asked for; it often stops a little short


class _GeneralPart(NonsmoothPart):
    in_python = True
    # A claimed subgradient is tested by a proximal step of this many times |x| / |slope|. A longer
    # one changes a nearly true slope less, but magnifies the proximal map's own error.
    relative_step: float

    @abstractmethod
    def tilted_minimizer(self, x: Array, slope: Array, step: float) -> Array:
        """The z that minimizes self(z) - slope . z + |z - x|^2 / (2 step)."""

    def lift(self, row: LiftedRow) -> None:
        row.add_general(self)

    def n_duals(self, n_var: int) -> int:
        return n_var

    def add_minorant(self, minorant: Minorant, weight: Array, duals: Array) -> None:
        """At the tilted minimizer z, slope + (x - z) / step is a true subgradient."""
        for b in np.flatnonzero(weight > 0):
            x, claimed = minorant.X[b], duals[b] / weight[b]
            secant = self._secant_slope(x)
            steepest = max(np.abs(claimed).max(), secant) or 1.0
            step = self.relative_step * (np.abs(x).max() or 1.0) / steepest
            z = self.tilted_minimizer(x, claimed, step)
            slope = claimed + (x - z) / step
            at_x, at_z = self.value(np.array([x, z]))
            at_z = at_z if np.isfinite(at_z) else at_x  # rounding left z outside the domain
            minorant.slack[b] += weight[b] * (at_x - at_z - slope @ (x - z))
            minorant.slope[b] += weight[b] * slope
            minorant.slope_size[b] += weight[b] * (np.abs(slope) + secant)

    def _secant_slope(self, x: Array) -> float:
        other = x / 2 if x.any() else np.ones(len(x))
        rise = abs(np.subtract(*self.value(np.array([x, other]))))
        return float(rise / np.abs(x - other).sum()) if np.isfinite(rise) else 0.0


@dataclass(frozen=True, eq=False)
class Proximal(_GeneralPart):
    """A convex function known only by its values and its proximal map."""

    fun: Callable[[Array], float]
    prox: Callable[[Array, float], Array]
    is_restricted: bool = False  # whether it is infinite somewhere, as an indicator is
    relative_step = 1e3

    def onto_domain(self, x: Array) -> Array:
        return x if np.isfinite(self.fun(x)) else self.prox(x, VANISHING_STEP)

    def domain(self) -> "Proximal":
        """The indicator of where it is finite. Its value is meant only for points inside."""
        return Proximal(lambda _: 0.0, lambda v, _: self.onto_domain(v))

    def value(self, X: Array) -> Array:
        return np.array([self.fun(x) for x in X], dtype=float)

    def tilted_minimizer(self, x: Array, slope: Array, step: float) -> Array:
        return self.prox(x + step * slope, step)

    def add_minorant(self, minorant: Minorant, weight: Array, duals: Array) -> None:
        """With no weight, what is left of it is its domain, and the duals are a normal to that."""
        super().add_minorant(minorant, weight, duals)
        unweighted = (weight == 0) & duals.any(axis=1)
        if self.is_restricted and unweighted.any():
            self.domain().add_minorant(minorant, unweighted * 1.0, duals)


@dataclass(frozen=True, eq=False)
class Conic(_GeneralPart):
    """A convex function that ``build`` writes out for a CVXPY variable."""

    build: Callable[[Any], Any]
    relative_step = 1e5
    is_total = False

    def value(self, X: Array) -> Array:
        written = _written_out(self, X.shape[1], threading.get_ident())
        return np.array([written.value(x) for x in X])

    def tilted_minimizer(self, x: Array, slope: Array, step: float) -> Array:
        written = _written_out(self, len(x), threading.get_ident())
        return written.tilted_minimizer(x, slope, step)


class _WrittenOut:
    """A Conic part in CVXPY. A variable holds its value, so each thread needs its own."""

    def __init__(self, part: Conic, n_var: int) -> None:
        import cvxpy as cp

        self._part, self._variable = part, cp.Variable(n_var)
        self._expression = part.build(self._variable)
        self._domain = self._expression.domain

    def value(self, x: Array) -> float:
        if not np.isfinite(x).all():
            return np.nan
        self._variable.save_value(x)
        inside = all(np.max(rule.violation()) <= FEASIBILITY for rule in self._domain)
        return np.asarray(self._expression.value).item() if inside else np.nan

    @cached_property
    def _proximal_problem(self) -> Any:
        """In u = z / length, with the function divided by its size."""
        import cvxpy as cp

        shape = self._variable.shape
        u, height = cp.Variable(shape, name="u"), cp.Variable()
        length, size = cp.Parameter(name="length"), cp.Parameter(name="size")
        center, tilt = cp.Parameter(shape, name="center"), cp.Parameter(shape, name="tilt")
        distance = cp.sum_squares(u - center) / (2 * self._part.relative_step)
        epigraph = self._part.build(length * u) <= size * height
        return cp.Problem(cp.Minimize(height - tilt @ u + distance), [epigraph])

    def tilted_minimizer(self, x: Array, slope: Array, step: float) -> Array:
        import cvxpy as cp

        problem, length = self._proximal_problem, np.abs(x).max() or 1.0
        size = self._part.relative_step * length**2 / step
        given = {"length": length, "size": size, "center": x / length}
        given["tilt"] = slope * length / size
        accuracy = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], CONIC_ACCURACY)
        try:
            for name, value in given.items():
                problem.param_dict[name].value = value
            with warnings.catch_warnings(action="ignore"):
                problem.solve(cp.CLARABEL, **accuracy)
        except (cp.SolverError, ValueError):
            return np.full(len(x), np.nan)
        u = problem.var_dict["u"].value
        return np.full(len(x), np.nan) if u is None else length * u


@lru_cache(maxsize=32)
def _written_out(part: Conic, n_var: int, thread: int) -> _WrittenOut:
    return _WrittenOut(part, n_var)
