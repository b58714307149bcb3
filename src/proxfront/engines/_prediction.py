"""How much time and memory the dense and the sparse engine would take for one subproblem.

Both make about the same number of factorizations, so they differ by the cost of one.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from proxfront._types import Matrix
from proxfront.engines._lifting import LiftedForm
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._hessians import Dense, Gram, Sparse
from proxfront.model._feasible_set import Constraints

FACTORIZATIONS = 25
# Seconds for a multiplication in a dense factorization and in a sparse one, and for an entry of a
# sparse matrix in all the rest of an iteration.
DENSE_PRODUCT, SPARSE_PRODUCT, SPARSE_ENTRY = 2e-10, 1e-9, 3e-8
SPARSE_OVERHEAD = 2e-2  # what Python adds, with a margin for the dense engine's better warm starts
SHORT_ROW = 8  # rows this short, as in differences on a grid, seldom fill a factorization
SPARSE_ENTRY_BYTES = 150  # for the copies of a matrix that scaling, a solver and polishing hold


class Prediction:
    def __init__(self, functions: Sequence[Composite], constraints: Constraints) -> None:
        self._form, self._constraints = LiftedForm(functions, constraints), constraints
        self._n_obj = len(functions)
        self._smooth = [part for function in functions for part in function.smooth]
        self._smooth += [part for _, part in self._form.smooth]
        self._n_rows = self._form.n_rows + len(constraints.low)

    @property
    def dense_bytes(self) -> float:
        width, rows = self._form.width, self._n_rows + len(self._constraints.low)
        return 8.0 * width * ((5 + 3 * self._n_obj) * width + 4 * rows)

    @property
    def sparse_bytes(self) -> float:
        """Without the fill, which only a factorization can tell."""
        return SPARSE_ENTRY_BYTES * self._n_entries

    @property
    def prefers_sparse(self) -> bool:
        seconds = self._dense_seconds()
        return seconds > SPARSE_OVERHEAD and seconds > self.sparse_seconds(with_fill=False)

    def _dense_seconds(self) -> float:
        width = float(self._form.width)
        products = width**3 / 3 + self._n_rows * width**2 / 2
        products += sum(_products(matrix)[0] for matrix in self._nonsmooth_matrices) / 2
        return FACTORIZATIONS * DENSE_PRODUCT * products

    def sparse_seconds(self, with_fill: bool) -> float:
        """A matrix's rows or its columns are eliminated first. With fill, the rest turns dense."""
        products = 0.0
        if self._has_dense_hessian:
            products += float(self._form.n_var) ** 3 / 3
        for matrix in self._matrices:
            products += min(_products(matrix)) / 2
            if with_fill and matrix.size > SHORT_ROW * matrix.shape[0]:
                products += float(min(matrix.shape)) ** 3 / 3
        iteration = SPARSE_PRODUCT * products + SPARSE_ENTRY * self._n_entries
        return SPARSE_OVERHEAD + FACTORIZATIONS * iteration

    @property
    def _has_dense_hessian(self) -> bool:
        return not all(part.is_structured for part in self._smooth)

    @property
    def _n_entries(self) -> float:
        n_var = float(self._form.n_var)
        entries = sum(matrix.size for matrix in self._matrices)
        return entries + n_var + self._has_dense_hessian * n_var**2

    @property
    def _nonsmooth_matrices(self) -> list[Matrix]:
        kinks, norms = self._form.kink_blocks, self._form.norm_blocks
        return [block.matrix for block in kinks] + [block.matrix for block in norms]

    @cached_property
    def _matrices(self) -> list[Matrix]:
        form, constraints = self._form, self._constraints
        matrices = [constraints.matrix, *self._nonsmooth_matrices]
        matrices += [block.matrix for block in form.row_blocks if block.matrix is not None]
        origin = np.clip(np.zeros((1, form.n_var)), constraints.lower, constraints.upper)
        for part in (part for part in self._smooth if part.is_structured):
            with np.errstate(all="ignore"):
                hessian = part.expand(origin, 2)[1]
            for block in hessian:
                if isinstance(block, Gram):
                    matrices.append(block.matrix)
                elif isinstance(block, Sparse):
                    pattern = np.ones(len(block.rows)), (block.rows, block.columns)
                    matrices.append(sparse.csr_array(pattern))
                elif isinstance(block, Dense):
                    matrices.append(block.values.reshape(form.n_var, form.n_var))
        return [_compressed(matrix) for matrix in matrices]


def _compressed(matrix: Matrix) -> Matrix:
    """Users also write sparse matrices as arrays."""
    if sparse.issparse(matrix) or 2 * np.count_nonzero(matrix) > matrix.size:
        return matrix
    return sparse.csr_array(matrix)


def _products(matrix: Matrix) -> tuple[float, float]:
    """The multiplications in matrix' matrix, and in matrix matrix'."""
    n_rows, n_columns = matrix.shape
    if not sparse.issparse(matrix):
        return float(n_rows) * n_columns**2, float(n_columns) * n_rows**2
    entries = matrix.tocoo(copy=False)
    by_row, by_column = (np.bincount(places) ** 2.0 for places in (entries.row, entries.col))
    return by_row.sum(), by_column.sum()
