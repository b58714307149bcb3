"""The sparse engine, which hands each subproblem to an existing solver."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from proxfront._types import Array
from proxfront.engines._contract import Solutions, Subproblems, WarmStart
from proxfront.engines._safeguard import flat_ridge
from proxfront.engines.sparse._formulation import Quadratic, State
from proxfront.engines.sparse._kkt import KKT
from proxfront.engines.sparse._program import Point
from proxfront.engines.sparse._solvers import AT_LOWER, BASIC
from proxfront.engines.sparse._standard_form import Skeleton
from proxfront.engines.sparse._subproblem import Shared, Subproblem
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._hessians import take_block
from proxfront.model._feasible_set import Constraints

GAP_MARGIN = 5  # an inexact point's duality gap is itself inexact
SAME_SLOPE = 1e-11  # of its terms, with room for the rounding inside a gradient
LEAST_SECONDS, SECONDS_EACH, BYTES_EACH = 2e-3, 1e-6, 100.0  # for each variable and row


@dataclass(frozen=True)
class _Record:
    """A run's warm start. Runs share it, so it never changes."""

    shape: tuple[int, int]  # of the standard form
    state: State  # on all of its variables and rows
    solved: bool
    is_exact: bool
    error: float
    # The solution, the weighted gradient that the models have there, and the size of its terms.
    x: Array
    slope: Array
    slope_size: Array


class SparseEngine:
    def __init__(self, functions: Sequence[Composite], constraints: Constraints, scales: Array):
        self._shared = Shared(functions, constraints)
        self._standard = self._shared.standard
        self._steepness = np.array([function.steepness(len(scales)) for function in functions])
        self._is_quadratic = all(part.is_quadratic for f in functions for part in f.smooth)
        self._scratch = threading.local()
        self.name = "conic" if self._shared.form.general else "sparse"
        self.cost = LEAST_SECONDS + SECONDS_EACH * sum(self._standard.shape)
        self.row_bytes = BYTES_EACH * sum(self._standard.shape)

    def new_warm_start(self, count: int) -> WarmStart:
        return (np.empty(count, object),)

    def multipliers(self, X: Array, warm_start: WarmStart) -> Array:
        y = np.zeros((len(X), self._standard.shape[0]))
        weights = np.zeros((len(X), len(self._shared.functions)))
        for b, record in enumerate(warm_start[0]):
            if record is not None and record.shape == self._standard.shape:
                y[b], weights[b] = record.state.point.y, record.state.weights
        return self._standard.multipliers(y, weights)

    def solve(self, batch: Subproblems, warm_start: WarmStart) -> Solutions:
        solutions = Solutions.unsolved(batch, np.zeros(batch.scale.shape, bool))
        solutions.weights[:] = batch.scale
        records = warm_start[0]
        with np.errstate(all="ignore"):
            for b, record in enumerate(records):
                if record is not None and not (
                    record.solved and record.shape == self._standard.shape
                ):
                    record = None
                if record is not None and self._is_quadratic and _still_solves(record, batch, b):
                    solutions.error[b], solutions.solved[b] = 0.0, True
                else:
                    records[b] = self._solve(batch, b, record, solutions) or record
        return solutions

    def _solve(
        self, batch: Subproblems, b: int, last: _Record | None, solutions: Solutions
    ) -> _Record | None:
        x, objectives = batch.x[b], self._objectives(batch, b)
        kkt = vars(self._scratch).setdefault("kkt", KKT())
        subproblem = Subproblem(self._shared, objectives, batch, b, kkt)
        if last is None:
            subproblem.solve(None, 0.0)
        else:
            subproblem.solve(_restricted(last.state, subproblem.skeleton), last.error)
        if subproblem.state is None or subproblem.found is None:
            return None
        state = _extended(subproblem.state, subproblem.skeleton, self._standard.shape)
        errors = subproblem.found.errors
        point, gap = state.point.z[: len(x)], GAP_MARGIN * errors.gap
        if subproblem.found.is_exact:
            point, gap = self._standard.exactly_on_kinks(state.point.z, state.point.y), 0.0
        if subproblem.solved and subproblem.starts_at_a_solution(point):
            point = x.copy()

        solutions.point[b], solutions.weights[b] = point, state.weights
        solutions.error[b], solutions.solved[b] = gap, subproblem.solved
        slope, size = np.zeros((2, len(x)))
        for j, model in objectives.items():
            bend = model.curvature.times(point - x)
            solutions.change[b, j] = (model.gradient + bend / 2) @ (point - x)
            solutions.residual[b] += state.weights[j] * bend
            solutions.indefinite[b, j] = model.curvature.indefinite
            slope += state.weights[j] * (model.gradient + bend)
            size += state.weights[j] * np.abs(model.gradient + bend)
        quality = subproblem.solved, subproblem.found.is_exact, errors.worst
        return _Record(self._standard.shape, state, *quality, point, slope, size)

    def _objectives(self, batch: Subproblems, b: int) -> dict[int, Quadratic]:
        """A quadratic's model is exact however far the step goes, so it needs no ridge."""
        objectives = {}
        for j in np.flatnonzero(batch.scale[b] > 0).tolist():
            function = self._shared.functions[j]
            blocks = [take_block(block, b) for block in batch.curvature[j]]
            curvature = self._shared.assembler(function)(blocks)
            if not all(part.is_quadratic for part in function.smooth):
                ridge = flat_ridge(batch, self._steepness)[b, j]
                missing = sparse.diags_array(np.maximum(ridge - curvature.diagonal(), 0.0))
                curvature = curvature._replace(matrix=curvature.matrix + missing)
            objectives[j] = Quadratic(batch.offset[b, j], batch.gradient[b, j], curvature)
        return objectives


def _still_solves(record: _Record, batch: Subproblems, b: int) -> bool:
    """A weighted sum's solution stands if the gradient there is the one that its model promised."""
    scale, levels = batch.scale[b], batch.level[b, batch.scale[b] > 0]
    if not record.is_exact or len(set(levels)) < len(levels):
        return False
    if not (np.array_equal(scale, record.state.weights) and np.array_equal(batch.x[b], record.x)):
        return False
    size = record.slope_size
    return bool((np.abs(scale @ batch.gradient[b] - record.slope) <= SAME_SLOPE * size).all())


def _restricted(state: State, skeleton: Skeleton) -> State:
    (z, y, s), weights, basis = state
    columns, rows = skeleton.columns, skeleton.rows
    if basis is not None:
        basis = basis[np.r_[columns, len(z) + rows]]
    return State(Point(z[columns], y[rows], s[columns]), weights, basis)


def _extended(state: State, skeleton: Skeleton, shape: tuple[int, int]) -> State:
    """The inverse. What the skeleton leaves out is zero, and inactive."""
    (n_rows, n_columns), columns, rows = shape, skeleton.columns, skeleton.rows
    z, y, s, basis = np.zeros(n_columns), np.zeros(n_rows), np.zeros(n_columns), None
    z[columns], y[rows], s[columns] = state.point
    if state.basis is not None:
        basis = np.repeat(np.array([AT_LOWER, BASIC], np.int8), [n_columns, n_rows])
        basis[np.r_[columns, n_columns + rows]] = state.basis
    return State(Point(z, y, s), state.weights, basis)
