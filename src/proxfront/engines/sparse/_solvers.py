"""HiGHS for linear programs, PIQP for quadratic ones, and Clarabel for any."""

import time
from enum import Enum, auto
from typing import Any, NamedTuple

import clarabel
import highspy
import numpy as np
import piqp
from scipy import sparse

from proxfront._types import Array
from proxfront.engines.sparse._kkt import KKT, square_root
from proxfront.engines.sparse._program import Point, Program

# Tight enough to tell active constraints from the others, and to stand if polishing fails.
TOLERANCE = 1e-11
ROUGH_TOLERANCE = 1e-9  # mostly enough for polishing, and far sooner reached on hard programs
SIMPLEX_TOLERANCE = 1e-9
DROPPED_ENTRY = 1e-12  # HiGHS ignores smaller entries, and takes no smaller value for this
MOST_ITERATIONS = 250
LEAST_SECONDS = 1e-6  # for a factorization that is too quick for the clock
AT_LOWER, BASIC, AT_UPPER, AT_ZERO = range(4)  # HiGHS's own codes
_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(4)], object)


class Outcome(Enum):
    FINISHED = auto()  # with a point that may or may not be accurate
    INFEASIBLE = auto()
    UNBOUNDED = auto()


class Answer(NamedTuple):
    outcome: Outcome
    point: Point
    basis: Array | None = None  # the status of each variable, and then of each row


def solve_by_highs(program: Program, basis: Array | None, deadline: float) -> Answer:
    (n_rows, n_columns), matrix = program.matrix.shape, program.matrix
    highs: Any = highspy.Highs()
    options = {
        "output_flag": False,
        "primal_feasibility_tolerance": SIMPLEX_TOLERANCE,
        "dual_feasibility_tolerance": SIMPLEX_TOLERANCE,
        "small_matrix_value": DROPPED_ENTRY,
        "simplex_strategy": 0,  # primal from a feasible basis, else dual
        "simplex_scale_strategy": 0,  # it is equilibrated
        "time_limit": max(deadline - time.time(), 0.0),
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.passModel(
        *(n_columns, n_rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise)),
        *(int(highspy.ObjSense.kMinimize), 0.0, program.cost),
        *(program.lower, program.upper, program.low, program.high),
        *(matrix.indptr, matrix.indices, matrix.data, np.zeros(n_columns, np.int32)),
    )
    if basis is not None:
        start = highspy.HighsBasis()
        start.col_status = _STATUSES[basis[:n_columns]].tolist()
        start.row_status = _STATUSES[basis[n_columns:]].tolist()
        start.alien = np.count_nonzero(basis == BASIC) != n_rows  # then HiGHS mends it
        highs.setBasis(start)
    highs.run()

    status, found = highs.getModelStatus(), highs.getSolution()
    if status != highspy.HighsModelStatus.kOptimal:
        outcomes = {"kInfeasible": Outcome.INFEASIBLE, "kUnbounded": Outcome.UNBOUNDED}
        return Answer(outcomes.get(status.name, Outcome.FINISHED), _no_point(program))
    z, y = np.array(found.col_value), -np.array(found.row_dual)
    values = np.concatenate([z, matrix @ z])
    low, high = np.r_[program.lower, program.low], np.r_[program.upper, program.high]
    basis = np.where(high - values < values - low, AT_UPPER, AT_LOWER).astype(np.int8)
    basis[np.isinf(low) & np.isinf(high)] = AT_ZERO
    basic = highs.getBasicVariables()[1] if matrix.nnz else -1 - np.arange(n_rows)
    basis[np.where(basic >= 0, basic, n_columns - 1 - basic)] = BASIC
    s = np.where(basis[:n_columns] == BASIC, 0.0, -(program.cost + y @ matrix))
    return Answer(Outcome.FINISHED, _within_limits(program, Point(z, y, s)), basis)


def solve_by_piqp(program: Program, deadline: float, rough: bool = False) -> Answer:
    equal = program.low == program.high
    unequal = ~equal & (np.isfinite(program.low) | np.isfinite(program.high))
    solver = piqp.SparseSolver()
    settings = solver.settings
    tolerance = ROUGH_TOLERANCE if rough else TOLERANCE
    settings.eps_abs = settings.eps_rel = tolerance
    settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = tolerance
    if not rough:
        settings.infeasibility_threshold = np.inf  # it stops feasible programs too
    settings.max_iter = _affordable_iterations(program, deadline)
    solver.setup(
        sparse.csc_matrix(program.hessian.T),
        program.cost - program.hessian @ program.center,
        *(sparse.csc_matrix(program.matrix[equal]), program.low[equal]),
        *(sparse.csc_matrix(program.matrix[unequal]), program.low[unequal], program.high[unequal]),
        *(program.lower, program.upper),
    )
    solver.solve()  # its verdicts of infeasibility are guesses, which Clarabel gets to confirm
    found, y = solver.result, np.zeros(len(equal))
    y[equal], y[unequal] = found.y, found.z_u - found.z_l
    point = Point(np.array(found.x), y, found.z_bu - found.z_bl)
    return Answer(Outcome.FINISHED, _within_limits(program, point))


