"""From an expression to the terms that a person would have written in Python."""

import operator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from proxfront.files._curvature import Box, facts
from proxfront.files._expression import (
    Atom,
    Expression,
    Part,
    dense,
    entries,
    proportion,
    scale,
    spread,
    subtract,
)
from proxfront.files._meaning import located
from proxfront.files._numeric import Formula
from proxfront.files._quadratics import Product, as_product, expand, square_root, summed
from proxfront.files._smoothness import KINKS, require_smooth
from proxfront.files._syntax import FormulaError
from proxfront.model._data_terms import (
    AbsoluteLoss,
    CVaR,
    HingeLoss,
    HuberLoss,
    Linear,
    LogisticLoss,
    Quadratic,
    QuantileLoss,
    SquaredLoss,
)
from proxfront.model._norm_terms import L1, L2, GroupL2, LInf
from proxfront.model._terms import Max, Term, as_term

# A summand in so few variables is written by hand, not data, and is traced with its neighbours.
_FEW = 8


@dataclass(frozen=True)
class Lowering:
    box: Box
    budget: np.ndarray | None = None  # a c with c @ x == 1 at every feasible x, if there is one

    def term(self, e: Expression) -> Term:
        """The term with the value of the number e."""
        terms: list[Term] = []
        rest, groups = [], []
        for part in e.parts:
            with located(part.atom.span), np.errstate(all="ignore"):
                if (group := _group(part)) is not None:
                    groups.append(group)
                elif (found := self._special(part)) is not None:
                    terms.append(found)
                else:
                    require_smooth(part.atom)
                    rest.append(part)
        if groups:
            terms.append(GroupL2(*zip(*groups, strict=True)))
        affine = replace(e, parts=())
        if rest:
            linear = affine.matrix if len(affine.used) <= _FEW else sparse.csr_array((1, e.n_var))
            terms.append(as_term(Formula(Expression(linear, np.zeros(()), tuple(rest)))))
        if len(affine.used) > (_FEW if rest else 0):
            terms.append(Linear(dense(affine.matrix)[0]))
        if e.offset or not terms:
            terms.append(as_term(float(e.offset)))
        return reduce(operator.add, terms)

    def _special(self, part: Part) -> Term | None:
        """The built-in term for a summand, or None where there is none."""
        if product := as_product(part):
            return _quadratic(product)
        weights, atom = summed(part)
        if atom.op in KINKS:
            if (weights < 0).any():
                raise FormulaError(
                    "This kink bends the wrong way. abs, max and cvar must be added to what is "
                    "minimized or limited from above, and subtracted from what is maximized; "
                    "for min it is the reverse.",
                    atom.span,
                )
            return getattr(self, f"_{atom.op}")(weights, atom)
        v = atom.args[0]
        if v.parts or not v.shape or not _is_uniform(weights):
            return None
        weight = float(weights.sum())
        if atom.op == "norm" and weight > 0:
            return weight * L2(matrix=v.matrix, center=-v.offset)
        if atom.op == "huber":
            return weight * HuberLoss(v.matrix, -v.offset, atom.option)
        if atom.op == "softplus" and not v.offset.any():
            return weight * LogisticLoss(-v.matrix, np.ones(v.size))
        return None

    def _abs(self, weights: np.ndarray, atom: Atom) -> Term:
        (v,) = atom.args
        if not v.parts:
            return _absolute_values(weights, v)
        known = facts(v, self.box)
        for sign, holds in ((1.0, known.low >= 0), (-1.0, known.high <= 0)):
            if holds.all():
                pairs = zip(sign * weights, entries(v), strict=True)
                return reduce(operator.add, (self.term(scale(entry, w)) for w, entry in pairs))
        raise FormulaError(
            "abs of something nonlinear is not convex. Use it on linear expressions, or square "
            "instead.",
            atom.span,
        )

    def _maximum(self, weights: np.ndarray, atom: Atom) -> Term:
        if atom.shape and len(atom.args) == 2 and not any(arg.parts for arg in atom.args):
            return _row_maxima(weights, *atom.args)
        rows = zip(weights, *map(entries, atom.args), strict=True)
        return reduce(operator.add, (w * self._largest(pieces) for w, *pieces in rows if w))

    def _max(self, weights: np.ndarray, atom: Atom) -> Term:
        (v,) = atom.args
        part = v.only_part()
        if part and part.atom.op == "abs" and part.atom.shape and (part.weights >= 0).all():
            inner = part.atom.args[0]
            if not inner.parts:
                norm = LInf(weights=part.weights, matrix=inner.matrix, center=-inner.offset)
                return weights.item() * norm
        return weights.item() * self._largest(entries(v))

    def _largest(self, pieces: list[Expression]) -> Term:
        for piece in pieces:
            if piece.parts and (known := facts(piece, self.box)).concave and not known.convex:
                raise FormulaError(
                    "Every piece of a max must be convex, and every piece of a min concave. "
                    "This one bends the other way.",
                    piece.parts[0].atom.span,
                )
        return Max(*map(self.term, pieces))

    def _cvar(self, weights: np.ndarray, atom: Atom) -> Term:
        (losses,) = atom.args
        if losses.parts:
            raise FormulaError("cvar needs losses that are linear in x, such as -returns @ x.")
        if _is_uniform(losses.offset):
            shift = weights.item() * losses.offset[0]
            term = weights.item() * CVaR(losses.matrix, atom.option)
            return term + shift if shift else term
        if self.budget is None:
            raise FormulaError(
                "cvar can take a different constant in each scenario only where a constraint "
                "like sum(x) == 1 holds. Add one, or a variable that is fixed at 1."
            )
        matrix = dense(losses.matrix) + np.outer(losses.offset, self.budget)
        return weights.item() * CVaR(matrix, atom.option)


