"""Kinds of problem that random mixtures of terms miss, and the kind that each seed draws."""

import cvxpy as cp
import numpy as np

import proxfront as pf
from stress import terms
from stress.constraints import Ball, Rows
from stress.problems import Case

RESIDUES = (1e-17, -1e-17, 0.1 + 0.2 - 0.3, -2.2e-16, 1e-30)
DISTANCES = (1e12, 1e20)


def row_scales(draw, count):
    return 10 ** (draw.rng.uniform(-6, 6, count) * draw.chance(0.4))


def sparse_rows(rng, count, n, most_entries=5):
    """Each has from 2 to `most_entries` entries, where there are so many columns."""
    places = rng.random((count, n)).argsort(axis=1)
    return rng.normal(size=(count, n)) * (places < rng.integers(2, most_entries + 1, (count, 1)))


class _ResidueDraw(terms.Draw):
    def residue(self, size):
        return self.rng.choice(RESIDUES, size)

    def distant(self, size):
        return self.rng.choice([*DISTANCES, np.inf], size)

    def center(self):
        center = np.where(self.rng.random(self.n) < 0.7, self.residue(self.n), self.vector())
        self.corners.append(center)
        return center


class Residue(Case):
    """Limits, bounds and centres that are rounding error in place of 0, or stand for infinity."""

    family = "residue"
    Draw = _ResidueDraw

    def _draw_bounds(self, draw):
        super()._draw_bounds(draw)
        chosen = draw.rng.random(draw.n) < draw.rng.choice([0, 0.5, 1])
        self.lower = np.where(chosen & (self.inside > 0), draw.residue(draw.n), self.lower)
        self.upper = np.where(chosen & (self.inside < 0), draw.residue(draw.n), self.upper)
        self.lower = np.where(np.isinf(self.lower), -draw.distant(draw.n), self.lower)
        self.upper = np.where(np.isinf(self.upper), draw.distant(draw.n), self.upper)

    def _constraints(self, draw):
        constraints = super()._constraints(draw)
        movable = np.flatnonzero(self.inside)
        if len(movable) > 1:
            for _ in range(draw.rng.integers(1, 4)):
                constraints.append(self._through_origin(draw, movable))
        if draw.chance(0.5):
            constraints.append(Rows(draw.vector(), -draw.distant(1), draw.rng.choice(DISTANCES)))
        return constraints

    def _through_origin(self, draw, movable):
        """A row in two variables, which is 0 at the point inside but for rounding."""
        i, j = draw.rng.choice(movable, 2, replace=False)
        row = np.zeros(draw.n)
        row[i], row[j] = self.inside[j], -self.inside[i]
        limit = draw.residue(1)
        high = limit if draw.chance(0.5) else draw.distant(1)
        return Rows(row / np.abs(row).max(), limit, high, scales=row_scales(draw, 1))

    def _kinds(self, draw):
        return [*super()._kinds(draw), terms.l1, terms.l2, terms.distant_l1]


