"""Finding a nonconvex front's pieces, and noticing that a problem said to be convex is not."""

import numpy as np

from proxfront._errors import warn
from proxfront._types import Array
from proxfront.descent._feasibility import feasible_points
from proxfront.descent._state import Scalarization
from proxfront.fronts._anchors import find_anchors
from proxfront.fronts._archive import NO_RANGE, Archive, sizes_near
from proxfront.fronts._faults import raise_if_all_failed
from proxfront.fronts._options import random_starts
from proxfront.fronts._ties import attain_goals, solve_efficiently

STARTS_PER_KIND = 4  # for each anchor point
MIDPOINT_NOISE = 1e-9  # of the values and their terms
PLANE_NOISE = 1e-6  # of the ranges


def descend_from(archive: Archive, X: Array) -> None:
    """The paper's method on the scaled objectives, from feasible points."""
    descent = Scalarization.descent(len(X), archive.model.n_obj)
    solve_efficiently(archive, X, descent._replace(scale=descent.scale / archive.ranges))


def search_widely(
    archive: Archive, count: int, rng: np.random.Generator, seeds: Array
) -> tuple[Array, str | None]:
    """Run from many starts, toward many places on the front. Return as find_anchors does."""
    model, n_obj = archive.model, archive.model.n_obj
    count = int(np.clip(count, 32, 300)) * min(n_obj - 1, 2) + 8
    X = np.vstack([seeds, _random_points(archive, count, rng)])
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

    anchors, missing = _best_anchors(archive, X, F)
    rows = archive.nondominated()
    if n_obj > 1 and len(rows) > 1:
        # Descent from random starts favours some parts of the front; goals reach the others.
        archive.set_ranges(archive.F[rows], archive.X[rows])
        goals = 1.5 * rng.dirichlet(np.full(n_obj, 0.7), len(X))
        heights = ((F - archive.origin) / archive.ranges - goals[:, None]).max(axis=2)
        promising = np.where(np.arange(len(X)) % 2, heights.argmin(axis=1), np.arange(len(X)))
        with archive.exploring():
            attain_goals(archive, goals, X[promising], None)
        lowest = archive.scaled(archive.nondominated()).min(axis=0)
        if missing or (lowest < archive.scaled(anchors).diagonal() - NO_RANGE).any():
            anchors, missing = _best_anchors(archive, X, F)
    return anchors, missing


def _random_points(archive: Archive, count: int, rng: np.random.Generator) -> Array:
    starts = random_starts(archive.model, count, rng)
    return feasible_points(archive.model, starts, archive.settings.deadline)


def _best_anchors(archive: Archive, X: Array, F: Array) -> tuple[Array, str | None]:
    """Minimize each objective from its best solved points, its best starts and some others."""
    rows, starts = archive.nondominated(), []
    for j in range(archive.model.n_obj):
        solved = rows[np.argsort(archive.scaled(rows)[:, j].round(9), kind="stable")]
        kinds = archive.X[solved[:STARTS_PER_KIND]], X[np.argsort(F[:, j])[:STARTS_PER_KIND]]
        starts.append(np.vstack([*kinds, X[-STARTS_PER_KIND:]]))
    return find_anchors(archive, np.array(starts))


def doubt_convexity(archive: Archive, rng: np.random.Generator) -> None:
    """Withdraw a convexity that rests on the user's word, with a warning, if it is seen to fail."""
    model = archive.model
    if model.convexity.proven or not len(archive):
        return
    culprit = _curves_down(archive) or _fails_at_samples(archive, rng)
    if culprit:
        archive.convex = False
        warn(
            f"{culprit} is not convex, although {model.word} says so. The front is treated as a "
            "nonconvex one, and has no error bound."
        )


def _curves_down(archive: Archive) -> str | None:
    """Curvature shows it only where it is exact, and where all directions are feasible."""
    model, constraints = archive.model, archive.model.constraints
    has_equalities = (constraints.low == constraints.high).any()
    has_equalities |= (constraints.lower == constraints.upper).any()
    exact = not any(p.calls(2) or p.in_python for f in model.functions for p in f.smooth)
    unproven = [not all(part.proven for part in f.smooth) for f in model.functions]
    bent = archive.indefinite & unproven
    if exact and not has_equalities and archive.settings.method == "newton" and bent.any():
        return model.titles[bent.argmax()]
    return None


def _fails_at_samples(archive: Archive, rng: np.random.Generator) -> str | None:
    """A midpoint that lies above its chord, or a point that lies below a plane."""
    model = archive.model
    count = 4 if model.in_python else 32
    outside = _random_points(archive, count, rng)
    inside = archive.X[rng.integers(len(archive), size=2 * count)]
    a = np.vstack([outside, inside])
    b = np.vstack([np.roll(outside, 1, axis=0), outside, inside[:count]])
    b = model.clip(a + rng.choice([1.0, 0.3, 0.05], (len(a), 1)) * (b - a))
    points = np.vstack([a, b, model.clip((a + b) / 2)])

    constraints = model.constraints
    for name, function in zip(constraints.convex_names, constraints.convex, strict=True):
        if _above_chords(function.value(points), abs(function.constant)).any():
            return name
    F = model.totals(points)
    above = _above_chords(F, archive.ranges + sizes_near(model, inside[:1]))
    if above.any():
        return model.titles[above.sum(axis=0).argmax()]

    normals, offsets = archive.planes()
    values = np.vstack([archive.F[:: 1 + len(archive) // 300], F[: len(a)]])
    values = values[np.isfinite(values).all(axis=1)]
    lowest = (values @ normals.T).min(axis=0, initial=np.inf)
    below = lowest < offsets - PLANE_NOISE * (normals @ archive.ranges)
    return "The problem" if below.any() else None


def _above_chords(values: Array, size: Array | float) -> Array:
    """The values are those at the chords' starts, then at their ends, then at their midpoints."""
    start, end, middle = np.split(values, 3)
    return middle > (start + end) / 2 + MIDPOINT_NOISE * (np.abs(start) + np.abs(end) + size)
