"""One run's result, and those of many."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from proxfront._errors import ProblemError
from proxfront._types import Array
from proxfront.descent._state import STATUSES, Outcome, Status, Step
from proxfront.model._model import Model
from proxfront.model._pickling import Portable, pack
from proxfront.results._notebook import result_html, runs_html

if TYPE_CHECKING:
    from proxfront.results._front import Front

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


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A point, with the evidence for it.

    Attributes
    ----------
    x, fun
        The point and its objectives, in your signs.
    weights
        Non-negative, with sum 1. In a convex problem x minimizes this weighted sum of the
        objectives, the maximized ones negated.
    criticality
        The paper's -t(x): what the models say that all objectives can still gain.
    status, message, success
        Why the run ended.
    n_iter, n_fun, n_grad, n_hess
        The steps taken, and the evaluations of all objectives, of their gradients and Hessians.
    engine
        The engine that solved the subproblems.
    history
        With ``history=True``, a ``Step`` for each iterate, the last included.
    """

    x: Array
    fun: Array
    weights: Array
    criticality: float
    status: Status
    message: str
    n_iter: int
    n_fun: int
    n_grad: int
    n_hess: int
    engine: str
    names: tuple[str, ...]
    variable_names: tuple[str, ...]
    history: list[Step] = field(default_factory=list)

    @property
    def success(self) -> bool:
        return self.status is Status.CONVERGED

    def __repr__(self) -> str:
        from proxfront.results._text import describe_result

        return describe_result(self)

    def _repr_html_(self) -> str:
        return result_html(self)


def result_of(model: Model, outcome: Outcome, k: int, engine: str, **extra: Any) -> Result:
    return Runs(model, outcome, engine, None)._result(k, **extra)


class Runs(Portable):
    """Many runs, a row each: ``X``, ``F``, ``weights``, ``criticality``, ``success``, ``status``,
    ``n_iter``, ``n_fun``, ``n_grad`` and ``n_hess``. ``runs[i]`` is a ``Result``.
    """

    def __init__(
        self, model: Model, outcome: Outcome, engine: str, front: Callable[[], "Front"] | None
    ) -> None:
        self.names, self.variable_names, self.engine = model.names, model.variable_names, engine
        self.X, self.F, self.weights = outcome.X, model.reported(outcome.F), outcome.weights
        self.criticality, self.success = outcome.criticality, outcome.success
        self.status: Array = np.array(STATUSES, dtype=object)[outcome.status]
        self.n_iter = outcome.n_iter
        self.n_fun, self.n_grad, self.n_hess = outcome.counts.T
        self._front = front

    def front(self) -> "Front":
        """The runs that converged and that no other dominates."""
        assert self._front is not None
        return self._front()

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, k: int) -> Result:
        return self._result(range(len(self))[k])

    def __iter__(self) -> Iterator[Result]:
        return map(self._result, range(len(self)))

    def __repr__(self) -> str:
        from proxfront.results._text import describe_runs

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


def _settled(runs: Runs) -> Callable[[], "Front"]:
    """``runs.front`` with its answer worked out, so that it needs the problem no longer."""
    try:
        return partial(copy.copy, runs.front()._without_problem())
    except ProblemError as error:
        return partial(_refuse, error)


def _refuse(error: ProblemError) -> "Front":
    raise error
