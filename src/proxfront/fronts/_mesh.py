"""A mesh through the points solved so far, and places on it at which to look for holes."""

import functools
from itertools import combinations
from typing import NamedTuple

import numpy as np

from proxfront._rows import join, take
from proxfront._types import Array
from proxfront.fronts._gap import MOST_HULL_OBJECTIVES, inner_facets
from proxfront.fronts._sampling import farthest_points

MOST_PER_CELL = 96
TILT = 1e-3  # makes symmetric distances differ, so that rounding breaks no ties
JITTER = 1e-7  # of the ranges; also the least distance between points


class Cells(NamedTuple):
    vertices: Array  # rows of the archive; the first is repeated to fill a cell with fewer
    n_vertices: Array
    used: Array  # the objectives in whose trade-off the cell lies
    size: Array  # its longest side
    key: Array  # the same for the same cell in a later mesh


def farthest(Y: Array, distance: Array, count: int) -> tuple[Array, Array]:
    """Farthest-point sampling, from given distances to the points so far: picks and steps."""
    picks, steps = np.zeros(min(count, len(Y)), np.int64), np.zeros(min(count, len(Y)))
    coordinates = np.ascontiguousarray(Y.T)
    tilt = 1 + TILT * Y @ np.sqrt(np.arange(Y.shape[1]))
    farthest_points(coordinates, distance**2, tilt, np.empty(len(Y)), picks, steps)
    return picks[steps > JITTER], steps[steps > JITTER]


def mesh(Y: Array, rows: Array, convex: bool) -> Cells:
    """Y holds all the archive's scaled points, and rows those that are on the front."""
    n_obj = Y.shape[1]
    # Flat faces can be meshed in many ways. A fixed jitter chooses one, where rounding would.
    jittered = (Y + JITTER * np.random.default_rng(0).random(Y.shape))[rows]
    parts = [_hull_cells(jittered)] if n_obj <= MOST_HULL_OBJECTIVES else []
    if not convex or not parts:
        parts.append(_neighbour_cells(jittered))
    local, used = join(parts)
    vertices = rows[np.where(local >= 0, local, local[:, :1])]
    sides = [((Y[a] - Y[b]) ** 2).sum(axis=1) for a, b in combinations(vertices.T, 2)]
    primes = np.random.default_rng(0).integers(2**40, size=(2, n_obj))
    key = vertices @ primes[0] + used @ primes[1]
    return Cells(vertices, (local >= 0).sum(axis=1), used, np.sqrt(np.max(sides, axis=0)), key)


def _hull_cells(Y: Array) -> tuple[Array, Array]:
    """A facet that runs to infinity along an objective marks the front's boundary, where that
    objective has no weight. Its places are solved without it, and so land on the true boundary.
    """
    facets = inner_facets(Y)
    wide = facets.vertices[:, 1] >= 0
    return facets.vertices[wide], facets.normals[wide] > 0


def _neighbour_cells(Y: Array) -> tuple[Array, Array]:
    """Segments to each point's nearest neighbours, and to a few farther ones that bridge breaks."""
    from scipy.spatial import KDTree

    count, n_obj = Y.shape
    ranks = np.unique(np.minimum([2, 3, 4, 6, 9, 14, 25], count))
    others = KDTree(Y).query(Y, ranks)[1]
    pairs = np.column_stack([np.repeat(np.arange(count), len(ranks)), others.ravel()])
    pairs = np.unique(np.sort(pairs, axis=1), axis=0)
    padded = np.pad(pairs, ((0, 0), (0, n_obj - 2)), constant_values=-1)
    return padded, np.ones(padded.shape, bool)


def sample(cells: Cells, spacing: float, budget: int) -> tuple[Cells, Array]:
    """Places about spacing apart: each one's cell, and its shares of that cell's vertices."""
    n_obj = cells.vertices.shape[1]
    most = int(np.clip(budget / max(len(cells.size), 1), 1, MOST_PER_CELL))
    dimensions = np.minimum(cells.n_vertices - 1, 2)
    counts = np.clip((cells.size / spacing) ** dimensions, 1, most).astype(int)
    cells = take(cells, np.repeat(np.arange(len(counts)), counts))
    turn = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return cells, _mixtures(n_obj)[cells.n_vertices - 2, turn]


@functools.cache
def _mixtures(n_obj: int) -> Array:
    """For cells of 2 to n_obj vertices, shares that start at the centre and then fill the cell."""
    table = np.zeros((n_obj - 1, MOST_PER_CELL, n_obj))
    for count in range(2, n_obj + 1):
        drawn = np.random.default_rng(0).dirichlet(np.ones(count), 20 * MOST_PER_CELL)
        drawn[0] = np.linspace(1.01, 0.99, count) / count
        taken = np.vstack([drawn[0], np.eye(count)])
        distance = np.linalg.norm(drawn[:, None] - taken, axis=2).min(axis=1)
        picks = farthest(drawn, distance, MOST_PER_CELL - 1)[0]
        table[count - 2, :, :count] = drawn[np.r_[0, picks]]
    return table
