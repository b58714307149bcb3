"""Explore with pymoo's NSGA-II, then finish the front from its population, on Poloni's problem."""

import matplotlib.pyplot as plt
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems.functional import FunctionalProblem

import proxfront as pf

SINES, COSINES = np.array([[0.5, 1], [1.5, 2]]), np.array([[2, 1.5], [1, 0.5]])


def waves(x):
    return SINES @ np.sin(x) - COSINES @ np.cos(x)


objectives = [
    lambda x: 1 + np.sum((waves(np.array([1.0, 2.0])) - waves(x)) ** 2),
    lambda x: (x[0] + 3) ** 2 + (x[1] + 1) ** 2,
]

explored = FunctionalProblem(2, objectives, xl=-np.pi, xu=np.pi)
population = minimize(explored, NSGA2(pop_size=40), ("n_gen", 6), seed=0).pop

problem = pf.Problem(objectives, n_var=2, bounds=(-np.pi, np.pi))
front = pf.pareto_front(problem, 80, starts=population)
print(front)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, key, points in [(left, "F", front.F), (right, "X", front.X)]:
    ax.plot(*population.get(key).T, "x", color="tab:orange", label="NSGA-II, 6 generations")
    ax.plot(*points.T, ".", label="pareto_front from that population")
left.set(xlabel="f1", ylabel="f2", title="Objectives")
right.set(xlabel="x1", ylabel="x2", title="Variables")
left.legend()
figure.savefig("pymoo_hybrid.png")
print("\nSaved pymoo_hybrid.png")
