"""Results as text."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from proxfront._messages import format_bound, listed
from proxfront._types import Array
from proxfront.results._fields import FrontFields, ResultFields, RunsFields
from proxfront.results._shape import describe_gap

MOST_SHOWN = 8
MOST_PRICES = 4


def _named(names: Sequence[str], values: Array) -> str:
    """Of many values, the first few that are not zero."""
    pairs = [
        (name, v) for name, v in zip(names, values, strict=True) if v or len(names) <= MOST_SHOWN
    ]
    shown = ", ".join(f"{name} = {value:.6g}" for name, value in pairs[:MOST_SHOWN])
    if len(names) <= MOST_SHOWN:
        return shown
    if len(pairs) > MOST_SHOWN:
        shown += ", ..."
    return f"{shown} ({len(pairs)} of {len(names)} not zero)"


def binding_rows(result: ResultFields) -> list[tuple[str, float]]:
    """Each row that has a shadow price, named as the user would index it, with that price."""
    if not result.success:  # elsewhere the multipliers are no rates of change
        return []
    rows = []
    for entry, prices in enumerate(result.shadow_prices):
        for row in np.flatnonzero(prices):
            name = f"constraints[{entry}]" if len(prices) == 1 else f"constraints[{entry}][{row}]"
            rows.append((name, float(prices[row])))
    return rows


def describe_residuals(result: ResultFields) -> str | None:
    """A stored point has none."""
    feasibility, stationarity = result.residuals
    if np.isnan(feasibility) and np.isnan(stationarity):
        return None
    return f"feasibility {format_bound(feasibility)}, stationarity {format_bound(stationarity)}"


def describe_result(result: ResultFields) -> str:
    lines = [
        f"Result: {result.message}",
        f"  fun      {_named(result.names, result.fun)}",
        f"  x        {_named(result.variable_names, result.x)}",
        f"  weights  {_named(result.names, result.weights)}",
    ]
    prices = [f"{name} = {price:.6g}" for name, price in binding_rows(result)]
    if prices:
        lines.append(f"  shadow prices: {listed(prices, MOST_PRICES)}")
    residuals = describe_residuals(result)
    if residuals:
        lines.append(f"  residuals: {residuals}")
    work = f"{result.n_iter} steps, criticality {result.criticality:.2g}, {result.engine} engine"
    return "\n".join([*lines, f"  {work}"])


def describe_runs(runs: RunsFields) -> str:
    tally = ", ".join(f"{count} {status}" for status, count in Counter(runs.status).most_common())
    return f"Runs: {tally}; {runs.n_iter.mean():.1f} steps a run, {runs.engine} engine"


def describe_front(front: FrontFields) -> str:
    bound = describe_gap(front)
    lines = [f"Front: {len(front)} points, {bound}{'' if front.complete else ', incomplete'}"]
    width = max(map(len, front.names))
    for j, name in enumerate(front.names if len(front) else ()):
        sense = "max" if front.maximize[j] else "min"
        values = front.F[:, j]
        lines.append(f"  {sense} {name:<{width}}  {values.min():.6g} to {values.max():.6g}")
    return "\n".join([*lines, f"  {front.message}"])
