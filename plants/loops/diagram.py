"""Block diagrams: fixed and tunable blocks, joined by the names of their signals."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from difflib import get_close_matches
from typing import NamedTuple, Self

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import describe_time, real_array, whole_number
from plants.controllers.blocks import Blocks, TunedBlock
from plants.controllers.registry import StructureLike, as_structure
from plants.errors import InputError
from plants.loops.channel import Channel
from plants.loops.limits import check_diagram_size
from plants.loops.loop import Loop, describe_cut
from plants.loops.wiring import Path, Wiring
from plants.lti.foreign import System, is_frd, is_system
from plants.models.model import Model
from plants.models.plant import as_model, dense

Names = str | Sequence[str]

INDEX = re.compile(r"\[\d+\]")  # after the name of a vector of signals


@dataclass(frozen=True, eq=False)
class Tunable:
    """A block of a `Diagram` that the design chooses. Its outputs are +K times its inputs.

    Parameters
    ----------
    name : str
        Its key in a result's `blocks` and `pids`.
    structure : "p", "i", "pi", "pd", "pid", PID, Structure or a mask of the free entries, optional
        By default every entry is free.
    inputs, outputs : str or list of str
        The signals that it reads and drives. "e" also stands for all of "e[0]", "e[1]", ...
    order : int
        Its number of states, where the structure does not tell.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> inner = cd.Tunable("inner", "pi", inputs="e2", outputs="u")
    >>> lead = cd.Tunable("lead", order=1, inputs=["r", "y"], outputs="u")
    >>> lead.inputs
    ('r', 'y')
    """

    name: str
    structure: StructureLike = None
    _: KW_ONLY
    inputs: Names
    outputs: Names
    order: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"A tunable block's first argument is its name, not {self.name!r}.")
        if self.structure is not None:
            object.__setattr__(self, "structure", as_structure(self.structure))
        object.__setattr__(self, "order", whole_number(f"The order of {self.name}", self.order, 0))
        for side in ("inputs", "outputs"):
            object.__setattr__(self, side, _names(getattr(self, side), f"The {side} of {self.name}"))
        if signed := [signal for signal in (*self.inputs, *self.outputs) if signal.startswith("-")]:
            raise InputError(
                f"{self.name} names the signal {signed[0]!r}, but only a control.summing_junction takes signs."
            )


class _Fixed(NamedTuple):
    """A model, or the gain of a block without states."""

    content: Model | Array
    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Diagram:
    """Blocks joined by signal name, as `control.interconnect` joins them.

    A signal that no block drives is a source, such as a reference. A design on any channel or loop of the diagram
    tunes all its `Tunable` blocks together, and keeps the whole diagram stable.

    Parameters
    ----------
    blocks : list of Tunable, python-control systems and Plants
        A system's `inputs` and `outputs`, or a plant's `input_names` and `output_names`, name its signals.
    name : str, optional
        Shown in reports, figures and errors.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> G = control.tf(1, [1, 3, 3, 1], inputs="u", outputs="y")
    >>> pi = cd.Tunable("pi", "pi", inputs="e", outputs="u")
    >>> diagram = cd.Diagram([G, pi, control.summing_junction(["r", "-y"], "e")])
    >>> load, robust = diagram.channel("u", "y"), diagram.loop("y").S
    >>> result = cd.design(cd.IntegratedError(load), [cd.HinfNorm(robust) <= 1.4])
    >>> round(result.pids["pi"].ki.item(), 3)
    0.325
    """

    wiring: Wiring

    def __init__(self, blocks: Iterable[Tunable | Model | System], name: str | None = None) -> None:
        if is_system(blocks) or not isinstance(blocks, Iterable):
            raise InputError("A diagram takes a list of its blocks.")
        fixed, tunable = _sorted_blocks(blocks)
        labels = {signal for block in fixed for signal in block.inputs + block.outputs}
        labels |= {signal for block in tunable for signal in (*block.inputs, *block.outputs) if "[" in signal}
        wiring = _wiring(fixed, [_tuned(block, labels) for block in tunable], name)
        dense(wiring.plant)  # refuses mixed time bases, and an algebraic loop without a solution
        _check_loops(wiring)
        object.__setattr__(self, "wiring", wiring)

    @classmethod
    def of(cls, wiring: Wiring) -> Self:
        """The diagram with this wiring."""
        diagram = cls.__new__(cls)
        object.__setattr__(diagram, "wiring", wiring)
        return diagram

    @property
    def signals(self) -> tuple[str, ...]:
        """The name of every signal."""
        return self.wiring.signals

    def channel(self, inputs: Names, outputs: Names, open: Names = ()) -> Channel:
        """The closed-loop transfer function between signals.

        Parameters
        ----------
        inputs : str or list of str
            Sources, or other signals, to each of which a disturbance is then added.
        outputs : str or list of str
            Signals, with any disturbance that is added to them.
        open : str or list of str, optional
            Signals that are cut. One is read before its cut, and disturbed after it. A block that is then in no
            loop, and on no path from the inputs to the outputs, does not count.

        Returns
        -------
        Channel

        Examples
        --------
        >>> import control, ctrldesign as cd
        >>> G = control.tf(1, [1, 1], inputs="u", outputs="y")
        >>> gain = cd.Tunable("gain", inputs="e", outputs="u")
        >>> diagram = cd.Diagram([G, gain, control.summing_junction(["r", "-y"], "e")])
        >>> round(cd.HinfNorm(diagram.channel("r", "y")).value({"gain": 3.0}), 6)
        0.75
        """
        cut, identity = self._cut(open), np.eye(len(self.signals))
        into = identity[:, self._numbers(inputs, "A channel's inputs")]
        out_of = identity[self._numbers(outputs, "A channel's outputs")]
        path = Path(self.wiring, cut, into, out_of, out_of * self.wiring.passed(cut) @ into)
        ends = (", ".join(_names(side, "")) for side in (inputs, outputs))
        return Channel.of(path, " -> ".join(ends) + describe_cut(self.wiring, cut))

    def loop(self, at: Names, open: Names = ()) -> Loop:
        """The loop broken at a signal, for its `S`, its `T` and its margins.

        Parameters
        ----------
        at : str or list of str
            The signal, or several that are broken together.
        open : str or list of str, optional
            Signals that are cut, such as an outer loop's. A block that is then in no loop does not count.

        Returns
        -------
        Loop

        Examples
        --------
        >>> import control, ctrldesign as cd
        >>> G = control.tf(1, [1, 0], inputs="u", outputs="y")
        >>> gain = cd.Tunable("gain", inputs="e", outputs="u")
        >>> diagram = cd.Diagram([G, gain, control.summing_junction(["r", "-y"], "e")])
        >>> round(cd.DiskMargin(diagram.loop("u")).value({"gain": 3.0}), 6)
        2.0
        """
        cut, broken = self._cut(open), tuple(self._numbers(at, "The signals at which a loop is broken"))
        loop = Loop.at(self.wiring, broken, None, cut)
        closed = self.wiring.on_a_loop(cut)
        for k in broken:
            if k in cut or not closed[k]:
                raise InputError(
                    f"The signal {self.signals[k]} is on no feedback loop{describe_cut(self.wiring, cut)}, "
                    "so there is no loop to break there."
                )
        return loop

    def rewired(self, substitute: Callable[[Wiring], Wiring]) -> Self:
        """The same diagram, with its wiring exchanged for one of the same signals."""
        return self.of(substitute(self.wiring))

    def __repr__(self) -> str:
        name = f"{self.wiring.name!r}, " if self.wiring.name else ""
        tuned = ", ".join(block.name for block in self.wiring.blocks or ())
        return f"Diagram({name}tunes {tuned}, {describe_time(self.wiring.dt)})"

    def _cut(self, names: Names) -> tuple[int, ...]:
        if names is None or (isinstance(names, list | tuple) and not names):
            return ()
        return tuple(sorted(set(self._numbers(names, "The open signals"))))

    def _numbers(self, names: Names, what: str) -> list[int]:
        return signal_numbers(self.signals, names, what)


def signal_numbers(signals: Sequence[str], names: Names, what: str) -> list[int]:
    """The places of the named signals. A vector's name stands for all its entries."""
    found = _expanded(_names(names, what), signals)
    for name in found:
        if name not in signals:
            close = get_close_matches(name, signals, n=1)
            raise InputError(
                f"The diagram has no signal {name!r}.{f' Did you mean {close[0]!r}?' if close else ''} "
                f"Its signals are {', '.join(signals)}."
            )
    return [signals.index(name) for name in found]


