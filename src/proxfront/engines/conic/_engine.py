"""The conic engine: the lifted form handed to CVXPY, for problems with a ``Convex`` term.

Its unknown is v = (z, t, levels), each in units of its typical size. A row's kinks, norms and
conic parts never change, and t bounds their sum. All that changes is a parameter,

    linear_k . v + constant_k + |root_k x + shift_k|^2 <= 0,

so CVXPY compiles the problem once.
"""

import threading
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from proxfront._rows import join
from proxfront._types import Array
from proxfront.engines._contract import Solutions, Subproblems, WarmStart, take_batch
from proxfront.engines._lifting import LiftedForm
from proxfront.engines._one_sided import OneSided
from proxfront.engines._safeguard import Safeguard
from proxfront.engines.dense._packing import pack
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._hessians import dense_sum
from proxfront.model._feasible_set import Constraints

MAX_EXPANSIONS = 30
TOLERANCES = {
    f"{prefix}tol_{name}": tolerance
    for prefix, tolerance in (("", 1e-11), ("reduced_", 1e-6))
    for name in ("gap_abs", "gap_rel", "feas")
}
ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.8},
    {"max_step_fraction": 0.6, "equilibrate_enable": False},
    # Pressing on to a tight tolerance can spoil feasibility that an earlier iterate had.
    {"tol_gap_abs": 1e-8, "tol_gap_rel": 1e-8, "tol_feas": 1e-8},
)


class Lifting:
    def __init__(self, functions: Sequence[Composite], constraints: Constraints, lengths: Array):
        lifted = LiftedForm(functions, constraints)
        self.form = pack(lifted, OneSided(constraints), constraints, lengths)
        self.smooth, self.conic = lifted.smooth, lifted.general


class _Rows(NamedTuple):
    """Each row's smooth part as value + slope . (z - anchor) + half of the Hessian's square."""

    values: Array
    slopes: Array
    hessians: dict[int, Array]


class ConicEngine:
    name = "conic"
    cost = 1e-2

    def __init__(self, functions: Sequence[Composite], constraints: Constraints, lengths: Array):
        self._lifting, self._lengths = Lifting(functions, constraints, lengths), lengths
        self._safeguard, self._programs = Safeguard(functions, constraints), threading.local()
        self.row_bytes = 24.0 * len(functions) * len(lengths) ** 2
        probes = np.clip(lengths * [[0.3], [-0.3], [1e-2]], constraints.lower, constraints.upper)
        # The typical size of each objective's g, and of each row's conic parts.
        self._sizes = np.array([_typical(f.nonsmooth_value(probes)) for f in functions])
        self._conic_sizes = np.zeros(len(self._lifting.form.rows))
        for row, part in self._lifting.conic:
            self._conic_sizes[row] += _typical(part.value(probes))

    def new_warm_start(self, count: int) -> WarmStart:
        return ()

    def solve(self, batch: Subproblems, warm_start: WarmStart) -> Solutions:
        curvature = self._safeguard(batch)
        solutions = [
            self._solve(take_batch(batch, b), curvature.matrices(b)) for b in range(len(batch.x))
        ]
        return Solutions(*join(solutions), curvature.indefinite)  # type: ignore[call-arg]

    def _solve(self, one: Subproblems, hessians: Array) -> tuple[Array, ...]:
        """CVXPY cannot read a smooth piece, so its quadratic model is renewed until it is exact."""
        form, program = self._lifting.form, self._program(one)
        slopes = np.abs(one.gradient) + self._safeguard.steepness
        spans = (slopes + np.abs(hessians) @ one.length / 2) @ one.length + self._sizes
        spans[spans == 0] = 1.0
        point, weights, error, solved = one.x, one.scale, np.inf, False
        pieces = self._pieces(point)
        for _ in range(MAX_EXPANSIONS):
            found = program.solve(
                self._with_models(pieces, one, hessians, point), point, one, spans
            )
            if found is None:
                break
            d, (point, weights, tolerance) = found[0] - point, found
            promised = pieces.values + pieces.slopes[:, : len(d)] @ d
            for row, hessian in pieces.hessians.items():
                promised[row] += d @ hessian @ d / 2
            pieces = self._pieces(point)
            sizes = np.abs(pieces.values) + np.abs(pieces.slopes[:, : len(d)]) @ one.length
            sizes += np.where(form.rows["serves"] >= 0, spans[form.rows["serves"]], 0.0)
            error = 5 * tolerance * float(weights @ spans)
            exact = np.abs(pieces.values - promised) <= max(tolerance, 1e-10) * sizes
            if exact[program.on].all():
                solved = tolerance <= 1e-7
                break
        d = point - one.x
        change = (one.gradient + hessians @ d / 2) @ d
        answer = point, change, weights, weights @ (hessians @ d), error, solved
        return tuple(np.array([value]) for value in answer)

    def _program(self, one: Subproblems) -> "_Program":
        programs, key = vars(self._programs), str((one.scale > 0, one.level.max()))
        if key not in programs:
            sizes = self._lengths, self._sizes, self._conic_sizes
            programs[key] = _Program(self._lifting, one.scale > 0, one.level.max() + 1, *sizes)
        return programs[key]

    def _pieces(self, anchor: Array) -> _Rows:
        linear, n_var = self._lifting.form.linear, len(anchor)
        rows = _Rows(np.zeros(len(linear)), np.zeros(linear.shape), {})
        for row, part in self._lifting.smooth:
            gradient, blocks = part.expand(anchor[None], 2)
            rows.values[row] += part.value(anchor[None])[0]
            rows.slopes[row, :n_var] += gradient[0]
            rows.hessians[row] = rows.hessians.get(row, 0.0) + dense_sum(blocks, 1, n_var)[0]
        return rows

    def _with_models(self, pieces: _Rows, one: Subproblems, B: Array, anchor: Array) -> _Rows:
        """Add the rows' linear parts and the objectives' models."""
        form, n_var, d = self._lifting.form, len(anchor), anchor - one.x
        values = pieces.values + form.rows["constant"] + form.linear[:, :n_var] @ anchor
        rows = _Rows(values, pieces.slopes + form.linear, dict(pieces.hessians))
        for row in np.flatnonzero(form.rows["model"] >= 0).tolist():
            j = form.rows["model"][row]
            rows.values[row] += one.offset[j] + (one.gradient[j] + B[j] @ d / 2) @ d
            rows.slopes[row, :n_var] += one.gradient[j] + B[j] @ d
            rows.hessians[row] = rows.hessians.get(row, 0.0) + B[j]
        return rows


