"""Smooth pieces that the kernels cannot evaluate themselves."""

import ctypes
from typing import Any

import numpy as np

from proxfront._types import Array
from proxfront.engines._safeguard import convexify
from proxfront.expressions.lowered._hessians import dense_sum
from proxfront.expressions.lowered._smooth import SmoothPart

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_ssize_t, ctypes.c_ssize_t, ctypes.c_ssize_t)


class Callback:
    """Gives the address for ``Pieces.callback``. The pieces' exceptions are raised on exit."""

    def __init__(self, parts: list[SmoothPart], n_var: int) -> None:
        self._parts, self._n_var = parts, n_var
        self._error: BaseException | None = None
        self._function = _SIGNATURE(self._evaluate)

    def __enter__(self) -> int:
        return ctypes.cast(self._function, ctypes.c_void_p).value or 0

    def __exit__(self, *_: Any) -> None:
        if self._error is not None:
            raise self._error

    def _evaluate(self, piece: int, x: int, outputs: int) -> None:
        n_var = self._n_var
        out = _array_at(outputs, 1 + n_var + n_var**2)
        out[0] = np.nan  # after an error, this makes the kernel give up
        if self._error is None:
            try:
                _expand(self._parts[piece], _array_at(x, n_var)[None].copy(), out)
            except BaseException as error:
                self._error = error


def _expand(part: SmoothPart, X: Array, out: Array) -> None:
    """Write the value, the gradient and the Hessian, where the value is finite."""
    value, n_var = part.value(X)[0], X.shape[1]
    if not np.isfinite(value):
        return
    gradient, blocks = part.expand(X, 2)
    hessian = dense_sum(blocks, 1, n_var)
    if part.calls(2):  # finite differences can make a convex piece look indefinite
        hessian = convexify(hessian)[0]
    out[0] = value
    out[1 : n_var + 1] = gradient[0]
    out[n_var + 1 :] = hessian.ravel()


def _array_at(address: int, count: int) -> Array:
    return np.asarray((ctypes.c_double * count).from_address(address))
