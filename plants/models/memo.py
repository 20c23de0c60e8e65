"""A cache that belongs to one object that never changes."""

import math
from collections.abc import Callable, Hashable
from typing import TypeVar, cast

Value = TypeVar("Value")


class Memo:
    """Keeps the `capacity` values last asked for. It is pickled empty, since a key may hold a user's function."""

    def __init__(self, capacity: float = math.inf) -> None:
        self._capacity = capacity
        self._values: dict[Hashable, object] = {}

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """The value that is kept under `key`, or else a new one from `compute`."""
        value = self._values.pop(key) if key in self._values else compute()
        self._values[key] = value
        if len(self._values) > self._capacity:
            del self._values[next(iter(self._values))]
        return cast(Value, value)

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return type(self), (self._capacity,)
