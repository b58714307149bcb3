"""Three or more objectives: each new point goes into the largest hole that is left.

Holes are looked for on a mesh through the points solved so far. Farthest-point sampling keeps
every hole about as small as the distance between neighbours.
"""

import functools
from itertools import combinations
from typing import NamedTuple

import numpy as np

from proxfront._types import Array
from proxfront.fronts._gap import MOST_HULL_OBJECTIVES, inner_facets
from proxfront.fronts._pool import Pool
from proxfront.kernels._sampling import farthest_points
from proxfront.subproblem._contract import join, take

GROWTH = 0.6  # the share by which the number of points grows in a round
MOST_PER_CELL = 96
SMALLEST_STEP = 1e-7


class _Places(NamedTuple):
    """Mixtures of rows, and the objectives whose trade-off each is to be solved in."""

    vertices: Array
    shares: Array
    used: Array


def spread_over_surface(pool: Pool, count: int, chosen: Array) -> Array:
    """count rows that cover the front evenly. They include the chosen ones."""
    from scipy.spatial import KDTree

    missed, idle = (np.zeros((0, pool.problem.n_obj)), np.zeros(0)), 0
    while len(chosen) < count and idle < 6:
        rows = pool.nondominated()
        if not pool.convex:
            chosen = chosen[np.isin(chosen, rows)]
        pool.rescale(np.concatenate([rows, chosen]))
        Y, wanted = pool.scaled(), min(count - len(chosen), max(int(GROWTH * len(chosen)), 4))
        taken = KDTree(Y[chosen])
        places = _candidates(pool, rows, len(chosen) + wanted)
        goals = np.einsum("bk,bkj->bj", places.shares, Y[places.vertices])
        normals = np.einsum("bk,bkj->bj", places.shares, _normals(pool)[places.vertices])
        distance = taken.query(goals)[0]
        # A place that turned out to lie off the front is not tried again, nor are those near it.
        if len(missed[1]):
            away, nearest = KDTree((missed[0] - pool.origin) / pool.ranges).query(goals)
            distance[(away < missed[1][nearest]) & (places.shares.max(axis=1) < 1)] = 0.0
        picks, steps = _farthest(goals, distance, _importance(goals, normals), wanted)
        if not len(picks):
            break

        places, goals = take(places, picks), goals[picks]
        X, found = pool.between(places.vertices, places.shares)
        if len(new := np.flatnonzero(places.shares.max(axis=1) < 1)):
            found[new] = pool.attain(goals[new], X[new], found[new], places.used[new])
        good = np.isin(found, pool.nondominated())
        error = np.where(good, np.linalg.norm(pool.scaled(found) - goals, axis=1), np.inf)
        off = error > 0.3 * steps
        radius = np.minimum(0.5 * error, 0.7 * steps)
        missed = join([missed, (pool.origin + goals[off] * pool.ranges, radius[off])])

        found = found[good]
        Y = pool.scaled(found)
        order, reached = _farthest(
            Y, taken.query(Y)[0], _importance(Y, _normals(pool)[found]), wanted
        )
        accepted = found[order[reached >= 0.8 ** (1 + idle) * steps[-1]]]
        chosen, idle = np.concatenate([chosen, accepted]), 0 if len(accepted) else idle + 1
    return chosen


def _normals(pool: Pool) -> Array:
    shares = pool.weights * pool.ranges
    return shares / shares.sum(axis=1, keepdims=True)


def _importance(Y: Array, normals: Array) -> Array:
    """The factor on a hole's size. Its slight tilt keeps rounding from breaking ties."""
    return 1 + 1e-3 * Y @ np.sqrt(np.arange(Y.shape[1])) / Y.shape[1]


