"""A guess at the variables' scales must not change an answer."""

import cvxpy as cp
import numpy as np
import pytest

import proxfront as pf


@pytest.mark.parametrize("dust", [1e-9, 1e-13, 1e-17])
@pytest.mark.parametrize("seed", range(3))
def test_dust_in_a_centre_does_not_freeze_its_variable(seed, dust):
    rng = np.random.default_rng(seed)
    losses, center = rng.normal(size=(40, 8)), rng.uniform(0.2, 1, 8)
    center[::3] = dust
    problem = pf.Problem([pf.L1(center=center), pf.CVaR(losses, 0.8)], bounds=(-1, 1))
    assert problem._model.variable_scales.min() > 1e-5

    front = pf.pareto_front(problem, 12)
    x = cp.Variable(8)
    for weights, values in zip(front.weights, front.F, strict=True):
        total = weights[0] * cp.norm1(x - center) + weights[1] * cp.sum_largest(losses @ x, 8) / 8
        least = cp.Problem(cp.Minimize(total), [cp.abs(x) <= 1]).solve(cp.CLARABEL)
        assert weights @ values == pytest.approx(least, abs=1e-6)
    assert front.complete


def test_a_steep_variable_keeps_its_small_scale():
    units = np.array([1e-6, 1.0, 1e6])
    problem = pf.Problem([pf.L1(center=units, weights=1 / units), pf.Linear(1 / units)])
    assert problem._model.variable_scales == pytest.approx(units)
