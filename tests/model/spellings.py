"""Ways to write a function that must all be traced, grouped by the function that they mean."""

import dataclasses
import functools
import math
import types
from math import exp

import cvxpy as cp
import numba
import numpy as np
import pandas as pd
import scipy.linalg
from model.oracle import A, Q, b, c, csr, frame, names, target, y
from scipy import sparse, special

csr_matrix = sparse.csr_matrix(A)
fabs = np.vectorize(math.fabs)
buffer = np.zeros(3)
data = {"matrix": csr, "target": b}
settings = types.SimpleNamespace(matrix=csr, frame=frame)


def residual_loop(x):
    total = 0
    for row, value in zip(A, b, strict=True):
        total += (row @ x - value) ** 2
    return total


def scratch_array(x):
    r = np.zeros(len(b))
    for i in range(len(b)):
        r[i] = A[i] @ x - b[i]
    return r @ r


def scratch_rows(x):
    products = np.empty(A.shape)
    for i, j in np.ndindex(A.shape):
        products[i][j] = A[i, j] * x[j]
    return np.sum((products.sum(axis=1) - b) ** 2)


def accumulated_array(x):
    r = -b.copy() + np.zeros(8)
    for j in range(3):
        r += A[:, j] * x[j]
    return r @ r


def matrix_built_inside(x):
    M = np.zeros((8, 3))
    M[:] = A
    assert np.linalg.matrix_rank(M) == 3
    return math.fsum((M @ x - b) ** 2)


def shifted_in_place(x):
    x -= c
    return np.abs(x).sum()


def shifted_by_helper(x):
    def shift(v):
        v -= c

    shift(x)
    return np.abs(x).sum()


def shifted_through_views(x):
    head, whole = x[:2], x[:]
    head -= c[:2]
    x[2] -= c[2]
    return np.abs(whole).sum()


def shifted_with_out(x):
    np.subtract(x, c, out=x)
    return np.abs(x, out=x).sum()


def shifted_into_buffer(x):
    buffer[:] = x - c
    return np.abs(buffer).sum()


def checked_first(x):
    assert np.isfinite(x).all()
    return np.abs(x - c).sum()


def unpacked(x):
    u, v, w = x
    return abs(u - 0.5) + math.fabs(v + 1) + abs(float(w) - 0.25)


def printing(x):
    value = np.abs(x - c).sum()
    print(f"{value:.3f} at {x}")
    return value


def local_import(x):
    from math import exp

    return sum(exp(v) + exp(-v) for v in x)


def swallowing(x):
    try:
        return sum(math.exp(v) + math.exp(-v) for v in x.tolist())
    except Exception:
        return 1e10


def running_maximum(x):
    worst = -math.inf
    for row, value in zip(A, b, strict=True):
        worst = max(worst, abs(row @ x - value))
    return worst


def huber_by_if(x):
    total = 0.0
    for r in x - c:
        if abs(r) <= 1:
            total += r**2
        else:
            total += 2 * abs(r) - 1
    return total


def masked_write(x):
    r = A @ x - b
    r[r < 0] = 0
    return r @ r


def guarded(x):
    if np.any(x <= 0):
        return np.inf
    return np.sum(x * np.log(x))


def with_data(x, matrix, *, target):
    return np.sum((matrix @ x - target) ** 2)


def decorated(function):
    @functools.wraps(function)
    def wrapper(*arguments, **options):
        return function(*arguments, **options)

    return wrapper


class Model:
    def __init__(self):
        self.matrix, self.calls = csr, 0

    def residual(self, x):
        return self.matrix @ x - b

    def loss(self, x):
        self.calls += 1
        return math.fsum(self.residual(x) ** 2)


class CallableModel(Model):
    def __call__(self, x):
        return self.loss(x)


@dataclasses.dataclass(frozen=True, slots=True)
class Fit:
    frame: pd.DataFrame

    def __call__(self, x):
        return (self.frame.dot(x) - target).abs().sum()


@numba.njit
def jitted(x):
    total = 0.0
    for i in range(len(x)):
        total += abs(x[i] - c[i])
    return total


def _squares(x):
    return cp.sum_squares(A @ x - b)