def _names(given: Names, what: str) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) or not isinstance(given, Iterable) else tuple(given)
    if not names or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"{what} must be a signal's name or a list of names, not {given!r}.")
    if len(set(names)) < len(names):
        raise InputError(f"{what} name a signal twice: {', '.join(names)}.")
    return names


def _expanded(names: Iterable[str], labels: Collection[str]) -> tuple[str, ...]:
    """With "e" replaced by "e[0]", "e[1]", ... where only those are among the labels."""
    expanded: list[str] = []
    for name in names:
        entries = [each for each in labels if each.startswith(name) and INDEX.fullmatch(each, len(name))]
        entries.sort(key=lambda label: (len(label), label))
        expanded += [name] if name in labels or not entries else entries
    return tuple(expanded)


def _sorted_blocks(blocks: Iterable[Tunable | Model | System]) -> tuple[list[_Fixed], list[Tunable]]:
    """The fixed and the tunable blocks. Their signals are counted as they come, so a long series is refused early."""
    fixed: list[_Fixed] = []
    tunable: list[Tunable] = []
    signals: set[str] = set()
    driven = 0
    for number, given in enumerate(blocks, start=1):
        block: Tunable | _Fixed
        if isinstance(given, Tunable):
            tunable.append(block := given)
        else:
            fixed.append(block := _fixed(given, number))
        signals.update(block.inputs, block.outputs)
        driven += len(block.outputs)
        check_diagram_size(max(len(signals), driven))
    return fixed, tunable


