"""The paper's test problems, metrics and performance profiles."""

from proxfront.study._metrics import delta_spread, hypervolume, sampled_hypervolume
from proxfront.study._problems import StudyProblem, paper_problem, zfista_problem
from proxfront.study._profiles import Profile, performance_profile

__all__ = [
    "Profile",
    "StudyProblem",
    "delta_spread",
    "hypervolume",
    "paper_problem",
    "performance_profile",
    "sampled_hypervolume",
    "zfista_problem",
]
