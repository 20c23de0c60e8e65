"""The loops, diagrams, weights and channels of a TOML spec."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from plants.checks import real_array
from plants.errors import InputError
from plants.goals.base import Wired
from plants.io.reporting import listed, prefixed, quoted
from plants.loops.channel import Channel, stack
from plants.loops.diagram import Diagram, Tunable
from plants.loops.loop import Loop
from plants.lti.foreign import System
from plants.models.model import Model, with_labels
from plants.models.plant import Plant

CHANNELS = ("S", "T", "KS", "GS", "Si", "Ti")
SUBJECT_KEYS = {"loop": ("loop", "channel"), "diagram": ("diagram", "channel", "at", "open")}
BLOCK_KEYS = {
    "plant": ("plant", "inputs", "outputs"),
    "tunable": ("tunable", "inputs", "outputs", "structure", "order"),
    "sum": ("sum", "outputs", "dimension"),
    "gain": ("gain", "inputs", "outputs"),
}


class Readers(NamedTuple):
    """What the rest of the spec knows how to read."""

    plants: Callable[[Any], list[Plant | Model]]
    structure: Callable[[Any], Any]
    check_keys: Callable[[Mapping[str, Any], Collection[str]], None]


class SpecLoops:
    def __init__(self, weights: Mapping[str, Any], diagrams: Mapping[str, Any], readers: Readers) -> None:
        self._weights, self._definitions, self._read = weights, diagrams, readers
        self._loops: dict[Plant | Model, Loop] = {}
        self._diagrams: dict[str, Diagram] = {}

    def subjects(self, entry: Mapping[str, Any]) -> list[Wired]:
        """What a goal with `loop` or `diagram` measures, for each that it names."""
        found: list[Wired] = []
        if "loop" in entry:
            found += [
                self._loops.setdefault(plant, Loop(plant)) for plant in self._read.plants(entry["loop"])
            ]
        for diagram in map(self._diagram, _as_list(entry.get("diagram", []))):
            found.append(diagram.loop(entry["at"], entry.get("open", ())) if "at" in entry else diagram)
        if "channel" not in entry:
            if "open" in entry and "at" not in entry:
                raise InputError("open needs a channel, or the signal at which a loop is broken: at = ...")
            return found
        rows = [[self._channel(text, each, entry) for text in _as_list(entry["channel"])] for each in found]
        return [channels[0] if len(channels) == 1 else stack(*channels) for channels in rows]

    def _channel(self, text: Any, subject: Wired, entry: Mapping[str, Any]) -> Channel:
        """From factors joined by * and /, of which one is a channel and the others are weights."""
        pieces = [piece.strip() for piece in re.split(r"([*/])", f"*{text}")[1:]]
        operators, factors = pieces[::2], pieces[1::2]
        places = [k for k, factor in enumerate(factors) if factor in CHANNELS or "->" in factor]
        if not isinstance(text, str) or len(places) != 1 or "/" in operators[: places[0] + 1]:
            raise InputError(
                f'The channel {quoted(text)} must be one of {", ".join(CHANNELS)}, or in a diagram "r -> e", with '
                'any weights as in "W * S / 2".'
            )
        channel = _unweighted(factors[places[0]], subject, entry.get("open", ()))
        for factor in reversed(factors[: places[0]]):
            channel = channel.__rmul__(self._weight(factor, channel))
        for operator, factor in zip(operators[places[0] + 1 :], factors[places[0] + 1 :], strict=True):
            weight = self._weight(factor, channel)
            channel = channel * weight if operator == "*" else channel / weight
        return channel

    def _weight(self, name: str, channel: Channel) -> Any:
        if name not in self._weights:
            try:
                return float(name)
            except ValueError:
                known = f"They are {listed(self._weights)}." if self._weights else "There are none."
                raise InputError(
                    f"{quoted(name)} is neither a number nor one of the [weights]. {known}"
                ) from None
        given = self._weights[name]
        with prefixed(f"weights.{name}"):
            if not isinstance(given, dict):
                return real_array("The weight", given)
            self._read.check_keys(given, ("num", "den"))
            return transfer_function(given, channel.wiring.dt or 0)

    def _diagram(self, name: Any) -> Diagram:
        if not isinstance(name, str) or name not in self._definitions:
            known = f" The spec has {listed(self._definitions)}." if self._definitions else ""
            raise InputError(f"There is no [diagrams.NAME] called {quoted(name)}.{known}")
        if name not in self._diagrams:
            with prefixed(f"diagrams.{name}"):
                given = self._definitions[name]
                if not isinstance(given, dict) or not isinstance(given.get("blocks"), list):
                    raise InputError("It needs blocks = [...], with a table for each block.")
                self._read.check_keys(given, ("blocks",))
                self._diagrams[name] = Diagram(map(self._block, given["blocks"]), name)
        return self._diagrams[name]

    def _block(self, given: Any) -> Tunable | Plant | Model | System:
        import control

        kind = next((key for key in BLOCK_KEYS if isinstance(given, dict) and key in given), None)
        if kind is None:
            raise InputError(f"A block is a table with one of {', '.join(BLOCK_KEYS)}, not {quoted(given)}.")
        with prefixed(f"{kind} {quoted(given[kind])}"):
            self._read.check_keys(given, BLOCK_KEYS[kind])
            inputs, outputs = (
                _signals(given, key) for key in ("sum" if kind == "sum" else "inputs", "outputs")
            )
            if kind == "tunable":
                structure = self._read.structure(given["structure"]) if "structure" in given else None
                return Tunable(
                    given[kind], structure, inputs=inputs, outputs=outputs, order=given.get("order", 0)
                )
            if kind == "plant":
                plant = self._read.plants([given[kind]])[0]
                inputs, outputs = _vector(inputs, plant.inputs), _vector(outputs, plant.outputs)
                return with_labels(plant, input_names=tuple(inputs), output_names=tuple(outputs))
            try:
                if kind == "sum":
                    return control.summing_junction(inputs, outputs, dimension=given.get("dimension"))
                gain = np.atleast_2d(real_array("The gain", given[kind]))
                inputs, outputs = _vector(inputs, gain.shape[1]), _vector(outputs, len(gain))
                return control.ss([], [], [], gain, inputs=inputs, outputs=outputs)
            except (TypeError, ValueError) as error:
                raise InputError(f"Its signals do not fit: {error}") from None


def transfer_function(given: Mapping[str, Any], dt: Any) -> System:
    """From `num` and `den`: coefficients with the highest power first, or for a matrix those of each entry."""
    import control

    try:
        return control.tf(given["num"], given.get("den", 1), dt)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"num and den must be lists of coefficients, the highest power first ({error})."
        ) from None


def _unweighted(name: str, subject: Wired, cut: Any) -> Channel:
    if "->" not in name:
        if not isinstance(subject, Loop):
            raise InputError(f'{name} belongs to a loop. Say where the diagram is broken: at = "SIGNAL".')
        return getattr(subject, name)
    if not isinstance(subject, Diagram):
        raise InputError(f"{quoted(name)} joins the signals of a diagram, and takes neither loop nor at.")
    sources, targets = ([signal.strip() for signal in side.split(",")] for side in name.split("->", 1))
    return subject.channel(sources, targets, cut)


def _signals(given: Mapping[str, Any], key: str) -> list[str]:
    names = _as_list(given.get(key, []))
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f'It needs {key} = "SIGNAL", or a list of signals.')
    return names


def _vector(names: list[str], count: int) -> list[str]:
    return [f"{names[0]}[{k}]" for k in range(count)] if len(names) == 1 < count else names


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
