"""The conic engine: the lifted form handed to CVXPY, for problems with a ``Convex`` term."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from proxfront._types import Array
from proxfront.model._composite import Composite
from proxfront.model._constraints import Constraints
from proxfront.model._curvature import dense_sum
from proxfront.subproblem._contract import Memory, Solutions, Subproblems, join, take_batch
from proxfront.subproblem._lifting import Lifting
from proxfront.subproblem._safeguard import Safeguard

MAX_EXPANSIONS = 30
TOLERANCES = (1e-10, 1e-8)


class ConicEngine:
    name = "conic"
    cost = 2e-2

    def __init__(self, functions: Sequence[Composite], constraints: Constraints, lengths: Array):
        self._lifting = Lifting(functions, constraints, lengths)
        self._functions, self._constraints = functions, constraints
        self._safeguard = Safeguard(functions, constraints)
        self.row_bytes = 24.0 * len(functions) * len(lengths) ** 2

    def new_memory(self, count: int) -> Memory:
        return ()

    def solve(self, batch: Subproblems, memory: Memory) -> Solutions:
        curvature = self._safeguard(batch)
        solutions = [
            self._solve(take_batch(batch, b), curvature.matrices(b)) for b in range(len(batch.x))
        ]
        return Solutions(*join(solutions), curvature.indefinite)  # type: ignore[call-arg]

    def _solve(self, one: Subproblems, hessians: Array) -> tuple[Array, ...]:
        """CVXPY cannot read a smooth piece, so its quadratic model is renewed until it is exact."""
        slopes = np.abs(one.gradient) + self._safeguard.steepness
        spans = (slopes + np.abs(hessians) @ one.length / 2) @ one.length
        values = np.array(
            [function.nonsmooth_value(one.x[None])[0] for function in self._functions]
        )
        spans += np.nan_to_num(np.abs(values), posinf=0.0)
        spans[spans == 0] = 1.0
        point, weights, error, solved = one.x, one.scale, np.inf, False
        for _ in range(MAX_EXPANSIONS):
            found = self._solve_once(one, hessians, spans, point)
            if found is None:
                break
            point, weights, error, misfit = found
            if solved := misfit <= 1e-10:
                break
        d = point - one.x
        change = (one.gradient + hessians @ d / 2) @ d
        answer = point, change, weights, weights @ (hessians @ d), error, solved
        return tuple(np.array([value]) for value in answer)

    def _solve_once(
        self, one: Subproblems, hessians: Array, spans: Array, anchor: Array
    ) -> tuple[Array, Array, float, float] | None:
        import cvxpy as cp

        form, n_var = self._lifting.form, len(one.x)
        unit = (
            np.min((one.scale * spans)[one.scale > 0]) if not one.level.any() else one.scale @ spans
        )
        scaled, levels = cp.Variable(form.linear.shape[1]), cp.Variable(one.level.max() + 1)
        lengths = np.r_[one.length, np.where(form.aux_serves >= 0, spans[form.aux_serves], 1.0)]
        z = np.r_[one.x, np.zeros(len(form.aux_serves))] + cp.multiply(lengths, scaled)
        extras, models = self._nonlinear_parts(z, anchor, one.length)

        rules, objective_rules = [], []
        on = (form.rows["serves"] < 0) | (one.scale[form.rows["serves"]] > 0)
        for k in np.flatnonzero(on).tolist():
            row, size = form.rows[k], (np.abs(form.linear[k]) + form.steepness[k]) @ lengths
            value = form.linear[k] @ z + row["constant"] + sum(extras.get(k, []))
            if row["defines"] >= 0:
                value, size = value - z[row["defines"]], lengths[row["defines"]]
            if (j := row["model"]) >= 0:
                bend = _half_square(hessians[j], scaled[:n_var], one.length)
                value += one.offset[j] + one.gradient[j] @ (z[:n_var] - one.x) + bend
                value, size = value - levels[one.level[j]] * unit / one.scale[j], spans[j]
            size = size or abs(row["constant"]) or 1.0
            rules.append(value / size == 0 if row["equality"] else value / size <= 0)
            if j >= 0:
                objective_rules.append((j, rules[-1]))
        for side, sign in ((form.lower, -1), (form.upper, 1)):
            if len(at := np.flatnonzero(np.isfinite(side))):
                rules.append(sign * scaled[at] <= sign * ((side - one.x) / one.length)[at])

        tolerance = _run(cp.Problem(cp.Minimize(cp.sum(levels)), rules))
        if tolerance is None:
            return None
        point, weights = np.clip(z.value[:n_var], form.lower, form.upper), np.zeros(len(spans))
        for j, rule in objective_rules:
            weights[j] += np.asarray(rule.dual_value).item() * unit / spans[j]
        misfits = [
            abs(part.value(point[None])[0] - model.value) / size
            for k, part, model, size in models
            if on[k]
        ]
        return point, weights, 10 * tolerance * float(weights @ spans), np.max(misfits, initial=0.0)

    def _nonlinear_parts(
        self, z: Any, anchor: Array, length: Array
    ) -> tuple[dict[int, list[Any]], list[Any]]:
        """Each row's kinks, norms, conic parts and smooth pieces; and those pieces' models."""
        import cvxpy as cp

        form, x = self._lifting.form, z[: len(anchor)]
        affine, extras, models = form.affine, {}, []  # type: ignore[var-annotated]
        shape = len(affine.centers), form.linear.shape[1]
        matrix = sparse.csr_array((affine.values, affine.columns, affine.starts), shape)
        for owner in np.unique(form.kinks["owner"]).tolist():
            rows = np.flatnonzero(form.kinks["owner"] == owner)
            r = matrix[rows] @ z - affine.centers[rows]
            sides = (cp.multiply(form.kinks[side][rows], r) for side in ("low", "high"))
            extras.setdefault(owner, []).append(cp.sum(cp.maximum(*sides)))
        for owner, start, stop in form.norms.tolist():
            r = matrix[start:stop] @ z - affine.centers[start:stop]
            extras.setdefault(owner, []).append(cp.norm(r))
        for owner, conic in self._lifting.conic:
            extras.setdefault(owner, []).append(cp.sum(conic.build(x)))
        for owner, part in self._lifting.smooth:
            value, (gradient, blocks) = part.value(anchor[None])[0], part.expand(anchor[None], 2)
            hessian = dense_sum(blocks, 1, len(anchor))[0]
            model = (
                value
                + gradient[0] @ (x - anchor)
                + _half_square(hessian, (x - anchor) / length, length)
            )
            extras.setdefault(owner, []).append(model)
            size = abs(value) + (np.abs(gradient[0]) + np.abs(hessian) @ length) @ length
            models.append((owner, part, model, size or 1.0))
        return extras, models


def _half_square(hessian: Array, scaled: Any, length: Array) -> Any:
    """d . hessian . d / 2 for d = length * scaled."""
    import cvxpy as cp

    values, axes = np.linalg.eigh(hessian * length * length[:, None])
    if not values[-1] > 0:
        return 0.0
    kept = values > 1e-15 * values[-1]
    return (
        values[-1]
        / 2
        * cp.sum_squares((axes * np.sqrt(np.abs(values) / values[-1])).T[kept] @ scaled)
    )


def _run(problem: Any) -> float | None:
    """The tolerance to which Clarabel solves the problem, if it does."""
    import cvxpy as cp

    for tolerance in TOLERANCES:
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(
                    cp.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance
                )
        except cp.SolverError:
            continue
        if problem.status == cp.OPTIMAL:
            return tolerance
    return None
