"""The choices of B_j. A method's state has a row for each start, and the loop keeps it."""

from typing import Any, NamedTuple

import numpy as np

from proxfront._rows import put, take
from proxfront._types import Array
from proxfront.descent._line_search import Direction, Move, armijo
from proxfront.descent._state import Points, Scalarization, Settings
from proxfront.expressions.lowered._hessians import Block, Diagonal
from proxfront.model._model import Model

DAMPING = 1e-8  # the usual relative ridge: a flat direction allows a step of 1e8 variable scales
LEAST_DAMPING, MOST_DAMPING = 1e-13, 1e-2
DAMPING_FACTOR = 100  # by which it falls after a cautious step, and rises after one cut this much
RETRY_FACTOR = 1000  # by which it rises after a subproblem that was not solved

# The first l is 1, within these multiples of the objectives' size over the squared scale.
LEAST_LIPSCHITZ, MOST_LIPSCHITZ = 1e-6, 1e4
HOPELESS_LIPSCHITZ = 1e150
LIKE_SCALES = 100  # variables within this factor of each other share the plain norm


class Expansion(NamedTuple):
    gradient: Array
    curvature: list[list[Block]]
    damping: Array


class Method:
    order = 1  # of the derivatives it evaluates
    max_iter = 10_000

    def __init__(self, model: Model, settings: Settings) -> None:
        given = settings.variable_scales
        self.model, self.variable_scales = model, model.variable_scales if given is None else given

    def start(self, here: Points, scalarization: Scalarization) -> Any:
        raise NotImplementedError

    def center(self, state: Any, here: Points) -> Points:
        """The point about which the next model is built."""
        return here

    def expand(self, state: Any, center: Points, scalarization: Scalarization) -> Expansion:
        raise NotImplementedError

    def step(self, state: Any, here: Points, direction: Direction) -> Move:
        raise NotImplementedError


def _was_too_cautious(move: Move, direction: Direction) -> Array:
    """Whether a full step gained over 1.5 times its model: twice means all of B was needless."""
    return move.gain > -1.5 * direction.decrease + 5 * direction.resolution


class Newton(Method):
    """B_j is the Hessian. The ridge for a singular one adapts as Levenberg and Marquardt's does."""

    order = 2
    max_iter = 500

    def start(self, here: Points, scalarization: Scalarization) -> Any:
        return (np.full(len(here.x), DAMPING),)

    def expand(self, state: Any, center: Points, scalarization: Scalarization) -> Expansion:
        return Expansion(*self.model.expand(center.x, 2), damping=state[0])

    def step(self, state: Any, here: Points, direction: Direction) -> Move:
        move, damping = armijo(self.model, here, direction), state[0]
        relax = _was_too_cautious(move, direction) | ((damping > DAMPING) & (move.length == 1))
        tighten = np.where(move.length * DAMPING_FACTOR < 1, DAMPING_FACTOR, 1.0)
        changed = damping * np.where(relax, 1 / DAMPING_FACTOR, tighten)
        # A subproblem whose solution lay too far away to be found is tried again, nearer.
        retry = ~direction.solved & (damping < MOST_DAMPING)
        if retry.any():
            changed[retry] = RETRY_FACTOR * np.maximum(damping[retry], DAMPING)
        np.minimum(np.maximum(changed, LEAST_DAMPING), MOST_DAMPING, out=damping)
        return move._replace(failed=move.failed & ~retry)


