"""Run a function on a traced x, once along each path through its ``if`` statements."""

from collections.abc import Callable, Hashable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from proxfront.expressions._expression import Expression
from proxfront.expressions._graph import Graph
from proxfront.expressions._piecewise import where

MOST_PATHS, MOST_CONDITIONS = 64, 16  # an ``if`` in a loop doubles the paths with every turn
TOO_MANY_BRANCHES = "it branches on x too often"


class UntraceableError(TypeError):
    """The function does something that an expression cannot record."""


@dataclass
class Path:
    """One call. Without ``choices`` it may not branch; past their end, conditions are false."""

    choices: list[bool] | None
    conditions: list[Expression] = field(default_factory=list)
    refusal: str | None = None
    _chosen: dict[Hashable, bool] = field(default_factory=dict)

    def choose(self, condition: Expression) -> bool:
        if condition.key not in self._chosen:
            if self.choices is None or len(self.conditions) == MOST_CONDITIONS:
                raise refusal(TOO_MANY_BRANCHES)
            self.conditions.append(condition)
            if len(self.conditions) > len(self.choices):
                self.choices.append(False)
            self._chosen[condition.key] = self.choices[len(self.conditions) - 1]
        return self._chosen[condition.key]


current_path: ContextVar[Path | None] = ContextVar("current_path", default=None)


def refusal(reason: str) -> UntraceableError:
    """The error to raise. It is noted too, as an ``except`` in the function may swallow it."""
    if (path := current_path.get()) is not None:
        path.refusal = path.refusal or reason
    return UntraceableError(reason)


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


def follow_all(graph: Graph, call: Callable[[], Expression]) -> Expression:
    """One expression that has the value of whichever path x takes."""
    turns = iter(range(MOST_PATHS))

    def after(start: list[bool]) -> Expression:
        if next(turns, None) is None:
            raise UntraceableError(TOO_MANY_BRANCHES)
        choices = list(start)
        path = Path(choices)
        value = follow(call, path)
        for k in reversed(range(len(start), len(choices))):
            taken = after([*choices[:k], True])
            if taken.size != value.size:
                raise UntraceableError("the size of its result depends on x")
            truth = path.conditions[k].take(np.zeros(value.size, int))
            if len(choices) > 1 and graph.is_affine(taken - value):
                # In this form a kink is the same atom on every path, so that the others cancel it.
                value = value + where(graph, truth, taken - value, Expression(np.zeros(value.size)))
            else:
                value = where(graph, truth, taken, value)
        return value

    return after([])
