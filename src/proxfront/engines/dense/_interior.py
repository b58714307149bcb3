"""Mehrotra's predictor-corrector method on the lifted form.

It needs no guess, and it leaves one for the active-set method, which makes the answer exact.
"""

import math
from typing import NamedTuple

import numpy as np

from proxfront._tolerances import TINY, VALUE_NOISE
from proxfront._types import Array
from proxfront.compiled._clock import is_late
from proxfront.compiled._dense import copy, dot, fill
from proxfront.compiled._jit import kernel, step, vector_step
from proxfront.compiled._reference import reference
from proxfront.engines.dense import _cones
from proxfront.engines.dense._accuracy import is_accurate
from proxfront.engines.dense._affine import row_dot
from proxfront.engines.dense._barrier import (
    Pairs,
    add_epigraphs,
    barrier_direction,
    cone_slice,
    factor_barrier,
)
from proxfront.engines.dense._form import ABOVE, ACTIVE, BELOW, INACTIVE, Answers, Form, Models
from proxfront.engines.dense._interior_start import first_iterate
from proxfront.engines.dense._linearize import linearize
from proxfront.engines.dense._report import write_answer
from proxfront.engines.dense._system import System
from proxfront.engines.dense._workspace import Work

MAX_ITERATIONS = 150
STEP_TO_BOUNDARY = 0.99  # the share of the way to the boundary that a step may go
LEAST_STEP = 1e-10  # backtracking gives up below it
LEAST_CUT, MOST_CUT = 0.1, 0.5  # the usual safeguards on the factor by which it shortens a step
# The gap is kept above this share of the infeasibility, or the iterates jam against the boundary.
LEAST_GAP = 0.1

# Shares of the unit that stand in where a multiplier, the value's size or a gradient's vanishes.
PRICE_FLOOR, VALUE_FLOOR, GRADIENT_FLOOR = 1e-3, 1e-3, 1e-2
# Stationarity counts for less than the gap, as its effect on the value is of second order.
STATIONARITY_WEIGHT = 1e-2
# Below NEARLY_SOLVED, rounding may be what stops progress. After PATIENCE iterations that do not
# cut the error to PROGRESS of the best, the best is taken. It is solved if within ACCEPTABLE.
NEARLY_SOLVED, ACCEPTABLE = 1e-6, 1e-8
PATIENCE, PROGRESS = 8, 0.9
# The predictor takes an active norm's u most of the way to 0, and hardly moves another's.
ACTIVE_NORM_FALL = 0.3


class InteriorOptions(NamedTuple):
    tolerance: float  # on the relative error
    least_centring: float  # above 0, the corrector's second-order term is left out too
    inset: float  # how far inside the bounds to start, in variable scales


@step
def _infeasibility(form: Form, work: Work, pairs: Pairs, unit: float) -> float:
    """The rows' residuals times their multipliers. A slack within a factor of 2 is first reset."""
    total = 0.0
    for k in range(len(form.rows)):
        row = work.rows[k]
        if form.rows[k].equality:
            total += (abs(row.y) + PRICE_FLOOR * unit / row.span) * abs(row.value)
        elif row.on:
            if 0.5 * pairs.s[k] <= -row.value <= 2.0 * pairs.s[k]:
                pairs.s[k] = -row.value
            total += max(row.y, pairs.last_y[k]) * abs(row.value + pairs.s[k])
    return total


@step
def _errors(work: Work, gap: float, unit: float) -> tuple[float, float]:
    """The relative errors in the optimal value and in stationarity."""
    value_size, stationarity = VALUE_FLOOR * unit, 0.0
    for k in range(len(work.rows)):
        if work.rows[k].on and work.rows[k].epigraph >= 0:
            value_size += work.rows[k].y * work.rows[k].size
    for i in range(len(work.z)):
        if not work.variables[i].free:
            continue
        if not math.isfinite(work.residual[i]):
            return np.inf, np.inf
        size = work.residual_size[i] + GRADIENT_FLOOR * unit / work.scales[i]
        stationarity = max(stationarity, abs(work.residual[i]) / size)
    return gap / value_size, stationarity


