"""Proximal parts on variables of unlike scale."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import proxfront as pf
from proxfront.engines.splitting import _engine
from proxfront.engines.splitting._envelope import find_groups
from proxfront.expressions.lowered._proximal import Proximal

UNITS = np.array([1e-5, 1e-5, 1.0, 1e5, 1e5, 1e5])
GROUPS = [slice(0, 2), slice(2, 3), slice(3, 6)]


def group_norms(x):
    return sum(np.linalg.norm((x / UNITS)[group]) for group in GROUPS)


def shrink_groups(v, step):
    x = v.copy()
    for group in GROUPS:
        threshold = step / UNITS[group][0]
        x[group] *= 1 - threshold / max(np.linalg.norm(v[group]), threshold)
    return x


def test_probing_finds_which_variables_a_proximal_map_couples():
    labels = find_groups(Proximal(group_norms, shrink_groups), np.zeros(6), UNITS)
    assert_array_equal(labels, [0, 0, 1, 2, 2, 2])


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ([3, 4, 0.5, 2, 1, 2], [2.4, 3.2, 0, 4 / 3, 2 / 3, 4 / 3]),
        ([0.3, 0.4, -3, 0.2, 0.1, 0.2], [0, 0, -2, 0, 0, 0]),
    ],
)
def test_groups_ten_decades_apart_are_each_shrunk(target, expected):
    distance = 3 * pf.SquaredLoss(np.diag(1 / UNITS), target)
    result = pf.minimize(pf.Problem([distance + pf.Prox(group_norms, shrink_groups)]), UNITS)
    assert result.success
    assert_allclose(result.x / UNITS, expected, atol=1e-6)


def test_a_coupling_that_probing_misses_is_caught(monkeypatch):
    monkeypatch.setattr(_engine, "LIKE_SCALES", 0)
    monkeypatch.setattr(_engine, "group_scales", lambda scales, _: scales[0] * np.array([1, 10]))
    norm = pf.Prox(np.linalg.norm, lambda v, step: v * (1 - step / max(np.linalg.norm(v), step)))
    result = pf.minimize(pf.Problem([pf.SquaredLoss(np.eye(2), [3, 4]) + norm]), np.ones(2))
    assert result.success
    assert_allclose(result.x, [2.4, 3.2], atol=1e-6)
