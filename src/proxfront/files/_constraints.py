"""From comparisons to bounds, linear constraints and convex constraints."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from proxfront._errors import InfeasibleError
from proxfront._messages import quoted
from proxfront.files._curvature import facts
from proxfront.files._document import Source, Statement
from proxfront.files._expression import Expression, Value, dense, entries, scale, subtract
from proxfront.files._lowering import Lowering
from proxfront.files._meaning import Scope, located
from proxfront.files._syntax import FormulaError, Span


class _Comparison(NamedTuple):
    """difference <= 0, or difference == 0."""

    difference: Value
    is_equality: bool
    source: Source
    span: Span


@dataclass
class Region:
    names: list[str]
    lower: np.ndarray
    upper: np.ndarray
    constraints: list[Any] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)  # one for each of the constraints
    budget: np.ndarray | None = None

    @property
    def lowering(self) -> Lowering:
        return Lowering((self.lower, self.upper), self.budget)

    def restrict(self, statements: list[Statement], scope: Scope, convex: bool | None) -> None:
        """`convex` is the user's word for what cannot be proven."""
        comparisons = [c for statement in statements for c in _comparisons(statement, scope)]
        curved = []
        for comparison in comparisons:
            with comparison.source.blamed(), located(comparison.span):
                curved += self._add_affine(comparison)
        for i in np.flatnonzero((self.lower == self.upper) & (self.lower != 0))[:1]:
            if self.budget is None:
                self.budget = (np.arange(len(self.names)) == i) / self.lower[i]
        for comparison in curved:  # last, as their convexity may rest on the bounds
            with comparison.source.blamed(), located(comparison.span):
                self._add_curved(comparison, convex)

    def _add_affine(self, comparison: _Comparison) -> list[_Comparison]:
        """Takes the comparison if it is affine, and hands it back if it is not."""
        e, is_equality, source, _ = comparison
        if isinstance(e, np.ndarray):
            _check_fixed(e, is_equality, source)
            return []
        if e.parts:
            if (inside := _within_limits(comparison)) is None:
                return [comparison]
            return [rest for piece in inside for rest in self._add_affine(piece)]

        limits = -np.atleast_1d(e.offset)
        counts = (e.matrix != 0).sum(axis=1)
        _check_fixed(-limits[counts == 0], is_equality, source)
        single = sparse.csr_array(e.matrix[np.flatnonzero(counts == 1)])
        single.eliminate_zeros()
        with np.errstate(over="ignore"):
            ends = limits[counts == 1] / single.data + 0.0
        above, below = is_equality | (single.data > 0), is_equality | (single.data < 0)
        np.minimum.at(self.upper, single.indices[above], ends[above])
        np.maximum.at(self.lower, single.indices[below], ends[below])
        for i in np.flatnonzero(self.lower > self.upper):
            raise InfeasibleError(
                f"{source.where}: with {quoted(source.text)}, {quoted(self.names[i])} must be at "
                f"least {self.lower[i]:g} and at most {self.upper[i]:g}. Relax one of its limits."
            )

        if len(rows := np.flatnonzero(counts > 1)):
            from scipy.optimize import LinearConstraint

            matrix, high = e.matrix[rows], limits[rows] + 0.0
            self.constraints.append(
                LinearConstraint(matrix, high if is_equality else -np.inf, high)
            )
            self.sources.append(source)
            if is_equality and high[0] and self.budget is None:
                self.budget = dense(matrix[:1])[0] / high[0]
        return []

    def _add_curved(self, comparison: _Comparison, convex: bool | None) -> None:
        from scipy.optimize import NonlinearConstraint

        if comparison.is_equality:
            raise FormulaError("An equality must be linear. Relax it to <=, or substitute it.")
        assert isinstance(comparison.difference, Expression)
        for e in entries(comparison.difference):
            if not e.parts:
                self._add_affine(comparison._replace(difference=e))
                continue
            known = facts(e, (self.lower, self.upper))
            if known.concave and not known.convex:
                raise FormulaError(
                    "This constraint is not convex. A convex expression may only be limited from "
                    "above, and a concave one from below."
                )
            if not known.convex and not convex:
                raise FormulaError(
                    "This constraint is not known to be convex. Bound its variables, or rewrite "
                    "it (a*b >= 1 as log(a) + log(b) >= 0), or, if it is convex, put "
                    "convex = true at the top of the file."
                )
            self.constraints.append(NonlinearConstraint(self.lowering.term(e), -np.inf, 0.0))
            self.sources.append(comparison.source)


def _comparisons(statement: Statement, scope: Scope) -> Iterator[_Comparison]:
    tree = statement.tree
    with statement.source.blamed():
        sides = pairwise((child, scope.value(child)) for child in tree.children)
        for symbol, ((first, left), (second, right)) in zip(tree.operators, sides, strict=True):
            span = (first.span[0], second.span[1])
            with located(span), np.errstate(all="ignore"):
                difference = subtract(right, left) if symbol == ">=" else subtract(left, right)
                fixed = difference.offset if isinstance(difference, Expression) else difference
                if (fixed == -np.inf).all() and symbol != "==":
                    continue
                if not np.isfinite(fixed).all():
                    raise FormulaError("No point can meet an infinite limit. Leave it out.")
            yield _Comparison(difference, symbol == "==", statement.source, span)


def _check_fixed(difference: np.ndarray, is_equality: bool, source: Source) -> None:
    if (np.abs(difference) if is_equality else difference).max(initial=0) > 1e-12:
        raise InfeasibleError(
            f"{source.where}: {quoted(source.text)} is false whatever x is. Correct or remove it."
        )


def _within_limits(comparison: _Comparison) -> list[_Comparison] | None:
    """abs(v) <= c and max(v) <= c limit every entry, so they may be linear constraints."""
    e = comparison.difference
    assert isinstance(e, Expression)
    if comparison.is_equality or len(e.parts) != 1 or (e.parts[0].weights <= 0).any():
        return None
    weights, atom = e.parts[0]
    if atom.op not in ("abs", "maximum", "max") or (atom.op == "max" and e.shape):
        return None
    if atom.op == "abs" and atom.args[0].parts:
        return None
    pieces = [atom.args[0], scale(atom.args[0], -1.0)] if atom.op == "abs" else atom.args
    rest = scale(Expression(e.matrix, e.offset), -1.0)
    return [comparison._replace(difference=subtract(scale(p, weights), rest)) for p in pieces]
