"""The paper's Armijo rule."""

from typing import NamedTuple

import numpy as np

from proxfront._rows import put, take
from proxfront._types import Array
from proxfront.descent._state import Points, Scalarization
from proxfront.engines._merit import merit
from proxfront.model._model import Model

SHRINK = 0.5  # the paper's r
ARMIJO = 1e-4  # the paper's beta; below 1/2, so that full Newton steps pass near a solution
MOST_TRIALS = 120


class Proposal(NamedTuple):
    """A subproblem's solution, as a method needs it to move on."""

    x: Array  # x + d
    g: Array  # there
    models: Array  # of the objectives, there
    noise: Array  # (count, n_obj): the rounding error of each objective
    scalarization: Scalarization  # with the goal filled in
    decrease: Array  # the paper's t
    resolution: Array  # its rounding error
    solved: Array


class Move(NamedTuple):
    points: Points
    length: Array  # 0 where no step was taken
    failed: Array
    evaluations: Array
    gain: Array  # the fall in merit that the full step gave


def armijo(model: Model, here: Points, proposal: Proposal) -> Move:
    """The first length in 1, r, r^2, ... with F_j(x + length d) <= F_j(x) + beta length t.

    With a goal, the targets' merit stands in for the F_j. Values are given the benefit of their
    rounding error, and a trial point at which they are undefined is refused.
    """
    base, t = merit(here.F, *proposal.scalarization), proposal.decrease  # type: ignore[arg-type]
    trial, count = Points(proposal.x, model.smooth_values(proposal.x), proposal.g), len(t)
    gain = base - merit(trial.F - proposal.noise, *proposal.scalarization)  # type: ignore[arg-type]
    move = Move(trial, np.ones(count), np.zeros(count, bool), np.ones(count, int), gain)
    passed = (gain >= -ARMIJO * t) & (proposal.solved | (t < -proposal.resolution))
    if passed.all():
        return move
    rows, length, direction = np.flatnonzero(~passed), 1.0, proposal.x - here.x
    move = move._replace(points=take(trial, np.arange(count)))
    while len(rows):
        length *= SHRINK
        lost = ~(-length * t[rows] > proposal.resolution[rows]) | (length < SHRINK**MOST_TRIALS)
        if lost.any():
            put(move.points, rows[lost], take(here, rows[lost]))
            move.length[rows[lost]], move.failed[rows[lost]] = 0.0, True
            if not len(rows := rows[~lost]):
                break
        x = model.clip(here.x[rows] + length * direction[rows])
        trial = Points(x, *model.values(x))
        put(move.points, rows, trial)
        move.length[rows] = length
        move.evaluations[rows] += 1
        value = merit(trial.F - proposal.noise[rows], *take(proposal.scalarization, rows))
        rows = rows[~(value <= base[rows] + ARMIJO * length * t[rows])]
    return move
