"""Record types, whose fields kernels read by name."""

import numpy as np


def record(*, whole: str = "", real: str = "") -> np.dtype:
    """From the names of its integer fields and of its float fields, parted by spaces."""
    fields = [(name, "i8") for name in whole.split()] + [(name, "f8") for name in real.split()]
    return np.dtype(fields)
