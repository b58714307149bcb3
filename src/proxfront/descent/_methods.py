"""The choices of B_j. A method's state has a row for each start, and the loop keeps it."""

from typing import Any, NamedTuple

import numpy as np

from proxfront._rows import put, take
from proxfront._types import Array
from proxfront.descent._line_search import Move, Proposal, armijo
from proxfront.descent._state import Points, Scalarization
from proxfront.engines._merit import merit
from proxfront.expressions.lowered._hessians import Block, Diagonal
from proxfront.model._model import Model

DAMPING = 1e-8  # the usual relative ridge: a flat direction allows a step of 1e8 typical lengths
LEAST_DAMPING, MOST_DAMPING = 1e-13, 1e-2


class Expansion(NamedTuple):
    gradient: Array
    curvature: list[list[Block]]
    damping: Array


class Method:
    order = 1  # of the derivatives it evaluates
    max_iter = 10_000

    def __init__(self, model: Model) -> None:
        self.model = model

    def start(self, here: Points, scalarization: Scalarization) -> Any:
        raise NotImplementedError

    def anchor(self, state: Any, here: Points) -> Points:
        """The point about which the next model is built."""
        return here

    def expand(self, state: Any, anchor: Points, scalarization: Scalarization) -> Expansion:
        raise NotImplementedError

    def advance(self, state: Any, here: Points, proposal: Proposal) -> Move:
        raise NotImplementedError


def _was_too_cautious(move: Move, proposal: Proposal) -> Array:
    """Whether a full step gained over 1.5 times its model: twice means all of B was needless."""
    return move.gain > -1.5 * proposal.decrease + 5 * proposal.resolution


class Newton(Method):
    """B_j is the Hessian. The ridge for a singular one adapts as Levenberg and Marquardt's does."""

    order = 2
    max_iter = 500

    def start(self, here: Points, scalarization: Scalarization) -> Any:
        return (np.full(len(here.x), DAMPING),)

    def expand(self, state: Any, anchor: Points, scalarization: Scalarization) -> Expansion:
        return Expansion(*self.model.expand(anchor.x, 2), state[0])

    def advance(self, state: Any, here: Points, proposal: Proposal) -> Move:
        move, damping = armijo(self.model, here, proposal), state[0]
        relaxed = _was_too_cautious(move, proposal) | (damping > DAMPING) & (move.length == 1)
        changed = damping * np.where(relaxed, 1e-2, np.where(move.length < 1e-2, 1e2, 1.0))
        # A subproblem whose solution lay too far away to be found is tried again, nearer.
        retry = ~proposal.solved & (damping < MOST_DAMPING)
        if retry.any():
            changed[retry] = 1e3 * np.maximum(damping[retry], DAMPING)
        np.minimum(np.maximum(changed, LEAST_DAMPING), MOST_DAMPING, out=damping)
        return move._replace(failed=move.failed & ~retry)


class Gradient(Method):
    """Tanabe, Fukuda and Yamashita's method: the term l |d|^2 / 2 is added to the maximum.

    A shortened step divides l by the step length, and a cautious one halves it.
    """

    def start(self, here: Points, scalarization: Scalarization) -> Any:
        return (self._first_lipschitz(here, scalarization),)

    def _first_lipschitz(self, here: Points, scalarization: Scalarization) -> Array:
        """1, unless that is out of all proportion to the objectives and the variables."""
        model, flat = self.model, np.zeros((*here.f.shape, here.x.shape[1]))
        sizes = model.sizes(np.abs(here.x) + model.variable_scales, here.f, here.g, flat)
        least = np.where(scalarization.scale * sizes > 0, scalarization.scale * sizes, np.inf).min(
            axis=1
        )
        natural = np.where(np.isfinite(least), least / model.variable_scales.max() ** 2, 1.0)
        return np.clip(1.0, 1e-6 * natural, 1e4 * natural)

    def metric(self, scalarization: Scalarization) -> Array:
        """(count, n_obj): each objective's share of l."""
        n_levels = scalarization.level.max(axis=1, keepdims=True) + 1
        return np.divide(
            1,
            n_levels * scalarization.scale,
            np.zeros(scalarization.scale.shape),
            where=scalarization.scale > 0,
        )

    def expand(self, state: Any, anchor: Points, scalarization: Scalarization) -> Expansion:
        """|d| is the plain norm, unless there is a goal or the variables differ much in scale."""
        spread = self.model.variable_scales.max() / self.model.variable_scales
        weights = (
            np.ones(len(spread)) if scalarization.goal is None and spread.max() < 100 else spread**2
        )
        shares = state[0][:, None] * self.metric(scalarization)
        curvature: list[list[Block]] = [[Diagonal(share[:, None] * weights)] for share in shares.T]
        return Expansion(self.model.expand(anchor.x, 1)[0], curvature, np.zeros(len(shares)))

    def advance(self, state: Any, here: Points, proposal: Proposal) -> Move:
        move = armijo(self.model, here, proposal)
        lipschitz = state[0]
        lipschitz /= np.where(_was_too_cautious(move, proposal), 2.0, move.length + move.failed)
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

    def anchor(self, state: _Momentum, here: Points) -> Points:
        return state.ahead

    def advance(self, state: _Momentum, here: Points, proposal: Proposal) -> Move:
        model = self.model
        end = Points(proposal.x, model.smooth_values(proposal.x), proposal.g)
        before, after, promised = (
            merit(F, *proposal.scalarization)  # type: ignore[arg-type]
            for F in (here.F, end.F - proposal.noise, proposal.models)
        )
        bounded = after <= promised  # the model lies above the function, as FISTA needs
        taken = bounded & (after <= before) & proposal.solved
        measurable = np.abs(proposal.decrease) > proposal.resolution
        state.lipschitz[:] *= np.where(bounded, np.where(measurable, 0.9, 1.0), 4.0)

        # Restart where the step opposes the momentum (O'Donoghue and Candes), or gains nothing.
        step, stuck = end.x - here.x, bounded & ~taken & (state.ahead.x == here.x).all(axis=1)
        turned = np.einsum("bi,bi->b", state.ahead.x - end.x, step) > 0
        restart = bounded & (turned | ~taken | (-proposal.decrease <= 10 * proposal.resolution))
        theta = np.where(taken, 0.5 + np.sqrt(0.25 + state.theta**2), state.theta)
        push = np.where(restart, 0.0, (state.theta - 1) / theta)
        state.theta[:] = np.where(restart, 1.0, theta)

        put(end := take(end, np.arange(len(taken))), ~taken, take(here, ~taken))
        put(state.ahead, bounded, take(end, bounded))
        if len(rows := np.flatnonzero(taken & (push > 0))):
            x = model.clip(end.x[rows] + push[rows, None] * step[rows])
            f = model.smooth_values(x)
            defined = np.isfinite(f).all(axis=1)
            put(state.ahead[:2], rows[defined], (x[defined], f[defined]))
        failed = (state.lipschitz > 1e150) | stuck
        return Move(end, taken * 1.0, failed, 1 + (taken & (push > 0)), before - after)
