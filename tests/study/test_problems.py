import numpy as np
import pytest
from numpy.testing import assert_allclose

import proxfront as pf
from proxfront.study import paper_problem, zfista_problem
from proxfront.study._table import ROWS

CONVEX_ROWS = [k for k, row in ROWS.items() if row.convexity != "nonconvex"]
ZFISTA = ["JOS1", "FDS", "SD", "ZDT1", "TOI4", "TRIDIA", "LinearFunctionRank1"]


@pytest.mark.parametrize("k", CONVEX_ROWS)
def test_convex_rows_equal_their_second_transcription(k):
    cp = pytest.importorskip("cvxpy")
    from study.printed import objectives

    problem, x = paper_problem(k), cp.Variable(ROWS[k].n_var)
    printed = cp.hstack(objectives(ROWS[k], x))
    assert printed.is_convex()
    assert problem.convex
    for point in np.random.default_rng(k).uniform(-3, 3, (12, problem.n_var)):
        x.value = point
        assert_allclose(problem.evaluate(point), printed.value, rtol=1e-10)


@pytest.mark.parametrize(
    ("k", "x", "expected"),
    [
        (1, [3.7990, 1.8743], [250.0622, 118.4027]),  # as printed in Example 1
        (3, [2, 1], [0.75 + 12, 10 + 11]),
        (4, [2, 1], [0.75 + 9, 10 + 17]),
        (36, [2, 1], [1 / 6 + 12, 8 + 11]),
        (37, [2, 1], [1 / 6 + 9, 8 + 17]),
        ("gH", [-3], [9 + 3, 25 + 3]),
    ],
)
def test_values_match_worked_cases(k, x, expected):
    assert_allclose(paper_problem(k).evaluate(x), expected, rtol=1e-6)


def test_problems_say_what_they_are():
    problems = {k: paper_problem(k) for k in ROWS}
    assert [k for k, p in problems.items() if not p.convex] == [3, 4, 36, 37]
    assert [k for k, p in problems.items() if p.reconstruction] == [3, 4, 21, 22, *range(26, 32)]
    assert sum(p.convexity == "strongly convex" for p in problems.values()) == 26
    assert (problems[5].name, problems[5].source[:6]) == ("5 BK1+gA", "Huband")
    assert "reconstruction" in repr(problems[3])
    assert np.isinf(problems[5].bounds).all()


def test_the_random_planes_are_fixed():
    slopes = [piece(np.ones(1)) for pair in ROWS[23].pieces for piece in pair]
    assert_allclose(slopes, 0.1 * np.random.RandomState(23).random_sample(4))


@pytest.mark.parametrize("name", ZFISTA)
def test_zfista_problems_equal_zfistas_own(name):
    theirs = getattr(pytest.importorskip("zfista.problems"), name)()
    plain, with_l1 = zfista_problem(name), zfista_problem(name, l1=True)
    x = np.random.default_rng(0).uniform(*plain.start_box)
    j = np.arange(1, plain.n_obj + 1)
    assert_allclose(plain.evaluate(x), theirs.f(x))
    assert_allclose(with_l1.evaluate(x), theirs.f(x) + j * np.abs(x[:, None] - j + 1).mean(axis=0))


@pytest.mark.parametrize("l1", [False, True])
@pytest.mark.parametrize("name", ZFISTA)
def test_newton_solves_zfista_problems(name, l1):
    assert pf.multistart(zfista_problem(name, l1=l1), 10, tol=1e-5).success.all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper_problem(0), "1 to 42"),
        (lambda: paper_problem(43), "1 to 42"),
        (lambda: paper_problem(1.5), "1 to 42"),
        (lambda: paper_problem(1, derivatives="central"), "forward"),
        (lambda: zfista_problem("JOS"), "Did you mean 'JOS1'"),
        (lambda: zfista_problem("SD", 5), "has 4 variables"),
        (lambda: zfista_problem("ZDT1", 1), "at least 2"),
    ],
)
def test_bad_choices_are_explained(call, message):
    with pytest.raises(pf.ProblemError, match=message):
        call()
