"""Results as HTML for a notebook. Nothing here solves, plots or runs a script."""

import html
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from proxfront._types import Array
from proxfront.results._fields import FrontFields, ResultFields, RunsFields
from proxfront.results._shape import describe_gap, digits
from proxfront.results._text import binding_rows, describe_residuals

MOST_VARIABLES = 12
MOST_PRICES = 12
MOST_DOTS = 300


def front_html(front: FrontFields) -> str:
    facts = [_count(len(front), "point"), _count(front.X.shape[1], "variable"), describe_gap(front)]
    senses = ["maximized" if maximized else "minimized" for maximized in front.maximize]
    rows = zip(front.names, senses, _ranges(front.F), strict=True)
    table = _table(["objective", "", "from", "to"], ([n, s, *ends] for n, s, ends in rows))
    sketch = _sketch(front.F) if len(front.names) == 2 and len(front) > 1 else ""
    if not front.complete:
        facts.append("incomplete")
    return _card("Front", facts, [table, sketch], front.message)


def result_html(result: ResultFields) -> str:
    values = zip(result.names, result.fun, result.weights, strict=True)
    objectives = _table(
        ["objective", "value", "weight"], ([n, f"{v:.8g}", f"{w:.4g}"] for n, v, w in values)
    )
    x = result.x
    note = result.message
    shown = np.arange(len(x))
    if len(x) > MOST_VARIABLES:
        count = int(np.count_nonzero(x))
        shown = np.argsort(-np.abs(x), kind="stable")[: min(count, MOST_VARIABLES)]
        note += f" {count:,} of {len(x):,} variables are not zero"
        note += "; the largest are shown." if count > len(shown) else "."
    variables = _table(
        ["variable", "value"], ([result.variable_names[i], f"{x[i] + 0.0:.6g}"] for i in shown)
    )
    facts = [result.status, _count(result.n_iter, "step"), f"criticality {result.criticality:.2g}"]
    tables = [objectives, variables]
    binding = binding_rows(result)
    if binding:
        prices = ([name, f"{price:.6g}"] for name, price in binding[:MOST_PRICES])
        tables.append(_table(["binding row", "shadow price"], prices))
    if len(binding) > MOST_PRICES:
        note += f" The first {MOST_PRICES} of {len(binding):,} binding rows are shown."
    residuals = describe_residuals(result)
    if residuals:
        note += f" Residuals: {residuals}."
    return _card("Result", facts, tables, note)


def runs_html(runs: RunsFields) -> str:
    counts = Counter(runs.status).most_common()
    statuses = _table(
        ["status", "runs", "mean steps"],
        ([s, f"{n:,}", f"{runs.n_iter[runs.status == s].mean():.1f}"] for s, n in counts),
    )
    F = runs.F[runs.success]
    rows = zip(runs.names, _ranges(F), strict=True)
    objectives = _table(["objective", "from", "to"], ([name, *span] for name, span in rows))
    facts = [_count(len(runs), "run"), f"{runs.engine} engine"]
    note = "The ranges cover the runs that converged." if len(F) < len(runs) else ""
    return _card("Runs", facts, [statuses, objectives], note)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _ranges(F: Array) -> list[list[str]]:
    if not len(F):
        return [["", ""]] * F.shape[1]
    return [[f"{end:.{digits(values)}g}" for end in (values.min(), values.max())] for values in F.T]


def _text(value: str) -> str:
    """A dollar sign in an element of its own cannot open a formula."""
    return html.escape(value).replace("$", "<span>$</span>")


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line(row, "td") for row in rows)
    return f"<table><thead>{line(header, 'th')}</thead><tbody>{body}</tbody></table>"


def _sketch(F: Array) -> str:
    spans = np.ptp(F, axis=0)
    places = (F - F.min(axis=0)) / np.where(spans > 0, spans, 1.0)
    dots = "".join(
        f'<circle cx="{8 + 126 * x:.1f}" cy="{82 - 76 * y:.1f}" r="1.6"/>'
        for x, y in places[:: 1 + len(F) // MOST_DOTS]
    )
    return (
        '<svg width="140" height="90" fill="#1f77b4" role="img" '
        'aria-label="The second objective against the first">'
        f'<path d="M1 0V89H140" fill="none" stroke="#888"/>{dots}</svg>'
    )


def _card(title: str, facts: Sequence[str], parts: Sequence[str], note: str) -> str:
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{title}</strong>: {_text(', '.join(facts))}</p>"
        '<div style="display:flex;flex-wrap:wrap;gap:2em;align-items:flex-start">'
        + "".join(f"<div>{part}</div>" for part in parts if part)
        + f"</div><p>{_text(note)}</p></div>"
    )
