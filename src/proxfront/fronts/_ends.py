"""The ends of a front, and the ranges that make its objectives comparable."""

import numpy as np

from proxfront._types import Array
from proxfront.descent._feasibility import feasible_points
from proxfront.descent._state import Targets
from proxfront.fronts._faults import raise_if_all_failed
from proxfront.fronts._interpolation import follow_path, interpolating
from proxfront.fronts._options import random_starts
from proxfront.fronts._pool import TIE_BREAK, Pool, sizes_near
from proxfront.kernels._verdict import UNBOUNDED
from proxfront.model._problem import Problem
from proxfront.subproblem._contract import take

END_PRECISION = 1e-9  # at a flat minimum, such as that of x^8, Newton's method is only linear


def first_start(problem: Problem, rng: np.random.Generator) -> Array:
    """The origin, which suits sparse problems, or else a random point at which all is defined."""
    origin = problem._clip(np.zeros((1, problem.n_var)))
    at_origin = not problem._has_box and problem._constraints.hold(origin, 0.0)[0]
    for attempt in range(20):
        X = origin if at_origin and attempt == 0 else random_starts(problem, 1, rng)
        X = feasible_points(problem, X if attempt < 10 else np.abs(X) / attempt**2)
        if not problem._has_functions:
            break
        values, slopes = problem._totals(X), problem._expand(X, 1)[0]
        if np.isfinite(values).all() and np.isfinite(slopes).all():
            break
    return X[0]


def least_of_each(pool: Pool, starts: Array) -> tuple[Array, Array, Array]:
    """Minimize each objective from its own starts, of shape (n_obj, count, n_var).

    Return the best rows, with -1 where no run converged, and the F and X where those ended.
    """
    n_obj, count = starts.shape[:2]
    scale = np.repeat(np.eye(n_obj), count, axis=0)
    X = starts.reshape(n_obj * count, -1)
    targets = Targets.weighted_sum(scale / sizes_near(pool.problem, X[:1]))
    outcome, rows = pool.run(X, targets, precision=END_PRECISION)
    best = []
    for j, runs in enumerate(np.arange(len(X)).reshape(n_obj, count)):
        racing = runs[outcome.status[runs] == UNBOUNDED]
        raise_if_all_failed(
            pool.problem, take(outcome, racing if len(racing) else runs), scale[runs]
        )
        values = np.nan_to_num(outcome.F[runs, j], nan=np.inf)
        tied = values <= values[outcome.success[runs]].min(initial=np.inf) + 1e-12 * abs(
            values.min()
        )
        best.append(runs[np.argmax(tied * (1 + outcome.success[runs]))])
    others = np.delete(rows, best)
    pool.efficient[others[others >= 0]] = False  # one objective alone leaves ties unbroken
    return rows[best], outcome.F[best], outcome.X[best]


def find_ends(pool: Pool, starts: Array) -> Array:
    """A row for each objective: the efficient point that minimizes it, or -1. Sets the ranges."""
    start_values = pool.problem._totals(starts[0, :1])
    ends, table, places = least_of_each(pool, starts)
    pool.set_ranges(np.where(np.isfinite(table), table, start_values), places)
    found = np.flatnonzero(ends >= 0)
    if pool.problem.n_obj == 1 or not len(found):
        return ends
    wide = interpolating(pool, ends)
    ends[wide] = [follow_path(pool, ends, j) for j in np.flatnonzero(wide).tolist()]
    found = found[~wide[found]]
    ends[found] = _efficient_ends(pool, ends[found], found)
    if (ends >= 0).all() and (common := _common_minimizer(pool, ends)) is not None:
        pool.efficient[ends] = ends == common
        ends[:] = common
    elif len(found := np.flatnonzero(ends >= 0)):
        table[found], places[found] = pool.F[ends[found]], pool.X[ends[found]]
        pool.set_ranges(np.where(np.isfinite(table), table, start_values), places)
    pool.report()
    return ends


def _efficient_ends(pool: Pool, rows: Array, objectives: Array) -> Array:
    """A tie-break strays by a hair from the minimum; the shortest way back keeps what it gained."""
    rows = pool.break_ties(rows)
    if not len(kept := np.flatnonzero(rows >= 0)):
        return rows
    tied, own = rows[kept], np.eye(pool.problem.n_obj)[objectives[kept]]
    exact = pool.run(pool.X[tied], Targets.weighted_sum(own / pool.ranges), tied, END_PRECISION)[1]
    gain = pool.scaled(tied) - pool.scaled(exact)
    # A real trade-off costs the others about 1 / TIE_BREAK times the gain. More is idle wandering.
    loss = -gain.min(axis=1)
    worthwhile = (gain[own > 0] > 1e-4 * TIE_BREAK * loss) | (loss < 1e-4)
    # Where a whole face ties, the way back may scatter dust over exact zeros, for no gain.
    dusty = pool.problem._lands_on_corner(pool.X[exact], pool.X[tied])
    worthwhile &= ~dusty | (gain[own > 0] > 1e-10)
    rows[kept] = np.where((exact >= 0) & pool.efficient[exact] & worthwhile, exact, tied)
    pool.efficient[np.concatenate([tied, exact[exact >= 0]])] = False
    pool.efficient[rows[kept]] = True
    return rows


def _common_minimizer(pool: Pool, ends: Array) -> int | None:
    """An end at which every objective is at its least, as nearly as a tie-break can tell."""
    excess = pool.F[ends] - pool.F[ends].min(axis=0)
    for row in np.flatnonzero((excess <= 1e-9 * pool.ranges).all(axis=1)):
        if (excess[row] <= 1e-2 * sizes_near(pool.problem, pool.X[ends[[row]]])).all():
            return int(ends[row])
    return None
