"""The sandwich algorithm: add points where they lower the gap most, until it is small enough."""

import numpy as np

from proxfront._types import Array
from proxfront.descent._state import Scalarization
from proxfront.fronts._archive import Archive
from proxfront.fronts._deadline import finish_by
from proxfront.fronts._gap import FacetGaps, facet_gaps, scaled_planes
from proxfront.fronts._ties import solve_efficiently

MOST_POINTS = 20_000
PATIENCE = 6  # rounds in which the gap does not fall
TILT = 1e-4  # makes symmetric facets differ, so that rounding does not choose between them
NORMAL_NOISE = 1e-12


def close_gap(archive: Archive, gap: float, rows: Array) -> Array:
    """Minimize the weighted sums that the worst inner facets stand for.

    Each such solve either finds a point beyond its facet or proves that there is none, so a front
    with flat faces is closed exactly.
    """
    best, idle, deadline = np.inf, 0, archive.settings.deadline
    while len(rows) < MOST_POINTS and idle < PATIENCE:
        archive.rescale(rows)
        Y = archive.scaled(rows)
        planes = scaled_planes(archive.planes(), archive.origin, archive.ranges)
        found = finish_by(deadline, facet_gaps, Y, planes, deadline)
        largest = found.gaps.max()
        archive.known_gap = largest * archive.ranges
        if largest <= gap:
            break
        idle, best = (0, largest) if largest < 0.99 * best else (idle + 1, best)
        archive.n_expected = len(rows) * (largest / gap) ** ((Y.shape[1] - 1) / 2)

        worst = _worst_facets(found, gap)[: max(len(rows) // 2 + 1, Y.shape[1])]
        normals, vertices = found.facets.normals[worst], found.facets.vertices[worst]
        normals[normals < NORMAL_NOISE] = 0.0
        shares = (vertices >= 0) * np.linspace(1.01, 1, Y.shape[1])
        X, near = archive.between(rows[vertices], shares / shares.sum(axis=1, keepdims=True))
        sums = Scalarization.weighted_sum(normals / archive.ranges)
        solved = solve_efficiently(archive, X, sums, near)
        gain = np.einsum("bj,bj->b", normals, Y[vertices[:, 0]] - archive.scaled(solved))
        rows = archive.distinct(np.concatenate([rows, solved[(solved >= 0) & (gain > 0.01 * gap)]]))
    return rows


def _worst_facets(found: FacetGaps, gap: float) -> Array:
    """One for each outer vertex, as one plane cuts that off for all the facets that it troubles."""
    normals, gaps = found.facets.normals, found.gaps
    tilt = 1 + TILT * normals @ np.sqrt(np.arange(normals.shape[1]))
    worst = np.argsort(-gaps * tilt)[: (gaps > gap).sum()]
    worst = worst[np.sort(np.unique(found.outer_vertices[worst], return_index=True)[1])]
    return worst[gaps[worst] > 0.25 * gaps.max()]
