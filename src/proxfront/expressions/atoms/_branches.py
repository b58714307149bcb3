"""Comparisons, logic and choices between branches. A truth is 1 or 0."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from proxfront._types import Array
from proxfront.expressions._atom import SX, Entrywise
from proxfront.expressions._expression import Expression
from proxfront.expressions._facts import Facts


class Truth(Entrywise):
    def range(self, *args: Facts) -> tuple[Any, Any]:
        return 0.0, 1.0


class _Comparison(Entrywise):
    """With zero."""

    def is_smooth(self, u: Facts) -> Any:
        return (u.low > 0) | (u.high < 0)

    def switches(self) -> Sequence[Expression]:
        return self.args


class Positive(_Comparison, Truth):
    """u > 0, or u >= 0."""

    def __init__(self, u: Expression, strictly: bool) -> None:
        super().__init__(u)
        self.strictly, self.parameters = strictly, (strictly,)

    def value(self, u: Array) -> Array:
        return (u > 0 if self.strictly else u >= 0).astype(float)

    def symbolic(self, ca: Any, u: SX) -> SX:
        return u > 0 if self.strictly else u >= 0

    def range(self, *args: Facts) -> tuple[Any, Any]:
        return self.value(args[0].low), self.value(args[0].high)

    def is_smooth(self, u: Facts) -> Any:
        return self.value(u.low) == self.value(u.high)


class IsZero(_Comparison, Truth):
    def value(self, u: Array) -> Array:
        return (u == 0).astype(float)

    def symbolic(self, ca: Any, u: SX) -> SX:
        return ca.eq(u, 0)


class Sign(_Comparison):
    def value(self, u: Array) -> Array:
        return np.sign(u)

    def symbolic(self, ca: Any, u: SX) -> SX:
        return ca.sign(u)

    def range(self, *args: Facts) -> tuple[Any, Any]:
        return np.sign(args[0].low), np.sign(args[0].high)


class Where(Entrywise):
    """a where a truth holds, and otherwise b."""

    def value(self, truth: Array, a: Array, b: Array) -> Array:
        return np.where(truth != 0, a, b)

    def symbolic(self, ca: Any, truth: SX, a: SX, b: SX) -> SX:
        return ca.if_else(truth, a, b)

    def range(self, truth: Facts, a: Facts, b: Facts) -> tuple[Any, Any]:
        return np.minimum(a.low, b.low), np.maximum(a.high, b.high)
