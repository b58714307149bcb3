"""Small seeded data, and a check of a function's front against CVXPY."""

import functools

import cvxpy as cp
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import sparse

import proxfront as pf

_rng = np.random.default_rng(5)
A, b = _rng.normal(size=(8, 3)), _rng.normal(size=8)
c, far = np.array([0.5, -1.0, 0.25]), np.array([2.0, 1.5, 0.75])
y = np.array([1.0, 1, -1, -1, 1, 1, -1, 1])  # no plane separates these labels
Q = A.T @ A / 8
names = ["u", "v", "w"]
frame, target = pd.DataFrame(A, columns=names), pd.Series(b)
csr = sparse.csr_array(A)


@functools.cache
def _weighted_problem(build, n_var, bounds):
    x, w = cp.Variable(n_var), cp.Parameter(2, nonneg=True)
    limits = [] if bounds is None else [x >= bounds[0], x <= bounds[1]]
    total = w[0] * build(x) + w[1] * cp.sum_squares(x - np.resize(far, n_var))
    return cp.Problem(cp.Minimize(total), limits), w


def check_front(function, build, *, n_var=3, bounds=None, tolerance=1e-6):
    """The front of function against |x - far|^2 is that of the CVXPY expression build(x)."""
    centre = np.resize(far, n_var)
    distance = pf.SquaredLoss(sparse.eye_array(n_var), centre) * n_var
    problem = pf.Problem([function, distance], n_var=n_var, bounds=bounds, convex=True)
    front = pf.pareto_front(problem, 4, workers=1)
    assert front.complete, front.message
    assert len(front.F) == 4

    oracle, w = _weighted_problem(build, n_var, bounds)
    least = []
    for w.value in (*front.weights, np.array([1.0, 0.0])):
        least.append(oracle.solve(solver="CLARABEL"))
    found = [*(front.weights * front.F).sum(axis=1), front.F[:, 0].min()]
    assert_allclose(found, least, rtol=tolerance, atol=tolerance)
    assert_allclose(front.F[:, 1].min(), 0, atol=tolerance)
