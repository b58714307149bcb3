"""The lifted form has the values of the functions that it stands for."""

import numpy as np
import pytest
from engines.subproblems import COUPLED, N_VAR, Instance, coordinate_kinks, feasible_set
from scipy import sparse
from scipy.optimize import minimize_scalar

from proxfront.engines._lifting import LiftedForm
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._maximum import Maximum
from proxfront.expressions.lowered._nonsmooth import Norms, RowKinks, Tail


def row_values(form, z):
    values = form.rows.constant + form.linear @ z
    for row, part in form.smooth:
        values[row] += part.value(z[None, : form.n_var])[0]
    for kinks in (form.coordinate_kinks, form.kinks):
        r = kinks.matrix @ z - kinks.center
        np.add.at(values, kinks.owner, np.maximum(kinks.low * r, kinks.high * r))
    r = form.norms.matrix @ z - form.norms.center
    for c, row in enumerate(form.norms.owner):
        values[row] += np.linalg.norm(r[form.norms.edges[c] : form.norms.edges[c + 1]])
    return values


def with_best_auxiliaries(form, x):
    z = np.append(x, np.zeros(form.width - form.n_var))
    for i in range(form.n_var, form.width):
        pieces, own = form.rows.defines == i, np.eye(form.width)[i]
        if pieces.any():
            z[i] = row_values(form, z)[pieces].max()
        else:
            z[i] = minimize_scalar(lambda t, e=own: row_values(form, z + t * e).sum(), tol=1e-12).x
    return z


@pytest.mark.parametrize("kind", COUPLED)
@pytest.mark.parametrize("seed", range(3))
def test_the_rows_have_the_functions_values(kind, seed):
    instance = Instance(seed, [[kind], [kind, coordinate_kinks], [kind, kind]], "sum", True)
    form = LiftedForm(instance.functions, instance.constraints)
    X = np.random.default_rng(seed).normal(size=(1, N_VAR))
    values = row_values(form, with_best_auxiliaries(form, X[0]))
    for j, function in enumerate(instance.functions):
        assert values[form.rows.model == j].max() == pytest.approx(function.value(X)[0], abs=1e-7)
    constraint = instance.constraints.convex[0]
    assert values[-1] == pytest.approx(constraint.value(X)[0] + constraint.constant)


def test_a_large_sparse_function_stays_sparse():
    n = 100_000
    matrix, ones = sparse.eye_array(n, format="csr") - sparse.eye_array(n, k=1), np.ones(n)
    parts = [
        RowKinks(matrix, ones, -ones, ones),
        Tail(matrix, 50.0, 1.0),
        Norms(matrix, ones, np.arange(0, n, 4)),
        Maximum(matrix, ones),
    ]
    form = LiftedForm([Composite(nonsmooth=parts)], feasible_set(-ones, ones, matrix, -ones, ones))
    assert (form.n_rows, form.width) == (n + 1, n + 2)
    assert form.linear.nnz == matrix.nnz + 2
    assert form.kinks.matrix.nnz == 2 * matrix.nnz + n
    assert form.norms.matrix.nnz == matrix.nnz
