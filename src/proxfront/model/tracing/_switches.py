"""Whether an expression is smooth where its branches meet, as a hand-written Huber loss is."""

from typing import Any

import casadi as ca
import numpy as np

from proxfront._types import Array
from proxfront.expressions.lowered._taped import TracedPart
from proxfront.model._space import Space
from proxfront.model.tracing._record import SX, Record
from proxfront.model.tracing._tapes import read_part

MOST_SWITCHES = 24  # entries of one array behave alike, so a sample of them will do
MOST_ARRAYS = 200


def find_kink(expression: SX, switches: SX, record: Record, space: Space) -> Array | None:
    """A point within the bounds at which the value or the gradient jumps, if one is found."""
    function = read_part(expression, record, False)
    for switch in _sample(switches, record):
        X, normals = _onto_zero(read_part(switch, record, False), space)
        reach = (np.abs(normals * X).sum(axis=1, keepdims=True) + 1e-3) * normals
        if len(X) and (jumps := _jumps(function, X, reach, space)).any():
            return X[jumps][0]
    return None


def _sample(switches: SX, record: Record) -> list[SX]:
    """Switches from all over the column, and the first of each array, lest a short one hide."""
    entries = ca.vertsplit(switches)
    if len(entries) <= MOST_SWITCHES:
        return entries
    arrays = [*record.switches, *(bend.written_out()[1] for bend in record.bends)]
    firsts = ca.vcat(some([array[0] for array in arrays if array.numel()], MOST_ARRAYS))
    return some(entries, MOST_SWITCHES) + ca.vertsplit(without_bends(firsts, record))


def some(items: list[Any], count: int) -> list[Any]:
    return items[:: len(items) // count + 1]


def without_bends(expression: SX, record: Record) -> SX:
    for bend in reversed(record.bends):
        expression = ca.substitute(expression, bend.symbols, bend.written_out()[0])
    return expression


def _onto_zero(switch: TracedPart, space: Space) -> tuple[Array, Array]:
    """Newton's method from each probe. Return those that arrive, with their unit normals."""
    X, lower, upper = space.probes, space.lower, space.upper
    for _ in range(30):
        value, slope = switch.value(X), switch.expand(X, 1)[0]
        rising = value[:, None] * slope
        slope = np.where(((rising > 0) & (lower >= X)) | ((rising < 0) & (upper <= X)), 0.0, slope)
        steepness = np.linalg.norm(slope, axis=1, keepdims=True)
        move = value[:, None] * slope / steepness**2
        X = np.clip(X - move, lower, upper)
        distance = np.linalg.norm(move, axis=1)
        arrived = distance <= 1e-13 * (np.linalg.norm(X, axis=1) + 1e-3)
        if (arrived | np.isnan(distance)).all():
            break
    return X[arrived], (slope / steepness)[arrived]


def _jumps(function: TracedPart, X: Array, reach: Array, space: Space) -> Array:
    """Whether the value, or the slope along reach, differs between the sides however near."""
    # A bound counts as a side: the solver lands on it, and must see the slope that holds inside.
    moves = np.array([1e-5, -1e-5, 1e-9, -1e-9, 0])[:, None, None] * reach
    Y = np.clip(X + moves, space.lower, space.upper).reshape(-1, space.n_var)
    value = function.value(Y).reshape(5, -1)
    slope = (function.expand(Y, 1)[0].reshape(moves.shape) * reach).sum(axis=2)
    slope[np.isnan(slope)] = 0  # a root of something that stays at zero
    sides = np.array([value, slope]).swapaxes(0, 1)
    wide, narrow = np.abs(sides[0] - sides[1]), np.abs(sides[2] - sides[3])
    # x == 0 changes the value only on the switch itself.
    narrow[0] = np.maximum(narrow[0], np.where(np.isfinite(value[4]), abs(value[4] - value[2]), 0))
    jumps = (narrow > 0.5 * wide) & (narrow > 1e-6 * np.abs(sides[2:4]).sum(axis=0))
    return jumps.any(axis=0) & np.isfinite(narrow[0])  # steps do not cross the domain's edge
