"""Kinks that no comparison shows: a root has one where its argument touches zero."""

from functools import partial

import casadi as ca
import numpy as np

from proxfront._types import Array
from proxfront.compiled import _tape
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._hessians import dense_sum
from proxfront.expressions.lowered._taped import TracedPart
from proxfront.model._space import Space
from proxfront.model.tracing._array import Traced
from proxfront.model.tracing._record import SX
from proxfront.model.tracing._split import _CASADI
from proxfront.model.tracing._switches import some, without_bends
from proxfront.model.tracing._tapes import read_part

MOST_ROOTS = 8
MOST_VARIABLES = 200  # the search factors dense Hessians


def find_apex(function: Composite, roots: list[Traced], space: Space) -> Array | None:
    """A point within the bounds at which a root gives a smooth part a convex kink.

    Descent leads away from a concave one, so those do no harm.
    """
    parts = [part for part in function.walk() if isinstance(part, TracedPart)]
    if not parts or space.n_var > MOST_VARIABLES:
        return None
    with _CASADI:
        firsts = [(root.scalars()[0], root.record) for root in some(roots, MOST_ROOTS)]
        firsts = [pair for pair in firsts if not _is_positive(pair[0], strictly=True)]
        if not firsts or not any(map(_has_root, parts)):
            return None
        arguments = [read_part(without_bends(s, record), record, False) for s, record in firsts]
    for argument in arguments:
        x = _lowest_point(argument, space)
        free = (space.lower < x) & (x < space.upper)
        move = free * (space.probes[1] - space.probes[2])
        if any(_is_apex(part, x, move) for part in parts):
            return x
    return None


def _is_positive(node: SX, strictly: bool, depth: int = 6) -> bool:
    """Whether its form shows that it is above zero, or at least not below."""
    op = node.op()
    if op == ca.OP_CONST:
        return float(node) > 0
    if op in (ca.OP_EXP, ca.OP_COSH, ca.OP_SQ):
        return op != ca.OP_SQ or not strictly
    if depth == 0 or op not in (ca.OP_ADD, ca.OP_MUL, ca.OP_DIV):
        return False
    a, b = (partial(_is_positive, node.dep(k), depth=depth - 1) for k in (0, 1))
    if op == ca.OP_ADD and strictly:
        return b(False) if a(True) else b(True) and a(False)
    return a(strictly) and b(strictly)


def _has_root(part: TracedPart) -> bool:
    return bool(np.isin(part.code["op"][: part.stop_value], (_tape.SQRT, _tape.POW)).any())


def _lowest_point(argument: TracedPart, space: Space) -> Array:
    """Newton's method, which gains only a constant factor a step where the minimum is flat."""
    X = space.probes[-1:]
    value = argument.value(X)[0]
    for _ in range(100):
        gradient, blocks = argument.expand(X, 2)
        hessian = dense_sum(blocks, 1, space.n_var)[0]
        if not (np.isfinite(hessian).all() and np.isfinite(gradient).all()):
            break
        curvatures, axes = np.linalg.eigh(hessian)
        kept = np.abs(curvatures) > 1e-14 * np.abs(curvatures).max()
        step = axes[:, kept] @ (gradient[0] @ axes[:, kept] / np.abs(curvatures[kept]))
        trials = np.clip(X - 0.5 ** np.arange(8)[:, None] * step, space.lower, space.upper)
        values = np.nan_to_num(argument.value(trials), nan=np.inf)
        if not 0 <= values.min() < value:
            break
        X, value = trials[None, values.argmin()], values.min()
        if np.abs(X).max() > 1e6 * np.abs(space.probes).max():
            break
    return X[0]


def _is_apex(part: TracedPart, x: Array, move: Array) -> bool:
    """The second difference falls as h at a kink, and faster elsewhere."""
    values = part.value(x + np.array([0, 1e-5, -1e-5, 1e-8, -1e-8])[:, None] * move)
    wide, narrow = values[1::2] + values[2::2] - 2 * values[0]
    return bool(np.isfinite(values).all() and narrow > max(5e-4 * wide, 1e-13 * abs(values[0])))
