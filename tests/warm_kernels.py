"""Compile the kernels into Numba's cache, so that parallel test workers do not each do it."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import proxfront as pf

ENGINES = ("interior-point", "working-set")


def solve_with(engine):
    objectives = [lambda x: np.sum(x**4) + x[0] * x[1] + x @ x, pf.L1(center=[1, 2, 3])]
    problem = pf.Problem([*objectives, pf.Quadratic(np.eye(3) + 1)], bounds=(-4, 4), convex=True)
    pf.pareto_front(problem, 10, engine=engine)


if __name__ == "__main__":
    with ProcessPoolExecutor(len(ENGINES)) as pool:
        list(pool.map(solve_with, ENGINES))
