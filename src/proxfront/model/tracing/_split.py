"""Split a traced function into its smooth part f and its nonsmooth convex part g."""

import threading
import warnings
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from proxfront._errors import ProblemError
from proxfront._types import Array
from proxfront.expressions.lowered._builders import kinks, maximum, norms
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._hessians import dense_sum
from proxfront.expressions.lowered._matrices import dense
from proxfront.expressions.lowered._maximum import Maximum
from proxfront.model._convexity import require_convex
from proxfront.model._functions import KINK_REMEDY, PIECE_REMEDY
from proxfront.model._space import Space
from proxfront.model.tracing import _operations  # noqa: F401  (it fills in the handlers)
from proxfront.model.tracing._array import Traced, as_traced
from proxfront.model.tracing._rebinding import Rebinder
from proxfront.model.tracing._record import SX, Bend, Record, UntraceableError
from proxfront.model.tracing._switches import find_kink
from proxfront.model.tracing._tapes import compile_expression

_CASADI = threading.RLock()  # its expression graphs are not safe to build in two threads


def trace_function(
    fun: Callable[[Any], Any], space: Space, weight: float, smooth: bool
) -> Composite | str:
    """weight * fun, or the reason why it cannot be traced."""
    with _CASADI:
        reason = ""
        for rebound in (False, True):
            record = Record(ca.SX.sym("x", space.n_var))
            try:
                function = Rebinder(record).rebind_callable(fun) if rebound else fun
                with warnings.catch_warnings(action="ignore"):
                    result = as_traced(
                        function(Traced(record, record.x, (space.n_var,), 1)), record
                    )
            except Exception as error:  # it ran on numbers, so the fault is the trace's
                own = isinstance(error, UntraceableError)
                reason = str(error) if own else f"{type(error).__name__}: {str(error)[:80]}"
                continue
            expression = result.sx if weight == 1 else ca.SX.binary(ca.OP_MUL, weight, result.sx)
            return _Splitter(record, space, smooth).split(expression)
        return reason


