"""pymoo's NSGA-II with its default operators."""

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from benchmarks.case import Answer
from benchmarks.problems.paper import PaperCase

N_EVALUATIONS = 10_000


class _InStartBox(Problem):
    def __init__(self, case: PaperCase) -> None:
        lower, upper = case.row.start_box
        super().__init__(n_var=case.row.n_var, n_obj=len(case.row.pieces), xl=lower, xu=upper)
        self._objectives = case.compile().objectives

    def _evaluate(self, X: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        out["F"] = np.array([self._objectives(x) for x in X])


def solve(case: PaperCase) -> Answer:
    algorithm = NSGA2(pop_size=case.n_points)
    result = minimize(_InStartBox(case), algorithm, ("n_eval", N_EVALUATIONS), seed=0)
    return Answer(result.pop.get("X"))
