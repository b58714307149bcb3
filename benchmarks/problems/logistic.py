"""Workloads D and F: one sparse classifier, traded off between two groups of rows."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize
from scipy.special import expit

import proxfront as pf
from benchmarks.case import Answer
from benchmarks.problems.files import data_file

Matrix = np.ndarray | sparse.csr_array

NOT_PREDICTORS = ["state", "communityname", "fold", "Black", "class", "ViolentCrimesPerPop"]
ROW_ENTRIES = 50


@dataclass(frozen=True)
class TwoGroups:
    """F_j(x) = the mean logistic loss of group j + l1 |x|_1, with no intercept."""

    name: str
    features: tuple[Matrix, ...]
    labels: tuple[np.ndarray, ...]  # -1 or 1
    l1: float
    n_points: int

    def problem(self) -> pf.Problem:
        groups = zip(self.features, self.labels, strict=True)
        return pf.Problem([pf.LogisticLoss(A, y) + self.l1 * pf.L1() for A, y in groups])

    def evaluate(self, X: np.ndarray) -> np.ndarray:
        groups = zip(self.features, self.labels, strict=True)
        losses = [np.logaddexp(0, -y[:, None] * (A @ X.T)).mean(axis=0) for A, y in groups]
        return np.column_stack(losses) + self.l1 * np.abs(X).sum(axis=1, keepdims=True)

    def stacked(self) -> tuple[Matrix, np.ndarray]:
        """The features and labels of all rows."""
        stack = sparse.vstack if sparse.issparse(self.features[0]) else np.vstack
        return stack(self.features), np.concatenate(self.labels)

    def row_weights(self, weights: np.ndarray) -> np.ndarray:
        """Each row's weight in `weights @ F`."""
        sizes = np.array([len(y) for y in self.labels])
        return np.repeat(weights / sizes, sizes)

    def even_weights(self) -> np.ndarray:
        first = np.linspace(1, 0, self.n_points)
        return np.c_[first, 1 - first]

    def error(self, answer: Answer) -> float:
        """How far a point is from minimizing its weighted sum, as a share of that sum's range.

        The best point in each objective must also minimize that objective alone.
        """
        F = self.evaluate(answer.X)
        span = np.ptp(F, axis=0)
        A, y = self.stacked()
        signed = (
            sparse.csc_array(sparse.diags_array(y) @ A) if sparse.issparse(A) else y[:, None] * A
        )
        points = [*answer.X, *answer.X[F.argmin(axis=0)]]
        return max(
            _excess(signed, self.row_weights(weights), self.l1, x) / (weights @ span)
            for x, weights in zip(points, [*answer.weights, *np.eye(2)], strict=True)
        )

    def with_more_rows(self, factor: int) -> Self:
        """Each dense row `factor` times over, jittered so that no two rows are equal."""
        rng = np.random.default_rng(0)
        repeated = [np.tile(A, (factor, 1)) for A in self.features]
        return replace(
            self,
            features=tuple(A + 0.2 * rng.standard_normal(A.shape) for A in repeated),
            labels=tuple(np.tile(y, factor) for y in self.labels),
        )


def communities(data: Path, n_points: int = 50) -> TwoGroups:
    """Communities and Crime, standardized; the label is "violent crime above its median"."""
    import pandas as pd

    table = pd.read_csv(data_file(data, "communities_crime.csv"))
    A = table.drop(columns=NOT_PREDICTORS).to_numpy(dtype=float)
    A = (A - A.mean(axis=0)) / A.std(axis=0)
    crime = table["ViolentCrimesPerPop"].to_numpy()
    y = np.where(crime > np.median(crime), 1.0, -1.0)
    groups = [table["Black"].to_numpy() == value for value in (0, 1)]
    features, labels = tuple(A[rows] for rows in groups), tuple(y[rows] for rows in groups)
    return TwoGroups("communities_crime", features, labels, 0.01, n_points)


