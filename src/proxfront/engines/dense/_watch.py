"""Of many rows' kinks, such as CVaR's, a walk meets only those that lie near its start.

So the active-set method watches the kinks within some radius, takes the others as one linear
function, and chooses again when it has moved that far. It chooses from a wider watch, which it
renews less often.
"""

import math

import numpy as np

from proxfront.compiled._dense import copy, fill
from proxfront.compiled._jit import step
from proxfront.engines.dense._affine import add_row, row_dot
from proxfront.engines.dense._lifted import HELD, Form, Watch, Work

WANTED = 2.0  # rows in the watch, over the root of their number
WIDER = 7.5  # the wide watch's radius over the watch's


@step
def n_watched(work: Work) -> int:
    """How many affine rows are in view. The coordinates' kinks always are, and come first."""
    return work.watch.state[0].count


@step
def _find_residuals(form: Form, work: Work, watch: Watch) -> tuple[float, int]:
    """Of the rows in view. Return the sum of their distances from their kinks, and their count."""
    affine, total, count = form.affine, 0.0, 0
    for k in watch.rows[form.n_coordinate : watch.state[0].count]:
        if k < len(form.kinks) and work.rows[form.kinks[k].owner].on:
            work.kinks[k].r = row_dot(affine, k, work.z) - affine.centers[k]
            total, count = total + abs(work.kinks[k].r) / affine.norms[k], count + 1
    return total, count


@step
def _narrow(form: Form, work: Work, source: Watch, watch: Watch, radius: float) -> None:
    """Watch those of the source's rows that lie within the radius. The two may be one."""
    n_z, count = len(work.z), 0
    copy(watch.origin, work.z, n_z)
    for k in range(len(form.rows) if radius < np.inf else 0):
        copy(watch.far[k], source.far[k], n_z + 2)
    for k in source.rows[: source.state[0].count]:
        state = work.kinks[k]
        if form.n_coordinate <= k < len(form.kinks):
            kink = form.kinks[k]
            if not work.rows[kink.owner].on:
                state.side = 1
                continue
            if state.side != HELD and abs(state.r) > radius * form.affine.norms[k]:
                state.side, state.force = 1 if state.r > 0.0 else -1, 0.0
                slope, far = kink.high if state.r > 0.0 else kink.low, watch.far[kink.owner]
                add_row(far, slope, form.affine, k)
                far[n_z] -= slope * form.affine.centers[k]
                far[n_z + 1] += abs(slope * form.affine.centers[k])
                continue
        watch.rows[count] = k
        count += 1
    watch.state[0].count, watch.state[0].radius = count, radius


@step
def start_watching(form: Form, work: Work) -> None:
    """Choose both watches from all rows."""
    wide, radius = work.wide_watch, np.inf
    wanted = len(work.z) + WANTED * math.sqrt(len(form.kinks))
    wide.state[0].count = len(work.kinks)
    for k in range(len(work.kinks)):
        wide.rows[k] = k
    if len(form.kinks) - form.n_coordinate >= 2 * wanted:
        total, count = _find_residuals(form, work, wide)
        radius = 2 * (total / count) * (wanted / count)
        radius = radius if radius > 1e-9 else np.inf
    for k in range(len(form.rows) if radius < np.inf else 0):
        fill(wide.far[k], 0.0)
    _narrow(form, work, wide, wide, WIDER * radius)
    _narrow(form, work, wide, work.watch, radius)


@step
def move_watch(form: Form, work: Work) -> None:
    """Centre the watch on z again. The wide one serves while the new ball lies inside it."""
    wide, radius, gone = work.wide_watch, work.watch.state[0].radius, 0.0
    for i in range(len(form.affine.metric)):
        gone += ((work.z[i] - wide.origin[i]) * form.affine.metric[i]) ** 2
    if math.sqrt(gone) + radius > wide.state[0].radius:
        start_watching(form, work)
    else:
        _find_residuals(form, work, wide)
        _narrow(form, work, wide, work.watch, radius)


@step
def add_far_kinks(work: Work) -> None:
    n_z = len(work.z)
    for k in range(len(work.rows) if work.watch.state[0].radius < np.inf else 0):
        row, far = work.rows[k], work.watch.far[k]
        row.value, row.size = row.value + far[n_z], row.size + far[n_z + 1]
        for i in range(n_z):
            row.value += far[i] * work.z[i]
            work.jacobian[k, i] += far[i]


@step
def room_to_move(form: Form, work: Work) -> float:
    """The multiple of dz at which z leaves the watched ball."""
    radius, a, b, c = work.watch.state[0].radius, 0.0, 0.0, 0.0
    if radius == np.inf:
        return np.inf
    for i in range(len(form.affine.metric)):
        gone = (work.z[i] - work.watch.origin[i]) * form.affine.metric[i]
        move = work.dz[i] * form.affine.metric[i]
        a, b, c = a + move * move, b + gone * move, c + gone * gone
    return (math.sqrt(b * b + a * max(radius**2 - c, 0.0)) - b) / a if a > 0.0 else np.inf
