import math
import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import proxfront as pf


def traced():
    return pf.Problem(
        [
            lambda x: np.sum(x**4) + np.maximum((x[0] - 2) ** 2, x[0] ** 2 + 8 * x[1]),
            lambda x: np.sum((x - 5) ** 4) + np.maximum(5 * x[0] + x[1], x @ x),
        ],
        n_var=2,
        start_box=(-3, 7),
        convex=True,
    )


def in_python(center, hook=int):
    """A bowl that cannot be traced. Once it is built, the hook runs with each of its Hessians."""
    armed = []

    def hessian(x):
        if armed:
            hook()
        return 2 * np.eye(2)

    bowl = pf.Smooth(
        lambda x: math.dist(np.frombuffer(x.tobytes()), center) ** 2,
        lambda x: 2 * (x - center),
        hessian,
    )
    other = pf.SquaredLoss(np.eye(2), np.ones(2)) + 0.1 * pf.L1()
    with pytest.warns(pf.ProblemWarning, match="cannot be traced"):
        problem = pf.Problem([bowl, other], start_box=(-2, 3), convex=True)
    armed.append(True)
    return problem


def hooked(hook):
    return in_python(np.zeros(2), hook)


def note(path):
    with open(path, "a") as file:
        print(os.getpid(), file=file)


def notes(path):
    return path.read_text().split() if path.exists() else []


class NotesArrival:
    """A hook that notes each process in which it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __call__(self):
        pass

    def __setstate__(self, state):
        vars(self).update(state)
        note(self.path)


def assert_same_runs(found, expected):
    for name in ("X", "F", "weights", "criticality", "status", "n_iter", "n_fun"):
        assert_array_equal(getattr(found, name), getattr(expected, name))
