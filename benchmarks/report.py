"""Markdown output."""

import math
import os
import platform
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import proxfront as pf

PACKAGES = "numpy scipy numba casadi cvxpy clarabel highspy piqp qdldl "
PACKAGES += "cvxcla scikit-learn skglm zfista pymoo"


def section(title: str, text: str) -> None:
    print(f"\n## {title}\n\n{text}\n", flush=True)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    cells = [list(header), *map(list, rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |", flush=True)


def number(value: float) -> str:
    """Three significant digits, or the whole part in full."""
    if not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def duration(seconds: float) -> str:
    return f"{number(seconds)} s" if seconds >= 1 else f"{number(1000 * seconds)} ms"


def megabytes(size: float) -> str:
    return number(size / 1e6)


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def per_thread(cells: Iterable[str]) -> str:
    return " / ".join(cells)


def machine() -> str:
    processor, memory = platform.processor() or platform.machine(), ""
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    with suppress(AttributeError, ValueError):
        memory = f", {os.sysconf('SC_PAGE_SIZE') * os.sysconf('SC_PHYS_PAGES') / 2**30:.0f} GiB"
    versions = [f"Python {platform.python_version()}", f"proxfront {pf.__version__}"]
    for package in PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    load = f" Load average at the start: {os.getloadavg()[0]:.2f}." if os.name == "posix" else ""
    return (
        f"{processor}, {os.cpu_count()} logical cores{memory}, "
        f"{platform.system()} {platform.machine()}.{load}\n{', '.join(versions)}."
    )
