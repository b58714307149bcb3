"""Finding a nonconvex front's pieces, and noticing that a problem said to be convex is not."""

import numpy as np

from proxfront._errors import warn
from proxfront._types import Array
from proxfront.descent._feasibility import feasible_points
from proxfront.descent._state import Targets
from proxfront.fronts._ends import find_ends
from proxfront.fronts._faults import raise_if_all_failed
from proxfront.fronts._options import random_starts
from proxfront.fronts._pool import Pool, sizes_near

STARTS_PER_END = 12


def descend_from(pool: Pool, X: Array) -> None:
    """The paper's method on the scaled objectives, from feasible points."""
    targets = Targets.descent(len(X), pool.problem.n_obj)
    pool.solve(X, targets._replace(scale=targets.scale / pool.ranges))


def search_widely(pool: Pool, count: int, rng: np.random.Generator, seeds: Array) -> Array:
    """Run from many starts, toward many places on the front. Return the ends' rows."""
    problem, n_obj = pool.problem, pool.problem.n_obj
    count = int(np.clip(count, 32, 300)) * min(n_obj - 1, 2) + 8
    X = np.vstack([seeds, feasible_points(problem, random_starts(problem, count, rng))])
    F = problem._totals(X)
    defined = np.isfinite(F).all(axis=1)
    if not defined.any():
        outcome = pool.run(X[:1], Targets.descent(1, n_obj))[0]
        raise_if_all_failed(problem, outcome, np.ones((1, n_obj)))
    X, F = X[defined], F[defined]
    spread = np.ptp(np.quantile(F, [0.1, 0.6], axis=0), axis=0)
    pool.ranges = np.where(spread > 0, spread, sizes_near(problem, X[:1]))
    with pool.exploring():
        descend_from(pool, X)

    ends = _best_ends(pool, X, F)
    rows = pool.nondominated()
    if n_obj > 1 and len(rows) > 1:
        # Descent from random starts favours some parts of the front; goals reach the others.
        pool.set_ranges(pool.F[rows], pool.X[rows])
        goals = 1.5 * rng.dirichlet(np.full(n_obj, 0.7), len(X))
        heights = ((F - pool.origin) / pool.ranges - goals[:, None]).max(axis=2)
        promising = np.where(np.arange(len(X)) % 2, heights.argmin(axis=1), np.arange(len(X)))
        with pool.exploring():
            pool.attain(goals, X[promising], None)
        rows = pool.nondominated()
        if (ends < 0).any() or (
            pool.scaled(rows).min(axis=0) < pool.scaled(ends).diagonal() - 1e-9
        ).any():
            ends = _best_ends(pool, X, F)
    return ends


def _best_ends(pool: Pool, X: Array, F: Array) -> Array:
    """Minimize each objective from its best solved points, its best starts and some others."""
    share, rows = STARTS_PER_END // 3, pool.nondominated()
    starts = []
    for j in range(pool.problem.n_obj):
        solved = rows[np.argsort(pool.scaled(rows)[:, j].round(9), kind="stable")[:share]]
        starts.append(np.vstack([pool.X[solved], X[np.argsort(F[:, j])[:share]], X[-share:]]))
    return find_ends(pool, np.array(starts))


def doubt_convexity(pool: Pool, rng: np.random.Generator) -> None:
    """Withdraw the pool's convexity, with a warning, if it is seen to be false."""
    if (culprit := _not_convex(pool, rng)) is not None:
        pool.convex = False
        warn(
            f"{pool.problem._titles[culprit]} is not convex, although convex=True says so. The "
            "front is treated as a nonconvex one, and has no error bound."
        )


def _not_convex(pool: Pool, rng: np.random.Generator) -> int | None:
    """An objective that is seen not to be convex, if there is one."""
    problem = pool.problem
    if not problem._has_functions or not len(pool):
        return None
    # Curvature shows it only where it is exact, and where all directions are feasible.
    constraints = problem._constraints
    flat = (constraints.low == constraints.high).any() or (
        constraints.lower == constraints.upper
    ).any()
    exact = not any(p.calls(2) or p.in_python for f in problem._functions for p in f.smooth)
    if exact and not flat and pool.settings.method == "newton" and pool.indefinite.any():
        return int(pool.indefinite.argmax())

    count = 4 if problem._in_python else 32
    outside = feasible_points(problem, random_starts(problem, count, rng))
    inside = pool.X[rng.integers(len(pool), size=2 * count)]
    a = np.vstack([outside, inside])
    b = np.vstack([np.roll(outside, 1, axis=0), outside, inside[:count]])
    b = a + rng.choice([1.0, 0.3, 0.05], (len(a), 1)) * (b - a)
    Fa, Fb, middle = (problem._totals(problem._clip(X)) for X in (a, b, (a + b) / 2))
    noise = 1e-9 * (np.abs(Fa) + np.abs(Fb) + pool.ranges + sizes_near(problem, inside[:1]))
    above = middle > (Fa + Fb) / 2 + noise
    if above.any():
        return int(above.sum(axis=0).argmax())

    normals, floors = pool.planes()
    values = np.vstack([pool.F[:: 1 + len(pool) // 300], Fa, Fb])
    values = values[np.isfinite(values).all(axis=1)]
    below = (values @ normals.T).min(axis=0, initial=np.inf) < floors - 1e-6 * (
        normals @ pool.ranges
    )
    return int((normals[below.argmax()] * pool.ranges).argmax()) if below.any() else None
