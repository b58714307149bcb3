"""Solve the Maros-Meszaros problems from zeros, and judge each answer without proxfront.

An answer is solved, unsolved (proxfront says so, or time runs out) or false.
"""

import argparse
import contextlib
import sys
import warnings
from collections import Counter
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np

import proxfront as pf
from stress.findings import HONEST, UNSOLVED, Finding, of_error
from stress.front_claims import FEASIBLE, OPTIMAL, front_findings
from stress.quadratic_programs import DEFAULT_FOLDER, INDEFINITE, load, names
from stress.worker import Worker, timed

N_POINTS = 10
ORACLE_FEASIBLE = 1e-9  # the other solver's point counts only if it is this feasible
SOLVERS = {
    cp.CLARABEL: {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-11},
    cp.PIQP: {"eps_abs": 1e-10, "eps_rel": 1e-12},
    cp.HIGHS: {"primal_feasibility_tolerance": 1e-10, "time_limit": 10.0},
}
ORACLE_SECONDS = 120  # allowed for checking a front, beyond the time limit


def check_minimum(program, engine=None):
    try:
        result = pf.minimize(program.problem(), np.zeros(program.n_var), engine=engine)
    except Exception as error:
        return [of_error(error)]
    if result.status is pf.Status.UNBOUNDED:
        return [Finding("false unbounded", result.message)]
    if not result.success:
        return [Finding(UNSOLVED, result.message)]
    findings = []
    value, violation = program.value(result.x), program.violation(result.x)
    allowed = OPTIMAL * max(abs(program.optimum), 1.0)
    if not violation <= FEASIBLE:
        findings.append(Finding("false success", f"infeasible by {violation:.2g}"))
    if not abs(value - program.optimum) <= allowed:
        findings.append(Finding("false success", f"{value:.9g}, not {program.optimum:.9g}"))
    if not abs(result.fun[0] - value) <= allowed:
        findings.append(Finding("wrong value", f"{result.fun[0]:.9g} for {value:.9g}"))
    return findings


def check_front(program, engine=None, time_limit=None):
    """The program's objective against the l1 norm."""
    try:
        problem = program.problem(pf.L1())
        front = pf.pareto_front(
            problem, N_POINTS, engine=engine, time_limit=time_limit, progress=False
        )
    except Exception as error:
        return [of_error(error)]
    if program.name in INDEFINITE and front.gap is not None:
        return [Finding("false gap", "the problem is not convex")]
    return front_findings(front, N_POINTS, _AgainstL1(program))


class _AgainstL1:
    """The two objectives, and their weighted sums by the first solver that gives an answer."""

    scales = np.ones(2)

    def __init__(self, program):
        self.program, self.violation = program, program.violation

    def values(self, x):
        return np.array([self.program.value(x), np.abs(x).sum()])

    def least_weighted(self, weights):
        program, x = self.program, cp.Variable(self.program.n_var)
        cost = cp.quad_form(x, cp.psd_wrap(program.P)) / 2 + program.q @ x
        rules = _between(program.A @ x, program.low, program.high)
        rules += _between(x, program.lower, program.upper)
        terms = [w * term for w, term in zip(weights, [cost, cp.norm1(x)], strict=True) if w]
        problem = cp.Problem(cp.Minimize(sum(terms) / max(weights)), rules)
        for solver, options in SOLVERS.items():
            with contextlib.suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
                problem.solve(solver, **options)
                if problem.status == cp.OPTIMAL and self.violation(x.value) <= ORACLE_FEASIBLE:
                    return self.values(x.value)
        return None


def _between(values, low, high):
    fixed = low == high
    above, below = np.isfinite(low) & ~fixed, np.isfinite(high) & ~fixed
    rules = []
    if fixed.any():
        rules.append(values[fixed] == low[fixed])
    if above.any():
        rules.append(values[above] >= low[above])
    if below.any():
        rules.append(values[below] <= high[below])
    return rules


def _read_options():
    parser = argparse.ArgumentParser(prog="python -m stress.maros_meszaros", description=__doc__)
    parser.add_argument("names", nargs="*", help="problems to run; by default, all")
    parser.add_argument("--data", type=Path, default=DEFAULT_FOLDER, help="holds optima.csv")
    parser.add_argument("--least-variables", type=int, default=0, metavar="N")
    parser.add_argument("--most-variables", type=int, default=np.inf, metavar="N")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each problem")
    parser.add_argument("--fronts", action="store_true", help="check fronts against L1() instead")
    parser.add_argument("--engine", help="force this engine")
    options = parser.parse_args()
    if not (options.data / "optima.csv").is_file():
        parser.error(f"{options.data} has no optima.csv. Name the data's folder with --data.")
    if unknown := set(options.names) - set(names(options.data)):
        parser.error(f"optima.csv does not list {', '.join(sorted(unknown))}.")
    return options


def main():
    options = _read_options()
    check, limit = partial(check_minimum, engine=options.engine), options.time_limit
    if options.fronts:
        check = partial(check_front, engine=options.engine, time_limit=limit)
        limit += ORACLE_SECONDS
    chosen = options.names or names(options.data, options.least_variables, options.most_variables)
    tally = Counter()
    with contextlib.closing(Worker()) as worker:
        for name in chosen:
            program = load(name, options.data)
            try:
                findings, seconds = worker.run(partial(timed, check, program), limit)
            except TimeoutError:
                findings, seconds = [Finding(UNSOLVED, "out of time")], limit
            except BrokenProcessPool:
                findings, seconds = [Finding("crash", "the process died")], np.nan
            findings.sort(key=lambda finding: finding.kind in HONEST)  # the false ones first
            outcome, detail = findings[0] if findings else ("solved", "")
            tally[outcome] += 1
            print(f"{name:<9}{program.n_var:>6}{seconds:8.2f} s  {outcome}  {detail}", flush=True)
    print(f"Of {len(chosen)}:", ", ".join(f"{n} {outcome}" for outcome, n in tally.most_common()))
    sys.exit(bool(set(tally) - HONEST - {"solved"}))


if __name__ == "__main__":
    main()
