"""What a subproblem's solution shows about its run, and whether that run is over."""

import math
from typing import Any, NamedTuple

import numpy as np

from proxfront._types import Array
from proxfront.compiled._dense import add_scaled, copy
from proxfront.compiled._jit import kernel, step
from proxfront.compiled._records import record
from proxfront.compiled._reference import reference
from proxfront.engines._merit import merit_of

CONVERGED, MAX_ITER, STALLED, UNBOUNDED, INVALID_START, STOPPED = range(6)
RUNNING = -1
NOISE = 1e-14  # a value's rounding error, relative to the terms that it is made of

# One run's latest evidence. Sizes are weighted by the subproblem's multipliers.
#   if_stuck       the status that a failed line search would mean
#   norm, move     |d|, and the largest |d| / length
#   distance       the largest |x|, in typical lengths or those of the start
#   decrease       the paper's t, with its rounding error (resolution) and the engine's (error)
#   drift, pull    the residual of stationarity times the typical lengths, and times the local ones
#   floor          the weighted models' least value
#   span           the ledger's spans; unlike the sizes, they do not vanish with the objectives
RUN = record(
    whole="status if_stuck solved n_iter n_models n_values n_racing",
    real="norm move last_move distance decrease resolution error size first_size span drift pull "
    "floor",
)


class Rules(NamedTuple):
    tol: float  # on |d|; 0 for the relative test alone
    precision: float
    max_iter: int
    exact_curvature: bool
    out_of_time: bool


class Iterates(NamedTuple):
    """The live runs. Each has a row here, and the row ``rows[b]`` of the ledger."""

    rows: Array
    x: Array
    F: Array
    gradient: Array
    size: Array  # of the terms that make up each F
    goal: Array
    scale: Array
    level: Array


class Found(NamedTuple):
    """Their subproblems' solutions."""

    anchor: Array
    length: Array
    point: Array
    models: Array  # each objective's model at the point
    weights: Array
    residual: Array
    error: Array
    solved: Array


class Ledger(NamedTuple):
    """Where each run stands. It is kept up to date, so a run that ends needs nothing more."""

    runs: Array  # RUN
    starts: Array
    lengths: Array  # (n_var,)
    spans: Array  # (n_obj,): the most that linear and nonsmooth parts change over those lengths
    X: Array
    F: Array
    weights: Array
    ahead: Array  # x + d
    balance: Array  # the weighted gradient at which x + d would be stationary
    size: Array
    first_size: Array


@step
def _measure_direction(at: Iterates, found: Found, ledger: Ledger, b: int) -> bool:
    """Return whether the model was built at x itself, and not at a point ahead of it."""
    k, centred = at.rows[b], True
    run = ledger.runs[k]
    run.last_move = run.move
    run.norm = run.move = run.distance = run.drift = run.pull = 0.0
    for i in range(len(ledger.lengths)):
        x, d = at.x[b, i], found.point[b, i] - found.anchor[b, i]
        centred &= x == found.anchor[b, i]
        run.norm += d * d
        run.move = max(run.move, abs(d) / found.length[b, i])
        run.distance = max(run.distance, abs(x) / max(ledger.lengths[i], abs(ledger.starts[k, i])))
        run.drift += abs(found.residual[b, i]) * ledger.lengths[i]
        run.pull += abs(found.residual[b, i]) * found.length[b, i]
        ledger.X[k, i], ledger.ahead[k, i] = x, found.point[b, i]
        ledger.balance[k, i] = found.residual[b, i]
    run.norm = math.sqrt(run.norm)
    return centred


@step
def _measure_decrease(at: Iterates, found: Found, ledger: Ledger, b: int) -> None:
    k = at.rows[b]
    run, total = ledger.runs[k], 0.0
    run.decrease = run.size = run.first_size = run.span = run.floor = 0.0
    for j in range(at.F.shape[1]):
        weight = max(found.weights[b, j], 0.0) if at.scale[b, j] > 0.0 else 0.0
        ledger.F[k, j], ledger.size[k, j], ledger.weights[k, j] = at.F[b, j], at.size[b, j], weight
        if math.isnan(ledger.first_size[k, j]):
            ledger.first_size[k, j] = at.size[b, j]
        if weight > 0.0:
            # The weighted mean of the models equals their maximum, with far less rounding error.
            run.decrease += weight * (found.models[b, j] - at.goal[b, j])
            run.floor += weight * found.models[b, j]
            run.size += weight * at.size[b, j]
            run.first_size += weight * ledger.first_size[k, j]
            run.span += weight * ledger.spans[j]
            total += weight
            add_scaled(ledger.balance[k], weight, at.gradient[b, j], len(ledger.lengths))
    run.solved, run.error = found.solved[b] and total > 0.0, found.error[b]
    aim = at.goal[b], at.scale[b], at.level[b], at.size[b]
    if not run.solved:
        run.decrease = merit_of(found.models[b], *aim, 0.0)
    base = merit_of(at.F[b], *aim, 0.0)
    run.decrease -= base
    run.resolution = NOISE * run.size
    if base != 0.0:
        run.resolution = max(run.resolution, base - merit_of(at.F[b], *aim, NOISE))


