"""One proximal step on a quadratic program, by a primal-dual active-set method.

Rows and bounds are treated alike, as constraints low <= C d <= high with multipliers w. The step
minimizes the proximal augmented Lagrangian

    gradient . d + d . (H + primal I) . d / 2 + distance(C d + dual w, limits)^2 / (2 dual),

whose Newton systems are regular however degenerate the program is. With small regularizations it
is one step of iterative refinement, which leaves alone whatever the program does not determine.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from proxfront._types import Array
from proxfront.engines.sparse._kkt import KKT

# A constraint changes sides only for more than this share of the largest value or multiplier.
NOISE = 1e-16


class Regularization(NamedTuple):
    primal: float
    dual: float


class StepProblem(NamedTuple):
    gradient: Array
    hessian: sparse.csr_array
    jacobian: sparse.csr_array
    low: Array  # of the bounds on d, and then of the rows
    high: Array
    noise: Array  # the rounding error of those limits


class Step(NamedTuple):
    d: Array
    w: Array
    sides: Array  # 1 at an upper limit, -1 at a lower one, 0 if inactive
    settled: bool  # whether the sides are those that d and w imply


class ActiveSet:
    """Keeps its factors while the matrices, the sides and the regularization stay the same."""

    def __init__(self, kkt: KKT, factorizations: int) -> None:
        self._kkt, self.factorizations = kkt, factorizations  # how many it may still make
        self._assembled: tuple[object, object] = (None, None)
        self._factored: tuple[Array, Regularization, Callable[[Array], Array]] | None = None

    def step(
        self, problem: StepProblem, w: Array, sides: Array, ridge: Regularization, search: bool
    ) -> Step:
        """Without a line search it changes many sides at once, but may cycle."""
        equal = problem.low == problem.high
        sides = np.where(equal, 1, sides)
        # C d + dual w, less the limit of an active constraint, which would swamp its multiplier.
        shifted, d, changes = ridge.dual * w, np.zeros(len(problem.gradient)), []
        while True:
            limits = np.where(sides > 0, problem.high, np.where(sides < 0, problem.low, 0.0))
            new_d, new_w, new_shifted = self._newton(problem, w, sides, limits, ridge)
            implied = np.where(new_shifted > problem.high + problem.noise, 1, 0)
            implied[new_shifted < problem.low - problem.noise] = -1
            holds = equal | (sides * new_w >= -NOISE * np.abs(new_w).max())
            implied = np.where(sides == 0, implied, sides * holds)
            changed = np.flatnonzero(implied != sides)
            changes.append(len(changed))
            cycling = not search and len(changes) > 3 and changes[-1] >= changes[-4]
            if not len(changed) or self.factorizations <= 0 or cycling:
                return Step(new_d, new_w, sides, not len(changed))

            new_limits = np.where(implied > 0, problem.high, np.where(implied < 0, problem.low, 0))
            move, share = new_shifted - shifted, 1.0
            if search:
                # Each constraint that changes is a breakpoint of the piecewise quadratic.
                before = shifted[changed] - new_limits[changed]
                crossings = np.clip(-before / move[changed], 0.0, 1.0)
                bends = np.where(sides[changed] == 0, 1.0, -1.0) * move[changed] ** 2
                along = new_d - d
                curvature = along @ (problem.hessian @ along) + ridge.primal * along @ along
                curvature = ridge.dual * curvature + move[sides != 0] @ move[sides != 0]
                share = _step_length(curvature, np.nan_to_num(crossings), bends)
                changed = changed[~(crossings > share)]
            d, shifted = d + share * (new_d - d), shifted + share * move
            shifted[changed] += limits[changed] - new_limits[changed]
            sides = sides.copy()
            sides[changed] = implied[changed]

    def _newton(
        self, problem: StepProblem, w: Array, sides: Array, limits: Array, ridge: Regularization
    ) -> tuple[Array, Array, Array]:
        """The step and the multipliers for these sides, with active bounds met exactly."""
        n, active = len(problem.gradient), sides != 0
        kept = np.r_[~active[:n], active[n:]]
        solve, transpose = self._factors(problem, kept, ridge), problem.jacobian.T
        d, y = limits[:n].copy(), np.where(active[n:], w[n:], 0.0)
        slopes = problem.gradient + problem.hessian @ d + transpose @ y
        change = solve(np.r_[-slopes, limits[n:] - problem.jacobian @ d] * kept)
        d += change[:n]
        y += change[n:]
        slopes = problem.gradient + problem.hessian @ d + transpose @ y
        new_w = np.r_[np.where(active[:n], -slopes, 0.0), y]
        values = np.r_[d, problem.jacobian @ d]
        return d, new_w, np.where(active, ridge.dual * new_w, values)

    def _factors(
        self, problem: StepProblem, kept: Array, ridge: Regularization
    ) -> Callable[[Array], Array]:
        hessian, jacobian = self._assembled
        if hessian is not problem.hessian or jacobian is not problem.jacobian:
            self._kkt.assemble(problem.hessian, problem.jacobian)
            self._assembled, self._factored = (problem.hessian, problem.jacobian), None
        last = self._factored
        if last is None or last[1] != ridge or not np.array_equal(last[0], kept):
            self.factorizations -= 1
            last = self._factored = kept, ridge, self._kkt.factor(kept, *ridge).solve
        return last[2]


def _step_length(curvature: float, crossings: Array, bends: Array) -> float:
    """The first zero of (t - 1) curvature + sum(bends * max(t - crossings, 0)), the derivative."""
    order = np.argsort(crossings)
    crossings, bends = crossings[order], bends[order]
    slopes = curvature + np.cumsum(bends)
    offsets = curvature + np.cumsum(bends * crossings)
    rising = np.flatnonzero(slopes * np.r_[crossings[1:], 1.0] >= offsets)
    if not len(rising) or slopes[rising[0]] <= 0:
        return 1.0
    return max(offsets[rising[0]] / slopes[rising[0]], crossings[rising[0]])
