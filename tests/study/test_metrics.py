import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxfront import ProblemError
from proxfront.study import delta_spread, hypervolume, sampled_hypervolume

STAIRS = [[1, 3], [2, 2], [3, 1]]


@pytest.mark.parametrize(
    ("F", "lower", "upper", "expected"),
    [
        (STAIRS, None, None, 0),
        (STAIRS, 0, 4, (1 + 1) / (1 + 1 + 2)),
        # Gaps 1, 3 about their mean 2 in the first objective; even gaps in the second.
        ([[0, 4], [1, 2], [4, 0]], None, None, (1 + 1) / 4),
        # First objective: ends 1 and 2, gaps 1, 4, 1. The second scores 0.
        ([[7, 0], [1, 3], [6, 1], [2, 2]], [0, 0], [9, 3], (1 + 2 + 1 + 2 + 1) / (1 + 2 + 3 * 2)),
        ([[1, 1]], 0, 4, 1),
        ([[1, 1]], None, None, 0),
        ([[0, 5], [1, 5], [4, 5]], None, None, 2 / 4),
    ],
)
def test_delta_spread_matches_worked_cases(F, lower, upper, expected):
    assert delta_spread(F, lower=lower, upper=upper) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("F", "expected"),
    [
        (STAIRS, (1 + 2 + 3) / 16),
        ([*STAIRS, [3, 3], [2, 2], [5, 0]], 6 / 16),  # dominated, repeated, outside the box
        ([[-1, 2]], 1 / 2),
        ([[4, 4]], 0),
        ([[0, 2, 2], [2, 0, 2]], (16 + 16 - 8) / 64),
        ([[1], [3]], 3 / 4),
    ],
)
def test_hypervolumes_match_worked_cases(F, expected):
    assert hypervolume(F, ideal=0, reference=4) == pytest.approx(expected)
    assert sampled_hypervolume(F, ideal=0, reference=4) == pytest.approx(expected, abs=0.015)


@given(st.integers(0, 999), st.integers(1, 2500), st.integers(2, 4))
def test_the_estimate_is_within_sampling_error(seed, n_points, n_obj):
    F = np.random.default_rng(seed + 1).dirichlet(np.ones(n_obj), n_points)
    exact = hypervolume(F, ideal=0, reference=1)
    estimate = sampled_hypervolume(F, ideal=0, reference=1, seed=seed)
    assert abs(estimate - exact) <= 4 * np.sqrt(exact * (1 - exact) / 10_000) + 1e-4


@given(st.integers(0, 999))
def test_metrics_ignore_units_and_order(seed):
    rng = np.random.default_rng(seed)
    F, scale, shift = rng.random((12, 3)), 10 ** rng.uniform(-3, 3, 3), rng.normal(size=3)
    moved = rng.permutation(F) * scale + shift
    assert delta_spread(moved, lower=shift, upper=shift + scale) == pytest.approx(
        delta_spread(F, lower=0, upper=1)
    )
    assert hypervolume(moved, ideal=shift, reference=shift + scale) == pytest.approx(
        hypervolume(F, ideal=0, reference=1)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: delta_spread([1, 2]), "n_points, n_obj"),
        (lambda: delta_spread(np.empty((0, 2))), "at least one point"),
        (lambda: delta_spread([[1, np.nan]]), "NaN"),
        (lambda: delta_spread(STAIRS, lower=2), "must enclose"),
        (lambda: hypervolume(STAIRS, ideal=[0, 0, 0], reference=4), "2 of them"),
        (lambda: hypervolume(STAIRS, ideal=4, reference=4), "must exceed"),
        (lambda: sampled_hypervolume(STAIRS, ideal=0, reference=4, n_samples=0), "one sample"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ProblemError, match=message):
        call()
