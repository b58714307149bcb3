"""Whether an expression is smooth where its branches meet, as a hand-written Huber loss is."""

import numpy as np

from proxfront._types import Array
from proxfront.model._space import Space
from proxfront.model._traced import TracedPart
from proxfront.model.tracing._record import SX, Record
from proxfront.model.tracing._tapes import read_part

MOST_SWITCHES = 24  # entries of one array behave alike, so a sample of them will do


def find_kink(expression: SX, switches: SX, record: Record, space: Space) -> Array | None:
    """A point inside the bounds at which the value or the gradient jumps, if one is found."""
    function = read_part(expression, record, False)
    chosen = np.unique(np.linspace(0, switches.numel() - 1, MOST_SWITCHES).astype(int))
    for k in chosen.tolist():
        X, normals = _onto_zero(read_part(switches[k], record, False), space.probes)
        inside = ((space.lower < X) & (space.upper > X) | (space.lower == space.upper)).all(axis=1)
        X, normals = X[inside], normals[inside]
        reach = (np.abs(normals * X).sum(axis=1, keepdims=True) + 1e-3) * normals
        (wide, _), (narrow, size) = (_jumps(function, X, h * reach, reach) for h in (1e-5, 1e-9))
        jumps = ((narrow > 0.5 * wide) & (narrow > 1e-6 * size)).any(axis=0)
        if jumps.any():
            return X[jumps][0]
    return None


def _onto_zero(switch: TracedPart, X: Array) -> tuple[Array, Array]:
    """Newton's method from each point. Return those that arrive, with their unit normals."""
    for _ in range(30):
        value, slope = switch.value(X), switch.expand(X, 1)[0]
        steepness = np.linalg.norm(slope, axis=1, keepdims=True)
        move = value[:, None] * slope / steepness**2
        X = X - move
        arrived = np.linalg.norm(move, axis=1) <= 1e-13 * (np.linalg.norm(X, axis=1) + 1e-3)
        if arrived.all():
            break
    return X[arrived], (slope / steepness)[arrived]


def _jumps(function: TracedPart, X: Array, move: Array, reach: Array) -> tuple[Array, Array]:
    """How the value and the slope along reach differ between the two sides, and their sizes."""
    sides = [
        np.array([function.value(Y), (function.expand(Y, 1)[0] * reach).sum(axis=1)])
        for Y in (X + move, X - move)
    ]
    return np.abs(sides[0] - sides[1]), np.abs(sides[0]) + np.abs(sides[1])
