"""A slice of the stress campaign. The first seeds of it cover every kind of check."""

import pytest

from stress.__main__ import HONEST, examine


@pytest.mark.parametrize("seed", range(66))
def test_no_promise_is_broken_and_newton_converges(seed):
    for name, (faults, _) in examine(seed).items():
        allowed = {"unchecked"} if name in ("newton", "front") else HONEST
        assert [fault for fault in faults if fault[0] not in allowed] == []
