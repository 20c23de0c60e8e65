"""The one error that bad input raises, and the warning about input that is known too roughly."""


class InputError(ValueError):
    """A plant, file, goal or option cannot be used. The message names the thing, the cause and the way out."""


class AccuracyWarning(UserWarning):
    """A model's numbers determine it so poorly that few digits of any result can be trusted."""


class NoDynamics(InputError):
    """What was to be a plant with delays is only a gain."""
