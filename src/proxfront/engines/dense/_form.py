"""What goes into the dense kernels, and what comes out.

The unknown is z = (x, auxiliaries, levels). The kernels minimize the sum of the levels, subject
to bounds on x and to rows ``c_k(z) <= 0`` (or ``== 0``), where

    c_k = constant + linear_k . z + quadratic model + smooth pieces + kinks + norms - epigraph.

A kink is ``max(low * r, high * r)`` and a norm is ``|r|``, for residuals r = affine . z - center.
A row's epigraph variable is an auxiliary for a piece of a maximum, and a level for an objective.
The rows are those of engines/_lifting.py, followed by the linear constraints.
"""

from typing import NamedTuple

from proxfront._types import Array
from proxfront.compiled._records import record

ROW = record(whole="model serves defines equality", real="constant")  # as in engines/_lifting.py
KINK = record(whole="owner", real="low high")  # kink k has the residual of affine row k
NORM = record(whole="owner start stop")  # and a norm has those of the affine rows start:stop
# A tape's code is start:stop, and its outputs are entries[first:last]. The value and the gradient
# are ready at the *_slope marks. A quadratic is quadratics[start].
PIECE = record(whole="kind row start stop_slope stop first last_slope last")
TAPE, QUADRATIC, CALLBACK = range(3)

# The side of a variable, row, kink or norm. Only kinks and the variables on them can be BELOW.
BELOW, ACTIVE, ABOVE = -1, 0, 1
INACTIVE = ABOVE


class Affine(NamedTuple):
    """Compressed rows: kinks on one coordinate, then the other kinks, then the norms' rows."""

    starts: Array
    columns: Array
    values: Array
    centers: Array
    norms: Array  # of the rows, with the variables in units of their scales
    metric: Array  # 1 / those scales; 0 for a variable in no row


class Pieces(NamedTuple):
    """The smooth parts inside maxima and constraints."""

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
    aux_scales: Array
    kinks: Array  # KINK
    n_coordinate: int  # how many of the kinks are on one coordinate
    norms: Array  # NORM
    affine: Affine
    pieces: Pieces


class Models(NamedTuple):
    """A batch of subproblems. Objective j's model is offset + gradient.d + d.B.d / 2."""

    x: Array  # (batch, n_var)
    variable_scales: Array  # (batch, n_var)
    offset: Array  # (batch, n_obj)
    gradient: Array  # (batch, n_obj, n_var)
    diagonal: Array  # (batch, n_obj, n_var)
    hessians: Array  # (count, n_var, n_var): B = diag(diagonal) + hessians[slot]
    slot: Array  # (batch, n_obj), -1 for none
    scale: Array  # (batch, n_obj), 0 to leave an objective out
    level: Array  # (batch, n_obj): objectives on one level share a maximum


class Answers(NamedTuple):
    """The contract's Solutions, and then a warm start, which goes in and comes out."""

    point: Array
    change: Array
    weights: Array
    residual: Array
    error: Array
    solved: Array
    is_warm: Array  # (batch,): whether the rest holds a guess
    aux: Array  # (batch, n_aux)
    multipliers: Array  # of the variables, the rows and the affine rows
    sides: Array  # of the variables, the rows, the kinks and the norms
