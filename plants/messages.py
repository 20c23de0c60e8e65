"""Messages that name an argument as data, so that Python words it as order=2 and the command line as --order 2.

A message that names no argument is a plain string. One that does is written in parts::

    Message("Try ", Argument("order", 2), ", or a higher ", Argument("max_iter"), ".")

A `Message` is a string in Python's terms. `+`, `joined` and another `Message` keep its arguments; an f-string does not.
"""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self, TypeAlias

Value: TypeAlias = "bool | int | float | str | Mapping[str, Value] | None"


@dataclass(frozen=True)
class Argument:
    """An argument that a message names, or that a finding advises.

    Attributes
    ----------
    name : str
        The argument's name, which is also that of its flag on the command line.
    value : bool, number, str, dict or None
        None if only the name is meant. For `subject_to`, it is the constraint as a spec's table gives it.
    python : str
        How Python says it, if that is not name=value: "plant.sample(T)" for the argument `sample`.
    """

    name: str
    value: Value = None
    python: str = ""
    spelling: str = field(default="", compare=False, repr=False)  # in other terms than Python's

    def __str__(self) -> str:
        if self.spelling or self.python:
            return self.spelling or self.python
        return f"`{self.name}`" if self.value is None else f"{self.name}={literal(self.value)}"


SAMPLE = Argument("sample", "T", python="plant.sample(T)")


class Message(str):
    """A string that remembers which of its parts are arguments."""

    parts: tuple[str | Argument, ...]

    def __new__(cls, *parts: str | Argument) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        nested = (part.parts if isinstance(part, Message) else (part,) for part in parts)
        message.parts = tuple(part for each in nested for part in each if part)
        return message

    def __add__(self, other: str | Argument) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str | Argument) -> "Message":
        return Message(other, self)

    @property
    def arguments(self) -> list[Argument]:
        """The arguments that it names, in their order."""
        return [part for part in self.parts if isinstance(part, Argument)]

    def map(
        self,
        *,
        text: Callable[[str], str] = str,
        argument: Callable[[Argument], str | Argument] = lambda argument: argument,
    ) -> "Message":
        """The message with one function applied to each piece of text, and another to each argument."""
        return Message(*(argument(part) if isinstance(part, Argument) else text(part) for part in self.parts))


def joined(separator: str, pieces: Iterable[str | Argument]) -> Message:
    """As `str.join`, but it keeps the arguments and leaves out the empty pieces."""
    parts = [part for piece in pieces if piece for part in (separator, piece)]
    return Message(*parts[1:])


def literal(value: Value) -> str:
    """A value as Python's source writes it, with a string in double quotes."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return f"{value:.15g}" if isinstance(value, float) else str(value)
