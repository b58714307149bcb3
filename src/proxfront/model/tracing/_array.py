"""The array that stands in for x while a function is traced."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from proxfront._types import Array
from proxfront.model.tracing._record import SX, Record, UntraceableError

HANDLERS: dict[str, Callable[..., Any]] = {}  # by NumPy's or SciPy's name; filled in _operations
_METHODS = {
    *("sum", "mean", "prod", "max", "min", "dot", "var", "std", "cumsum", "clip", "trace"),
    *("ravel", "transpose", "squeeze", "exp", "log", "log2", "log10", "log1p", "expm1", "sqrt"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan"),
}


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    if reflected:
        return lambda self, other: HANDLERS[name](other, self)
    return lambda self, *other: HANDLERS[name](self, *other)


class Traced:
    """A dense column of CasADi scalars, with a NumPy shape and a bound on its degree in x."""

    __array_priority__ = 1000
    __pandas_priority__ = 5000
    __hash__ = None  # type: ignore[assignment]
    dtype = np.dtype(float)

    def __init__(self, record: Record, sx: SX, shape: tuple[int, ...], degree: float) -> None:
        self.record, self.sx, self.shape, self.degree = record, sx, shape, degree
        self.square: Traced | None = None  # of a magnitude, so that its powers stay smooth
        self.ddof = 0  # 1 where pandas would have made this a Series
        self._scalars: list[SX] | None = None

    def like(self, sx: SX, degree: float = math.inf, shape: Any = None) -> "Traced":
        result = Traced(self.record, sx, self.shape if shape is None else shape, degree)
        result.ddof = self.ddof
        return result

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def positions(self) -> Array:
        return np.arange(self.size).reshape(self.shape)

    @property
    def T(self) -> "Traced":
        return self.take(self.positions.T)

    def take(self, positions: Any) -> "Traced":
        """The entries at flat positions, in those positions' shape."""
        if np.ndim(positions) == 0:
            if self._scalars is None:
                self._scalars = ca.vertsplit(self.sx)
            return self.like(self._scalars[positions], self.degree, ())
        picked = ca.vec(self.sx.nz[positions.ravel().tolist()]) if positions.size else ca.SX(0, 1)
        return self.like(picked, self.degree, positions.shape)

    def spread(self, shape: tuple[int, ...]) -> SX:
        if self.size == math.prod(shape):
            return self.sx
        return self.take(np.broadcast_to(self.positions, shape)).sx

    def __getitem__(self, key: Any) -> "Traced":
        if isinstance(key, int) and len(self.shape) == 1:
            return self.take(range(self.shape[0])[key])
        return self.take(self.positions[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        value, positions = as_traced(value, self.record), self.positions
        positions[key] = self.size + value.positions
        merged = self.like(ca.vertcat(self.sx, value.sx), shape=(self.size + value.size,))
        self.sx, self.degree = merged.take(positions).sx, max(self.degree, value.degree)
        self.square = self._scalars = None

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of a number")
        return self.shape[0]

    def __iter__(self) -> Iterator["Traced"]:
        return (self[k] for k in range(len(self)))

    def __bool__(self) -> bool:
        raise UntraceableError("it branches on the value of x")

    def __float__(self) -> float:
        raise UntraceableError("it turns x into a plain number")

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        if dtype is not None and np.dtype(dtype) != object:
            raise UntraceableError("it turns x into a plain array")
        result = np.empty(self.size, dtype=object)
        for k in range(self.size):
            result[k] = self.take(k)
        return result.reshape(self.shape)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "reduce":
            return _handler(f"{ufunc.__name__}.reduce")(*inputs, **{"axis": 0, **options})
        if method != "__call__" or options:
            raise UntraceableError(f"it writes {ufunc.__name__} into a plain array")
        return _handler(ufunc.__name__)(*inputs)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _handler(function.__name__)(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        if name == "reshape":
            return lambda *shape: self.take(self.positions.reshape(*shape))
        if name in _METHODS:
            return lambda *arguments, **options: HANDLERS[name](self, *arguments, **options)
        if name in ("copy", "astype", "item", "to_numpy", "conjugate"):
            return lambda *_, **__: self.like(self.sx, self.degree, () if name == "item" else None)
        if name in ("flatten", "abs", "tolist"):
            return {"flatten": self.ravel, "abs": self.__abs__, "tolist": lambda: list(self)}[name]
        if name in ("values", "real"):
            return Traced(self.record, self.sx, self.shape, self.degree)
        raise AttributeError(name)

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __matmul__, __rmatmul__ = _operator("matmul"), _operator("matmul", True)
    __neg__, __pos__, __abs__ = _operator("negative"), _operator("positive"), _operator("absolute")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("less", True), _operator("less_equal", True)
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __and__, __or__ = _operator("logical_and"), _operator("logical_or")
    __invert__ = _operator("logical_not")


def _handler(name: str) -> Callable[..., Any]:
    if name not in HANDLERS:
        raise UntraceableError(f"it calls {name}")
    return HANDLERS[name]


def find_traced(value: Any) -> Traced | None:
    """The first traced array in a value, in lists of them, or in an object array."""
    if isinstance(value, Traced):
        return value
    if getattr(value, "dtype", None) == np.dtype(object):
        value = list(np.ravel(value))
    if isinstance(value, list | tuple):
        for item in value:
            if (found := find_traced(item)) is not None:
                return found
    return None


def as_traced(value: Any, record: Record) -> Traced:
    if isinstance(value, Traced):
        return value
    if isinstance(value, float | int):
        return Traced(record, ca.SX(float(value)), (), 0)
    if find_traced(value) is None:
        array = np.asarray(value.toarray() if sparse.issparse(value) else value, dtype=float)
        column = ca.SX(ca.DM(array.ravel().tolist())) if array.size else ca.SX(0, 1)
        return Traced(record, column, array.shape, 0)
    if getattr(value, "ndim", 1) == 0:
        return value.item()
    items = [as_traced(item, record) for item in value]
    if len({item.shape for item in items}) > 1:
        raise UntraceableError("it builds a ragged array")
    degree = max(item.degree for item in items)
    return Traced(
        record, ca.vcat([item.sx for item in items]), (len(items), *items[0].shape), degree
    )


def together(*values: Any) -> list[Traced]:
    """All values as traced arrays, at least one of them being so already."""
    found = find_traced(values)
    if found is None:
        raise UntraceableError("it passes x where a constant is needed")
    return [as_traced(value, found.record) for value in values]
