"""The point that breaks the linear constraints least, by a linear program."""

import time
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from proxfront._types import Array
from proxfront.model._feasible_set import Constraints

TIGHTEST = 1e-10  # the least tolerance that HiGHS takes
DUAL_NOISE = 1e-12  # of the largest multiplier


def least_violation(
    constraints: Constraints, variable_scales: Array, deadline: float
) -> Iterator[tuple[Array, Array]]:
    """Points with their rows' multipliers, from one setting after another.

    HiGHS drops tiny entries and takes huge limits for none, so both the user's units and ours are
    tried.
    """
    from scipy.optimize import linprog

    n_rows, n_var = constraints.matrix.shape
    (low, _), (_, high) = constraints.limit_intervals
    limits = np.r_[high, -low]
    sides = np.flatnonzero(np.isfinite(limits))
    for units, method in ((variable_scales, "highs"), (np.ones(n_var), "highs-ipm")):
        matrix = sparse.csr_array(constraints.matrix) @ sparse.diags_array(units)
        stacked = sparse.vstack([matrix, -matrix], "csr")[sides]
        sizes = abs(stacked).max(axis=1).toarray().ravel()
        sizes[sizes == 0] = 1.0
        rows = sparse.hstack([sparse.diags_array(1 / sizes) @ stacked, -np.ones((len(sides), 1))])
        bounds = np.column_stack([constraints.lower, constraints.upper]) / units[:, None]
        options = {"primal_feasibility_tolerance": TIGHTEST, "dual_feasibility_tolerance": TIGHTEST}
        if np.isfinite(deadline):
            options["time_limit"] = max(deadline - time.time(), 0.0)
        found = linprog(
            np.r_[np.zeros(n_var), 1.0],
            A_ub=rows,
            b_ub=limits[sides] / sizes,
            bounds=np.vstack([bounds, [0, np.inf]]),
            method=method,
            options=options,
        )
        if found.status == 0:
            shares = -found.ineqlin.marginals
            duals = np.zeros(2 * n_rows)
            duals[sides] = np.where(shares > DUAL_NOISE * shares.max(initial=0), shares, 0) / sizes
            yield units * found.x[:-1], duals[:n_rows] - duals[n_rows:]
