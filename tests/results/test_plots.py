import io
import pickle
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.path import Path
from numpy.testing import assert_allclose, assert_array_equal
from results.examples import (
    AWKWARD_NAMES,
    assert_same_front,
    bowls,
    parabolas,
    parabolas_problem,
    thresholds,
)

import proxfront as pf
from proxfront.results._fields import Planes
from proxfront.results._shape import band


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def drawn_text(ax):
    """What is written on the figure, as it appears in an SVG."""
    with matplotlib.rc_context({"svg.fonttype": "none"}), io.BytesIO() as file:
        ax.figure.savefig(file, format="svg")
        return [node.text for node in ElementTree.XML(file.getvalue()).findall(".//{*}text")]


def test_the_band_of_two_ends_is_their_triangle():
    assert {*map(tuple, band(parabolas(2)))} == {(0, 4), (4, 0), (0, 0)}


@given(
    st.integers(2, 40),
    st.tuples(*[st.sampled_from([1.0, -1.0, 1e8, -1e-8])] * 2),
    st.sampled_from([0.0, 1e3]),
)
def test_the_band_is_the_triangles_between_chords_and_tangents(count, scale, shift):
    shift = shift * np.array(scale)
    outline = (band(parabolas(count, scale, shift)) - shift) / scale
    x = (np.arange(7 * (count - 1)) + 0.5) * 2 / (7 * (count - 1))
    assert Path(outline).contains_points(np.column_stack([x**2, (x - 2) ** 2])).all()
    # The tangents at a and b meet at (ab, (2 - a)(2 - b)); the triangle's area is (b - a)^3.
    a, b = outline.T
    area = abs(a @ np.roll(b, 1) - b @ np.roll(a, 1)) / 2
    assert area == pytest.approx((count - 1) * (2 / (count - 1)) ** 3, rel=1e-6)


def test_planes_that_add_nothing_do_not_change_the_band():
    normals, floors = parabolas()._planes
    planes = Planes(np.tile(normals, (4, 1)), np.r_[floors - 1, floors, floors, floors - np.inf])
    assert_allclose(band(parabolas(_planes=planes)), band(parabolas()))


def test_a_solved_fronts_band_holds_the_truth_and_is_within_its_gap():
    objectives = [lambda x: x[0] ** 2 + 10, pf.Maximize(lambda x: 5 - (x[0] - 2) ** 2)]
    front = pf.pareto_front(pf.Problem(objectives, n_var=1, convex=True), 6)
    x = np.linspace(0.001, 1.999, 500)
    truth, outline = np.column_stack([x**2 + 10, 5 - (x - 2) ** 2]), Path(band(front))
    assert outline.contains_points(truth).all()
    assert not outline.contains_points(truth + 4.01 * front.gap * np.array([-1, 1])).any()


def test_two_objectives_show_the_points_and_the_band():
    front = parabolas(scale=(1.0, -1.0))
    ax = front.plot()
    assert_array_equal(ax.lines[0].get_xydata(), front.F)
    assert_allclose(ax.patches[0].get_xy()[: len(band(front))], band(front))
    assert {"f1", "f2 (maximized)", "proven band, gap 0.016"} <= set(drawn_text(ax))


def test_without_a_bound_the_points_are_not_joined():
    ax = parabolas(gap=None).plot()
    assert ax.lines[0].get_linestyle() == "None"
    assert not ax.patches


def test_an_infinite_gap_is_not_offered_as_a_bound():
    assert "proven band" in drawn_text(parabolas(gap=np.inf).plot())


def test_three_objectives_are_in_3d_unless_the_axes_are_flat():
    assert bowls(3).plot().name == "3d"
    ax = bowls(3).plot(Figure().add_subplot())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["f1", "f2", "f3"]


def test_parallel_coordinates_run_from_best_to_worst():
    front = bowls(5, maximize=np.arange(5) == 1)
    heights = np.array(front.plot().collections[0].get_segments())[..., 1]
    assert heights[front.F[:, 0].argmin(), 0] == heights[front.F[:, 1].argmax(), 1] == 0
    assert_array_equal(heights.max(axis=0), 1)


@pytest.mark.parametrize("n_obj", [1, 2, 3, 12])
@pytest.mark.parametrize("count", [0, 1])
def test_the_smallest_fronts_are_drawn(n_obj, count):
    front = bowls(n_obj, count)
    assert ("1 point" if count else "The front has no points") in drawn_text(front.plot())
    assert ("x1" if count else "The front has no points") in drawn_text(front.plot_variables())


@pytest.mark.parametrize(("n_obj", "count"), [(1, 1), (2, 9), (3, 9), (4, 9), (4, 1)])
def test_names_are_not_read_as_formulas(n_obj, count):
    names = (*AWKWARD_NAMES[2:], "$a$", "50%_#")[:n_obj]
    front = bowls(n_obj, count, names=names, variable_names=names)
    assert set(names) <= set(drawn_text(front.plot()))
    assert set(names) <= set(drawn_text(front.plot_variables()))


def test_of_many_variables_those_that_vary_most_are_named():
    front = thresholds()
    ax = front.plot_variables()
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert (names[0], names[-1], len(ax.lines)) == ("x100000", "30 more", 11)
    assert_array_equal(ax.lines[0].get_ydata(), front.X[:, -1])
    assert ax.get_title() == "40 of 100,000 variables are not zero throughout"


@pytest.mark.parametrize("method", ["plot", "plot_variables"])
def test_given_axes_are_all_that_changes(method):
    front = pf.pareto_front(parabolas_problem(), 5)
    before, settings = pickle.loads(pickle.dumps(front)), dict(matplotlib.rcParams)
    current, ax = pyplot.gca(), Figure().add_subplot()
    assert getattr(front, method)(ax) is ax
    assert getattr(front, method)(ax=ax) is ax
    assert (pyplot.gca(), len(pyplot.get_fignums())) == (current, 1)
    assert getattr(front, method)().figure is not current.figure
    assert not current.lines
    assert dict(matplotlib.rcParams) == settings
    assert_same_front(pickle.loads(pickle.dumps(front)), before)


def test_wrong_axes_are_refused():
    with pytest.raises(pf.ProblemError, match="one Matplotlib Axes"):
        parabolas().plot(Figure().subplots(2))
    with pytest.raises(pf.ProblemError, match="give flat axes"):
        parabolas().plot(Figure().add_subplot(projection="3d"))
