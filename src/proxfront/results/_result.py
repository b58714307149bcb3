"""One run's result."""

from dataclasses import dataclass

from proxfront.results._fields import ResultFields
from proxfront.results._notebook import result_html
from proxfront.results._text import describe_result


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultFields):
    """A point, with the evidence for it.

    Attributes
    ----------
    x, fun
        The point and its objectives, in your signs.
    weights
        Non-negative, with sum 1. In a convex problem x minimizes this weighted sum of the
        objectives, the maximized ones negated.
    criticality
        The paper's -t(x): what the models say that all objectives can still gain.
    residuals
        ``feasibility`` and ``stationarity``, both relative, from the problem's own data.
    shadow_prices
        An array for each entry of ``constraints``: how fast that weighted sum changes as each
        row's active limit rises. It is 0 for a slack row.
    status, message, success
        Why the run ended.
    n_iter, n_fun, n_grad, n_hess
        The steps taken, and the evaluations of all objectives, of their gradients and Hessians.
    engine
        The engine that solved the subproblems.
    history
        With ``history=True``, a ``Step`` for each iterate, the last included.
    """

    def __repr__(self) -> str:
        return describe_result(self)

    def _repr_html_(self) -> str:
        return result_html(self)
