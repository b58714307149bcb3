"""The quality of 100 points on the paper's problems: pareto_front against four other ways."""

from collections.abc import Callable, Sequence

import moocore
import numpy as np

import proxfront as pf
from benchmarks import report
from benchmarks.case import Unavailable
from benchmarks.compare import ROUNDING_FLOOR, Settings
from benchmarks.measure import Solver
from benchmarks.problems import paper

N_POINTS = 100
REFERENCE = 1.1
ALLOWED_LOSSES = 2
STUDY_OPTIONS = {"tol": 1e-5, "max_iter": 200, "seed": 0}  # the paper's

DESCRIPTION = f"""\
Exact hypervolume (moocore) of {N_POINTS} points, with F recomputed from X. For each problem, the \
objectives are scaled to [0, 1] over the points that no method's point dominates, and the \
reference point is {REFERENCE} in each. Newton, gradient and the weighted sum stop as in the paper \
(1e-5, or 200 iterations), and every point they end at is used. NSGA-II has a population of \
{N_POINTS}, 10,000 evaluations, and the start box as its bounds. The margin is pareto_front's \
volume less the best other's; one above {-ROUNDING_FLOOR:g} is at least as good."""

METHODS: dict[str, Callable] = {
    "pareto_front": lambda problem: pf.pareto_front(problem, N_POINTS, progress=False),
    "Newton": lambda problem: pf.multistart(problem, N_POINTS, **STUDY_OPTIONS),
    "Gradient": lambda problem: pf.multistart(
        problem, N_POINTS, method="gradient", **STUDY_OPTIONS
    ),
    "Weighted sum": lambda problem: pf.weighted_sum(problem, N_POINTS, **STUDY_OPTIONS),
}


def run(settings: Settings) -> None:
    report.section("Hypervolume", DESCRIPTION)
    peers = {}
    if not settings.ours_only:
        try:
            peers["NSGA-II"] = Solver("NSGA-II", "peers.nsga2:solve").load()
        except Unavailable as reason:
            print(f"Skipped NSGA-II: {reason}.\n")
    rows, wins = [], 0
    for number in settings.rows:
        case = paper.whole_front(number, N_POINTS)
        found = [solve(case.problem()) for solve in METHODS.values()]
        found += [solve(case) for solve in peers.values()]
        volumes = common_hypervolumes([case.evaluate(points.X) for points in found])
        margin = volumes[0] - max(volumes[1:])
        won = margin >= -ROUNDING_FLOOR
        wins += won
        cells = [f"{volume:.5f}" for volume in volumes]
        rows.append([case.name, *cells, f"{margin:+.1e}", "yes" if won else "NO"])
    report.table(["Problem", *METHODS, *peers, "Margin", "At least as good"], rows)
    summary = f"\npareto_front is at least as good as all others on {wins} of {len(rows)}."
    if peers and len(rows) == paper.N_ROWS:
        target = paper.N_ROWS - ALLOWED_LOSSES
        summary += f" Target {target}: {report.verdict(wins >= target)}."
    print(summary)


def common_hypervolumes(sets: Sequence[np.ndarray]) -> list[float]:
    """The hypervolume of each set of objective values, on one scale and from one point."""
    sets = [F[np.isfinite(F).all(axis=1)] for F in sets]
    best = moocore.filter_dominated(np.vstack(sets))
    ideal, span = best.min(axis=0), np.ptp(best, axis=0)
    # Where the front does not vary, its range is rounding noise and must not be magnified.
    size = np.maximum(1, np.abs(ideal))
    span = np.where(span > ROUNDING_FLOOR**0.5 * size, span, size)
    reference = np.full(len(span), REFERENCE)
    return [moocore.hypervolume((F - ideal) / span, ref=reference) if len(F) else 0.0 for F in sets]
