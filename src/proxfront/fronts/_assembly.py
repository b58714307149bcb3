"""From a pool of solved points to a Front, and back."""

import numpy as np

from proxfront._types import Array
from proxfront.fronts._gap import ideal_point, proven_gap, scaled_planes
from proxfront.fronts._pool import Pool
from proxfront.results._front import Front, Planes, Solver


def assemble(
    pool: Pool,
    rows: Array,
    solver: Solver,
    complete: bool,
    message: str,
    wanted_gap: float | None = None,
) -> Front:
    problem = pool.problem
    rows = rows[np.lexsort(pool.F[rows].T[::-1])]
    normals, floors = pool.planes() if pool.convex else (np.zeros((0, problem.n_obj)), np.zeros(0))
    gap = _gap(pool, rows, Planes(normals, floors)) if pool.convex else None
    if complete and gap is not None and wanted_gap is not None and gap > wanted_gap:
        complete = False
        message = (
            f"The gap fell to {gap:.2g}, not to {wanted_gap:.2g}: rounding or the number of points "
            "stands in the way. Ask for a larger gap."
        )
    usual = (
        "The front is covered from end to end."
        if pool.convex
        else (
            "The problem is not known to be convex: the points are locally optimal and none "
            "dominates another, but there is no bound."
        )
    )
    return Front(
        X=pool.X[rows],
        F=problem._reported(pool.F[rows]),
        weights=pool.weights[rows],
        names=problem.names,
        variable_names=problem.variable_names,
        maximize=problem.maximize.copy(),
        gap=gap,
        complete=complete,
        message=message or usual,
        engine=pool.engine.name,
        _planes=Planes(normals, floors + normals @ problem._constants),
        _solver=solver,
    )


def _gap(pool: Pool, rows: Array, planes: Planes) -> float:
    """An objective with no range leaves no room: the bound holds only if it is at its least."""
    if not len(rows):
        return np.inf
    F = pool.F[rows]
    origin, ranges = F.min(axis=0), np.ptp(F, axis=0)
    flat = ranges <= 1e-9 * pool.ranges
    if (flat & (ideal_point(planes) < origin - 1e-7 * pool.ranges)).any():
        return np.inf
    if flat.all():
        return 0.0
    ranges = np.where(flat, pool.ranges, ranges)
    return proven_gap((F - origin) / ranges, scaled_planes(planes, origin, ranges))


def restore(pool: Pool, front: Front | None) -> Array:
    """Put a front's points and planes into a pool, and return their rows."""
    if front is None or not len(front):
        return np.zeros(0, int)
    normals, floors = front._planes
    pool.add_planes(normals, floors - normals @ pool.problem._constants)
    X = np.array(front.X)
    rows = pool.add(X, pool.problem._totals(X), np.array(front.weights))
    pool.convex = pool.convex and front.gap is not None
    pool.set_ranges(pool.F[rows], pool.X[rows])
    return rows
