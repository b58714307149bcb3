"""Pareto fronts of problems whose objectives are each smooth + convex nonsmooth."""

from proxfront._errors import InfeasibleError, ProblemError, ProblemWarning, UnboundedError
from proxfront.descent._state import Status, Step
from proxfront.fronts._goals import attain
from proxfront.fronts._load import load
from proxfront.fronts._pareto import pareto_front
from proxfront.fronts._runs import minimize, multistart, weighted_sum
from proxfront.model._data_terms import (
    AbsoluteLoss,
    HingeLoss,
    HuberLoss,
    Linear,
    LogisticLoss,
    Quadratic,
    QuantileLoss,
    SquaredLoss,
)
from proxfront.model._norm_terms import L1, L2, GroupL2, LInf
from proxfront.model._problem import Problem
from proxfront.model._risk_terms import CVaR, EVaR, OrderedSum
from proxfront.model._terms import Convex, Max, Maximize, Prox, Smooth, Term
from proxfront.results._front import Front
from proxfront.results._result import Result
from proxfront.results._runs import Runs

__version__ = "0.1.0"

__all__ = [
    "L1",
    "L2",
    "AbsoluteLoss",
    "CVaR",
    "Convex",
    "EVaR",
    "Front",
    "GroupL2",
    "HingeLoss",
    "HuberLoss",
    "InfeasibleError",
    "LInf",
    "Linear",
    "LogisticLoss",
    "Max",
    "Maximize",
    "OrderedSum",
    "Problem",
    "ProblemError",
    "ProblemWarning",
    "Prox",
    "Quadratic",
    "QuantileLoss",
    "Result",
    "Runs",
    "Smooth",
    "SquaredLoss",
    "Status",
    "Step",
    "Term",
    "UnboundedError",
    "attain",
    "load",
    "minimize",
    "multistart",
    "pareto_front",
    "weighted_sum",
]


def __getattr__(name: str) -> object:
    if name == "study":
        import importlib

        return importlib.import_module("proxfront.study")
    raise AttributeError(f"module 'proxfront' has no attribute {name!r}")
