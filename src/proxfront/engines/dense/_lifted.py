"""The subproblem in the lifted form that the active-set and interior-point kernels share.

The unknown is z = (x, auxiliaries, levels). The kernels minimize the sum of the levels, subject
to bounds on x and to rows ``c_k(z) <= 0`` (or ``== 0``), where

    c_k = constant + linear_k . z + quadratic model + smooth pieces + kinks + norms - epigraph.

A kink is ``max(low * r, high * r)`` and a norm is ``|r|``, for residuals r = affine . z - center.
A row's epigraph variable is an auxiliary for a piece of a maximum, and a level for an objective.
Rows come after the rows that define the auxiliaries they use.
"""

from typing import NamedTuple

import numpy as np

from proxfront._types import Array
from proxfront.compiled._clock import new_clock
from proxfront.compiled._dense import LU, new_lapack
from proxfront.compiled._records import record

# model: the objective whose quadratic model enters. serves: the objective that needs the row.
# defines: the auxiliary that bounds it. Each is -1 for none.
ROW = record(whole="model serves defines equality", real="constant")
KINK = record(whole="owner", real="low high")
NORM = record(whole="owner start stop")
# A tape's code is start:stop, and its outputs are entries[first:last]. The value and the gradient
# are ready at the *_slope marks. A quadratic is quadratics[start].
PIECE = record(whole="kind row start stop_slope stop first last_slope last")
TAPE, QUADRATIC, CALLBACK = range(3)


class Affine(NamedTuple):
    """Compressed rows: kinks on one coordinate, then the other kinks, then the norms' rows."""

    starts: Array
    columns: Array
    values: Array
    centers: Array
    norms: Array  # of the rows, with the variables in typical lengths
    metric: Array  # 1 / those lengths; 0 for a variable in no row


class Pieces(NamedTuple):
    table: Array  # PIECE
    code: Array
    entries: Array  # (count, 2): each tape output's place in the gradient or the Hessian
    quadratics: Array
    callback: int  # void f(piece, x, outputs): the value, gradient and Hessian, from Python


class Form(NamedTuple):
    """What stays the same from one subproblem to the next."""

    lower: Array
    upper: Array
    rows: Array  # ROW
    linear: Array  # (n_rows, n_var + n_aux)
    steepness: Array  # like linear: the most that a row's kinks and norms add to its slope
    aux_serves: Array
    aux_length: Array
    kinks: Array  # KINK
    n_coordinate: int
    norms: Array  # NORM
    affine: Affine
    pieces: Pieces


class Models(NamedTuple):
    """A batch of subproblems. Objective j's model is offset + gradient.d + d.B.d / 2."""

    x: Array  # (batch, n_var)
    length: Array  # (batch, n_var): a typical move of each variable
    offset: Array  # (batch, n_obj)
    gradient: Array  # (batch, n_obj, n_var)
    diagonal: Array  # (batch, n_obj, n_var)
    hessians: Array  # (count, n_var, n_var): B = diag(diagonal) + hessians[slot]
    slot: Array  # (batch, n_obj), -1 for none
    scale: Array  # (batch, n_obj), 0 to leave an objective out
    level: Array  # (batch, n_obj): objectives on one level share a maximum


class Answers(NamedTuple):
    """A batch of solutions. The last four arrays are a warm start, going in and coming out."""

    point: Array  # (batch, n_var)
    change: Array  # (batch, n_obj): gradient.d + d.B.d / 2
    weights: Array  # (batch, n_obj)
    residual: Array  # (batch, n_var): by how much point misses stationarity without the B_j
    error: Array  # (batch,): how far the optimal value may lie below the one found
    solved: Array  # (batch,)
    warm: Array  # (batch,)
    aux: Array  # (batch, n_aux)
    forces: Array  # multipliers of the variables, the rows and the affine rows
    sides: Array  # for the variables, rows, kinks and norms: HELD, or the side they are on


HELD = 0

VARIABLE_STATE = record(whole="free side", real="force d_force low high")
ROW_STATE = record(
    whole="on side epigraph slot", real="coefficient value size span y dy compliance rhs"
)
KINK_STATE = record(whole="side slot", real="r dr size force d_force mean stiffness excess")


class Watch(NamedTuple):
    """The affine rows that the active-set method looks at. The others are far from their kinks."""

    rows: Array
    state: Array  # one WATCH
    origin: Array  # z when they were chosen
    far: Array  # (n_rows, n_z + 2): the far kinks' sum in each row: slopes, constant and size


WATCH = record(whole="count", real="radius")


class Work(NamedTuple):
    """One thread's scratch space: the iterate and its linearization."""

    z: Array
    dz: Array
    length: Array
    residual: Array  # of stationarity
    magnitude: Array  # of the terms that make up the residual
    vector: Array
    jacobian: Array
    hessian: Array  # of the Lagrangian; only the free variables' rows are filled
    slopes: Array  # (2, n_obj, n_var): each model's gradient and its size
    changes: Array  # (3, n_obj): each model's change, its size, and its curvature's span
    variables: Array  # VARIABLE_STATE
    rows: Array  # ROW_STATE
    kinks: Array  # KINK_STATE, for all affine rows
    norm_sides: Array
    watch: Watch
    wide_watch: Watch  # the rows from which those are chosen
    registers: Array
    outputs: Array
    clock: Array


class System(NamedTuple):
    """The scaled Newton system over the free variables and the constraints kept beside them."""

    lu: LU
    rhs: Array
    free: Array
    shape: Array  # one SHAPE


SHAPE = record(whole="n_free order", real="unit")


def system_capacity(n_z: int, n_constraints: int, n_equalities: int) -> int:
    """Room for every independent active constraint, and some more. Odd strides suit caches."""
    return (n_z + min(n_constraints, n_z + n_equalities + 16)) | 1


def _new_watch(n_affine: int, n_rows: int, n_z: int) -> Watch:
    far = np.zeros((n_rows, n_z + 2))
    return Watch(np.zeros(n_affine, np.int64), np.zeros(1, WATCH), np.zeros(n_z), far)


def new_work(form: Form, n_obj: int, n_levels: int) -> tuple[Work, System]:
    n_var, n_rows, n_affine = len(form.lower), len(form.rows), len(form.affine.centers)
    n_z = form.linear.shape[1] + n_levels
    pieces = form.pieces
    calls_back = (pieces.table["kind"] == CALLBACK).any()
    work = Work(
        *np.zeros((6, n_z)),
        jacobian=np.zeros((n_rows, n_z)),  # type: ignore[misc]
        hessian=np.zeros((n_z, n_z)),
        slopes=np.zeros((2, n_obj, n_var)),
        changes=np.zeros((3, n_obj)),
        variables=np.zeros(n_z, VARIABLE_STATE),
        rows=np.zeros(n_rows, ROW_STATE),
        kinks=np.zeros(n_affine, KINK_STATE),
        norm_sides=np.zeros(len(form.norms), np.int64),
        watch=_new_watch(n_affine, n_rows, n_z),
        wide_watch=_new_watch(n_affine, n_rows, n_z),
        registers=np.zeros(len(pieces.code) + 1),
        outputs=np.zeros(len(pieces.entries) + 1 + calls_back * n_var * (n_var + 1)),
        clock=new_clock(),
    )
    n_constraints = n_rows + n_affine - form.n_coordinate
    capacity = system_capacity(n_z, n_constraints, int(form.rows["equality"].sum()))
    lu = LU(np.empty((capacity, capacity)), np.zeros(capacity, np.int32), new_lapack())
    return work, System(lu, np.zeros(capacity), np.zeros(n_z, np.uintp), np.zeros(1, SHAPE))
