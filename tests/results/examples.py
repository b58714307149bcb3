"""Fronts written down from closed forms."""

from dataclasses import replace

import numpy as np

import proxfront as pf
from proxfront.fronts._solver import FrontSolver
from proxfront.results._fields import Planes

AWKWARD_NAMES = (
    "</script><script>window.escaped = true</script><!--",
    "<b>a</b> &amp; <a href='x'>b</a>",
    "$\\oops{$ in $",
    "_%{x} ${data} é\"'",
)


def front_of(X, F, weights, **fields):
    n_obj = F.shape[1]
    front = pf.Front(
        X=X,
        F=F,
        weights=weights,
        names=tuple(f"f{j + 1}" for j in range(n_obj)),
        variable_names=tuple(f"x{i + 1}" for i in range(X.shape[1])),
        maximize=np.zeros(n_obj, bool),
        gap=None,
        complete=True,
        message="From a formula.",
        engine="interior-point",
        _planes=Planes(np.zeros((0, n_obj)), np.zeros(0)),
        _solver=FrontSolver(None),
    )
    return replace(front, **fields)


def parabolas(count=5, scale=(1.0, 1.0), shift=(0.0, 0.0), **fields):
    """x^2 against (x - 2)^2, with its tangents. A negative scale maximizes the objective."""
    x = np.linspace(0, 2, count)[:, None]
    F = np.hstack([x**2, (x - 2) ** 2]) * scale + shift
    weights = np.hstack([2 - x, x]) / np.abs(scale)
    weights /= weights.sum(axis=1, keepdims=True)
    known = {
        "maximize": np.array(scale) < 0,
        "gap": 1 / (2 * max(count - 1, 1)) ** 2,
        "_planes": Planes(weights, (weights * np.sign(scale) * F).sum(axis=1)),
    }
    return front_of(x, F, weights, **known | fields)


def parabolas_problem(**options):
    objectives = [lambda x: x[0] ** 2, lambda x: (x[0] - 2) ** 2]
    return pf.Problem(objectives, **{"n_var": 1, "convex": True} | options)


def bowls(n_obj, count=30, **fields):
    """The squared distances to the unit vectors: the weights are the point."""
    X = np.random.default_rng(0).dirichlet(np.ones(n_obj), count)
    X = X[np.argsort(((X - np.eye(n_obj)[0]) ** 2).sum(axis=1))]
    F = ((X[:, None] - np.eye(n_obj)) ** 2).sum(axis=2)
    return front_of(X, F, X.copy(), **fields)


def thresholds(n_var=100_000, count=20):
    """Half the squared distance to a point against l1. Only 40 variables ever leave zero."""
    center = np.zeros(n_var)
    center[-1 :: -(n_var // 40)] = np.linspace(4, 0.1, 40) * np.resize([1, -1], 40)
    levels = np.linspace(0, 4, count)[:, None]
    X = np.sign(center) * np.maximum(np.abs(center) - levels, 0)
    F = np.column_stack([((X - center) ** 2).sum(axis=1) / 2, np.abs(X).sum(axis=1)])
    weights = np.hstack([np.ones((count, 1)), levels]) / (1 + levels)
    return front_of(X, F, weights, gap=0.01, _planes=Planes(weights, (weights * F).sum(axis=1)))


def assert_same_front(found, expected):
    for name, value in vars(expected).items():
        if name != "_solver":
            np.testing.assert_equal(getattr(found, name), value, err_msg=name)
            assert type(getattr(found, name)) is type(value), name
