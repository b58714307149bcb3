"""Finding a nonconvex front's pieces, and noticing that a problem said to be convex is not."""

import numpy as np

from proxfront._errors import warn
from proxfront._types import Array
from proxfront.descent._feasibility import feasible_points
from proxfront.descent._state import Scalarization
from proxfront.fronts._anchors import find_ends
from proxfront.fronts._archive import Archive, sizes_near
from proxfront.fronts._faults import raise_if_all_failed
from proxfront.fronts._options import random_starts

STARTS_PER_END = 12


def descend_from(archive: Archive, X: Array) -> None:
    """The paper's method on the scaled objectives, from feasible points."""
    scalarization = Scalarization.descent(len(X), archive.model.n_obj)
    archive.solve(X, scalarization._replace(scale=scalarization.scale / archive.ranges))


def search_widely(archive: Archive, count: int, rng: np.random.Generator, seeds: Array) -> Array:
    """Run from many starts, toward many places on the front. Return the ends' rows."""
    model, n_obj = archive.model, archive.model.n_obj
    count = int(np.clip(count, 32, 300)) * min(n_obj - 1, 2) + 8
    X = np.vstack([seeds, feasible_points(model, random_starts(model, count, rng))])
    F = model.totals(X)
    defined = np.isfinite(F).all(axis=1)
    if not defined.any():
        outcome = archive.run(X[:1], Scalarization.descent(1, n_obj))[0]
        raise_if_all_failed(model, outcome, np.ones((1, n_obj)))
    X, F = X[defined], F[defined]
    spread = np.ptp(np.quantile(F, [0.1, 0.6], axis=0), axis=0)
    archive.ranges = np.where(spread > 0, spread, sizes_near(model, X[:1]))
    with archive.exploring():
        descend_from(archive, X)

    ends = _best_ends(archive, X, F)
    rows = archive.nondominated()
    if n_obj > 1 and len(rows) > 1:
        # Descent from random starts favours some parts of the front; goals reach the others.
        archive.set_ranges(archive.F[rows], archive.X[rows])
        goals = 1.5 * rng.dirichlet(np.full(n_obj, 0.7), len(X))
        heights = ((F - archive.origin) / archive.ranges - goals[:, None]).max(axis=2)
        promising = np.where(np.arange(len(X)) % 2, heights.argmin(axis=1), np.arange(len(X)))
        with archive.exploring():
            archive.attain(goals, X[promising], None)
        rows = archive.nondominated()
        if (ends < 0).any() or (
            archive.scaled(rows).min(axis=0) < archive.scaled(ends).diagonal() - 1e-9
        ).any():
            ends = _best_ends(archive, X, F)
    return ends


def _best_ends(archive: Archive, X: Array, F: Array) -> Array:
    """Minimize each objective from its best solved points, its best starts and some others."""
    share, rows = STARTS_PER_END // 3, archive.nondominated()
    starts = []
    for j in range(archive.model.n_obj):
        solved = rows[np.argsort(archive.scaled(rows)[:, j].round(9), kind="stable")[:share]]
        starts.append(np.vstack([archive.X[solved], X[np.argsort(F[:, j])[:share]], X[-share:]]))
    return find_ends(archive, np.array(starts))


def doubt_convexity(archive: Archive, rng: np.random.Generator) -> None:
    """Withdraw the archive's convexity, with a warning, if it is seen to be false."""
    if (culprit := _not_convex(archive, rng)) is not None:
        archive.convex = False
        warn(
            f"{archive.model.titles[culprit]} is not convex, although convex=True says so. The "
            "front is treated as a nonconvex one, and has no error bound."
        )


def _not_convex(archive: Archive, rng: np.random.Generator) -> int | None:
    """An objective that is seen not to be convex, if there is one."""
    model = archive.model
    if not model.has_functions or not len(archive):
        return None
    # Curvature shows it only where it is exact, and where all directions are feasible.
    constraints = model.constraints
    flat = (constraints.low == constraints.high).any() or (
        constraints.lower == constraints.upper
    ).any()
    exact = not any(p.calls(2) or p.in_python for f in model.functions for p in f.smooth)
    if exact and not flat and archive.settings.method == "newton" and archive.indefinite.any():
        return int(archive.indefinite.argmax())

    count = 4 if model.in_python else 32
    outside = feasible_points(model, random_starts(model, count, rng))
    inside = archive.X[rng.integers(len(archive), size=2 * count)]
    a = np.vstack([outside, inside])
    b = np.vstack([np.roll(outside, 1, axis=0), outside, inside[:count]])
    b = a + rng.choice([1.0, 0.3, 0.05], (len(a), 1)) * (b - a)
    Fa, Fb, middle = (model.totals(model.clip(X)) for X in (a, b, (a + b) / 2))
    noise = 1e-9 * (np.abs(Fa) + np.abs(Fb) + archive.ranges + sizes_near(model, inside[:1]))
    above = middle > (Fa + Fb) / 2 + noise
    if above.any():
        return int(above.sum(axis=0).argmax())

    normals, floors = archive.planes()
    values = np.vstack([archive.F[:: 1 + len(archive) // 300], Fa, Fb])
    values = values[np.isfinite(values).all(axis=1)]
    below = (values @ normals.T).min(axis=0, initial=np.inf) < floors - 1e-6 * (
        normals @ archive.ranges
    )
    return int((normals[below.argmax()] * archive.ranges).argmax()) if below.any() else None
