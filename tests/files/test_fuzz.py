"""Seeded random formulas. Each is refused with a clean error or means what NumPy says it means."""

import json
import random
import warnings

import numpy as np
import pytest
from files.formulas import evaluated
from numpy.testing import assert_allclose

from proxfront import ProblemError
from proxfront.expressions._facts import facts
from proxfront.files._syntax import FormulaError
from proxfront.files._vocabulary import FUNCTIONS
from proxfront.tracing._array import Traced

DATA = {"v": [1.0, -2.0, 0.5], "u": [2.0], "M": [[1.0, 0.0, 2.0], [-1.0, 3.0, 0.5], [0, 1, 1]]}
HEAD = "[variables]\nnames = ['a', 'b', 'c']\n[data]\n" + "".join(
    f"{name} = {values}\n" for name, values in DATA.items()
)
LEAVES = [*"abcxxxxvuMMn012", "0.5", "-1", "1e300", "1e-300", "inf", "'a'", "(M @ x)"]
NOISE = [*"()[],:^*@.'\"<=>|\\%# \n\0é²≤\u202e😀", "**", ".T", "1e999", "lambda", "__class__"]


def any_formula(rng, depth):
    """Well formed, but with no regard for sizes or signs."""
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(LEAVES)
    p, q, r = (any_formula(rng, depth - 1) for _ in range(3))
    if rng.random() < 0.5:
        function = rng.choice(list(FUNCTIONS.values()))
        count = rng.choice([1, function.usage.count(",") + 1])
        return f"{function.name}({', '.join([p, q, r][:count])})"
    binary = [f"({p} {symbol} {q})" for symbol in "++--**/@@^"]
    return rng.choice([*binary, f"-{p}", f"{p}[{q}]", f"{p}[1:2]", f"[{p}, {q}]", f"{p}.T"])


def damaged(rng, text):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(["", *NOISE]) + text[at + rng.randint(0, 2) :]
    return text


@pytest.mark.parametrize("seed", range(3))
def test_any_text_gives_a_problem_or_a_clean_error(build, seed):
    rng = random.Random(seed)
    accepted = 0
    for _ in range(400):
        text = rng.choice(["{}", "sum({})"]).format(any_formula(rng, 3))
        text = damaged(rng, text) if rng.random() < 0.4 else text
        constraint = f"{text} {rng.choice(['<=', '>=', '=='])} {any_formula(rng, 1)}"
        constraints, objective = ([], text) if rng.random() < 0.7 else ([constraint], "a")
        listed, quoted = (json.dumps(item, ensure_ascii=False) for item in (constraints, objective))
        try:
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                build(f"constraints = {listed}\n{HEAD}[objectives]\nf = {quoted}")
            accepted += 1
        except ProblemError as error:
            message = str(error)
            assert "problem.toml" in message
    assert 40 < accepted < 360


def numpy_formula(rng, depth, vector):
    """A formula of the right sizes that is also valid Python."""
    if depth == 0:
        return rng.choice(["x", "v", "(M @ x)", "(x - v)"] if vector else [*"abc", "2.0", "0.5"])
    s, t, p, q = (numpy_formula(rng, rng.randrange(depth), kind) for kind in (0, 0, 1, 1))
    f, g = (p, rng.choice([q, s])) if vector else (s, t)
    forms = [f"({f} {symbol} {g})" for symbol in "+-*/"] + [f"({g} + {f})", f"(-{f})"]
    forms += [f"({f} ** {power})" for power in (2, 2, 3, 4, 0.5, 1.5, -1, -2)]
    forms += [f"{name}({f})" for name in ("exp", "log", "abs", "sqrt", "cosh")]
    forms += [f"maximum({f}, {g})", f"minimum({f}, {g})", f"log(1 + exp({f}))"]
    if vector:
        return rng.choice([*forms, f"(M @ {p})", f"({p} @ M)"])
    reductions = [f"{name}({p})" for name in ("sum", "mean", "max", "min", "norm", "prod")]
    return rng.choice([*forms, *reductions, f"({p} @ {q})"])


@pytest.mark.parametrize("seed", range(3))
def test_values_agree_with_numpy_and_proofs_hold(seed):
    rng = random.Random(seed)
    arrays = {name: np.array(values, dtype=float) for name, values in DATA.items()}
    known = {**vars(np), "norm": np.linalg.norm, **arrays}
    proofs = 0
    for _ in range(300):
        text = numpy_formula(rng, 4, vector=False)
        low = rng.choice([-2.0, 0.1])
        try:
            e = evaluated(text, DATA, low, 2.0)
        except FormulaError:
            continue
        if not isinstance(e, Traced):
            continue
        ends = np.random.default_rng(rng.randrange(10**6)).uniform(low, 2, (2, 8, 3))
        points = np.concatenate([*ends, ends.mean(axis=0)])
        with np.errstate(all="ignore"):
            try:
                expected = [
                    eval(text, known, dict(zip("abc", x, strict=True), x=x)) for x in points
                ]
            except (ArithmeticError, TypeError):  # Python's own floats do not overflow quietly
                continue
            found = e.graph.function(e.expression)(points)[:, 0]
            proven = facts(e.graph, e.expression)
        usable = np.isfinite(expected) & (np.abs(expected) < 1e8)
        assert_allclose(found[usable], np.array(expected)[usable], 1e-7, 1e-7, err_msg=text)

        first, second, middle = np.where(usable, found, np.nan).reshape(3, -1)
        bulge = (middle - (first + second) / 2) / (1 + abs(first) + abs(second))
        assert not (proven.convex and (bulge > 1e-9).any()), text
        assert not (proven.concave and (bulge < -1e-9).any()), text
        assert not (
            (found[usable] < proven.low - 1e-7) | (found[usable] > proven.high + 1e-7)
        ).any()
        proofs += bool(proven.convex or proven.concave)
    assert proofs > 50
