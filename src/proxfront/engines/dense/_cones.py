"""Second-order cones {(u, r): u >= |r|} in Nesterov and Todd's scaling.

The scaling is W = eta [[w0, w1'], [w1, I + w1 w1' / (1 + w0)]], for which W y = inv(W) s.
"""

import math

from proxfront._types import Array
from proxfront.compiled._dense import dot
from proxfront.compiled._jit import step


@step
def _tail_dot(a: Array, b: Array) -> float:
    return dot(a[1:], b[1:], len(a) - 1)


@step
def tail_norm(a: Array) -> float:
    return math.sqrt(_tail_dot(a, a))


@step
def _determinant(a: Array) -> float:
    radius = tail_norm(a)
    return (a[0] - radius) * (a[0] + radius)


@step
def set_scaling(s: Array, y: Array, w: Array) -> float:
    """Fill in w and return eta."""
    s_root, y_root = math.sqrt(_determinant(s)), math.sqrt(_determinant(y))
    twice_gamma = math.sqrt(2.0 + 2.0 * dot(s, y, len(s)) / (s_root * y_root))
    for i in range(1, len(s)):
        w[i] = (s[i] / s_root - y[i] / y_root) / twice_gamma
    w[0] = math.sqrt(1.0 + _tail_dot(w, w))
    return math.sqrt(s_root / y_root)


@step
def scale(w: Array, eta: float, power: float, a: Array, out: Array) -> None:
    """out = W a for power 1, and inv(W) a for power -1. out may be a."""
    factor = eta if power > 0 else 1.0 / eta
    head, inner = a[0], _tail_dot(w, a)
    along = power * head + inner / (1.0 + w[0])
    out[0] = factor * (w[0] * head + power * inner)
    for i in range(1, len(a)):
        out[i] = factor * (a[i] + along * w[i])


@step
def aim(y: Array, w: Array, eta: float, target: float, ds: Array, dy: Array, out: Array) -> None:
    """out = inv(W) (W y \\ (target e - inv(W) ds o W dy)), in the cone's Jordan algebra.

    The next multiplier is then out - inv(W)^2 ds. This overwrites ds and dy.
    """
    scale(w, eta, -1.0, ds, ds)
    scale(w, eta, 1.0, dy, dy)
    out[0] = target - dot(ds, dy, len(y))
    for i in range(1, len(y)):
        out[i] = -(ds[0] * dy[i] + dy[0] * ds[i])
    middle = dy
    scale(w, eta, 1.0, y, middle)
    head = (middle[0] * out[0] - _tail_dot(middle, out)) / _determinant(middle)
    out[0] = head
    for i in range(1, len(y)):
        out[i] = (out[i] - head * middle[i]) / middle[0]
    scale(w, eta, -1.0, out, out)


@step
def boundary_rate(a: Array, da: Array) -> float:
    """One over the longest step along da that stays in the cone."""
    root = math.sqrt(_determinant(a))
    head = (a[0] * da[0] - _tail_dot(a, da)) / root
    along, radius = (head + da[0]) / (a[0] + root), 0.0
    for i in range(1, len(a)):
        radius += (da[i] - along * a[i]) ** 2
    return (math.sqrt(radius) - head) / root
