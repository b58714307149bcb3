"""Products of two affine expressions: finding them, and telling whether their sum is convex."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from proxfront.files._expression import Atom, Expression, Part, check_cells, dense
from proxfront.files._syntax import FormulaError

_ROUNDING = 1e-10  # an eigenvalue above minus this, on a unit diagonal, counts as zero


class Product(NamedTuple):
    """sum(weights * left * right). In a sum of squares, left is right."""

    weights: np.ndarray
    left: Expression
    right: Expression


class QuadraticForm(NamedTuple):
    """z @ matrix @ z + linear @ z + constant, for z = x[used]."""

    used: np.ndarray
    matrix: np.ndarray
    linear: np.ndarray
    constant: float


def summed(part: Part) -> tuple[np.ndarray, Atom]:
    """A part of a number, as the weights and the atom of sum(weights * atom)."""
    weight, atom = part
    if atom.op == "dot":
        return weight * atom.option, atom.args[0].parts[0].atom
    return np.atleast_1d(weight), atom


def as_product(part: Part) -> Product | None:
    weights, atom = summed(part)
    is_product = atom.op == "multiply" or (atom.op == "power" and atom.option == 2)
    if is_product and not any(arg.parts for arg in atom.args):
        return Product(weights, atom.args[0], atom.args[-1])
    return None


def is_sum_of_squares(product: Product) -> bool:
    return product.left is product.right and bool((product.weights >= 0).all())


def expand(products: Sequence[Product], used: np.ndarray | None = None) -> QuadraticForm:
    """Multiplied out, by default in just the variables that take part."""
    if used is None:
        used = np.unique(np.concatenate([factor.used for p in products for factor in p[1:]]))
    check_cells(len(used) ** 2)
    matrix, linear, constant = np.zeros((len(used), len(used))), np.zeros(len(used)), 0.0
    for weights, left, right in products:
        a, b = left.matrix[:, used], right.matrix[:, used]
        a0, b0 = np.atleast_1d(left.offset, right.offset)
        matrix += dense(a.T @ (sparse.diags_array(weights, format="csr") @ b))
        linear += (weights * b0) @ a + (weights * a0) @ b
        constant += float(weights @ (a0 * b0))
    if not (np.isfinite(matrix).all() and np.isfinite(linear).all() and np.isfinite(constant)):
        raise FormulaError("A product here is too large to compute. Rescale the problem.")
    return QuadraticForm(used, matrix / 2 + matrix.T / 2, linear, constant)


def square_root(matrix: np.ndarray) -> np.ndarray | None:
    """An R with R.T @ R = matrix, or None if the matrix is not positive semidefinite."""
    diagonal = np.diag(matrix)
    if (diagonal < 0).any() or matrix[diagonal == 0].any():
        return None
    # On a unit diagonal the test does not depend on the variables' units.
    units = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = matrix / units / units[:, None]
    if not (np.abs(scaled) <= 2).all():
        return None
    eigenvalues, vectors = np.linalg.eigh(scaled)
    if (eigenvalues < -_ROUNDING).any():
        return None
    kept = eigenvalues > len(matrix) * np.finfo(float).eps
    return (vectors[:, kept] * np.sqrt(eigenvalues[kept])).T * units
