"""A user's function as an expression."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from proxfront.expressions._expression import Expression
from proxfront.expressions._graph import Graph
from proxfront.tracing import _operations  # noqa: F401  (it fills in the handlers)
from proxfront.tracing._array import Traced, as_traced
from proxfront.tracing._paths import TOO_MANY_BRANCHES, Path, UntraceableError, follow, follow_all
from proxfront.tracing._rebinding import Rebinder


def trace(fun: Callable[[Any], Any], graph: Graph) -> Expression | str:
    """The function's values, or the reason why it cannot be traced.

    The first attempt does not branch: it would take the built-in ``max`` for an ``if``. The others
    run a copy that sees stand-ins for such names; where need be, one with its ``if`` statements
    turned into choices, or one that may write into outer arrays.
    """

    def call(function: Callable[[Any], Any]) -> Expression:
        return as_traced(function(Traced(graph, graph.x, (graph.n_var,))), graph).expression

    def rebound(**options: bool) -> Expression:
        copy = Rebinder(graph, **options).rebind(fun)
        return follow_all(graph, lambda: call(copy))

    with warnings.catch_warnings(action="ignore"):
        with suppress(Exception):
            return follow(lambda: call(fun), Path(None))
        path = Path(None)
        with suppress(Exception):
            return follow(lambda: call(Rebinder(graph).rebind(fun)), path)
        if path.refusal == TOO_MANY_BRANCHES:
            with suppress(Exception):
                return rebound(choices=True)
        try:
            return rebound()
        except UntraceableError as error:
            if "plain" in str(error):
                with suppress(Exception):
                    return rebound(arrays=True)
            return str(error)
        except Exception as error:  # it ran on numbers, so the fault is the trace's
            return f"{type(error).__name__}: {str(error)[:80]}"
