"""Move starts to feasible points, or say why there are none."""

import numpy as np

from proxfront._errors import InfeasibleError
from proxfront._types import Array
from proxfront.engines._choice import cached, choose_engine
from proxfront.engines._contract import Subproblems
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._hessians import Diagonal
from proxfront.expressions.lowered._proximal import Proximal
from proxfront.model._constraints import Constraints
from proxfront.model._model import Model

EXACT, ACCEPTABLE = 1e-13, 1e-9  # relative violations


def feasible_points(model: Model, X: Array) -> Array:
    """Each point, or the nearest feasible one; moved off the bounds if it is undefined on them."""
    with np.errstate(all="ignore"):
        moved = _project(model, _into_domains(model, X))
        space = model.constraints
        edge = np.flatnonzero(((moved == space.lower) | (moved == space.upper)).any(axis=1))
        if len(edge := _undefined(model, moved, edge)):
            middle = _project(model, np.mean(model.start_box, axis=0)[None])
            for share in (1e-6, 1e-2, 0.5):
                moved[edge] += share * (middle - moved[edge])
                edge = _undefined(model, moved, edge)
    return moved


def _undefined(model: Model, X: Array, rows: Array) -> Array:
    if not len(rows) or not model.has_functions:
        return rows[:0]
    values, gradient = model.totals(X[rows]), model.expand(X[rows], 1)[0]
    return rows[~np.isfinite(values + gradient.sum(axis=2)).all(axis=1)]


def _into_domains(model: Model, X: Array) -> Array:
    for function in model.functions:
        for part in function.nonsmooth:
            if isinstance(part, Proximal) and part.is_restricted:
                X = np.array([part.onto_domain(x) for x in X])
    return X


def _project(model: Model, X: Array) -> Array:
    constraints, points = model.constraints, model.clip(X)
    rows = np.flatnonzero(~constraints.hold(points, EXACT))
    if not len(rows):
        return points
    lengths, count = model.variable_scales, len(rows)
    engine = cached(
        model, "projection", lambda: choose_engine([Composite()], constraints, lengths, None)
    )
    warm_start, start = engine.new_warm_start(count), points[rows]
    for _ in range(3):  # the later rounds remove what rounding left of a long move
        batch = Subproblems(
            x=start,
            length=np.maximum(lengths, np.abs(start)),
            offset=np.zeros((count, 1)),
            gradient=np.zeros((count, 1, model.n_var)),
            curvature=[[Diagonal(lengths**-2.0)]],
            damping=np.zeros(count),
            scale=np.ones((count, 1)),
            level=np.zeros((count, 1), np.int64),
            rough=np.zeros(count, bool),
        )
        start = engine.solve(batch, warm_start).point
        if constraints.hold(start, EXACT, lengths).all():
            break
    good = constraints.hold(start, ACCEPTABLE, lengths)
    if not good.any():
        raise InfeasibleError(_explain(constraints, lengths, model.variable_names, start))
    points[rows] = np.where(good[:, None], start, start[good.argmax()])
    return points


def _explain(constraints: Constraints, lengths: Array, names: tuple[str, ...], X: Array) -> str:
    """Name a set of linear constraints that conflict, from the dual of the least violation."""
    from scipy import sparse
    from scipy.optimize import linprog

    matrix = sparse.csr_array(constraints.matrix) @ sparse.diags_array(lengths)
    sides = np.concatenate([constraints.high, -constraints.low])
    rows = np.flatnonzero(np.isfinite(sides))
    if len(rows):
        stacked = sparse.vstack([matrix, -matrix], "csr")[rows]
        size = abs(stacked).max(axis=1).toarray().ravel()
        size[size == 0] = 1.0
        limits = np.column_stack([constraints.lower, constraints.upper]) / lengths[:, None]
        least = linprog(
            np.append(np.zeros(len(lengths)), 1.0),
            A_ub=sparse.hstack([sparse.diags_array(1 / size) @ stacked, -np.ones((len(rows), 1))]),
            b_ub=sides[rows] / size,
            bounds=[*limits, (0, None)],
            options={"primal_feasibility_tolerance": 1e-10},
        )
        if least.status == 0 and least.fun > 0:
            guilty = rows[np.abs(least.ineqlin.marginals) > 1e-9] % len(constraints.low)
            culprits = [_listing([constraints.row_names[k] for k in np.unique(guilty)])]
            for side, result in (("lower", least.lower), ("upper", least.upper)):
                if len(bound := np.flatnonzero(np.abs(result.marginals[:-1]) > 1e-9)):
                    culprits.append(f"the {side} bounds on {_listing([names[i] for i in bound])}")
            return (
                "The constraints are infeasible: no point meets "
                f"{' together with '.join(culprits)}. "
                "Relax one of them."
            )
    listed = _listing([*constraints.convex_names, *constraints.row_names])
    return (
        f"The constraints seem infeasible: no point was found that meets {listed} within the "
        "bounds. Relax one of them, or start from a point that meets them."
    )


def _listing(items: list[str]) -> str:
    return ", ".join(items[:6]) + (f" and {len(items) - 6} more" if len(items) > 6 else "")
