"""Random terms, each written twice: for proxfront in x, and for CVXPY in u = x / units."""

import cvxpy as cp
import numpy as np
from scipy import sparse

import proxfront as pf


class Draw:
    """The source of one problem's data. With hard, the data are degenerate or badly stored."""

    def __init__(self, rng, units, hard):
        self.rng, self.units, self.hard = rng, units, hard
        self.n = len(units)
        self.u = cp.Variable(self.n)
        self.corners = []  # points on kinks

    def chance(self, probability):
        return self.rng.random() < probability

    def vector(self, size=None):
        values = self.rng.normal(size=self.n if size is None else size)
        return np.round(2 * values) if self.hard and self.chance(0.25) else values

    def matrix(self, rows=None):
        rows = rows or int(self.rng.integers(1, 3 * self.n + 8))
        A = self.vector((rows, self.n))
        if not self.hard:
            return A
        if self.chance(0.15):
            A[:, self.rng.integers(self.n)] = A[:, 0]
        if self.chance(0.15):
            A[rows // 2 :] = A[: rows - rows // 2]
        if self.chance(0.15):
            A *= self.rng.random(A.shape) < 0.4
        if self.chance(0.1):
            left, values, right = np.linalg.svd(A, full_matrices=False)
            A = left * values * np.logspace(0, -5, len(values)) @ right  # A'A has condition 1e10
        return A

    def given(self, A):
        """A matrix that acts on u, as a user would hand it over for x."""
        A = A / self.units
        if self.hard and (A.round() == A).all() and np.abs(A).max() < 1e4:
            return A.astype(self.rng.choice(["int64", "float32"]))
        return sparse.csr_array(A) if self.chance(0.15) else A

    def center(self):
        self.corners.append(self.vector() * self.chance(0.7))
        return self.corners[-1]


def linear(d):
    c = d.vector()
    return pf.Linear(c / d.units), c @ d.u


def quadratic(d):
    A, c = d.matrix(int(d.rng.integers(1, d.n + 3))), d.vector()
    Q = A.T @ A
    term = pf.Quadratic(Q / np.outer(d.units, d.units)) + pf.Linear(-2 * Q @ c / d.units)
    return term + c @ Q @ c, cp.sum_squares(A @ (d.u - c))


def bowl(d):
    c, units = d.vector(), d.units
    return pf.Smooth(lambda x: np.sum((x / units - c) ** 2)), cp.sum_squares(d.u - c)


def quartic(d):
    A, units = d.matrix(int(d.rng.integers(1, d.n + 2))) / np.sqrt(d.n), d.units
    b = d.vector(len(A))
    return pf.Smooth(lambda x: np.mean((A @ (x / units) - b) ** 4)), cp.mean((A @ d.u - b) ** 4)


def exponential(d):
    a, units = d.vector() / np.sqrt(d.n), d.units
    return pf.Smooth(lambda x: np.exp(a @ (x / units))), cp.exp(a @ d.u)


def _regression(d):
    A = d.matrix()
    b = A @ d.vector() if d.hard and d.chance(0.2) else d.vector(len(A))
    return d.given(A), b, A @ d.u - b


def squared_loss(d):
    A, b, r = _regression(d)
    return pf.SquaredLoss(A, b), cp.sum_squares(r) / len(b)


def huber_loss(d):
    (A, b, r), delta = _regression(d), d.rng.uniform(0.2, 2)
    return pf.HuberLoss(A, b, delta), cp.mean(cp.huber(r, delta)) / 2


def absolute_loss(d):
    A, b, r = _regression(d)
    return pf.AbsoluteLoss(A, b), cp.mean(cp.abs(r))


def quantile_loss(d):
    (A, b, r), level = _regression(d), d.rng.uniform(0.05, 0.95)
    return pf.QuantileLoss(A, b, level), cp.mean(cp.maximum(-level * r, (1 - level) * r))


def _classification(d):
    A = d.matrix()
    y = d.rng.choice([-1, 1], len(A))
    return d.given(A), y, cp.multiply(y, A @ d.u)


def logistic_loss(d):
    A, y, margins = _classification(d)
    return pf.LogisticLoss(A, y > 0), cp.mean(cp.logistic(-margins))


def hinge_loss(d):
    A, y, margins = _classification(d)
    return pf.HingeLoss(A, y), cp.mean(cp.pos(1 - margins))


def cvar(d):
    A, level = d.matrix(int(d.rng.integers(4, 60))), d.rng.choice([0.5, 0.75, 0.9, 0.95])
    count = (1 - level) * len(A)  # between whole counts, the sum of the largest is linear
    whole = int(count)
    sums = [cp.sum_largest(A @ d.u, k) if k else 0 for k in (whole, whole + 1)]
    tail = (whole + 1 - count) * sums[0] + (count - whole) * sums[1]
    return pf.CVaR(d.given(A), level), tail / count


def _norm(d, term, order):
    if d.chance(0.3):
        A, b, r = _regression(d)
        return term(matrix=A, center=b) / len(b), cp.norm(r, order) / len(b)
    weights, c = d.rng.uniform(0.1, 1, d.n) * (d.rng.random(d.n) < 0.9), d.center()
    expression = cp.norm(cp.multiply(weights, d.u - c), order)
    return term(weights=weights / d.units, center=c * d.units), expression


def l1(d):
    return _norm(d, pf.L1, 1)


def l2(d):
    return _norm(d, pf.L2, 2)


def linf(d):
    return _norm(d, pf.LInf, "inf")


def distant_l1(d):
    """One variable's distance to 1e12, in units of that, so that the value is about 1."""
    weights = 1e-12 * np.eye(d.n)[d.rng.integers(d.n)]
    return pf.L1(weights=weights / d.units, center=1e12 * d.units), cp.abs(weights @ d.u - 1)


def group_l2(d):
    """Groups need variables of one unit, so where units differ every group is a single one."""
    count = d.n if np.ptp(d.units) else int(d.rng.integers(1, d.n + 1))
    groups, weights = np.array_split(d.rng.permutation(d.n), count), d.rng.uniform(0.1, 2, count)
    expression = sum(w * cp.norm(d.u[group]) for w, group in zip(weights, groups, strict=True))
    return pf.GroupL2(groups, weights / d.units[[group[0] for group in groups]]), expression


def _maximum(d, kinds):
    pieces = [(d.rng.choice(kinds)(d), d.rng.normal()) for _ in range(d.rng.integers(2, 5))]
    term = pf.Max(*(piece + shift for (piece, _), shift in pieces))
    return term, cp.maximum(*(expression + shift for (_, expression), shift in pieces))


def max_linear(d):
    return _maximum(d, [linear])


def max_smooth(d):
    return _maximum(d, [linear, quadratic, bowl, quartic, exponential])


def max_terms(d):
    return _maximum(d, [linear, squared_loss, logistic_loss, l1, l2, hinge_loss, max_linear])


def plain(d):
    (a, b), c, units = d.vector((2, d.n)), d.center(), d.units

    def function(x):
        u = x / units
        return np.maximum((a @ u - 1) ** 2, b @ u) + 0.3 * np.sum(np.abs(u - c))

    return function + 0 * pf.L1(), cp.maximum((a @ d.u - 1) ** 2, b @ d.u) + 0.3 * cp.norm1(d.u - c)


def prox(d):
    c, units = d.center(), d.units

    def shrink(v, step):
        r = v - c * units
        return c * units + np.sign(r) * np.maximum(np.abs(r) - step / units, 0)

    return pf.Prox(lambda x: np.abs(x / units - c).sum(), shrink), cp.norm1(d.u - c)


def convex(d):
    c, units = d.vector(), d.units
    return pf.Convex(lambda x: cp.norm(x / units - c, 3)), cp.norm(d.u - c, 3)


LINEAR = [linear, absolute_loss, quantile_loss, hinge_loss, cvar, l1, linf, max_linear]
SMOOTH = [quadratic, bowl, quartic, exponential, squared_loss, huber_loss, logistic_loss]
COMPILED = [*LINEAR, *SMOOTH, l1, l2, group_l2, max_smooth, max_smooth, max_terms, plain]
GENERAL = [prox, convex]
# Those that may have no minimum, or none at a moderate distance.
OPEN = {linear, exponential, logistic_loss, cvar, max_linear, max_smooth, max_terms, distant_l1}
