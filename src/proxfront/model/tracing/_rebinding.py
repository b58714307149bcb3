"""A copy of a function that sees tracing-aware versions of ``max``, ``math`` and ``numpy``.

NumPy hands a call to a traced array only if the array is a direct argument. ``np.max([a, b])``,
``np.zeros(n)``, ``math.exp`` and the built-in ``max`` never ask. The copy looks those names up in a
namespace of its own, so neither the user's function nor any module is changed.
"""

import builtins
import functools
import sys
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from proxfront.model.tracing._array import HANDLERS, Traced, as_traced, find_traced, together
from proxfront.model.tracing._record import Record

_LIBRARIES = ("numpy", "scipy", "math")
_UNTOUCHED = (*_LIBRARIES, "pandas", "sklearn", "casadi", *sys.stdlib_module_names)
_CONVERSIONS = ("array", "asarray", "asanyarray", "ascontiguousarray", "float64")
_RENAMED = {"pow": "power", "fsum": "sum", "atan2": "arctan2"} | {
    f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}


class _Float(float):
    dtype = np.dtype(float)  # so that dtype=float still works

    def __new__(cls, value: Any = 0.0) -> Any:
        return value.item() if isinstance(value, Traced) else float(value)


def _extreme(original: Callable[..., Any]) -> Callable[..., Any]:
    def extreme(*arguments: Any, **options: Any) -> Any:
        items = list(arguments[0]) if len(arguments) == 1 else list(arguments)
        if options or find_traced(items) is None:
            return original(items, **options)
        return HANDLERS[original.__name__](items)

    return extreme


class _SparseOperand:
    """A sparse matrix that lets a traced vector take the product."""

    def __init__(self, wrapped: Any) -> None:
        self.wrapped = wrapped

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.wrapped, name)
        return _SparseOperand(value) if sparse.issparse(value) else value

    def __matmul__(self, other: Any) -> Any:
        return (
            HANDLERS["matmul"](self, other) if isinstance(other, Traced) else self.wrapped @ other
        )

    dot = __matmul__


@functools.cache
def _pandas_operands() -> dict[int, type]:
    """Subclasses of Series and DataFrame that do the same, by their number of dimensions."""
    import pandas as pd

    def dot(self: Any, other: Any) -> Any:
        if isinstance(other, Traced):
            return HANDLERS["matmul"](self, other)
        return (pd.Series if self.ndim == 1 else pd.DataFrame).dot(self, other)

    class Series(pd.Series):
        _constructor: ClassVar = property(lambda _: Series)

    class Frame(pd.DataFrame):
        _constructor: ClassVar = property(lambda _: Frame)
        _constructor_sliced = Series

    Series.dot = Frame.dot = dot
    return {1: Series, 2: Frame}


class _Module:
    def __init__(self, module: ModuleType, rebinder: "Rebinder") -> None:
        self._module, self._rebinder = module, rebinder

    def __getattr__(self, name: str) -> Any:
        return self._rebinder.rebind(getattr(self._module, name))


class _LibraryFunction:
    """Traces where any argument holds a traced array, and otherwise calls the original."""

    def __init__(self, original: Any, handler: Callable[..., Any]) -> None:
        self._original, self._handler = original, handler
        self.dtype = np.dtype(float)  # so that dtype=np.float64 still works

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        chosen = self._original if find_traced(arguments) is None else self._handler
        return chosen(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._original, name)
        handler = HANDLERS.get(f"{self._original.__name__}.{name}")
        return value if handler is None else _LibraryFunction(value, handler)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _package(value: Any) -> str:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return "numpy" if isinstance(value, np.ufunc) else str(name).partition(".")[0]


class Rebinder:
    def __init__(self, record: Record) -> None:
        self._record = record
        self._copies: dict[int, FunctionType] = {}

    def rebind(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            ours = _package(value) in _LIBRARIES or _package(value) not in _UNTOUCHED
            return _Module(value, self) if ours else value
        if sparse.issparse(value):
            return _SparseOperand(value)
        if _package(type(value)) == "pandas" and hasattr(value, "iloc"):
            return _pandas_operands()[value.ndim](value)
        if type(value) in (list, tuple) and value and all(map(callable, value)):
            return type(value)(map(self.rebind, value))
        if not callable(value):
            return value
        if _package(value) in _LIBRARIES:
            return self._library_function(value)
        if isinstance(value, functools.partial):
            options = {name: self.rebind(option) for name, option in value.keywords.items()}
            return functools.partial(
                self.rebind(value.func), *map(self.rebind, value.args), **options
            )
        if isinstance(value, MethodType):
            return MethodType(self.rebind(value.__func__), value.__self__)
        if isinstance(value, FunctionType) and _package(value) not in _UNTOUCHED:
            return self._copies.get(id(value)) or self._copy(value)
        return value

    def rebind_callable(self, function: Any) -> Any:
        call = getattr(type(function), "__call__", None)  # noqa: B004
        return self.rebind(
            MethodType(call, function) if isinstance(call, FunctionType) else function
        )

    def _library_function(self, original: Any) -> Any:
        name = getattr(original, "__name__", "")
        if name in ("zeros", "ones", "empty", "full"):
            return functools.partial(self._writable, np.zeros if name == "empty" else original)
        if name in _CONVERSIONS:
            return _LibraryFunction(original, lambda a, *_, **__: together(a)[0].copy())
        handler = HANDLERS.get(_RENAMED.get(name, name))
        return original if handler is None else _LibraryFunction(original, handler)

    def _writable(self, create: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        array = create(*arguments, **options)
        return as_traced(array, self._record) if array.dtype == float else array

    def _copy(self, function: FunctionType) -> FunctionType:
        shadows = {"max": _extreme(builtins.max), "min": _extreme(builtins.min), "float": _Float}
        namespace = shadows | function.__globals__
        cells = tuple(CellType() for _ in function.__closure__ or ())
        copy = FunctionType(function.__code__, namespace, function.__name__, None, cells)
        self._copies[id(function)] = copy
        for name in set(_names(function.__code__)) & set(function.__globals__):
            namespace[name] = self.rebind(namespace[name])
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self.rebind(original.cell_contents)
        copy.__defaults__ = tuple(map(self.rebind, function.__defaults__ or ()))
        copy.__kwdefaults__ = function.__kwdefaults__
        return copy
