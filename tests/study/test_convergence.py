import numpy as np
import pytest
from numpy.testing import assert_allclose

import proxfront as pf
from proxfront.study import paper_problem
from proxfront.study._table import ROWS

PAPER = {"tol": 1e-5, "max_iter": 200}


@pytest.mark.parametrize("k", [*ROWS, "gH"])
def test_newton_converges_from_every_start(k):
    problem = paper_problem(k)
    for seed in range(3):
        starts = np.random.default_rng(seed).uniform(*problem.start_box, (100, problem.n_var))
        runs, before = pf.multistart(problem, starts, **PAPER), problem.evaluate(starts)
        assert runs.success.all()
        assert np.all(before + 1e-9 >= runs.F)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("k", [k for k, row in ROWS.items() if row.convexity != "nonconvex"])
def test_a_conic_solver_finds_end_points_weakly_efficient(k):
    pytest.importorskip("cvxpy")
    from study.printed import common_gains

    ends = pf.multistart(paper_problem(k), 4, seed=k, **PAPER).X
    not_efficient = np.full(ROWS[k].n_var, -4.0)
    *gains, control = common_gains(ROWS[k], [*ends, not_efficient])
    assert max(gains) < 1e-5
    assert control > 1e-3


def test_the_gh_variant_ends_on_its_pareto_set():
    # x^2 + |x| is least at 0, and (x - 2)^2 + |x| at 1.5.
    runs = pf.multistart(paper_problem("gH"), [[-50], [0.7], [50]], **PAPER)
    assert_allclose(runs.X[:, 0], [0, 0.7, 1.5], atol=1e-5)
