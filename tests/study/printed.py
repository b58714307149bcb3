"""The convex problems of Table 1, typed a second time, as CVXPY expressions."""

import cvxpy as cp
import numpy as np


def smooth_parts(name, x):
    n, x1, x2 = x.size, x[0], x[min(1, x.size - 1)]
    i = np.arange(1, n + 1)

    def distances(*centers):
        return [cp.sum_squares(x - np.array(center)) for center in centers]

    def s(j, a):
        return (x[j] - a[j]) ** 4 + cp.sum_squares((x - a)[i != j + 1])

    match name:
        case "P1":
            return [x1**4 + x2**4, (x1 - 5) ** 4 + (x2 - 5) ** 4]
        case "BK1":
            return distances([0, 0], [5, 5])
        case "FDS":
            return [
                i @ (x - i) ** 4 / n**2,
                cp.exp(cp.mean(x)) + cp.sum_squares(x),
                (i * i[::-1]) @ cp.exp(-x) / (n * n + n),
            ]
        case "IKK1":
            return [x1**2, (x1 - 20) ** 2, x2**2]
        case "Jin1" | "MOP1":
            return [cp.mean(x**2), cp.mean((x - 2) ** 2)]
        case "Lovison1":
            return [np.array([1.05, 0.98]) @ x**2, np.array([0.99, 1.03]) @ (x - [3, 2.5]) ** 2]
        case "LRS1":
            return [x1**2 + x2**2, (x1 + 2) ** 2 + x2**2]
        case "MHHM1":
            return distances([0.8, 0.6], [0.85, 0.7], [0.9, 0.6])
        case "MOP7":
            return [
                (x1 - 2) ** 2 / 2 + (x2 + 1) ** 2 / 13 + 3,
                (x1 + x2 - 3) ** 2 / 36 + (-x1 + x2 + 2) ** 2 / 8 - 17,
                (x1 + 2 * x2 - 1) ** 2 / 175 + (-x1 + 2 * x2) ** 2 / 17 - 13,
            ]
        case "MS1":
            return distances([1, 1], [-1, -1])
        case "MS2":
            return [s(0, np.full(n, 1)), s(1, np.full(n, -1))]
        case "SDD1":
            return [*smooth_parts("MS2", x), s(2, np.resize([1, -1], n))]
        case "SP1":
            return [(x1 - 1) ** 2 + (x1 - x2) ** 2, (x2 - 3) ** 2 + (x1 - x2) ** 2]
        case "VFM1":
            return [f + c for c, f in enumerate(distances([0, 1], [0, -1], [1, 0]))]
        case "VU2":
            return [x1 + x2 + 1, x1**2 + 2 * x2 - 1]
        case "ZLT1":
            return distances(*np.eye(n)[:3])


def nonsmooth_parts(name, x):
    x1, x2, x3, x4 = (x[min(i, x.size - 1)] for i in range(4))
    circle = x1**2 + x2**2
    shared = [(2 - x1) ** 2 + (2 - x2) ** 2, 2 * cp.exp(-x1 + x2)]
    dem = [5 * x1 + x2, -5 * x1 + x2, circle + 4 * x2]
    g11 = circle + 2 * x3**2 + x4**2 - 5 * x1 - 5 * x2 - 21 * x3 + 7 * x4
    pieces = {
        "gA": [[(x1 - 2) ** 2 + (x2 + 2) ** 2, x1**2 + 8 * x2], [5 * x1 + x2, circle]],
        "gB": [[x1**2 + (x2 - 1) ** 2, (x1 + 1) ** 2], [x1**4 + x2**2, 2 * x1 + 2 * x2]],
        "gC": [
            [circle + x3**2 - 1, circle + (x3 - 2) ** 2],
            [x1 + x2 + x3 - 1, x1 + x2 - x3 + 1],
            [2 * x1**2 + 6 * x2**2 + 2 * (5 * x3 - x1) ** 2, x1**2 - 9 * x3],
        ],
        "gD": [[x1**2 + x2**4, *shared], [x1**4 + x2**2, *shared], dem],
        "gE": [
            [circle, circle + 10 * (-4 * x1 - x2 + 4), circle + 10 * (-x1 - 2 * x2 + 6)],
            [x1**2 + x2**4, *shared],
            dem,
        ],
        "gF": [
            [g11, g11 + 10 * (circle + x3**2 + x4**2 + x1 - x2 + x3 - x4 - 8)],
            [
                g11 + 10 * (x1**2 + 2 * x2**2 + x3**2 + 2 * x4**2 - x1 - x4 - 10),
                g11 + 10 * (2 * x1**2 + x2**2 + x3**2 + 2 * x1 - x2 - x4 - 5),
            ],
        ],
    }
    return [cp.maximum(*group) for group in pieces[name]]


def objectives(row, x):
    f, g = row.name.split("+")
    if g == "gG":  # random planes: only their slopes come from the table
        slopes = [np.array([piece(np.eye(x.size)) for piece in pair]) for pair in row.pieces]
        nonsmooth = [cp.max(U @ x) for U in slopes]
    else:
        nonsmooth = nonsmooth_parts(g, x)
    return [f_j + g_j for f_j, g_j in zip(smooth_parts(f, x), nonsmooth, strict=True)]


def common_gains(row, X):
    """What all objectives can gain at once, relative to their size: 0 if weakly efficient."""
    x, gain = cp.Variable(row.n_var), cp.Variable()
    F = cp.hstack(objectives(row, x))
    values, sizes = cp.Parameter(F.size), cp.Parameter(F.size)
    search = cp.Problem(cp.Maximize(gain), [F + gain * sizes <= values])
    gains = []
    for point in X:
        x.value = point
        values.value, sizes.value = F.value, np.maximum(np.abs(F.value), 1)
        gains.append(search.solve(cp.CLARABEL, warm_start=False))
    return np.array(gains)
