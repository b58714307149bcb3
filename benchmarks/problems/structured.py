"""Workloads G to K: sparse and structured fronts of two objectives.

Each case is written twice: as a user would give it to proxfront, and as the program that an expert
would hand to a solver. The second also judges both sides' answers.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

import proxfront as pf
from benchmarks.case import Answer
from benchmarks.problems.portfolios import rebalancing

N_POINTS = 30
JUDGED_ROWS = [0, 5, 14, 24, -1]  # the reference solves are slow, so only these points get one
REFERENCE_TOLERANCE = 1e-11


class Program(NamedTuple):
    """Objective j is costs[j] @ z + diagonals[j] @ z**2 / 2. The first variables of z are x."""

    costs: np.ndarray
    diagonals: np.ndarray
    matrix: sparse.csr_array
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class Structured:
    name: str
    n_var: int
    problem: Callable[[], pf.Problem]
    program: Callable[[], Program]
    evaluate: Callable[[np.ndarray], np.ndarray]
    violation: Callable[[np.ndarray], float]
    n_points: int = N_POINTS
    weights: np.ndarray | None = field(default=None, repr=False)  # of our front, for the sweeps

    def error(self, answer: Answer) -> float:
        """The share of the ranges by which a tight solve lowers a weighted sum, or a violation."""
        from benchmarks.peers import sweeps

        program, weights = self.program(), answer.weights[JUDGED_ROWS]
        solve = sweeps.by_piqp if program.diagonals.any() else sweeps.by_highs
        least = self.evaluate(solve(program, weights, REFERENCE_TOLERANCE)[0][:, : self.n_var])
        F = self.evaluate(answer.X)
        excess = np.sum(weights * (F[JUDGED_ROWS] - least), axis=1) / (weights @ np.ptp(F, axis=0))
        return max(excess.max(), self.violation(answer.X))


def _linear_problem(program: Program) -> pf.Problem:
    return pf.Problem(
        [pf.Linear(cost) for cost in program.costs],
        bounds=(program.lower, program.upper),
        constraints=[LinearConstraint(program.matrix, program.low, program.high)],
    )


def _linear_values(costs: np.ndarray, X: np.ndarray) -> np.ndarray:
    return X @ costs.T


def _violation(matrix, low, high, lower, upper, X: np.ndarray) -> float:
    rows = (matrix @ X.T).T
    excesses = low - rows, rows - high, lower - X, X - upper
    return max(excess.max(initial=0.0) for excess in excesses) / np.abs(X).max()


def _linear_case(name: str, program: Program) -> Structured:
    return Structured(
        name,
        program.matrix.shape[1],
        partial(_linear_problem, program),
        partial(Program, *program),
        partial(_linear_values, program.costs),
        partial(_violation, *program[2:]),
    )


def transport(n_sources: int = 100, n_sinks: int = 300) -> Structured:
    """Two independent costs on every route. Supplies exceed the demands by a fifth."""
    rng, n = np.random.default_rng(0), n_sources * n_sinks
    demand, supply = rng.uniform(1, 2, n_sinks), rng.uniform(1, 2, n_sources)
    supply *= 1.2 * demand.sum() / supply.sum()
    sent = sparse.kron(sparse.eye_array(n_sources), np.ones((1, n_sinks)), "csr")
    received = sparse.kron(np.ones((1, n_sources)), sparse.eye_array(n_sinks), "csr")
    program = Program(
        costs=rng.uniform(1, 10, (2, n)),
        diagonals=np.zeros((2, n)),
        matrix=sparse.vstack([sent, received], "csr"),
        low=np.r_[np.full(n_sources, -np.inf), demand],
        high=np.r_[supply, demand],
        lower=np.zeros(n),
        upper=np.full(n, np.inf),
    )
    return _linear_case(f"transport, {n_sources} x {n_sinks:,}", program)


def battery(n_hours: int = 8760) -> Structured:
    """Cost and emissions of each hour's charge and discharge. The last variables are the levels."""
    rng, day = np.random.default_rng(0), 2 * np.pi * np.arange(n_hours) / 24
    price = 60 + 25 * np.sin(day - 2.5) + 10 * rng.standard_normal(n_hours)
    carbon = 300 + 100 * np.cos(day) + 40 * rng.standard_normal(n_hours)
    each = sparse.eye_array(n_hours)
    stored = each - sparse.eye_array(n_hours, k=-1)
    program = Program(
        costs=np.array([np.r_[rate, -rate, np.zeros(n_hours)] for rate in (price, carbon)]),
        diagonals=np.zeros((2, 3 * n_hours)),
        matrix=sparse.hstack([-0.95 * each, each / 0.95, stored], "csr"),
        low=np.zeros(n_hours),
        high=np.zeros(n_hours),
        lower=np.zeros(3 * n_hours),
        upper=np.repeat([1.0, 1.0, 4.0], n_hours),
    )
    return _linear_case(f"battery, {n_hours:,} hours", program)


