"""The record of a batch of runs, and the outcome that is read from it when all have ended."""

import numpy as np

from proxfront._rows import put, take
from proxfront._types import Array
from proxfront.descent._state import Outcome, Scalarization
from proxfront.descent._termination import CONVERGED, INVALID_START, NOISE, RUN, Ledger
from proxfront.engines._contract import WarmStart
from proxfront.engines._merit import merit
from proxfront.model._model import Model


class Record:
    def __init__(
        self, model: Model, X: Array, F: Array, scalarization: Scalarization, warm_start: WarmStart
    ):
        self._model, self._targets, self._memory = model, scalarization, warm_start
        self.runs = np.zeros(len(X), RUN)
        self.runs["status"], self.runs["move"], self.runs["n_values"] = INVALID_START, np.inf, 1
        self.indefinite = np.zeros(F.shape, bool)
        weights, size, first_size = np.full((3, *F.shape), np.nan)
        scales = model.variable_scales, model.variable_scales @ model.sizes.slopes
        ahead, balance = X.copy(), np.empty(X.shape)
        self.ledger = Ledger(
            self.runs, X, *scales, X.copy(), F, weights, ahead, balance, size, first_size
        )

    def keep_warm_start(self, rows: Array, warm_start: WarmStart) -> None:
        if warm_start is not self._memory:
            put(self._memory, rows, warm_start)

    def outcome(self, order: int) -> Outcome:
        """order is that of the derivatives in each model."""
        self._follow_last_directions()
        runs, ledger, model = self.runs, self.ledger, self._model
        differences = sum(part.calls(order) for f in model.functions for part in f.smooth)
        counts = runs["n_models"][:, None] * [differences // model.n_obj, 1, order - 1]
        counts[:, 0] += runs["n_values"]
        total = ledger.weights @ np.ones(model.n_obj)
        return Outcome(
            X=ledger.X,
            F=ledger.F,
            weights=ledger.weights / total[:, None],
            criticality=np.maximum(-runs["decrease"], 0.0) / total + 0.0,
            floor=(runs["floor"] - runs["error"] - runs["resolution"]) / total,
            drift=runs["drift"] / total,
            status=runs["status"].copy(),
            n_iter=runs["n_iter"].copy(),
            counts=counts,
            indefinite=self.indefinite,
            warm_start=self._memory,
        )

    def _follow_last_directions(self) -> None:
        """The last, negligible direction is followed where it costs nothing.

        The paper's method follows it only onto a bound or a kink, where a short step still gains.
        """
        runs, ledger, model = self.runs, self.ledger, self._model
        wanted = (runs["status"] == CONVERGED) & (runs["move"] > 0) & (runs["move"] < 1e-3)
        if self._targets.goal is None:
            gains = -runs["decrease"] > 1e-10 * runs["size"]
            wanted &= gains | model.lands_on_corner(ledger.X, ledger.ahead)
        if not len(rows := np.flatnonzero(wanted)):
            return
        ahead, F, size, (goal, *aim) = take(
            (ledger.ahead, ledger.F, ledger.size, self._targets), rows
        )
        there, goal = model.totals(ahead), F if goal is None else goal
        better = merit(there - NOISE * size, goal, *aim) <= merit(F, goal, *aim)
        put((ledger.X, ledger.F), rows[better], take((ahead, there), better))
        runs["n_values"][rows] += 1
