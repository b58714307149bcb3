"""From a archive of solved points to a Front, and back."""

import numpy as np

from proxfront._types import Array
from proxfront.fronts._archive import Archive
from proxfront.fronts._gap import ideal_point, proven_gap, scaled_planes
from proxfront.results._fields import Planes
from proxfront.results._front import Front, Solver


def assemble(
    archive: Archive,
    rows: Array,
    solver: Solver,
    complete: bool,
    message: str,
    wanted_gap: float | None = None,
) -> Front:
    model = archive.model
    rows = rows[np.lexsort(archive.F[rows].T[::-1])]
    normals, floors = (
        archive.planes() if archive.convex else (np.zeros((0, model.n_obj)), np.zeros(0))
    )
    gap = _gap(archive, rows, Planes(normals, floors)) if archive.convex else None
    if complete and gap is not None and wanted_gap is not None and gap > wanted_gap:
        complete = False
        message = (
            f"The gap fell to {gap:.2g}, not to {wanted_gap:.2g}: rounding or the number of points "
            "stands in the way. Ask for a larger gap."
        )
    usual = (
        "The front is covered from end to end."
        if archive.convex
        else (
            "The problem is not known to be convex: the points are locally optimal and none "
            "dominates another, but there is no bound."
        )
    )
    return Front(
        X=archive.X[rows],
        F=model.reported(archive.F[rows]),
        weights=archive.weights[rows],
        names=model.names,
        variable_names=model.variable_names,
        maximize=model.maximize.copy(),
        gap=gap,
        complete=complete,
        message=message or usual,
        engine=archive.engine.name,
        _planes=Planes(normals, floors + normals @ model.constants),
        _solver=solver,
    )


def _gap(archive: Archive, rows: Array, planes: Planes) -> float:
    """An objective with no range leaves no room: the bound holds only if it is at its least."""
    if not len(rows):
        return np.inf
    F = archive.F[rows]
    origin, ranges = F.min(axis=0), np.ptp(F, axis=0)
    flat = ranges <= 1e-9 * archive.ranges
    if (flat & (ideal_point(planes) < origin - 1e-7 * archive.ranges)).any():
        return np.inf
    if flat.all():
        return 0.0
    ranges = np.where(flat, archive.ranges, ranges)
    return proven_gap((F - origin) / ranges, scaled_planes(planes, origin, ranges))


def restore(archive: Archive, front: Front | None) -> Array:
    """Put a front's points and planes into a archive, and return their rows."""
    if front is None or not len(front):
        return np.zeros(0, int)
    normals, floors = front._planes
    archive.add_planes(normals, floors - normals @ archive.model.constants)
    X = np.array(front.X)
    rows = archive.add(X, archive.model.totals(X), np.array(front.weights))
    archive.convex = archive.convex and front.gap is not None
    archive.set_ranges(archive.F[rows], archive.X[rows])
    return rows
