"""The command line's words for the arguments that messages and findings name (`plants.messages`)."""

from collections.abc import Mapping
from dataclasses import replace

from ctrldesign.text import listed
from plants.messages import Message, Value, literal

# The arguments that have no flag of their own name, by their name and their value as Python writes it.
SPECIAL = {("dt", "True"): "--discrete", ("dt", "0"): "--continuous", ("loop", "None"): "a spec's loop"}


def with_flags(message: str) -> Message:
    """The message with its arguments spelt as flags. Its text, with any names of the user's, stays as it is."""
    return Message(message).map(argument=lambda each: replace(each, spelling=_flag(each.name, each.value)))


def _flag(name: str, value: Value) -> str:
    if isinstance(value, Mapping):
        if name == "subject_to":
            return "a [[constraint]] in a spec with " + listed(
                [f"{k} = {literal(v)}" for k, v in value.items()]
            )
        return " ".join(_flag(*each) for each in value.items())
    if name == "goal":
        return str(value)
    if special := SPECIAL.get((name, literal(value))):
        return special
    words = name.replace("_", "-")
    if value is None or isinstance(value, bool):
        return f"--no-{words}" if value is False else f"--{words}"
    needs_no_quotes = isinstance(value, str) and all(letter.isalnum() or letter in "_.,=" for letter in value)
    return f"--{words} {value if needs_no_quotes else literal(value)}"