def _farthest(Y: Array, distance: Array, importance: Array, count: int) -> tuple[Array, Array]:
    picks, steps = np.zeros(min(count, len(Y)), np.int64), np.zeros(min(count, len(Y)))
    farthest_points(
        np.ascontiguousarray(Y.T), distance**2, importance**2, np.empty(len(Y)), picks, steps
    )
    return picks[steps > SMALLEST_STEP], steps[steps > SMALLEST_STEP]


def _candidates(pool: Pool, rows: Array, count: int) -> _Places:
    """The solved points themselves, and mixtures inside the mesh's cells."""
    Y, n_obj = pool.scaled(rows), pool.problem.n_obj
    # Flat faces can be meshed in many ways. A fixed jitter chooses one, where rounding would.
    Y = Y + 1e-6 * np.random.default_rng(0).random((len(pool), n_obj))[rows]
    cells = [_hull_cells(Y)] if n_obj <= MOST_HULL_OBJECTIVES else []
    if not pool.convex or not cells:
        cells.append(_neighbour_cells(Y))
    vertices, used = join(cells)

    corners = np.where(vertices >= 0, vertices, vertices[:, :1])
    sides = [np.linalg.norm(Y[a] - Y[b], axis=1) for a, b in combinations(corners.T, 2)]
    size, dimension = np.max(sides, axis=0), (vertices >= 0).sum(axis=1) - 1
    spacing = 0.41 * np.quantile(size, 0.3) * np.sqrt(min(len(rows) / count, 1)) + 1e-12
    table = _mixtures(n_obj)
    most = int(np.clip(200 * count / len(size), 2, MOST_PER_CELL))
    samples = np.clip((size / spacing) ** np.minimum(dimension, 2), 1, most).astype(int)
    cell = np.repeat(np.arange(len(size)), samples)
    shares = table[np.arange(len(cell)) - np.repeat(np.cumsum(samples) - samples, samples)]
    shares = shares * (vertices[cell] >= 0)
    mixed = _Places(rows[corners[cell]], shares / shares.sum(axis=1, keepdims=True), used[cell])
    alone = np.tile(np.eye(n_obj)[0], (len(rows), 1))
    return join(
        [_Places(np.repeat(rows[:, None], n_obj, axis=1), alone, np.ones_like(alone)), mixed]
    )


def _hull_cells(Y: Array) -> tuple[Array, Array]:
    """A facet that runs to infinity along an objective marks the front's rim, where that objective
    has no weight. Its places are solved without it, and so land on the true rim.
    """
    facets = inner_facets(Y)
    wide = facets.vertices[:, 1] >= 0
    return facets.vertices[wide], (facets.normals[wide] > 0) * 1.0


def _neighbour_cells(Y: Array) -> tuple[Array, Array]:
    """Segments to each point's nearest neighbours, and to a few farther ones that bridge breaks."""
    from scipy.spatial import KDTree

    count, n_obj = Y.shape
    ranks = np.unique(np.minimum([2, 3, 4, 6, 9, 14, 25], count))
    others = KDTree(Y).query(Y, ranks)[1]
    pairs = np.column_stack([np.repeat(np.arange(count), len(ranks)), others.ravel()])
    pairs = np.unique(np.sort(pairs, axis=1), axis=0)
    return np.pad(pairs, ((0, 0), (0, n_obj - 2)), constant_values=-1), np.ones((len(pairs), n_obj))


@functools.cache
def _mixtures(n_obj: int) -> Array:
    """A fixed list of barycentric coordinates: the centre, then ones that fill a cell evenly."""
    drawn = np.random.default_rng(0).dirichlet(np.ones(n_obj), 20 * MOST_PER_CELL)
    drawn[0] = np.linspace(1.01, 0.99, n_obj) / n_obj
    distance = np.linalg.norm(drawn[:, None] - np.vstack([drawn[0], np.eye(n_obj)]), axis=2).min(
        axis=1
    )
    return drawn[np.r_[0, _farthest(drawn, distance, np.ones(len(drawn)), MOST_PER_CELL)[0]]]
