"""Functions that make traced arrays, or only move their entries."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from proxfront.expressions._expression import concatenate
from proxfront.tracing._array import Traced, as_traced, together
from proxfront.tracing._paths import refusal

_MOVES = (
    *("reshape", "ravel", "transpose", "squeeze", "roll", "flip", "flipud", "fliplr", "tile"),
    *("repeat", "take", "delete", "split", "array_split", "atleast_1d", "atleast_2d", "copy"),
    *("expand_dims", "broadcast_to", "diagonal", "moveaxis", "swapaxes"),
)
_JOINS = ("concatenate", "stack", "hstack", "vstack", "column_stack")


def _move(function: Callable[..., Any], a: Any, *arguments: Any, **options: Any) -> Any:
    return together(a)[0].moved(lambda places: function(places, *arguments, **options))


def _pad(function: Callable[..., Any], a: Any, *arguments: Any, **options: Any) -> Traced:
    """A function that moves entries and fills the rest with zeros."""
    if "constant_values" in options:
        raise refusal("it pads with a constant")
    (a,) = together(a)
    return _append(0.0, a).take(function(a.positions + 1, *arguments, **options))


def _join(function: Callable[..., Any], items: Any, *arguments: Any, **options: Any) -> Traced:
    arrays = together(*items)
    starts = np.cumsum([0] + [array.size for array in arrays])
    pool = arrays[0].like(concatenate([array.expression for array in arrays]), (int(starts[-1]),))
    positions = [array.positions + start for array, start in zip(arrays, starts, strict=False)]
    return pool.take(function(positions, *arguments, **options))


def _append(a: Any, b: Any) -> Traced:
    return _join(np.concatenate, [v.ravel() for v in together(a, b)])


def _insert(a: Any, index: Any, values: Any, axis: int | None = None) -> Traced:
    return _join(lambda both: np.insert(both[0], index, both[1], axis), [a, values])


def _full_like(a: Any, fill_value: Any, dtype: Any = None) -> Traced:
    (a,) = together(a)
    return as_traced(np.zeros(a.shape), a.graph) + fill_value


SHAPES: dict[str, Callable[..., Any]] = {
    **{name: partial(_move, getattr(np, name)) for name in _MOVES},
    **{name: partial(_join, getattr(np, name)) for name in _JOINS},
    **{name: partial(_pad, getattr(np, name)) for name in ("diag", "triu", "tril", "pad")},
    "append": _append,
    "insert": _insert,
    "full_like": _full_like,
    "zeros_like": partial(_full_like, fill_value=0.0),
    "empty_like": partial(_full_like, fill_value=0.0),
    "ones_like": partial(_full_like, fill_value=1.0),
    "shape": lambda a: together(a)[0].shape,
    "ndim": lambda a: together(a)[0].ndim,
    "size": lambda a: together(a)[0].size,
}
