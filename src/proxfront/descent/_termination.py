"""The termination tests: what a subproblem's solution shows about its run.

They work in the solver's own scaling, so they only propose an end. The check has the last word.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from proxfront._tolerances import STATIONARITY, VALUE_NOISE
from proxfront._types import Array
from proxfront.compiled._dense import add_scaled, copy
from proxfront.compiled._jit import kernel, step
from proxfront.compiled._records import record
from proxfront.compiled._reference import reference
from proxfront.descent._state import (
    CONVERGED,
    MAX_ITER,
    RUNNING,
    STALLED,
    STOPPED,
    SUBPROBLEM_FAILED,
    UNBOUNDED,
)
from proxfront.engines._merit import merit_of

NO_MOVE = 1e-15  # a relative move that x cannot resolve
NOT_SHRINKING = 0.9  # a direction this long beside the last one has reached its rounding error
DECREASE_SHARE = 1e-3  # of the precision: the relative t that counts as none
# An objective that falls to zero has no size left, so these shares of other sizes stand in.
VANISHED, START_SHARE, SPAN_SHARE = 1e-32, 1e-5, 1e-6
NEWTON_RESIDUAL = 1e-3  # above this, a short Newton step is short only for a huge Hessian
# What rounding inside a user's function may hide from the line search: in t, and in d.
HIDDEN_DECREASE, HIDDEN_SPAN, HIDDEN_MOVE = 1e-10, 1e-16, 1e-6
# A run diverges if it is this many scales out and still moves by this share of x.
FAR, STILL_MOVING, MOVED_FAST = 1e7, 1e-4, 1e-3
DIVERGING_STEPS = 5
HOPELESS_DISTANCE, HOPELESS_GROWTH, HOPELESS_SIZE = 1e18, 1e60, 1e100

# One run's latest measures. Sizes are weighted by the subproblem's multipliers.
#   if_stuck    the status that a failed line search would mean
#   norm, move  |d|, and the largest |d| / scale
#   distance    the largest |x|, in variable scales or those of the start
#   decrease    the paper's t, with its rounding error (resolution) and the engine's (error)
#   residual    of stationarity, times the scales
#   span        the weighted spans; unlike the sizes, they do not vanish with the objectives
RUN = record(
    whole="status if_stuck solved n_iter n_expansions n_values n_diverging",
    real="norm move last_move distance decrease resolution error size first_size span residual",
)


class Rules(NamedTuple):
    tol: float  # on |d|; 0 for the relative test alone
    precision: float
    strictness: float
    max_iter: int
    n_measured: int  # the leading variables, whose moves count: auxiliaries' do not
    exact_curvature: bool


class Iterates(NamedTuple):
    """The live runs. Each has a row here, and the row ``rows[b]`` of the iteration state."""

    rows: Array
    x: Array
    F: Array
    gradient: Array
    size: Array  # of the terms that make up each F
    goal: Array
    scale: Array
    level: Array


class Directions(NamedTuple):
    """Their subproblems' solutions."""

    center: Array  # the point about which the model was built
    variable_scales: Array
    point: Array
    models: Array  # each objective's model at the point
    weights: Array
    residual: Array
    error: Array
    solved: Array


class IterationState(NamedTuple):
    """Where each run stands. It is kept up to date, so a run that ends needs nothing more."""

    runs: Array  # RUN
    starts: Array
    variable_scales: Array  # (n_var,)
    spans: Array  # (n_obj,): the most that linear and nonsmooth parts change over those scales
    X: Array
    F: Array
    weights: Array
    ahead: Array  # x + d
    promised_gradient: Array  # the weighted one at which x + d would be stationary
    size: Array
    first_size: Array


