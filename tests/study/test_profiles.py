import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy import inf, nan
from numpy.testing import assert_array_equal

from proxfront import ProblemError
from proxfront.study import performance_profile

# A win each, a tie, a tie at zero, a zero, one failure, and two failures.
COSTS = {"a": [1, 6, 0.1 + 0.2, 0, 0, nan, inf], "b": [2, 2, 0.3, 0, 5, 7, nan]}


def test_ties_zeros_and_failures():
    profile = performance_profile(COSTS)
    assert_array_equal(profile.ratios["a"], [1, 3, 1, 1, 1, inf, inf])
    assert_array_equal(profile.ratios["b"], [2, 1, 1, 1, inf, 1, inf])
    assert_array_equal(profile.share("a", [0.5, 1, 2.9, 3, inf]), np.array([0, 4, 4, 5, 5]) / 7)
    assert (profile.wins("a"), profile.wins("b")) == (2, 2)


def test_the_plot_shows_the_shares():
    profile = performance_profile(COSTS)
    for line in profile.plot(Figure().add_subplot()).lines:
        assert_array_equal(line.get_ydata(), profile.share(line.get_label(), line.get_xdata()))


def test_a_profile_of_failures_alone_is_flat_at_zero():
    ax = performance_profile({"a": [nan], "b": [inf]}).plot(Figure().add_subplot())
    assert [max(line.get_ydata()) for line in ax.lines] == [0, 0]


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1))
def test_wins_count_strictly_lower_costs(pairs):
    a, b = np.array(pairs).T
    profile = performance_profile({"a": a, "b": b})
    assert profile.wins("a") == np.sum(a < b)
    assert profile.share("a") == np.mean(a <= b)


@pytest.mark.parametrize("costs", [{}, {"a": []}, {"a": [1], "b": [1, 2]}, {"a": 1}, {"a": [-1]}])
def test_bad_costs_are_refused(costs):
    with pytest.raises(ProblemError, match="cost"):
        performance_profile(costs)
