"""The paper's Armijo rule."""

from typing import NamedTuple

import numpy as np

from proxfront._types import Array
from proxfront.descent._state import Points, Targets
from proxfront.model._problem import Problem
from proxfront.subproblem._contract import merit, put, take

SHRINK = 0.5  # the paper's r
ARMIJO = 1e-4  # the paper's beta; below 1/2, so that full Newton steps pass near a solution
MOST_TRIALS = 120


class Proposal(NamedTuple):
    """A subproblem's solution, as a method needs it to move on."""

    end: Points  # x + d; f is filled in by the search
    model_f: Array  # the model's f at x + d
    decrease: Array  # the paper's t
    noise: Array  # (count, n_obj): the rounding error of each objective
    resolution: Array  # that of the decrease
    solved: Array
    targets: Targets  # with the goal filled in


class Move(NamedTuple):
    points: Points
    length: Array  # 0 where no step was taken
    failed: Array
    evaluations: Array


def armijo(problem: Problem, here: Points, proposal: Proposal) -> Move:
    """The first length in 1, r, r^2, ... with F_j(x + length d) <= F_j(x) + beta length t.

    With a goal, the targets' merit stands in for the F_j. Values are given the benefit of their
    rounding error, and a trial point at which they are undefined is refused.
    """
    goal, scale, level = proposal.targets
    assert goal is not None
    base, t = merit(here.F - goal, scale, level), proposal.decrease
    trial = proposal.end._replace(f=problem._smooth_values(proposal.end.x))
    count = len(t)
    move = Move(trial, np.ones(count), np.zeros(count, bool), np.ones(count, int))

    def refused(rows: Array | slice, F: Array, length: float) -> Array:
        value = merit(F - proposal.noise[rows] - goal[rows], scale[rows], level[rows])
        defined = np.isfinite(np.where(scale[rows] > 0, F, 0.0) @ np.ones(F.shape[1]))
        return ~(defined & (value <= base[rows] + ARMIJO * length * t[rows]))

    useless = ~proposal.solved & ~(t < -proposal.resolution)
    rows, length = np.flatnonzero(refused(slice(None), trial.F, 1.0) | useless), 1.0
    if not len(rows):
        return move
    direction = proposal.end.x - here.x
    move = move._replace(points=take(trial, np.arange(count)))
    while len(rows):
        length *= SHRINK
        lost = ~(-length * t[rows] > proposal.resolution[rows]) | (length < SHRINK**MOST_TRIALS)
        if lost.any():
            put(move.points, rows[lost], take(here, rows[lost]))
            move.length[rows[lost]], move.failed[rows[lost]] = 0.0, True
            if not len(rows := rows[~lost]):
                break
        x = problem._clip(here.x[rows] + length * direction[rows])
        trial = Points(x, *problem._values(x))
        put(move.points, rows, trial)
        move.length[rows] = length
        move.evaluations[rows] += 1
        rows = rows[refused(rows, trial.F, length)]
    return move
