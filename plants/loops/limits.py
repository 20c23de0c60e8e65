"""How large a diagram, a channel and a weight may be. Each is checked before the memory for it is taken.

All three are dense matrices, so a few words such as ``dimension = 30000`` could otherwise ask for gigabytes.
"""

from plants.checks import within_limit

MAX_DIAGRAM_SIGNALS = 2_000
MAX_STACKED_CHANNELS = 1_000
MAX_CHANNEL_SIGNALS = 4_000  # outputs or inputs, of a channel or of a weight
MAX_WEIGHT_STATES = 500  # of all the weights of a channel together
MAX_WEIGHT_DEGREE = 200  # the power of s or z with which an improper weight grows


def check_diagram_size(signals: int) -> None:
    within_limit(
        "The diagram has at least {} signals", signals, MAX_DIAGRAM_SIGNALS, "Join fixed blocks into one."
    )


def check_channel_size(outputs: int, inputs: int, states: int = 0, degree: int = 0) -> None:
    """For a channel or a weight. `states` and `degree` are those of the weights alone."""
    advice = "Use several goals, or simpler weights."
    within_limit("The channel or its weight has {} outputs", outputs, MAX_CHANNEL_SIGNALS, advice)
    within_limit("The channel or its weight has {} inputs", inputs, MAX_CHANNEL_SIGNALS, advice)
    within_limit("The channel's weights have {} states", states, MAX_WEIGHT_STATES, advice)
    within_limit("The channel's weights have {} more zeros than poles", degree, MAX_WEIGHT_DEGREE, advice)
