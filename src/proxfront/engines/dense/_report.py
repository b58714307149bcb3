"""Write an iterate out as an answer and a warm start."""

from proxfront._types import Array
from proxfront.compiled._dense import fill
from proxfront.compiled._jit import step
from proxfront.engines.dense._form import Answers, Form, Models
from proxfront.engines.dense._workspace import Work

# A variable counts as on a bound or kink if it has left it by this share of its scale,
DEPARTURE_ROUNDING = 1e-16
# or misses it by this share of its move: one rounding of the step, and one of the sum.
ARRIVAL_ROUNDING = 4e-16


@step
def _snapped(z: float, start: float, scale: float, corner: float) -> float:
    """The corner, if only rounding parts z from it."""
    noise = DEPARTURE_ROUNDING * scale if start == corner else ARRIVAL_ROUNDING * abs(z - start)
    return corner if abs(z - corner) <= noise else z


@step
def _write_point(form: Form, models: Models, b: int, work: Work, point: Array) -> None:
    """A variable can lie on a bound or kink without being active. It still comes out exact."""
    affine, x, scales = form.affine, models.x[b], models.variable_scales[b]
    for i in range(len(point)):
        point[i] = _snapped(work.z[i], x[i], scales[i], form.lower[i])
        point[i] = _snapped(point[i], x[i], scales[i], form.upper[i])
    for k in range(len(affine.centers)):
        p = affine.starts[k]
        i = affine.columns[p]
        if affine.starts[k + 1] == p + 1 and i < len(point) and affine.values[p] != 0.0:
            corner = affine.centers[k] / affine.values[p] + 0.0  # adding 0 turns -0 into 0
            point[i] = _snapped(point[i], x[i], scales[i], corner)
    for i in range(len(point)):
        point[i] = min(max(point[i], form.lower[i]), form.upper[i])


@step
def write_answer(form: Form, models: Models, b: int, work: Work, answers: Answers) -> None:
    """All of it but ``error`` and ``solved``."""
    n_var = len(form.lower)
    weights, residual = answers.weights[b], answers.residual[b]
    _write_point(form, models, b, work, answers.point[b])
    fill(weights, 0.0)
    for k in range(len(form.rows)):
        if form.rows[k].model >= 0:
            weights[form.rows[k].model] += work.rows[k].y
    fill(residual, 0.0)
    for j in range(len(weights)):
        answers.change[b, j] = work.models[j].change
        for i in range(n_var):  # the weighted B_j d
            residual[i] += weights[j] * (work.model_gradient[j, i] - models.gradient[b, j, i])
    for i in range(n_var):
        if form.lower[i] < form.upper[i]:
            residual[i] -= work.residual[i]

    multipliers, sides = answers.multipliers[b], answers.sides[b]
    first_affine = n_var + len(form.rows)
    answers.is_warm[b] = True
    for i in range(answers.aux.shape[1]):
        answers.aux[b, i] = work.z[n_var + i]
    for i in range(n_var):
        multipliers[i] = work.variables[i].multiplier
        sides[i] = work.variables[i].side
    for k in range(len(form.rows)):
        multipliers[n_var + k] = work.rows[k].y
        sides[n_var + k] = work.rows[k].side
    for k in range(len(work.affine)):
        multipliers[first_affine + k] = work.affine[k].multiplier
        if k < len(form.kinks):
            sides[first_affine + k] = work.affine[k].side
    for c in range(len(form.norms)):
        sides[first_affine + len(form.kinks) + c] = work.norm_sides[c]
