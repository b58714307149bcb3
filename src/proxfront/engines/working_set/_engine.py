"""The working-set engine, for large problems whose nonsmooth parts are separable."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from proxfront._types import Array
from proxfront.engines._contract import Solutions, Subproblems, WarmStart
from proxfront.engines._lifting import LiftedForm
from proxfront.engines._one_sided import OneSided
from proxfront.engines._safeguard import flat_ridge, make_positive
from proxfront.engines.working_set._dual import solve_by_working_set
from proxfront.engines.working_set._form import (
    KINK,
    Answers,
    Models,
    Separable,
    new_dual_work,
    new_weighted,
)
from proxfront.engines.working_set._stacking import Stack, convexified, pattern_key
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._hessians import Block, Diagonal
from proxfront.model._feasible_set import Constraints

VARIABLE_COST = 2e-7  # the measured seconds for each variable and dual weight of a subproblem
LEAST_PASSES = 400  # over all columns, before an impatient solve gives up
DENSE_SHARE = 0.1  # of a dense interior point's work, about n_var^3, that it may spend beyond that
COLUMN_OVERHEAD = 30  # reading a column costs as much as so many more entries


class WorkingSetEngine:
    name = "working-set"

    def __init__(self, functions: Sequence[Composite], constraints: Constraints, scales: Array):
        n_var = len(scales)
        self._functions, self._constraints = functions, constraints
        self._convex = [function.convex for function in functions]
        self._steepness = np.array([function.steepness(n_var) for function in functions])
        self._linear = OneSided(constraints)
        self._n_dual = len(functions) + len(self._linear)
        self._stacks: dict[tuple[Any, ...], Stack] = {}
        self.cost = VARIABLE_COST * n_var * self._n_dual
        self.row_bytes = 0.0
        self.patience = DENSE_SHARE * n_var**3  # in entries read

    def new_warm_start(self, count: int) -> WarmStart:
        """The dual weights."""
        return (np.zeros((count, self._n_dual)),)

    def solve(self, batch: Subproblems, warm_start: WarmStart, patient: bool = True) -> Solutions:
        """Unless patient, it gives up where another engine would have been faster."""
        count, n_obj, n_var = batch.gradient.shape
        diagonal, coupled, indefinite = self._split_curvature(batch)
        key = tuple((j, pattern_key(block)) for j, block in coupled)
        if key not in self._stacks:
            self._stacks[key] = Stack(coupled, n_obj, n_var)
        stack = self._stacks[key]
        pass_cost = stack.n_entries + COLUMN_OVERHEAD * n_var
        passes = np.inf if patient else max(LEAST_PASSES, self.patience / pass_cost)
        models = Models(
            x=batch.x,
            variable_scales=batch.variable_scales,
            offset=batch.offset,
            gradient=batch.gradient,
            diagonal=diagonal,
            factors=stack.factors([block for _, block in coupled], count),
            damping=batch.damping,
            scale=batch.scale,
            level=batch.level,
            rough=batch.rough,
            steepness=self._steepness,
            budget=float(passes * n_var),
        )
        found = Solutions.unsolved(batch, indefinite)
        duals = warm_start[0].copy()
        answers = Answers(
            found.point, found.change, found.residual, found.error, found.solved, duals
        )
        weighted = new_weighted(self._n_dual, n_var, models.factors.edges[-1], batch.deadline)
        work = new_dual_work(self._n_dual, n_obj, n_var)
        solve_by_working_set(self._form, models, answers, weighted, work)
        found.weights[:] = duals[:, :n_obj]
        np.copyto(warm_start[0], duals, where=found.solved[:, None])
        return found

    def multipliers(self, X: Array, warm_start: WarmStart) -> Array:
        return self._linear.two_sided(warm_start[0][:, len(self._functions) :])

    def _split_curvature(self, batch: Subproblems) -> tuple[Array, list[tuple[int, Block]], Array]:
        """The B_j, made positive definite: their diagonal parts, and their other blocks.

        Also which of the diagonal parts were clearly indefinite.
        """
        diagonal = flat_ridge(batch, self._steepness)
        indefinite = np.zeros(batch.scale.shape, bool)
        coupled = []
        for j, blocks in enumerate(batch.curvature):
            own = [block.values for block in blocks if isinstance(block, Diagonal)]
            if own:
                indefinite[:, j] = make_positive(diagonal[:, j], sum(own[1:], own[0]), batch, j)
            for block in blocks:
                if not isinstance(block, Diagonal):
                    coupled.append((j, block if self._convex[j] else convexified(block)))
        return diagonal, coupled, indefinite

    @cached_property
    def _form(self) -> Separable:
        """Built on demand, as a screened problem's own engine may never solve anything."""
        constraints, linear = self._constraints, self._linear
        lifted = LiftedForm(self._functions, constraints)
        columns, tables = [np.zeros(0, int)], [np.zeros(0, KINK)]
        for block in lifted.coordinate_blocks:
            table = np.zeros(len(block.columns), KINK)
            table["owner"], table["center"] = block.row.model, block.center
            table["low"], table["high"] = block.low, block.high
            columns.append(block.columns)
            tables.append(table)
        variables, kinks = np.concatenate(columns), np.concatenate(tables, dtype=KINK)
        return Separable(
            lower=constraints.lower,
            upper=constraints.upper,
            starts=np.r_[0, np.cumsum(np.bincount(variables, minlength=lifted.n_var))],
            kinks=kinks[np.lexsort([kinks["center"], variables])],
            constraints=linear.matrix,
            constants=linear.constants,
            is_equality=linear.is_equality,
        )
