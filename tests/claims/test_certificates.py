"""InfeasibleError and UnboundedError are proofs. Without one, the search is said to have failed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

import proxfront as pf
from proxfront.descent import _projection
from proxfront.model._farkas import proves_infeasible
from proxfront.model._ray import is_ray


def ball(center, radius):
    return NonlinearConstraint(pf.L2(center=center), -np.inf, radius)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("margin", [1, 1e-7])
def test_conflicting_rows_are_named_and_the_others_are_not(unit, margin):
    rules = [
        LinearConstraint([1, 1, 0], (1 + margin) * unit, np.inf),
        LinearConstraint([0, 1, 1], -5 * unit, 5 * unit),
        LinearConstraint([1, 1, 0], -np.inf, unit),
    ]
    with pytest.raises(pf.InfeasibleError, match=r"constraints\[0\], constraints\[2\]\."):
        pf.minimize(pf.Problem([pf.L1()], constraints=rules), np.zeros(3))


def test_convex_constraints_that_do_not_meet_are_proven_so():
    rules = [ball([0, 0], 1), ball([0, 0], 9), ball([3, 0], 1.99)]
    with pytest.raises(pf.InfeasibleError, match=r"constraints\[0\], constraints\[2\]\."):
        pf.minimize(pf.Problem([pf.L1()], constraints=rules), [5, 5])
    with pytest.raises(pf.InfeasibleError, match="the lower bounds on x1, x2"):
        pf.pareto_front(pf.Problem([pf.L1()], bounds=(1, 2), constraints=ball([0, 0], 1)))


def test_a_constraint_without_a_proof_is_never_called_infeasible():
    rule = NonlinearConstraint(lambda x: x @ x + 0.1 * np.sin(x[0]), -np.inf, -1)
    with pytest.raises(pf.ProblemError, match="no proof that there is none") as caught:
        pf.minimize(pf.Problem([pf.L1()], n_var=2, constraints=rule), [1, 1])
    assert not isinstance(caught.value, pf.InfeasibleError)


def test_a_limit_that_a_local_search_misses_is_not_called_infeasible():
    problem = pf.Problem([lambda x: np.sin(x[0]), pf.L1()], n_var=1)
    with pytest.raises(pf.ProblemError, match="no proof that there is none") as caught:
        pf.attain(problem, [-2, 0], [0, 1])
    assert not isinstance(caught.value, pf.InfeasibleError)


@pytest.mark.parametrize("curved", [[], [ball([4, 4, 4], 4)]])
def test_a_start_is_found_where_the_projection_fails(monkeypatch, curved):
    monkeypatch.setattr(_projection, "ROUNDS", 0)
    rules = [LinearConstraint([[1, 1, 1], [1, -1, 0]], [6, 0], [6, 0]), *curved]
    result = pf.minimize(pf.Problem([pf.Quadratic(np.eye(3))], constraints=rules), [-9, 0, 0])
    assert result.success
    assert_allclose(result.x, 2, atol=1e-9)


def test_only_a_true_farkas_certificate_is_accepted():
    def rows(second, bounds=None):
        rule = LinearConstraint([[1, 1], second], [1, -np.inf], [np.inf, 0])
        return pf.Problem([pf.L1()], constraints=rule, bounds=bounds)._model.constraints

    y = np.array([-1.0, 1.0])
    assert proves_infeasible(rows([1, 1]), y)
    assert not proves_infeasible(rows([1, 1]), -y)
    assert not proves_infeasible(rows([1, 1 + 1e-9]), y)  # they meet, far out
    assert proves_infeasible(rows([1, 1 + 1e-9], bounds=(-100, 100)), y)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: -x[0], True),
        (lambda x: -np.log(x[0]), True),
        (lambda x: -np.exp(x[0]), True),
        (lambda x: 1 / x[0], False),
        (lambda x: np.exp(-x[0]), False),
        (lambda x: np.maximum(-x[0], -1e15), False),
        (lambda x: 1e-20 * x[0] ** 2 - x[0], False),
    ],
)
def test_only_a_true_ray_is_accepted(function, expected):
    model, one = pf.Problem([function], n_var=1, bounds=(1, None))._model, np.ones(1)
    with np.errstate(all="ignore"):
        assert is_ray(model, one, 1e9 * one, one, np.zeros(1, int)) == expected


@pytest.mark.parametrize("far", [1e9, 1e15, 1e19])
def test_a_distant_minimum_is_found(far):
    for problem in (
        pf.Problem([pf.Linear([-1, 1])], bounds=(0, far)),
        pf.Problem([pf.Max(pf.Linear([-1, 0]), pf.Linear([1, 0]) - 2 * far)]),
    ):
        result = pf.minimize(problem, [1, 1])
        assert result.success
        assert result.fun[0] == pytest.approx(-far)


def test_an_objective_that_levels_off_is_not_called_unbounded():
    result = pf.minimize(pf.Problem([lambda x: 1 / x[0]], n_var=1, bounds=(1, None)), [2])
    assert result.status in (pf.Status.STALLED, pf.Status.MAX_ITER)
    assert "may be no minimum" in result.message


def test_limits_that_cross_by_rounding_are_met():
    rules = LinearConstraint([[1, 1, 0], [0, 0, 0]], [1e-16, 2e-16], [0, 1])
    problem = pf.Problem([pf.L1()], bounds=([0.1 + 0.2, -1, 0], [0.3, 1, 0]), constraints=rules)
    assert_allclose(pf.minimize(problem, np.ones(3)).x, [0.3, -0.3, 0])
