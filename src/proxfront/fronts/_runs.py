"""The paper's solvers: one run, many runs, and weighted sums."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from proxfront._errors import ProblemError
from proxfront._types import Array
from proxfront.descent._feasibility import feasible_points
from proxfront.descent._first_step import step_into_feasible_set
from proxfront.descent._state import Outcome, Scalarization, Settings, Step
from proxfront.engines._choice import engine_for
from proxfront.fronts._faults import raise_if_all_failed
from proxfront.fronts._options import (
    check_count,
    random_starts,
    read_by_objective,
    read_model,
    read_rows,
    read_settings,
)
from proxfront.fronts._solver import front_of_runs
from proxfront.model._model import Model
from proxfront.model._problem import Problem
from proxfront.parallel._batches import Runner
from proxfront.results._result import Result
from proxfront.results._runs import Runs, result_of


def minimize(
    problem: Problem,
    x0: Any,
    *,
    method: str = "newton",
    tol: float | None = None,
    max_iter: int | None = None,
    history: bool = False,
    callback: Callable[[Step], object] | None = None,
    engine: str | None = None,
) -> Result:
    """One Pareto critical point, no worse than x0 in any objective.

    Parameters
    ----------
    x0
        The start. An infeasible one is first moved to a feasible point nearby.
    method
        ``"newton"``, ``"quasi-newton"``, ``"accelerated"`` or ``"gradient"``.
    tol
        Stop when the direction's norm is below this, as the paper does. The default stops when
        the direction and its decrease are both negligible at the problem's own scale.
    max_iter
        The most steps. The default suits the method.
    history
        Keep a ``Step`` for each iterate.
    callback
        Called with each ``Step``. Return True to stop.
    engine
        ``"interior-point"``, ``"working-set"`` or ``"sparse"``.
        The default follows the problem's structure.
    """
    model = read_model(problem)
    settings = read_settings(method, engine, tol, max_iter)
    X = model.read_points(x0, "x0")
    if X.ndim != 1:
        raise ProblemError(f"x0 has shape {X.shape}: give one point, or use multistart for many.")
    steps: list[Step] = []

    def observe(step: Step) -> bool:
        if history:
            steps.append(step)
        answer = None if callback is None else callback(step)
        return isinstance(answer, bool | np.bool_) and bool(answer)

    settings = replace(settings, observer=observe if history or callback else None)
    outcome = _run(
        model,
        model.with_auxiliaries(X[None]),
        Scalarization.descent(1, model.n_obj),
        settings,
        1,
        None,
    )
    return result_of(model, outcome, 0, history=steps)


def multistart(
    problem: Problem,
    starts: Any = 100,
    *,
    method: str = "newton",
    tol: float | None = None,
    max_iter: int | None = None,
    seed: Any = 0,
    workers: int | None = None,
    executor: Any = None,
    engine: str | None = None,
) -> Runs:
    """``minimize`` from many starts: a count, drawn from the start box, or rows of points.

    ``workers`` is the number of threads, all cores by default. ``executor`` takes a Dask client or
    a ``concurrent.futures`` executor instead. Neither changes the result.
    """
    model = read_model(problem)
    settings = read_settings(method, engine, tol, max_iter)
    if np.ndim(starts) == 0:
        check_count(starts, "starts")
        X = random_starts(model, starts, np.random.default_rng(seed))
    else:
        X = read_rows(model, starts, "starts")
    outcome = _run(
        model, X, Scalarization.descent(len(X), model.n_obj), settings, workers, executor
    )
    return _as_runs(model, outcome, settings)


def weighted_sum(
    problem: Problem,
    weights: Any = 100,
    *,
    method: str = "newton",
    tol: float | None = None,
    max_iter: int | None = None,
    seed: Any = 0,
    workers: int | None = None,
    executor: Any = None,
    engine: str | None = None,
) -> Runs:
    """Minimize weighted sums of the objectives, each from a random start.

    ``weights`` is rows of non-negative weights, or a count: the unit vectors come first, and the
    rest are uniform on the simplex. The options are those of ``multistart``.
    """
    model = read_model(problem)
    settings = read_settings(method, engine, tol, max_iter)
    rng = np.random.default_rng(seed)
    if np.ndim(weights) == 0 and not isinstance(weights, dict):
        check_count(weights, "weights")
        drawn = rng.dirichlet(np.ones(model.n_obj), max(weights - model.n_obj, 0))
        rows = np.vstack([np.eye(model.n_obj), drawn])[:weights]
    else:
        rows = np.atleast_2d(read_by_objective(model, weights, "weights", [1, 2]))
        if (rows < 0).any() or not rows.any(axis=1).all():
            raise ProblemError("weights must be non-negative, with a positive one in every row.")
        rows = rows / rows.sum(axis=1, keepdims=True)
    X = random_starts(model, len(rows), rng)
    outcome = _run(model, X, Scalarization.weighted_sum(rows), settings, workers, executor)
    return _as_runs(model, outcome._replace(weights=rows), settings)


def _run(
    model: Model,
    X: Array,
    scalarization: Scalarization,
    settings: Settings,
    workers: Any,
    executor: Any,
) -> Outcome:
    check_count(workers, "workers")
    with Runner(model, workers, executor) as runner:
        engine_for(model, settings.engine)  # refuse what is too large before any work is done
        first = None
        if model.n_obj == len(X) == 1 and settings.method == "newton" and not settings.observer:
            first = step_into_feasible_set(model, X[0], 0, settings)
        X, warm_start = first or (feasible_points(model, X), None)
        outcome = runner.run(X, scalarization, settings, warm_start)
    raise_if_all_failed(model, outcome, scalarization.scale)
    return outcome


def _as_runs(model: Model, outcome: Outcome, settings: Settings) -> Runs:
    return Runs(model, outcome, partial(front_of_runs, model, outcome, settings))
