"""The campaign itself: each kind of false claim must be caught, or its silence means nothing."""

from dataclasses import replace

import numpy as np
import pytest

import proxfront as pf
from stress import oracle, terms
from stress.checks import check_front, check_runs
from stress.families import DegenerateLP, Infeasible, Unbounded
from stress.front_claims import front_findings
from stress.problems import Case


@pytest.fixture(scope="module")
def case():
    return Case(3, hard=False, n_obj=2, kinds=[terms.bowl], most_variables=5)


@pytest.fixture(scope="module")
def front(case):
    return pf.pareto_front(case.problem, 6)


def kinds(findings):
    return {finding.kind for finding in findings}


def rows_of(front, rows, **fields):
    return replace(front, X=front.X[rows], F=front.F[rows], weights=front.weights[rows], **fields)


def test_a_fronts_false_claims_are_caught(case, front):
    assert front_findings(front, 6, case) == []
    assert kinds(front_findings(replace(front, gap=front.gap / 100), 6, case)) == {"false gap"}
    assert kinds(front_findings(front, 7, case)) == {"false complete"}
    assert "false complete" in kinds(front_findings(rows_of(front, slice(1, None)), 5, case))
    lone = rows_of(front, [2], message="The objectives do not conflict.")
    assert "false one point" in kinds(front_findings(lone, 6, case))


def test_a_success_at_the_start_is_caught(case, monkeypatch):
    pairs = zip(pf.multistart(case.problem, case.starts), case.starts, strict=True)
    runs = [replace(run, x=x, fun=case.problem.evaluate(x)) for run, x in pairs]
    monkeypatch.setattr(pf, "multistart", lambda *_, **__: runs)
    assert "false success" in kinds(check_runs(case))


@pytest.mark.parametrize("factor", [-1, 0, 1.1])
def test_wrong_shadow_prices_are_caught(monkeypatch, factor):
    case = DegenerateLP(3)
    assert check_runs(case) == []
    runs = [
        replace(run, shadow_prices=[factor * prices for prices in run.shadow_prices])
        for run in pf.multistart(case.problem, case.starts)
    ]
    monkeypatch.setattr(pf, "multistart", lambda *_, **__: runs)
    assert kinds(check_runs(case)) == {"false prices"}


@pytest.mark.parametrize(
    ("error", "kind", "family"),
    [
        (pf.InfeasibleError, "false infeasible", Infeasible),
        (pf.UnboundedError, "false unbounded", Unbounded),
    ],
)
def test_an_error_is_right_only_for_its_own_family(case, monkeypatch, error, kind, family):
    def refuse(*_, **__):
        raise error("No.")

    monkeypatch.setattr(pf, "multistart", refuse)
    assert kinds(check_runs(case)) == {kind}
    assert check_runs(family(0)) == []


def test_the_infeasible_family_has_no_point_for_another_solver_either():
    for seed in range(5):
        case = Infeasible(seed, kinds=[terms.bowl])
        assert case.least_weighted(np.ones(len(case.scales))) is None


def test_without_an_answer_nothing_passes(case, monkeypatch):
    monkeypatch.setattr(oracle, "SOLVERS", ())
    assert kinds(check_runs(case)) == kinds(check_front(case)) == {"unchecked"}


@pytest.mark.parametrize("solver", oracle.SOLVERS)
def test_each_solver_can_answer_alone(case, monkeypatch, solver):
    monkeypatch.setattr(oracle, "SOLVERS", (solver,))
    assert check_runs(case) == []
