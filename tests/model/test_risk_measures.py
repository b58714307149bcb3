"""Each risk measure reaches its known least value, and gives a front with a proven bound."""

import numpy as np
import pandas as pd
import pytest
from model.risks import FORMULAS, in_python
from scipy.optimize import LinearConstraint

import proxfront as pf
from proxfront.files._problem_file import read_problem

FILE = """constraints = ["x >= 0", "sum(x) == 1"]
[data]
R = {{ file = "{prices}", prices = true }}
[objectives]
risk = "{formula}"
gain = {{ maximize = "mean(R @ x)" }}
"""


@pytest.fixture
def prices(data_dir):
    return data_dir / "riskfolio" / "prices.csv"


def check(problem, name):
    front = pf.pareto_front(problem, 4, workers=1)
    assert problem._model.convexity.proven
    assert front.complete, front.message
    assert front.gap is not None
    assert front.F[:, 0].min() == pytest.approx(FORMULAS[name][1], rel=1e-6)
    return front


@pytest.mark.parametrize("name", FORMULAS)
def test_in_python(prices, name):
    R = pd.read_csv(prices, index_col=0).pct_change().dropna().to_numpy()
    risk, gain = in_python(R)[name], pf.Maximize(pf.Linear(R.mean(axis=0)))
    budget = LinearConstraint(np.ones(R.shape[1]), 1, 1)
    front = check(pf.Problem([risk, gain], bounds=(0, None), constraints=budget), name)
    assert front.X.shape == (4, R.shape[1])
    if callable(risk):
        assert front.F[:, 0] == pytest.approx([risk(w) for w in front.X], rel=1e-9)


@pytest.mark.parametrize("name", FORMULAS)
def test_as_a_formula(prices, name, tmp_path):
    path = tmp_path / "problem.toml"
    path.write_text(FILE.format(prices=prices.resolve().as_posix(), formula=FORMULAS[name][0]))
    check(read_problem(path, {}, print).problem, name)
