"""Two objectives: points at equal steps along the scaled front.

A point is placed by its coordinate u = F1 - F2, which rises along any front. Arc length grows by
between 0.7 and 1 for each unit of u, so a few solved points tell where all the others belong.
"""

import numpy as np

from proxfront._types import Array
from proxfront.fronts._archive import Archive

EVEN_ENOUGH = 1.08  # the largest step over the mean
ONE_PASS_SECONDS = 0.03  # more work than this is done from coarse to fine, for better warm starts


def _across(Y: Array) -> Array:
    return Y[:, 0] - Y[:, 1]


def _in_order(archive: Archive) -> Array:
    rows = archive.nondominated()
    rows = rows[np.argsort(archive.F[rows, 0])]
    apart = np.diff(_across(archive.scaled(rows))) > 1e-9
    return rows[np.r_[True, apart]]


def _place(archive: Archive, u: Array) -> Array:
    """The front's points at the coordinates u, or -1 where it has none."""
    if not len(u):
        return np.zeros(0, int)
    rows = _in_order(archive)
    known = _across(archive.scaled(rows))
    right = np.clip(np.searchsorted(known, u), 1, len(rows) - 1)
    share = np.clip((u - known[right - 1]) / (known[right] - known[right - 1]) + 1e-6, 0, 1)
    pairs, goals = rows[np.column_stack([right - 1, right])], np.column_stack([u, -u]) / 2
    if archive.convex:
        return archive.attain(goals, *archive.between(pairs, np.column_stack([1 - share, share])))
    # The neighbours may lie on different local fronts: follow both, and keep the better.
    near = pairs.T.ravel()
    found = archive.attain(np.vstack([goals, goals]), archive.X[near], near).reshape(2, -1)
    heights = np.where(found >= 0, (archive.scaled(found) - goals).max(axis=2), np.inf)
    second = heights[1] < heights[0] - 1e-9
    loser, best = np.where(second, found, found[::-1])
    archive.efficient[loser[(loser >= 0) & (np.abs(_across(archive.scaled(loser)) - u) < 1e-6)]] = (
        False
    )
    return best


def _arc(archive: Archive, rows: Array) -> tuple[Array, Array]:
    """Coordinates and arc lengths along a piece, on a cubic that has the weights as its normals."""
    Y, normals = archive.scaled(rows), archive.weights[rows] * archive.ranges
    u, v = _across(Y), Y.sum(axis=1)
    slopes, chords = -_across(normals) / normals.sum(axis=1), np.diff(v) / np.diff(u)
    leaving, arriving = slopes[:-1] - chords, slopes[1:] - chords
    # At a kink the normal is one of many, so neither end may bend much more than the other.
    limit = 2 * np.minimum(np.abs(leaving), np.abs(arriving))
    leaving, arriving = (np.clip(bend, -limit, limit)[:, None] for bend in (leaving, arriving))
    t = np.arange(4) / 4
    rise = chords[:, None] * t + t * (1 - t) * (leaving * (1 - t) - arriving * t)
    fine_u = np.append(u[:-1, None] + np.diff(u)[:, None] * t, u[-1])
    fine_v = np.append(v[:-1, None] + np.diff(u)[:, None] * rise, v[-1])
    return fine_u, np.r_[0, np.cumsum(np.hypot(np.diff(fine_u), np.diff(fine_v)))]


