"""A candidate list for the ratio test.

Of many rows' kinks, such as CVaR's, the active-set method meets only those near its start. So it
lists the kinks within some radius, sums the others into one linear function for each row, and
makes a new list when it has moved that far. It chooses from a wider list, which it renews less
often. Norms and the kinks on one coordinate are always listed.
"""

import math

import numpy as np

from proxfront.compiled._dense import copy, fill
from proxfront.compiled._jit import step
from proxfront.engines.dense._affine import add_row, row_dot
from proxfront.engines.dense._form import ABOVE, ACTIVE, BELOW, INACTIVE, Form
from proxfront.engines.dense._workspace import CandidateList, Work

# A pivot costs the list's length, and renewals cost n_kinks / length a pivot. Their sum is least
# for a length near the root of n_kinks. This factor and the next were tuned on CVaR.
LENGTH_FACTOR = 2.0
WIDER = 7.5  # the wide list's radius over the list's
LEAST_RADIUS = 1e-9  # in variable scales; below it z lies on nearly all kinks, so all are listed


@step
def n_candidates(work: Work) -> int:
    return work.candidates.state[0].count


@step
def _find_residuals(form: Form, work: Work, listed: CandidateList) -> tuple[float, int]:
    """Of the listed kinks. Return the sum of z's distances from them, and their count."""
    affine, total, count = form.affine, 0.0, 0
    for k in listed.rows[form.n_coordinate : listed.state[0].count]:
        if k < len(form.kinks) and work.rows[form.kinks[k].owner].on:
            work.affine[k].r = row_dot(affine, k, work.z) - affine.centers[k]
            total += abs(work.affine[k].r) / affine.norms[k]
            count += 1
    return total, count


@step
def _narrow(
    form: Form, work: Work, source: CandidateList, target: CandidateList, radius: float
) -> None:
    """List those of the source's rows that lie within the radius. The two lists may be one."""
    n_z, count = len(work.z), 0
    copy(target.origin, work.z, n_z)
    if radius < np.inf:
        for k in range(len(form.rows)):
            copy(target.unlisted[k], source.unlisted[k], n_z + 2)
    for k in source.rows[: source.state[0].count]:
        state = work.affine[k]
        if form.n_coordinate <= k < len(form.kinks):
            kink = form.kinks[k]
            if not work.rows[kink.owner].on:
                state.side = INACTIVE
                continue
            if state.side != ACTIVE and abs(state.r) > radius * form.affine.norms[k]:
                state.side = ABOVE if state.r > 0.0 else BELOW
                state.multiplier = 0.0
                slope = kink.high if state.r > 0.0 else kink.low
                unlisted = target.unlisted[kink.owner]
                add_row(unlisted, slope, form.affine, k)
                unlisted[n_z] -= slope * form.affine.centers[k]
                unlisted[n_z + 1] += abs(slope * form.affine.centers[k])
                continue
        target.rows[count] = k
        count += 1
    target.state[0].count = count
    target.state[0].radius = radius


@step
def choose_candidates(form: Form, work: Work) -> None:
    """Make both lists from all rows."""
    wide, radius = work.wide_candidates, np.inf
    wanted = len(work.z) + LENGTH_FACTOR * math.sqrt(len(form.kinks))
    wide.state[0].count = len(work.affine)
    for k in range(len(work.affine)):
        wide.rows[k] = k
    if len(form.kinks) - form.n_coordinate >= 2 * wanted:
        total, count = _find_residuals(form, work, wide)
        radius = 2 * (total / count) * (wanted / count)  # as if the distances were uniform
    if LEAST_RADIUS < radius < np.inf:
        for k in range(len(form.rows)):
            fill(wide.unlisted[k], 0.0)
    else:
        radius = np.inf
    _narrow(form, work, wide, wide, WIDER * radius)
    _narrow(form, work, wide, work.candidates, radius)


@step
def renew_candidates(form: Form, work: Work) -> None:
    """Centre the list on z again. The wide one serves while the new ball lies inside its own."""
    wide, radius = work.wide_candidates, work.candidates.state[0].radius
    squared_distance = 0.0
    for i in range(len(form.affine.metric)):
        squared_distance += ((work.z[i] - wide.origin[i]) * form.affine.metric[i]) ** 2
    if math.sqrt(squared_distance) + radius > wide.state[0].radius:
        choose_candidates(form, work)
    else:
        _find_residuals(form, work, wide)
        _narrow(form, work, wide, work.candidates, radius)


@step
def add_unlisted_kinks(work: Work) -> None:
    if work.candidates.state[0].radius == np.inf:
        return
    n_z = len(work.z)
    for k in range(len(work.rows)):
        row, unlisted = work.rows[k], work.candidates.unlisted[k]
        row.value += unlisted[n_z]
        row.size += unlisted[n_z + 1]
        for i in range(n_z):
            row.value += unlisted[i] * work.z[i]
            work.jacobian[k, i] += unlisted[i]


@step
def step_to_radius(form: Form, work: Work) -> float:
    """The t at which z + t dz leaves the list's ball: a t^2 + 2 b t + c = radius^2."""
    radius = work.candidates.state[0].radius
    if radius == np.inf:
        return np.inf
    a = b = c = 0.0
    for i in range(len(form.affine.metric)):
        offset = (work.z[i] - work.candidates.origin[i]) * form.affine.metric[i]
        move = work.dz[i] * form.affine.metric[i]
        a += move * move
        b += offset * move
        c += offset * offset
    return (math.sqrt(b * b + a * max(radius**2 - c, 0.0)) - b) / a if a > 0.0 else np.inf
