"""Random problems, and what CVXPY says about points of them."""

import warnings

import cvxpy as cp
import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import proxfront as pf
from stress import terms


class Case:
    """A convex problem drawn from a seed.

    proxfront gets it with its variables and objectives in wild units. CVXPY gets it in tame ones,
    and its answers count only as far as evaluating them confirms.
    """

    def __init__(self, seed, *, hard=True, n_obj=None, kinds=None, most_variables=20):
        rng = np.random.default_rng(seed)
        # Prox and Convex are slow, so their problems are few and small.
        general = hard and kinds is None and seed % 25 == 11
        n = int(rng.integers(1, (8 if general else most_variables) + 1))
        n_obj = n_obj or int(rng.integers(1, 6))
        wild = 6 if hard else 1.5
        self.units = 10 ** (rng.uniform(-wild, wild, rng.choice([1, n])) * (rng.random() < 0.4))
        if general:  # a proximal map has one step for all variables, so their scales must be alike
            self.units = np.clip(self.units, self.units[0] / 10, self.units[0] * 10)
        self.units = np.broadcast_to(self.units, n)
        self.scales = 10 ** (rng.uniform(-wild, wild, n_obj) * (rng.random() < 0.5))
        self.draw = draw = terms.Draw(rng, self.units, hard)
        self.rules = []
        bounds, boxed = self._bounds(draw)
        constraints = self._constraints(draw)
        if kinds is None:
            kinds = terms.LINEAR if boxed and draw.chance(0.2) else terms.COMPILED
            kinds = kinds + 4 * terms.GENERAL * general
        drawn = [self._objective(draw, kinds, boxed) for _ in range(n_obj)]
        if hard and n_obj > 1 and draw.chance(0.08):
            drawn[-1] = drawn[0]
        self.kinds = [names for _, _, names in drawn]
        self.expressions = [expression for _, expression, _ in drawn]
        self.problem = pf.Problem(
            [scale * term for scale, (term, _, _) in zip(self.scales, drawn, strict=True)],
            n_var=n,
            bounds=bounds,
            constraints=constraints,
            convex=True,
        )
        starts = [*(3 * rng.normal(size=(2, n))), *draw.corners[:1], np.zeros(n)]
        self.starts = np.array(starts) * self.units

    def _objective(self, draw, kinds, boxed):
        chosen = list(draw.rng.choice(kinds, draw.rng.integers(1, 4)))
        if not boxed and terms.OPEN & set(chosen):
            chosen.append(terms.bowl)
        pairs, weights = [kind(draw) for kind in chosen], draw.rng.uniform(0.2, 2, len(chosen))
        term, expression = (
            sum(w * pair[k] for w, pair in zip(weights, pairs, strict=True)) for k in (0, 1)
        )
        return term, expression, [kind.__name__ for kind in chosen]

    def _bounds(self, draw):
        self.inside = draw.vector() / 2
        lower, upper = self.inside + [[-1], [1]] * np.abs(draw.vector((2, draw.n)))
        boxed = draw.chance(0.4)
        if not boxed:
            share = draw.rng.choice([0, 0.4])
            lower[draw.rng.random(draw.n) >= share] = -np.inf
            upper[draw.rng.random(draw.n) >= share] = np.inf
        if draw.hard and draw.chance(0.1):
            lower[0] = upper[0] = self.inside[0]
        self.lower, self.upper = lower, upper
        for side, sign in ((lower, 1), (upper, -1)):
            if len(at := np.flatnonzero(np.isfinite(side))):
                self.rules.append(sign * draw.u[at] >= sign * side[at])
        return (lower * self.units, upper * self.units), boxed

    def _constraints(self, draw):
        constraints, units = [], self.units
        if draw.n > 1 and draw.chance(0.3):
            A = draw.vector((draw.rng.integers(1, min(draw.n, 4)), draw.n))
            if draw.hard and draw.chance(0.3):
                A = np.vstack([A, A.sum(axis=0)])
            constraints.append(LinearConstraint(A / units, A @ self.inside, A @ self.inside))
            self.rules.append(A @ draw.u == A @ self.inside)
        if draw.chance(0.3):
            A = draw.vector((draw.rng.integers(1, 6), draw.n))
            high = A @ self.inside + np.abs(draw.vector(len(A)))
            constraints.append(LinearConstraint(A / units, -np.inf, high))
            self.rules.append(A @ draw.u <= high)
        if draw.chance(0.15):
            c = draw.vector()
            limit = np.sum((self.inside - c) ** 2) + draw.rng.uniform(0.1, 2)
            ball = NonlinearConstraint(lambda x: np.sum((x / units - c) ** 2), -np.inf, limit)
            constraints.append(ball)
            self.rules.append(cp.sum_squares(draw.u - c) <= limit)
        return constraints

    def values(self, x):
        """The objectives at x in tame units, by CVXPY."""
        self.draw.u.value = x / self.units
        return np.array([float(expression.value) for expression in self.expressions])

    def violation(self, x):
        self.draw.u.value = x / self.units
        return max((np.max(rule.violation()) for rule in self.rules), default=0.0)

    def _solve(self, goal, rules=()):
        """CVXPY's minimizer, or None where it finds no feasible one."""
        problem = cp.Problem(cp.Minimize(goal), [*self.rules, *rules])
        with warnings.catch_warnings(action="ignore"):
            try:
                problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
            except cp.SolverError:
                return None
        if "optimal" not in problem.status:
            return None
        x = np.clip(self.draw.u.value, self.lower, self.upper) * self.units
        return x if self.violation(x) <= 1e-9 else None

    def improvement(self, x):
        """By what share CVXPY lowers all objectives at once; None if it gives no answer."""
        F, t = self.values(x), cp.Variable()
        sizes = np.maximum(np.abs(F), 1.0)
        rules = [e <= f + t * s for e, f, s in zip(self.expressions, F, sizes, strict=True)]
        better = self._solve(t, rules)
        return None if better is None else float(np.min((F - self.values(better)) / sizes))

    def least_weighted(self, weights):
        """The tame objectives at CVXPY's minimizer of a weighted sum of them, or None."""
        x = self._solve(sum(w * e for w, e in zip(weights, self.expressions, strict=True)))
        return None if x is None else self.values(x)
