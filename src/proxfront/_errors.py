"""The errors and the warning that proxfront raises."""


class ProblemError(ValueError):
    """The problem or an argument is wrong. The message names the cause and the remedy."""


class InfeasibleError(ProblemError):
    """No point meets all the constraints or limits."""


class UnboundedError(ProblemError):
    """An objective keeps improving without end."""


class ProblemWarning(UserWarning):
    """The problem can be solved, but more slowly or with fewer guarantees than it might be."""
