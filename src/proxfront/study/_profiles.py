"""Performance profiles, after Dolan and Moré (2002)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from proxfront._errors import ProblemError
from proxfront._types import Array
from proxfront.study._figures import draw_profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIE = 1e-9  # costs this close, relatively, differ by rounding alone


@dataclass(frozen=True, eq=False)
class Profile:
    """`ratios[method][p]` is the method's cost on problem p over the lowest cost on it."""

    ratios: dict[str, Array]

    def share(self, method: str, tau: ArrayLike = 1.0) -> Array:
        """The paper's rho(tau): the share of problems solved within `tau` times the best cost."""
        ratios = self._ratios_of(method)
        solved = np.sort(ratios[np.isfinite(ratios)])
        return np.searchsorted(solved, np.asarray(tau, dtype=float), side="right") / len(ratios)

    def wins(self, method: str) -> int:
        """On how many problems `method` is better than every other. A tie is no one's win."""
        best = self._ratios_of(method) == 1
        n_best = np.sum([ratios == 1 for ratios in self.ratios.values()], axis=0)
        return int(np.sum(best & (n_best == 1)))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each method's rho against tau."""
        return draw_profile(ax, self.ratios)

    def _ratios_of(self, method: str) -> Array:
        if method not in self.ratios:
            raise ProblemError(f"No method {method!r} here: choose from {list(self.ratios)}.")
        return self.ratios[method]


def performance_profile(costs: Mapping[str, ArrayLike]) -> Profile:
    """Compare methods by their costs, one a problem; lower is better.

    Methods that tie, at zero too, all get the ratio 1. NaN or infinity marks a failure, whose
    ratio is infinite even where every method failed; so is a positive cost's against a zero.
    """
    columns = {method: np.asarray(cost, dtype=float) for method, cost in costs.items()}
    shapes = {column.shape for column in columns.values()}
    if len(shapes) != 1 or any(len(shape) != 1 or shape == (0,) for shape in shapes):
        found = {method: column.shape for method, column in columns.items()}
        raise ProblemError(f"The costs have shapes {found}: give each method one cost a problem.")
    table = np.array(list(columns.values()))
    if (table < 0).any():
        raise ProblemError("A cost is negative, so ratios mean nothing: use costs of 0 or more.")

    solved = np.isfinite(table)
    best = np.min(table, axis=0, where=solved, initial=np.inf)
    ratios = np.divide(table, best, out=np.full_like(table, np.inf), where=solved & (best > 0))
    ratios[solved & (table <= best * (1 + _TIE))] = 1
    return Profile(dict(zip(columns, ratios, strict=True)))
