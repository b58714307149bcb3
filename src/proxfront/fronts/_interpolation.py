"""The end of a loss that has more variables than rows, against a sparse penalty.

Such a loss has a whole space of minimizers, and the one found first is dense. A tie-break from
there is far too ill-conditioned, so the end is approached from the sparse side, as a lasso path is.
"""

import numpy as np

from proxfront._types import Array
from proxfront.descent._state import Targets
from proxfront.fronts._pool import TIE_BREAK, Pool
from proxfront.model._curvature import Gram

# The others' weights, relative to their ranges. The dense minimizer overstates those.
PATH = np.geomspace(1e3, TIE_BREAK / 10, 21)
NEWTON_SHARE = 30  # one weight gets this part of the usual steps; other methods need them all
NEAR_ENOUGH = 1e-4  # of the loss's range, if the path has to stop early


def interpolating(pool: Pool, ends: Array) -> Array:
    """Which objectives' ends are of this kind."""
    problem, found = pool.problem, np.zeros(len(ends), bool)
    if not pool.convex or (ends < 0).any():
        return found
    counts = np.count_nonzero(pool.X[ends], axis=1)
    for j, function in enumerate(problem._functions):
        if not function.nonsmooth and problem._functions[counts.argmin()].nonsmooth:
            blocks = function.expand(pool.X[ends[[j]]], 2)[1]
            ranks = [b.matrix.shape[-2] if isinstance(b, Gram) else np.inf for b in blocks]
            found[j] = counts.min() < sum(ranks) < counts[j] - len(problem._constraints.low)
    return found


def follow_path(pool: Pool, ends: Array, j: int) -> int:
    """The row of objective j's efficient end. ends holds each objective's minimizer."""
    row = ends[np.count_nonzero(pool.X[ends], axis=1).argmin()]
    own, pool.ties_are_dense = np.arange(len(ends)) == j, True
    pool.efficient[ends[j]] = False
    with pool.exploring(NEWTON_SHARE if pool.settings.method == "newton" else 1):
        for weight in PATH:
            targets = Targets.weighted_sum(np.where(own, 1.0, weight)[None] / pool.ranges)
            if (further := pool.run(pool.X[[row]], targets, np.array([row]))[1][0]) < 0:
                break
            row, reached = further, pool.scaled(further)
            pool.report()
            if reached[j] <= NEAR_ENOUGH and weight * reached[~own].max() <= TIE_BREAK:
                return int(row)
    excess = pool.scaled(row)[j]
    pool.remark = (
        f"{pool.problem._titles[j]} has many minimizers, and the sparsest is out of reach. The "
        f"front ends {excess:.1g} of its range above the minimum; the gap allows for that."
    )
    if excess > NEAR_ENOUGH:
        pool.shortfall = pool.remark
    return int(row)
