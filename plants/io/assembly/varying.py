"""A script as a family of plants: it is worked out again with other values for some of its own variables."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeAlias

from plants.errors import InputError
from plants.io.reporting import listed, quoted
from plants.io.script.statements import Setting
from plants.io.script.workspace import Script
from plants.io.variables import Variables
from plants.messages import Argument
from plants.models.model import Model
from plants.models.plant import MATRICES, dense
from plants.ranges import Range, checked_range
from plants.uncertain.family import Uncertain

Vary: TypeAlias = Mapping[str, Sequence[float] | str] | str | Sequence[str]
Build: TypeAlias = Callable[[Variables], Model]

FORMS = "such as 0.8:1.2, 0.8:1:1.2 or 20%"


def family_of(variables: Variables, vary: Vary, build: Build, name: str | None) -> Uncertain:
    """The family of plants over the ranges in `vary`. `build` makes a plant of the script's variables."""
    if not isinstance(variables, Script):
        raise InputError(
            Argument("vary"),
            " needs a script (.m) that works the plant out from its variables, and this file holds only "
            "numbers. In Python, Uncertain takes any function.",
        )
    asked = _entries(vary)
    settings = {key: _settings(variables, key, asked) for key in asked}
    # A function's arguments have no values of their own, so the plant is first made with those of the ranges.
    start = {each[0]: _range(key, asked[key], each[0].value).nominal for key, each in settings.items()}
    script = variables.with_values({setting: at for setting, at in start.items() if setting.value is None})
    chosen = {key: _effective(script, build, each, asked[key]) for key, each in settings.items()}
    ranges = {key: _range(key, asked[key], setting.value) for key, setting in chosen.items()}
    if "name" in ranges:
        raise InputError("A variable called name cannot be varied. Call it something else.")
    return Uncertain(partial(_plant, script, build, chosen), name=name, **ranges)


def typed_family(text: str, vary: Vary) -> Uncertain:
    """The family of a typed transfer function whose parameters have the ranges in `vary`."""
    ranges = {key: _range(key, given, None) for key, given in _entries(vary).items()}
    if "name" in ranges:
        raise InputError("A parameter called name cannot be varied. Call it something else.")
    return Uncertain(text, name=text, **ranges)


def _plant(script: Script, build: Build, chosen: Mapping[str, Setting], /, **values: float) -> Model:
    return build(script.with_values({chosen[key]: value for key, value in values.items()}))


def _entries(vary: Vary) -> dict[str, object]:
    entries: dict[str, object] = {}
    for key, given in _flattened(vary, "") if isinstance(vary, Mapping) else _split(vary):
        if key in entries:
            raise InputError(Argument("vary"), f" has two ranges for {key}. Give one.")
        entries[key] = given
    if not entries:
        raise InputError(Argument("vary"), f" names no variable. Give one with its range, {FORMS}.")
    return entries


def _flattened(table: Mapping[str, object], prefix: str) -> Iterator[tuple[str, object]]:
    """The table with keys such as p.m, which TOML reads as a table within a table."""
    for key, given in table.items():
        if isinstance(given, Mapping):
            yield from _flattened(given, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", given


def _split(vary: object) -> Iterator[tuple[str, object]]:
    for text in vary if isinstance(vary, list | tuple) else [vary]:
        for part in re.split(r",(?=\s*[A-Za-z])", text) if isinstance(text, str) else [text]:
            key, equals, given = part.partition("=") if isinstance(part, str) else ("", "", "")
            if not (equals and key.strip()):
                raise InputError(
                    Argument("vary"),
                    f" takes a variable and its range, as m=0.8:1.2 or m=20%, not {quoted(part)}.",
                )
            yield key.strip(), given


def _range(key: str, given: object, own: float | None) -> Range:
    """A parameter's range.

    The script's own value is the nominal one, unless another is given or it is outside the range.
    """
    if isinstance(given, str):
        text = given.strip()
        try:
            share = float(re.sub(r"^(\+-|\+/-|\u00b1)", "", text[:-1])) / 100 if text.endswith("%") else None
            given = [] if share is not None else [float(part) for part in text.split(":")]
        except ValueError:
            share, given = None, []
        if share is not None:
            if not own:
                has = "no value" if own is None else "the value 0"
                raise InputError(
                    f"{key} has {has} in the script, so {text} of it is an empty range. Give low:high."
                )
            return checked_range(key, (own - share * abs(own), own, own + share * abs(own)))
        if len(given) not in (2, 3):
            raise InputError(f"The range of {key} is {quoted(text)}. Write one {FORMS}.")
    span = checked_range(key, given)
    takes_own = own is not None and len(given) == 2 and span.low <= own <= span.high  # type: ignore[arg-type]
    return span._replace(nominal=own) if takes_own and own is not None else span


def _settings(script: Script, key: str, asked: Mapping[str, object]) -> list[Setting]:
    if found := [setting for setting in script.settings if setting.name == key]:
        return found
    others = [
        name for name in dict.fromkeys(setting.name for setting in script.settings) if name not in asked
    ]
    cause = (
        f"{key} is not set to a single real number" if key in script else f"It has no variable {quoted(key)}"
    )
    raise InputError(f"{cause}, so it cannot be varied." + f" These can: {listed(others)}." * bool(others))


def _effective(script: Script, build: Build, settings: list[Setting], given: object) -> Setting:
    """The assignment of a variable on which the plant depends. A script may set k again for a gain, say."""

    def entries(script: Script) -> list[bytes]:
        plant = build(script)
        return [getattr(dense(plant), name).tobytes() for name in MATRICES]

    def matters(setting: Setting) -> bool:
        low, _, high = _range(setting.name, given, setting.value or 1.0)
        try:
            return any(entries(script.with_values({setting: value})) != own for value in (low, high))
        except InputError:  # which the family reports, with the parameters
            return True

    own, key = entries(script), settings[0].name
    effective = list(filter(matters, settings))
    if not effective:
        raise InputError(
            f"The plant does not depend on {key} (line {settings[0].line}), so there is nothing to vary."
        )
    if len(effective) > 1:
        lines = " and ".join(str(setting.line) for setting in effective[:2])
        raise InputError(
            f"The plant depends on two values of {key}, from lines {lines}. Give each its own name."
        )
    return effective[0]
