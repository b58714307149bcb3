"""What every engine is asked, and what it answers.

A subproblem is, over the feasible points x + d,

    minimize  sum over levels of  max over the objectives j on that level of
              scale_j * (offset_j + gradient_j . d + d . B_j . d / 2 + g_j(x + d)).

The paper's has one level and unit scales. A weighted sum gives each objective a level of its own.

An engine's word is no proof. When a run ends, the engine gives the multipliers of its last
subproblem, and ``model/_check.py`` judges the point by them.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from proxfront._rows import take
from proxfront._types import Array
from proxfront.expressions.lowered._hessians import Block, take_block

WarmStart = tuple[Array, ...]  # an engine's warm start: arrays with a row for each subproblem


class Subproblems(NamedTuple):
    x: Array  # (batch, n_var)
    variable_scales: Array  # (batch, n_var): a typical move of each variable
    offset: Array  # (batch, n_obj)
    gradient: Array  # (batch, n_obj, n_var)
    curvature: list[list[Block]]  # B_j, as a sum of blocks
    damping: Array  # (batch,): the relative ridge for a B_j that is not positive definite
    scale: Array  # (batch, n_obj); 0 leaves an objective out
    level: Array  # (batch, n_obj)
    rough: Array  # (batch,): whether d may be inexact, as the run's end does not depend on its path
    deadline: float = np.inf  # by time.time(); what is unfinished then comes back as not solved


class Solutions(NamedTuple):
    point: Array  # (batch, n_var): x + d, exactly on the bounds and kinks that hold it
    change: Array  # (batch, n_obj): gradient . d + d . B . d / 2
    weights: Array  # (batch, n_obj): the multipliers times the scales
    residual: Array  # (batch, n_var): by how much point misses stationarity without the B_j
    error: Array  # (batch,): how far the optimal value may lie below the one found
    solved: Array  # (batch,)
    indefinite: Array  # (batch, n_obj): whether B_j had clearly negative curvature

    @staticmethod
    def unsolved(batch: Subproblems, indefinite: Array) -> "Solutions":
        """d = 0 for every subproblem, in new arrays that an engine may fill in."""
        return Solutions(
            point=batch.x.copy(),
            change=np.zeros(batch.offset.shape),
            weights=np.zeros(batch.offset.shape),
            residual=np.zeros(batch.x.shape),
            error=np.full(len(batch.x), np.inf),
            solved=np.zeros(len(batch.x), bool),
            indefinite=indefinite,
        )


class Engine(Protocol):
    name: str
    cost: float  # a rough time in seconds for one subproblem, by which batches are sized
    row_bytes: float  # the memory that one more subproblem in a batch takes

    def new_warm_start(self, count: int) -> WarmStart: ...

    def solve(self, batch: Subproblems, warm_start: WarmStart) -> Solutions:
        """Solve a batch, starting from the warm start and updating it in place."""

    def multipliers(self, X: Array, warm_start: WarmStart) -> Array:
        """Those of the subproblems that left these warm starts, whose solutions are at or near X.

        They belong to the Lagrangian whose objectives have the solutions' weights. A row holds
        one for each linear constraint (positive at its upper limit, negative at its lower one),
        one for each convex constraint, and then the duals of each objective and of each convex
        constraint, as ``Composite.n_duals`` counts them. Bounds and kinks on one variable need
        none.
        """


def take_batch(batch: Any, index: Any) -> Any:
    """Some rows of a named tuple that has a curvature, such as Subproblems."""
    curvature = [[take_block(block, index) for block in blocks] for blocks in batch.curvature]
    return take(batch._replace(curvature=None), index)._replace(curvature=curvature)
