"""Convex functions of a vector's upper tail: sums of its largest entries, CVaR and EVaR."""

from collections.abc import Hashable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from proxfront._types import Array
from proxfront.expressions._atom import CONVEX, RISING, SX, Atom, Curvature, Monotonicity, Reduction
from proxfront.expressions._expression import Expression
from proxfront.expressions._facts import Facts
from proxfront.expressions._graph import LONG, Graph
from proxfront.expressions.atoms._linear import Hidden
from proxfront.expressions.atoms._maxima import Largest, Maximum
from proxfront.expressions.atoms._smooth import Exp, Log
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._log_sum_exp import SoftMaximum, soft_maximum
from proxfront.expressions.lowered._nonsmooth import Tail

# EVaR's z is kept above this share of the losses' size. Where EVaR is the largest loss, it is then
# too high by about as much. A smaller z would magnify the losses' rounding too much.
LEAST_TEMPERATURE = 1e-8
EVEN_STEPS = 1e-9  # weights whose steps differ by less than this share fall evenly
HALVINGS = 60  # of the range of log(z), which leaves z exact to rounding


class _Tail(Atom):
    """Convex, and rising in every entry."""

    is_kink, is_symbolic = True, False

    def curvature(self, u: Facts) -> Curvature:
        return CONVEX

    def monotonicity(self, u: Facts) -> Sequence[Monotonicity]:
        return [RISING]


class LargestSums(_Tail):
    """Value k is the sum of the k + 1 largest entries. Sorting takes differences of these."""

    def value(self, u: Array) -> Array:
        return np.cumsum(np.sort(u, axis=1)[:, ::-1], axis=1)

    def lift(self, lifter: Any) -> Expression:
        """A Tail has no offsets, so those that differ multiply a variable that is fixed at 1."""
        (u,) = lifter.affine_arguments(self)
        offset = lifter.graph.offset_of(u)
        common = offset[0] if (offset == offset[0]).all() else 0.0
        u = u - offset
        if (offset != common).any():
            u = u + lifter.one().take(np.zeros(u.size, int)) * offset
        return lifter.graph.add(self.on(u)) + common * np.arange(1, self.size + 1)

    def lower(self, lowering: Any, weights: Array) -> Composite:
        (u,), graph = self.args, lowering.graph
        steps = weights[:-1]
        if len(steps) > 2 and np.ptp(steps) <= EVEN_STEPS * steps.max() and not weights[-1]:
            # As in Gini's mean difference: all the sums together hold the larger of every pair.
            first, second = np.triu_indices(self.size, 1)
            pairs = graph.add(Maximum(u.take(first), u.take(second)))
            return lowering.composite(pairs.total() * float(steps.mean()))
        matrix, tails = graph.linear_map(u, lowering.width)[0], []
        weights = np.append(weights, 0.0)
        for k in weights.nonzero()[0]:
            if weights[k]:  # two neighbours make one sum of a fractional count
                both = weights[k] + weights[k + 1]
                count = k + 1 + weights[k + 1] / both
                tails.append(Tail(matrix, float(count), float(both * count)))
                weights[k + 1] = 0.0
        return Composite(nonsmooth=list(tails))


class _Risk(_Tail):
    """Of scenarios with positive probabilities, of which the worst ``share`` matters."""

    def __init__(self, u: Expression, probabilities: Array, share: float) -> None:
        self.args, self.size, self.probabilities, self.share = (u,), 1, probabilities, share

    def range(self, u: Facts) -> tuple[Any, Any]:
        return self.probabilities @ u.low, u.high.max()

    def key(self) -> Hashable:
        return super().key(), self.probabilities.tobytes(), self.share


class WeightedCVaR(_Risk):
    """The least over t of t + mean(max(u - t, 0)) / share (Rockafellar and Uryasev)."""

    def value(self, u: Array) -> Array:
        t = self._value_at_risk(u)
        return t + np.maximum(u - t, 0) @ self.probabilities[:, None] / self.share

    def _value_at_risk(self, u: Array) -> Array:
        order = np.argsort(-u, axis=1)
        edge = (np.cumsum(self.probabilities[order], axis=1)[:, :-1] < self.share).sum(axis=1)
        return np.take_along_axis(u, np.take_along_axis(order, edge[:, None], 1), 1)

    def lift(self, lifter: Any) -> Expression:
        (u,) = lifter.affine_arguments(self)
        t = lifter.add_variables(Hidden(self._value_at_risk, u, size=1))
        excess = Maximum(u - t.take(np.zeros(u.size, int)), Expression(np.zeros(u.size)))
        return t + (lifter.graph.add(excess) * (self.probabilities / self.share)).total()