def _affordable_iterations(program: Program, deadline: float) -> int:
    """PIQP has no time limit. Each of its iterations costs about one factorization."""
    if deadline == np.inf:
        return MOST_ITERATIONS
    start = time.time()
    KKT().factor_all(program.hessian, program.matrix)
    now = time.time()
    return int(np.clip((deadline - now) / max(now - start, LEAST_SECONDS), 1, MOST_ITERATIONS))


def solve_by_clarabel(program: Program, deadline: float, **options: Any) -> Answer:
    """Its constraints are limits - matrix @ z in a product of cones."""
    (n_rows, n_columns), cones = program.matrix.shape, program.cones
    identity = sparse.eye_array(n_columns, format="csr")
    stacked = sparse.vstack([program.matrix, identity], "csr")
    low, high = np.r_[program.low, program.lower], np.r_[program.high, program.upper]
    straight = np.ones(len(low), bool)
    straight[list(program.curved)] = False
    equal = np.flatnonzero(low == high)
    above, below = (
        np.flatnonzero(np.isfinite(side) & straight & (low < high)) for side in (high, low)
    )
    matrices = [stacked[equal], stacked[above], -stacked[below], -identity[cones.span]]
    limits = [high[equal], high[above], -low[below], np.zeros(np.ptp(cones.edges))]
    kinds = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(above) + len(below))]
    for k, size in enumerate(np.diff(cones.edges).tolist()):
        name, arguments = cones.others.get(k, ("SecondOrderConeT", (size,)))
        kinds.append(getattr(clarabel, name)(*arguments))
    for row, curvature in program.curved.items():
        # |R d|^2 / 2 <= w is the cone |(w - 1/2, R d)| <= w + 1/2, for w = high - matrix_k . z.
        root, linear = square_root(curvature), program.matrix[[row]]
        matrices.append(sparse.vstack([linear, linear, root], "csr"))
        limits.append(np.r_[high[row] + 0.5, high[row] - 0.5, root @ program.center])
        kinds.append(clarabel.SecondOrderConeT(len(limits[-1])))

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOLERANCE
    settings.time_limit = max(deadline - time.time(), 0.0)
    for name, value in options.items():
        setattr(settings, name, value)
    found = clarabel.DefaultSolver(
        sparse.triu(program.hessian, format="csc"),
        program.cost - program.hessian @ program.center,
        *(sparse.vstack(matrices, "csr").tocsc(), np.concatenate(limits), kinds, settings),
    ).solve()
    if "PrimalInfeasible" in str(found.status):
        return Answer(Outcome.INFEASIBLE, _no_point(program))
    if "DualInfeasible" in str(found.status):
        return Answer(Outcome.UNBOUNDED, _no_point(program))

    edges = np.cumsum([len(part) for part in limits])
    duals, z, w = np.split(np.array(found.z), edges), np.array(found.x), np.zeros(len(low))
    w[equal], w[above] = duals[0], duals[1]
    w[below] -= duals[2]
    w[n_rows:][cones.span] = -duals[3]
    z[cones.span] = found.s[edges[2] : edges[3]]
    for row, dual in zip(program.curved, duals[4:], strict=False):
        w[row] = dual[0] + dual[1]
    return Answer(Outcome.FINISHED, _within_limits(program, Point(z, w[:n_rows], w[n_rows:])))


def _within_limits(program: Program, point: Point) -> Point:
    """Inside the bounds, and with no multiplier for a limit that is infinite."""
    z, y, s = point
    y = np.where(np.isinf(np.where(y > 0, program.high, program.low)), 0.0, y)
    absent = np.isinf(np.where(s > 0, program.upper, program.lower))
    absent[program.cones.span] = False
    return Point(np.clip(z, program.lower, program.upper), y, np.where(absent, 0.0, s))


def _no_point(program: Program) -> Point:
    n_rows, n_columns = program.matrix.shape
    return Point(np.full(n_columns, np.nan), np.zeros(n_rows), np.zeros(n_columns))
