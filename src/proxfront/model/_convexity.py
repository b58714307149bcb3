"""Checks that what must be convex is not seen to be otherwise."""

import numpy as np

from proxfront._errors import ProblemError
from proxfront._tolerances import CLEARLY_NEGATIVE
from proxfront._types import Array
from proxfront.compiled._dense import INDEFINITE, classify
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._hessians import Diagonal, Gram, dense_sum, least_eigenvalues
from proxfront.model._space import Space

CURVATURE_NOISE = 1e-5  # of value / spacing^2, in second differences


def require_convex(function: Composite, space: Space, X: Array, what: str, remedy: str) -> None:
    """Look for negative curvature at some points."""
    with np.errstate(all="ignore"):
        values, blocks = function.smooth_value(X), function.expand(X, 2)[1]
    if all(isinstance(b, Diagonal | Gram) and not (b.values < 0).any() for b in blocks):
        return
    hessians = dense_sum(blocks, len(X), space.n_var)
    if any(part.in_python for part in function.smooth):
        noise = CURVATURE_NOISE * np.abs(values)[:, None] / np.maximum(abs(X), space.spacing) ** 2
        hessians += Diagonal(noise).dense()
    defined = np.isfinite(values) & np.isfinite(hessians).all(axis=(1, 2))
    bent = clearly_indefinite(hessians[defined])
    if bent.any():
        place = np.array2string(X[defined][bent][0], precision=4, threshold=8)
        raise ProblemError(f"{what} is not convex: it is concave near x = {place}. {remedy}")


def clearly_indefinite(matrices: Array) -> Array:
    found = classify(matrices) == INDEFINITE
    if found.any():
        found[found] = least_eigenvalues(matrices[found]) < CLEARLY_NEGATIVE
    return found


def require_nonnegative(weight: float, name: str) -> None:
    if weight < 0:
        raise ProblemError(
            f"{name} is nonsmooth, and negating or maximizing it makes it concave. "
            "Minimize it with a non-negative weight, or maximize its negative."
        )
