"""A dataclass field that may be given as a function, which is called when the field is first read."""

from collections.abc import Callable
from typing import TypeVar, cast

Value = TypeVar("Value")


def deferred(default: Callable[[], Value]) -> Value:
    """Declares a field whose value may be computed when it is first read."""
    return cast(Value, _Field(default))


def later(function: Callable[[], Value]) -> Value:
    """Passes a function to a `deferred` field, in the place of the value that it computes."""
    return cast(Value, function)


class _Field:
    def __init__(self, default: Callable[[], object]) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, record: object, owner: type) -> object:
        if record is None:
            return self._default
        if callable(value := vars(record)[self._name]):
            value = vars(record)[self._name] = value()
        return value

    def __set__(self, record: object, value: object) -> None:
        vars(record)[self._name] = value
