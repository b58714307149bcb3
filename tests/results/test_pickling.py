import copy
import math
import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from results.examples import assert_same_front

import proxfront as pf

COPIES = {
    "pickle": lambda value: pickle.loads(pickle.dumps(value)),
    "protocol 2": lambda value: pickle.loads(pickle.dumps(value, 2)),
    "deepcopy": copy.deepcopy,
}


def problem_calling(function):
    with pytest.warns(pf.ProblemWarning, match="cannot be traced"):
        return pf.Problem(
            [pf.Smooth(function), lambda x: (x[0] - 2) ** 2], n_var=1, bounds=(-1, 3), convex=True
        )


@pytest.fixture(scope="module")
def problem():
    return problem_calling(lambda x: math.hypot(*np.frombuffer(x.tobytes())) ** 2)


class Simulator:
    def __init__(self, held=None):
        self.held, self.problem = held, problem_calling(self.cost)

    def cost(self, x):
        return math.hypot(*np.frombuffer(x.tobytes())) ** 2


@pytest.mark.parametrize("duplicate", COPIES.values(), ids=COPIES)
def test_everything_that_holds_a_lambda_is_copied(problem, duplicate):
    result, runs = pf.minimize(problem, [3.0], history=True), pf.multistart(problem, 8)
    front = runs.front()
    twins = duplicate((problem, result, runs, front))
    assert_array_equal(pf.multistart(twins[0], 8).X, runs.X)
    assert twins[1].success
    assert_array_equal(twins[1].history[0].x, [3.0])
    assert_same_front(twins[2].front(), front)
    assert_same_front(twins[3], front)
    assert not np.shares_memory(twins[3].X, front.X)
    assert twins[3].best(0, at_most={1: 0.36}).x == pytest.approx([1.4])


def test_another_process_unpickles_it(problem):
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).evaluate([3.0]))"
    done = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(problem), capture_output=True, check=True
    )
    assert done.stdout.strip() == b"[9. 1.]"


def test_an_object_may_hold_its_own_problem_and_front():
    simulator = Simulator()
    simulator.held = pf.weighted_sum(simulator.problem, 5).front()
    front = pickle.loads(pickle.dumps(simulator.held))
    assert front.best(0, at_most={1: 0.36}).x == pytest.approx([1.4])


def test_results_outlive_a_problem_that_cannot_be_pickled():
    problem = Simulator(threading.Lock()).problem
    with pytest.raises(TypeError, match="lock"):
        pickle.dumps(problem)
    runs = pf.weighted_sum(problem, [[1, 0], [1, 1], [1, 3], [0, 1]])
    front = runs.front()
    for twin in (pickle.loads(pickle.dumps(front)), pickle.loads(pickle.dumps(runs)).front()):
        assert_same_front(twin, front)
        assert twin.best(0, at_most={1: 0.36}).x == pytest.approx([1.5])
    for solving in (front, copy.copy(front), copy.deepcopy(front), copy.deepcopy(runs).front()):
        assert solving.best(0, at_most={1: 0.36}).x == pytest.approx([1.4])
