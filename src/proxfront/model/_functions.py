"""From a user's function to a Composite: trace it, check the trace, or fall back on calling it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import numpy as np

from proxfront._errors import ProblemError, warn
from proxfront._types import Array
from proxfront.expressions.lowered._composite import Composite
from proxfront.model._opaque import Callables, OpaquePart, scalar_value
from proxfront.model._roughness import find_kink, is_noisy, is_repeatable
from proxfront.model._space import Space

PIECE_REMEDY = (
    "Every piece of a maximum must be convex, and np.abs must hold an affine expression. "
    "Bound x to where that is so, move the concave part outside, or use a smooth function."
)
KINK_REMEDY = (
    "Write kinks with np.abs, np.maximum or np.max (or pf.L1, pf.Max and the other terms) and add "
    "them to the rest with non-negative constant weights, as in f(x) + 2 * np.maximum(a(x), b(x)). "
    "Where the kink lies on a bound, write only the branch that holds inside. "
    "If the function is smooth wherever it matters, wrap it in pf.Smooth."
)

_ORDERINGS = (
    *("sort", "sorted", "argsort", "partition", "argpartition", "argmax", "argmin", "median"),
    *("quantile", "percentile", "nanmedian", "nanquantile", "nanpercentile", "nlargest"),
    *("nsmallest", "sort_values", "cummax", "cummin", "maximum.accumulate", "minimum.accumulate"),
)
_UNDEFINED = "The function is NaN wherever it was tried. Check its data for NaN."
MOST_DIFFERENCED = 300  # variables; a Hessian then costs 45,000 calls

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
    with np.errstate(all="ignore"):
        X, values = _probe(given.fun, space)
        opaque = OpaquePart(given, weight, space, bool(space.convex))
        _check_derivatives(opaque, X[np.isfinite(values)][:2])
        try:
            traced = _trace(given.fun, space, weight, smooth)
        except np.linalg.LinAlgError:  # factoring a quadratic that holds NaN
            raise ProblemError(_UNDEFINED) from None
        if isinstance(traced, Composite) and np.isnan(values).all():
            _refuse_hidden_nan(traced, X)
        if isinstance(traced, Composite) and _agrees(traced, X, weight * values):
            return traced
        reason = traced if isinstance(traced, str) else "its trace gives other values than it does"
        defined = np.isfinite(values)
        _refuse_unfit(opaque, X[defined], weight * values[defined], reason, smooth)
    source = "finite differences" if given.grad is None else "the given derivatives"
    many = given.hess is None and space.n_var > 20
    warn(
        f"{subject.get()} cannot be traced ({reason}), so it is taken to be smooth and runs in "
        f"Python with {source}, which is slower. Write it with NumPy functions, and np.where for "
        "branches, to get exact, compiled derivatives."
        + " With this many variables, method='quasi-newton' needs far fewer calls."
        * many
    )
    return Composite(smooth=[opaque])


def _trace(
    fun: Callable[[Array], Any], space: Space, weight: float, smooth: bool
) -> Composite | str:
    from proxfront.model.tracing._recorder import Recorder
    from proxfront.model.tracing._split import trace_function

    recorder = Recorder(fun)
    try:
        traced = trace_function(recorder, space, weight, smooth)
    except ProblemError as error:
        # Kinks may cancel, as in log1p(exp(-abs(z))) + maximum(z, 0).
        if KINK_REMEDY in str(error):
            with suppress(ProblemError):
                whole = trace_function(Recorder(fun, whole=True), space, weight, smooth)
                if isinstance(whole, Composite):
                    return whole
        raise
    if recorder.roots and not smooth and isinstance(traced, Composite):
        from proxfront.model.tracing._apexes import find_apex

        if (place := find_apex(traced, recorder.roots, space)) is not None:
            raise ProblemError(
                f"A root or a norm has a kink that cannot be split off, near x = {_shown(place)}. "
                "Only the 1-, 2- and infinity-norm of an affine expression can be; write other "
                f"convex ones with pf.Convex. {KINK_REMEDY}"
            )
    return traced


def _shown(x: Array) -> str:
    return np.array2string(x, precision=4, threshold=8, suppress_small=True)


def _refuse_unfit(part: OpaquePart, X: Array, values: Array, reason: str, smooth: bool) -> None:
    """Refuse a function that calling it would solve wrongly, or not in any reasonable time."""
    if not is_repeatable(part.value, X, values):
        raise ProblemError(
            "The function gives different values for the same x. Draw random numbers once, outside "
            "it, and keep nothing that changes its value from one call to the next."
        )
    untraced = f"The function cannot be traced ({reason})"
    if not smooth and reason.removeprefix("it calls ") in _ORDERINGS:
        raise ProblemError(
            f"{untraced}, and it has kinks where the order changes. The mean of the k largest of "
            "the m entries of A @ x is pf.CVaR(A, 1 - k / m), and the largest is np.max. A median "
            "or a quantile is not convex: use pf.CVaR, pf.AbsoluteLoss or pf.QuantileLoss. "
            "If the order has no effect on the value, wrap the function in pf.Smooth."
        )
    if not smooth and part.space.n_var > MOST_DIFFERENCED:
        raise ProblemError(
            f"{untraced}, and finite differences in {part.space.n_var} variables would take "
            f"{part.calls(2):,} calls a step. Write it with terms such as pf.SquaredLoss or pf.L2, "
            "or give its gradient, as in pf.Smooth(fun, grad), and use method='quasi-newton'."
        )
    if part.callables.grad is None and is_noisy(part.value, X, values, part.space):
        raise ProblemError(
            f"{untraced}, and its values are too coarse for finite differences. Compute in "
            "float64, do not round, leave out large constants and tighten any inner solver's "
            "tolerance; or give its gradient, as in pf.Smooth(fun, grad)."
        )
    if not smooth and (place := find_kink(part.value, X, part.space)) is not None:
        raise ProblemError(
            f"{untraced}, and it has a kink or a jump near x = {_shown(place)}. {KINK_REMEDY}"
        )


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


def _refuse_hidden_nan(traced: Composite, X: Array) -> None:
    """The function is NaN at every probe. A compiled maximum may pass over that."""
    if np.isfinite(traced.value(X) + traced.constant).any():
        raise ProblemError(_UNDEFINED)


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
