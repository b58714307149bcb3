from xml.etree import ElementTree

import numpy as np
import pytest
from results.examples import AWKWARD_NAMES, bowls, parabolas, parabolas_problem, thresholds
from scipy.optimize import LinearConstraint

import proxfront as pf


def shown(value):
    """The text above the tables, and the tables' rows. The markup must be well formed."""
    root = ElementTree.XML(value._repr_html_())
    rows = [["".join(cell.itertext()) for cell in row] for row in root.iter("tr")]
    return "".join(root.find("p").itertext()), rows


def test_a_front_shows_its_ranges_whatever_constant_they_hold():
    facts, rows = shown(parabolas(scale=(1.0, -1.0), shift=(1e9, 0.0), complete=False))
    assert facts == "Front: 5 points, 1 variable, gap 0.016, incomplete"
    assert rows[1:] == [
        ["f1", "minimized", "1000000000", "1000000004"],
        ["f2", "maximized", "-4", "0"],
    ]


def test_an_empty_front_is_shown():
    assert shown(bowls(2, 0))[0] == "Front: 0 points, 2 variables, no error bound"


def test_a_result_shows_only_its_largest_variables():
    _, rows = shown(thresholds().best("f1"))
    assert rows[3:6] == [["variable", "value"], ["x100000", "4"], ["x97500", "-3.9"]]
    assert len(rows) == 16


def test_a_solved_point_shows_its_residuals_and_only_the_binding_rows():
    rows = LinearConstraint([[1, -1], [1, 1]], [-5, 2], np.inf)
    problem = pf.Problem([pf.Quadratic(np.diag([1, 3]))], constraints=[rows])
    point = pf.minimize(problem, [4, 4])
    assert "  shadow prices: constraints[0][1] = 3\n  residuals: feasibility " in repr(point)
    assert shown(point)[1][-2:] == [["binding row", "shadow price"], ["constraints[0][1]", "3"]]
    assert "Residuals: feasibility " in point._repr_html_()
    assert "shadow" not in repr(pf.minimize(problem, [4, 4], max_iter=0))
    assert "residuals" not in repr(parabolas().knee())


@pytest.mark.parametrize(("max_iter", "ends"), [(50, ["converged", "3"]), (0, ["max_iter", "3"])])
def test_runs_show_how_they_ended(max_iter, ends):
    runs = pf.multistart(parabolas_problem(), [[3.0], [4.0], [5.0]], max_iter=max_iter)
    assert shown(runs)[1][1][:2] == ends


def test_names_stay_text():
    problem = pf.Problem(dict.fromkeys(AWKWARD_NAMES, pf.L1()), variable_names=AWKWARD_NAMES)
    runs = pf.multistart(problem, 2)
    for value in (runs, runs[0], bowls(4, names=AWKWARD_NAMES, message="<i>")):
        assert set(AWKWARD_NAMES) <= {row[0] for row in shown(value)[1]}
