import numpy as np
from numpy.testing import assert_allclose

from proxfront.expressions.lowered._hessians import dense_sum


def assert_derivatives_match(problem, x, tolerance=1e-6):
    """A smooth objective's gradient and Hessian at x agree with central differences."""
    h = 1e-6
    moves = h * np.eye(len(x))
    gradient, blocks = problem._model.expand(x[None], 2)
    slopes = (problem.evaluate(x + moves) - problem.evaluate(x - moves))[:, 0] / (2 * h)
    bends = (problem._model.expand(x + moves, 1)[0] - problem._model.expand(x - moves, 1)[0])[
        :, 0
    ] / (2 * h)
    for found, wanted in ((gradient[0, 0], slopes), (dense_sum(blocks[0], 1, len(x))[0], bends)):
        assert_allclose(found, wanted, atol=tolerance * (1 + np.abs(wanted).max()))
