"""zfista's accelerated multi-objective proximal gradient method."""

import numpy as np
from zfista import minimize_proximal_gradient, problems

from benchmarks.case import Answer
from benchmarks.problems.shifted_l1 import ShiftedL1


def as_published(case: ShiftedL1) -> Answer:
    """With zfista's own problem classes and the settings of its own benchmark."""
    problem = _problem(case)
    return _answer(
        [
            problem.minimize_proximal_gradient(start, nesterov=True, tol_internal=1e-11)
            for start in case.starts
        ]
    )


def tuned(case: ShiftedL1) -> Answer:
    """With the prox in NumPy in place of JAX, a long first step and warm-started duals."""
    problem = _problem(case)
    ratios, shifts = case.ratios, case.shifts

    def prox(weights: np.ndarray, v: np.ndarray) -> np.ndarray:
        # From left to right, each kink holds x for as long as its jump in slope lasts.
        slopes = weights * ratios
        x = v + slopes.sum()
        for slope, shift in zip(slopes, shifts, strict=True):
            x = x - np.clip(x - shift, 0, 2 * slope)
        return x

    options = {"lr": case.n_var / 2, "nesterov": True, "warm_start": True, "tol_internal": 1e-11}
    return _answer(
        [
            minimize_proximal_gradient(problem.f, problem.g, problem.jac_f, prox, start, **options)
            for start in case.starts
        ]
    )


def _problem(case: ShiftedL1) -> problems.Problem:
    return getattr(problems, case.family)(case.n_var, l1_ratios=case.ratios, l1_shifts=case.shifts)


def _answer(results: list) -> Answer:
    X = np.array([result.x for result in results])
    return Answer(X, n_failed=sum(not result.success for result in results))
