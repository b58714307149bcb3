"""Let plain ``pickle`` carry objects that hold lambdas."""

import copy
import pickle
from contextvars import ContextVar
from typing import Any, Self, SupportsIndex

_PACKING = ContextVar("packing", default=False)


def pack(value: Any) -> bytes:
    """Pickle in one stream, with lambdas and local classes by value."""
    import cloudpickle

    token = _PACKING.set(True)
    try:
        return cloudpickle.dumps(value)
    finally:
        _PACKING.reset(token)


class Portable:
    """Pickles through cloudpickle. Copies do not, so they work whatever the object holds."""

    def _packed(self) -> bytes:
        return pack(self)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if _PACKING.get():  # already in the stream, which resolves cycles
            return super().__reduce_ex__(protocol)
        return pickle.loads, (self._packed(),)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin
