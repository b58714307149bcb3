"""A case's constraints, low <= values(u) <= high, in the tame variables u = x / units."""

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint


class Rows:
    """Linear rows. proxfront gets each one multiplied by its scale."""

    def __init__(self, A, low=-np.inf, high=np.inf, *, scales=1.0, is_sparse=False):
        self.A, self.is_sparse = np.atleast_2d(A), is_sparse
        self.low, self.high, self.scales = (
            np.full(len(self.A), values, float) for values in (low, high, scales)
        )

    def given(self, units):
        A = self.scales[:, None] * self.A / units
        A = sparse.csr_array(A) if self.is_sparse else A
        return LinearConstraint(A, self.scales * self.low, self.scales * self.high)

    def values(self, u):
        return self.A @ u

    def magnitudes(self, u):
        return np.abs(self.A) @ np.abs(u)


class Ball:
    """The squared distance to a centre is at most a limit."""

    def __init__(self, center, limit):
        self.center = center
        self.low, self.high, self.scales = np.array([-np.inf]), np.array([limit]), np.ones(1)

    def given(self, units):
        center = self.center
        return NonlinearConstraint(
            lambda x: np.sum((x / units - center) ** 2), -np.inf, self.high[0]
        )

    def values(self, u):
        return np.array([np.sum((u - self.center) ** 2)])

    def magnitudes(self, u):
        return self.values(u)
