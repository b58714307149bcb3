"""A progress bar that appears only once a run has proved to be long."""

import sys
import time
from typing import Any

QUIET_SECONDS = 1.5


class ProgressBar:
    def __init__(self, wanted: bool | None) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._enabled = watched if wanted is None else wanted
        self._due = time.monotonic() + (0 if wanted else QUIET_SECONDS)
        self._bar: Any = None

    def update(self, done: float, total: float) -> None:
        if not self._enabled or time.monotonic() < self._due:
            return
        if self._bar is None:
            from rich.console import Console
            from rich.progress import Progress

            self._bar = Progress(console=Console(stderr=True), redirect_stdout=False)
            self._bar.start()
            self._bar.add_task("Pareto front")
        self._bar.update(self._bar.task_ids[0], completed=min(done, 0.99 * total), total=total)

    def close(self, complete: bool) -> None:
        if self._bar is not None:
            if complete:
                self._bar.update(self._bar.task_ids[0], completed=1, total=1)
            self._bar.stop()
