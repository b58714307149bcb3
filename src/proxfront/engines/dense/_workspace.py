"""One thread's scratch space: the iterate, its multipliers and its linearization.

Three measures keep the kernels free of units:
- a *size* is the sum of the magnitudes of a value's terms, which sets its rounding error;
- a *span* is how much a value can change when each variable moves by its scale;
- the *unit* is the span of the Lagrangian.
"""

from typing import NamedTuple

import numpy as np

from proxfront._types import Array
from proxfront.compiled._clock import new_clock
from proxfront.compiled._records import record
from proxfront.engines.dense._form import CALLBACK, Form

# An active variable sits on a bound or a kink. Its multiplier may lie from low to high.
# A field d_* is the step in the field of that name.
VARIABLE_STATE = record(whole="free side", real="multiplier d_multiplier low high d_low d_high")
# on              whether the subproblem uses the row
# epigraph        the index in z of its epigraph variable, which enters times -coefficient
# y, dy           its multiplier, and the step in that
# slot, inverse_weight, rhs    its place and entries in the Newton system
ROW_STATE = record(
    whole="on side epigraph slot", real="coefficient value size span y dy inverse_weight rhs"
)
# r, dr                   the residual, and the step in that
# slot, span              the active-set method's, for an active kink's row in the Newton system
# mean, weight, excess    the interior-point method's; see _barrier.py
AFFINE_STATE = record(
    whole="side slot", real="r dr span multiplier d_multiplier mean weight excess"
)
# Of a quadratic model. The span is that of its curvature alone.
MODEL_STATE = record(real="change size span")
LIST_STATE = record(whole="count", real="radius")
# What ends a step of the active-set method, after what share of it, and the side it moves to.
BLOCKER = record(whole="kind index side", real="length")


class CandidateList(NamedTuple):
    """The affine rows that can become active while z stays in a ball. See _candidates.py."""

    rows: Array
    state: Array  # one LIST_STATE
    origin: Array  # the ball's centre
    # The sum of the unlisted kinks in each row: n_z slopes, a constant, and the constant's size.
    unlisted: Array


class Work(NamedTuple):
    z: Array
    dz: Array
    scales: Array  # of the entries of z
    residual: Array  # of stationarity
    residual_size: Array
    scratch: Array  # as long as z
    jacobian: Array  # of the rows
    hessian: Array  # of the Lagrangian; only the free variables' rows are filled
    model_gradient: Array  # (n_obj, n_var)
    model_gradient_size: Array
    models: Array  # MODEL_STATE
    variables: Array  # VARIABLE_STATE
    rows: Array  # ROW_STATE
    affine: Array  # AFFINE_STATE
    norm_sides: Array
    candidates: CandidateList
    wide_candidates: CandidateList  # the rows from which those are chosen
    blocker: Array  # one BLOCKER
    registers: Array  # of the pieces' tapes
    outputs: Array  # of a tape or of the callback
    clock: Array


def new_work(form: Form, n_obj: int, n_levels: int) -> Work:
    n_var, n_rows, n_affine = len(form.lower), len(form.rows), len(form.affine.centers)
    n_z = form.linear.shape[1] + n_levels
    n_outputs = 1 + len(form.pieces.entries)
    if (form.pieces.table["kind"] == CALLBACK).any():
        n_outputs += n_var + n_var**2

    def new_list() -> CandidateList:
        return CandidateList(
            rows=np.zeros(n_affine, np.int64),
            state=np.zeros(1, LIST_STATE),
            origin=np.zeros(n_z),
            unlisted=np.zeros((n_rows, n_z + 2)),
        )

    return Work(
        z=np.zeros(n_z),
        dz=np.zeros(n_z),
        scales=np.zeros(n_z),
        residual=np.zeros(n_z),
        residual_size=np.zeros(n_z),
        scratch=np.zeros(n_z),
        jacobian=np.zeros((n_rows, n_z)),
        hessian=np.zeros((n_z, n_z)),
        model_gradient=np.zeros((n_obj, n_var)),
        model_gradient_size=np.zeros((n_obj, n_var)),
        models=np.zeros(n_obj, MODEL_STATE),
        variables=np.zeros(n_z, VARIABLE_STATE),
        rows=np.zeros(n_rows, ROW_STATE),
        affine=np.zeros(n_affine, AFFINE_STATE),
        norm_sides=np.zeros(len(form.norms), np.int64),
        candidates=new_list(),
        wide_candidates=new_list(),
        blocker=np.zeros(1, BLOCKER),
        registers=np.zeros(len(form.pieces.code) + 1),
        outputs=np.zeros(n_outputs),
        clock=new_clock(),
    )
