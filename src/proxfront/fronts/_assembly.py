from typing import Any

import numpy as np

from proxfront.results._front import Front, Planes


def front_of_runs(problem: Any, outcome: Any, settings: Any) -> Front:
    import moocore

    k = np.flatnonzero(outcome.success)
    k = k[moocore.is_nondominated(outcome.F[k])]
    k = k[np.argsort(outcome.F[k, 0])]
    return Front(
        outcome.X[k],
        problem._reported(outcome.F[k]),
        outcome.weights[k],
        problem.names,
        problem.variable_names,
        problem.maximize,
        None,
        True,
        "",
        "",
        Planes(np.zeros((0, problem.n_obj)), np.zeros(0)),
        None,  # type: ignore[arg-type]
    )