SQUARES = {
    "np.sum": lambda x: np.sum((A @ x - b) ** 2),
    "built-in sum": lambda x: sum((A.dot(x) - b) ** 2),
    "generator": lambda x: sum((np.dot(a, x) - t) ** 2 for a, t in zip(A, b, strict=True)),
    "squared norm": lambda x: np.linalg.norm(A @ x - b) ** 2,
    "squared abs": lambda x: np.sum(np.abs(A @ x - b) ** 2),
    "expanded": lambda x: 8 * x.T @ Q @ x - 2 * b @ A @ x + b @ b,
    "multi_dot": lambda x: 8 * np.linalg.multi_dot([x, Q, x]) - 2 * (b @ A).dot(x) + b @ b,
    "einsum": lambda x: np.square(np.einsum("ij,j", A, x) - b).sum(),
    "column": lambda x: ((A @ x.reshape(-1, 1) - b[:, None]) ** 2).sum(),
    "diagonal matrix": lambda x: np.sum(((A @ np.diag(x)).sum(axis=1) - b) ** 2),
    "asarray": lambda x: np.sum((A @ np.asarray(x, dtype=float) - b) ** 2),
    "array of entries": lambda x: np.sum((A @ np.array([x[0], x[1], x[2]]) - b) ** 2),
    "loop": residual_loop,
    "scratch array": scratch_array,
    "scratch rows": scratch_rows,
    "accumulated array": accumulated_array,
    "matrix built inside": matrix_built_inside,
    "DataFrame": lambda x: ((frame @ x - target) ** 2).sum(),
    "DataFrame columns": lambda x: (
        (frame["u"] * x[0] + frame.v * x[1] + frame.w * x[2] - target) ** 2
    ).sum(),
    "DataFrame broadcast": lambda x: (((frame * x).sum(axis=1) - target) ** 2).sum(),
    "labelled x": lambda x: np.sum((frame @ pd.Series(x, index=names) - target) ** 2),
    "sparse array": lambda x: np.sum((csr @ x - b) ** 2),
    "sparse matrix with *": lambda x: np.sum((csr_matrix * x - b) ** 2),
    "sparse on the right": lambda x: np.sum((x @ csr.T - b) ** 2),
    "sparse, scaled": lambda x: np.sum(((2 * csr) @ x / 2 - b) ** 2),
    "dict of data": lambda x: np.sum((data["matrix"] @ x - data["target"]) ** 2),
    "namespace of data": lambda x: np.sum((settings.matrix.dot(x) - b) ** 2),
    "default argument": lambda x, matrix=csr: np.sum((matrix @ x - b) ** 2),
    "partial": functools.partial(with_data, matrix=csr, target=b),
    "bound method": Model().loss,
    "callable object": CallableModel(),
    "returns an array": lambda x: np.array([np.sum((A @ x - b) ** 2)]),
    "returns a list": lambda x: [np.sum((A @ x - b) ** 2)],
    "returns a 1-by-1": lambda x: (A @ x - b)[None] @ (A @ x - b)[:, None],
    "returns float()": lambda x: float(np.sum((A @ x - b) ** 2)),
    "returns item()": lambda x: np.sum((A @ x - b) ** 2).item(),
}
L1 = {
    "np.abs": lambda x: np.sum(np.abs(x - c)),
    "built-in abs": lambda x: sum(abs(x[i] - c[i]) for i in range(3)),
    "map": lambda x: sum(map(abs, x - c)),
    "norm": lambda x: np.linalg.norm(x - c, 1),
    "SciPy's norm": lambda x: scipy.linalg.norm(x - c, ord=1),
    "root of squares": lambda x: np.sum(np.sqrt((x - c) ** 2)),
    "two maxima": lambda x: np.sum(np.maximum(x - c, 0) + np.maximum(c - x, 0)),
    "negated minimum": lambda x: -np.minimum(x - c, c - x).sum(),
    "in place": shifted_in_place,
    "in place in a helper": shifted_by_helper,
    "through views": shifted_through_views,
    "out=": shifted_with_out,
    "outer buffer": shifted_into_buffer,
    "checked first": checked_first,
    "unpacked": unpacked,
    "printing": printing,
    "numba": jitted,
    "vectorize": lambda x: fabs(x - c).sum(),
    "Series": lambda x: (x - pd.Series(c, index=names)).abs().sum(),
}
LARGEST = {
    "np.max": lambda x: np.max(np.abs(A @ x - b)),
    "built-in max": lambda x: max(abs(A @ x - b)),
    "max of a list": lambda x: np.max([abs(r) for r in A @ x - b]),
    "max of a generator": lambda x: max(abs(r) for r in A @ x - b),
    "negated min": lambda x: -min(-abs(r) for r in A @ x - b),
    "norm": lambda x: np.linalg.norm(A @ x - b, np.inf),
    "reduce": lambda x: functools.reduce(np.maximum, np.abs(A @ x - b)),
    "ufunc reduce": lambda x: np.maximum.reduce([A @ x - b, b - A @ x]).max(),
    "running maximum": running_maximum,
}
LENGTH = {
    "norm": lambda x: np.linalg.norm(x - c),
    "root of a sum": lambda x: np.sqrt(np.sum((x - c) ** 2)),
    "root of a dot": lambda x: math.sqrt((x - c) @ (x - c)),
    "power": lambda x: sum((x - c) ** 2) ** 0.5,
    "expanded": lambda x: np.sqrt(x @ x - 2 * c @ x + c @ c),
    "math.dist": lambda x: math.dist(x, c),
    "math.hypot": lambda x: math.hypot(*(x - c)),
}
SITES = np.array([c, c, c, [1, 1, 1], [0, 2, -1]])  # the least total distance is at a site
DISTANCES = {
    "norm by rows": lambda x: np.linalg.norm(SITES - x, axis=1).sum(),
    "root by rows": lambda x: np.sqrt(((SITES - x) ** 2).sum(axis=1)).sum(),
    "loop": lambda x: sum(np.linalg.norm(site - x) for site in SITES),
}
COSH = {
    "np.cosh": lambda x: 2 * np.cosh(x).sum(),
    "math.exp": lambda x: sum(math.exp(v) + math.exp(-v) for v in x),
    "from math import": lambda x: sum(exp(v) + 1 / exp(v) for v in x),
    "power of e": lambda x: np.sum(math.e**x + np.power(np.e, -x)),
    "local import": local_import,
    "inside try": swallowing,
    "decorated": decorated(lambda x: 2 * sum(map(math.cosh, x))),
}
LOGISTIC = {
    "log": lambda x: np.sum(np.log(1 + np.exp(-y * (A @ x)))),
    "logaddexp": lambda x: np.logaddexp(0, -y * (A @ x)).sum(),
    "expit": lambda x: -np.log(special.expit(y * (A @ x))).sum(),
    "log_expit": lambda x: -special.log_expit(y * (A @ x)).sum(),
    "stable form": lambda x: np.sum(
        np.log1p(np.exp(-np.abs(y * (A @ x)))) + np.maximum(-y * (A @ x), 0)
    ),
}
HUBER = {
    "np.where": lambda x: np.where(abs(x - c) <= 1, (x - c) ** 2, 2 * abs(x - c) - 1).sum(),
    "if": huber_by_if,
    "special.huber": lambda x: 2 * special.huber(1.0, x - c).sum(),
    "clip": lambda x: np.clip(x - c, -1, 1) @ (2 * (x - c) - np.clip(x - c, -1, 1)),
}
PENALTY = {
    "maximum": lambda x: np.sum(np.maximum(A @ x - b, 0) ** 2),
    "built-in max": lambda x: sum(max(0, r) ** 2 for r in A @ x - b),
    "clip": lambda x: np.sum((A @ x - b).clip(min=0) ** 2),
    "mask as a factor": lambda x: np.sum((A @ x > b).astype(int) * (A @ x - b) ** 2),
    "masked write": masked_write,
}
ENTROPY = {
    "log": lambda x: x @ np.log(x),
    "xlogy": lambda x: special.xlogy(x, x).sum(),
    "entr": lambda x: -special.entr(x).sum(),
    "math.log with a base": lambda x: sum(v * math.log(v, 2) for v in x) * math.log(2),
    "guarded by if": guarded,
}

