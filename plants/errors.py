"""The one error that bad input raises, and the warning about input that is known too roughly."""

from typing import Self

from plants.messages import Argument, Message


class InputError(ValueError):
    """A plant, file, goal or option cannot be used. The message names the thing, the cause and the way out."""

    def __init__(self, *parts: str | Argument) -> None:
        self.message = Message(*parts)
        super().__init__(self.message)

    def within(self, place: str | None) -> Self:
        """The same error, after the name of the file, plant or line that it concerns."""
        return type(self)(f"{place}: " if place else "", self.message)


class AccuracyWarning(UserWarning):
    """A model's numbers determine it so poorly that few digits of any result can be trusted."""


class NoDynamics(InputError):
    """What was to be a plant with delays is only a gain."""
