"""Workload E: zfista's JOS1 and FDS, with g_j(x) = (j / n) |x - (j - 1)|_1."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

import proxfront as pf
from benchmarks.case import Answer
from benchmarks.problems.pieces import Pieces, at_least_zero, least_last, rise_over_start, trace


def _jos1(x: np.ndarray) -> list:
    return [x @ x / len(x), (x - 2) @ (x - 2) / len(x)]


def _fds(x: np.ndarray) -> list:
    n, i = len(x), np.arange(1.0, len(x) + 1)
    return [
        i @ (x - i) ** 4 / n**2,
        np.exp(np.sum(x) / n) + x @ x,
        (i * i[::-1]) @ np.exp(-x) / (n * (n + 1)),
    ]


SMOOTH_PARTS = {"JOS1": _jos1, "FDS": _fds}


@dataclass(frozen=True)
class ShiftedL1:
    family: str
    n_obj: int
    starts: np.ndarray

    @property
    def name(self) -> str:
        return f"{self.family}, n = {self.n_var:,}"

    @property
    def n_var(self) -> int:
        return self.starts.shape[1]

    @property
    def shifts(self) -> np.ndarray:
        return np.arange(float(self.n_obj))

    @property
    def ratios(self) -> np.ndarray:
        return (self.shifts + 1) / self.n_var

    def problem(self) -> pf.Problem:
        return pf.study.zfista_problem(self.family, n_var=self.n_var, l1=True)

    def evaluate(self, X: np.ndarray) -> np.ndarray:
        smooth = np.array([SMOOTH_PARTS[self.family](x) for x in X])
        return smooth + self.ratios * np.abs(X[:, None] - self.shifts[:, None]).sum(axis=2)

    def error(self, answer: Answer) -> float:
        """The relative amount by which all objectives can still fall, or one rose."""
        F = self.evaluate(answer.X)
        if self.family == "JOS1":
            improvement = max(map(self._improvement_on_diagonal, F))
        else:
            improvement = max(map(self._improvement_by_search, answer.X))
        return max(improvement, rise_over_start(F, self.evaluate(self.starts[: len(F)])))

    def _improvement_on_diagonal(self, level: np.ndarray) -> float:
        """JOS1 is convex and symmetric, so its Pareto set lies in {c 1 : 0 <= c <= 2}."""
        low, high = 0.0, 2.0
        for _ in range(26):  # each round narrows the concave gain's peak to a quarter
            grid = np.linspace(low, high, 9)
            F = self.evaluate(np.outer(grid, np.ones(self.n_var)))
            gain = np.min((level - F) / np.maximum(1, level), axis=1)
            low, high = grid[np.clip(gain.argmax() + np.array([-1, 1]), 0, 8)]
        return gain.max()

    def _improvement_by_search(self, x: np.ndarray) -> float:
        """Search with u_ji >= |x_i - shift_j| as extra variables, and judge by the true F."""
        n, m = self.n_var, self.n_obj
        level = self.evaluate(x[None])[0]
        scale = np.maximum(1, np.abs(level))

        def constraints(z: np.ndarray) -> list:
            y, u, t = z[:n], z[n:-1].reshape(m, n), z[-1]
            F = np.array(SMOOTH_PARTS[self.family](y)) + self.ratios * u.sum(axis=1)
            offsets = y - self.shifts[:, None]
            below_t = [t - excess for excess in (F - level) / scale]
            return [*below_t, *(u - offsets).flat, *(u + offsets).flat]

        z = ca.SX.sym("z", n + m * n + 1)
        slack = Pieces(z, [trace(constraints, z)])
        start = np.r_[x, np.abs(x - self.shifts[:, None]).ravel(), 0]
        end = least_last(
            at_least_zero(slack.values, slack.jacobian), start, ftol=1e-14, maxiter=300
        ).x[:n]
        return max(0.0, np.min((level - self.evaluate(end[None])[0]) / scale))


def jos1(n_var: int = 1000, n_starts: int = 100) -> ShiftedL1:
    return ShiftedL1("JOS1", 2, np.random.default_rng(0).uniform(-2, 4, (n_starts, n_var)))


def fds(n_var: int = 10, n_starts: int = 100) -> ShiftedL1:
    return ShiftedL1("FDS", 3, np.random.default_rng(0).uniform(-2, 2, (n_starts, n_var)))