@step
def _measure_direction(
    at: Iterates, found: Directions, state: IterationState, b: int, n_measured: int
) -> bool:
    """Return whether the model was built at x itself, and not at a point ahead of it."""
    k, centred = at.rows[b], True
    run = state.runs[k]
    run.last_move = run.move
    run.norm = run.move = run.distance = run.residual = 0.0
    for i in range(len(state.variable_scales)):
        x, d = at.x[b, i], found.point[b, i] - found.center[b, i]
        centred &= x == found.center[b, i]
        if i < n_measured:
            run.norm += d * d
            run.move = max(run.move, abs(d) / found.variable_scales[b, i])
            unit = max(state.variable_scales[i], abs(state.starts[k, i]))
            run.distance = max(run.distance, abs(x) / unit)
        run.residual += abs(found.residual[b, i]) * found.variable_scales[b, i]
        state.X[k, i], state.ahead[k, i] = x, found.point[b, i]
        state.promised_gradient[k, i] = found.residual[b, i]
    run.norm = math.sqrt(run.norm)
    return centred


@step
def _measure_decrease(at: Iterates, found: Directions, state: IterationState, b: int) -> None:
    k = at.rows[b]
    run, total = state.runs[k], 0.0
    run.decrease = run.size = run.first_size = run.span = 0.0
    for j in range(at.F.shape[1]):
        weight = max(found.weights[b, j], 0.0) if at.scale[b, j] > 0.0 else 0.0
        state.F[k, j], state.size[k, j], state.weights[k, j] = at.F[b, j], at.size[b, j], weight
        if math.isnan(state.first_size[k, j]):
            state.first_size[k, j] = at.size[b, j]
        if weight > 0.0:
            # The weighted mean of the models equals their maximum, with far less rounding error.
            run.decrease += weight * (found.models[b, j] - at.goal[b, j])
            run.size += weight * at.size[b, j]
            run.first_size += weight * state.first_size[k, j]
            run.span += weight * state.spans[j]
            total += weight
            add_scaled(state.promised_gradient[k], weight, at.gradient[b, j], at.x.shape[1])
    run.solved, run.error = found.solved[b] and total > 0.0, found.error[b]
    scalarization = at.goal[b], at.scale[b], at.level[b], at.size[b]
    if not run.solved:
        run.decrease = merit_of(found.models[b], *scalarization, 0.0)
    base = merit_of(at.F[b], *scalarization, 0.0)
    run.decrease -= base
    run.resolution = VALUE_NOISE * run.size
    if base != 0.0:
        run.resolution = max(run.resolution, base - merit_of(at.F[b], *scalarization, VALUE_NOISE))


@step
def _has_small_residual(run: Any, rules: Rules) -> bool:
    """A B that is too large makes d and t small far from a solution. The Hessian is so only beside
    a singularity, such as that of x log x, and steps that lead away from one grow.
    """
    size = rules.strictness * (run.size + START_SHARE * run.first_size + SPAN_SHARE * run.span)
    if rules.exact_curvature:
        shrinking = run.move <= NO_MOVE or run.move <= run.last_move < np.inf
        return shrinking or run.residual <= NEWTON_RESIDUAL * size + run.error
    return run.residual + 10 * rules.strictness * run.error <= STATIONARITY * size


@step
def _has_converged(run: Any, rules: Rules) -> bool:
    """The paper's |d| < tol, or with no tol its relative form; or a t that is lost in rounding."""
    unresolved = -run.decrease <= run.resolution + 2 * run.error
    lost = unresolved and run.move >= NOT_SHRINKING * run.last_move
    if rules.tol > 0.0:
        return run.norm < rules.tol or (lost and _has_small_residual(run, rules))
    negligible = DECREASE_SHARE * rules.precision * run.size + VANISHED * run.first_size
    short = run.move <= rules.precision and (-run.decrease <= negligible or run.move <= NO_MOVE)
    return (short or lost) and _has_small_residual(run, rules)


@step
def _status_if_stuck(run: Any, rules: Rules, centred: bool) -> int:
    """A failed line search is a success only where rounding inside the function explains it."""
    if not run.solved:
        return SUBPROBLEM_FAILED
    hidden = HIDDEN_DECREASE * run.size + HIDDEN_SPAN * run.span + 2 * run.error
    explained = -run.decrease <= hidden or run.move <= HIDDEN_MOVE
    return CONVERGED if centred and explained and _has_small_residual(run, rules) else STALLED


