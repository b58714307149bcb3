"""Functions that can only be called: their given derivatives, or finite differences."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from proxfront._errors import ProblemError
from proxfront._types import Array
from proxfront.expressions.lowered._hessians import Block, Dense
from proxfront.expressions.lowered._matrices import dense
from proxfront.expressions.lowered._smooth import SmoothPart
from proxfront.model._space import Space

EPSILON = float(np.finfo(float).eps)
_DOMAIN_MESSAGES = ("math domain error", "expected a ")  # as the math module words them

Batched = Callable[[Array], Array]


class Callables(NamedTuple):
    fun: Callable[[Array], Any]
    grad: Callable[[Array], Any] | None = None
    hess: Callable[[Array], Any] | None = None


def within_domain(function: Callable[[Array], Any], x: Array, shape: tuple[int, ...] = ()) -> Any:
    """Call a user's function on a copy of x. Where ``math`` raises, give NaN as NumPy would."""
    try:
        return function(x.copy())
    except (OverflowError, ValueError) as error:
        if isinstance(error, OverflowError) or str(error).startswith(_DOMAIN_MESSAGES):
            return np.full(shape, np.nan)
        raise


def scalar_value(fun: Callable[[Array], Any], x: Array) -> float:
    value = within_domain(fun, x)
    if isinstance(value, float):
        return value
    if isinstance(value, tuple | list) and len(value) > 1:
        raise ProblemError(
            f"The function returns {len(value)} values, but it must return one number. Give each "
            "objective a function of its own, and a gradient as pf.Smooth(fun, grad)."
        )
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "fiubc":
        found = f"an array of shape {array.shape}" if array.size != 1 else repr(value)
        raise ProblemError(
            f"The function returns {found}, but it must return one number. "
            "Sum it up, or give each objective a function of its own."
        )
    return float(array.real.item()) if array.imag.item() == 0 else np.nan


def checked_array(value: Any, shape: tuple[int, ...], what: str) -> Array:
    array = np.asarray(dense(value), dtype=float)
    if array.squeeze().shape != tuple(size for size in shape if size != 1):
        raise ProblemError(f"{what} returns shape {array.shape}: it must return shape {shape}.")
    return array.reshape(shape)


def difference_steps(x: Array, space: Space, power: float) -> Array:
    room = np.where(space.upper > space.lower, (space.upper - space.lower) / 4, np.inf)
    step = np.minimum(EPSILON**power * np.maximum(np.abs(x), space.spacing), room)
    return (x + step) - x  # exactly representable


def central_slopes(function: Batched, x: Array, space: Space) -> Array:
    """Second-order differences along each axis, one-sided at a bound or the domain's edge."""
    h = difference_steps(x, space, 1 / 3)
    moves = np.diag(h)
    sides = np.where(x + h > space.upper, -1, np.where(x - h < space.lower, 1, 0))
    inner = sides == 0
    ahead = function(x + np.where(inner, 1, sides)[:, None] * moves)
    other = function(x + np.where(inner, -1, 2 * sides)[:, None] * moves)
    slopes = (ahead - other).T / (2 * h)
    broken: list[Any] = [~np.isfinite(v.reshape(len(x), -1)).all(axis=1) for v in (ahead, other)]
    for i in np.flatnonzero(~inner | broken[0] | broken[1]):
        side = sides[i] or (-1 if broken[0][i] else 1)
        here, near, far = function(x + side * np.arange(3)[:, None] * moves[i])
        slopes[..., i] = side * (4 * near - far - 3 * here) / (2 * h[i])
    return slopes


def forward_hessian(function: Batched, x: Array, space: Space) -> Array:
    """Second differences from n (n + 3) / 2 + 1 values, stepping away from the bounds."""
    h = difference_steps(x, space, 1 / 3.5)
    h = np.where(x + 2 * h > space.upper, -h, h)
    moves, hessian = np.diag(h), np.empty((len(x), len(x)))
    here, near = function(x[None])[0], function(x + moves)
    for i in range(len(x)):
        far = function(x + moves[i] + moves[i:])
        hessian[i, i:] = hessian[i:, i] = (far - near[i:] - near[i] + here) / (h[i] * h[i:])
    return hessian


@dataclass(frozen=True, eq=False)
class OpaquePart(SmoothPart):
    callables: Callables
    weight: float
    space: Space
    convex: bool = False
    proven: bool = False
    in_python, is_total = True, False

    def value(self, X: Array) -> Array:
        own = X[:, : self.space.n_var]  # without the hidden variables
        return self.weight * np.array([scalar_value(self.callables.fun, x) for x in own])

    def expand(self, X: Array, order: int) -> tuple[Array, list[Block]]:
        own, hidden = X[:, : self.space.n_var], (0, X.shape[1] - self.space.n_var)
        gradient = np.pad(self._gradients(own), [(0, 0), hidden])
        if order < 2:
            return gradient, []
        return gradient, [Dense(np.array([np.pad(self._hessian(x), hidden) for x in own]))]

    def _gradients(self, X: Array) -> Array:
        if (grad := self.callables.grad) is None:
            return np.array([central_slopes(self.value, x, self.space) for x in X])
        given = [checked_array(within_domain(grad, x, x.shape), x.shape, "grad") for x in X]
        return self.weight * np.array(given)

    def _hessian(self, x: Array) -> Array:
        shape = (len(x), len(x))
        if (hess := self.callables.hess) is not None:
            hessian = self.weight * checked_array(within_domain(hess, x, shape), shape, "hess")
        elif self.callables.grad is not None:
            hessian = central_slopes(self._gradients, x, self.space)
        else:
            return forward_hessian(self.value, x, self.space)
        return (hessian + hessian.T) / 2

    @property
    def is_structured(self) -> bool:
        return False

    def calls(self, order: int) -> int:
        if self.callables.grad is not None:
            return 0
        n = self.space.n_var
        return 2 * n + (order == 2 and self.callables.hess is None) * (n * (n + 3) // 2 + 1)


@dataclass(frozen=True, eq=False)
class ForwardDifferences(SmoothPart):
    """Another smooth function, differenced as in the paper's experiments."""

    function: Batched
    space: Space
    convex: bool
    proven: bool
    is_total = False

    def value(self, X: Array) -> Array:
        return self.function(X)

    def expand(self, X: Array, order: int) -> tuple[Array, list[Block]]:
        h = difference_steps(X, self.space, 1 / 2)
        h = np.where(X + h > self.space.upper, -h, h)
        ahead = self.function(
            (X[:, None] + h[:, None] * np.eye(X.shape[1])).reshape(-1, X.shape[1])
        )
        gradient = (ahead.reshape(X.shape) - self.function(X)[:, None]) / h
        if order < 2:
            return gradient, []
        return gradient, [Dense(np.array([forward_hessian(self.value, x, self.space) for x in X]))]

    @property
    def is_structured(self) -> bool:
        return False

    def calls(self, order: int) -> int:
        n = self.space.n_var
        return n + 1 + (order == 2) * (n * (n + 3) // 2 + 1)