def _typical(values: Array) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))


class _Program:
    """The compiled problem for one choice of objectives."""

    def __init__(
        self,
        lifting: Lifting,
        used: Array,
        n_levels: int,
        lengths: Array,
        sizes: Array,
        conic_sizes: Array,
    ) -> None:
        import cvxpy as cp

        self._form = form = lifting.form
        serves, n_var, width = form.rows["serves"], len(lengths), form.linear.shape[1]
        self.on = np.flatnonzero((serves < 0) | used[serves])
        # A maximum's auxiliary is in its objective's units; CVaR's threshold has its own.
        aux = np.where(form.aux_serves >= 0, sizes[form.aux_serves], 0.0)
        aux *= np.isin(np.arange(n_var, width), form.rows["defines"])
        self._lengths = np.r_[lengths, np.where(aux > 0, aux, form.aux_scales)]
        self._scaled, self._levels = cp.Variable(width), cp.Variable(n_levels)
        x = self._scaled[:n_var]
        fixed = _fixed_parts(lifting, cp.multiply(self._lengths, self._scaled), self._lengths)
        self._t_sizes = form.steepness @ self._lengths + conic_sizes
        self._t_sizes[self._t_sizes == 0] = 1.0

        bounded = [row for row in self.on.tolist() if row in fixed]
        t = cp.Variable(len(bounded) + 1)  # one is spare, as CVXPY has no empty variables
        rules = [fixed[row] / self._t_sizes[row] <= t[k] for k, row in enumerate(bounded)]
        self._bounded = bounded
        curved = {row for row, _ in lifting.smooth} | set(np.flatnonzero(form.rows["model"] >= 0))
        self._squares = {
            row: (cp.Parameter((n_var, n_var)), cp.Parameter(n_var))
            for row in self.on.tolist()
            if row in curved
        }
        v = cp.hstack([self._scaled, t, self._levels])
        self._linear = cp.Parameter((len(self.on), v.size))
        self._constants = cp.Parameter(len(self.on))
        self._rules = {}
        for k, row in enumerate(self.on.tolist()):
            value = self._linear[k] @ v + self._constants[k]
            if row in self._squares:
                value += cp.sum_squares(self._squares[row][0] @ x + self._squares[row][1])
            self._rules[row] = value == 0 if form.rows["equality"][row] else value <= 0
        for side, sign in ((form.lower, -1), (form.upper, 1)):
            if len(at := np.flatnonzero(np.isfinite(side))):
                rules.append(sign * x[at] <= sign * (side / lengths)[at])
        goal = cp.Minimize(cp.sum(self._levels))
        self._problem = cp.Problem(goal, [*rules, *self._rules.values(), t[-1] == 0])

    def solve(
        self, rows: _Rows, anchor: Array, one: Subproblems, spans: Array
    ) -> tuple[Array, Array, float] | None:
        """The point, the weights and the relative error."""
        form, n_var, lengths = self._form, len(anchor), self._lengths
        priced = (one.scale * spans)[one.scale > 0]
        unit = priced.sum() if one.level.any() else priced.min()
        linear = np.zeros((len(form.rows), self._linear.shape[1]))
        linear[:, : len(lengths)] = rows.slopes * lengths
        for k, row in enumerate(self._bounded, start=len(lengths)):
            linear[row, k] = self._t_sizes[row]
        pieces = np.flatnonzero(form.rows["defines"] >= 0)
        linear[pieces, form.rows["defines"][pieces]] -= lengths[form.rows["defines"][pieces]]
        sizes = np.abs(linear).sum(axis=1)
        sizes[sizes == 0] = 1.0
        models = self.on[form.rows["model"][self.on] >= 0]
        owners = form.rows["model"][models]
        linear[models, one.level[owners] - self._levels.size] = -unit / one.scale[owners]
        sizes[models] = spans[owners]
        constants = rows.values - rows.slopes[:, :n_var] @ anchor
        roots = {row: rows.hessians[row] / (2 * sizes[row]) for row in self._squares}
        if not all(np.isfinite(part).all() for part in (linear, constants, *roots.values())):
            return None

        self._linear.value = (linear / sizes[:, None])[self.on]
        self._constants.value = (constants / sizes)[self.on]
        for row, (root, shift) in self._squares.items():
            values, axes = np.linalg.eigh(roots[row] * np.outer(lengths[:n_var], lengths[:n_var]))
            root.value = (axes * np.sqrt(np.abs(values))).T
            shift.value = -root.value @ (anchor / lengths[:n_var])
        if (tolerance := _run(self._problem)) is None:
            return None
        duals = np.array([np.asarray(self._rules[row].dual_value).item() for row in models])
        weights = np.bincount(owners, duals, len(spans)) * unit / spans
        point = np.clip((lengths * self._scaled.value)[:n_var], form.lower, form.upper)
        return point, weights, tolerance


