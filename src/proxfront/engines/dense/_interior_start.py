"""The interior-point method's first iterate, on which every pair has about the same s y = mu."""

import math

from proxfront._tolerances import TINY
from proxfront.compiled._dense import fill
from proxfront.compiled._jit import step
from proxfront.engines.dense import _cones
from proxfront.engines.dense._affine import row_dot
from proxfront.engines.dense._barrier import Pairs, add_epigraphs, cone_slice
from proxfront.engines.dense._form import Form, Models
from proxfront.engines.dense._linearize import begin, epigraph_cost, linearize, raise_epigraphs
from proxfront.engines.dense._workspace import Work

FIRST_PRICE = 0.1  # a constraint's y times its span, as a share of the unit
FIRST_SLACK = 0.1  # a row's least slack, as a share of its span


@step
def _first_multipliers(form: Form, work: Work) -> float:
    """Share each epigraph variable's cost among its rows, parents first. Return the unit."""
    rows, width, unit = work.rows, form.linear.shape[1], 0.0
    for top in range(len(work.z) - 1, len(form.lower) - 2, -1):
        if top == width - 1:  # the levels are done, so the unit is known
            for k in range(len(rows)):
                if rows[k].on and rows[k].epigraph < 0 and not form.rows[k].equality:
                    rows[k].y = FIRST_PRICE * unit / rows[k].span
        cost, total = epigraph_cost(top, width, rows, work.jacobian), 0.0
        for k in range(len(rows)):
            if rows[k].on and rows[k].epigraph == top:
                rows[k].y = 1.0 / (rows[k].span if top >= width else 1.0)
                total += rows[k].y * rows[k].coefficient
        for k in range(len(rows)):
            if rows[k].on and rows[k].epigraph == top:
                rows[k].y *= cost / total
        if top >= width and total > 0.0:
            unit += 1.0 / total
    return unit


@step
def _centre_pairs(form: Form, work: Work, pairs: Pairs, mu: float) -> None:
    """Put the pairs of the bounds, kinks and norms on the central path, given z and the rows' y."""
    affine, s, y, z = form.affine, pairs.s, pairs.y, work.z
    for i in range(len(form.lower)):
        below, above = z[i] - form.lower[i], form.upper[i] - z[i]
        for p, room in ((pairs.lower + i, below), (pairs.upper + i, above)):
            if work.variables[i].free and math.isfinite(room):
                s[p] = max(room, TINY)
                y[p] = mu / s[p]
    for k in range(len(form.kinks)):
        kink = form.kinks[k]
        owner, high, low = work.rows[kink.owner], pairs.high + k, pairs.low + k
        if not owner.on:
            continue
        # The slacks differ by 2 half, and mu / s_high + mu / s_low = y_owner. Solve for the less.
        r = row_dot(affine, k, z) - affine.centers[k]
        half = 0.5 * (kink.high - kink.low) * abs(r)
        ratio = mu / owner.y
        less = ratio + ratio * ratio / (math.hypot(ratio, half) + half)
        s[high] = less + 2.0 * half * (r < 0)
        s[low] = less + 2.0 * half * (r > 0)
        y[high] = mu / s[high]
        y[low] = mu / s[low]
    for c in range(len(form.norms)):
        norm, cone = form.norms[c], cone_slice(form, pairs, c)
        owner, head = work.rows[norm.owner], cone.start
        for k in range(norm.start, norm.stop):
            s[head + 1 + k - norm.start] = row_dot(affine, k, z) - affine.centers[k]
        if owner.on:  # y = mu * inverse(s), with y[head] = y_owner
            ratio = 0.5 * mu / owner.y
            s[head] = ratio + math.hypot(ratio, _cones.tail_norm(s[cone]))
            y[head] = owner.y
            for p in range(head + 1, cone.stop):
                y[p] = -owner.y * s[p] / s[head]


@step
def first_iterate(
    form: Form, models: Models, b: int, work: Work, pairs: Pairs, inset: float
) -> int:
    """Start inside the bounds, by ``inset`` of a scale. Return the number of pairs in use."""
    s, y, z = pairs.s, pairs.y, work.z
    begin(form, models, b, work)
    for array in (y, pairs.ds, pairs.dy, pairs.v):
        fill(array, 0.0)
    fill(s, 1.0)
    n_pairs = len(form.rows) + len(form.norms) + 2 * len(form.kinks)
    for i in range(len(form.lower)):
        margin = inset * min(work.scales[i], form.upper[i] - form.lower[i])
        z[i] = min(max(z[i], form.lower[i] + margin), form.upper[i] - margin)
        n_pairs += math.isfinite(form.lower[i]) + math.isfinite(form.upper[i])
    linearize(form, models, b, work)
    mu = _first_multipliers(form, work) / n_pairs
    _centre_pairs(form, work, pairs, mu)

    add_epigraphs(form, work, pairs)
    for k in range(len(form.rows)):
        row = work.rows[k]
        row.rhs = max(mu, FIRST_SLACK * row.y * row.span) / row.y  # its least slack
    raise_epigraphs(len(form.lower), work.rows, work.jacobian, z)
    for k in range(len(form.rows)):
        row = work.rows[k]
        if row.on and not form.rows[k].equality:
            s[k] = max(abs(row.value), row.rhs)
            if row.epigraph < 0:
                row.y = mu / s[k]
            y[k] = row.y

    n_used = 0
    for p in range(pairs.cones):
        n_used += y[p] > 0.0
    for c in range(len(form.norms)):
        n_used += work.rows[form.norms[c].owner].on
    return n_used
