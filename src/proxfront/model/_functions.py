"""From a user's function to a Composite: trace it, check the trace, or fall back on calling it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise

import numpy as np

from proxfront._errors import ProblemError, warn
from proxfront._types import Array
from proxfront.model._composite import Composite
from proxfront.model._opaque import Callables, OpaquePart, scalar_value
from proxfront.model._space import Space

PIECE_REMEDY = (
    "Every piece of a maximum must be convex, and np.abs must hold an affine expression. "
    "Bound x to where that is so, move the concave part outside, or use a smooth function."
)
KINK_REMEDY = (
    "Write kinks with np.abs, np.maximum or np.max (or pf.L1, pf.Max and the other terms) and add "
    "them to the rest with non-negative constant weights, as in f(x) + 2 * np.maximum(a(x), b(x)). "
    "If the function is smooth wherever it matters, wrap it in pf.Smooth."
)

subject: ContextVar[str] = ContextVar("subject", default="A function")


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Make the errors and warnings inside name the objective or constraint that they are about."""
    token = subject.set(name)
    try:
        yield
    except ProblemError as error:
        raise type(error)(f"{name}: {error}") from None
    finally:
        subject.reset(token)


def describe_function(given: Callables, space: Space, weight: float, smooth: bool) -> Composite:
    """weight * given.fun. With smooth, take the user's word and look for no kinks."""
    from proxfront.model.tracing._split import trace_function

    with np.errstate(all="ignore"):
        X, values = _probe(given.fun, space)
        opaque = OpaquePart(given, weight, space, bool(space.convex))
        _check_derivatives(opaque, X[np.isfinite(values)][:2])
        traced = trace_function(given.fun, space, weight, smooth)
        if isinstance(traced, Composite) and _agrees(traced, X, weight * values):
            return traced
        if not smooth:
            _refuse_kinks(opaque, X[np.isfinite(values)])
    reason = traced if isinstance(traced, str) else "its trace gives other values than it does"
    source = "finite differences" if given.grad is None else "the given derivatives"
    warn(
        f"{subject.get()} cannot be traced ({reason}), so it runs in Python with {source}, "
        "which is slower. Write it with NumPy functions and no branch on x to get exact, "
        "compiled derivatives."
    )
    return Composite(smooth=[opaque])


def _probe(fun: Callable[[Array], float], space: Space) -> tuple[Array, Array]:
    """Values at the probe points. The function may refuse some, as they are our choice."""
    accepted, values, failures = [], [], []
    for x in space.probes:
        try:
            values.append(scalar_value(fun, x))
            accepted.append(x)
        except ProblemError:
            raise
        except Exception as error:
            failures.append(error)
    if not accepted:
        failures[0].add_note(f"{subject.get()} was called with an x of shape ({space.n_var},).")
        raise failures[0]
    return np.array(accepted), np.array(values)


def _agrees(traced: Composite, X: Array, values: Array) -> bool:
    defined = np.isfinite(values)
    found = traced.value(X[defined]) + traced.constant
    size = np.abs(values[defined]).max(initial=0) + abs(traced.constant)
    return bool((np.abs(found - values[defined]) <= 1e-9 * size).all())


def _check_derivatives(part: OpaquePart, X: Array) -> None:
    """Compare the given derivatives with differences along one direction."""
    if not len(X) or (part.callables.grad is None and part.callables.hess is None):
        return
    move = 1e-5 * (part.space.probes.mean(axis=0) - X)
    checks = []
    if part.callables.grad is not None:
        terms = part.expand(X, 1)[0] * move
        ahead, behind = part.value(X + move), part.value(X - move)
        checks.append(("grad", terms.sum(axis=1), np.abs(terms).sum(axis=1), ahead, behind))
    if part.callables.hess is not None:
        terms = part.expand(X, 2)[1][0].values * move[:, None]
        ahead, behind = part.expand(X + move, 1)[0], part.expand(X - move, 1)[0]
        if part.callables.grad is not None:
            checks.append(("hess", terms.sum(axis=2), np.abs(terms).sum(axis=2), ahead, behind))
    for name, predicted, size, ahead, behind in checks:
        wrong = np.abs(predicted - (ahead - behind) / 2) > 1e-3 * size + 1e-10 * np.abs(ahead)
        if not wrong.reshape(len(X), -1).any(axis=1).all():
            continue
        message = f"Smooth's {name} does not match finite differences."
        if name == "grad":
            raise ProblemError(f"{message} Correct it, or leave it out.")
        warn(f"{subject.get()}: {message} Newton's method may be slow with it.")


def _refuse_kinks(part: OpaquePart, X: Array) -> None:
    """Search a few segments for a kink or a jump, which differences would silently smooth over."""
    space = part.space
    for a, b in pairwise(X):
        ends = np.array([a + 0.5 * (a - b), b + 0.5 * (b - a)])
        inner = np.array([a, b])
        inside = ((ends > space.lower) & (ends < space.upper)).all(axis=1, keepdims=True)
        start, stop = np.where(inside, ends, inner)
        try:
            place = _find_kink(part.value, start, stop)
        except Exception:  # as in _probe, these points are our choice
            continue
        if place is not None:
            raise ProblemError(
                "The function cannot be traced, and it has a kink or a jump near x = "
                f"{np.array2string(place, precision=4, threshold=8)}. {KINK_REMEDY}"
            )


def _find_kink(function: Callable[[Array], Array], start: Array, stop: Array) -> Array | None:
    """Zoom in on the largest fourth difference. It falls as h at a kink, and faster elsewhere."""
    t = np.linspace(0, 1, 13)
    values = function(start + t[:, None] * (stop - start))
    first = 0.0
    for _ in range(16):
        differences = np.nan_to_num(np.abs(np.diff(values, 4)), nan=0, posinf=0)
        k = int(differences.argmax())
        jump = differences[k] / (t[1] - t[0])
        first = first or jump
        t, values = t[k : k + 5], values[k : k + 5]
        if not differences[k] > 1e-11 * np.abs(values).max() or jump < 1e-3 * first:
            return None
        between = (t[1:] + t[:-1]) / 2
        values = np.insert(values, range(1, 5), function(start + between[:, None] * (stop - start)))
        t = np.insert(t, range(1, 5), between)
    # A pole or the domain's edge is no kink: the line search keeps away from those.
    return None if jump > 1e6 * first else start + t[4] * (stop - start)