# (name, the CVXPY expression, its spellings, the bounds)
FAMILIES = [
    ("squares", _squares, SQUARES, None),
    ("l1", lambda x: cp.norm1(x - c), L1, None),
    ("largest", lambda x: cp.norm_inf(A @ x - b), LARGEST, None),
    ("length", lambda x: cp.norm(x - c), LENGTH, None),
    ("distances", lambda x: sum(cp.norm(x - site) for site in SITES), DISTANCES, None),
    ("cosh", lambda x: cp.sum(cp.exp(x) + cp.exp(-x)), COSH, None),
    ("logistic", lambda x: cp.sum(cp.logistic(-cp.multiply(y, A @ x))), LOGISTIC, None),
    ("huber", lambda x: cp.sum(cp.huber(x - c)), HUBER, None),
    ("penalty", lambda x: cp.sum_squares(cp.pos(A @ x - b)), PENALTY, None),
    ("entropy", lambda x: -cp.sum(cp.entr(x)), ENTROPY, (0, 5)),
]

# (the function, the CVXPY expression)
SINGLES = {
    "frozen dataclass": (Fit(frame), lambda x: cp.norm1(A @ x - b)),
    "root mean square": (
        lambda x: np.sqrt(np.mean((A @ x - b) ** 2)),
        lambda x: cp.norm(A @ x - b) / 8**0.5,
    ),
    "np.std of a Series": (lambda x: np.std(frame @ x), lambda x: cp.std(A @ x)),
    "Series.std": (lambda x: (frame @ x).std(), lambda x: cp.std(A @ x, ddof=1)),
    "volatility": (lambda x: np.sqrt(x @ Q @ x), lambda x: cp.norm(A @ x) / 8**0.5),
    "logsumexp": (lambda x: special.logsumexp(A @ x - b), lambda x: cp.log_sum_exp(A @ x - b)),
    "hinge": (
        lambda x: np.maximum(0, 1 - y * (A @ x)).mean(),
        lambda x: cp.mean(cp.pos(1 - cp.multiply(y, A @ x))),
    ),
    "total variation": (
        lambda x: np.abs(np.diff(x)).sum() + x @ x,
        lambda x: cp.tv(x) + cp.sum_squares(x),
    ),
    "cumulative sum": (
        lambda x: np.abs(np.cumsum(x) - c).sum(),
        lambda x: cp.norm1(cp.cumsum(x) - c),
    ),
    "convolution": (
        lambda x: np.sum(np.convolve(x, [1, 2]) ** 2),
        lambda x: cp.sum_squares(cp.convolve([1, 2], x)),
    ),
    "range": (lambda x: np.ptp(A @ x - b), lambda x: cp.ptp(A @ x - b)),
    "cubed magnitude": (lambda x: np.sum(np.abs(x) ** 3), lambda x: cp.sum(cp.abs(x) ** 3)),
    "magnitude to the 1.5": (
        lambda x: np.sum(np.abs(x) ** 1.5),
        lambda x: cp.sum(cp.abs(x) ** 1.5),
    ),
    "3-norm": (lambda x: np.linalg.norm(A @ x - b, 3), lambda x: cp.pnorm(A @ x - b, 3)),
    "cubed norm": (lambda x: np.linalg.norm(x) ** 3, lambda x: cp.norm(x) ** 3),
    "pseudo-Huber": (
        lambda x: np.sqrt(1 + (x - c) ** 2).sum(),
        lambda x: sum(cp.norm(cp.hstack([1, x[i] - c[i]])) for i in range(3)),
    ),
    "clip with open sides": (
        lambda x: np.clip(x, [1, -np.inf, 1], None) @ [1, 0, 1] + x @ x,
        lambda x: cp.sum(cp.maximum(x[::2], 1)) + cp.sum_squares(x),
    ),
    "dead zone": (
        lambda x: np.maximum(np.abs(x - c) - 0.5, 0).sum(),
        lambda x: cp.sum(cp.pos(cp.abs(x - c) - 0.5)),
    ),
    "largest distance": (
        lambda x: np.linalg.norm(SITES - x, axis=1).max(),
        lambda x: cp.maximum(*(cp.norm(x - site) for site in SITES)),
    ),
}