class Gradient(Method):
    """Tanabe, Fukuda and Yamashita's method: the term l |d|^2 / 2 is added to the maximum.

    A shortened step divides l by the step length, and a cautious one halves it.
    """

    def start(self, here: Points, scalarization: Scalarization) -> Any:
        return (self._first_lipschitz(here, scalarization),)

    def _first_lipschitz(self, here: Points, scalarization: Scalarization) -> Array:
        no_gradient = np.zeros((*here.f.shape, here.x.shape[1]))
        reach = np.abs(here.x) + self.variable_scales
        sizes = scalarization.scale * self.model.sizes(reach, here.f, here.g, no_gradient)
        least = np.where(sizes > 0, sizes, np.inf).min(axis=1)
        natural = np.where(np.isfinite(least), least / self.variable_scales.max() ** 2, 1.0)
        return np.clip(1.0, LEAST_LIPSCHITZ * natural, MOST_LIPSCHITZ * natural)

    def expand(self, state: Any, center: Points, scalarization: Scalarization) -> Expansion:
        """|d| is the plain norm, unless there is a goal or the variables differ much in scale."""
        goal, scale, level = scalarization
        spread = self.variable_scales.max() / self.variable_scales
        is_plain = goal is None and spread.max() < LIKE_SCALES
        metric = np.ones(len(spread)) if is_plain else spread**2
        n_levels = level.max(axis=1, keepdims=True) + 1
        shares = state[0][:, None] * np.divide(
            1, n_levels * scale, np.zeros(scale.shape), where=scale > 0
        )
        curvature: list[list[Block]] = [[Diagonal(share[:, None] * metric)] for share in shares.T]
        return Expansion(self.model.expand(center.x, 1)[0], curvature, np.zeros(len(shares)))

    def step(self, state: Any, here: Points, direction: Direction) -> Move:
        move, lipschitz = armijo(self.model, here, direction), state[0]
        lipschitz /= np.where(_was_too_cautious(move, direction), 2.0, move.length + move.failed)
        return move


class _Momentum(NamedTuple):
    lipschitz: Array
    theta: Array
    ahead: Points


class Accelerated(Gradient):
    """Their multi-objective FISTA, with backtracking on l and restarts that keep it monotone."""

    def start(self, here: Points, scalarization: Scalarization) -> Any:
        ahead = take(here, np.arange(len(here.x)))
        return _Momentum(self._first_lipschitz(here, scalarization), np.ones(len(here.x)), ahead)

    def center(self, state: _Momentum, here: Points) -> Points:
        return state.ahead

    def step(self, state: _Momentum, here: Points, direction: Direction) -> Move:
        end = Points(direction.x.copy(), self.model.smooth_values(direction.x), direction.g.copy())
        before, after = direction.merit(here.F), direction.merit(end.F - direction.noise)
        bounded = after <= direction.merit(direction.models)  # FISTA needs the model above F
        taken = bounded & (after <= before) & direction.solved
        measurable = np.abs(direction.decrease) > direction.resolution
        state.lipschitz[:] *= np.where(bounded, np.where(measurable, 0.9, 1.0), 4.0)
        stuck = bounded & ~taken & (state.ahead.x == here.x).all(axis=1)

        # Restart where the step opposes the momentum (O'Donoghue and Candes), or gains nothing.
        move = end.x - here.x
        turned = np.einsum("bi,bi->b", state.ahead.x - end.x, move) > 0
        restart = bounded & (turned | ~taken | (-direction.decrease <= 10 * direction.resolution))
        theta = np.where(taken, 0.5 + np.sqrt(0.25 + state.theta**2), state.theta)
        momentum = np.where(restart | ~taken, 0.0, (state.theta - 1) / theta)
        state.theta[:] = np.where(restart, 1.0, theta)

        put(end, ~taken, take(here, ~taken))
        put(state.ahead, bounded, take(end, bounded))
        self._extrapolate(state.ahead, momentum, move)
        failed = (state.lipschitz > HOPELESS_LIPSCHITZ) | stuck
        return Move(end, taken * 1.0, failed, 1 + (momentum > 0), before - after)

    def _extrapolate(self, ahead: Points, momentum: Array, move: Array) -> None:
        rows = np.flatnonzero(momentum > 0)
        if len(rows):
            x = self.model.clip(ahead.x[rows] + momentum[rows, None] * move[rows])
            f = self.model.smooth_values(x)
            defined = np.isfinite(f).all(axis=1)
            put((ahead.x, ahead.f), rows[defined], (x[defined], f[defined]))
