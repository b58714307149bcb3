"""The ends of a front, and the ranges that make its objectives comparable."""

import numpy as np

from proxfront._rows import take
from proxfront._types import Array
from proxfront.descent._feasibility import feasible_points
from proxfront.descent._state import Scalarization
from proxfront.descent._termination import UNBOUNDED
from proxfront.fronts._archive import TIE_BREAK, Archive, sizes_near
from proxfront.fronts._faults import raise_if_all_failed
from proxfront.fronts._interpolation import follow_path, interpolating
from proxfront.fronts._options import random_starts
from proxfront.model._model import Model

END_PRECISION = 1e-9  # at a flat minimum, such as that of x^8, Newton's method is only linear


def first_start(model: Model, rng: np.random.Generator) -> Array:
    """The origin, which suits sparse problems, or else a random point at which all is defined."""
    origin = model.clip(np.zeros((1, model.n_var)))
    at_origin = not model.has_box and model.constraints.hold(origin, 0.0)[0]
    for attempt in range(20):
        X = origin if at_origin and attempt == 0 else random_starts(model, 1, rng)
        X = feasible_points(model, X if attempt < 10 else np.abs(X) / attempt**2)
        if not model.has_functions:
            break
        values, slopes = model.totals(X), model.expand(X, 1)[0]
        if np.isfinite(values).all() and np.isfinite(slopes).all():
            break
    return X[0]


def least_of_each(archive: Archive, starts: Array) -> tuple[Array, Array, Array]:
    """Minimize each objective from its own starts, of shape (n_obj, count, n_var).

    Return the best rows, with -1 where no run converged, and the F and X where those ended.
    """
    n_obj, count = starts.shape[:2]
    scale = np.repeat(np.eye(n_obj), count, axis=0)
    X = starts.reshape(n_obj * count, -1)
    scalarization = Scalarization.weighted_sum(scale / sizes_near(archive.model, X[:1]))
    outcome, rows = archive.run(X, scalarization, precision=END_PRECISION)
    best = []
    for j, runs in enumerate(np.arange(len(X)).reshape(n_obj, count)):
        racing = runs[outcome.status[runs] == UNBOUNDED]
        raise_if_all_failed(
            archive.model, take(outcome, racing if len(racing) else runs), scale[runs]
        )
        values = np.nan_to_num(outcome.F[runs, j], nan=np.inf)
        tied = values <= values[outcome.success[runs]].min(initial=np.inf) + 1e-12 * abs(
            values.min()
        )
        best.append(runs[np.argmax(tied * (1 + outcome.success[runs]))])
    others = np.delete(rows, best)
    archive.efficient[others[others >= 0]] = False  # one objective alone leaves ties unbroken
    return rows[best], outcome.F[best], outcome.X[best]


def find_ends(archive: Archive, starts: Array) -> Array:
    """A row for each objective: the efficient point that minimizes it, or -1. Sets the ranges."""
    start_values = archive.model.totals(starts[0, :1])
    ends, table, places = least_of_each(archive, starts)
    archive.set_ranges(np.where(np.isfinite(table), table, start_values), places)
    found = np.flatnonzero(ends >= 0)
    if archive.model.n_obj == 1 or not len(found):
        return ends
    wide = interpolating(archive, ends)
    ends[wide] = [follow_path(archive, ends, j) for j in np.flatnonzero(wide).tolist()]
    found = found[~wide[found]]
    ends[found] = _efficient_ends(archive, ends[found], found)
    if (ends >= 0).all() and (common := _common_minimizer(archive, ends)) is not None:
        archive.efficient[ends] = ends == common
        ends[:] = common
    elif len(found := np.flatnonzero(ends >= 0)):
        table[found], places[found] = archive.F[ends[found]], archive.X[ends[found]]
        archive.set_ranges(np.where(np.isfinite(table), table, start_values), places)
    archive.report()
    return ends


def _efficient_ends(archive: Archive, rows: Array, objectives: Array) -> Array:
    """A tie-break strays by a hair from the minimum; the shortest way back keeps what it gained."""
    rows = archive.break_ties(rows)
    if not len(kept := np.flatnonzero(rows >= 0)):
        return rows
    tied, own = rows[kept], np.eye(archive.model.n_obj)[objectives[kept]]
    exact = archive.run(
        archive.X[tied], Scalarization.weighted_sum(own / archive.ranges), tied, END_PRECISION
    )[1]
    gain = archive.scaled(tied) - archive.scaled(exact)
    # A real trade-off costs the others about 1 / TIE_BREAK times the gain. More is idle wandering.
    loss = -gain.min(axis=1)
    worthwhile = (gain[own > 0] > 1e-4 * TIE_BREAK * loss) | (loss < 1e-4)
    # Where a whole face ties, the way back may scatter dust over exact zeros, for no gain.
    dusty = archive.model.lands_on_corner(archive.X[exact], archive.X[tied])
    worthwhile &= ~dusty | (gain[own > 0] > 1e-10)
    rows[kept] = np.where((exact >= 0) & archive.efficient[exact] & worthwhile, exact, tied)
    archive.efficient[np.concatenate([tied, exact[exact >= 0]])] = False
    archive.efficient[rows[kept]] = True
    return rows


def _common_minimizer(archive: Archive, ends: Array) -> int | None:
    """An end at which every objective is at its least, as nearly as a tie-break can tell."""
    excess = archive.F[ends] - archive.F[ends].min(axis=0)
    for row in np.flatnonzero((excess <= 1e-9 * archive.ranges).all(axis=1)):
        if (excess[row] <= 1e-2 * sizes_near(archive.model, archive.X[ends[[row]]])).all():
            return int(ends[row])
    return None
