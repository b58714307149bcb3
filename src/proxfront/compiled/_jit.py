"""How kernels are compiled, cached and announced."""

import functools
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic

from proxfront.compiled._digest import kernel_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime a kernel cannot allocate, and passing arrays costs no reference counts.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
KERNELS: list[Any] = []  # callers keep each to one signature, as another would compile it again
_SETUP_LOCK = threading.Lock()


def step(function: Function) -> Function:
    """Compile a part of a kernel. Python cannot call it."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def vector_step(function: Function) -> Function:
    """Compile a part whose sums may be reordered, so that they vectorize."""
    compiler = numba.njit(no_cpython_wrapper=True, fastmath={"reassoc", "contract"}, **_OPTIONS)
    return cast(Function, compiler(function))


def kernel(function: Function) -> Function:
    """Compile an entry point on its first call, and keep the result on disk."""
    compiled: Any = None

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is not None and compiled.overloads:
            return compiled(*arguments)
        with _SETUP_LOCK:
            if compiled is None:
                compiled = _cached_dispatcher(function, arguments)
        with event.install_listener("numba:compile", _Notice()):
            return compiled(*arguments)

    return cast(Function, run)


def _cached_dispatcher(function: Any, arguments: tuple[Any, ...]) -> Any:
    function.__qualname__ += "_" + kernel_digest(function, arguments)  # it names the cache's files
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can hold the cache
        compiled = numba.njit(**_OPTIONS)(function)
    KERNELS.append(compiled)
    return compiled


@functools.cache
def _announce() -> None:
    print("proxfront: compiling the solver; this happens once and takes a moment.", file=sys.stderr)


class _Notice(event.Listener):
    def on_start(self, _: Any) -> None:
        _announce()

    def on_end(self, _: Any) -> None:
        pass


@intrinsic
def call_address(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function ``void f(void *, ...)`` at an address, with a tuple of addresses.

    A ctypes function in a kernel would keep it out of the cache; a plain integer does not.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        count = len(arguments)
        kind = ir.FunctionType(ir.VoidType(), [pointer] * count)
        words = [builder.extract_value(values[1], k) for k in range(count)]
        target = builder.inttoptr(values[0], kind.as_pointer())
        builder.call(target, [builder.inttoptr(word, pointer) for word in words])
        return context.get_dummy_value()

    return numba.void(address, arguments), generate
