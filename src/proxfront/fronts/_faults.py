"""Turn failures that every run shares into errors about the problem."""

import numpy as np

from proxfront._errors import ProblemError, UnboundedError
from proxfront._types import Array
from proxfront.descent._state import Outcome
from proxfront.descent._termination import INVALID_START, UNBOUNDED
from proxfront.model._model import Model


def raise_if_all_failed(model: Model, outcome: Outcome, scale: Array) -> None:
    if (outcome.status == UNBOUNDED).all():
        titles = " and ".join(model.titles[j] for j in np.flatnonzero(scale[0]))
        raise UnboundedError(
            f"{titles}: unbounded, with no best value; it keeps improving as x runs away. "
            "Add bounds or constraints, or a term that grows with x."
        )
    if (outcome.status == INVALID_START).all():
        j = int(np.argmin(np.isfinite(outcome.F[0])))
        raise ProblemError(
            f"{model.titles[j]} is {model.reported(outcome.F[0])[j]} at the start, x = "
            f"{np.array2string(outcome.X[0], precision=4, threshold=8)}. Check its data for NaN, "
            "start inside its domain, or add bounds that keep x there."
        )
