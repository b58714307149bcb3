"""Proofs of convexity by the rules of composition, within the variables' bounds.

f(g) is convex where f is convex and g is affine, or f rises and g is convex, or f falls and g is
concave (Boyd and Vandenberghe, Convex Optimization, section 3.2.4). Whether f rises depends on the
range of g, so ranges are carried along. What these rules cannot show is left unproven.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from proxfront.files._expression import Atom, Expression, Matrix, Part, proportion
from proxfront.files._numeric import compute
from proxfront.files._quadratics import as_product, expand, is_sum_of_squares, square_root

Box = tuple[np.ndarray, np.ndarray]


class Facts(NamedTuple):
    """What is proven of each entry; each field is a scalar or has the expression's shape."""

    convex: Any
    concave: Any
    low: Any = -np.inf
    high: Any = np.inf


def facts(e: Expression, box: Box) -> Facts:
    with np.errstate(all="ignore"):
        low, high = (np.reshape(end, e.shape) + e.offset for end in _image(e.matrix, *box))
        convex = concave = np.ones(e.shape, dtype=bool)
        together = _quadratic_facts(e)
        for part in e.parts:
            scaled = _scaled(part, box)
            low, high = low + scaled.low, high + scaled.high
            curvature = together if together and as_product(part) else scaled
            convex, concave = convex & curvature.convex, concave & curvature.concave
    return Facts(convex, concave, np.fmax(low, -np.inf), np.fmin(high, np.inf))  # NaN: unknown


def _image(matrix: Matrix, low: np.ndarray, high: np.ndarray) -> Box:
    """The range of matrix @ v. Sparse products skip zeros, which spares them 0 * inf."""
    rows = sparse.csr_array(matrix)
    up, down = rows.maximum(0), rows.minimum(0)
    up.eliminate_zeros()
    down.eliminate_zeros()
    return up @ low + down @ high, up @ high + down @ low


def _quadratic_facts(e: Expression) -> Facts | None:
    """a^2 + a*b + b^2 is convex only as a whole."""
    products = [] if e.shape else [product for p in e.parts if (product := as_product(p))]
    if all(map(is_sum_of_squares, products)):
        return None
    if all(is_sum_of_squares(p._replace(weights=-p.weights)) for p in products):
        return None
    matrix = expand(products).matrix
    return Facts(square_root(matrix) is not None, square_root(-matrix) is not None)


def _scaled(part: Part, box: Box) -> Facts:
    weights, atom = part
    inner = _atom_facts(atom, box)
    ends = [np.where(weights == 0, 0.0, weights * end) for end in (inner.low, inner.high)]
    return Facts(*_signed(weights, inner), np.minimum(*ends), np.maximum(*ends))


def _signed(weights: np.ndarray, inner: Facts) -> tuple[np.ndarray, np.ndarray]:
    return (
        (weights == 0) | np.where(weights > 0, inner.convex, inner.concave),
        (weights == 0) | np.where(weights > 0, inner.concave, inner.convex),
    )


def _compose(g: Facts, convex: Any, concave: Any, rises: Any, falls: Any) -> tuple[Any, Any]:
    affine = g.convex & g.concave
    return (
        convex & (affine | (rises & g.convex) | (falls & g.concave)),
        concave & (affine | (rises & g.concave) | (falls & g.convex)),
    )


def _atom_facts(atom: Atom, box: Box) -> Facts:
    op, option = atom.op, atom.option
    args = [facts(arg, box) for arg in atom.args]
    g = args[0]
    if op == "power":
        return _power_facts(g, option)
    if op == "multiply":
        return _product_facts(atom, *args)
    if op == "dot":
        convex, concave = (proven.all(axis=-1) for proven in _signed(option, g))
        low, high = (end.reshape(atom.shape) for end in _image(np.atleast_2d(option), *g[2:]))
        return Facts(convex, concave, low, high)
    if op == "maximum":
        low, high = (reduce(np.maximum, [arg[k] for arg in args]) for k in (2, 3))
        return Facts(reduce(np.logical_and, [arg.convex for arg in args]), False, low, high)
    if op in ("max", "cvar", "logsumexp"):
        return Facts(g.convex.all(), False, g.low.min())
    if op in ("abs", "huber", "cosh", "norm"):
        convex, _ = _compose(g, True, False, g.low >= 0, g.high <= 0)
        return Facts(convex.all() if op == "norm" else convex, False, 0.0)
    if op in ("exp", "softplus", "log"):
        ends = (compute(op, None, end) for end in (g.low, g.high))
        return Facts(*_compose(g, op != "log", op == "log", True, False), *ends)
    return Facts(False, False)


def _power_facts(g: Facts, p: float) -> Facts:
    positive, negative = g.low >= 0, g.high <= 0
    if p % 1:  # defined only from 0 up
        return Facts(
            *_compose(g, not 0 < p < 1, 0 < p < 1, (p > 0) & (positive | (p < 1)), p < 0), 0
        )
    if p % 2 == 0:
        rises, falls = (positive, negative) if p > 0 else (negative, positive)
        return Facts(*_compose(g, (p > 0) | positive | negative, False, rises, falls), 0.0)
    low, high = np.where(positive, 0.0, -np.inf), np.where(negative, 0.0, np.inf)
    return Facts(*_compose(g, positive, negative, p > 0, p < 0), low, high)


def _product_facts(atom: Atom, a: Facts, b: Facts) -> Facts:
    low = np.where((a.low >= 0) & (b.low >= 0), 0.0, -np.inf)
    for factor, other in (atom.args, atom.args[::-1]):
        part = other.only_part()
        if not part or part.atom.op != "log" or part.atom.shape != factor.shape:
            continue
        if (k := proportion(factor, part.atom.args[0])) is not None:  # t log t is convex
            return Facts(k * part.weights >= 0, k * part.weights <= 0, low)
    return Facts(False, False, low)
