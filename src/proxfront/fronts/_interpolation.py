"""The end of a loss that has more variables than rows, against a sparse penalty.

Such a loss has a whole space of minimizers, and the one found first is dense. A tie-break from
there is far too ill-conditioned, so the end is approached from the sparse side, as a lasso path is.
"""

import numpy as np

from proxfront._types import Array
from proxfront.descent._state import Scalarization
from proxfront.expressions.lowered._hessians import Gram
from proxfront.fronts._archive import TIE_BREAK, Archive

# The others' weights, relative to their ranges. The dense minimizer overstates those.
PATH = np.geomspace(1e3, TIE_BREAK / 10, 21)
NEWTON_SHARE = 30  # one weight gets this part of the usual steps; other methods need them all
NEAR_ENOUGH = 1e-4  # of the loss's range, if the path has to stop early


def interpolating(archive: Archive, ends: Array) -> Array:
    """Which objectives' ends are of this kind."""
    model, found = archive.model, np.zeros(len(ends), bool)
    if not archive.convex or (ends < 0).any():
        return found
    counts = np.count_nonzero(archive.X[ends], axis=1)
    for j, function in enumerate(model.functions):
        if not function.nonsmooth and model.functions[counts.argmin()].nonsmooth:
            blocks = function.expand(archive.X[ends[[j]]], 2)[1]
            ranks = [b.matrix.shape[-2] if isinstance(b, Gram) else np.inf for b in blocks]
            found[j] = counts.min() < sum(ranks) < counts[j] - len(model.constraints.low)
    return found


def follow_path(archive: Archive, ends: Array, j: int) -> int:
    """The row of objective j's efficient end. ends holds each objective's minimizer."""
    row = ends[np.count_nonzero(archive.X[ends], axis=1).argmin()]
    own, archive.ties_are_dense = np.arange(len(ends)) == j, True
    archive.efficient[ends[j]] = False
    with archive.exploring(NEWTON_SHARE if archive.settings.method == "newton" else 1):
        for weight in PATH:
            scalarization = Scalarization.weighted_sum(
                np.where(own, 1.0, weight)[None] / archive.ranges
            )
            if (further := archive.run(archive.X[[row]], scalarization, np.array([row]))[1][0]) < 0:
                break
            row, reached = further, archive.scaled(further)
            archive.report()
            if reached[j] <= NEAR_ENOUGH and weight * reached[~own].max() <= TIE_BREAK:
                return int(row)
    excess = archive.scaled(row)[j]
    archive.remark = (
        f"{archive.model.titles[j]} has many minimizers, and the sparsest is out of reach. The "
        f"front ends {excess:.1g} of its range above the minimum; the gap allows for that."
    )
    if excess > NEAR_ENOUGH:
        archive.shortfall = archive.remark
    return int(row)
