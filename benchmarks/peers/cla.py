"""cvxcla: Markowitz's critical line algorithm, which is exact and solves only mean-variance."""

import numpy as np
from cvxcla import CLA

from benchmarks.case import Answer
from benchmarks.problems.portfolios import MeanVariance


def solve(case: MeanVariance) -> Answer:
    n = len(case.mean)
    traced = CLA(case.mean, case.covariance, np.zeros(n), np.ones(n), np.ones((1, n)), np.ones(1))
    corners = np.array([point.weights for point in reversed(traced.turning_points)])
    # Between turning points the portfolio is linear in its return.
    returns = corners @ case.mean
    targets = np.linspace(returns[0], returns[-1], case.n_points)
    place = np.interp(targets, returns, np.arange(len(corners)))
    left = np.minimum(place.astype(int), len(corners) - 2)
    share = (place - left)[:, None]
    return Answer((1 - share) * corners[left] + share * corners[left + 1])