class EntropicRisk(_Risk):
    """The least over z > 0 of z log(mean(exp(u / z)) / share)."""

    def value(self, u: Array) -> Array:
        z = self._best_temperature(u)
        return soft_maximum(u, np.log(self.probabilities / self.share), z)[0]

    def _best_temperature(self, u: Array) -> Array:
        """There the tilted probabilities have a relative entropy of log(1 / share)."""
        spread = np.ptp(u, axis=1, keepdims=True)
        spread[spread == 0] = np.finfo(float).tiny ** 0.5
        logs = np.log(self.probabilities / self.share)
        below = u - u.max(axis=1, keepdims=True)
        low, high = np.log(spread) - HALVINGS, np.log(spread) + HALVINGS / 2
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            value, shares = soft_maximum(below, logs, np.exp(middle))
            rises = value > np.einsum("bk,bk->b", shares, below)[:, None]
            low, high = np.where(rises, low, middle), np.where(rises, middle, high)
        return np.exp(high)

    def lift(self, lifter: Any) -> Expression:
        graph = lifter.graph
        if self.share <= self.probabilities.min():  # any one scenario fills the tail
            return lifter.split(graph.add(Largest(self.args[0])))
        (u,) = lifter.affine_arguments(self)
        least = LEAST_TEMPERATURE * lifter.typical_size(self.args[0])
        z = lifter.add_variables(Hidden(self._best_temperature, u, size=1, lower=least))
        return graph.add(Perspective(u, z, np.log(self.probabilities / self.share)))


class Perspective(Atom):
    """z log(sum(exp(u / z + shifts))), for an affine u and a positive variable z."""

    is_symbolic = False

    def __init__(self, u: Expression, z: Expression, shifts: Array) -> None:
        self.args, self.size, self.shifts = (u, z), 1, shifts

    def value(self, u: Array, z: Array) -> Array:
        return soft_maximum(u, self.shifts, z)[0]

    def range(self, u: Facts, z: Facts) -> tuple[Any, Any]:
        return -np.inf, np.inf

    def curvature(self, u: Facts, z: Facts) -> Curvature:
        return CONVEX

    def has_part(self, graph: Graph) -> bool:
        return True

    def lower(self, lowering: Any, weights: Array) -> Composite:
        (u, z), graph = self.args, lowering.graph
        matrix, offset = graph.linear_map(u, lowering.width)
        temperature = int(graph.variable[z.columns[0]])
        return Composite(smooth=[SoftMaximum(matrix, offset, weights[0], self.shifts, temperature)])


class LogSumExp(Reduction):
    def value(self, u: Array) -> Array:
        return np.logaddexp.reduceat(u, self.firsts, axis=1)

    def symbolic(self, ca: Any, u: SX) -> SX:
        """Any shift gives the same function, so its own kink cancels in every derivative."""
        members = [u[rows.tolist()] for rows in self.members()]
        top = reduce(ca.fmax, members)
        counted = (ca.DM((k < self.lengths).astype(float)) for k in range(len(members)))
        return top + ca.log(sum(c * ca.exp(m - top) for c, m in zip(counted, members, strict=True)))

    def curvature(self, u: Facts) -> Curvature:
        return CONVEX

    def monotonicity(self, u: Facts) -> Sequence[Monotonicity]:
        return [RISING]

    def has_part(self, graph: Graph) -> bool:
        return self.size <= LONG < self.lengths.max() and graph.is_affine(self.args[0])

    def spelled_out(self, graph: Graph) -> Expression | None:
        if not self.size <= LONG < self.lengths.max():
            return None
        return graph.add(Log(graph.add(Exp(self.args[0])).sum_into(self.groups, self.size)))

    def lower(self, lowering: Any, weights: Array) -> Composite | None:
        if not self.has_part(lowering.graph):
            return None
        result = Composite()
        for k, weight in enumerate(weights):
            u = self.take(np.array([k])).args[0]
            matrix, offset = lowering.graph.linear_map(u, lowering.width)
            result.smooth.append(SoftMaximum(matrix, offset, weight, np.zeros(u.size)))
        return result
