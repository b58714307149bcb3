"""Maros and Meszaros's convex quadratic programs, as the files of qpbenchmark store them."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import io, sparse
from scipy.optimize import LinearConstraint

import proxfront as pf

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data" / "maros_meszaros"
INFINITY = 9e19  # the files write 1e20, or a rounding of it
INDEFINITE = {"VALUES"}  # its least eigenvalue is -6e-6


@dataclass(frozen=True)
class QuadraticProgram:
    """Minimize x @ P @ x / 2 + q @ x + r, with low <= A @ x <= high and lower <= x <= upper."""

    name: str
    P: sparse.csr_array
    q: np.ndarray
    r: float
    A: sparse.csr_array
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    optimum: float

    @property
    def n_var(self):
        return len(self.q)

    def problem(self, *more_objectives):
        cost = pf.Quadratic(self.P / 2) + pf.Linear(self.q) + self.r
        return pf.Problem(
            [cost, *more_objectives],
            bounds=(self.lower, self.upper),
            constraints=[LinearConstraint(self.A, self.low, self.high)],
            convex=False if self.name in INDEFINITE else None,
        )

    def value(self, x):
        return float(x @ (self.P @ x) / 2 + self.q @ x + self.r)

    def violation(self, x):
        """The most by which x breaks a row or a bound, relative to its terms or to 1."""
        rows = self.A @ x
        of_rows = np.maximum(self.low - rows, rows - self.high)
        of_rows /= np.maximum(abs(self.A) @ np.abs(x), 1.0)
        of_bounds = np.maximum(self.lower - x, x - self.upper) / np.maximum(np.abs(x), 1.0)
        return float(np.max([*of_rows, *of_bounds, 0.0]))


def names(folder=DEFAULT_FOLDER, least_variables=0, most_variables=np.inf):
    """The problems of this size, from the smallest."""
    rows = sorted(_optima(folder).values(), key=lambda row: int(row["n"]))
    return [row["name"] for row in rows if least_variables <= int(row["n"]) <= most_variables]


def load(name, folder=DEFAULT_FOLDER):
    data = io.loadmat(Path(folder) / f"{name}.mat")
    q, low, high = (data[key].ravel().astype(float) for key in ("q", "l", "u"))
    low[low < -INFINITY] = -np.inf
    high[high > INFINITY] = np.inf
    A = sparse.csr_array(data["A"], dtype=float)
    n_rows = A.shape[0] - len(q)  # the last rows are the bounds
    return QuadraticProgram(
        name=name,
        P=sparse.csr_array(data["P"], dtype=float),
        q=q,
        r=float(data["r"].item()),
        A=A[:n_rows],
        low=low[:n_rows],
        high=high[:n_rows],
        lower=low[n_rows:],
        upper=high[n_rows:],
        optimum=float(_optima(folder)[name]["optimum"]),
    )


def _optima(folder):
    with (Path(folder) / "optima.csv").open(newline="") as file:
        return {row["name"]: row for row in csv.DictReader(file)}
