"""What goes into the working-set kernel, what comes out, and its scratch space.

A *size* is the sum of the magnitudes of a value's terms, which sets its rounding error. A *span* is
how much a value can change when each variable moves by its scale, and the *unit* is the span of the
Lagrangian.
"""

from typing import NamedTuple

import numpy as np

from proxfront._types import Array
from proxfront.compiled._clock import new_clock
from proxfront.compiled._dense import LU, new_lu
from proxfront.compiled._records import record

# A kink of objective ``owner``: max(low * r, high * r) for r = its variable - center.
KINK = record(whole="owner", real="center low high")
# A dual weight: one for each objective, then one for each constraint, whose level is -1.
#   on, signed        whether the subproblem uses it, and whether it may be negative
#   value, change     of its model or constraint at z; change leaves out the offset and the kinks
#   start, step       the weight where the last dual step began, and that step
#   free              whether the step may move it
DUAL = record(whole="on level signed free", real="scale span value size change start step")


class Separable(NamedTuple):
    """Bounds, each variable's kinks in ascending order, and the linear constraints' rows."""

    lower: Array
    upper: Array
    starts: Array  # variable i's kinks are starts[i]:starts[i + 1]
    kinks: Array  # KINK
    constraints: Array  # (count, n_var): constraints @ x + constants <= 0
    constants: Array
    is_equality: Array


class Factors(NamedTuple):
    """B_j = a diagonal + left' diag(weights) right, over objective j's own rows."""

    starts: Array  # the pattern that left and right share, by columns
    rows: Array
    left: Array  # (batch or 1, entries)
    right: Array
    weights: Array  # (batch, n_rows)
    edges: Array  # objective j's rows are edges[j]:edges[j + 1]


class Models(NamedTuple):
    """A batch, as in the contract's Subproblems."""

    x: Array
    variable_scales: Array
    offset: Array
    gradient: Array
    diagonal: Array
    factors: Factors
    damping: Array
    scale: Array
    level: Array
    rough: Array
    steepness: Array  # (n_obj, n_var): the largest slopes of the kinks
    budget: float  # the most columns to read for one subproblem


class Answers(NamedTuple):
    """As in the contract's Solutions."""

    point: Array
    change: Array
    residual: Array
    error: Array
    solved: Array
    weights: Array  # (batch, n_dual): a guess going in


class Weighted(NamedTuple):
    """The Lagrangian for fixed dual weights, and its iterate z = x + d."""

    weights: Array  # (n_dual,)
    # (n_var,)
    x: Array
    z: Array
    slope: Array  # of the smooth part, at d = 0
    slope_noise: Array  # its rounding error
    diagonal: Array  # the part of B that is not in the factors
    curvature: Array  # B's whole diagonal
    residual: Array  # of stationarity without B, at the last pricing
    # (n_rows,)
    row_weights: Array
    right_d: Array  # right @ d
    row_scratch: Array  # two of them
    # For the variables that may move, in the order of ``listed``:
    listed: Array
    gradient: Array
    piece_low: Array  # the ends of the smooth piece that each is on
    piece_high: Array
    scratch: Array  # four of them
    budget: Array  # one number: how many more columns may be read
    clock: Array


class DualWork(NamedTuple):
    duals: Array  # DUAL
    diagonal: Array  # (n_obj, n_var): like those of Weighted, for each B_j
    curvature: Array
    gradients: Array  # (n_dual, n_var): P, the gradients in the free variables
    sensitivities: Array  # inv(B) P, by which z falls as a weight grows
    hessian: Array  # P' inv(B) P
    lu: LU
    rhs: Array


def new_weighted(n_dual: int, n_var: int, n_rows: int, deadline: float) -> Weighted:
    return Weighted(
        weights=np.empty(n_dual),
        x=np.empty(n_var),
        z=np.empty(n_var),
        slope=np.empty(n_var),
        slope_noise=np.empty(n_var),
        diagonal=np.empty(n_var),
        curvature=np.empty(n_var),
        residual=np.zeros(n_var),
        row_weights=np.empty(n_rows),
        right_d=np.empty(n_rows),
        row_scratch=np.empty((2, n_rows)),
        listed=np.empty(n_var, np.uintp),
        gradient=np.empty(n_var),
        piece_low=np.empty(n_var),
        piece_high=np.empty(n_var),
        scratch=np.empty((4, n_var)),
        budget=np.empty(1),
        clock=new_clock(deadline),
    )


def new_dual_work(n_dual: int, n_obj: int, n_var: int) -> DualWork:
    return DualWork(
        duals=np.zeros(n_dual, DUAL),
        diagonal=np.empty((n_obj, n_var)),
        curvature=np.empty((n_obj, n_var)),
        gradients=np.empty((n_dual, n_var)),
        sensitivities=np.empty((n_dual, n_var)),
        hessian=np.empty((n_dual, n_dual)),
        lu=new_lu(2 * n_dual),
        rhs=np.empty(2 * n_dual),
    )
