"""Results as text."""

from collections import Counter
from collections.abc import Sequence

from proxfront._types import Array
from proxfront.results._fields import FrontFields, ResultFields, RunsFields
from proxfront.results._shape import describe_gap

MOST_SHOWN = 8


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


def describe_result(result: ResultFields) -> str:
    return "\n".join(
        [
            f"Result: {result.message}",
            f"  fun      {_named(result.names, result.fun)}",
            f"  x        {_named(result.variable_names, result.x)}",
            f"  weights  {_named(result.names, result.weights)}",
            f"  {result.n_iter} steps, criticality {result.criticality:.2g}, "
            f"{result.engine} engine",
        ]
    )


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
