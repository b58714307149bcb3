"""A function that is written for CVXPY, as cone constraints on its epigraph."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from proxfront._types import Array
from proxfront.expressions.lowered._proximal import Conic


class Epigraph(NamedTuple):
    """function(x) <= v[0] if limits - on_x @ x - on_own @ v is in the cones, for some rest of v.

    The rows are equalities, then inequalities, and then those of each cone.
    """

    on_x: sparse.csr_array
    on_own: sparse.csr_array
    limits: Array
    n_equalities: int
    n_inequalities: int
    sizes: list[int]
    others: dict[int, tuple[str, tuple[Any, ...]]]  # as in Cones


def epigraph_of(part: Conic, n_var: int) -> Epigraph:
    import cvxpy

    z = cvxpy.Variable(n_var + 1)
    problem = cvxpy.Problem(
        cvxpy.Minimize(z[n_var]), [cvxpy.sum(part.build(z[:n_var])) <= z[n_var]]
    )
    data = problem.get_problem_data(cvxpy.CLARABEL, solver_opts={})[0]
    matrix, dims = sparse.csc_array(data["A"]), data["dims"]
    first = data["param_prob"].var_id_to_col[z.id]
    own = np.r_[first + n_var : matrix.shape[1], :first]

    others: list[tuple[int, str, tuple[Any, ...]]] = []
    others += [(n * (n + 1) // 2, "PSDTriangleConeT", (n,)) for n in dims.psd]
    others += [(3, "ExponentialConeT", ())] * dims.exp
    others += [(3, "PowerConeT", (power,)) for power in dims.p3d]
    others += [(len(p) + 1, "GenPowerConeT", (p, 1)) for p in getattr(dims, "pnd", [])]
    return Epigraph(
        on_x=sparse.csr_array(matrix[:, first : first + n_var]),
        on_own=sparse.csr_array(matrix[:, own]),
        limits=data["b"],
        n_equalities=dims.zero,
        n_inequalities=dims.nonneg,
        sizes=[*dims.soc, *(size for size, _, _ in others)],
        others={k: cone[1:] for k, cone in enumerate(others, start=len(dims.soc))},
    )
