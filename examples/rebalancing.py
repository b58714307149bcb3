"""Return, tail risk and turnover: how far is it worth moving from equal weights?"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint

import proxfront as pf


def simulated_prices(days=500):
    """Eight assets that follow one market, with heavy tails. The riskier ones drift up faster."""
    rng = np.random.default_rng(0)
    risk = np.linspace(0.004, 0.016, 8)
    shocks = risk * (rng.standard_t(4, (days, 8)) + 0.6 * rng.standard_t(4, (days, 1)))
    growth = 1 + 0.06 * risk + shocks - shocks.mean(axis=0)
    return pd.DataFrame(100 * growth.cumprod(axis=0), columns=list("ABCDEFGH"))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", help="CSV: dates, then a column of prices for each asset")
file = parser.parse_args().file
prices = pd.read_csv(file, index_col=0, parse_dates=True) if file else simulated_prices()
returns = prices.sort_index().pct_change(fill_method=None).dropna()
held = pd.Series(1 / returns.shape[1], index=returns.columns)

problem = pf.Problem(
    {
        "return": pf.Maximize(pf.Linear(returns.mean())),
        "risk": pf.CVaR(-returns, 0.95),
        "turnover": pf.L1(center=held),
    },
    bounds=(0, 1),
    constraints=[LinearConstraint(np.ones(len(held)), 1, 1)],
)
front = pf.pareto_front(problem, 150)
today = problem.evaluate(held)
choice = front.best("risk", at_least={"return": today[0]}, at_most={"turnover": 0.2})
print(front, "The least risk at today's return, with a turnover of 0.2 at most:", sep="\n\n")
print(choice)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
table = front.to_frame()
dots = left.scatter(table["risk"], table["return"], c=table["turnover"], s=14)
left.plot(today[1], today[0], "ks", label="held")
left.plot(choice.fun[1], choice.fun[0], "r*", markersize=12, label="chosen")
left.set(xlabel="risk (daily 95% CVaR)", ylabel="mean daily return", title="The front")
left.legend()
figure.colorbar(dots, label="turnover")
right.bar(returns.columns, choice.x - held)
right.axhline(0, color="black", linewidth=0.8)
right.set(ylabel="change in weight", title="The trades of the chosen point")
right.tick_params("x", rotation=90 if len(held) > 10 else 0)
figure.savefig("rebalancing.png")
print("\nSaved rebalancing.png")
