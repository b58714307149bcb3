"""Remake front.png and report.png from generated data: python docs/images/make.py

It needs the test extra, and chromium and chromedriver on PATH.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import LinearConstraint

import proxfront as pf

HERE = Path(__file__).resolve().parent
ASSETS = "Bonds Credit Utilities Staples Health Industry Energy Software".split()  # noqa: SIM905


def portfolio():
    """Simulated yearly returns: one market factor, and heavy-tailed noise."""
    rng = np.random.default_rng(1)
    exposure = np.linspace(0.1, 1.5, len(ASSETS))
    noise = rng.standard_t(5, (1000, len(ASSETS))) * (0.02 + 0.07 * exposure)
    shocks = np.outer(rng.normal(0, 0.09, 1000), exposure) + noise
    returns = 0.01 + 0.085 * exposure**0.6 + shocks - shocks.mean(axis=0)
    return pf.Problem(
        {"risk": pf.CVaR(-returns, 0.95), "return": pf.Maximize(pf.Linear(returns.mean(axis=0)))},
        bounds=(0, 1),
        constraints=[LinearConstraint(np.ones(len(ASSETS)), 1, 1)],
        variable_names=ASSETS,
    )


def draw_front(problem):
    figure = Figure(figsize=(10, 3.7), layout="constrained")
    left, right = figure.subplots(1, 2)
    pf.pareto_front(problem, 5).plot(left).set_title("Five points bound the whole front")
    pf.pareto_front(problem, 100).plot_variables(right).set_title("The variables at 100 points")
    figure.savefig(HERE / "front.png", dpi=130)


def photograph_report(problem):
    sys.path.insert(0, str(HERE.parents[1] / "tests"))
    from results.browser import Page, start_chromium

    with tempfile.TemporaryDirectory() as folder, start_chromium() as driver:
        path = Path(folder) / "report.html"
        pf.pareto_front(problem, 40).to_html(path)
        driver.set_window_size(1300, 1300)
        page = Page(driver, path)
        page["limit-0"].send_keys("0.25")
        driver.execute_script("document.activeElement.blur()")
        driver.find_element("tag name", "body").screenshot(str(HERE / "report.png"))


if __name__ == "__main__":
    draw_front(portfolio())
    photograph_report(portfolio())
