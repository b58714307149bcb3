"""Random problems, and what other solvers say about points of them."""

from functools import cached_property

import numpy as np

import proxfront as pf
from stress import terms
from stress.constraints import Ball, Rows
from stress.oracle import Oracle

# Another solver's answer counts if its point is this feasible, and its value this near its bound.
ORACLE_FEASIBLE, ORACLE_GAP = 1e-9, 5e-7
ORACLE_SHARE = 1e-4  # large terms excuse little: the oracle must gain nothing by being infeasible


class Case:
    """A convex problem drawn from a seed: any mixture of terms, with a few constraints.

    proxfront gets it with its variables and objectives in wild units. The oracle gets it in tame
    ones, and its answers count only as far as evaluating them confirms. A seed must always draw the
    same problem, so the order of the draws is fixed; new kinds of problem are subclasses.
    """

    family = "mixture"
    error = None  # what proxfront should raise
    Draw = terms.Draw

    def __init__(self, seed, *, hard=True, n_obj=None, kinds=None, most_variables=20):
        rng = np.random.default_rng(seed)
        # Prox and Convex are slow, so their problems are few and small.
        general = hard and kinds is None and seed % 25 == 11
        n = self._n_var(rng, 8 if general else most_variables)
        n_obj = n_obj or self._n_obj(rng)
        wild = 6 if hard else 1.5
        self.units = 10 ** (rng.uniform(-wild, wild, rng.choice([1, n])) * (rng.random() < 0.4))
        if general:  # a proximal map has one step for all variables, so their scales must be alike
            self.units = np.clip(self.units, self.units[0] / 10, self.units[0] * 10)
        self.units = np.broadcast_to(self.units, n)
        self.scales = 10 ** (rng.uniform(-wild, wild, n_obj) * (rng.random() < 0.5))
        self.draw = draw = self.Draw(rng, self.units, hard)
        self._draw_bounds(draw)
        self.constraints = self._constraints(draw)
        if kinds is None:
            kinds = self._kinds(draw) + 4 * terms.GENERAL * general
        drawn = [self._objective(draw, kinds) for _ in range(n_obj)]
        if hard and n_obj > 1 and draw.chance(0.08):
            drawn[-1] = drawn[0]
        self.terms, self.expressions, self.kinds = zip(*drawn, strict=True)
        self.starts = np.array(self._starts(draw)) * self.units

    @cached_property
    def problem(self):
        return pf.Problem(
            [scale * term for scale, term in zip(self.scales, self.terms, strict=True)],
            n_var=len(self.units),
            bounds=(self.lower * self.units, self.upper * self.units),
            constraints=[rule.given(self.units) for rule in self.constraints],
            convex=True,
        )

    def _n_var(self, rng, most):
        return int(rng.integers(1, most + 1))

    def _n_obj(self, rng):
        return int(rng.integers(1, 6))

    def _kinds(self, draw):
        return terms.LINEAR if self.boxed and draw.chance(0.2) else terms.COMPILED

    def _starts(self, draw):
        return [*(3 * draw.rng.normal(size=(2, draw.n))), *draw.corners[:1], np.zeros(draw.n)]

    def _objective(self, draw, kinds):
        """Its term, its CVXPY expression, and the names of its parts."""
        chosen = list(draw.rng.choice(kinds, draw.rng.integers(1, 4)))
        if not self.boxed and terms.OPEN & set(chosen):
            chosen.append(terms.bowl)
        pairs = [kind(draw) for kind in chosen]
        weights = draw.rng.uniform(0.2, 2, len(chosen))
        term = sum(w * term for w, (term, _) in zip(weights, pairs, strict=True))
        expression = sum(w * part for w, (_, part) in zip(weights, pairs, strict=True))
        return term, expression, [kind.__name__ for kind in chosen]

    def _draw_bounds(self, draw):
        """Sets `lower`, `upper`, a point `inside` that will be feasible, and `boxed`."""
        self.inside = draw.vector() / 2
        lower, upper = self.inside + [[-1], [1]] * np.abs(draw.vector((2, draw.n)))
        self.boxed = draw.chance(0.4)
        if not self.boxed:
            share = draw.rng.choice([0, 0.4])
            lower[draw.rng.random(draw.n) >= share] = -np.inf
            upper[draw.rng.random(draw.n) >= share] = np.inf
        if draw.hard and draw.chance(0.1):
            lower[0] = upper[0] = self.inside[0]
        self.lower, self.upper = lower, upper

    def _constraints(self, draw):
        constraints = []
        if draw.n > 1 and draw.chance(0.3):
            A = draw.vector((draw.rng.integers(1, min(draw.n, 4)), draw.n))
            if draw.hard and draw.chance(0.3):
                A = np.vstack([A, A.sum(axis=0)])
            constraints.append(Rows(A, A @ self.inside, A @ self.inside))
        if draw.chance(0.3):
            A = draw.vector((draw.rng.integers(1, 6), draw.n))
            constraints.append(Rows(A, high=A @ self.inside + np.abs(draw.vector(len(A)))))
        if draw.chance(0.15):
            center = draw.vector()
            limit = np.sum((self.inside - center) ** 2) + draw.rng.uniform(0.1, 2)
            constraints.append(Ball(center, limit))
        return constraints

    def values(self, x):
        """The objectives at x in tame units, by CVXPY."""
        self.draw.u.value = x / self.units
        return np.array([float(expression.value) for expression in self.expressions])

    def violation(self, x, share=1.0):
        """The most by which x breaks a limit, relative to 1 or to this share of its terms."""
        u = x / self.units
        excess = [np.maximum(self.lower - u, u - self.upper) / np.maximum(share * np.abs(u), 1)]
        for rule in self.constraints:
            values, sizes = rule.values(u), np.maximum(share * rule.magnitudes(u), 1)
            excess.append(np.maximum(rule.low - values, values - rule.high) / sizes)
        return float(np.concatenate(excess).max(initial=0.0))

    @cached_property
    def oracle(self):
        return Oracle(self.draw.u, self.expressions, self.constraints, self.lower, self.upper)

    def _is_feasible(self, u):
        return self.violation(u * self.units, ORACLE_SHARE) <= ORACLE_FEASIBLE

    def least_weighted(self, weights):
        """The tame objectives at a minimizer of their weighted sum; None if no solver finds one."""
        for u, bound in self.oracle.least_weighted(weights):
            F = self.values(u * self.units)
            is_least = weights @ F - bound <= ORACLE_GAP * (weights @ sizes_of(F))
            if is_least and self._is_feasible(u):
                return F
        return None

    def improvement(self, x):
        """By what share all objectives can be lowered at once; None if no solver finds out."""
        F = self.values(x)
        for u, bound in self.oracle.common_gain(F, sizes_of(F)):
            gain = float(np.min((F - self.values(u * self.units)) / sizes_of(F)))
            if -bound - gain <= ORACLE_GAP and self._is_feasible(u):
                return gain
        return None


def sizes_of(F):
    return np.maximum(np.abs(F), 1.0)
