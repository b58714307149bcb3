"""scikit-learn's liblinear, with the objectives' weights as sample weights.

It has no warm start.
"""

import numpy as np
from sklearn.linear_model import LogisticRegression

from benchmarks.case import Answer
from benchmarks.problems.logistic import TwoGroups


def solve(case: TwoGroups, *, tol: float) -> Answer:
    A, y = case.stacked()
    model = LogisticRegression(
        C=1 / case.l1,
        l1_ratio=1,
        solver="liblinear",
        fit_intercept=False,
        tol=tol,
        max_iter=1000,
        random_state=0,
    )
    weights, X, n_failed = case.even_weights(), [], 0
    for row in weights:
        model.fit(A, y, sample_weight=case.row_weights(row))
        X.append(model.coef_[0])
        n_failed += int(model.n_iter_[0] >= model.max_iter)
    return Answer(np.array(X), weights, n_failed)
