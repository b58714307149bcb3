"""Choose an engine from a problem's structure."""

from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary

from proxfront._types import Array
from proxfront.model._composite import Composite
from proxfront.model._constraints import Constraints
from proxfront.model._problem import Problem
from proxfront.subproblem._contract import Engine
from proxfront.subproblem._general import GeneralEngine

ENGINES = ("interior-point", "working-set")  # those that a user may ask for
_BUILT: WeakKeyDictionary[Problem, dict[str | None, Engine]] = WeakKeyDictionary()


def choose_engine(
    functions: Sequence[Composite], constraints: Constraints, lengths: Array, name: str | None
) -> Engine:
    return GeneralEngine(functions, constraints, lengths)


def engine_for(problem: Problem, name: str | None) -> Engine:
    arguments = problem._functions, problem._constraints, problem._lengths, name
    return cached(problem, name, lambda: choose_engine(*arguments))


def cached(problem: Problem, key: str | None, build: Callable[[], Engine]) -> Engine:
    """An engine lives as long as its problem, but is no part of it: problems pickle without."""
    engines = _BUILT.setdefault(problem, {})
    if key not in engines:
        engines[key] = build()
    return engines[key]
