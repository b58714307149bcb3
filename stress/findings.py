"""What a check can find. A check that returns no finding has confirmed every claim."""

from typing import NamedTuple

import proxfront as pf

UNSOLVED = "unsolved"  # proxfront did not finish, and said so
UNCHECKED = "unchecked"  # no other solver gave an answer to compare with
ROUGH_WEIGHTS = "rough weights"  # an efficient point, whose weights support it less exactly
HONEST = {UNSOLVED, UNCHECKED, ROUGH_WEIGHTS}  # every other kind is a false claim or a crash


class Finding(NamedTuple):
    kind: str
    detail: str


def of_error(error):
    """An error on a problem that is known to be feasible and bounded."""
    if isinstance(error, pf.InfeasibleError):
        return Finding("false infeasible", str(error))
    if isinstance(error, pf.UnboundedError):
        return Finding("false unbounded", str(error))
    if isinstance(error, pf.ProblemError):
        return Finding(UNSOLVED, str(error))
    return Finding("crash", repr(error))
