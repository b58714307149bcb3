"""Terms made from arrays. A matrix may be a NumPy array, a DataFrame or a SciPy sparse matrix."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from proxfront._errors import ProblemError
from proxfront._types import Array, Matrix
from proxfront.compiled._blas_threads import single_threaded_blas
from proxfront.compiled._dense import DEFINITE, SINGULAR, classify
from proxfront.expressions.lowered import _smooth
from proxfront.expressions.lowered._builders import kinks
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._hessians import least_eigenvalues
from proxfront.expressions.lowered._matrices import dense
from proxfront.expressions.lowered._nonsmooth import Tail
from proxfront.model._convexity import require_nonnegative
from proxfront.model._data import Axis, as_data, as_number
from proxfront.model._space import Space
from proxfront.model._terms import Term

LARGEST_DENSE_CHECK = 2000  # above this order a sparse matrix is never made dense


class Linear(Term):
    """``c @ x``"""

    def __init__(self, c: Any) -> None:
        self._c = as_data(c, "Linear's c", [1])

    def _axes(self) -> Iterator[Axis]:
        yield self._c.axes[0]

    def _describe(self, space: Space, weight: float) -> Composite:
        return Composite(linear=weight * self._c.along(space.axis))


class Quadratic(Term):
    """``x @ Q @ x``. An indefinite Q is refused unless the problem has ``convex=False``."""

    def __init__(self, Q: Any) -> None:
        self._Q = as_data(Q, "Quadratic's Q", [2])
        if (shape := self._Q.values.shape)[0] != shape[1]:
            raise ProblemError(f"Quadratic's Q has shape {shape}: it must be square.")
        single = np.float32 in set(np.ravel(getattr(Q, "dtypes", getattr(Q, "dtype", []))))
        self._rounding = shape[0] * (1e-6 if single else 1e-11)

    def _axes(self) -> Iterator[Axis]:
        yield self._Q.axes[1]

    def _describe(self, space: Space, weight: float) -> Composite:
        rows, columns = self._Q.axes
        rows = rows if rows.is_named or not columns.is_named else columns
        Q = self._Q.columns_along(space.axis)[rows.order_for(space.axis, self._Q.what, "variable")]
        Q = (Q + Q.T) * (weight / 2)
        convex, definite = self._definiteness(Q)
        if not convex and space.convex is not False and not self._definiteness(-Q)[0]:
            raise ProblemError(
                f"Quadratic's Q is indefinite: its least eigenvalue is "
                f"{_least_eigenvalue(Q / weight):.3g}. If it is a covariance, estimate it from "
                "complete rows or raise its negative eigenvalues to zero. "
                "If you mean a nonconvex objective, pass convex=False."
            )
        return Composite(smooth=[_smooth.QuadraticForm(Q, convex, definite)])

    def _definiteness(self, Q: Matrix) -> tuple[bool, bool]:
        """Whether Q is positive semidefinite, and whether it is dense and definite."""
        if sparse.issparse(Q) and Q.shape[0] > LARGEST_DENSE_CHECK:
            return _has_positive_pivots(Q), False
        with single_threaded_blas():  # once woken, its threads would spin through the solve
            kind = classify(dense(Q)[None])[0]
        convex = kind in (DEFINITE, SINGULAR) or least_eigenvalues(dense(Q)) > -self._rounding
        return bool(convex), kind == DEFINITE and not sparse.issparse(Q)


def _has_positive_pivots(Q: Matrix) -> bool:
    from scipy.sparse.linalg import splu

    diagonal = Q.diagonal()
    if (2 * diagonal * (1 + 1e-12) >= abs(Q).sum(axis=1)).all():  # Gershgorin
        return True
    shifted = Q + sparse.diags_array(1e-10 * np.abs(diagonal) + 1e-300)
    factors = splu(shifted.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return bool((factors.U.diagonal() > 0).all())


def _least_eigenvalue(Q: Matrix) -> float:
    if sparse.issparse(Q) and Q.shape[0] > LARGEST_DENSE_CHECK:
        from scipy.sparse.linalg import eigsh

        return float(eigsh(Q, 1, which="SA", tol=1e-3, return_eigenvectors=False)[0])
    return float(np.linalg.eigvalsh(dense(Q))[0])


class _RowTerm(Term):
    """A mean over the rows of a matrix, each with a target or a label."""

    def __init__(self, A: Any, b: Any) -> None:
        name = type(self).__name__
        self._A = as_data(A, f"{name}'s A", [2])
        letter = "y" if isinstance(self, _LabelTerm) else "b"
        self._b = as_data(b, f"{name}'s {letter}", [0, 1]).along(self._A.axes[0], "row of A")

    def _axes(self) -> Iterator[Axis]:
        yield self._A.axes[1]

    def _loss(self, matrix: Matrix, target: Array, weight: float, *functions: Any) -> Composite:
        matrix = matrix.tocsc() if sparse.issparse(matrix) else matrix
        return Composite(smooth=[_smooth.RowLoss(matrix, target, weight / len(target), *functions)])

    def _kinks(self, matrix: Matrix, target: Array, weight: float, *slopes: float) -> Composite:
        require_nonnegative(weight, type(self).__name__)
        low, high = (np.full(len(target), slope * weight / len(target)) for slope in slopes)
        return kinks(matrix, target, low, high)


class _LabelTerm(_RowTerm):
    def __init__(self, A: Any, y: Any) -> None:
        super().__init__(A, y)
        labels = set(np.unique(self._b).tolist())
        if not (labels <= {0, 1} or labels <= {-1, 1}):
            raise ProblemError(
                f"{type(self).__name__}'s y holds the labels {sorted(labels)[:5]}: "
                "use -1 and 1, 0 and 1, or booleans."
            )

    def _losses(self, space: Space) -> Matrix:
        """The matrix of -y * (A @ x)."""
        signs, matrix = np.where(self._b > 0, -1.0, 1.0), self._A.columns_along(space.axis)
        if not sparse.issparse(matrix):
            return signs[:, None] * matrix
        values = matrix.data * np.repeat(signs, np.diff(matrix.indptr))
        return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


class SquaredLoss(_RowTerm):
    """``mean((A @ x - b)**2)``"""

    def _describe(self, space: Space, weight: float) -> Composite:
        matrix = self._A.columns_along(space.axis)
        return self._loss(matrix, self._b, weight, np.square, _smooth.square_slopes)


class LogisticLoss(_LabelTerm):
    """``mean(log(1 + exp(-y * (A @ x))))``, for labels -1/1, 0/1 or booleans."""

    def _describe(self, space: Space, weight: float) -> Composite:
        functions = _smooth.softplus, _smooth.softplus_slopes
        return self._loss(self._losses(space), np.zeros(len(self._b)), weight, *functions)


class HuberLoss(_RowTerm):
    """The mean of ``r**2 / 2`` where ``abs(r) <= delta``, else ``delta * (abs(r) - delta / 2)``.

    Here ``r = A @ x - b``.
    """

    def __init__(self, A: Any, b: Any, delta: float = 1) -> None:
        super().__init__(A, b)
        self._delta = as_number(delta, "HuberLoss's delta")
        if self._delta <= 0:
            raise ProblemError(f"HuberLoss's delta is {delta}: it must be positive.")

    def _describe(self, space: Space, weight: float) -> Composite:
        functions = partial(_smooth.huber, self._delta), partial(_smooth.huber_slopes, self._delta)
        return self._loss(self._A.columns_along(space.axis), self._b, weight, *functions)


class AbsoluteLoss(_RowTerm):
    """``mean(abs(A @ x - b))``"""

    def _describe(self, space: Space, weight: float) -> Composite:
        return self._kinks(self._A.columns_along(space.axis), self._b, weight, -1, 1)


class QuantileLoss(_RowTerm):
    """``mean(max(level * r, (level - 1) * r))`` for ``r = b - A @ x``.

    Its minimizer makes ``A @ x`` the ``level`` quantile of b.
    """

    def __init__(self, A: Any, b: Any, level: float) -> None:
        super().__init__(A, b)
        self._level = as_number(level, "QuantileLoss's level")
        if not 0 < self._level < 1:
            raise ProblemError(f"QuantileLoss's level is {level}: it must lie between 0 and 1.")

    def _describe(self, space: Space, weight: float) -> Composite:
        matrix = self._A.columns_along(space.axis)
        return self._kinks(matrix, self._b, weight, -self._level, 1 - self._level)


class HingeLoss(_LabelTerm):
    """``mean(max(0, 1 - y * (A @ x)))``, for labels -1/1, 0/1 or booleans."""

    def _describe(self, space: Space, weight: float) -> Composite:
        return self._kinks(self._losses(space), np.full(len(self._b), -1.0), weight, 0, 1)


class CVaR(Term):
    """The mean of the worst ``1 - level`` share of the scenario losses ``losses @ x``."""

    def __init__(self, losses: Any, level: float = 0.95) -> None:
        self._losses = as_data(losses, "CVaR's losses", [2])
        self._level = as_number(level, "CVaR's level")
        if not 0 <= self._level < 1:
            raise ProblemError(
                f"CVaR's level is {level}: it must be at least 0 and below 1, such as 0.95."
            )

    def _axes(self) -> Iterator[Axis]:
        yield self._losses.axes[1]

    def _describe(self, space: Space, weight: float) -> Composite:
        require_nonnegative(weight, "CVaR")
        matrix = self._losses.columns_along(space.axis)
        if self._level == 0 or matrix.shape[0] == 1:
            return Composite(linear=weight * np.asarray(matrix.mean(axis=0)).ravel())
        return Composite(nonsmooth=[Tail(matrix, (1 - self._level) * matrix.shape[0], weight)])