@step
def _is_stationary(run: Any, rules: Rules) -> bool:
    """A B that is too large makes d and t small far from a solution. The Hessian is so only beside
    a singularity, such as that of x log x, and steps that lead away from one grow.
    """
    size = run.size + 1e-5 * run.first_size + 1e-6 * run.span
    if rules.exact_curvature:
        shrinking = run.move <= 1e-15 or run.move <= run.last_move < np.inf
        return shrinking or run.pull <= 1e-3 * size + run.error
    return run.pull + 10 * run.error <= 1e-6 * size


@step
def _has_converged(run: Any, rules: Rules) -> bool:
    """The paper's |d| < tol, or with no tol its relative form; or a t that is lost in rounding."""
    lost = -run.decrease <= run.resolution + 2 * run.error and run.move >= 0.9 * run.last_move
    if rules.tol > 0.0:
        return run.norm < rules.tol or (lost and _is_stationary(run, rules))
    # An objective that falls to zero has no size left to be judged by, hence the start's.
    negligible = -run.decrease <= 1e-3 * rules.precision * run.size + 1e-32 * run.first_size
    short = run.move <= rules.precision and (negligible or run.move <= 1e-15)
    return (short or lost) and _is_stationary(run, rules)


@step
def _is_resolved(run: Any, rules: Rules) -> bool:
    """Whether a failed line search is explained by rounding inside the user's function."""
    noise = 1e-10 * run.size + 1e-16 * run.span + 2 * run.error
    return (-run.decrease <= noise or run.move <= 1e-6) and _is_stationary(run, rules)


@step
def _decide(run: Any, rules: Rules, sure: bool) -> None:
    run.status = STOPPED if rules.out_of_time else RUNNING
    if run.n_iter >= rules.max_iter:
        run.status = MAX_ITER
    if sure and _has_converged(run, rules):
        run.status = CONVERGED
    run.if_stuck = CONVERGED if sure and _is_resolved(run, rules) else STALLED
    # Far out, rounding swallows the slope. A race that ends so, without slowing, found no minimum.
    racing = run.distance > 1e7 and run.move > 1e-4
    run.n_racing += racing
    if racing or (run.n_racing > 5 and run.last_move > 1e-3):
        run.if_stuck = UNBOUNDED
        run.status = RUNNING if run.status == RUNNING else UNBOUNDED
    if run.distance > 1e18 or run.size > 1e60 * run.first_size + 1e100 or run.decrease == -np.inf:
        run.status = UNBOUNDED


@kernel
def judge(iterates: Iterates, solutions: Found, book: Ledger, rules: Rules) -> None:
    """Bring the live runs' rows of the ledger up to date, their statuses included."""
    at, found, ledger = reference(iterates), reference(solutions), reference(book)
    for b in range(len(at.rows)):
        centred = _measure_direction(at, found, ledger, b)
        _measure_decrease(at, found, ledger, b)
        run = ledger.runs[at.rows[b]]
        _decide(run, rules, centred and run.solved != 0 and math.isfinite(run.norm))


@step
def _has_landed(at: Iterates, ledger: Ledger, b: int, tolerance: float, has_goal: bool) -> bool:
    k, n_obj = at.rows[b], at.F.shape[1]
    run, weights = ledger.runs[k], ledger.weights[k]
    if not run.solved or run.n_racing > 0:
        return False
    size, span, mean, value, drift, pull = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for j in range(n_obj):
        if at.level[b, j] > 0 and weights[j] > 0.0:
            return False  # a small weight of its own would hide an objective from this test
        if weights[j] > 0.0:
            size, span = size + weights[j] * at.size[b, j], span + weights[j] * ledger.spans[j]
            mean += weights[j] * (at.F[b, j] - at.goal[b, j])
            value += weights[j] * at.F[b, j]
    for i in range(len(ledger.lengths)):
        if at.x[b, i] != ledger.ahead[k, i]:
            return False
        miss = ledger.balance[k, i]
        for j in range(n_obj):
            miss -= weights[j] * at.gradient[b, j, i]
            span += abs(weights[j] * at.gradient[b, j, i]) * ledger.lengths[i]
        drift += abs(miss) * ledger.lengths[i]
        pull += abs(miss) * max(ledger.lengths[i], abs(at.x[b, i]))
    aim = at.goal[b], at.scale[b], at.level[b], at.size[b]
    slack = merit_of(at.F[b], *aim, 0.0) - mean if has_goal else 0.0
    if not pull + abs(slack) + run.error <= tolerance * min(size, span):
        return False
    run.status, run.move, run.decrease = CONVERGED, 0.0, -slack
    run.floor, run.drift, run.resolution = value, drift, NOISE * size
    copy(ledger.X[k], at.x[b], len(ledger.lengths))
    copy(ledger.F[k], at.F[b], n_obj)
    return True


@kernel
def find_landed(
    iterates: Iterates, book: Ledger, tolerance: float, has_goal: bool, landed: Array
) -> None:
    """End the runs whose full step is seen, from the new gradients alone, to be optimal.

    The last subproblem's multipliers still balance everything but f at x + d. So if the weighted
    gradient is the one that its model promised, no further subproblem is needed.
    """
    at, ledger = reference(iterates), reference(book)
    for b in range(len(at.rows)):
        landed[b] = _has_landed(at, ledger, b, tolerance, has_goal)