def planted(
    n_rows: int = 20_000, n_columns: int = 100_000, n_points: int = 20, l1_fraction: float = 0.1
) -> TwoGroups:
    """Sparse data like hashed text, from two planted models that partly disagree.

    Column k occurs with frequency proportional to 1 / (k + 100): Zipf's law without the stop words.
    Entries are standard normal. 1,000 of the 10,000 commonest columns carry signal: half act alike
    in both groups, a quarter with opposite signs, and a quarter in one group only. The groups hold
    70% and 30% of the rows, and labels are drawn from the logistic model. The l1 weight is
    `l1_fraction` of the least one that makes x = 0 the whole front.
    """
    rng = np.random.default_rng(0)
    signal = rng.choice(min(10_000, n_columns), min(1_000, n_columns // 10), replace=False)
    roles = np.array([(1, 1)] * 4 + [(1, -1)] * 2 + [(1, 0), (0, 1)])
    models = np.zeros((n_columns, 2))
    models[signal] = 2 * rng.standard_normal((len(signal), 1)) * np.resize(roles, (len(signal), 2))
    order = rng.permutation(n_columns)  # a column's place says nothing of its frequency
    features, labels = [], []
    for model, size in zip(models.T, (n_rows * 7 // 10, n_rows - n_rows * 7 // 10), strict=True):
        ranks = _zipf_rows(rng, size, n_columns)
        values = rng.standard_normal(ranks.shape)
        chance = expit(np.sum(values * model[ranks], axis=1))
        labels.append(np.where(rng.random(size) < chance, 1.0, -1.0))
        starts = np.arange(size + 1, dtype=np.int32) * ROW_ENTRIES
        columns = order[ranks].ravel().astype(np.int32)
        A = sparse.csr_array((values.ravel(), columns, starts), shape=(size, n_columns))
        features.append(A.sorted_indices())
    # x = 0 minimizes F_j if and only if l1 >= |grad f_j(0)|_inf = |A_j' y_j|_inf / (2 n_j).
    all_zero = max(
        np.abs(y @ A).max() / (2 * len(y)) for A, y in zip(features, labels, strict=True)
    )
    name = f"{n_rows:,} x {n_columns:,}"
    return TwoGroups(name, tuple(features), tuple(labels), l1_fraction * all_zero, n_points)


def _zipf_rows(rng: np.random.Generator, n_rows: int, n_columns: int) -> np.ndarray:
    """Distinct column ranks for each row."""
    frequency = 1 / (np.arange(n_columns) + 100)
    ranks = np.zeros((n_rows, ROW_ENTRIES), dtype=np.int64)
    redraw = np.ones(ranks.shape, dtype=bool)
    while redraw.any():
        ranks[redraw] = rng.choice(n_columns, redraw.sum(), p=frequency / frequency.sum())
        ranks.sort(axis=1)
        redraw = np.diff(ranks, axis=1, prepend=-1) == 0
    return ranks


def _excess(signed: Matrix, row_weights: np.ndarray, l1: float, x: np.ndarray) -> float:
    """By how much L-BFGS-B lowers the weighted sum from x.

    It works in one orthant at a time, where the l1 norm is linear, and on the columns that are
    in use or want to enter.
    """
    x = x.copy()
    start = value = row_weights @ np.logaddexp(0, -(signed @ x)) + l1 * np.abs(x).sum()
    while True:
        gradient = -(row_weights * expit(-(signed @ x))) @ signed
        used = np.flatnonzero((x != 0) | (np.abs(gradient) > l1))
        if len(used) == 0:
            return start - value
        signs = np.where(x != 0, np.sign(x), -np.sign(gradient))[used]
        columns = signed[:, used]
        # Unit curvature in each column, roughly, or rare columns would converge slowly.
        unit = signs / np.sqrt(row_weights @ (columns * columns) + l1**2)
        result = minimize(
            _orthant_objective,
            x[used] / unit,
            args=(columns, unit, row_weights, l1),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(0, np.inf),
            options={"ftol": 0, "gtol": 1e-10, "maxiter": 500},
        )
        if value - result.fun < 1e-13:
            return start - min(value, result.fun)
        x[used], value = unit * result.x, result.fun


def _orthant_objective(
    size: np.ndarray, columns: Matrix, unit: np.ndarray, row_weights: np.ndarray, l1: float
) -> tuple[float, np.ndarray]:
    margins = columns @ (unit * size)
    value = row_weights @ np.logaddexp(0, -margins) + l1 * np.abs(unit) @ size
    return value, l1 * np.abs(unit) - unit * ((row_weights * expit(-margins)) @ columns)
