"""The sparse engine, which hands each subproblem to an existing solver."""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from proxfront._rows import put, take
from proxfront._types import Array
from proxfront.engines._contract import Solutions, Subproblems, WarmStart
from proxfront.engines._safeguard import flat_ridge
from proxfront.engines.sparse._attempts import EXACT, Found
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
LEAST_SECONDS, SECONDS_EACH, BYTES_EACH = 2e-3, 1e-6, 100.0  # for each variable and row


class _Stored(NamedTuple):
    """A warm start, on all variables and rows of the standard form."""

    known: Array
    error: Array
    weights: Array
    z: Array
    y: Array
    s: Array
    has_basis: Array
    basis: Array


class SparseEngine:
    def __init__(self, functions: Sequence[Composite], constraints: Constraints, scales: Array):
        self._shared = Shared(functions, constraints)
        self._standard = self._shared.standard
        self._steepness = np.array([function.steepness(len(scales)) for function in functions])
        self._scratch = threading.local()
        self.name = "conic" if self._shared.form.general else "sparse"
        self.cost = LEAST_SECONDS + SECONDS_EACH * sum(self._standard.shape)
        self.row_bytes = BYTES_EACH * sum(self._standard.shape)

    def new_warm_start(self, count: int) -> WarmStart:
        n_rows, n_columns = self._standard.shape
        basis = np.full((count, n_columns + n_rows), BASIC, np.int8)
        basis[:, :n_columns] = AT_LOWER
        stored = _Stored(
            known=np.zeros(count, bool),
            error=np.zeros(count),
            weights=np.zeros((count, len(self._shared.functions))),
            z=np.zeros((count, n_columns)),
            y=np.zeros((count, n_rows)),
            s=np.zeros((count, n_columns)),
            has_basis=np.zeros(count, bool),
            basis=basis,
        )
        return tuple(stored)

    def multipliers(self, X: Array, warm_start: WarmStart) -> Array:
        stored = _Stored(*warm_start)
        return self._standard.multipliers(stored.y, stored.weights)

    def solve(self, batch: Subproblems, warm_start: WarmStart) -> Solutions:
        solutions = Solutions.unsolved(batch, np.zeros(batch.scale.shape, bool))
        solutions.weights[:] = batch.scale
        with np.errstate(all="ignore"):
            for b in range(len(batch.x)):
                self._solve(batch, b, _Stored(*warm_start), solutions)
        return solutions

    def _solve(self, batch: Subproblems, b: int, stored: _Stored, solutions: Solutions) -> None:
        x, objectives = batch.x[b], self._objectives(batch, b)
        kkt = vars(self._scratch).setdefault("kkt", KKT())
        subproblem = Subproblem(self._shared, objectives, batch, b, kkt)
        subproblem.solve(_recalled(take(stored, b), subproblem.skeleton), stored.error[b])
        state, found = subproblem.state, subproblem.found
        if state is None or found is None:
            return
        self._store(stored, b, subproblem.skeleton, state, found)
        point, error = state.point.z[: len(x)], GAP_MARGIN * found.errors.gap
        if found.errors.worst <= EXACT:
            point, error = self._standard.exactly_on_kinks(stored.z[b], stored.y[b]), 0.0
        if subproblem.solved and subproblem.starts_at_a_solution(point):
            point = x
        solutions.point[b], solutions.weights[b] = point, state.weights
        solutions.error[b], solutions.solved[b] = error, subproblem.solved
        for j, model in objectives.items():
            bend = model.curvature.times(point - x)
            solutions.change[b, j] = (model.gradient + bend / 2) @ (point - x)
            solutions.residual[b] += state.weights[j] * bend
            solutions.indefinite[b, j] = model.curvature.indefinite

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

    def _store(
        self, stored: _Stored, b: int, skeleton: Skeleton, state: State, found: Found
    ) -> None:
        put(tuple(stored), b, take(self.new_warm_start(1), 0))
        stored.known[b], stored.error[b] = found.solved, found.errors.worst
        stored.weights[b] = state.weights
        columns, rows = skeleton.columns, skeleton.rows
        stored.z[b, columns], stored.y[b, rows], stored.s[b, columns] = state.point
        if state.basis is not None:
            stored.has_basis[b] = True
            stored.basis[b, np.r_[columns, stored.z.shape[1] + rows]] = state.basis


def _recalled(stored: _Stored, skeleton: Skeleton) -> State | None:
    if not stored.known:
        return None
    columns, rows = skeleton.columns, skeleton.rows
    basis = stored.basis[np.r_[columns, len(stored.z) + rows]] if stored.has_basis else None
    return State(Point(stored.z[columns], stored.y[rows], stored.s[columns]), stored.weights, basis)