def _survey(archive: Archive, count: int) -> Array:
    """Solve enough points to know the front's shape. Return coordinates inside its breaks."""
    low, high = _across(archive.scaled(_in_order(archive)[[0, -1]]))
    if archive.convex:
        _place(archive, np.linspace(low, high, int(np.clip(count // 8, 3, 31)) + 2)[1:-1])
        return np.zeros(0)
    spacing = (high - low) / np.clip(count // 2, 40, 200)
    tried = u = np.arange(low + 0.53 * spacing, high, spacing)
    for _ in range(12):
        _place(archive, u)
        known = _across(archive.scaled(_in_order(archive)))
        after = np.clip(np.searchsorted(known, tried), 1, len(known) - 1)
        missed = tried[np.minimum(tried - known[after - 1], known[after] - tried) > 1e-6]
        # Bisect between each miss and the point beside it, to find where the piece ends.
        knots = np.concatenate([known, missed])
        order = np.argsort(knots)
        knots, is_miss = knots[order], order >= len(known)
        wide = np.diff(knots) > spacing * np.where(np.diff(is_miss), 1 / 300, 1.7)
        if not len(u := (knots[:-1] + knots[1:])[wide] / 2):
            break
        tried = np.concatenate([tried, u])
    return np.sort(missed)


def _share_out(lengths: Array, count: int) -> Array:
    """How many points to add inside each stretch, so that the longest step is least."""
    lengths = lengths * (1 + 1e-6 * np.linspace(1, 0, len(lengths)))  # rounding must not break ties
    added = np.zeros(len(lengths), int)
    if lengths.sum() > 0:
        added = np.maximum((count * lengths / lengths.sum()).astype(int) - 1, 0)
        for _ in range(count - added.sum()):
            added[np.argmax(lengths / (added + 1))] += 1
    return added


def spread_along_curve(archive: Archive, count: int, kept: Array) -> Array:
    """count rows that cover the front evenly. They include the kept ones."""
    breaks = _survey(archive, count)
    rows = _in_order(archive)
    piece = np.searchsorted(breaks, _across(archive.scaled(rows)))
    edges = np.diff(piece, prepend=-1, append=len(breaks) + 1) != 0
    kept, tips = archive.nondominated(kept), rows[edges[:-1] | edges[1:]]
    if len(kept):
        apart = np.abs(_across(archive.scaled(tips))[:, None] - _across(archive.scaled(kept))).min(
            axis=1
        )
        tips = tips[apart > 1e-6]
    tips = tips[np.unique(np.linspace(0, len(tips) - 1, min(count, len(tips))).round().astype(int))]
    fixed = np.concatenate([kept, tips])
    posts = np.sort(_across(archive.scaled(fixed)))
    joined = np.diff(np.searchsorted(breaks, posts)) == 0
    lengths = np.diff(np.interp(posts, *_arc(archive, rows))) * joined
    added = _share_out(lengths, max(count - len(fixed), 0))

    # Each new point's stretch, and how far along that stretch it belongs.
    stretch = np.repeat(np.arange(len(added)), added)
    place = np.arange(len(stretch)) - np.repeat(np.cumsum(added) - added, added) + 1
    along = place / (added[stretch] + 1)
    new = np.full(len(stretch), -1)
    passes = [slice(None)] if count * archive.cost < ONE_PASS_SECONDS else _coarse_to_fine(len(new))
    for index in passes:
        u, arc = _arc(archive, _in_order(archive))
        marks = np.interp(posts, u, arc)
        wanted = marks[stretch] + along * np.diff(marks)[stretch]
        new[index] = _place(archive, np.interp(wanted[index], arc, u))
    for _ in range(3):
        chain = np.concatenate([fixed, new[new >= 0]])
        Y = archive.scaled(chain[np.argsort(archive.F[chain, 0])])
        steps = np.linalg.norm(np.diff(Y, axis=0), axis=1)
        arc = np.r_[0, np.cumsum(steps)]
        marks = np.interp(posts, _across(Y), arc)
        mean = (np.diff(marks) / (added + 1))[np.searchsorted(posts, _across(Y)[1:] - 1e-9) - 1]
        if (new >= 0).all() and (steps <= EVEN_ENOUGH * mean).all():
            break
        again = _place(
            archive, np.interp(marks[stretch] + along * np.diff(marks)[stretch], arc, _across(Y))
        )
        new = np.where(again >= 0, again, new)
    return np.concatenate([fixed, new[new >= 0]])


def _coarse_to_fine(count: int) -> list[Array]:
    place = np.arange(1, count + 1)
    strides = [stride for stride in (64, 16, 4) if count >= 12 * stride] + [2, 1]
    first = np.argmax([place % stride == 0 for stride in strides], axis=0)
    return [np.flatnonzero(first == k) for k in range(len(strides))]
