"""A user's function as the tracer calls it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from proxfront.model.tracing._array import Traced, as_traced
from proxfront.model.tracing._paths import Path, follow, follow_all
from proxfront.model.tracing._record import SX, Record, UntraceableError
from proxfront.model.tracing._switches import without_bends

WIDEST_BLOCK = 500  # a dense Hessian of this order already takes seconds to write out


@dataclass(frozen=True)
class Recorder:
    """The first attempt does not branch: it would take the built-in ``max`` for an ``if``.

    With ``whole``, no kink is split off, so that kinks which cancel can do so.
    """

    fun: Callable[[Any], Any]
    whole: bool = False
    branching: bool = False
    roots: list[Traced] = field(default_factory=list)  # the arguments of those that it took

    def __call__(self, x: Traced) -> Traced:
        def call() -> SX:
            return as_traced(self.fun(x.copy()), x.record).sx

        self.roots.clear()
        roots = self.roots
        value = follow_all(call, roots) if self.branching else follow(call, Path(None, roots))
        if self.whole:
            value = _write_out(value, x.record)
        _refuse_dense_hessian(value, x.record)
        return x.like(value, shape=())


def _write_out(value: SX, record: Record) -> SX:
    arrays = [*record.switches, *(bend.written_out()[1] for bend in record.bends)]
    arrays = [value, *(array for array in arrays if array.numel())]
    ends = np.cumsum([0] + [array.numel() for array in arrays]).tolist()
    value, *record.switches = ca.vertsplit(without_bends(ca.vcat(arrays), record), ends)
    record.bends.clear()
    return value


def _refuse_dense_hessian(value: SX, record: Record) -> None:
    """Judge by a sample of its rows, as even its pattern may not fit in memory."""
    columns = [record.x, *(lift[0] for lift in record.lifts)]
    if sum(column.numel() for column in columns) <= WIDEST_BLOCK:
        return
    if record.bends:
        slopes = ca.gradient(value, ca.vcat([bend.symbols for bend in record.bends]))
        ends = np.cumsum([0] + [bend.symbols.numel() for bend in record.bends]).tolist()
        for bend, slope in zip(record.bends, ca.vertsplit(slopes, ends), strict=True):
            if bend.kind in ("norm", "sqrt") and not slope.is_constant():
                value += bend.written_out()[0]
            elif bend.kind == "max":
                value += ca.sum1(ca.vec(bend.argument))
    inputs = ca.vcat(columns)
    sample = np.linspace(0, inputs.numel() - 1, 16).astype(int).tolist()
    pattern = ca.jacobian_sparsity(ca.gradient(value, inputs)[sample], inputs)
    width = np.sort(np.bincount(np.array(pattern.row(), int), minlength=len(sample)))[-3]
    if width > WIDEST_BLOCK:
        raise UntraceableError(f"it is a nonlinear function of a sum of {width} terms")
