"""Choose an engine from a problem's structure, and refuse what is too large for it."""

import os
from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from proxfront._errors import ProblemError
from proxfront._types import Array
from proxfront.engines._contract import Engine, WarmStart
from proxfront.engines._fallback import WithFallback
from proxfront.engines.conic._engine import ConicEngine
from proxfront.engines.dense._engine import DenseEngine
from proxfront.engines.splitting._engine import SplittingEngine, without_proximal
from proxfront.engines.working_set._engine import WorkingSetEngine
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._maximum import Maximum
from proxfront.expressions.lowered._nonsmooth import CoordinateKinks, Tail
from proxfront.expressions.lowered._proximal import Conic, Proximal
from proxfront.expressions.lowered._taped import TracedPart
from proxfront.model._constraints import Constraints
from proxfront.model._model import Model

ENGINES = (DenseEngine.name, WorkingSetEngine.name)  # those that a user may ask for
PREFER_WORKING_SET = "working-set first"  # whatever the number of variables
MOST_CONSTRAINTS = 30  # each is a dual weight of the working-set engine
# The working set is the faster engine from about these numbers of variables on.
LEAST_DIAGONAL, LEAST_COUPLED, LEAST_NONCONVEX = 50, 400, 2000
MOST_BYTES = 8e9

_BUILT: WeakKeyDictionary[Model, dict[str | None, Engine]] = WeakKeyDictionary()


def engine_for(model: Model, name: str | None) -> Engine:
    arguments = model.functions, model.constraints, model.variable_scales, name
    return cached(model, name, lambda: choose_engine(*arguments))


def answered_by(engine: Engine, warm_start: WarmStart) -> list[str]:
    return [engine.name] * len(warm_start[0])


def other_engines(model: Model, name: str | None) -> list[str]:
    return (
        []
        if engine_for(model, name).name != WorkingSetEngine.name
        else [DenseEngine.name] * (model.n_var < 3000)
    )


def cached(model: Model, key: str | None, build: Callable[[], Engine]) -> Engine:
    """An engine lives as long as its problem, but is no part of it: problems pickle without."""
    engines = _BUILT.setdefault(model, {})
    if key not in engines:
        engines[key] = build()
    return engines[key]


def choose_engine(
    functions: Sequence[Composite], constraints: Constraints, lengths: Array, name: str | None
) -> Engine:
    arguments, obstacle = (functions, constraints, lengths), _obstacle(functions, constraints)
    if name == WorkingSetEngine.name:
        if obstacle:
            raise ProblemError(f"The working-set engine cannot take {obstacle}. Leave engine out.")
        return WorkingSetEngine(*arguments)
    needed = _dense_bytes(functions, constraints)
    suits = name is None and not obstacle and _suits_working_set(functions, len(lengths))
    if suits or name == PREFER_WORKING_SET:
        engine = WorkingSetEngine(*arguments)
        return WithFallback(engine, lambda: DenseEngine(*arguments)) if needed < 1e9 else engine
    if needed > (limit := min(MOST_BYTES, _physical_bytes() / 2)):
        raise ProblemError(
            f"The problem is too large: with {len(lengths):,} variables its dense engine needs "
            f"about {needed / 1e9:,.1f} GB of memory, and the limit is {limit / 1e9:.1f} GB. The "
            "working-set engine has no such limit, but it cannot take "
            f"{obstacle or 'a dense Hessian'}. Use fewer variables, or only sparse quadratics, "
            "SquaredLoss, LogisticLoss, HuberLoss, Linear and L1, with bounds and a few linear "
            "constraints."
        )
    parts = [part for function in (*functions, *constraints.convex) for part in function.walk()]
    outer = sum(isinstance(part, Proximal) for f in functions for part in f.nonsmooth)
    if sum(isinstance(part, Proximal) for part in parts) > outer:
        raise ProblemError(
            "A Prox term stands inside a Max or a constraint. Add it to an objective directly, "
            "or write it with other terms or with Convex."
        )
    build = ConicEngine if any(isinstance(part, Conic) for part in parts) else DenseEngine
    if not outer:
        return build(*arguments)
    inner = build([without_proximal(function) for function in functions], constraints, lengths)
    return SplittingEngine(functions, constraints, inner)


def _obstacle(functions: Sequence[Composite], constraints: Constraints) -> str:
    """What keeps a problem from the working-set engine."""
    if constraints.convex:
        return "a nonlinear constraint"
    if len(constraints.low) > MOST_CONSTRAINTS:
        return f"more than {MOST_CONSTRAINTS} linear constraints"
    if not all(isinstance(part, CoordinateKinks) for f in functions for part in f.nonsmooth):
        return "a nonsmooth term that couples variables (any but L1 without a matrix)"
    return ""


def _suits_working_set(functions: Sequence[Composite], n_var: int) -> bool:
    parts = [part for function in functions for part in function.smooth]
    if all(isinstance(part, TracedPart) and part.is_separable for part in parts):
        return n_var >= LEAST_DIAGONAL
    least = LEAST_COUPLED if all(part.convex for part in parts) else LEAST_NONCONVEX
    return n_var >= least and all(part.is_structured for part in parts)


def _dense_bytes(functions: Sequence[Composite], constraints: Constraints) -> float:
    order, rows = len(constraints.lower), 2 * len(constraints.low) + len(functions)
    for part in (part for f in (*functions, *constraints.convex) for part in f.walk()):
        order += isinstance(part, Maximum | Tail)
        rows += len(part.offsets) + len(part.pieces) if isinstance(part, Maximum) else 0
    return 8.0 * order * ((5 + 3 * len(functions)) * order + 4 * rows)


def _physical_bytes() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return np.inf
