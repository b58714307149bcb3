"""Small problems as compiled smooth pieces, and how far a point is from weak efficiency."""

import warnings
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

RADIUS = 0.1  # keeps the search of a nonconvex problem in the point's own basin


class Pieces:
    """F_j(x) = the largest of the smooth pieces that j owns, with their exact Jacobian.

    CasADi evaluates both in place, which costs about a microsecond a call. `values` and
    `jacobian` overwrite their last result.
    """

    def __init__(self, x: ca.SX, objectives: list[list[ca.SX]]) -> None:
        counts = [len(pieces) for pieces in objectives]
        self.owner = np.repeat(np.arange(len(counts)), counts)
        self._first = np.cumsum([0, *counts[:-1]])
        stacked = ca.cse(ca.vertcat(*(piece for pieces in objectives for piece in pieces)))
        self.x, self.stacked = x, stacked
        self.values = _in_place(x, stacked, (len(self.owner),))
        # CasADi stores by columns, so the transpose is NumPy's layout.
        self.jacobian = _in_place(x, ca.jacobian(stacked, x).T, (len(self.owner), x.numel()))

    def objectives(self, x: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(self.values(x), self._first)


def _in_place(x: ca.SX, expression: ca.SX, shape: tuple[int, ...]) -> Callable:
    buffer, run = ca.Function("compiled", [x], [ca.densify(expression)]).buffer()
    argument, out = np.zeros(x.numel()), np.zeros(shape)
    buffer.set_arg(0, memoryview(argument))
    buffer.set_res(0, memoryview(out.reshape(-1)))

    def call(point: np.ndarray, _keep_alive: object = buffer) -> np.ndarray:
        argument[:] = point
        run()
        return out

    return call


def trace(function: Callable, x: ca.SX) -> Any:
    """Call a plain NumPy function on an array of x's symbols."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # of np.exp(symbol)
        return function(np.fromiter(ca.vertsplit(x), dtype=object))


def at_least_zero(slack: Callable, jacobian: Callable) -> dict:
    return {"type": "ineq", "fun": slack, "jac": jacobian}


def least_last(
    constraints: Any, start: np.ndarray, bounds: Bounds | None = None, **options
) -> OptimizeResult:
    """Minimize z[-1] subject to the constraints, by SLSQP."""
    gradient = np.zeros(len(start))
    gradient[-1] = 1
    return minimize(
        lambda z: z[-1],
        start,
        jac=lambda z: gradient,
        method="SLSQP",
        bounds=bounds,
        constraints=constraints,
        options=options,
    )


def common_improvement(pieces: Pieces, x: np.ndarray) -> float:
    """The most by which a nearby point lowers every F_j at once, relative to max(1, |F_j|).

    The figure is read from true values of F, so the search's own verdict does not enter.
    """
    level = pieces.objectives(x)
    if not np.all(np.isfinite(level)):
        return np.inf
    scale = np.maximum(1, np.abs(level))
    piece_level, piece_scale = level[pieces.owner], scale[pieces.owner]
    found = 0.0

    def slack(z: np.ndarray) -> np.ndarray:
        nonlocal found
        gain = (piece_level - pieces.values(z[:-1])) / piece_scale
        found = max(found, gain.min())
        return gain + z[-1]

    def slack_jacobian(z: np.ndarray) -> np.ndarray:
        return np.c_[-pieces.jacobian(z[:-1]) / piece_scale[:, None], np.ones(len(piece_scale))]

    box = Bounds(np.append(x - RADIUS, -np.inf), np.append(x + RADIUS, np.inf))
    least_last(
        at_least_zero(slack, slack_jacobian), np.append(x, 0), bounds=box, ftol=1e-14, maxiter=50
    )
    return found


def rise_over_start(F: np.ndarray, F_start: np.ndarray) -> float:
    """The most by which an objective ended above its start, relative to max(1, |F_j|)."""
    return float(np.max((F - F_start) / np.maximum(1, np.abs(F_start))))
