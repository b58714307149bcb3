"""A comparison's findings, which can be saved as a report."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from proxfront.study._findings import Findings
from proxfront.study._report import write_report


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Findings):
    """The result of `compare`.

    Attributes
    ----------
    table
        A DataFrame with a row for each problem and method. Counts are totals over the runs.
    fronts
        `fronts[problem][method]`: the distinct, non-dominated values, in your signs.
    problems, settings
        The problems by name, and the starts, tol, max_iter and seed.
    """

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write study.csv, the figures, and study.html, which shows them. Return the page."""
        return write_report(self, Path(folder))