@step
def _note_divergence(run: Any) -> None:
    """Far out, rounding swallows the slope. A run that ends so, still fast, found no minimum."""
    diverging = run.distance > FAR and run.move > STILL_MOVING
    run.n_diverging += diverging
    if diverging or (run.n_diverging > DIVERGING_STEPS and run.last_move > MOVED_FAST):
        run.if_stuck = UNBOUNDED
        if run.status != RUNNING and run.status != STOPPED:
            run.status = UNBOUNDED
    huge = run.size > HOPELESS_GROWTH * run.first_size + HOPELESS_SIZE
    if run.distance > HOPELESS_DISTANCE or huge or run.decrease == -np.inf:
        run.status = UNBOUNDED


@kernel
def test_directions(
    iterates: Iterates,
    directions: Directions,
    iteration_state: IterationState,
    rules: Rules,
    out_of_time: bool,
) -> None:
    """Bring the live runs' state up to date, their statuses included."""
    at, found, state = reference(iterates), reference(directions), reference(iteration_state)
    for b in range(len(at.rows)):
        centred = _measure_direction(at, found, state, b, rules.n_measured)
        _measure_decrease(at, found, state, b)
        run = state.runs[at.rows[b]]
        centred &= math.isfinite(run.norm)
        run.status = STOPPED if out_of_time else RUNNING
        if run.n_iter >= rules.max_iter:
            run.status = MAX_ITER
        if centred and run.solved and _has_converged(run, rules):
            run.status = CONVERGED
        run.if_stuck = _status_if_stuck(run, rules, centred)
        _note_divergence(run)


@step
def _is_stationary(
    at: Iterates, state: IterationState, b: int, tolerance: float, has_goal: bool
) -> bool:
    k, (n_obj, n_var) = at.rows[b], at.gradient.shape[1:]
    run, weights = state.runs[k], state.weights[k]
    if not run.solved or run.n_diverging > 0:
        return False
    size, span, mean, residual = 0.0, 0.0, 0.0, 0.0
    for j in range(n_obj):
        if at.level[b, j] > 0 and weights[j] > 0.0:
            return False  # a small weight of its own would hide an objective from this test
        if weights[j] > 0.0:
            size += weights[j] * at.size[b, j]
            span += weights[j] * state.spans[j]
            mean += weights[j] * (at.F[b, j] - at.goal[b, j])
    for i in range(n_var):
        if at.x[b, i] != state.ahead[k, i]:
            return False
        miss = state.promised_gradient[k, i]
        for j in range(n_obj):
            miss -= weights[j] * at.gradient[b, j, i]
            span += abs(weights[j] * at.gradient[b, j, i]) * state.variable_scales[i]
        residual += abs(miss) * max(state.variable_scales[i], abs(at.x[b, i]))
    scalarization = at.goal[b], at.scale[b], at.level[b], at.size[b]
    slack = merit_of(at.F[b], *scalarization, 0.0) - mean if has_goal else 0.0
    if not residual + abs(slack) + run.error <= tolerance * min(size, span):
        return False
    run.status, run.move, run.decrease = CONVERGED, 0.0, -slack
    copy(state.X[k], at.x[b], n_var)
    copy(state.F[k], at.F[b], n_obj)
    copy(state.size[k], at.size[b], n_obj)
    return True


@kernel
def test_gradients(
    iterates: Iterates,
    iteration_state: IterationState,
    tolerance: float,
    has_goal: bool,
    stationary: Array,
) -> None:
    """End the runs whose full step is seen, from the new gradients alone, to be optimal.

    The last subproblem's multipliers still balance everything but f at x + d. So if the weighted
    gradient is the one that its model promised, no further subproblem is needed.
    """
    at, state = reference(iterates), reference(iteration_state)
    for b in range(len(at.rows)):
        stationary[b] = _is_stationary(at, state, b, tolerance, has_goal)