def _is_uniform(values: np.ndarray) -> bool:
    return bool((values == values[0]).all())


def _coordinates(v: Expression) -> tuple[np.ndarray, np.ndarray] | None:
    """The columns and factors, where each entry of the affine v holds a variable of its own."""
    if v.size != len(v.used) or ((v.matrix != 0).sum(axis=1) != 1).any():
        return None
    rows = sparse.csr_array(v.matrix, copy=True)
    rows.eliminate_zeros()
    return rows.indices, rows.data


def _group(part: Part) -> tuple[list[int], float] | None:
    """The variables and the weight of a summand like 2 * norm(x[1:3])."""
    weight, atom = part
    if atom.op != "norm" or weight < 0:
        return None
    (v,) = atom.args
    found = None if v.parts or v.offset.any() or v.size == v.n_var else _coordinates(v)
    if found is None or not _is_uniform(np.abs(found[1])):
        return None
    return found[0].tolist(), float(weight * abs(found[1][0]))


def _quadratic(product: Product) -> Term | None:
    weights, left, right = product
    if not left.shape and len(left.used) <= _FEW:
        return None
    if left is right:
        if _is_uniform(weights):
            return float(weights.sum()) * SquaredLoss(left.matrix, -np.atleast_1d(left.offset))
        if (weights < 0).any() and (weights > 0).any():
            return None
        rows = scale(left, np.sqrt(np.abs(weights)))
        return float(np.sign(weights.sum()) * left.size) * SquaredLoss(rows.matrix, -rows.offset)
    if not left.shape:
        return None
    form = expand([product], np.arange(left.n_var))
    from_table = not (sparse.issparse(left.matrix) and sparse.issparse(right.matrix))
    if not from_table and square_root(form.matrix) is None:
        return None  # indefinite by design, unlike a covariance from incomplete rows
    term: Term = Quadratic(form.matrix)
    return (
        term + Linear(form.linear) + form.constant if form.linear.any() or form.constant else term
    )


def _absolute_values(weights: np.ndarray, v: Expression) -> Term:
    center = -np.atleast_1d(v.offset)
    if (found := _coordinates(v)) is not None:
        columns, factors = found
        every_weight, every_center = np.zeros((2, v.n_var))
        every_weight[columns], every_center[columns] = weights * abs(factors), center / factors
        return L1(weights=every_weight, center=every_center + 0.0)
    if _is_uniform(weights) and v.shape and not sparse.issparse(v.matrix):
        return float(weights.sum()) * AbsoluteLoss(v.matrix, center)
    return L1(weights=weights, matrix=v.matrix, center=center)


def _row_maxima(weights: np.ndarray, p: Expression, q: Expression) -> Term:
    """sum(weights * max(p, q)), for affine vectors p and q."""
    p, q = (p, q) if p.used.size else (q, p)
    if _is_uniform(weights):
        weight = float(weights.sum())
        if not q.used.size and not q.offset.any() and (p.offset == 1).all():
            return weight * HingeLoss(-p.matrix, np.ones(p.size))
        if (k := proportion(q, p)) is not None and k < 0:
            # With r = (1 - k) p, this is max(level r, (level - 1) r) for level = 1 / (1 - k).
            r = scale(p, 1 - k)
            return weight * QuantileLoss(-r.matrix, r.offset, 1 / (1 - k))
    # max(p, q) = (p + q) / 2 + |p - q| / 2
    difference = spread(subtract(p, q), p.shape, p.n_var)
    middle = Linear(weights @ (p.matrix + q.matrix) / 2) + weights @ (p.offset + q.offset) / 2
    return _absolute_values(weights / 2, difference) + middle
