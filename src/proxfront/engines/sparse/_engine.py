"""The sparse engine, which hands each subproblem to an existing solver."""

import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from proxfront._rows import join, put, take
from proxfront._tolerances import FEASIBILITY
from proxfront._types import Array
from proxfront.engines._contract import Solutions, Subproblems, WarmStart
from proxfront.engines._lifting import LiftedForm
from proxfront.engines._safeguard import flat_ridge
from proxfront.engines.sparse._attempts import EXACT, Attempts, Found, Guess
from proxfront.engines.sparse._curvature import Assembler
from proxfront.engines.sparse._formulation import Formulation, Quadratic, State
from proxfront.engines.sparse._kkt import KKT
from proxfront.engines.sparse._program import Point
from proxfront.engines.sparse._solvers import AT_LOWER, BASIC, Outcome
from proxfront.engines.sparse._standard_form import Skeleton, StandardForm
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._hessians import take_block
from proxfront.model._feasible_set import Constraints

LONG_STEP = 1e4  # in typical lengths: the step that stands for an unbounded one
MOST_EXPANSIONS = 60  # of the smooth parts in constraints and maxima
MOST_HALVINGS = 40
PENALTY = 2.0  # times its multiplier: a penalty on a constraint is exact above 1
MERIT_NOISE = 1e-9  # of its terms; below it, the models of the pieces are trusted
GAP_MARGIN = 5  # an inexact point's duality gap is itself inexact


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
    name = "sparse"

    def __init__(self, functions: Sequence[Composite], constraints: Constraints, lengths: Array):
        form, n_var = LiftedForm(functions, constraints), len(lengths)
        if form.general:
            self.name = "conic"
        self.functions, self.constraints = functions, constraints
        self.standard = StandardForm(form, constraints, len(functions))
        self.assemblers = [_assembler(function, n_var) for function in functions]
        self.piece_assemblers: dict[Composite, Assembler] = {}
        self._steepness = np.array([function.steepness(n_var) for function in functions])
        self._scratch = threading.local()
        self.cost = 2e-3 + 1e-6 * sum(self.standard.shape)
        self.row_bytes = 100.0 * sum(self.standard.shape)

    def new_warm_start(self, count: int) -> WarmStart:
        n_rows, n_columns = self.standard.shape
        basis = np.full((count, n_columns + n_rows), BASIC, np.int8)
        basis[:, :n_columns] = AT_LOWER
        stored = _Stored(
            known=np.zeros(count, bool),
            error=np.zeros(count),
            weights=np.zeros((count, len(self.functions))),
            z=np.zeros((count, n_columns)),
            y=np.zeros((count, n_rows)),
            s=np.zeros((count, n_columns)),
            has_basis=np.zeros(count, bool),
            basis=basis,
        )
        return tuple(stored)

    def multipliers(self, X: Array, warm_start: WarmStart) -> Array:
        stored = _Stored(*warm_start)
        return self.standard.multipliers(stored.y, stored.weights)

    def solve(self, batch: Subproblems, warm_start: WarmStart) -> Solutions:
        ridges = flat_ridge(batch, self._steepness)
        kkt = vars(self._scratch).setdefault("kkt", KKT())
        with np.errstate(all="ignore"):
            rows = range(len(batch.x))
            stored = _Stored(*warm_start)
            return join([self._solve(batch, b, ridges[b], stored, kkt) for b in rows])

    def _objectives(self, batch: Subproblems, b: int, ridges: Array) -> dict[int, Quadratic]:
        """A quadratic's model is exact however far the step goes, so it needs no ridge."""
        objectives = {}
        for j in np.flatnonzero(batch.scale[b] > 0).tolist():
            curvature = self.assemblers[j]([take_block(block, b) for block in batch.curvature[j]])
            if not all(part.is_quadratic for part in self.functions[j].smooth):
                missing = sparse.diags_array(np.maximum(ridges[j] - curvature.diagonal(), 0.0))
                curvature = curvature._replace(matrix=curvature.matrix + missing)
            objectives[j] = Quadratic(batch.offset[b, j], batch.gradient[b, j], curvature)
        return objectives

    def _solve(
        self, batch: Subproblems, b: int, ridges: Array, stored: _Stored, kkt: KKT
    ) -> Solutions:
        x, objectives = batch.x[b], self._objectives(batch, b, ridges)
        skeleton = self.standard.skeleton(batch.scale[b] > 0)
        subproblem = _Subproblem(self, skeleton, objectives, batch, b, kkt)
        subproblem.solve(_recalled(take(stored, b), skeleton), stored.error[b])
        state, found = subproblem.state, subproblem.found

        point, weights, error = x, batch.scale[b], np.inf
        if state is not None and found is not None:
            self._store(stored, b, skeleton, state, found)
            point, weights = state.point.z[: len(x)], state.weights
            error = GAP_MARGIN * found.errors.gap
            if found.errors.worst <= EXACT:
                point, error = self.standard.exactly_on_kinks(stored.z[b], stored.y[b]), 0.0
                point = np.clip(point, self.constraints.lower, self.constraints.upper)
        change, indefinite = np.zeros(len(weights)), np.zeros(len(weights), bool)
        d, residual = point - x, np.zeros(len(x))
        for j, model in objectives.items():
            bend = model.curvature.times(d)
            change[j], indefinite[j] = (model.gradient + bend / 2) @ d, model.curvature.indefinite
            residual += weights[j] * bend
        values = point, change, weights, residual, error, subproblem.solved, indefinite
        return Solutions(*(np.array([value]) for value in values))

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


