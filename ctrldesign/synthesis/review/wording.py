"""How a finding names one of a design's loops, and writes a constraint on it."""

from collections.abc import Mapping

from ctrldesign.analysis.feedback_loop import FeedbackLoop
from plants.messages import Argument, Value, literal

Loops = Mapping[str, FeedbackLoop]


def which_loop(name: str, loops: Loops) -> str:
    """The words that tell this loop from the others, such as " of motor" or " at u"."""
    if loops[name].model is None and name == loops[name].loop.place.strip():
        return f" {name}"
    return f" of {name}" if len(loops) > 1 or loops[name].model is None else ""


def constraint(loop: FeedbackLoop, kind: str, goal: str, **keys: Value) -> Argument:
    """A constraint for `subject_to`. Its class is `kind`, and `goal` and `keys` are its table in a spec."""
    keys = {key: value for key, value in keys.items() if value is not None}
    signs = {"at_most": "<=", "at_least": ">="}
    options = "".join(f", {key}={literal(value)}" for key, value in keys.items() if key not in signs)
    bound = "".join(f" {sign} {literal(keys[key])}" for key, sign in signs.items() if key in keys)
    return Argument(
        "subject_to", {"goal": goal} | keys, f"subject_to=[{kind}({_variable(loop)}{options}){bound}]"
    )


def _variable(loop: FeedbackLoop) -> str:
    """What a user's program is likely to call the loop."""
    if loop.model is not None:
        return "loop" if loop.is_textbook else "plant"
    names = [literal(name) for name in loop.names(loop.loop.outputs)]
    return f"diagram.loop({names[0]})" if len(names) == 1 else f"diagram.loop([{', '.join(names)}])"
