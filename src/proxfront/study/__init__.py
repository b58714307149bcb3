"""The paper's test problems, metrics and performance profiles."""

from proxfront.study._compare import compare
from proxfront.study._comparison import Comparison
from proxfront.study._metrics import delta_spread, hypervolume, sampled_hypervolume
from proxfront.study._problems import StudyProblem, paper_problem, zfista_problem
from proxfront.study._profiles import Profile, performance_profile

__all__ = [
    "Comparison",
    "Profile",
    "StudyProblem",
    "compare",
    "delta_spread",
    "hypervolume",
    "paper_problem",
    "performance_profile",
    "sampled_hypervolume",
    "zfista_problem",
]
