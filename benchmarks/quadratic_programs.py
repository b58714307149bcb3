"""Workload L: one solve of each large Maros-Meszaros problem, beside PIQP at its defaults."""

import statistics
from functools import partial
from pathlib import Path

import numpy as np
import piqp
from scipy import sparse
from threadpoolctl import threadpool_limits

import proxfront as pf
from benchmarks import report
from benchmarks.compare import Settings
from benchmarks.measure import in_fresh_process, shortest_run
from benchmarks.problems.files import data_file
from stress.quadratic_programs import load, names

LEAST_VARIABLES, ACCURACY, TARGET = 1001, 1e-6, 3

DESCRIPTION = f"""\
`minimize` from zeros, with the building of the problem, on one thread. The error is against the \
published optimum, relative to the larger of its size and 1. A problem that we do not solve to \
{ACCURACY:g} counts as infinitely slow. The median of our time over PIQP's may be {TARGET}."""


def run(settings: Settings) -> None:
    report.section("L: Maros-Meszaros problems of over 1,000 variables", DESCRIPTION)
    folder = data_file(settings.data, "maros_meszaros/optima.csv").parent
    rows, ratios = zip(*in_fresh_process(_measured, folder), strict=True)
    header = ["Problem", "Variables", "Our time", "Our error", "PIQP's time", "PIQP's error"]
    report.table(header, rows)
    median = statistics.median(ratios)
    print(f"\n- The median is {report.number(median)}: {report.verdict(median <= TARGET)}.")


def _measured(folder: Path) -> list[tuple[list[str], float]]:
    measured = []
    with threadpool_limits(1):
        for name in names(folder, LEAST_VARIABLES, np.inf):
            program, cells, times, errors = load(name, folder), [], [], []
            for solve in (_by_proxfront, _by_piqp):
                seconds, x = shortest_run(partial(solve, program))
                error = abs(program.value(x) - program.optimum) / max(abs(program.optimum), 1)
                times.append(seconds)
                errors.append(error)
                cells += [report.duration(seconds), f"{error:.0e}"]
            ratio = times[0] / times[1] if errors[0] <= ACCURACY else np.inf
            measured.append(([name, f"{program.n_var:,}", *cells], ratio))
    return measured


def _by_proxfront(program) -> np.ndarray:
    result = pf.minimize(program.problem(), np.zeros(program.n_var))
    return result.x if result.success else np.full(program.n_var, np.nan)


def _by_piqp(program) -> np.ndarray:
    solver, equal = piqp.SparseSolver(), program.low == program.high
    solver.setup(
        *(sparse.csc_matrix(program.P), program.q),
        *(sparse.csc_matrix(program.A[equal]), program.low[equal]),
        *(sparse.csc_matrix(program.A[~equal]), program.low[~equal], program.high[~equal]),
        *(program.lower, program.upper),
    )
    solver.solve()
    return np.array(solver.result.x)
