"""Run jobs in another process, so that a hang or a segmentation fault costs only its own job."""

import multiprocessing
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np

import proxfront as pf


def _warm_up():
    """Load or compile the kernels, which is no part of any job's time. Return the process id."""
    problem = pf.Problem([lambda x: np.sum(x**4), pf.L1(center=[1, 2])], convex=True)
    for engine in ("interior-point", "working-set"):
        pf.pareto_front(problem, 3, engine=engine, progress=False)
    data = np.random.default_rng(0).normal(size=(200, 6))  # too many kinks to pivot through
    pf.minimize(pf.Problem([pf.AbsoluteLoss(data[:, 1:], data[:, 0])]), np.zeros(5))
    return os.getpid()


def timed(function, *arguments):
    """The function's value, and the seconds that it took."""
    started = time.perf_counter()
    return function(*arguments), time.perf_counter() - started


class Worker:
    """One process, which is replaced when it overruns or dies."""

    def __init__(self):
        self._pool = None

    def run(self, job, seconds):
        """The value of ``job()``. Raises TimeoutError, or BrokenProcessPool if the process died."""
        if self._pool is None:
            self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
            self._pid = self._pool.submit(_warm_up).result()
        try:
            return self._pool.submit(job).result(seconds)
        except (TimeoutError, KeyboardInterrupt):
            os.kill(self._pid, signal.SIGTERM)
            self.close()
            raise
        except BrokenProcessPool:
            self.close()
            raise

    def close(self):
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None
