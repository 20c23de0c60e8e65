"""The one error that bad input raises, and the warning about input that is known too roughly."""

from plants.messages import Argument, Message


class InputError(ValueError):
    """A plant, file, goal or option cannot be used. The message names the thing, the cause and the way out."""

    def __init__(self, *parts: str | Argument) -> None:
        self.message = Message(*parts)
        super().__init__(self.message)

    def within(self, place: str | None) -> "InputError":
        """The same error, after the name of the file, plant or line that it concerns."""
        return type(self)(f"{place}: " if place else "", self.message)


class MatrixError(InputError):
    """An error about one matrix. Its message is the matrix's name and then the fault, such as " is missing."."""

    def __init__(self, matrix: str, *fault: str | Argument) -> None:
        super().__init__(matrix, *fault)
        self.matrix, self.fault = matrix, Message(*fault)

    def within(self, place: str | None) -> InputError:
        return InputError(self.message).within(place) if place else self


class AccuracyWarning(UserWarning):
    """A model's numbers determine it so poorly that few digits of any result can be trusted."""


class ImproperError(InputError):
    """A transfer function has no state-space form, because it grows with the frequency."""


class NoDynamics(InputError):
    """What was to be a plant with delays is only a gain."""
