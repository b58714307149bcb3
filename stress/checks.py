"""The checks on one case. Each returns its findings; stress/findings.py has their kinds."""

import numpy as np

import proxfront as pf
from stress.findings import ROUGH_WEIGHTS, UNCHECKED, UNSOLVED, Finding, of_error
from stress.front_claims import FEASIBLE, OPTIMAL, front_findings
from stress.problems import sizes_of

VALUE_ERROR = 1e-8  # of a value's size
MOST_RESIDUAL = 1e-6  # what a success may report
# Without exact Hessians, an error of OPTIMAL in the values leaves its root in x, and so in prices.
NEWTON_PRICE_ERROR, OTHER_PRICE_ERROR = 10 * OPTIMAL, OPTIMAL**0.5
SLACK = 1e-2  # no method's error in x makes an active row look so slack
FIRST_ORDER_STEPS = 300
CONIC_STEPS = 10  # with a Convex term, each step solves one cone program or many


def check_runs(case, method="newton", engine=None):
    steps = None
    if method in ("gradient", "accelerated"):
        is_conic = any("convex" in names for names in case.kinds)
        steps = CONIC_STEPS if is_conic else FIRST_ORDER_STEPS
    try:
        runs = pf.multistart(
            case.problem, case.starts, method=method, max_iter=steps, engine=engine, workers=1
        )
    except Exception as error:
        return _of_error(case, error)
    price_error = NEWTON_PRICE_ERROR if method == "newton" else OTHER_PRICE_ERROR
    findings = []
    for k, (run, start) in enumerate(zip(runs, case.starts, strict=True)):
        found = _run(case, run, start, price_error)
        findings += [Finding(kind, f"start {k}: {text}") for kind, text in found]
    return findings


def check_front(case, n_points=15, engine=None):
    try:
        front = pf.pareto_front(case.problem, n_points, engine=engine, workers=1, progress=False)
    except Exception as error:
        return _of_error(case, error)
    if case.error is None:
        return front_findings(front, n_points, case)
    has_bound = front.gap is not None and np.isfinite(front.gap)
    if front.complete or has_bound or (case.error is pf.InfeasibleError and len(front)):
        return [Finding("false success", f"the problem is {case.family}. {front.message}")]
    return [Finding(UNSOLVED, front.message)]


def _of_error(case, error):
    return [] if type(error) is case.error else [of_error(error)]


def _run(case, run, start, price_error):
    if run.status is pf.Status.UNBOUNDED:
        if case.error is not pf.UnboundedError:
            yield Finding("false unbounded", run.message)
    elif not run.success:
        yield Finding(UNSOLVED, f"{run.status} after {run.n_iter} steps")
    elif case.error is not None:
        yield Finding("false success", f"the problem is {case.family}")
    else:
        yield from _success(case, run, start, price_error)
    yield from _residuals(case, run)


def _success(case, run, start, price_error):
    F = case.values(run.x)
    allowed = VALUE_ERROR * sizes_of(F)
    if (np.abs(run.fun / case.scales - F) > allowed).any():
        yield Finding("wrong value", f"{run.fun / case.scales} for {F}")
    if not case.violation(run.x) <= FEASIBLE:
        yield Finding("false success", f"infeasible by {case.violation(run.x):.2g}")
    if case.violation(start) == 0 and (F - case.values(start) > allowed).any():
        yield Finding("false success", "worse than the start")
    total = run.weights @ case.scales
    weights = run.weights * case.scales / total
    yield from _optimality(case, run.x, F, weights)
    if case.constraints:
        pairs = zip(run.shadow_prices, case.constraints, strict=True)
        prices = [price * rule.scales / total for price, rule in pairs]
        yield from _shadow_prices(case, run.x / case.units, F, weights, prices, price_error)


def _optimality(case, x, F, weights):
    """If x minimizes a weighted sum, then no point is better in all objectives."""
    least = case.least_weighted(weights)
    excess = None if least is None else weights @ (F - least) / (weights @ sizes_of(F))
    if excess is not None and excess <= OPTIMAL:
        return
    gain = case.improvement(x)
    if excess is None and gain is None:
        yield Finding(UNCHECKED, "no solver gave an answer")
    elif gain is None or gain > OPTIMAL or (excess or 0) > 10 * OPTIMAL:
        yield Finding("false success", f"all fall by {gain}, and the weighted sum by {excess}")
    elif excess is not None:
        yield Finding(ROUGH_WEIGHTS, f"their sum is {excess:.2g} too high")


def _residuals(case, run):
    feasibility, stationarity = run.residuals.feasibility, run.residuals.stationarity
    if run.success and not (feasibility <= FEASIBLE and stationarity <= MOST_RESIDUAL):
        yield Finding("false residuals", f"a success with {run.residuals}")
    if feasibility <= FEASIBLE and case.violation(run.x) > 100 * FEASIBLE:
        yield Finding("false residuals", f"{feasibility:.2g} for {case.violation(run.x):.2g}")


def _shadow_prices(case, u, F, weights, prices, price_error):
    """Prices are rates of change of the least weighted sum if they close the duality gap.

    That is, if no point within the bounds takes weights @ F - prices @ (rows - active limits) below
    the weighted sum at u. This holds for degenerate problems too, whose prices are not unique.
    """
    size, limits = weights @ sizes_of(F), []
    for price, rule in zip(prices, case.constraints, strict=True):
        values, terms = rule.values(u), np.maximum(rule.magnitudes(u), 1)
        limit = np.select([price > 0, price < 0], [rule.low, rule.high], values)
        if not np.isfinite(price).all() or (np.abs(values - limit) > SLACK * terms).any():
            yield Finding("false prices", "a price is not finite, or its limit is not active")
            return
        size += np.abs(price) @ terms
        limits.append(limit)
    for y, _ in case.oracle.least_lagrangian(weights, prices, u):
        lagrangian = weights @ case.values(y * case.units)
        for price, rule, limit in zip(prices, case.constraints, limits, strict=True):
            lagrangian -= price @ (rule.values(y) - limit)
        duality_gap = (weights @ F - lagrangian) / size
        if duality_gap > price_error:
            yield Finding("false prices", f"their duality gap is {duality_gap:.2g}")
        return
    yield Finding(UNCHECKED, "the shadow prices")
