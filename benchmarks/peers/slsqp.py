"""SciPy's SLSQP on  min t  with  f_j(x) + g_jk(x) - F_j(x0) <= t  for every piece k."""

import time
from collections.abc import Callable

import casadi as ca
import numpy as np

from benchmarks.case import Answer
from benchmarks.problems.paper import PaperCase
from benchmarks.problems.pieces import Pieces, at_least_zero, least_last


def plain(case: PaperCase) -> Answer:
    """A SciPy constraint for each piece, each with an ordinary CasADi function for its gradient."""

    def prepare(pieces: Pieces) -> Callable:
        x, t = pieces.x, ca.SX.sym("t")
        z, slacks = ca.vertcat(x, t), t - pieces.stacked
        pairs = [
            [ca.Function("piece", [z], [e]) for e in (slack, ca.gradient(slack, z))]
            for slack in ca.vertsplit(slacks)
        ]
        return lambda levels: [
            at_least_zero(
                lambda z, value=value, level=level: float(value(z)) + level,
                lambda z, gradient=gradient: gradient(z).full().ravel(),
            )
            for (value, gradient), level in zip(pairs, levels, strict=True)
        ]

    return _solve(case, prepare)


def tuned(case: PaperCase) -> Answer:
    """One vector of all pieces, which CasADi evaluates in place."""

    def prepare(pieces: Pieces) -> Callable:
        jacobian = np.ones((len(pieces.owner), case.row.n_var + 1))

        def slack_jacobian(z: np.ndarray) -> np.ndarray:
            np.negative(pieces.jacobian(z[:-1]), out=jacobian[:, :-1])
            return jacobian

        return lambda levels: at_least_zero(
            lambda z: levels - pieces.values(z[:-1]) + z[-1], slack_jacobian
        )

    return _solve(case, prepare)


def _solve(case: PaperCase, prepare: Callable) -> Answer:
    started = time.perf_counter()
    pieces = case.compile()
    constraints_for = prepare(pieces)
    setup_seconds = time.perf_counter() - started
    results = [
        least_last(
            constraints_for(pieces.objectives(x)[pieces.owner]), np.append(x, 0), maxiter=200
        )
        for x in case.starts
    ]
    X = np.array([result.x[:-1] for result in results])
    n_failed = sum(not result.success for result in results)
    return Answer(X, n_failed=n_failed, setup_seconds=setup_seconds)