class DegenerateLP(Case):
    """Whole numbers, far more active rows than variables, repeated rows, and costs with ties."""

    family = "degenerate LP"

    def _n_var(self, rng, most):
        return int(rng.integers(2, 2 * most + 1))

    def _draw_bounds(self, draw):
        self.inside = draw.rng.choice([0.0, 0.0, 1.0, 2.0], draw.n)
        self.lower = np.zeros(draw.n)
        self.upper = np.full(draw.n, draw.rng.choice([2, np.inf]))
        self.boxed = True  # by the row of ones, if not by the bounds

    def _constraints(self, draw):
        rng, n = draw.rng, draw.n
        A = np.sign(sparse_rows(rng, int(rng.integers(n, 3 * n)), n)) * rng.choice([1, 1, 2], n)
        # Most rows lean away from one direction, so that the vertex is seldom the only point.
        A *= np.where(A @ (rng.random(n) * 2 - self.inside) > 0, -1, 1)[:, None]
        A = np.vstack([A, A[: rng.integers(3)], -A[: rng.integers(3)]])
        high = A @ self.inside + (rng.random(len(A)) < 0.3)
        constraints = [
            Rows(A, high=high, scales=row_scales(draw, len(A)), is_sparse=draw.chance(0.5)),
            Rows(np.ones(n), high=self.inside.sum() + rng.choice([0, 1, n])),
        ]
        if draw.chance(0.5):
            # As in a transport problem: either set of sums gives the total, so one is redundant.
            groups = rng.integers(0, max(n // 5, 1), (2, n))
            sums = np.vstack([group == np.unique(group)[:, None] for group in groups]) * 1.0
            constraints.append(Rows(sums, sums @ self.inside, sums @ self.inside))
        return constraints

    def _objective(self, draw, kinds):
        cost = draw.rng.integers(-2, 3, draw.n) * 1.0
        if draw.chance(0.4):  # a whole face is optimal
            cost = -draw.rng.choice(self.constraints[0].A, 2).sum(axis=0)
        return pf.Linear(cost / self.units), cost @ draw.u, ["linear"]

    def _starts(self, draw):
        return [3 * draw.rng.normal(size=draw.n), self.inside, np.zeros(draw.n)]


class _SparseDraw(terms.Draw):
    def matrix(self, rows=None):
        return sparse_rows(self.rng, rows or int(self.rng.integers(1, self.n + 1)), self.n)


class Large(Case):
    """Up to 200 variables, with up to twice as many sparse rows."""

    family = "large"
    Draw = _SparseDraw

    def _n_var(self, rng, most):
        return round(200 * 8 ** -rng.random())

    def _n_obj(self, rng):
        return int(rng.integers(1, 4))

    def _constraints(self, draw):
        rng, n = draw.rng, draw.n
        A = sparse_rows(rng, int(rng.integers(n // 2, 2 * n)), n)
        below, above = rng.choice([0.1, 1, np.inf], len(A)), rng.choice([0.1, 1], len(A))
        equal = np.arange(len(A)) < rng.integers(n // 2)
        below[equal] = above[equal] = 0
        values, scales = A @ self.inside, row_scales(draw, len(A))
        return [Rows(A, values - below, values + above, scales=scales, is_sparse=draw.chance(0.8))]

    def _kinds(self, draw):
        polyhedral = [terms.linear, terms.l1, terms.absolute_loss, terms.hinge_loss]
        if self.boxed and draw.chance(0.4):
            return polyhedral
        return [*polyhedral, terms.quadratic, terms.squared_loss, terms.logistic_loss, terms.l2]

    def _starts(self, draw):
        return [3 * draw.rng.normal(size=draw.n), np.zeros(draw.n)]


class NearlyAgreeing(Case):
    """Distances to one feasible point, so that the front is one point; or to points nearby."""

    family = "nearly agreeing"

    def _kinds(self, draw):
        self._spread = draw.rng.choice([0, 1e-4, 1e-2])
        return [(pf.L1, 1), (pf.L2, 2), (pf.LInf, "inf")]

    def _objective(self, draw, kinds):
        norm, order = kinds[draw.rng.integers(len(kinds))]
        center = self.inside + self._spread * draw.vector()
        term = norm(weights=1 / self.units, center=center * self.units)
        offset = draw.rng.choice([0, 10])
        return term + offset, cp.norm(draw.u - center, order) + offset, [norm.__name__]


class Infeasible(Case):
    """One more constraint, which misses the others' feasible set by a margin."""

    family = "infeasible"
    error = pf.InfeasibleError

    def _constraints(self, draw):
        rng, n = draw.rng, draw.n
        margin = 10 ** rng.uniform(-4, 1)
        if draw.chance(0.2):
            # A unit ball, and a half-space whose boundary is farther than 1 from its centre.
            normal = rng.normal(size=n)
            normal /= np.linalg.norm(normal)
            conflict = [Ball(self.inside, 1.0), Rows(normal, normal @ self.inside + 1 + margin)]
            return [*super()._constraints(draw), *conflict]
        # Farkas: a non-negative sum of rows and upper bounds, with its inequality turned round.
        A = sparse_rows(rng, int(rng.integers(1, 2 * n + 1)), n)
        high = A @ self.inside + rng.random(len(A))
        of_rows = rng.random(len(A)) * (rng.random(len(A)) < 0.6)
        of_rows[0] = 1
        of_bounds = rng.random(n) * np.isfinite(self.upper) * draw.chance(0.5)
        implied = of_rows @ high + of_bounds @ np.where(of_bounds > 0, self.upper, 0)
        conflict = [
            Rows(A, high=high, scales=row_scales(draw, len(A)), is_sparse=draw.chance(0.5)),
            Rows(of_rows @ A + of_bounds, implied + margin, scales=row_scales(draw, 1)),
        ]
        return [*super()._constraints(draw), *conflict]


class _RayDraw(terms.Draw):
    """Its matrices do not change along the ray, which raises the first two variables alike."""

    def matrix(self, rows=None):
        A = super().matrix(rows)
        A[:, 1] = -A[:, 0]
        return A


class Unbounded(Case):
    """Every objective falls along one ray of the feasible set."""

    family = "unbounded"
    error = pf.UnboundedError
    Draw = _RayDraw

    def _n_var(self, rng, most):
        return int(rng.integers(2, most + 1))

    def _draw_bounds(self, draw):
        super()._draw_bounds(draw)
        self.ray = 1.0 * (np.arange(draw.n) < 2)
        self.lower[:2] = self.inside[:2] - 1
        self.upper[:2] = np.inf
        self.boxed = False

    def _constraints(self, draw):
        if draw.chance(0.3):
            return []
        A = draw.matrix(int(draw.rng.integers(1, draw.n + 1)))
        values = A @ self.inside
        below = draw.rng.choice([0, 1, np.inf], len(A))
        return [Rows(A, values - below, values + (below > 0), scales=row_scales(draw, len(A)))]

    def _kinds(self, draw):
        return [terms.squared_loss, terms.absolute_loss, terms.hinge_loss, terms.huber_loss]

    def _objective(self, draw, kinds):
        term, expression, names = super()._objective(draw, kinds)
        cost = -(10 ** draw.rng.uniform(-2, 1)) * np.eye(draw.n)[0]
        return term + pf.Linear(cost / self.units), expression + cost @ draw.u, [*names, "linear"]

    def _starts(self, draw):
        """One only, as a run along the ray takes many steps."""
        return [3 * draw.rng.normal(size=draw.n) * draw.chance(0.5)]


class FarOptimum(Unbounded):
    """The same ray, ended by a distant bound: the problem only looks unbounded."""

    family = "far optimum"
    error = None

    def _draw_bounds(self, draw):
        super()._draw_bounds(draw)
        self.upper[0] = draw.rng.choice([1e4, 1e6, 1e9])


# Seed s draws FAMILIES[s % 20]. The places of Case hold the seeds of the regression tests.
FAMILIES = (
    *(Residue, Case, Case, DegenerateLP, Residue),
    *(Large, Case, Infeasible, Residue, Unbounded),
    *(Case, Case, Residue, DegenerateLP, Case),
    *(Large, Case, FarOptimum, Case, NearlyAgreeing),
)


def family_of(seed):
    return FAMILIES[seed % len(FAMILIES)]
