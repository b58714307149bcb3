"""A step of Newton's method from an infeasible start.

For the sparse engine, projecting a start costs as much as a subproblem, whose solution is feasible
too. Where any feasible point will do, that solution is taken.
"""

import numpy as np

from proxfront._tolerances import FEASIBILITY
from proxfront._types import Array
from proxfront.descent._state import Settings
from proxfront.engines._choice import SPARSE, engine_for
from proxfront.engines._contract import Subproblems, WarmStart
from proxfront.model._model import Model
from proxfront.model._violation import violation


def step_into_feasible_set(
    model: Model, x: Array, objective: int, settings: Settings
) -> tuple[Array, WarmStart] | None:
    """One row that minimizes this objective, and its warm start; None if that is no shortcut."""
    engine, X = engine_for(model, settings.engine), model.clip(x[None])
    parts = (part for function in model.functions for part in function.smooth)
    if engine.name != SPARSE or not model.convex or not all(part.is_quadratic for part in parts):
        return None
    with np.errstate(all="ignore"):
        if violation(model.constraints, X).relative[0] <= FEASIBILITY:
            return None
        gradient, curvature = model.expand(X, 2)
        alone, warm_start = np.eye(model.n_obj)[[objective]], engine.new_warm_start(1)
        subproblem = Subproblems(
            x=X,
            variable_scales=np.maximum(model.variable_scales, np.abs(X)),
            offset=np.zeros(alone.shape),
            gradient=gradient,
            curvature=curvature,
            damping=np.zeros(1),
            scale=alone,
            level=np.zeros(alone.shape, np.int64),
            rough=np.zeros(1, bool),
            deadline=float(settings.deadline),
        )
        solution = engine.solve(subproblem, warm_start)
        X = solution.point
        is_feasible = violation(model.constraints, X).relative[0] <= FEASIBILITY
        is_usable = solution.solved[0] and is_feasible and np.isfinite(model.totals(X)).all()
    return (X, warm_start) if is_usable else None
