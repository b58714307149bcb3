"""What a comparison found."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from proxfront._errors import ProblemError
from proxfront._types import Array
from proxfront.fronts._options import check_choice
from proxfront.model._problem import Problem
from proxfront.study._figures import draw_fronts
from proxfront.study._profiles import Profile, performance_profile
from proxfront.study._scores import SPREADS, VOLUMES, WORK

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

METRICS = (*SPREADS, *VOLUMES, *WORK)


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What the report is made from. `Comparison` documents the fields."""

    table: "pd.DataFrame"
    fronts: dict[str, dict[str, Array]]
    problems: dict[str, Problem]
    settings: dict[str, Any]

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(self.table["method"].unique())

    def profile(self, metric: str, *methods: str) -> Profile:
        """The performance profile of some methods, or of all. The paper compares two at a time.

        A hypervolume costs its inverse. Work is charged per run that did not fail, so giving up
        early gains nothing. A method whose runs all fail has failed on that problem.
        """
        check_choice(metric, METRICS, "metric")
        for method in methods or self.methods:
            check_choice(method, self.methods, "method")
            if not self._reports(metric, method):
                raise ProblemError(
                    f"{method!r} does not report its {metric}: have it return results with "
                    "n_iter and n_fun, or with SciPy's nit and nfev."
                )
        return performance_profile({m: self._costs(metric, m) for m in methods or self.methods})

    def summary(self) -> "pd.DataFrame":
        """On how many problems the first method is better than each rival, tied, and worse."""
        import pandas as pd

        first, *rivals = self.methods
        rows = []
        for rival in rivals:
            for metric in METRICS:
                if self._reports(metric, first) and self._reports(metric, rival):
                    profile = self.profile(metric, first, rival)
                    better, worse = profile.wins(first), profile.wins(rival)
                    rows.append((rival, metric, better, len(self.problems) - better - worse, worse))
        return pd.DataFrame(rows, columns=["rival", "metric", "better", "tied", "worse"])

    def plot_fronts(self, problem: str, *methods: str, ax: "Axes | None" = None) -> "Axes":
        """Draw the fronts that some methods, or all, found on the problem of this name."""
        check_choice(problem, self.problems, "problem")
        for method in methods:
            check_choice(method, self.methods, "method")
        fronts = {method: self.fronts[problem][method] for method in methods or self.methods}
        return draw_fronts(ax, fronts, self.problems[problem].names)

    def __repr__(self) -> str:
        heading = f"Comparison of {', '.join(self.methods)} on {len(self.problems)} problems"
        if len(self.methods) == 1:
            return heading
        return f"{heading}; {self.methods[0]} against\n{self.summary().to_string(index=False)}"

    def _rows(self, method: str) -> "pd.DataFrame":
        return self.table[self.table["method"] == method]

    def _reports(self, metric: str, method: str) -> bool:
        rows = self._rows(method)
        return not (rows[metric].isna() & (rows["runs"] > rows["failed"])).any()

    def _costs(self, metric: str, method: str) -> Array:
        rows = self._rows(method)
        values = rows[metric].to_numpy(float)
        n_good = (rows["runs"] - rows["failed"]).to_numpy()
        with np.errstate(divide="ignore", invalid="ignore"):
            costs = 1 / values if metric in VOLUMES else values / (n_good if metric in WORK else 1)
        return np.where(n_good > 0, costs, np.inf)
