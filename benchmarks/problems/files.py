"""The reference data, which is not part of the repository."""

from pathlib import Path

from benchmarks.case import Unavailable

DEFAULT_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


def data_file(folder: Path, name: str) -> Path:
    path = Path(folder) / name
    if not path.is_file():
        raise Unavailable(f"{path} is missing; name its folder with --data")
    return path
