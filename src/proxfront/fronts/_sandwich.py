"""Add points where they lower the gap most, until it is small enough."""

import numpy as np

from proxfront._types import Array
from proxfront.descent._state import Scalarization
from proxfront.fronts._archive import Archive
from proxfront.fronts._gap import facet_gaps, scaled_planes

MOST_POINTS = 20_000
PATIENCE = 6  # rounds in which the gap does not fall


def close_gap(archive: Archive, gap: float, rows: Array, most_points: int = MOST_POINTS) -> Array:
    """Minimize the weighted sums that the worst inner facets stand for.

    Each such solve either finds a point beyond its facet or proves that there is none, so a front
    with flat faces is closed exactly.
    """
    best, idle = np.inf, 0
    while len(rows) < most_points and idle < PATIENCE:
        archive.rescale(rows)
        Y = archive.scaled(rows)
        facets, gaps, causes = facet_gaps(
            Y, scaled_planes(archive.planes(), archive.origin, archive.ranges)
        )
        if gaps.max() <= gap:
            break
        idle, best = (0, gaps.max()) if gaps.max() < 0.99 * best else (idle + 1, best)
        archive.expected = len(rows) * (gaps.max() / gap) ** ((Y.shape[1] - 1) / 2)

        # One plane cuts off an outer vertex for all the facets that it troubles.
        tilt = 1 + 1e-4 * facets.normals @ np.sqrt(np.arange(Y.shape[1]))  # breaks ties
        worst = np.argsort(-gaps * tilt)[: (gaps > gap).sum()]
        worst = worst[np.sort(np.unique(causes[worst], return_index=True)[1])]
        worst = worst[gaps[worst] > 0.25 * gaps.max()][: max(len(rows) // 2 + 1, Y.shape[1])]
        vertices = facets.vertices[worst]
        shares = (vertices >= 0) * np.linspace(1.01, 1, Y.shape[1])
        X, near = archive.between(rows[vertices], shares / shares.sum(axis=1, keepdims=True))
        normals = np.where(facets.normals[worst] > 1e-12, facets.normals[worst], 0.0)
        found = archive.solve(X, Scalarization.weighted_sum(normals / archive.ranges), near)
        inner = np.einsum("bj,bj->b", normals, Y[vertices[:, 0]])
        beyond = np.einsum("bj,bj->b", normals, archive.scaled(found)) < inner - 0.01 * gap
        rows = archive.distinct(np.concatenate([rows, found[(found >= 0) & beyond]]))
    return rows
