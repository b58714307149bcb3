"""The --scheduler option: a connection to a Dask cluster that the user runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from proxfront._errors import ProblemError

SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Solve on the Dask cluster with this scheduler."),
]


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A Dask client, or None without an address. Dask's own setting bounds the wait."""
    if address is None:
        yield None
        return
    if not address.strip():  # Dask would start a cluster of its own
        raise ProblemError("--scheduler is empty. Give an address like tcp://HOST:8786.")
    try:
        from distributed import Client
    except ImportError:
        raise ProblemError(
            "--scheduler needs Dask. Install proxfront with its [dask] extra."
        ) from None
    try:
        client = Client(address, set_as_default=False)
    except ValueError as error:
        raise ProblemError(
            f"--scheduler {address}: {error}. Give an address like tcp://HOST:8786."
        ) from None
    except OSError:
        raise ConnectionError(
            f"No Dask scheduler answers at {address}. Start it, or check the address."
        ) from None
    with client:
        yield client
