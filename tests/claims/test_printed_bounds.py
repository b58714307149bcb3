"""Wherever a gap is shown, it is rounded up."""

import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from results.examples import bowls, parabolas
from typer.testing import CliRunner

from proxfront._messages import format_bound
from proxfront.cli._app import app


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0103, "0.011"),
        (0.01, "0.01"),
        (np.nextafter(0.01, 1), "0.011"),
        (0.0991, "0.1"),
        (1.21e-9, "1.3e-09"),
        (123, "130"),
        (0.0, "0"),
        (np.inf, "inf"),
    ],
)
def test_a_bound_has_two_digits(value, text):
    assert format_bound(value) == text


@given(st.floats(1e-300, 1e300))
def test_a_printed_bound_holds_and_loses_at_most_a_tenth(value):
    assert value <= float(format_bound(value)) <= 1.1 * value


def test_text_notebook_and_plots_round_up():
    front = parabolas(gap=0.0103)
    assert "gap 0.011" in repr(front)
    assert "gap 0.011" in front._repr_html_()
    assert front.plot().get_legend().get_texts()[1].get_text() == "proven band, gap 0.011"
    assert bowls(3, gap=0.0103).plot().get_title() == "30 points, gap 0.011"


def test_the_report_rounds_up(tmp_path):
    parabolas(gap=0.0103).to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    data = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])
    assert data["gap"] == {"share": "0.011", "percent": "1.03"}


def test_the_command_line_rounds_up(tmp_path, monkeypatch):
    monkeypatch.setattr("proxfront.cli._solve.pareto_front", lambda *_, **__: parabolas(gap=0.0103))
    file = tmp_path / "one.toml"
    file.write_text('[variables]\nnames = ["a"]\n[objectives]\nf1 = "a^2"\nf2 = "(a - 2)^2"\n')
    result = CliRunner().invoke(app, ["solve", str(file), "--out", str(tmp_path / "out")])
    assert "within a gap of 0.011." in result.stdout


@pytest.mark.parametrize("gap", [None, np.inf])
def test_with_no_bound_the_fronts_own_reason_is_shown(gap):
    front = parabolas(gap=gap, message="An end is missing.")
    for text in (repr(front), front._repr_html_()):
        assert "no error bound" in text
        assert "An end is missing." in text
