"""The paper's test problems and zfista's, ready to solve."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np

from proxfront._errors import ProblemError
from proxfront.fronts._options import check_choice, check_count
from proxfront.model._norm_terms import L1
from proxfront.model._problem import Problem
from proxfront.model._terms import Max
from proxfront.study._table import GH_VARIANT, ROWS, Convexity, Function, fds, jos1

Derivatives = Literal["exact", "forward"]


class StudyProblem(Problem):
    """A `Problem` from the literature.

    Attributes
    ----------
    name, source
        What it is called, and where its smooth parts come from.
    convexity
        That of the least convex smooth part. The paper's theory needs "strongly convex".
    reconstruction
        How it departs from what is printed, and why; None where it does not.
    """

    def __init__(
        self,
        objectives: Sequence[Any],
        *,
        name: str,
        source: str,
        convexity: Convexity,
        reconstruction: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(objectives, convex=convexity != "nonconvex", **options)
        self.name, self.source = name, source
        self.convexity, self.reconstruction = convexity, reconstruction

    def __repr__(self) -> str:
        note = "; a reconstruction" if self.reconstruction else ""
        sizes = f"n_obj={self.n_obj}, n_var={self.n_var}"
        return f"StudyProblem({self.name!r}; {sizes}; {self.convexity}{note})"


def paper_problem(k: int | Literal["gH"], *, derivatives: Derivatives = "exact") -> StudyProblem:
    """Row k, from 1 to 42, of the paper's Table 1. Its lb and ub are the start box.

    `"gH"` gives row 23 with gH, which the paper defines but never uses.
    `derivatives="forward"` differences the smooth parts, as the paper's experiments do.
    """
    if isinstance(k, str) and k == "gH":
        row, name = GH_VARIANT, GH_VARIANT.name
    elif isinstance(k, Integral) and not isinstance(k, bool) and int(k) in ROWS:
        row = ROWS[int(k)]
        name = f"{k} {row.name}"
    else:
        raise ProblemError(f"The paper has no problem {k!r}: use 1 to {len(ROWS)}, or 'gH'.")
    return StudyProblem(
        [f + Max(*pieces) for f, pieces in zip(row.smooth, row.pieces, strict=True)],
        name=name,
        source=row.source,
        convexity=row.convexity,
        reconstruction=row.reconstruction,
        n_var=row.n_var,
        start_box=row.start_box,
        derivatives=derivatives,
    )


class _Family(NamedTuple):
    smooth: Callable[[int], list[Function]]
    n_var: int
    start_box: tuple[Any, Any]
    least_n_var: int | None = None  # None where the size is fixed
    lower: float = -np.inf
    convexity: Convexity = "convex"


_LEAST_POSITIVE = 1e-6  # a bound that keeps x from 0, where 1 / x and a root have no slope
_SD_LENGTHS = np.sqrt([1, 2, 2, 1])


def _sd(n: int) -> list[Function]:
    return [lambda x: x[0] + _SD_LENGTHS @ x, lambda x: np.sum(2 * _SD_LENGTHS / x)]


def _zdt1(n: int) -> list[Function]:
    def second(x: Any) -> Any:
        h = 1 + 9 * np.sum(x[1:]) / (n - 1)
        return h - np.sqrt(x[0] * h)

    return [lambda x: x[0], second]


def _toi4(n: int) -> list[Function]:
    return [
        lambda x: x[0] ** 2 + x[1] ** 2 + 1,
        lambda x: ((x[0] - x[1]) ** 2 + (x[2] - x[3]) ** 2) / 2 + 1,
    ]


def _tridia(n: int) -> list[Function]:
    return [
        lambda x: (2 * x[0] - 1) ** 2,
        lambda x: 2 * (2 * x[0] - x[1]) ** 2,
        lambda x: 3 * (2 * x[1] - x[2]) ** 2,
    ]


def _rank_one(n: int) -> list[Function]:
    def residual_squared(row: np.ndarray) -> Function:
        return lambda x: (row @ x - 1) ** 2

    return [residual_squared(j * np.arange(1.0, n + 1)) for j in range(1, 5)]


_ZFISTA = {
    "JOS1": _Family(jos1, 5, (-2, 4), least_n_var=1, convexity="strongly convex"),
    "FDS": _Family(fds, 10, (-2, 2), least_n_var=1),
    "SD": _Family(_sd, 4, (_SD_LENGTHS, 3), lower=_LEAST_POSITIVE),
    "ZDT1": _Family(_zdt1, 30, (0, 0.01), least_n_var=2, lower=_LEAST_POSITIVE),
    "TOI4": _Family(_toi4, 4, (-2, 5)),
    "TRIDIA": _Family(_tridia, 3, (-1, 1)),
    "LinearFunctionRank1": _Family(_rank_one, 10, (-1, 1), least_n_var=1),
}


def zfista_problem(
    name: str, n_var: int | None = None, *, l1: bool = False, derivatives: Derivatives = "exact"
) -> StudyProblem:
    """One of zfista's problems: JOS1, FDS, SD, ZDT1, TOI4, TRIDIA or LinearFunctionRank1.

    `n_var` defaults to zfista's. `l1=True` adds the terms of its benchmark,
    `j / n_var * sum(abs(x - (j - 1)))` to objective j = 1, 2, ...
    """
    check_choice(name, _ZFISTA, "name")
    family = _ZFISTA[name]
    check_count(n_var, "n_var", family.least_n_var or 1)
    n_var = family.n_var if n_var is None else int(n_var)
    if family.least_n_var is None and n_var != family.n_var:
        raise ProblemError(f"{name} has {family.n_var} variables, not {n_var}: leave out n_var.")
    objectives: list[Any] = family.smooth(n_var)
    if l1:
        objectives = [f + L1(weights=(j + 1) / n_var, center=j) for j, f in enumerate(objectives)]
    return StudyProblem(
        objectives,
        name=f"{name}{'+l1' if l1 else ''} n={n_var}",
        source="zfista 0.0.3",
        convexity=family.convexity,
        n_var=n_var,
        bounds=(family.lower, np.inf),
        start_box=family.start_box,
        derivatives=derivatives,
    )