def _assembler(function: Composite, n_var: int) -> Assembler:
    return Assembler(n_var, all(part.proven for part in function.smooth))


def _recalled(stored: _Stored, skeleton: Skeleton) -> State | None:
    if not stored.known:
        return None
    columns, rows = skeleton.columns, skeleton.rows
    basis = stored.basis[np.r_[columns, len(stored.z) + rows]] if stored.has_basis else None
    return State(Point(stored.z[columns], stored.y[rows], stored.s[columns]), stored.weights, basis)


class _Subproblem:
    """The solvers take only quadratics, so other smooth pieces are expanded until they agree."""

    def __init__(
        self,
        engine: SparseEngine,
        skeleton: Skeleton,
        objectives: dict[int, Quadratic],
        batch: Subproblems,
        b: int,
        kkt: KKT,
    ) -> None:
        self._engine, self._skeleton, self._objectives = engine, skeleton, objectives
        self._x, self._length, self._kkt = batch.x[b], batch.length[b], kkt
        self._scale, self._level, self._deadline = batch.scale[b], batch.level[b], batch.deadline
        self.state: State | None = None
        self.found: Found | None = None
        self.solved = False

    def solve(self, state: State | None, error: float) -> None:
        pieces = [piece for _, piece in self._skeleton.pieces]
        is_exact = all(part.is_quadratic for piece in pieces for part in piece.smooth)
        anchor, last_move = self._x, np.inf
        for _ in range(MOST_EXPANSIONS):
            within = self._solve_at(anchor, state, error)
            if self.state is None or self.found is None or not self.found.solved:
                return
            state, error = self.state, self.found.errors.worst
            end = state.point.z[: len(anchor)]
            move = np.abs((end - anchor) / np.maximum(self._length, np.abs(anchor))).max()
            # Differences give slopes with noise, which keeps the smallest moves from shrinking.
            if is_exact or move == 0 or last_move <= move <= FEASIBILITY:
                self.solved = within
                return
            anchor, last_move = self._search(anchor, end, state), move
            if time.time() > self._deadline or (not within and anchor is end):
                return

    def _solve_at(self, anchor: Array, state: State | None, error: float) -> bool:
        """Return whether the solution lay within a long step."""
        objectives = self._objectives
        if anchor is not self._x:
            objectives = {j: model.moved(anchor - self._x) for j, model in objectives.items()}
        pieces = {row: self._expanded(piece, anchor) for row, piece in self._skeleton.pieces}
        models = [*objectives.values(), *pieces.values()]
        if not all(np.isfinite(model.value + model.gradient.sum()) for model in models):
            self.found = None
            return False

        def run(long_step: bool) -> tuple[Formulation, Attempts]:
            formulation = Formulation(
                self._skeleton, anchor, objectives, pieces, self._scale, self._level
            )
            program, lengths = formulation.program, self._length
            guess = None if state is None else Guess(*formulation.start(state), error)
            if long_step:
                lengths, lower, upper = (
                    LONG_STEP * lengths,
                    program.lower.copy(),
                    program.upper.copy(),
                )
                lower[: len(anchor)] = np.maximum(lower[: len(anchor)], anchor - lengths)
                upper[: len(anchor)] = np.minimum(upper[: len(anchor)], anchor + lengths)
                program, guess = replace(program, lower=lower, upper=upper), None
            attempts = Attempts(program, self._kkt, self._deadline)
            attempts.run(partial(formulation.units, guess and guess.point), lengths, guess)
            return formulation, attempts

        formulation, attempts = run(long_step=False)
        if pieces and not _succeeded(attempts) and Outcome.INFEASIBLE in attempts.verdicts:
            # Far from a constraint its quadratic model may be empty. Its tangent never is.
            flat = Assembler(len(anchor), proven=True)([])
            pieces = {row: model._replace(curvature=flat) for row, model in pieces.items()}
            formulation, attempts = run(long_step=False)
        within = True
        if not _succeeded(attempts) and attempts.verdicts.count(Outcome.INFEASIBLE) < 2:
            _, boxed = run(long_step=True)
            if boxed.best is not None and boxed.best.solved:
                attempts, (z, _, s) = boxed, boxed.best.point
                limits = np.where(s > 0, formulation.program.upper, formulation.program.lower)
                far = np.abs(z[: len(anchor)] - anchor) > LONG_STEP * self._length / 2
                within = not (far & (z != limits)[: len(anchor)]).any()
        self.found = attempts.best
        if self.found is not None:
            self.state = formulation.state(self.found.point, self.found.basis)
        return within

    def _expanded(self, piece: Composite, anchor: Array) -> Quadratic:
        assembler = self._engine.piece_assemblers.setdefault(piece, _assembler(piece, len(anchor)))
        gradient, blocks = piece.expand(anchor[None], 2)
        curvature = assembler([take_block(block, 0) for block in blocks])
        return Quadratic(piece.smooth_value(anchor[None])[0], gradient[0], curvature)

    def _search(self, anchor: Array, end: Array, state: State) -> Array:
        """Halve the move until an exact penalty function does not rise, and its slopes exist."""
        engine, constraints = self._engine, self._engine.constraints
        y = np.zeros((1, engine.standard.shape[0]))
        y[0, self._skeleton.rows] = state.point.y
        prices = engine.standard.multipliers(y, state.weights[None])[0, len(constraints.low) :]
        base, size = self._merit(anchor, prices)
        if not replace(constraints, convex=()).hold(anchor[None], FEASIBILITY, self._length)[0]:
            base = np.inf
        for _ in range(MOST_HALVINGS):
            slopes = [piece.expand(end[None], 1)[0] for _, piece in self._skeleton.pieces]
            if (
                self._merit(end, prices)[0] <= base + MERIT_NOISE * size
                and np.isfinite(slopes).all()
            ):
                break
            end = (anchor + end) / 2
        return end

    def _merit(self, x: Array, prices: Array) -> tuple[float, float]:
        """The penalized objective, and the size of its terms."""
        tops, size = np.full(len(self._level), -np.inf), 0.0
        for j, model in self._objectives.items():
            g = self._engine.functions[j].nonsmooth_value(x[None])[0]
            value = self._scale[j] * (model.value + model.change(x - self._x) + g)
            tops[self._level[j]] = np.maximum(tops[self._level[j]], value)
            size += self._scale[j] * (
                abs(model.value) + abs(g) + np.abs(model.gradient) @ self._length
            )
        total = tops[tops != -np.inf].sum()
        for price, function in zip(prices, self._engine.constraints.convex, strict=False):
            total += (
                PENALTY * price * np.maximum(function.value(x[None])[0] + function.constant, 0.0)
            )
        return total, size


def _succeeded(attempts: Attempts) -> bool:
    return attempts.best is not None and attempts.best.solved
