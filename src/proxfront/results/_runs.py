"""The results of many runs."""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from proxfront._errors import ProblemError
from proxfront.descent._state import STATUSES, Outcome, Status
from proxfront.model._model import Model
from proxfront.model._pickling import Portable, pack
from proxfront.results._fields import RunsFields
from proxfront.results._front import Front
from proxfront.results._notebook import runs_html
from proxfront.results._result import Result
from proxfront.results._text import describe_runs

MESSAGES = {
    Status.CONVERGED: "Converged: no direction lowers all the objectives.",
    Status.MAX_ITER: "Not converged within max_iter steps. Raise max_iter, or check that the "
    "objectives have a minimum.",
    Status.STALLED: "Not converged: no step lowered the objectives as their models promised. Check "
    "that the smooth parts are smooth, and that any given derivatives are right.",
    Status.UNBOUNDED: "The objectives keep improving as x runs away. Add bounds or constraints.",
    Status.INVALID_START: "An objective is undefined or infinite at the start. Start inside its "
    "domain, or add bounds that keep x there.",
    Status.STOPPED: "Stopped before it converged, by the callback or the time limit.",
}


def result_of(model: Model, outcome: Outcome, k: int, engine: str, **extra: Any) -> Result:
    return Runs(model, outcome, engine, None)._result(k, **extra)


class Runs(RunsFields, Portable):
    """Many runs, a row each: ``X``, ``F``, ``weights``, ``criticality``, ``success``, ``status``,
    ``n_iter``, ``n_fun``, ``n_grad`` and ``n_hess``. ``runs[i]`` is a ``Result``.
    """

    def __init__(
        self, model: Model, outcome: Outcome, engine: str, front: Callable[[], Front] | None
    ) -> None:
        self.names, self.variable_names, self.engine = model.names, model.variable_names, engine
        self.X, self.F, self.weights = outcome.X, model.reported(outcome.F), outcome.weights
        self.criticality, self.success = outcome.criticality, outcome.success
        self.status = np.array(STATUSES, dtype=object)[outcome.status]
        self.n_iter = outcome.n_iter
        self.n_fun, self.n_grad, self.n_hess = outcome.counts.T
        self._front = front

    def front(self) -> Front:
        """The runs that converged and that no other dominates."""
        assert self._front is not None
        return self._front()

    def __getitem__(self, k: int) -> Result:
        return self._result(range(len(self))[k])

    def __iter__(self) -> Iterator[Result]:
        return map(self._result, range(len(self)))

    def __repr__(self) -> str:
        return describe_runs(self)

    def _repr_html_(self) -> str:
        return runs_html(self)

    def _packed(self) -> bytes:
        try:
            return pack(self)
        except Exception:  # the problem holds a lock or the like: take the front along instead
            twin = copy.copy(self)
            twin._front = _settled(self)
            return pack(twin)

    def _result(self, k: int, **extra: Any) -> Result:
        fields = {
            "x": self.X[k].copy(),
            "fun": self.F[k].copy(),
            "weights": self.weights[k].copy(),
            "criticality": float(self.criticality[k]),
            "status": self.status[k],
            "message": MESSAGES[self.status[k]],
            **{
                name: int(getattr(self, name)[k])
                for name in ("n_iter", "n_fun", "n_grad", "n_hess")
            },
            "engine": self.engine,
            "names": self.names,
            "variable_names": self.variable_names,
        }
        return Result(**(fields | extra))


def _settled(runs: Runs) -> Callable[[], Front]:
    """``runs.front`` with its answer worked out, so that it needs the problem no longer."""
    try:
        return partial(copy.copy, runs.front()._without_problem())
    except ProblemError as error:
        return partial(_refuse, error)


def _refuse(error: ProblemError) -> Front:
    raise error
