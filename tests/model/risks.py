"""Sixteen risk measures of a portfolio, in NumPy or terms and as formulas."""

import numpy as np

import proxfront as pf


def drawdowns(r):
    path = np.cumsum(r)
    return np.maximum.accumulate(np.maximum(path, 0)) - path


def in_python(R):
    count = len(R)
    centred, pairs = R - R.mean(axis=0), np.triu_indices(count, 1)
    return {
        "MV": lambda w: np.std(R @ w, ddof=1),
        "MAD": lambda w: np.mean(np.abs(R @ w - np.mean(R @ w))),
        "GMD": lambda w: np.abs(np.subtract.outer(R @ w, R @ w)[pairs]).mean(),
        "MSV": lambda w: np.linalg.norm(np.minimum(centred @ w, 0)) / np.sqrt(count - 1),
        "FLPM": lambda w: np.mean(np.maximum(-R @ w, 0)),
        "SLPM": lambda w: np.sqrt(np.sum(np.minimum(R @ w, 0) ** 2) / (count - 1)),
        "CVaR": pf.CVaR(-R),
        "EVaR": pf.EVaR(-R),
        "WR": lambda w: np.max(-R @ w),
        "RG": lambda w: np.ptp(R @ w),
        "CVRG": pf.CVaR(-R) + pf.CVaR(R),
        "MDD": lambda w: drawdowns(R @ w).max(),
        "ADD": lambda w: drawdowns(R @ w).mean(),
        "CDaR": pf.CVaR(lambda w: drawdowns(R @ w)),
        "EDaR": pf.EVaR(lambda w: drawdowns(R @ w)),
        "UCI": lambda w: np.sqrt(np.mean(drawdowns(R @ w) ** 2)),
    }


# The formula, and the least value for Riskfolio-Lib's test prices by CVXPY with Clarabel.
FORMULAS = {
    "MV": ("std(R @ x)", 0.00727929802),
    "MAD": ("mean(abs(R @ x - mean(R @ x)))", 0.00550283752),
    "GMD": ("gmd(R @ x)", 0.00795448663),
    "MSV": ("norm(min(R @ x - mean(R @ x), 0)) / sqrt(len(R) - 1)", 0.00536298228),
    "FLPM": ("mean(pos(-R @ x))", 0.0021374806),
    "SLPM": ("norm(min(R @ x, 0)) / sqrt(len(R) - 1)", 0.00470556603),
    "CVaR": ("cvar(-R @ x)", 0.0154290675),
    "EVaR": ("evar(-R @ x)", 0.0194251216),
    "WR": ("max(-R @ x)", 0.0217656804),
    "RG": ("max(R @ x) - min(R @ x)", 0.0428135352),
    "CVRG": ("cvar(-R @ x) + cvar(R @ x)", 0.0315477463),
    "MDD": ("max(drawdown(R @ x))", 0.0318480047),
    "ADD": ("mean(cummax(pos(cumsum(R @ x))) - cumsum(R @ x))", 0.00695985829),
    "CDaR": ("cvar(drawdown(R @ x))", 0.0264158629),
    "EDaR": ("evar(drawdown(R @ x))", 0.0288924225),
    "UCI": ("sqrt(mean(drawdown(R @ x)^2))", 0.0104795481),
}
