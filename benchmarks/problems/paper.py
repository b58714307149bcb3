"""Workloads A and A': the 42 problems of the paper's Table 1."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

import proxfront as pf
from benchmarks.case import Answer
from benchmarks.problems.pieces import Pieces, common_improvement, rise_over_start, trace
from proxfront.study._table import ROWS, Row

N_ROWS = len(ROWS)
CHECKED_STARTS = 200  # each check is a solve of its own


@dataclass(frozen=True)
class PaperCase:
    number: int
    starts: np.ndarray
    n_points: int = 0

    @property
    def row(self) -> Row:
        return ROWS[self.number]

    @property
    def name(self) -> str:
        return "Example 1" if self.number == 1 else f"{self.number} {self.row.name}"

    def problem(self) -> pf.Problem:
        return pf.study.paper_problem(self.number)

    def compile(self) -> Pieces:
        """F_j as the largest of f_j + g_jk over k."""
        x = ca.SX.sym("x", self.row.n_var)
        objectives = []
        for f, pieces in zip(self.row.smooth, self.row.pieces, strict=True):
            smooth = trace(f, x)
            objectives.append([smooth + trace(piece, x) for piece in pieces])
        return Pieces(x, objectives)

    def evaluate(self, X: np.ndarray) -> np.ndarray:
        return np.array(list(map(self.compile().objectives, X)))

    def error(self, answer: Answer) -> float:
        """The relative amount by which all objectives can still fall, or one rose."""
        pieces = self.compile()
        improvement = max(common_improvement(pieces, x) for x in answer.X[:CHECKED_STARTS])
        starts = self.starts[: len(answer.X)]
        return max(improvement, rise_over_start(self.evaluate(answer.X), self.evaluate(starts)))


def from_starts(number: int, n_starts: int) -> PaperCase:
    row = ROWS[number]
    rng = np.random.default_rng([number, n_starts])
    return PaperCase(number, rng.uniform(*row.start_box, (n_starts, row.n_var)))


def whole_front(number: int, n_points: int) -> PaperCase:
    return PaperCase(number, np.empty((0, ROWS[number].n_var)), n_points)