class _FactorModel:
    def __init__(self, n_assets: int, n_factors: int = 40, n_sectors: int = 60) -> None:
        rng = np.random.default_rng(0)
        self.loadings = 0.03 * rng.standard_normal((n_assets, n_factors))
        self.loadings[:, 0] = rng.uniform(0.05, 0.25, n_assets)
        self.specific = rng.uniform(0.1, 0.4, n_assets) ** 2
        self.mean = 0.4 * self.loadings[:, 0] + 0.02 * rng.standard_normal(n_assets)
        sectors = np.arange(n_assets) % n_sectors == np.arange(n_sectors)[:, None]
        self.rows = sparse.csr_array(np.vstack([np.ones(n_assets), sectors]))
        self.low = np.r_[1, np.full(n_sectors, -np.inf)]
        self.high = np.r_[1, np.full(n_sectors, 3 / n_sectors)]

    def problem(self) -> pf.Problem:
        n_factors = self.loadings.shape[1]
        common = n_factors * pf.SquaredLoss(self.loadings.T, np.zeros(n_factors))
        return pf.Problem(
            [pf.Linear(-self.mean), common + pf.Quadratic(sparse.diags_array(self.specific))],
            bounds=(0, np.inf),
            constraints=[LinearConstraint(self.rows, self.low, self.high)],
        )

    def program(self) -> Program:
        n, k = self.loadings.shape
        blocks = [[self.rows, None], [sparse.csr_array(self.loadings.T), -sparse.eye_array(k)]]
        return Program(
            costs=np.array([np.r_[-self.mean, np.zeros(k)], np.zeros(n + k)]),
            diagonals=np.array([np.zeros(n + k), 2 * np.r_[self.specific, np.ones(k)]]),
            matrix=sparse.block_array(blocks, format="csr"),
            low=np.r_[self.low, np.zeros(k)],
            high=np.r_[self.high, np.zeros(k)],
            lower=np.r_[np.zeros(n), np.full(k, -np.inf)],
            upper=np.full(n + k, np.inf),
        )

    def evaluate(self, X: np.ndarray) -> np.ndarray:
        variance = np.sum((X @ self.loadings) ** 2, axis=1) + X**2 @ self.specific
        return np.c_[-X @ self.mean, variance]

    def violation(self, X: np.ndarray) -> float:
        return _violation(self.rows, self.low, self.high, 0, np.inf, X)


class _Denoising:
    def __init__(self, n_samples: int) -> None:
        rng, self.n = np.random.default_rng(0), n_samples
        jumps = rng.standard_normal(n_samples) * (rng.random(n_samples) < 0.005)
        self.signal = np.cumsum(jumps) + 0.3 * rng.standard_normal(n_samples)
        self.differences = sparse.diags_array(
            [-1.0, 1.0], offsets=[0, 1], shape=(self.n - 1, self.n)
        )

    def problem(self) -> pf.Problem:
        error = pf.SquaredLoss(sparse.eye_array(self.n), self.signal)
        return pf.Problem([error, pf.L1(matrix=self.differences)])

    def program(self) -> Program:
        """Each difference is a rise less a fall."""
        n, each = self.n, sparse.eye_array(self.n - 1)
        none, ones = np.zeros(2 * n - 2), np.ones(2 * n - 2)
        return Program(
            costs=np.array([np.r_[-2 * self.signal / n, none], np.r_[np.zeros(n), ones]]),
            diagonals=np.array([np.r_[np.full(n, 2 / n), none], np.zeros(3 * n - 2)]),
            matrix=sparse.hstack([self.differences, -each, each], "csr"),
            low=np.zeros(n - 1),
            high=np.zeros(n - 1),
            lower=np.r_[np.full(n, -np.inf), none],
            upper=np.full(3 * n - 2, np.inf),
        )

    def evaluate(self, X: np.ndarray) -> np.ndarray:
        return np.c_[np.mean((X - self.signal) ** 2, axis=1), np.abs(np.diff(X)).sum(axis=1)]

    def violation(self, X: np.ndarray) -> float:
        return 0.0


