"""The last test of an answer, which scales that are far too large cannot fool.

Both methods judge a residual against its size plus a share of its span. But a span grows with the
square of the scales, and can dwarf every value that occurs. This test allows only for the
rounding of the slopes' products with the scales.
"""

from proxfront._tolerances import FEASIBILITY, VALUE_NOISE
from proxfront.compiled._jit import step
from proxfront.engines.dense._form import Form
from proxfront.engines.dense._workspace import Work

# Of the rows under an epigraph variable and of the duality gap, relative to their sizes. It is a
# tenth of what the check of a result allows.
VALUE_ACCURACY = 1e-7


@step
def _row_noise(form: Form, work: Work, k: int) -> float:
    span = 0.0
    for i in range(len(form.lower)):
        span += (abs(work.jacobian[k, i]) + form.steepness[k, i]) * work.scales[i]
    return VALUE_NOISE * span


@step
def is_accurate(form: Form, work: Work, gap: float) -> bool:
    allowed = 0.0
    for k in range(len(work.rows)):
        row = work.rows[k]
        if not row.on:
            continue
        miss = abs(row.value) if form.rows[k].equality else row.value
        excess = miss - (FEASIBILITY if row.epigraph < 0 else VALUE_ACCURACY) * row.size
        if excess > 0.0 and excess > _row_noise(form, work, k):
            return False
        allowed += abs(row.y) * (VALUE_NOISE if row.epigraph < 0 else VALUE_ACCURACY) * row.size
    for k in range(len(work.rows)):
        if gap <= allowed:
            break
        if work.rows[k].on:
            allowed += abs(work.rows[k].y) * _row_noise(form, work, k)
    return gap <= allowed