class _Splitter:
    def __init__(self, record: Record, space: Space, smooth: bool) -> None:
        self.record, self.space, self.trusted = record, space, smooth
        self.symbols = ca.vcat([bend.symbols for bend in record.bends])
        self.starts = np.cumsum([0] + [bend.symbols.numel() for bend in record.bends])

    def split(self, expression: SX) -> Composite:
        """Bends with constant, positive coefficients become g. The others are written out."""
        switches = list(self.record.switches)
        result, pairs = Composite(), []
        while self.record.bends:
            coefficients = self._coefficients(expression)
            hidden = [k for k, c in coefficients.items() if not self._is_term(k, c)]
            if not hidden:
                break
            bends = [self.record.bends[k] for k in hidden]
            written, zeros = zip(*(bend.written_out() for bend in bends), strict=True)
            symbols = ca.vcat([bend.symbols for bend in bends])
            expression = ca.substitute(expression, symbols, ca.vcat(written))
            switches += [zero for zero in zeros if zero.numel()]
        else:
            coefficients = {}
        for k, weights in coefficients.items():
            bend = self.record.bends[k]
            if bend.kind == "abs" or (bend.kind == "max" and bend.argument.size2() == 2):
                pairs.append((bend, weights))
            else:
                result += self._describe(bend, weights)
        if pairs:
            result += self._pairs(pairs)
        if coefficients:
            expression = ca.substitute(expression, self.symbols, ca.SX.zeros(self.symbols.numel()))
        result += compile_expression(expression, self.record, self.space, bool(switches))
        if switches and not self.trusted:
            self._refuse_kink(expression, ca.vcat(switches))
        return result

    def _coefficients(self, expression: SX) -> dict[int, Array]:
        """For each bend in use, the expression's slopes in its symbols; NaN where not constant."""
        slopes = ca.jacobian(expression, self.symbols)
        values = np.zeros(self.symbols.numel())
        values[slopes.sparsity().get_col()] = [
            float(slope) if slope.is_constant() else np.nan for slope in slopes.nonzeros()
        ]
        # A bend inside a comparison has no slope, but the expression still depends on it.
        if self.record.switches and ca.depends_on(expression, self.symbols):
            used = ca.which_depends(expression, self.symbols, 1, False)
            values[np.array(used) & (values == 0)] = np.nan
        shares = np.split(values, self.starts[1:-1])
        return {k: share for k, share in enumerate(shares) if (share != 0).any()}

    def _is_term(self, k: int, weights: Array) -> bool:
        bend = self.record.bends[k]
        if self.trusted or not (weights >= 0).all():
            return False
        return bend.kind != "sqrt" or self._root_as_norm(bend.argument) is not None

    def _root_as_norm(self, square: SX) -> tuple[Array, Array] | None:
        """(R, c) with square = |R x - c|^2, if there are such; otherwise the root has no kink."""
        n_var = self.space.n_var
        quadratic = compile_expression(square, self.record, self.space, False)
        origin = np.zeros((1, n_var))
        gradient, blocks = quadratic.expand(origin, 2)
        curvatures, axes = np.linalg.eigh(dense_sum(blocks, 1, n_var)[0] / 2)
        floor = 1e-14 * n_var * np.abs(curvatures).max()
        root = np.sqrt(curvatures[curvatures > floor])[:, None] * axes.T[curvatures > floor]
        if curvatures[0] < -floor or not len(root):
            return None
        center = -(root @ gradient[0]) / (2 * curvatures[curvatures > floor])
        at_origin = quadratic.value(origin)[0] + quadratic.constant
        misfit = np.linalg.norm(2 * center @ root + gradient[0]) - 1e-8 * np.linalg.norm(gradient)
        exact = misfit <= 0 and abs(at_origin - center @ center) <= 1e-12 * at_origin
        return (root, center) if exact else None

    def _describe(self, bend: Bend, weights: Array) -> Composite:
        if bend.kind == "max":
            total = Composite()
            for k in np.flatnonzero(weights):
                total += self._maximum(weights[k] * bend.argument[int(k), :].T)
            return total
        if bend.kind == "norm":
            matrix, offset = self.record.affine_form(bend.argument)
            center = -offset
        else:
            matrix, center = self._root_as_norm(bend.argument)  # type: ignore[misc]
        return norms(weights[0] * matrix, weights[0] * center, np.zeros(len(center), int))

    def _is_affine(self, column: SX) -> Array:
        inputs = self.record.inputs_of(column)[0]
        curved = np.array(ca.which_depends(column, inputs, 2, True))
        bent = np.array(ca.which_depends(column, self.symbols, 1, True))
        return ~curved & ~bent & (not self.record.switches or ca.is_smooth(column))

    def _maximum(self, column: SX) -> Composite:
        affine = self._is_affine(column) if column.numel() > 4 else np.zeros(column.numel(), bool)
        pieces = [
            self.split(piece)
            for piece, a in zip(ca.vertsplit(column), affine, strict=True)
            if not a
        ]
        for piece in pieces:
            require_convex(piece, self.space, "A piece of a maximum or of np.abs", PIECE_REMEDY)
        if affine.any():
            matrix, offsets = self.record.affine_form(column[np.flatnonzero(affine).tolist()])
            pieces.append(Composite(nonsmooth=[Maximum(dense(matrix), offsets)]))
        return maximum(pieces, self.space.n_var)

    def _pairs(self, pairs: list[tuple[Bend, Array]]) -> Composite:
        """Maxima of two pieces. Affine ones become kinks: max(a, b) = b + max(0, a - b)."""
        sides = [
            ca.hcat([bend.argument, -bend.argument]) if bend.kind == "abs" else bend.argument
            for bend, _ in pairs
        ]
        first, second = ca.horzsplit(ca.vcat(sides))
        weights = np.concatenate([weights for _, weights in pairs])
        absolute = np.concatenate([np.full(len(w), bend.kind == "abs") for bend, w in pairs])
        affine = self._is_affine(first) & self._is_affine(second)
        result = Composite()
        for k in np.flatnonzero(~affine & (weights > 0)):
            result += self._maximum(weights[k] * ca.vertcat(first[int(k)], second[int(k)]))
        if len(rows := np.flatnonzero(affine & absolute)):
            matrix, offset = self.record.affine_form(first[rows.tolist()])
            result += kinks(matrix, -offset, -weights[rows], weights[rows])
        if len(rows := np.flatnonzero(affine & ~absolute)):
            (a, a0), (b, b0) = (self.record.affine_form(s[rows.tolist()]) for s in (first, second))
            gap = a - b if sparse.issparse(a) == sparse.issparse(b) else dense(a) - dense(b)
            result += kinks(gap, b0 - a0, np.zeros(len(rows)), weights[rows])
            result += Composite(weights[rows] @ b0, weights[rows] @ b)
        return result

    def _refuse_kink(self, expression: SX, switches: SX) -> None:
        for bend in reversed(self.record.bends):
            switches = ca.substitute(switches, bend.symbols, bend.written_out()[0])
        place = find_kink(expression, switches, self.record, self.space)
        if place is not None:
            raise ProblemError(
                "The function has a kink or a jump that cannot be split off, near x = "
                f"{np.array2string(place, precision=4, threshold=8, suppress_small=True)}. "
                f"{KINK_REMEDY}"
            )
