"""SciPy's SLSQP on  min t  with  f_j(x) + g_jk(x) - F_j(x0) <= t  for every piece k."""

import time

import numpy as np
from scipy.optimize import OptimizeResult

from benchmarks.case import Answer
from benchmarks.problems.paper import PaperCase
from benchmarks.problems.pieces import least_last


def solve(case: PaperCase) -> Answer:
    started = time.perf_counter()
    pieces = case.compile()
    jacobian = np.ones((len(pieces.owner), case.row.n_var + 1))
    setup_seconds = time.perf_counter() - started

    def slack_jacobian(z: np.ndarray) -> np.ndarray:
        np.negative(pieces.jacobian(z[:-1]), out=jacobian[:, :-1])
        return jacobian

    def descend(start: np.ndarray) -> OptimizeResult:
        level = pieces.objectives(start)[pieces.owner]

        def slack(z: np.ndarray) -> np.ndarray:
            return level - pieces.values(z[:-1]) + z[-1]

        return least_last(slack, slack_jacobian, np.append(start, 0), maxiter=200)

    results = [descend(start) for start in case.starts]
    X = np.array([result.x[:-1] for result in results])
    n_failed = sum(not result.success for result in results)
    return Answer(X, n_failed=n_failed, setup_seconds=setup_seconds)
