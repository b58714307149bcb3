"""A function of all the variables that only the user's code can evaluate."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from proxfront._types import Array
from proxfront.expressions._atom import Atom, Curvature
from proxfront.expressions._expression import Expression
from proxfront.expressions._facts import Facts
from proxfront.expressions.lowered._composite import Composite


class Opaque(Atom):
    """``describe(weight)`` gives its multiple. A nonsmooth one is convex, by the user's word."""

    is_symbolic = False

    def __init__(self, x: Expression, describe: Callable[[float], Composite], smooth: bool) -> None:
        self.args, self.size, self._describe, self.is_kink = (x,), 1, describe, not smooth

    def value(self, x: Array) -> Array:
        return self._describe(1.0).value(x)[:, None]

    def range(self, x: Facts) -> tuple[Any, Any]:
        return -np.inf, np.inf

    def curvature(self, x: Facts) -> Curvature:
        return Curvature(self.is_kink, False)

    def key(self) -> Hashable:
        return None

    def has_part(self, graph: Any) -> bool:
        return True

    def lift(self, lifter: Any) -> Expression:
        return self.output

    def lower(self, lowering: Any, weights: Array) -> Composite:
        return self._describe(float(weights[0]))
