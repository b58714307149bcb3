"""The comparison of the paper's Section 5, on any problems and methods."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

from proxfront._errors import ProblemError
from proxfront.descent._feasibility import feasible_points
from proxfront.fronts._options import check_choice, check_count, check_positive, random_starts
from proxfront.model._problem import Problem
from proxfront.study._comparison import Comparison
from proxfront.study._methods import BUILT_IN, Method, run_method
from proxfront.study._problems import StudyProblem, paper_problem
from proxfront.study._scores import front_scores, fronts_of, work_scores
from proxfront.study._table import ROWS

PAPER_METHODS = ("newton", "gradient", "weighted-sum")


def compare(
    problems: Iterable[Problem] | Mapping[str, Problem] | None = None,
    methods: Iterable[Method] | Mapping[str, Method] = PAPER_METHODS,
    *,
    starts: int = 100,
    tol: float = 1e-5,
    max_iter: int = 200,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = False,
) -> Comparison:
    """Run every method on every problem, and score them. The defaults are the paper's study.

    Parameters
    ----------
    problems
        A list, or a dict from name to problem. The default is the paper's 42.
    methods
        A list, or a dict from name to method. The first is compared with each of the others.
        A method is `"weighted-sum"`, a `method` of `multistart`, or your own function
        `method(problem, starts)`. That returns rows of end points, a list of results like
        SciPy's or `minimize`'s, or an object with `X`, such as `Runs` or `Front`.
    starts
        The number of starts. All methods get the same ones, but `"weighted-sum"` draws its own.
    tol, max_iter, workers
        For the built-in methods. End points within `tol` of each other also count as one.
    seed
        A problem's draws follow from this and its name, whichever others are in the study.
    progress
        Show a progress bar on standard error.
    """
    import pandas as pd

    named_methods = _name_methods(methods)
    for what, value in {"starts": starts, "tol": tol, "seed": seed}.items():
        if value is None:
            raise ProblemError(f"{what} is None: give a number, or leave it out.")
    check_count(starts, "starts")
    check_count(seed, "seed", 0)
    check_positive(tol, "tol")
    named_problems = _name_problems(map(paper_problem, ROWS) if problems is None else problems)

    options = {"tol": tol, "max_iter": max_iter, "workers": workers}
    rows, fronts = [], {}
    with _progress_bar(len(named_problems) * len(named_methods), progress) as step:
        for name, problem in named_problems.items():
            entropy = [seed, zlib.crc32(name.encode())]
            for_starts, for_weights, for_samples = np.random.SeedSequence(entropy).spawn(3)
            drawn = random_starts(problem._model, starts, np.random.default_rng(for_starts))
            X = feasible_points(problem._model, drawn)
            ends = {}
            for label, method in named_methods.items():
                with step(f"{label} on {name}"):
                    ends[label] = run_method(method, problem, X, for_weights, options)

            found = fronts_of(problem, ends, tol)
            fronts[name] = {label: np.unique(F, axis=0) for label, F in found.items()}
            scores = front_scores(problem, found, for_samples)
            rows += [
                {"problem": name, "method": label, "n_obj": problem.n_obj, "n_var": problem.n_var}
                | {"runs": end.n_runs, "failed": end.n_failed}
                | scores[label]
                | work_scores(problem.n_var, end)
                for label, end in ends.items()
            ]
    settings = {"starts": starts, "tol": tol, "max_iter": max_iter, "seed": seed}
    return Comparison(pd.DataFrame(rows), fronts, named_problems, settings)


def _name_problems(given: Any) -> dict[str, Problem]:
    def name_of(position: int, problem: Any) -> str:
        return problem.name if isinstance(problem, StudyProblem) else f"problem {position}"

    problems = _named(given, "problems", name_of)
    for name, problem in problems.items():
        if not isinstance(problem, Problem):
            raise ProblemError(
                f"{name} is of type {type(problem).__name__}: "
                "give a pf.Problem, such as pf.study.paper_problem(1)."
            )
    return problems


def _name_methods(given: Any) -> dict[str, Method]:
    def name_of(position: int, method: Any) -> str:
        name = method if isinstance(method, str) else getattr(method, "__name__", "<lambda>")
        return f"method {position}" if name == "<lambda>" else name

    methods = _named(given, "methods", name_of)
    for method in methods.values():
        if not callable(method):
            check_choice(method, BUILT_IN, "A method")
    return methods


def _named(given: Any, what: str, name_of: Callable[[int, Any], str]) -> dict[str, Any]:
    if isinstance(given, Mapping):
        pairs = [(str(name), item) for name, item in given.items()]
    else:
        items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        pairs = [(name_of(position, item), item) for position, item in enumerate(items, 1)]
    if not pairs:
        raise ProblemError(f"There are no {what}: give at least one.")
    name, count = Counter(name for name, _ in pairs).most_common(1)[0]
    if count > 1:
        raise ProblemError(f"{count} {what} are named {name!r}: give it once, or name each apart.")
    return dict(pairs)


@contextmanager
def _progress_bar(total: int, shown: bool) -> Iterator[Callable[[str], Any]]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    doing = TextColumn("{task.description}", markup=False)
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), doing)
    bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=False)
    task = bar.add_task("", total=total)

    @contextmanager
    def step(description: str) -> Iterator[None]:
        bar.update(task, description=description)
        try:
            yield
        except Exception as error:
            error.add_note(f"While running {description}.")
            raise
        bar.update(task, advance=1, description="")

    with bar if shown else nullcontext():
        yield step
