"""Problems with known answers, shared by the solver's tests."""

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint
from scipy.spatial import KDTree

import proxfront as pf

METHODS = ["newton", "quasi-newton", "accelerated", "gradient"]


def example_1(scale=1.0, shift=0.0):
    def first(x):
        kinked = np.maximum((x[0] - 2) ** 2 + (x[1] + 2) ** 2, x[0] ** 2 + 8 * x[1])
        return scale * (np.sum(x**4) + kinked) + shift

    def second(x):
        return np.sum((x - 5) ** 4) + np.maximum(5 * x[0] + x[1], x @ x)

    return pf.Problem([first, second], n_var=2, start_box=(-3, 7), convex=True)


def distances_to(*centers, **options):
    """Squared distances. The efficient points are x = weights @ centres."""
    centers = np.array(centers, dtype=float).reshape(len(centers), -1)
    objectives = [lambda x, c=c: np.sum((x - c) ** 2) for c in centers]
    return pf.Problem(objectives, n_var=centers.shape[1], **({"convex": True} | options))


def long_only(objectives, n_assets):
    budget = LinearConstraint(np.ones(n_assets), 1, 1)
    return pf.Problem(objectives, bounds=(0, 1), constraints=[budget])


def read_port(folder, k):
    """The mean returns, the covariance, and the published (return, variance) rows, ascending."""
    numbers = np.array((folder / f"port{k}.txt").read_text().split(), dtype=float)
    n = int(numbers[0])
    mean, deviation = numbers[1 : 1 + 2 * n].reshape(n, 2).T
    i, j, value = numbers[1 + 2 * n :].reshape(-1, 3).T
    correlation = np.zeros((n, n))
    correlation[i.astype(int) - 1, j.astype(int) - 1] = value
    correlation += np.triu(correlation, 1).T
    published = np.loadtxt(folder / f"portef{k}.txt")[::-1]
    return mean, correlation * np.outer(deviation, deviation), published


def mean_variance(mean, covariance):
    objectives = {"return": pf.Maximize(pf.Linear(mean)), "variance": pf.Quadratic(covariance)}
    return long_only(objectives, len(mean))


def read_returns(folder):
    return pd.read_csv(folder / "stock_prices.csv", index_col=0).pct_change()


def scaled(F, like=None):
    like = F if like is None else like
    return (F - like.min(axis=0)) / np.ptp(like, axis=0)


def unevenness(front):
    """The largest step between neighbours over the mean."""
    steps = np.linalg.norm(np.diff(scaled(front.F), axis=0), axis=1)
    return steps.max() / steps.mean()


def hole_ratio(front, dense):
    """The farthest that a true point lies from the front's, over the median neighbour distance."""
    tree = KDTree(scaled(front.F))
    return tree.query(scaled(dense, front.F))[0].max() / np.median(
        tree.query(tree.data, 2)[0][:, 1]
    )
