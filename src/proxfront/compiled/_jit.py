"""How kernels are compiled, cached and announced."""

import functools
import hashlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime a kernel cannot allocate, and passing arrays costs no reference counts.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
KERNELS: list[Any] = []  # callers keep each to one signature, as another would compile it again


def step(function: Function) -> Function:
    """Compile a part of a kernel. Python cannot call it."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def vector_step(function: Function) -> Function:
    """Compile a part whose sums may be reordered, so that they vectorize."""
    compiler = numba.njit(no_cpython_wrapper=True, fastmath={"reassoc", "contract"}, **_OPTIONS)
    return cast(Function, compiler(function))


def kernel(function: Function) -> Function:
    """Compile an entry point on its first call, and keep the result on disk."""
    # Numba watches only the entry point's own file; the name makes it see edits to the steps.
    function.__qualname__ += "_" + _source_digest(function.__module__)
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can hold the cache
        compiled = numba.njit(**_OPTIONS)(function)

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        if compiled.overloads:
            return compiled(*arguments)
        with event.install_listener("numba:compile", _Notice()):
            return compiled(*arguments)

    KERNELS.append(compiled)
    return cast(Function, run)


@functools.cache
def _source_digest(module: str) -> str:
    """A digest of a module's source, and of the compiled modules and tolerances that it imports."""
    namespace = vars(sys.modules[module])
    source = Path(namespace["__file__"]).read_text(encoding="utf-8")
    imports = re.findall(r"^from (proxfront[\w.]*) import \(?\s*(\w+)", source, re.MULTILINE)
    names = [
        f"{start}.{end}" if f"{start}.{end}" in sys.modules else start for start, end in imports
    ]
    digests = [_source_digest(name) for name in names if _is_compiled(name)]
    constants = [(name, value) for name, value in namespace.items() if type(value) is float]
    return hashlib.sha256(repr((source, digests, constants)).encode()).hexdigest()[:8]


@functools.cache
def _is_compiled(module: str) -> bool:
    """Whether kernels are built from a module: it is in this package, or has steps or records."""
    source = Path(vars(sys.modules[module])["__file__"]).read_text(encoding="utf-8")
    return module.startswith(__package__) or bool(re.search(r"^@\w*step|= record\(", source, re.M))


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
