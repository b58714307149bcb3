"""`proxfront pick`: one point of a saved front."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from proxfront._errors import ProblemError
from proxfront._messages import quoted, suggestion
from proxfront.cli._reporting import (
    ExitCode,
    JsonOption,
    Reporter,
    assignments,
    columns,
    reporting,
)
from proxfront.cli._run_folder import RESUME_ADVICE, SAVED_FRONT, RunRecord
from proxfront.files._problem_file import read_problem
from proxfront.fronts._load import load
from proxfront.model._problem import Problem
from proxfront.tables._cells import number

_LONG_LIST = 20  # of more variables than this, those at zero are only counted


def pick(
    front_path: Annotated[
        Path, typer.Argument(metavar="FRONT", help="A folder of results, or its front.npz.")
    ],
    best: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The objective to make best. Default: take the knee."),
    ] = None,
    at_most: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="An upper limit on an objective. May be repeated."),
    ] = None,
    at_least: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A lower limit on an objective. May be repeated."),
    ] = None,
    stored: Annotated[
        bool, typer.Option("--stored", help="Choose among the saved points, and solve nothing.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Pick the knee of a saved front, or the best under limits."""
    with reporting(as_json) as reporter:
        path = front_path / SAVED_FRONT if front_path.is_dir() else front_path
        if not path.exists():
            raise ProblemError(f"{path}: there is no such file. `proxfront solve` writes it.")
        front = load(path)
        upper = _limits(at_most, "--at-most", front.names)
        lower = _limits(at_least, "--at-least", front.names)
        if best is not None:
            _check_objective(best, "--best", front.names)
        elif upper or lower:
            raise ProblemError("Limits need --best NAME, the objective to make best within them.")
        if not front.complete:
            reporter.note(f"This front is incomplete. {front.message} {RESUME_ADVICE}")

        problem = None if stored else _problem(RunRecord.of(front), path.parent, reporter)
        if problem is not None:
            front = load(path, problem)
        point = front.knee() if best is None else front.best(best, at_most=upper, at_least=lower)
        if not point.success:
            reporter.fail(ExitCode.FAILED, f"{point.message} --stored picks a saved point instead.")

        objectives = dict(zip(front.names, point.fun.tolist(), strict=True))
        variables = dict(zip(front.variable_names, (point.x + 0.0).tolist(), strict=True))
        shown = [item for item in variables.items() if item[1] or len(variables) <= _LONG_LIST]
        title = "The knee" if best is None else f"The best {best}"
        lines = [
            f"{title}, {'among the saved points' if problem is None else 'solved exactly'}:",
            *columns([*objectives.items(), ("", ""), *shown]),
        ]
        if hidden := len(variables) - len(shown):
            lines.append(f"  The other {hidden:,} variables are 0.")
        fields = {"status": "complete", "solved": problem is not None}
        reporter.result({**fields, "objectives": objectives, "variables": variables}, lines)


def _check_objective(name: str, option: str, names: Sequence[str]) -> None:
    if name not in names:
        raise ProblemError(
            f"{option}: no objective is named {quoted(name)}. {suggestion(name, names)}"
        )


def _limits(items: list[str] | None, option: str, names: Sequence[str]) -> dict[str | int, float]:
    limits: dict[str | int, float] = {}
    for name, text in assignments(items, option, split_last=True).items():
        _check_objective(name, option, names)
        value = None if "," in text else number(text.strip(), ".")
        if value is None or not math.isfinite(value):
            raise ProblemError(f"{option} {name}: {quoted(text)} is not a number like 0.5 or 5%.")
        limits[name] = value
    return limits


def _problem(record: RunRecord | None, folder: Path, reporter: Reporter) -> Problem | None:
    """The problem that the front came from, if its files are still as they were."""
    if record is None:
        return None
    file, *data = (
        Path(os.path.normpath(folder.resolve() / path))
        for path in (record.file, *record.data.values())
    )
    reason = "is missing or cannot be read"
    try:
        if all(path.is_file() for path in (file, *data)):
            source = read_problem(file, dict(zip(record.data, data, strict=True)), lambda _: None)
            if not record.changes(source.fingerprint):
                return source.problem
            reason = "has changed"
    except ProblemError:
        pass
    reporter.note(f"{file} or its data {reason}, so the choice is among the saved points.")
    return None