def _fixed(block: Model | System, number: int) -> _Fixed:
    if is_system(block) and not is_frd(block):
        from plants.lti.python_control import state_space

        system = state_space(block)
        if not system.nstates:
            gain = real_array(f"The gain of block {number}", system.D)
            return _Fixed(gain, f"block {number}", tuple(system.input_labels), tuple(system.output_labels))
    model = as_model(block)
    name = model.name or f"block {number}"
    if model.input_names is None or model.output_names is None:
        raise InputError(f"The signals of {name} have no names. Give the plant input_names and output_names.")
    return _Fixed(model, name, model.input_names, model.output_names)


def _tuned(block: Tunable, labels: Collection[str]) -> TunedBlock:
    inputs, outputs = _expanded(block.inputs, labels), _expanded(block.outputs, labels)
    try:
        structure = as_structure(block.structure).with_inputs(inputs)
        implied = structure.order((len(outputs), len(inputs)))
    except InputError as error:
        raise error.within(block.name) from None
    if implied is not None and block.order not in (0, implied):
        raise InputError(
            f"The structure of {block.name} has order {implied}, but its order is {block.order}. Leave order out."
        )
    return TunedBlock(block.name, structure, implied or block.order, inputs, outputs)


def _wiring(fixed: list[_Fixed], tuned: list[TunedBlock], name: str | None) -> Wiring:
    gains = [block for block in fixed if isinstance(block.content, np.ndarray)]
    dynamic = [block for block in fixed if not isinstance(block.content, np.ndarray)]
    _check(fixed, tuned)
    if not dynamic:
        raise InputError("The diagram has no fixed block with states, so there is no plant to control.")
    every: list[_Fixed | TunedBlock] = [*fixed, *tuned]
    signals = tuple(dict.fromkeys(signal for block in every for signal in block.inputs + block.outputs))

    identity, numbers = np.eye(len(signals)), {signal: k for k, signal in enumerate(signals)}

    def rows(names: Iterable[str]) -> Array:
        return identity[[numbers[name] for name in names]]

    joined = np.zeros((len(signals), len(signals)))
    for block in gains:
        joined[[numbers[name] for name in block.outputs]] = np.asarray(block.content) @ rows(block.inputs)
    wired: list[_Fixed | TunedBlock] = [*dynamic, *tuned]
    measured = tuple(signal for block in tuned for signal in block.inputs)
    return Wiring(
        models=tuple(block.content for block in dynamic if not isinstance(block.content, np.ndarray)),
        signals=signals,
        driven=rows(signal for block in wired for signal in block.outputs).T,
        joined=joined,
        read=rows(signal for block in wired for signal in block.inputs),
        name=name,
        control_names=tuple(signal for block in tuned for signal in block.outputs),
        measurement_names=measured if len(set(measured)) == len(measured) else None,
        blocks=Blocks(tuple(tuned)),
    )


def _check(fixed: list[_Fixed], tuned: list[TunedBlock]) -> None:
    if not tuned:
        raise InputError("The diagram has no Tunable block, so there is nothing to design.")
    names = [block.name for block in tuned]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two tunable blocks are called {twice[0]!r}. Give each its own name.")
    every: list[_Fixed | TunedBlock] = [*fixed, *tuned]
    drivers: dict[str, str] = {}
    for block in every:
        for signal in block.outputs:
            if signal in drivers:
                raise InputError(
                    f"The signal {signal!r} is driven twice, by {drivers[signal]} and by {block.name}. Name each "
                    "block's outputs, and add signals with control.summing_junction."
                )
            drivers[signal] = block.name
    read = dict.fromkeys(signal for block in every for signal in block.inputs)
    for tunable in tuned:
        for signal in tunable.outputs:
            if signal not in read:
                raise InputError(
                    f"No block reads {signal!r}, the output of {tunable.name}. The blocks read {', '.join(read)}."
                )


def _check_loops(wiring: Wiring) -> None:
    """A misspelt signal is taken for a source. These are the cases in which that cannot be meant."""
    for source in (wiring.signals[k] for k in wiring.sources):
        if (entry := f"{source}[0]") in wiring.signals and wiring.signals.index(entry) not in wiring.sources:
            raise InputError(
                f"No block drives {source!r}, but one drives {entry!r}. Give both the same name."
            )
    for block, closed in zip(wiring.blocks or (), wiring.blocks_on_a_loop(), strict=True):
        if not closed and block.structure.integrates:
            raise InputError(
                f"{block.name} has an integrator but is in no feedback loop, so the diagram cannot be stable. "
                f"{wiring.loose_ends} Check the signals' names."
            )
