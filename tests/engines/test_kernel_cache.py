"""A cached kernel must never outlive an edit that changes its machine code."""

from collections import namedtuple

import pytest

from proxfront.compiled._digest import kernel_digest
from proxfront.compiled._jit import step, vector_step
from proxfront.engines.dense import _cones, _interior, _pivoting

SOURCE = """
COUNT = 3
@step
def inner(x):
    return x * COUNT + 0.5
@step
def outer(x):
    return inner(x)
def entry(x):
    return outer(x)
"""


def digest_of(source, fields="a b"):
    namespace = {"step": step, "vector_step": vector_step}
    exec(source, namespace)
    return kernel_digest(namespace["entry"], (namedtuple("Pair", fields)(1, 2),))


@pytest.mark.parametrize(
    ("old", "new"),
    [("= 3", "= 4"), ("0.5", "0.25"), ("x *", "x /"), ("@step\ndef in", "@vector_step\ndef in")],
)
def test_an_edit_to_a_distant_step_changes_the_digest(old, new):
    assert digest_of(SOURCE.replace(old, new)) != digest_of(SOURCE)


def test_the_order_of_fields_matters_and_comments_do_not():
    assert digest_of(SOURCE, "b a") != digest_of(SOURCE)
    assert digest_of("# a comment\n" + SOURCE) == digest_of(SOURCE)


def test_only_what_a_kernel_reaches_counts(monkeypatch):
    def digest():
        return kernel_digest(_interior.solve_by_interior_point.__wrapped__, ())

    before = digest()
    monkeypatch.setattr(_pivoting, "STEP_TOLERANCE", 1.0)
    assert digest() == before
    monkeypatch.setattr(_cones, "aim", _cones.scale)  # reached as an attribute of its module
    assert digest() != before