@step
def _hidden_gap(form: Form, work: Work, pairs: Pairs, x: Array) -> float:
    """What the iterations do not count, and scales that are far too large make matter.

    One part is the residual of stationarity along the way that z has come. The other is the kinks'
    and norms' slacks, which follow z only by their steps, and keep the rounding of the longest.
    """
    affine, gap = form.affine, 0.0
    for i in range(len(work.z)):
        if work.variables[i].free:
            gap += abs(work.residual[i] * (work.z[i] - x[i] if i < len(x) else work.z[i]))
    for k in range(len(form.kinks)):
        kink = form.kinks[k]
        drift = row_dot(affine, k, work.z) - affine.centers[k] - work.affine[k].r
        gap += work.rows[kink.owner].y * (kink.high - kink.low) * abs(drift)
    for c in range(len(form.norms)):
        norm, head = form.norms[c], cone_slice(form, pairs, c).start
        for k in range(norm.start, norm.stop):
            slack = pairs.s[head + 1 + k - norm.start]
            drift = row_dot(affine, k, work.z) - affine.centers[k] - slack
            gap += work.rows[norm.owner].y * abs(drift)
    return gap


@vector_step
def _boundary_rate(form: Form, work: Work, pairs: Pairs) -> float:
    """One over the longest step that keeps every pair inside."""
    rate = 0.0
    for p in range(pairs.cones):
        if -pairs.ds[p] > rate * pairs.s[p]:
            rate = -pairs.ds[p] / pairs.s[p]
        if -pairs.dy[p] > rate * pairs.y[p]:
            rate = -pairs.dy[p] / pairs.y[p]
    for c in range(len(form.norms)):
        if work.rows[form.norms[c].owner].on:
            cone = cone_slice(form, pairs, c)
            rate = max(rate, _cones.boundary_rate(pairs.s[cone], pairs.ds[cone]))
            rate = max(rate, _cones.boundary_rate(pairs.y[cone], pairs.dy[cone]))
    return rate


@step
def _aim_corrector(form: Form, work: Work, pairs: Pairs, target: float, share: float) -> None:
    """Aim at s y = target, less a share of the predictor's second-order term ds dy."""
    ds, dy = pairs.ds, pairs.dy
    for p in range(pairs.cones):
        if pairs.y[p] > 0.0:
            pairs.v[p] = (target - share * ds[p] * dy[p]) / pairs.s[p]
    for c in range(len(form.norms)):
        if work.rows[form.norms[c].owner].on:
            cone = cone_slice(form, pairs, c)
            for p in range(cone.start, cone.stop):
                ds[p] *= share
            y, w = pairs.y[cone], pairs.w[cone]
            _cones.aim(y, w, pairs.eta[c], target, ds[cone], dy[cone], pairs.v[cone])


@step
def _move(form: Form, work: Work, pairs: Pairs, length: float, done: float) -> None:
    """Go to a step of the given length from the last iterate; ``done`` of it was taken."""
    for p in range(len(pairs.s)):
        pairs.s[p] = pairs.last_s[p] + length * pairs.ds[p]
        pairs.y[p] = pairs.last_y[p] + length * pairs.dy[p]
    for i in range(len(work.z)):
        work.z[i] = pairs.last_z[i] + length * work.dz[i]
        if i < len(form.lower):
            work.z[i] = min(max(work.z[i], form.lower[i]), form.upper[i])
    for k in range(len(form.rows)):
        row = work.rows[k]
        row.y = row.y + (length - done) * row.dy if form.rows[k].equality else pairs.y[k]


@step
def _vanishes(pairs: Pairs, p: int) -> bool:
    """Tapia's indicator, which has no units: the predictor shrinks the slack more than y."""
    return pairs.y[p] > 0.0 and pairs.ds[p] / pairs.s[p] < pairs.dy[p] / pairs.y[p]


@step
def _guess_active_set(form: Form, work: Work, pairs: Pairs) -> None:
    for k in range(len(form.rows)):
        work.rows[k].side = ACTIVE if form.rows[k].equality or _vanishes(pairs, k) else INACTIVE
    for i in range(len(form.lower)):
        on_bound = _vanishes(pairs, pairs.lower + i) or _vanishes(pairs, pairs.upper + i)
        work.variables[i].side = ACTIVE if on_bound or not work.variables[i].free else INACTIVE
    for k in range(len(form.kinks)):
        state = work.affine[k]
        if not (_vanishes(pairs, pairs.high + k) and _vanishes(pairs, pairs.low + k)):
            state.side = ABOVE if state.r >= 0.0 else BELOW
            continue
        state.side = ACTIVE
        if k < form.n_coordinate:
            variable = work.variables[form.affine.columns[form.affine.starts[k]]]
            variable.side = ACTIVE
            variable.multiplier += state.multiplier
    for c in range(len(form.norms)):
        head = cone_slice(form, pairs, c).start
        falls = pairs.ds[head] < -ACTIVE_NORM_FALL * pairs.s[head]
        work.norm_sides[c] = ACTIVE if falls else INACTIVE


