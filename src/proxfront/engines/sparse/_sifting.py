"""The simplex method on a few columns of a wide linear program, with more added until none gains.

A transport plan has far more routes than constraints. From a neighbour's basis, only those whose
reduced costs are near zero are likely to enter.
"""

from dataclasses import replace

import numpy as np

from proxfront._types import Array
from proxfront.engines.sparse._program import Point, Program
from proxfront.engines.sparse._solvers import (
    AT_LOWER,
    AT_UPPER,
    SIMPLEX_TOLERANCE,
    Answer,
    solve_by_highs,
)

WIDE, LEAST_COLUMNS = 20, 5000  # columns for each row, and in all, from which sifting pays
CANDIDATES = 5  # columns that a round takes in, for each row
MOST_ROUNDS = 8


def solve_by_sifting(program: Program, basis: Array, y: Array, deadline: float) -> Answer:
    """From a basis and its multipliers."""
    n_rows, n_columns = program.matrix.shape
    if not n_rows or n_columns < max(WIDE * n_rows, LEAST_COLUMNS):
        return solve_by_highs(program, basis, deadline)
    basis = basis.copy()
    is_high = basis[:n_columns] == AT_UPPER
    z = np.where(is_high, program.upper, program.lower)
    chosen = ~(is_high | (basis[:n_columns] == AT_LOWER)) | np.isinf(z)
    reduced = program.cost + y @ program.matrix
    for _ in range(MOST_ROUNDS):
        losses = np.where(chosen, np.inf, np.where(is_high, -reduced, reduced))
        chosen[np.argpartition(losses, CANDIDATES * n_rows)[: CANDIDATES * n_rows]] = True
        columns = np.flatnonzero(chosen)
        places = np.r_[columns, n_columns : len(basis)]
        z[columns] = 0.0
        answer = solve_by_highs(_restricted(program, columns, z), basis[places], deadline)
        if answer.basis is None:
            break
        basis[places], y = answer.basis, answer.point.y
        reduced = program.cost + y @ program.matrix
        gains = np.where(is_high, reduced, -reduced)
        if gains[~chosen].max(initial=0.0) <= SIMPLEX_TOLERANCE:
            s = np.where(gains < 0, -reduced, 0.0)
            z[columns], s[columns] = answer.point.z, answer.point.s
            return Answer(answer.outcome, Point(z, y, s), basis)
    return solve_by_highs(program, basis, deadline)


def _restricted(program: Program, columns: Array, others: Array) -> Program:
    taken = program.matrix @ others
    return replace(
        program,
        cost=program.cost[columns],
        lower=program.lower[columns],
        upper=program.upper[columns],
        matrix=program.matrix[:, columns],
        low=program.low - taken,
        high=program.high - taken,
    )
