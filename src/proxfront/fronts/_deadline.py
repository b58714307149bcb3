"""Keep a time limit during work that cannot be interrupted, as Qhull's cannot."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

import numpy as np

from proxfront._errors import OutOfTimeError

Value = TypeVar("Value")


def finish_by(deadline: float, work: Callable[..., Value], *arguments: Any) -> Value:
    """Work that is late is left to end on its own thread, so it must change nothing shared."""
    if deadline == np.inf:
        return work(*arguments)
    seconds = deadline - time.time()
    if seconds <= 0:
        raise OutOfTimeError
    future: Future[Value] = Future()

    def run() -> None:
        try:
            with np.errstate(all="ignore"):
                future.set_result(work(*arguments))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="proxfront-hull", daemon=True).start()
    try:
        return future.result(min(seconds, threading.TIMEOUT_MAX))
    except TimeoutError:
        raise OutOfTimeError from None