@step
def _solve(
    form: Form,
    models: Models,
    answers: Answers,
    b: int,
    work: Work,
    system: System,
    pairs: Pairs,
    options: InteriorOptions,
) -> bool:
    n_used, n_pairs = first_iterate(form, models, b, work, pairs, options.inset), len(pairs.s)
    copy(pairs.last_y, pairs.y, n_pairs)
    answers.error[b] = np.inf
    least_error, n_idle = np.inf, 0
    solved = False
    length, most_infeasibility = 0.0, np.inf  # of the last step
    for _ in range(MAX_ITERATIONS):
        if is_late(work.clock):
            return False
        unit = linearize(form, models, b, work)
        add_epigraphs(form, work, pairs)
        infeasibility = _infeasibility(form, work, pairs, unit)
        gap = dot(pairs.s, pairs.y, n_pairs)
        value_error, stationarity = _errors(work, gap + infeasibility, unit)

        if not (infeasibility <= most_infeasibility and math.isfinite(stationarity)):
            # The rows left their domain, or their linearization, which errs as length^2. Backtrack.
            if length < LEAST_STEP:
                break
            cut = math.sqrt(most_infeasibility / infeasibility)
            shorter = length * (min(cut, MOST_CUT) if cut > LEAST_CUT else LEAST_CUT)
            _move(form, work, pairs, shorter, length)
            length = shorter
            continue

        # The predictor aims at s y = 0.
        factor_barrier(form, work, system, pairs, unit, gap / n_used)
        fill(pairs.v, 0.0)
        barrier_direction(form, work, system, pairs)

        error = max(value_error, STATIONARITY_WEIGHT * stationarity)
        progresses = error < PROGRESS * least_error or least_error > NEARLY_SOLVED
        n_idle = 0 if progresses else n_idle + 1
        if error < least_error:
            least_error = error
            _guess_active_set(form, work, pairs)
            write_answer(form, models, b, work, answers)
            answers.error[b] = (gap + infeasibility) * error / value_error
            solved = False
            if error <= ACCEPTABLE:
                answers.error[b] += _hidden_gap(form, work, pairs, models.x[b])
                solved = is_accurate(form, work, answers.error[b])
        if (solved and error <= options.tolerance) or n_idle > PATIENCE:
            break

        # The corrector centres by the cube of the share of the gap that the predictor would leave.
        reach = 1.0 / max(1.0, _boundary_rate(form, work, pairs))
        left = (1.0 - reach) + reach * reach * dot(pairs.ds, pairs.dy, n_pairs) / gap
        centring = max(min(left, 1.0) ** 3, options.least_centring)
        target = max(centring * gap, min(LEAST_GAP * infeasibility, gap)) / n_used
        _aim_corrector(form, work, pairs, target, 0.0 if options.least_centring > 0.0 else reach)
        barrier_direction(form, work, system, pairs)
        if not math.isfinite(dot(work.dz, work.dz, len(work.dz))):
            break

        length = min(1.0, STEP_TO_BOUNDARY / max(_boundary_rate(form, work, pairs), TINY))
        most_infeasibility = (gap + infeasibility) * (1.0 + VALUE_NOISE / value_error)
        copy(pairs.last_s, pairs.s, n_pairs)
        copy(pairs.last_y, pairs.y, n_pairs)
        copy(pairs.last_z, work.z, len(work.z))
        _move(form, work, pairs, length, 0.0)
    return solved


@kernel
def solve_by_interior_point(
    form: Form,
    models: Models,
    answers: Answers,
    batch: Array,
    work: Work,
    system: System,
    pairs: Pairs,
    options: InteriorOptions,
) -> None:
    """Solve the subproblems listed in batch. A failure leaves its best iterate."""
    form_, models_, answers_ = reference(form), reference(models), reference(answers)
    work_, system_, pairs_ = reference(work), reference(system), reference(pairs)
    for b in batch:
        if is_late(work.clock):
            return
        answers.solved[b] = _solve(form_, models_, answers_, b, work_, system_, pairs_, options)
