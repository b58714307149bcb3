"""A Pareto front."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from proxfront._types import Array
from proxfront.results._result import Result
from proxfront.results._text import describe_front
from proxfront.results._writing import PathLike

if TYPE_CHECKING:
    import pandas as pd

Limits = Mapping[str | int, float] | None


class Planes(NamedTuple):
    """Every feasible point has normals @ F >= floors, with the maximized objectives negated."""

    normals: Array  # (count, n_obj), non-negative with sum 1
    floors: Array  # (count,)


class Solver(Protocol):
    """Answers a front's questions; the layer above supplies it."""

    def knee(self, front: "Front") -> Result: ...

    def best(
        self, front: "Front", objective: str | int, at_most: Limits, at_least: Limits
    ) -> Result: ...

    def refine(self, front: "Front", n_points: int | None, **options: Any) -> "Front": ...


@dataclass(frozen=True, eq=False, repr=False)
class Front:
    """Points that no other dominates, a row each, from the first objective's best onward.

    Attributes
    ----------
    X, F, weights
        The points, their objectives in your signs, and the weights that support them.
    names, variable_names, maximize
        What the columns of F and of X are, and which objectives are maximized.
    gap
        Scale each objective by its range over F. Then for every feasible point, some convex
        combination of the rows of F is at most ``gap`` worse in every objective. It is None where
        the problem is not known to be convex.
    complete, message
        Whether the work that was asked for was finished, and what there is to know about it.
    engine
        The engine that solved the subproblems.
    metadata
        What was saved along with it.
    """

    X: Array
    F: Array
    weights: Array
    names: tuple[str, ...]
    variable_names: tuple[str, ...]
    maximize: Array
    gap: float | None
    complete: bool
    message: str
    engine: str
    _planes: Planes  # empty where there is no bound
    _solver: Solver
    metadata: dict[str, Any] = field(default_factory=dict)

    def knee(self) -> Result:
        """The best compromise: the least sum of the objectives, each scaled by its range."""
        return self._solver.knee(self)

    def best(self, objective: str | int, at_most: Limits = None, at_least: Limits = None) -> Result:
        """The best point for one objective, with limits on the others, by name or position."""
        return self._solver.best(self, objective, at_most, at_least)

    def refine(self, n_points: int | None = None, **options: Any) -> "Front":
        """A new front with these points and more: n_points in all, or enough to reach ``gap=``.

        The default is twice as many. It takes the options of ``pareto_front``.
        """
        return self._solver.refine(self, n_points, **options)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each point: the objectives, then the variables."""
        import numpy as np
        import pandas as pd

        return pd.DataFrame(
            np.hstack([self.F, self.X]), columns=[*self.names, *self.variable_names]
        )

    def save(self, path: PathLike, *, metadata: Mapping[str, Any] | None = None) -> None:
        """Write an npz file, at exactly this path, that ``proxfront.load`` reads back.

        ``metadata`` is stored as JSON, in place of the front's own. The problem is not saved.
        """
        from proxfront.results._archive import write_front

        write_front(self, path, metadata)

    def __len__(self) -> int:
        return len(self.F)

    def __repr__(self) -> str:
        return describe_front(self)