class _Drawdown:
    """The largest fall of the summed returns from a peak, which starts at 0."""

    def __init__(self, returns: np.ndarray) -> None:
        self.returns = returns

    def drawdown(self, w: np.ndarray) -> float:
        path = np.cumsum(self.returns @ w)
        return np.max(np.maximum.accumulate(np.maximum(path, 0)) - path)

    def problem(self) -> pf.Problem:
        return pf.Problem(
            [pf.Linear(-self.returns.mean(axis=0)), self.drawdown],
            bounds=(0, np.inf),
            constraints=[LinearConstraint(np.ones(self.returns.shape[1]), 1, 1)],
        )

    def program(self) -> Program:
        """Each day's drawdown is at least the last one less the return, and at most the largest."""
        days, n = self.returns.shape
        each, one = sparse.eye_array(days), sparse.csr_array(np.ones((days, 1)))
        blocks = [
            [sparse.csr_array(np.ones((1, n))), None, None],
            [sparse.csr_array(self.returns), each - sparse.eye_array(days, k=-1), None],
            [None, -each, one],
        ]
        costs = np.zeros((2, n + days + 1))
        costs[0, :n], costs[1, -1] = -self.returns.mean(axis=0), 1.0
        return Program(
            costs=costs,
            diagonals=np.zeros(costs.shape),
            matrix=sparse.block_array(blocks, format="csr"),
            low=np.r_[1, np.zeros(2 * days)],
            high=np.r_[1, np.full(2 * days, np.inf)],
            lower=np.zeros(n + days + 1),
            upper=np.full(n + days + 1, np.inf),
        )

    def evaluate(self, X: np.ndarray) -> np.ndarray:
        return np.c_[-X @ self.returns.mean(axis=0), [self.drawdown(w) for w in X]]

    def violation(self, X: np.ndarray) -> float:
        return _violation(np.ones((1, X.shape[1])), 1, 1, 0, np.inf, X)


class _Dose:
    """The beams should give a target its dose, and keep an organ below a limit."""

    def __init__(self, n_voxels: int, n_beams: int = 400) -> None:
        rng = np.random.default_rng(0)
        shape = n_voxels, n_beams
        self.target, self.organ = (
            sparse.csr_array(rng.random(shape) * (rng.random(shape) < 0.05)) for _ in range(2)
        )
        self.limit = 0.5

    def overdose(self, x: np.ndarray) -> float:
        return np.mean(np.maximum(self.organ @ x - self.limit, 0) ** 2)

    def problem(self) -> pf.Problem:
        miss = pf.SquaredLoss(self.target, np.ones(self.target.shape[0]))
        return pf.Problem([miss, self.overdose], bounds=(0, np.inf))

    def program(self) -> Program:
        (m, n), each = self.target.shape, sparse.eye_array(self.target.shape[0])
        diagonals = np.zeros((2, n + 2 * m))
        diagonals[0, n : n + m] = diagonals[1, n + m :] = 2 / m
        blocks = [[self.target, -each, None], [self.organ, None, -each]]
        return Program(
            costs=np.zeros(diagonals.shape),
            diagonals=diagonals,
            matrix=sparse.block_array(blocks, format="csr"),
            low=np.r_[np.ones(m), np.full(m, -np.inf)],
            high=np.r_[np.ones(m), np.full(m, self.limit)],
            lower=np.r_[np.zeros(n), np.full(2 * m, -np.inf)],
            upper=np.full(n + 2 * m, np.inf),
        )

    def evaluate(self, X: np.ndarray) -> np.ndarray:
        miss = np.mean((self.target @ X.T - 1) ** 2, axis=0)
        return np.c_[miss, [self.overdose(x) for x in X]]

    def violation(self, X: np.ndarray) -> float:
        return max(-X.min() / X.max(), 0.0)


def _case(name: str, n_var: int, model) -> Structured:
    return Structured(name, n_var, model.problem, model.program, model.evaluate, model.violation)


def factor_model(n_assets: int = 3000) -> Structured:
    return _case(f"{n_assets:,} assets", n_assets, _FactorModel(n_assets))


def denoising(n_samples: int = 20_000) -> Structured:
    return _case(f"{n_samples:,} samples", n_samples, _Denoising(n_samples))


def drawdown(data: Path) -> Structured:
    returns = rebalancing(data).returns
    return _case("stock_prices", returns.shape[1], _Drawdown(returns))


def dose(n_voxels: int = 6000) -> Structured:
    return _case(f"{n_voxels:,} x 400", 400, _Dose(n_voxels))
