"""Other solvers' answers about a case, in its tame units.

CVXPY's compilation costs twenty times a solve, so it runs once. It gives a cone program in
z = (u, t, ...) with an epigraph variable t for each function. Each question adds a cost and rows.
"""

import clarabel
import cvxpy as cp
import numpy as np
import scs
from scipy import sparse

from stress.constraints import Ball

DISTANT = 1e10  # the solvers cannot take larger limits, so their answers are checked against those


class Oracle:
    """Each method yields (u, bound) from one solver after another: a minimizer, and the dual value.

    The caller evaluates u, and takes the first answer whose value meets its bound.
    """

    def __init__(self, u, objectives, constraints, lower, upper):
        balls = [rule for rule in constraints if isinstance(rule, Ball)]
        functions = [*objectives, *(cp.sum_squares(u - ball.center) for ball in balls)]
        t = cp.Variable(len(functions) + 1)  # the last is free for `common_gain`
        rules = [function <= t[j] for j, function in enumerate(functions)]
        # Any cost that holds every variable: each question sets its own.
        problem = cp.Problem(cp.Minimize(cp.sum(t) + cp.sum(u)), rules)
        data, _, _ = problem.get_problem_data(cp.CLARABEL)
        self._A, self._b, self._cones = sparse.csr_array(data["A"]), data["b"], data["dims"]

        # Matrices that take each quantity out of z.
        identity = sparse.eye_array(len(data["c"]), format="csr")
        first = data[cp.settings.PARAM_PROB].var_id_to_col
        self._u = identity[first[u.id] : first[u.id] + u.size]
        epigraphs = identity[first[t.id] : first[t.id] + t.size]
        self._objectives, self._spare = epigraphs[: len(objectives)], epigraphs[[-1]]
        self._constraints = [
            epigraphs[[len(objectives) + balls.index(rule)]]
            if isinstance(rule, Ball)
            else sparse.csr_array(rule.A) @ self._u
            for rule in constraints
        ]
        self._lower, self._upper = lower, upper
        self._feasible = [(self._u, lower, upper)]
        for matrix, rule in zip(self._constraints, constraints, strict=True):
            self._feasible.append((matrix, rule.low, rule.high))

    def least_weighted(self, weights):
        return self._answers(weights @ self._objectives, self._feasible)

    def common_gain(self, F, sizes):
        """Minimize s, with every objective at most F + s * sizes."""
        rows = self._objectives - sparse.csr_array(sizes[:, None]) @ self._spare
        limits = (rows, np.full(len(F), -np.inf), F)
        return self._answers(np.ones(1) @ self._spare, [*self._feasible, limits])

    def least_lagrangian(self, weights, prices, near):
        """Minimize weights @ F - prices @ constraints, within the bounds and 1 of a point."""
        cost = weights @ self._objectives
        for price, matrix in zip(prices, self._constraints, strict=True):
            cost -= price @ matrix
        box = (self._u, np.maximum(self._lower, near - 1), np.minimum(self._upper, near + 1))
        return self._answers(cost, [box])

    def _answers(self, cost, limits):
        """The cone program is A @ z + s = b, with s in the zero, non-negative and other cones."""
        matrices, lows, highs = zip(*limits, strict=True)
        G, low, high = sparse.vstack(matrices, "csr"), np.concatenate(lows), np.concatenate(highs)
        fixed = low == high
        above, below = (low > -DISTANT) & ~fixed, (high < DISTANT) & ~fixed
        cones, zeros = self._cones, self._cones.zero
        A = sparse.vstack([G[fixed], self._A[:zeros], -G[above], G[below], self._A[zeros:]], "csc")
        b = np.concatenate([low[fixed], self._b[:zeros], -low[above], high[below], self._b[zeros:]])
        counts = {
            "z": zeros + int(fixed.sum()),
            "l": cones.nonneg + int(above.sum() + below.sum()),
            "q": cones.soc,
            "ep": cones.exp,
            "p": cones.p3d,
        }
        for solver in SOLVERS:
            z, bound = solver(cost, sparse.csc_matrix(A), b, counts)
            if z is not None:
                yield np.clip(self._u @ z, self._lower, self._upper), bound


def _clarabel(cost, A, b, counts, **options):
    settings = clarabel.DefaultSettings()
    tolerances = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
    for name, value in (tolerances | options | {"verbose": False}).items():
        setattr(settings, name, value)
    cones = [
        clarabel.ZeroConeT(counts["z"]),
        clarabel.NonnegativeConeT(counts["l"]),
        *map(clarabel.SecondOrderConeT, counts["q"]),
        *[clarabel.ExponentialConeT()] * counts["ep"],
        *map(clarabel.PowerConeT, counts["p"]),
    ]
    no_hessian = sparse.csc_matrix((len(cost), len(cost)))
    answer = clarabel.DefaultSolver(no_hessian, cost, A, b, cones, settings).solve()
    if str(answer.status) not in ("Solved", "AlmostSolved"):
        return None, None
    return np.array(answer.x), answer.obj_val_dual


def _cautious_clarabel(*program):
    return _clarabel(*program, equilibrate_enable=False, max_step_fraction=0.8)


def _scs(cost, A, b, counts):
    settings = {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 5000, "verbose": False}
    answer = scs.solve({"A": A, "b": b, "c": cost}, counts, **settings)
    if answer["info"]["status_val"] not in (scs.SOLVED, scs.SOLVED_INACCURATE):
        return None, None
    return answer["x"], answer["info"]["dobj"]


SOLVERS = (_clarabel, _cautious_clarabel, _scs)
