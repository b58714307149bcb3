"""Variance against return for an OR-Library portfolio file, from random starts and in one call."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import LinearConstraint

import proxfront as pf


def read_assets(path):
    """The file holds n, then n lines `mean deviation`, then lines `i j correlation`."""
    numbers = np.array(path.read_text().split(), dtype=float)
    n = int(numbers[0])
    mean, deviation = numbers[1 : 1 + 2 * n].reshape(n, 2).T
    correlation = np.eye(n)
    for i, j, value in numbers[1 + 2 * n :].reshape(-1, 3):
        correlation[int(i) - 1, int(j) - 1] = correlation[int(j) - 1, int(i) - 1] = value
    return mean, correlation * np.outer(deviation, deviation)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", type=Path, help="such as port1.txt, or examples/simulated_assets.txt")
mean, covariance = read_assets(parser.parse_args().file)

problem = pf.Problem(
    {"variance": pf.Quadratic(covariance), "return": pf.Maximize(pf.Linear(mean))},
    bounds=(0, 1),
    constraints=[LinearConstraint(np.ones(len(mean)), 1, 1)],
)
runs = pf.multistart(problem, 50)  # the paper's way: each start descends to one efficient point
front = pf.pareto_front(problem, 50)
print(runs, front, sep="\n\n")

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 4), sharex=True, sharey=True, layout="constrained"
)
left.plot(*runs.F[runs.success].T, ".", color="tab:orange")
left.set(xlabel="variance", ylabel="return (maximized)", title="multistart: 50 random starts")
front.plot(right).set_title("pareto_front: 50 points")
figure.savefig("or_library.png")
print("\nSaved or_library.png")
