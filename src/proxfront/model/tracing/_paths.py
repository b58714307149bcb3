"""Run a function on a traced x, once along each path through its ``if`` statements."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import casadi as ca

from proxfront.model.tracing._record import SX, UntraceableError

MOST_PATHS, MOST_CONDITIONS = 64, 16  # an ``if`` in a loop doubles the paths with every turn


@dataclass
class Path:
    """One call. Without ``choices`` it may not branch; past their end, conditions are false."""

    choices: list[bool] | None
    roots: list[Any]  # the traced arrays whose roots are taken; all paths share the list
    conditions: list[SX] = field(default_factory=list)
    refusal: str | None = None

    def choose(self, condition: SX) -> bool:
        if self.choices is None or len(self.conditions) == MOST_CONDITIONS:
            raise refusal("it branches on x too often")
        self.conditions.append(condition)
        if len(self.conditions) > len(self.choices):
            self.choices.append(False)
        return self.choices[len(self.conditions) - 1]


current_path: ContextVar[Path | None] = ContextVar("current_path", default=None)


def refusal(reason: str) -> UntraceableError:
    """The error to raise. It is noted too, as an ``except`` in the function may swallow it."""
    if (path := current_path.get()) is not None:
        path.refusal = path.refusal or reason
    return UntraceableError(reason)


def note_root(argument: Any) -> None:
    if argument.degree > 1 and argument.size and (path := current_path.get()) is not None:
        path.roots.append(argument.copy())


def follow(call: Callable[[], Any], path: Path) -> Any:
    token = current_path.set(path)
    try:
        result = call()
    except Exception:
        if path.refusal is None:
            raise
    finally:
        current_path.reset(token)
    if path.refusal is not None:
        raise UntraceableError(path.refusal)
    return result


def follow_all(call: Callable[[], SX], roots: list[Any]) -> SX:
    """One expression that has the value of whichever path x takes."""
    turns = iter(range(MOST_PATHS))

    def after(start: list[bool]) -> SX:
        if next(turns, None) is None:
            raise UntraceableError("it branches on x too often")
        path = Path(choices := list(start), roots)
        value = follow(call, path)
        for k in reversed(range(len(start), len(choices))):
            value = ca.if_else(path.conditions[k], after([*choices[:k], True]), value)
        return value

    return after([])
