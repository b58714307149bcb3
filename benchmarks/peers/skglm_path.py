"""skglm's working-set proximal Newton, warm-started along the weights."""

import numpy as np
from numba import float64
from scipy import sparse
from skglm.datafits import BaseDatafit
from skglm.penalties import L1
from skglm.solvers import ProxNewton

from benchmarks.case import Answer
from benchmarks.problems.logistic import TwoGroups


class WeightedLogistic(BaseDatafit):
    """skglm's logistic loss takes no sample weights; this is its way to add a loss."""

    def __init__(self, row_weights: np.ndarray) -> None:
        self.row_weights = row_weights

    def get_spec(self) -> tuple:
        return (("row_weights", float64[::1]),)

    def params_to_dict(self) -> dict:
        return {"row_weights": self.row_weights}

    def value(self, y: np.ndarray, x: np.ndarray, scores: np.ndarray) -> float:
        return np.sum(self.row_weights * np.log1p(np.exp(-y * scores)))

    def raw_grad(self, y: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return -self.row_weights * y / (1 + np.exp(y * scores))

    def raw_hessian(self, y: np.ndarray, scores: np.ndarray) -> np.ndarray:
        odds = np.exp(-y * scores)
        return self.row_weights * odds / (1 + odds) ** 2


def solve(case: TwoGroups, *, tol: float) -> Answer:
    A, y = case.stacked()
    A = sparse.csc_matrix(A) if sparse.issparse(A) else np.asfortranarray(A)
    solver = ProxNewton(p0=1000, tol=tol, max_iter=100, fit_intercept=False)
    x, scores = np.zeros(A.shape[1]), np.zeros(A.shape[0])  # the solver updates both in place
    weights, X, n_failed = case.even_weights(), [], 0
    for row in weights:
        loss = WeightedLogistic(case.row_weights(row))
        x, _, violation = solver.solve(A, y, loss, L1(case.l1), x, scores)
        X.append(x.copy())
        n_failed += int(violation > tol)
    return Answer(np.array(X), weights, n_failed)
