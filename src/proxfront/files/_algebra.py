"""The operators of formulas, and identities that give a thing one form however it is written."""

from typing import Any

import numpy as np
from scipy import sparse

from proxfront.files import _limits
from proxfront.files._expression import (
    Expression,
    Value,
    add,
    align,
    apply,
    check_cells,
    combine,
    common_shape,
    describe,
    proportion,
    scale,
    spread,
    stack,
)
from proxfront.files._numeric import compute
from proxfront.files._quadratics import as_product, expand, is_sum_of_squares, square_root
from proxfront.files._syntax import FormulaError


def operate(op: str, *values: Any, option: Any = None) -> Value:
    """An atom, or at once its value where nothing depends on x."""
    if any(isinstance(value, Expression) for value in values):
        return apply(op, *align(*values), option=option)
    common_shape(*values)
    return np.asarray(compute(op, option, *values), dtype=float)


def multiply(left: Value, right: Value) -> Value:
    if isinstance(right, np.ndarray):
        return scale(left, right)
    if isinstance(left, np.ndarray):
        return scale(right, left)
    left, right = align(left, right)
    if (k := proportion(left, right)) is not None:
        return scale(apply("power", right, option=2), k)
    return apply("multiply", left, right)


def divide(left: Value, right: Value) -> Value:
    if isinstance(right, Expression):
        return multiply(left, power(right, np.asarray(-1.0)))
    if not right.all():
        raise FormulaError("This divides by zero. Check the divisor.")
    if isinstance(left, np.ndarray):
        common_shape(left, right)
        return np.asarray(left / right)
    return scale(left, 1 / right)


def matmul(left: Value, right: Value) -> Value:
    if not left.shape or not right.shape:
        raise FormulaError("@ joins vectors and tables. Multiply by a number with *.")
    if isinstance(left, np.ndarray) and left.ndim == 1 and left.size > 1 and right.shape == (1,):
        left = left[:, None]  # a table of one column, for a problem of one variable
    if left.shape[-1] != right.shape[0]:
        raise FormulaError(
            f"The sizes do not match: {describe(left.shape)} @ {describe(right.shape)}. "
            + (
                "Choose the table's columns in [data], or transpose it with .T."
                if len(left.shape) + len(right.shape) > 2
                else "Both need the same number of entries."
            )
        )
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        check_cells(left.size * right.size // len(right) ** 2)
        return np.asarray(left @ right)
    if isinstance(left, np.ndarray) and isinstance(right, Expression):
        return combine(left, right)
    if isinstance(left, Expression) and isinstance(right, np.ndarray):
        return combine(right.T, left)
    return total(multiply(left, right))


def total(value: Value) -> Value:
    """The sum of a vector, or of each column of a table."""
    if not value.shape:
        return value
    if isinstance(value, np.ndarray):
        return np.asarray(value.sum(axis=0))
    return combine(np.ones(value.size), value)


def power(base: Value, exponent: Value) -> Value:
    if isinstance(base, np.ndarray) and isinstance(exponent, np.ndarray):
        common_shape(base, exponent)
        return np.asarray(base**exponent)
    if isinstance(exponent, Expression):
        if isinstance(base, np.ndarray) and (base <= 0).any():
            raise FormulaError("Where the exponent depends on x, the base must be positive.")
        return operate("exp", multiply(exponent, log(base)))
    if exponent.shape:
        raise FormulaError("The exponent must be one number. Write exp(p * log(x)) for several.")
    if abs(exponent) > _limits.EXPONENT:
        raise FormulaError(
            f"The limit for an exponent of x is {_limits.EXPONENT}. Rescale, or use exp and log."
        )
    assert isinstance(base, Expression)
    return _constant_power(base, float(exponent))


def _constant_power(base: Expression, p: float) -> Value:
    if p in (0, 1):
        return base if p else np.ones(base.shape)
    if p == 0.5 and (vector := _vector_of_length_root(base)) is not None:
        return apply("norm", vector) if vector.size > 1 else operate("abs", total(vector))
    if part := base.only_part():
        weights, atom = part
        if p % 1 and atom.op == "power" and atom.option % 2 == 0 and (weights > 0).all():
            magnitude = apply("abs", atom.args[0])  # sqrt(v^2) has a kink
            return scale(_constant_power(magnitude, p * atom.option), weights**p)
        if p % 2 == 0 and atom.op == "abs":
            return scale(_constant_power(atom.args[0], p), weights**p)
        if p % 2 == 0 and atom.op == "norm":
            squares = total(_constant_power(atom.args[0], 2))
            return scale(power(squares, np.asarray(p / 2)), weights**p)
    return apply("power", base, option=p if p % 1 else int(p))


def _vector_of_length_root(e: Expression) -> Expression | None:
    """An affine v with sqrt(e) = norm(v), if there is one."""
    if e.shape or not e.parts:
        return None
    products = [product for part in e.parts if (product := as_product(part))]
    if len(products) < len(e.parts) or e.used.size or e.offset < 0:
        return None
    blocks = [scale(p.left, np.sqrt(p.weights)) for p in products if is_sum_of_squares(p)]
    if len(blocks) < len(products):
        form = expand(products)
        root = None if form.linear.any() or form.constant else square_root(form.matrix)
        if root is None or not len(root):
            return None
        select = sparse.eye_array(e.n_var, format="csr")[form.used]
        blocks = [combine(root, Expression(select, np.zeros(len(form.used))))]
    if e.offset:
        blocks.append(np.asarray(np.sqrt(e.offset)))
    if len(blocks) == 1:
        return blocks[0]
    return stack(blocks)


def log(value: Value) -> Value:
    if isinstance(value, Expression) and len(value.parts) == 1 and not value.used.size:
        weights, atom = value.parts[0]
        if atom.op == "exp" and (weights == 1).all() and (value.offset == 1).all():
            return apply("softplus", spread(atom.args[0], value.shape, value.n_var))
        if atom.op == "dot" and not atom.shape and not value.offset:
            weights, inner = weights * atom.option, atom.args[0].parts[0].atom
            if inner.op == "exp" and (weights > 0).all():
                return operate("logsumexp", add(inner.args[0], np.log(weights)))
    return operate("log", value)


def largest(*values: Value) -> Value:
    """Of one vector, its largest entry. Of several values, the largest, entry by entry."""
    if len(values) > 1:
        return operate("maximum", *values)
    (value,) = values
    if isinstance(value, np.ndarray):
        return np.asarray(value.max(axis=0)) if value.shape else value
    return apply("max", value) if value.shape else value
