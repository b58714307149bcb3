"""Goal attainment, where some goals may be hard limits."""

from typing import Any

import numpy as np

from proxfront._errors import InfeasibleError, ProblemError
from proxfront._rows import put, take
from proxfront._types import Array
from proxfront.descent._feasibility import feasible_points
from proxfront.descent._state import Outcome, Scalarization
from proxfront.descent._termination import MAX_ITER
from proxfront.fronts._anchors import END_PRECISION, first_start
from proxfront.fronts._archive import TIE_BREAK, UNSUPPORTED, Archive, sizes_near
from proxfront.fronts._faults import raise_if_all_failed
from proxfront.fronts._options import random_starts, read_by_objective, read_model, read_settings
from proxfront.model._problem import Problem
from proxfront.parallel._batches import Runner
from proxfront.results._result import Result
from proxfront.results._runs import result_of

NONCONVEX_STARTS = 24
STIFFNESS = 100  # of a limit's scale; Newton's method on the shift makes any positive one exact


def attain(
    problem: Problem,
    goal: Any,
    weights: Any = None,
    *,
    method: str = "newton",
    seed: Any = 0,
    engine: str | None = None,
) -> Result:
    """The efficient point that minimizes ``max((F - goal) / weights)``.

    ``goal`` and ``weights`` have an entry for each objective, by position or in a dict. A
    maximized objective counts as ``(goal - F) / weights``. The weights default to 1, and a weight
    of 0 makes that goal a hard limit.
    """
    model = read_model(problem)
    settings = read_settings(method, engine)
    goals = model.internal(read_by_objective(model, goal, "goal", [0, 1]))
    widths = read_by_objective(model, 1 if weights is None else weights, "weights", [0, 1])
    if (widths < 0).any() or not widths.any():
        raise ProblemError("weights must be non-negative, and at least one must be positive.")
    rng = np.random.default_rng(seed)
    with Runner(model) as runner, np.errstate(all="ignore"):
        archive, X = Archive(runner, settings), first_start(model, rng)[None]
        if not model.convex:
            X = np.vstack([X, feasible_points(model, random_starts(model, NONCONVEX_STARTS, rng))])
        archive.ranges = np.where(widths > 0, widths, sizes_near(model, X[:1]))
        return reach_goal(archive, X, goals, widths > 0, widths == 0)


def reach_goal(archive: Archive, X: Array, goal: Array, soft: Array, hard: Array) -> Result:
    """Minimize the largest (F - goal) / ranges of the soft objectives, with F <= goal for the
    hard ones. Try each row of X, and return the best result.
    """
    model = archive.model
    room = 1e-12 * (np.abs(goal) + np.abs(model.constants) * 1e-3 + archive.ranges)
    if hard.any():
        X = _within_limits(archive, X, goal, hard, room)
        outcome = _with_limits(archive, X, goal, soft, hard, room)
    else:
        scalarization = Scalarization.attainment(np.tile(goal, (len(X), 1)), soft / archive.ranges)
        outcome = archive.run(X, scalarization, precision=END_PRECISION)[0]
    raise_if_all_failed(model, outcome, soft[None])
    value = ((outcome.F - goal) / archive.ranges)[:, soft].max(axis=1)
    best = np.lexsort([np.nan_to_num(value, nan=np.inf), ~outcome.success])[:1]
    outcome = _efficient(archive, take(outcome, best))
    return result_of(model, outcome, 0, archive.engine.name)


def _within_limits(archive: Archive, X: Array, goal: Array, hard: Array, room: Array) -> Array:
    """The starts from which the limits can be met."""
    model = archive.model
    if (model.totals(X) <= goal + room)[:, hard].all(axis=1).any():
        return X
    scalarization = Scalarization.attainment(np.tile(goal, (len(X), 1)), hard / archive.ranges)
    outcome = archive.run(X, scalarization, precision=END_PRECISION)[0]
    excess = np.nan_to_num(((outcome.F - goal - room) / archive.ranges)[:, hard], nan=np.inf).max(
        axis=1
    )
    if excess.min() <= 0 or not outcome.success.any():
        return X
    nearest, limits = model.reported(outcome.F[excess.argmin()]), model.reported(goal)
    listed = [
        f"{model.names[j]} {'>=' if model.maximize[j] else '<='} {limits[j]:.8g} "
        f"(the nearest point has {nearest[j]:.8g})"
        for j in np.flatnonzero(hard)
    ]
    raise InfeasibleError(f"No point has {' and '.join(listed)}. Relax the limits.")


def _with_limits(
    archive: Archive, X: Array, goal: Array, soft: Array, hard: Array, room: Array
) -> Outcome:
    """Shift the soft goals until the attainment value is zero, for then the limits just hold.

    That value is convex in the shift, and its slope is the soft objectives' share of the weights.
    """
    scale = (soft + STIFFNESS * hard) / archive.ranges
    shift = ((archive.model.totals(X) - goal) * scale)[:, soft].max(axis=1)
    inner = goal - 0.02 * room * hard  # so that rounding leaves the point inside
    live, near, result = np.arange(len(X)), None, None
    for _ in range(80):
        goals = inner + shift[live, None] * soft * archive.ranges
        outcome, rows = archive.run(X, Scalarization.attainment(goals, scale), near, END_PRECISION)
        if result is None:
            result = outcome
        else:
            totals = {"n_iter": result.n_iter[live], "counts": result.counts[live]}
            put(
                result,
                live,
                outcome._replace(**{k: v + getattr(outcome, k) for k, v in totals.items()}),
            )
        excess = np.where(soft | hard, (outcome.F - goals) * scale, -np.inf)
        value, shares = excess.max(axis=1), np.where(soft | hard, outcome.weights / scale, 0.0)
        slope = shares[:, soft].sum(axis=1) / shares.sum(axis=1)
        met = (goal + room * np.where(slope < 1e-4, 1, 0.01)[:, None] >= outcome.F)[:, hard].all(
            axis=1
        )
        tight = (slope > 1 - 1e-12) | (value >= -STIFFNESS * (room / archive.ranges)[hard].max())
        going = outcome.success & ~(met & tight)
        shift[live] += np.where(slope > 1e-12, value / slope, value + excess[:, soft].max(axis=1))
        if not len(live := live[going]):
            return result
        X, near = outcome.X[going], rows[going]
    assert result is not None
    result.status[live] = MAX_ITER
    return result


def _efficient(archive: Archive, outcome: Outcome) -> Outcome:
    """Lower each objective that has no weight as far as the others allow, if that is at all."""
    shares = outcome.weights * archive.ranges
    idle = shares <= UNSUPPORTED * shares.sum()
    if not outcome.success[0] or not idle.any() or not np.isfinite(outcome.F).all():
        return outcome
    sizes = sizes_near(archive.model, outcome.X)
    for chosen in [idle, *np.diag(idle[0])[idle[0], None]][: 1 if idle.sum() == 1 else None]:
        scale = np.where(chosen, TIE_BREAK, 1.0) / sizes
        tied, rows = archive.run(
            outcome.X, Scalarization(outcome.F, scale, np.cumsum(chosen)[None] * chosen)
        )
        if not tied.success[0]:
            continue
        # The tie-break costs the others a hair, which the shortest way back restores.
        back = archive.run(
            tied.X, Scalarization.attainment(outcome.F, ~idle / sizes), rows, END_PRECISION
        )[0]
        change = (back.F - outcome.F) / sizes
        if back.success[0] and change.max() <= 1e-14 and change.min() < -1e-9:
            outcome = outcome._replace(X=back.X, F=back.F)
            if chosen is idle:
                break
    return outcome
