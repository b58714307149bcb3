"""The paper's way: Algorithm 1, with its subproblem in parametrized CVXPY, solved by Clarabel."""

import time

import casadi as ca
import cvxpy as cp
import numpy as np

from benchmarks.case import Answer
from benchmarks.problems.paper import PaperCase
from benchmarks.problems.pieces import trace

TOL, MAX_ITER = 1e-5, 200  # the paper's
ARMIJO, MAX_HALVINGS = 1e-4, 30


def nonsmooth_pieces(case: PaperCase, x: cp.Expression) -> list[list[cp.Expression]]:
    """The pieces of each g_j in forms whose convexity CVXPY can prove."""
    family = case.row.name.split("+")[1]
    if family == "gG":
        axes = np.eye(case.row.n_var)
        return [[plane(axes) @ x for plane in planes] for planes in case.row.pieces]
    a, b, squares = x[0], x[1], cp.sum_squares
    shared = [squares(2 - x), 2 * cp.exp(b - a)]
    return {
        "gA": [[squares(x - np.array([2, -2])), a**2 + 8 * b], [5 * a + b, squares(x)]],
        "gB": [[squares(x - np.array([0, 1])), (a + 1) ** 2], [a**4 + b**2, 2 * a + 2 * b]],
        "gD": [
            [a**2 + b**4, *shared],
            [a**4 + b**2, *shared],
            [5 * a + b, -5 * a + b, squares(x) + 4 * b],
        ],
    }[family]


class Subproblem:
    """min t  with  grad f_j.d + |R_j d|^2 / 2 + g_j(x + d) - g_j(x) <= t,  R_j'R_j the Hessian."""

    def __init__(self, case: PaperCase) -> None:
        n, m = case.row.n_var, len(case.row.smooth)
        x = ca.SX.sym("x", n)
        f = [trace(function, x) for function in case.row.smooth]
        hessians, gradients = zip(*(ca.hessian(each, x) for each in f), strict=True)
        outputs = [ca.vertcat(*f), ca.horzcat(*gradients).T, ca.vertcat(*hessians)]
        self._derivatives = ca.Function("derivatives", [x], outputs)
        self._x, self._g = cp.Parameter(n), cp.Parameter(m)
        self._jacobian, self._roots = cp.Parameter((m, n)), cp.Parameter((m * n, n))
        self._d, self._t = d, t = cp.Variable(n), cp.Variable()
        constraints = []
        for j, pieces in enumerate(nonsmooth_pieces(case, self._x + d)):
            model = self._jacobian[j] @ d + cp.sum_squares(self._roots[j * n : (j + 1) * n] @ d) / 2
            constraints.append(model + cp.maximum(*pieces) - self._g[j] <= t)
        self._problem = cp.Problem(cp.Minimize(t), constraints)

    def solve(self, x: np.ndarray, F: np.ndarray) -> tuple[np.ndarray | None, float]:
        """d and t; d is None where Clarabel gives up."""
        f, jacobian, hessians = (value.full() for value in self._derivatives(x))
        values, vectors = np.linalg.eigh(hessians.reshape(-1, len(x), len(x)))
        roots = np.sqrt(np.maximum(values, 0))[:, :, None] * vectors.transpose(0, 2, 1)
        self._x.value, self._g.value = x, F - f.ravel()
        self._jacobian.value, self._roots.value = jacobian, roots.reshape(-1, len(x))
        try:
            self._problem.solve(solver=cp.CLARABEL, warm_start=True, enforce_dpp=True)
        except cp.SolverError:
            return None, 0.0
        return self._d.value, self._t.value


def solve(case: PaperCase, *, stop_on_stall: bool) -> Answer:
    started = time.perf_counter()
    objectives, subproblem = case.compile().objectives, Subproblem(case)
    subproblem.solve(case.starts[0], objectives(case.starts[0]))  # CVXPY compiles on first use
    setup_seconds = time.perf_counter() - started

    def descend(x: np.ndarray) -> tuple[np.ndarray, bool]:
        for _ in range(MAX_ITER):
            F = objectives(x)
            d, t = subproblem.solve(x, F)
            if d is None:
                return x, False
            if np.linalg.norm(d) < TOL:
                return x, True
            for step in 0.5 ** np.arange(MAX_HALVINGS):
                if np.all(objectives(x + step * d) <= F + ARMIJO * step * t):
                    break
            else:
                if stop_on_stall:
                    return x, True
            x = x + step * d
        return x, False

    X, converged = zip(*map(descend, case.starts), strict=True)
    return Answer(np.array(X), n_failed=converged.count(False), setup_seconds=setup_seconds)
