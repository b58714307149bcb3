"""A comparison as files: a table, figures, and one page that holds them all."""

import base64
import io
import re
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from proxfront.study._figures import blank_axes, label
from proxfront.study._findings import Findings
from proxfront.study._problems import StudyProblem, paper_problem

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

TABLE, PAGE = "study.csv", "study.html"

_PROFILED = {
    "delta_spread": "Δ-spread",
    "sampled_hypervolume": "Hypervolume",
    "iterations": "Iterations",
    "evaluations": "Function evaluations",
}

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: white;
       max-width: 76rem; margin: 2rem auto; padding: 0 1rem }
p, li { max-width: 52rem }
h2 { margin-top: 2.5rem }
img { width: 100%; max-width: 24.8rem }
.profiles img { max-width: 33rem }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: 0.8rem; font-variant-numeric: tabular-nums }
th, td { padding: 0.2rem 0.45rem; text-align: right; border-bottom: 1px solid #dde2e8 }
td { white-space: nowrap }
tr > :nth-child(-n+2) { text-align: left }
"""


def write_report(study: Findings, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    study.table.to_csv(folder / TABLE, index=False, float_format="%.10g")
    facts = {"problems": len(study.problems), **study.settings}
    settings = ", ".join(f"{name} = {value}" for name, value in facts.items())
    title = escape(f"Comparison of {', '.join(study.methods)}")
    parts = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n<h1>{title}</h1>",
        f"<p>{settings}.</p>",
        *_outcome(study),
        *_example(study, folder),
        *_profiles(study, folder),
        *_reconstructions(study),
        "<h2>Every problem and method</h2>",
        "<p>Counts are totals over the runs. Evaluations follow the paper's formula, and calls "
        f"are counted. The same table is in {TABLE}.</p>",
        _table(study.table),
        "</html>\n",
    ]
    (folder / PAGE).write_text("\n".join(parts), encoding="utf-8")
    return folder / PAGE


def _outcome(study: Findings) -> Iterator[str]:
    yield "<h2>Outcome</h2>"
    totals = study.table.groupby("method", sort=False)[["failed", "runs"]].sum()
    failures = (f"{method} {failed:,} of {runs:,}" for method, failed, runs in totals.itertuples())
    yield f"<p>Runs that failed to converge: {escape('; '.join(failures))}.</p>"
    summary = study.summary()
    if len(summary):
        first = escape(label(study.methods[0]))
        yield f"<p>On how many problems {first} is better than each rival, tied, and worse:</p>"
        most = summary["better"] > len(study.problems) / 2
        yield _table(summary.assign(better_on_most=most.map({True: "yes", False: "no"})))
        yield (
            "<p>Read Δ-spread beside hypervolume. A front of one point has a Δ of 1, which beats "
            "a full front with uneven gaps. Δ with repeats counts a point once for every run "
            "that ended there.</p>"
        )


def _example(study: Findings, folder: Path) -> Iterator[str]:
    """The paper's first three figures: each descent method's front, then all of them together."""
    example = paper_problem(1)
    if not isinstance(study.problems.get(example.name), StudyProblem):
        return
    methods = [method for method in study.methods if method != "weighted-sum"] or [*study.methods]
    groups = {slug: [method] for method, slug in _slugs(methods).items()}
    if len(methods) > 1:
        groups["all-together"] = methods
    yield "<h2>Example 1</h2>"
    for slug, group in groups.items():
        ax = study.plot_fronts(example.name, *group, ax=blank_axes())
        ax.plot(*example.evaluate([3, 3]), "k*", markersize=9, label="$F(3, 3)$")
        ax.set(xlabel="$F_1$", ylabel="$F_2$", title=f"Example 1: {' and '.join(group)}")
        ax.legend()
        yield _image(ax, folder / f"front-{slug}.png")


def _profiles(study: Findings, folder: Path) -> Iterator[str]:
    first, *rivals = study.methods
    summary = study.summary()
    if not rivals:
        return
    yield "<h2>Performance profiles</h2>"
    yield (
        "<p>A curve shows the share of problems on which a method is within a given ratio of the "
        "better of the two. Higher is better.</p>"
    )
    slugs = _slugs(rivals)
    for metric, title in _PROFILED.items():
        yield '<div class="profiles">'
        for rival in summary["rival"][summary["metric"] == metric]:
            ax = study.profile(metric, first, rival).plot(blank_axes())
            ax.set_title(f"{title}: {first} and {rival}")
            yield _image(ax, folder / f"profile-{metric.replace('_', '-')}-{slugs[rival]}.png")
        yield "</div>"


def _reconstructions(study: Findings) -> Iterator[str]:
    notes = [
        f"<li><b>{escape(name)}</b>: {escape(problem.reconstruction)}</li>"
        for name, problem in study.problems.items()
        if isinstance(problem, StudyProblem) and problem.reconstruction
    ]
    if notes:
        yield from ("<h2>Reconstructed problems</h2>", "<ul>", *notes, "</ul>")


def _slugs(methods: list[str]) -> dict[str, str]:
    """Names that are safe in a file name, and distinct even where case is ignored."""
    slugs = [re.sub(r"\W+", "-", method.lower()).strip("-")[:60] for method in methods]
    if len(set(slugs)) < len(slugs):
        slugs = [f"{position}-{slug}" for position, slug in enumerate(slugs, 1)]
    return dict(zip(methods, slugs, strict=True))


def _image(ax: "Axes", path: Path) -> str:
    png = io.BytesIO()
    ax.figure.figure.savefig(png, format="png")
    path.write_bytes(png.getvalue())
    data = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{escape(ax.get_title())}" src="data:image/png;base64,{data}">'


def _table(frame: "pd.DataFrame") -> str:
    counts = [name for name in frame.select_dtypes(float) if not (frame[name] % 1 > 0).any()]
    html = frame.to_html(
        index=False,
        border=0,
        na_rep="",
        formatters=dict.fromkeys(counts, "{:,.0f}".format),
        float_format="{:.4f}".format,
    )
    header, body = html.split("</thead>", 1)
    return f'<div class="table">{header.replace("_", " ")}</thead>{body}</div>'