def _fixed_parts(lifting: Lifting, z: Any, lengths: Array) -> dict[int, Any]:
    """The sum of each row's kinks, norms and conic parts."""
    import cvxpy as cp

    form, parts = lifting.form, []
    affine, shape = form.affine, (len(form.affine.centers), form.linear.shape[1])
    matrix = sparse.csr_array((affine.values, affine.columns, affine.starts), shape)
    for owner in np.unique(form.kinks["owner"]).tolist():
        rows = np.flatnonzero(form.kinks["owner"] == owner)
        # CVXPY gives each kink a variable, which is well scaled only if the residual is.
        sizes = abs(matrix[rows]) @ lengths + np.abs(affine.centers[rows])
        sizes[sizes == 0] = 1.0
        r = cp.multiply(1 / sizes, matrix[rows] @ z - affine.centers[rows])
        low, high = (form.kinks[side][rows] * sizes for side in ("low", "high"))
        parts.append((owner, low @ r + (high - low) @ cp.pos(r)))
    for owner, start, stop in form.norms.tolist():
        size = np.linalg.norm(abs(matrix[start:stop]) @ lengths) or 1.0
        r = (matrix[start:stop] @ z - affine.centers[start:stop]) / size
        parts.append((owner, size * cp.norm(r)))
    parts += [(owner, cp.sum(part.build(z[: len(form.lower)]))) for owner, part in lifting.conic]
    totals: dict[int, Any] = {}
    for owner, part in parts:
        totals[owner] = totals.get(owner, 0) + part
    return totals


def _run(problem: Any) -> float | None:
    """Solve with Clarabel, and return its error. It often stops just short of its tolerance."""
    import cvxpy as cp

    best = None
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
    for options in ATTEMPTS:
        found = chain.solve_via_data(problem, data, solver_opts=TOLERANCES | options)
        gap = abs(found.obj_val - found.obj_val_dual) / max(abs(found.obj_val), 1.0)
        error = max(gap, found.r_prim, found.r_dual, 1e-12)
        if str(found.status) in ("Solved", "AlmostSolved") and (best is None or error < best[0]):
            best = error, found
        if best is not None and best[0] <= 2e-9:
            break
    if best is None:
        return None
    with warnings.catch_warnings(action="ignore"):
        problem.unpack_results(best[1], chain, inverse)
    return best[0]
