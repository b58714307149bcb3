"""A slice of the stress campaign. The first seeds of it cover every kind of check."""

import pytest

from stress.__main__ import HONEST, examine

HARD = {
    802: "an interior-point iterate on a cone's boundary",
    1411: "Prox beside Convex, from a start that is already optimal",
    1536: "a row of zeros in the conic engine",
    1990: "a centre with zeros, which rounding makes tiny",
    1994: "an objective that falls to zero along a flat direction",
    5511: "CVaR with a large weight in the conic engine",
    8836: "a first-order step that the splitting engine cannot resolve",
}


@pytest.mark.parametrize("seed", [*range(66), *HARD])
def test_no_promise_is_broken_and_newton_converges(seed):
    for name, (faults, _) in examine(seed).items():
        allowed = {"unchecked"} if name in ("newton", "front") else HONEST
        assert [fault for fault in faults if fault[0] not in allowed] == []
