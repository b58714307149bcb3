"""Write a file so that it is either whole or as it was before."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, TypeAlias

from proxfront._errors import ProblemError

PathLike: TypeAlias = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ProblemError(f"path is of type {type(path).__name__}: give the name of a file.")
    return Path(os.path.expanduser(path))


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` once all of it is on the disk."""
    given = as_path(path)
    if given.exists() and not given.is_file():  # a pipe or a device must not be replaced
        with given.open("wb") as file:
            yield file
        return
    target = given.resolve()  # a link keeps pointing at the file
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            with contextlib.suppress(OSError):
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(given)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
