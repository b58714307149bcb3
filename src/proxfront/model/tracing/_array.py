"""The array that stands in for x while a function is traced."""

import math
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from proxfront._types import Array
from proxfront.model.tracing._paths import current_path, refusal
from proxfront.model.tracing._record import SX, Record

HANDLERS: dict[str, Callable[..., Any]] = {}  # by NumPy's or SciPy's name; filled in _operations
_METHODS = {
    *("sum", "mean", "prod", "max", "min", "dot", "cumsum", "cumprod", "clip", "trace", "abs"),
    *("ravel", "squeeze", "repeat", "diagonal", "any", "all", "round", "cummax", "cummin"),
    *("sort", "argsort", "argmax", "argmin", "partition", "median", "quantile", "nlargest"),
    *("nsmallest", "sort_values", "exp", "log", "log2", "log10", "log1p", "expm1", "sqrt"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan"),
}


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    if reflected:
        return lambda self, other: HANDLERS[name](other, self)
    return lambda self, *other: HANDLERS[name](self, *other)


def _in_place(name: str) -> Callable[..., Any]:
    def update(self: "Traced", other: Any) -> "Traced":
        result = HANDLERS[name](self, other)
        if not self.shape:  # a number, which others may hold too
            return result
        self[...] = result
        return self

    return update


class Traced:
    """A dense column of CasADi scalars, with a NumPy shape and a bound on its degree in x.

    As in NumPy, a slice is a view: it reads and writes the entries of its base.
    """

    __array_priority__ = 1000
    __pandas_priority__ = 5000
    __hash__ = None  # type: ignore[assignment]
    dtype = np.dtype(float)

    square: "Traced | None" = None  # of a magnitude, so that its powers stay smooth
    signed: "Traced | None" = None  # what this is the absolute value of
    pieces: SX = None  # the row that this is the maximum of
    ddof = 0  # 1 where pandas would have made this a Series
    _scalars: list[SX] | None = None
    _base: "Traced | None" = None
    _places: Array  # of a view's entries in its base
    _views: "list[weakref.ref[Traced]] | None" = None

    def __init__(self, record: Record, sx: SX, shape: tuple[int, ...], degree: float) -> None:
        self.record, self._sx, self.shape, self.degree = record, sx, shape, degree

    @property
    def sx(self) -> SX:
        """Put together on demand, so that a loop of writes takes linear time."""
        if self._sx is None:
            base = self._base
            self._sx = ca.vcat(self._scalars) if base is None else base.take(self._places).sx
        return self._sx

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
        return self.moved(np.transpose)

    def scalars(self) -> list[SX]:
        if self._scalars is None:
            self._scalars = ca.vertsplit(self.sx)
        return self._scalars

    def take(self, positions: Any) -> "Traced":
        """A copy of the entries at flat positions, in those positions' shape."""
        if isinstance(positions, int) or np.ndim(positions) == 0:
            return self.like(self.scalars()[positions], self.degree, ())
        flat = positions.ravel().tolist()
        if not flat:
            picked = ca.SX(0, 1)
        elif self._sx is None and self._scalars is not None:
            picked = ca.vcat([self._scalars[k] for k in flat])
        else:
            picked = ca.vec(self.sx.nz[flat])
        return self.like(picked, self.degree, positions.shape)

    def _layout(self) -> tuple["Traced", Array]:
        return (self, self.positions) if self._base is None else (self._base, self._places)

    def moved(self, move: Callable[[Array], Any]) -> Any:
        """Apply a function that only moves entries, by running it on their positions."""
        base, places = self._layout()

        def pick(part: Any) -> Traced:
            if not (np.ndim(part) and np.may_share_memory(part, places)):
                return base.take(part)
            view = self.like(None, self.degree, part.shape)
            view._base, view._places, base._views = base, part, base._views or []
            base._views.append(weakref.ref(view))
            return view

        parts = move(places)
        return list(map(pick, parts)) if isinstance(parts, list | tuple) else pick(parts)

    def spread(self, shape: tuple[int, ...]) -> SX:
        if self.size == math.prod(shape):
            return self.sx
        return self.take(np.broadcast_to(self.positions, shape)).sx

    def __getitem__(self, key: Any) -> "Traced":
        if isinstance(key, int) and len(self.shape) == 1:
            return self.take(range(self.shape[0])[key])
        if isinstance(key, Traced):
            raise refusal("it selects entries by the value of x")
        return self.moved(lambda places: places[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        value = as_traced(value, self.record)
        if isinstance(key, Traced):
            key, value = ..., HANDLERS["where"](key, value, self)
        base, places = self._layout()
        if base is self and key is ... and value.shape == self.shape:
            self._sx, self._scalars, self.degree = value.sx, None, value.degree
        else:
            targets, entries, given = np.asarray(places[key]), base.scalars(), list(value.scalars())
            sources = np.empty(targets.shape, int)
            sources[...] = value.positions
            for target, source in zip(targets.flat, sources.flat, strict=True):
                entries[target] = given[source]
            base._sx, base.degree = None, max(base.degree, value.degree)
        base.square = base.signed = base.pieces = None
        views = [view for alive in base._views or () if (view := alive()) is not None]
        base._views = list(map(weakref.ref, views))
        for view in views:
            view._sx, view._scalars, view.degree = None, None, base.degree

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of a number")
        return self.shape[0]

    def __iter__(self) -> Iterator["Traced"]:
        return (self[k] for k in range(len(self)))

    def numbers(self, reason: str) -> Array:
        """The entries, if none depends on x."""
        if not self.sx.is_constant():
            raise refusal(reason)
        return ca.DM(self.sx).full().reshape(self.shape)

    def __bool__(self) -> bool:
        path = current_path.get()
        if path is None or self.size != 1 or self.sx.is_constant():
            return bool(self.numbers("it branches on the value of x"))
        return path.choose(self.sx)

    def __float__(self) -> float:
        return self.numbers("it turns x into a plain number").item()

    def __int__(self) -> int:
        return int(float(self))

    def __repr__(self) -> str:
        return "<traced>"

    def __format__(self, _: str) -> str:
        return repr(self)

    def __round__(self, digits: int | None = None) -> float:
        return round(self.numbers("it rounds").item(), digits)

    def __mod__(self, divisor: Any) -> Any:
        return np.remainder(self, divisor)

    def __floordiv__(self, divisor: Any) -> Any:
        return np.floor_divide(self, divisor)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        # Arrays of objects are slow, so they are left to the last attempt.
        early = (path := current_path.get()) is not None and path.choices is None and self.size > 1
        if early or (dtype is not None and np.dtype(dtype) != object):
            return self.numbers("it turns x into a plain array").astype(dtype or float)
        result = np.empty(self.size, dtype=object)
        for k in range(self.size):
            result[k] = self.take(k)
        return result.reshape(self.shape)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if method == "outer":
            a, b = together(*inputs)
            inputs = a.reshape(a.shape + (1,) * b.ndim), b
        elif method != "__call__":
            name, options = f"{name}.{method}", {"axis": 0, **options}
        return dispatch(name, getattr(ufunc, method), inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return dispatch(function.__name__, function, arguments, options)

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS:
            return lambda *arguments, **options: dispatch(name, None, (self, *arguments), options)
        if name in ("var", "std"):
            return lambda *given, **named: HANDLERS[name](
                self, *given, **{"ddof": self.ddof, **named}
            )
        if name in ("reshape", "transpose", "flatten", "swapaxes"):
            return lambda *given, **named: self.moved(lambda p: getattr(p, name)(*given, **named))
        if name == "values":
            return self.to_numpy()
        if name in ("real", "iloc"):
            return self
        raise AttributeError(f"a traced array has no attribute {name!r}")

    def copy(self, order: Any = None) -> "Traced":
        return self.like(self.sx, self.degree)

    conj = conjugate = copy

    def astype(self, dtype: Any, copy: bool = True) -> "Traced":
        if np.dtype(dtype).kind == "f" or self._is_truth():
            return self.copy()
        raise refusal(f"it converts x to {np.dtype(dtype)}")

    def _is_truth(self) -> bool:
        logical = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT)
        return all(entry.op() in logical for entry in self.scalars())

    def to_numpy(self) -> "Traced":
        return Traced(self.record, self.sx, self.shape, self.degree)

    def item(self, position: int = 0) -> "Traced":
        return self.take(position)

    def tolist(self) -> Any:
        return [entry.tolist() for entry in self] if self.shape else self

    def fill(self, value: Any) -> None:
        self[...] = value

    __iadd__, __isub__, __imul__ = _in_place("add"), _in_place("subtract"), _in_place("multiply")
    __itruediv__, __ipow__ = _in_place("divide"), _in_place("power")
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


def dispatch(name: str, original: Any, arguments: Any, options: dict[str, Any]) -> Any:
    """Trace a call of NumPy's. One that has no handler still works on constants."""
    target = options.pop("out", None)
    target = target[0] if isinstance(target, tuple) else target
    if target is not None and not isinstance(target, Traced):
        raise refusal("it writes x into a plain array")
    if name in HANDLERS:
        result = HANDLERS[name](*arguments, **options)
    else:
        reason = f"it calls {name}"
        plain = [a if find_traced(a) is None else together(a)[0].numbers(reason) for a in arguments]
        if original is None or find_traced(list(options.values())) is not None:
            raise refusal(reason)
        result = original(*plain, **options)
    if target is None:
        return result
    target[...] = result
    return target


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
        value = getattr(value, "wrapped", value)
        array = np.asarray(value.toarray() if sparse.issparse(value) else value, dtype=float)
        column = ca.SX(ca.DM(array.ravel().tolist())) if array.size else ca.SX(0, 1)
        constant = Traced(record, column, array.shape, 0)
        constant.ddof = int(hasattr(value, "iloc"))
        return constant
    if getattr(value, "ndim", 1) == 0:
        return value.item()
    items = [as_traced(item, record) for item in value]
    if len({item.shape for item in items}) > 1:
        raise refusal("it builds a ragged array")
    degree = max(item.degree for item in items)
    return Traced(
        record, ca.vcat([item.sx for item in items]), (len(items), *items[0].shape), degree
    )


def together(*values: Any) -> list[Traced]:
    """All values as traced arrays, at least one of them being so already."""
    found = find_traced(values)
    if found is None:
        raise refusal("it passes x where a constant is needed")
    return [as_traced(value, found.record) for value in values]
