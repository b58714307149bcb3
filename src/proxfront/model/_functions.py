"""From a user's function to an expression: trace it, check the trace, or else call it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from proxfront._errors import ProblemError, warn
from proxfront._types import Array
from proxfront.expressions._atom import AtomError
from proxfront.expressions._expression import Expression
from proxfront.expressions._graph import Graph
from proxfront.expressions._seams import KINK_REMEDY, ORDER_REMEDY, shown
from proxfront.expressions.atoms._linear import TakenAsSmooth
from proxfront.expressions.atoms._opaque import Opaque
from proxfront.expressions.lowered._composite import Composite
from proxfront.model._opaque import Callables, OpaquePart, scalar_value, within_domain
from proxfront.model._roughness import find_kink, is_noisy, is_repeatable
from proxfront.model._space import Space
from proxfront.tracing._paths import TOO_MANY_BRANCHES
from proxfront.tracing._trace import trace

_ORDERINGS = (
    *("sort", "sorted", "argsort", "partition", "argpartition", "argmax", "argmin", "median"),
    *("quantile", "percentile", "nanmedian", "nanquantile", "nanpercentile", "nlargest"),
    *("nsmallest", "sort_values", "cummax", "cummin", "maximum.accumulate", "minimum.accumulate"),
)
AGREEMENT = 1e-9  # between a function and its trace, against the size of their terms
MOST_DIFFERENCED = 300  # variables; a Hessian then costs 45,000 calls
TRIAL_MOVE = 1e-5  # of the way to the probes' mean, along which given derivatives are checked
DERIVATIVE_ERROR, VALUE_ERROR = 1e-3, 1e-10  # relative: only a plain mistake is reported

subject: ContextVar[str] = ContextVar("subject", default="A function")


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Make the errors and warnings inside name the objective or constraint that they are about."""
    token = subject.set(name)
    try:
        yield
    except ProblemError as error:
        kind = ProblemError if isinstance(error, AtomError) else type(error)
        raise kind(f"{name}: {error}") from None
    finally:
        subject.reset(token)


def describe_function(given: Callables, space: Space, graph: Graph, smooth: bool) -> Expression:
    """With smooth, take the user's word and look for no kinks."""
    X, values = _probe(partial(scalar_value, given.fun), space)
    opaque, defined = OpaquePart(given, 1.0, space), np.isfinite(values)
    _check_derivatives(opaque, X[defined][:2])
    traced = _checked_trace(given.fun, graph, X, values[:, None])
    if isinstance(traced, Expression) and smooth:
        traced = _taken_as_smooth(graph, traced)
    if isinstance(traced, Expression):
        return traced
    reason = traced
    _refuse_unfit(opaque, X[defined], values[defined], reason, smooth)
    source = "finite differences" if given.grad is None else "the given derivatives"
    many = given.hess is None and space.n_var > 20
    warn(
        f"{subject.get()} cannot be traced ({reason}), so it is taken to be smooth and runs in "
        f"Python with {source}, which is slower. Write it with NumPy functions, and np.where for "
        "branches, to get exact, compiled derivatives."
        + " With this many variables, method='quasi-newton' needs far fewer calls."
        * many
    )
    return graph.add(Opaque(graph.x, partial(_called, given, space), smooth=True))


def _called(given: Callables, space: Space, weight: float) -> Composite:
    return Composite(smooth=[OpaquePart(given, weight, space)])


def describe_vector(fun: Callable[[Array], Any], space: Space, graph: Graph) -> Expression | str:
    """The entries of a function's value, or the reason why it cannot be traced."""
    X, values = _probe(lambda x: np.ravel(within_domain(fun, x)).astype(float), space)
    return _checked_trace(fun, graph, X, values)


def _checked_trace(
    fun: Callable[[Array], Any], graph: Graph, X: Array, values: Array
) -> Expression | str:
    traced = trace(fun, graph)
    if isinstance(traced, str):
        return traced
    function, defined = graph.function(traced), np.isfinite(values)
    if np.isnan(values).all(axis=0).any() and _holds_nan(traced, function.atoms):
        raise ProblemError("The function is nan wherever it was tried. Check its data for NaN.")
    if traced.size == values.shape[1]:
        size = np.abs(values[defined]).max(initial=0.0) + np.abs(traced.offset)
        if (np.abs(function(X) - values) <= AGREEMENT * size)[defined].all():
            return traced
    return "its trace gives other values than it does"


def _holds_nan(e: Expression, atoms: Any) -> bool:
    expressions = [e, *(arg for atom in atoms for arg in atom.args)]
    arrays = [array for u in expressions for array in (u.offset, u.entries.weights)]
    arrays += [atom.matrix for atom in atoms if hasattr(atom, "matrix")]
    return any(np.isnan(a.data if sparse.issparse(a) else a).any() for a in arrays)


def _taken_as_smooth(graph: Graph, e: Expression) -> Expression | str:
    rough = (graph.kink[e.columns] | ~graph.smooth[e.columns]).nonzero()[0]
    if not len(rough):
        return e
    if not all(atom.is_symbolic for atom in graph.ancestors(e)):
        return "it calls sort"
    return e.replaced(rough, graph.add(TakenAsSmooth(Expression.of_columns(e.columns[rough]))))


def _refuse_unfit(part: OpaquePart, X: Array, values: Array, reason: str, smooth: bool) -> None:
    """Refuse a function that calling it would solve wrongly, or not in any reasonable time."""
    if not is_repeatable(part.value, X, values):
        raise ProblemError(
            "The function gives different values for the same x. Draw random numbers once, outside "
            "it, and keep nothing that changes its value from one call to the next."
        )
    untraced = f"The function cannot be traced ({reason})"
    if not smooth and reason.removeprefix("it calls ") in _ORDERINGS:
        raise ProblemError(f"{untraced}, and {ORDER_REMEDY}")
    if not smooth and reason == TOO_MANY_BRANCHES:
        untraced += ": write np.where(condition, a, b) for an if in a loop"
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
            f"{untraced}, and it has a kink or a jump near x = {shown(place)}. {KINK_REMEDY}"
        )


def _probe(fun: Callable[[Array], Any], space: Space) -> tuple[Array, Array]:
    """Values at the probe points. The function may refuse some, as they are our choice."""
    accepted, values, failures = [], [], []
    for x in space.probes:
        try:
            values.append(fun(x))
            accepted.append(x)
        except ProblemError:
            raise
        except Exception as error:
            failures.append(error)
    if not accepted:
        failures[0].add_note(f"{subject.get()} was called with an x of shape ({space.n_var},).")
        raise failures[0]
    return np.array(accepted), np.array(np.broadcast_arrays(*values))


def _check_derivatives(part: OpaquePart, X: Array) -> None:
    """Compare the given derivatives with differences along one direction."""
    if not len(X) or (part.callables.grad is None and part.callables.hess is None):
        return
    move = TRIAL_MOVE * (part.space.probes.mean(axis=0) - X)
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
        allowed = DERIVATIVE_ERROR * size + VALUE_ERROR * np.abs(ahead)
        wrong = np.abs(predicted - (ahead - behind) / 2) > allowed
        if not wrong.reshape(len(X), -1).any(axis=1).all():
            continue
        message = f"Smooth's {name} does not match finite differences."
        if name == "grad":
            raise ProblemError(f"{message} Correct it, or leave it out.")
        warn(f"{subject.get()}: {message} Newton's method may be slow with it.")
