"""The time of day inside a kernel, read without the interpreter's lock."""

import ctypes
import functools
import sys
import time

import numpy as np

from proxfront._types import Array
from proxfront.compiled._jit import call_address, step

# It begins with C's struct timespec, which timespec_get fills in.
CLOCK = np.dtype([("seconds", "i8"), ("nanoseconds", "i8"), ("read", "i8"), ("deadline", "f8")])
TIME_UTC = 1
NANOSECOND = 1e-9


@functools.cache
def _timespec_get() -> int:
    if sys.platform == "win32":
        function = ctypes.cdll.ucrtbase._timespec64_get
    else:
        function = ctypes.CDLL(None).timespec_get
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def new_clock(deadline: float = np.inf) -> Array:
    """One thread's clock. The deadline is by time.time()."""
    clock = np.array([(0, 0, _timespec_get(), np.inf)], CLOCK)
    set_deadline(clock, deadline)
    return clock


def set_deadline(clock: Array, deadline: float) -> None:
    """Only the time that is left carries over, so a program may replace time.time."""
    if deadline < np.inf:
        deadline += NANOSECOND * time.time_ns() - time.time()
    clock["deadline"] = deadline


@step
def is_late(clock: Array) -> bool:
    state = clock[0]
    if state.deadline == np.inf:
        return False
    call_address(state.read, (np.intp(clock.ctypes.data), np.intp(TIME_UTC)))
    return state.seconds + NANOSECOND * state.nanoseconds >= state.deadline
