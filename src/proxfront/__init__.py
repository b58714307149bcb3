"""Pareto fronts of problems whose objectives are each smooth + convex nonsmooth."""

from proxfront._errors import InfeasibleError, ProblemError, ProblemWarning, UnboundedError

__version__ = "0.1.0"

__all__ = ["InfeasibleError", "ProblemError", "ProblemWarning", "UnboundedError"]
