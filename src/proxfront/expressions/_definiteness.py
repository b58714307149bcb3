"""Whether a symmetric matrix is positive semidefinite, whatever the variables' units."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from proxfront._tolerances import EPSILON
from proxfront._types import Array, Matrix
from proxfront.compiled._blas_threads import single_threaded_blas
from proxfront.compiled._dense import DEFINITE, SINGULAR, classify
from proxfront.expressions.lowered._hessians import least_eigenvalues
from proxfront.expressions.lowered._matrices import dense

LARGEST_DENSE_CHECK = 2000  # above this order a sparse matrix is never made dense
# On a unit diagonal, rounding explains an eigenvalue down to minus this, times the order.
DOUBLE_ROUNDING, SINGLE_ROUNDING = 1e-11, 1e-6
EIGENVALUE_ERROR = 1e-3  # relative, in an estimate by Lanczos' method


class Definiteness(NamedTuple):
    semidefinite: bool
    definite: bool  # and dense


def definiteness(Q: Matrix, rounding: float = DOUBLE_ROUNDING) -> Definiteness:
    diagonal = Q.diagonal()
    if not np.isfinite(Q.data if sparse.issparse(Q) else Q).all():
        return Definiteness(False, False)
    if diagonal.min() < -(EPSILON**2) * diagonal.max():  # the square of a rounding error
        return Definiteness(False, False)
    if sparse.issparse(Q) and Q.shape[0] > LARGEST_DENSE_CHECK:
        return Definiteness(_has_positive_pivots(Q), False)
    with single_threaded_blas():  # once woken, its threads would spin through the solve
        kind = classify(dense(Q)[None])[0]
    convex = kind in (DEFINITE, SINGULAR) or least_eigenvalues(dense(Q)) > -rounding * Q.shape[0]
    return Definiteness(bool(convex), kind == DEFINITE and not sparse.issparse(Q))


def _has_positive_pivots(Q: Matrix) -> bool:
    from scipy.sparse.linalg import splu

    diagonal = Q.diagonal()
    if (2 * diagonal * (1 + DOUBLE_ROUNDING) >= abs(Q).sum(axis=1)).all():  # Gershgorin
        return True
    shift = 10 * DOUBLE_ROUNDING * np.abs(diagonal) + np.finfo(float).tiny
    shifted = (Q + sparse.diags_array(shift)).tocsc()
    try:
        factors = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # a zero pivot
        return False
    return bool((factors.U.diagonal() > 0).all() and (factors.perm_r == factors.perm_c).all())


def least_eigenvalue(Q: Matrix) -> float:
    if sparse.issparse(Q) and Q.shape[0] > LARGEST_DENSE_CHECK:
        from scipy.sparse.linalg import eigsh

        least = eigsh(Q, 1, which="SA", tol=EIGENVALUE_ERROR, return_eigenvectors=False)
        return float(least[0])
    return float(np.linalg.eigvalsh(dense(Q))[0])


def square_root(Q: Array) -> Array:
    """An R of full row rank with R' R = Q, for a positive semidefinite Q."""
    diagonal = Q.diagonal()
    units = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    eigenvalues, vectors = np.linalg.eigh(Q / units / units[:, None])
    kept = eigenvalues > len(Q) * EPSILON * eigenvalues[-1]
    return (vectors[:, kept] * np.sqrt(eigenvalues[kept])).T * units
