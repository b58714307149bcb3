"""A typical move of each variable, for the engines to scale by. No claim depends on it.

The variables' relative units come from equilibrating the slopes, in which no limit, bound or
centre plays a part. Those only suggest one common magnitude, and refine a scale near it. So a
limit of 1e-17 or a bound of 1e20 is outvoted, or ignored.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from proxfront._types import Array
from proxfront.expressions.lowered._composite import Composite
from proxfront.model._feasible_set import Constraints

RUIZ_PASSES = 12  # each takes the root of the imbalance, so these cover the range of floats in use
BALANCED = 2.0  # the factor within which all rows' and columns' largest entries then lie
RESIDUE, DISTANT = 1e-13, 1e12  # distances beyond these say nothing about a magnitude
CLUSTER = 1e6  # distances this far apart do not describe the same magnitude
LEAST_SHARE = 1e-3  # of the common magnitude; a variable's own distance below it is ignored
WIDEST_BOX = 100  # times a variable's own distance; wider bounds are only out of the way


class Scaling:
    def __init__(self, functions: Sequence[Composite], constraints: Constraints) -> None:
        self._constraints = constraints
        self._origin = np.clip(0.0, constraints.lower, constraints.upper)
        wholes = (*functions, *constraints.convex)
        self._functions = [function for whole in wholes for function in whole.with_pieces()]
        with np.errstate(all="ignore"):
            self._expansions = [_expansion(function, self._origin) for function in self._functions]
        self._rows = self._columns = np.zeros(0, int)
        self._entries: Array = np.zeros(0)
        if len(constraints.low):
            entries = sparse.coo_array(constraints.magnitudes)
            self._rows, self._columns, self._entries = entries.row, entries.col, entries.data

    @cached_property
    def relative(self) -> Array:
        """Ruiz's column factors for the functions' slopes and curvatures and the linear rows."""
        n_var, slopes = len(self._origin), []
        for function, (gradient, curvature) in zip(self._functions, self._expansions, strict=True):
            slopes += [gradient + function.linear_steepness(n_var), np.sqrt(curvature)]
        dense = np.array([row / row.max() for row in slopes if row.any()]).reshape(-1, n_var)
        entries = self._entries / self._row_maxima(self._entries)[self._rows]
        factors = np.ones(n_var)
        for _ in range(RUIZ_PASSES):
            largest = dense.max(axis=0, initial=0.0)
            np.maximum.at(largest, self._columns, entries)
            largest[largest == 0] = 1.0
            if largest.min() * BALANCED >= 1:
                break
            change = largest**-0.5
            factors *= change
            dense *= change
            dense /= np.sqrt(dense.max(axis=1, keepdims=True))
            entries *= change[self._columns]
            entries /= np.sqrt(self._row_maxima(entries))[self._rows]
        return factors / _median(factors)

    def _row_maxima(self, entries: Array) -> Array:
        largest = np.zeros(len(self._constraints.low))
        np.maximum.at(largest, self._rows, entries)
        return np.where(largest > 0, largest, 1.0)

    def variable_scales(self) -> Array:
        constraints, relative = self._constraints, self.relative
        width = constraints.upper - constraints.lower
        with np.errstate(all="ignore"):
            forced, slack = self._row_distances()
            wanted = np.array([forced, *(distance / relative for distance in self._distances())])
            wanted[~((wanted > RESIDUE) & (wanted < np.inf))] = 0.0
            magnitude = _common_magnitude(wanted[wanted > 0], np.r_[slack, width / relative])

            plausible = (wanted >= LEAST_SHARE * magnitude) & (wanted <= CLUSTER * magnitude)
            known = plausible.any(axis=0)
            logs = np.log(np.where(plausible, wanted, 1.0)).sum(axis=0) / plausible.sum(axis=0)
            own = relative * np.where(known, np.exp(logs), magnitude)
        widest = own * np.where(known, WIDEST_BOX, CLUSTER)
        boxed = (width > 0) & (width <= CLUSTER * own)
        return np.where(boxed, np.minimum(width, widest), own)

    def _distances(self) -> Iterator[Array]:
        """How far each variable must go to its bounds, to a Newton step's end, or to a kink."""
        yield np.abs(self._origin)
        for function, (gradient, curvature) in zip(self._functions, self._expansions, strict=True):
            if curvature.any():
                total = gradient if function.linear is None else gradient + np.abs(function.linear)
                drops = total**2 / curvature  # twice what a Newton step along one axis gains
                drops = drops[np.isfinite(drops) & (drops > 0)]
                drop = _median(drops) if len(drops) else abs(function.constant)
                yield np.sqrt(drop / curvature)
            for part in function.nonsmooth:
                yield part.distances_to_kinks(len(self._origin))

    def _row_distances(self) -> tuple[Array, Array]:
        """In relative units: how far the linear rows force each variable, and each limit's room."""
        constraints, forced = self._constraints, np.zeros(len(self._origin))
        if not len(constraints.low):
            return forced, np.zeros(0)
        steepest = self._row_maxima(self._entries * self.relative[self._columns])
        values = constraints.matrix @ self._origin
        room = np.array([constraints.high - values, values - constraints.low]) / steepest
        np.maximum.at(forced, self._columns, -room.min(axis=0)[self._rows])
        return forced, room.ravel()


def scales_at(X: Array, relative: Array) -> Array:
    """Scales from points that have been reached, in place of the guess."""
    reached = np.abs(X).max(axis=0)
    sizes = (reached / relative)[reached > 0]
    typical = _median(sizes[sizes * CLUSTER >= sizes.max()]) if len(sizes) else 1.0
    return np.maximum(reached, typical * relative)


def _expansion(function: Composite, origin: Array) -> tuple[Array, Array]:
    """The magnitudes of the smooth parts' gradient and Hessian diagonal, where they are cheap."""
    gradient, curvature = np.zeros((2, len(origin)))
    for part in function.smooth:
        if not part.in_python:
            slope, blocks = part.expand(origin[None], 2)
            gradient += slope[0]
            for block in blocks:
                curvature += block.diagonal().ravel()
    return np.nan_to_num(np.abs(gradient), posinf=0.0), np.nan_to_num(np.abs(curvature), posinf=0.0)


def _common_magnitude(wanted: Array, room: Array) -> float:
    """Room says only how far x may go, so it counts where nothing else does, or all else is odd."""
    room = room[(room > RESIDUE) & (room < DISTANT)]
    found = [_plainest_cluster(distances) for distances in (wanted, room) if len(distances)]
    if len(found) == 2 and max(found) > CLUSTER * min(found):
        return min(found, key=lambda magnitude: abs(np.log(magnitude)))
    return found[0] if found else 1.0


def _plainest_cluster(distances: Array) -> float:
    """Residue and stand-ins for infinity lie far from 1, on either side of the true values."""
    nearest = distances[np.argmin(np.maximum(distances, 1 / distances))]
    return _median(distances[(distances * CLUSTER >= nearest) & (distances <= CLUSTER * nearest)])


def _median(values: Array) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
