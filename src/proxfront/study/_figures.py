"""The study's two kinds of figure: performance profiles and fronts."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from proxfront._errors import ProblemError
from proxfront._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PAPER_NAMES = {"newton": "MONPG", "gradient": "MOPG", "weighted-sum": "WS"}

# Okabe and Ito's palette, which stays distinct under colour blindness.
_PAPER_COLORS = {"newton": "#0072B2", "gradient": "#D55E00", "weighted-sum": "#009E73"}
_OTHER_COLORS = ("#CC79A7", "#E69F00", "#56B4E9", "#000000")


def label(method: str) -> str:
    return f"{method} ({PAPER_NAMES[method]})" if method in PAPER_NAMES else method


def blank_axes(*, three_d: bool = False) -> "Axes":
    """Axes on a figure that pyplot does not know, so that saving one needs no display."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.2, 3.6), dpi=150, layout="constrained")
    return figure.add_subplot(projection="3d" if three_d else None)


def draw_profile(ax: "Axes | None", ratios: Mapping[str, Array]) -> "Axes":
    from matplotlib import ticker

    ax = _shown_axes() if ax is None else ax
    solved = {method: np.sort(r[np.isfinite(r)]) for method, r in ratios.items()}
    end = max(1.01, *(r.max(initial=1) for r in solved.values())) ** 1.05
    for (method, r), color, dashes in zip(
        solved.items(), _colors(list(ratios)), cycle(["-", "--", "-.", ":"]), strict=False
    ):
        tau = np.unique([1, *r, end])
        rho = np.searchsorted(r, tau, side="right") / len(ratios[method])
        ax.step(tau, rho, dashes, where="post", color=color, linewidth=2, label=label(method))
    if end > 4:
        ax.set_xscale("log", base=2)
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.set(xlim=(1, end), ylim=(-0.02, 1.02))
    ax.set(xlabel=r"ratio to the best, $\tau$", ylabel=r"share of problems, $\rho(\tau)$")
    ax.grid(alpha=0.25)
    ax.legend(loc="lower right")
    return ax


def draw_fronts(ax: "Axes | None", fronts: Mapping[str, Array], names: Sequence[str]) -> "Axes":
    if len(names) not in (2, 3):
        raise ProblemError(
            f"Fronts are drawn for 2 or 3 objectives, not {len(names)}: plot columns of `fronts`."
        )
    ax = _shown_axes(three_d=len(names) == 3) if ax is None else ax
    if (ax.name == "3d") != (len(names) == 3):
        raise ProblemError(f"{len(names)} objectives need {len(names)}-D axes: leave out ax.")
    for (method, F), color, marker in zip(
        fronts.items(), _colors(list(fronts)), cycle("ox^s+"), strict=False
    ):
        style: dict[str, Any] = {"color": color, "markersize": 5, "fillstyle": "none"}
        ax.plot(*F.T, marker, **style, label=f"{label(method)}, {len(F)} points")
    ax.set(**{f"{axis}label": name for axis, name in zip("xyz", names, strict=False)})
    ax.grid(alpha=0.25)
    ax.legend()
    return ax


def _shown_axes(*, three_d: bool = False) -> "Axes":
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot(projection="3d" if three_d else None)


def _colors(methods: Sequence[str]) -> list[str]:
    others = cycle(_OTHER_COLORS)
    return [_PAPER_COLORS.get(method) or next(others) for method in methods]
