"""A design's loop as blocks with named signals, and the part of it that is code."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctrldesign.results.record import DesignRecord
from plants.controllers.blocks import Blocks, TunedBlock
from plants.controllers.controller import Controller
from plants.controllers.formula.law import Law
from plants.controllers.registry import as_structure
from plants.delays.plant import DelayPlant
from plants.errors import InputError
from plants.loops.diagram import Names, signal_numbers
from plants.loops.loop import Loop
from plants.loops.subjects import SubjectLike, Wired
from plants.loops.wiring import Wiring
from plants.lti.system import Realization
from plants.messages import Argument
from plants.models.model import Model
from plants.models.plant import as_model, dense


class Delay(NamedTuple):
    """The signal `target` is `source` as it was `time` earlier."""

    source: str
    target: str
    time: float


class Linear(NamedTuple):
    """A system without delays between named signals, and the delays that join some of those."""

    system: Realization
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    delays: tuple[Delay, ...] = ()


class Block(NamedTuple):
    """A model, a tuned controller, or a junction, which has no name."""

    name: str | None
    content: Model | Controller
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    formula: Law | None = None  # if it is scheduled
    set_points: int = 0  # the number of its first inputs that are in no feedback loop

    @property
    def is_model(self) -> bool:
        return isinstance(self.content, Model)

    @property
    def is_tuned(self) -> bool:
        return not self.is_model and self.name is not None

    @property
    def linear(self) -> Linear:
        """Its path from u to y, in which each delayed signal is one more output and one more input."""
        content = self.content
        if not isinstance(content, DelayPlant):
            matrices = dense(content) if isinstance(content, Model) else content
            return Linear(Realization(matrices.A, matrices.B, matrices.C, matrices.D), *self[2:4])
        n, terms = content.states, _control_terms(content)
        now, reads, drives = terms.pop(0.0), [], []
        delays: list[Delay] = []
        for time, term in terms.items():
            rows, columns = np.flatnonzero(term.any(axis=1)), np.flatnonzero(term.any(axis=0))
            if len(rows) < len(columns):
                reads += list(term[rows])
                drives += list(np.eye(len(term))[rows])
            else:
                reads += list(np.eye(term.shape[1])[columns])
                drives += list(term.T[columns])
            names = [f"a delay in {self.outputs[0]}, {k}" for k in range(len(delays), len(reads))]
            delays += [Delay(f"before {name}", f"after {name}", time) for name in names]
        whole = np.pad(now, (0, len(delays)))
        if delays:
            whole[len(now) :, : now.shape[1]], whole[: len(now), now.shape[1] :] = reads, np.transpose(drives)
        return Linear(
            Realization.from_matrix(whole, n),
            (*self.inputs, *(each.target for each in delays)),
            (*self.outputs, *(each.source for each in delays)),
            tuple(delays),
        )


class Cut(NamedTuple):
    """The blocks that are code, the signals that the code reads and writes, and the other blocks."""

    inside: list[Block]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    outside: list[Block]


def junction(output: str, gains: Mapping[str, float]) -> Block:
    return Block(None, Controller.static([list(gains.values())]), tuple(gains), (output,))


def driven_by(blocks: Iterable[Block]) -> list[str]:
    return [signal for block in blocks for signal in block.outputs]


def read_by(blocks: Iterable[Block]) -> list[str]:
    return list(dict.fromkeys(signal for block in blocks for signal in block.inputs))


def downstream(signals: Iterable[str], blocks: Sequence[Block]) -> set[str]:
    """These signals, and all that they reach through the blocks."""
    reached = set(signals)
    while new := {*driven_by(block for block in blocks if reached.intersection(block.inputs))} - reached:
        reached |= new
    return reached


def wiring_of(subject: SubjectLike, sign: float = 1.0) -> Wiring:
    """The wiring of a loop or a diagram. A bare plant is closed by u = K (sign y)."""
    return subject.wiring if isinstance(subject, Wired) else Loop.around(as_model(subject), sign).wiring


def wirings_of(design: DesignRecord) -> list[Wiring]:
    """Each of the design's loops once."""
    return list(
        dict.fromkeys(wiring_of(goal.measured) for goal in {g.plant: g for g in design.goals}.values())
    )


def cut_of(design: DesignRecord, wiring: Wiring, inputs: Names | None, outputs: Names | None) -> Cut:
    """The code between these signals. By default it is the tuned blocks with their junctions."""
    if (inputs is None) != (outputs is None):
        raise InputError("Give both ", Argument("inputs"), " and ", Argument("outputs"), ", or neither.")
    if wiring.blocks is None:
        if inputs is not None:
            raise InputError(
                Argument("inputs"), " names the signals of a diagram, and this design has none. Leave it out."
            )
        return _textbook(design, wiring)
    blocks = _blocks(design, wiring)
    if inputs is not None and outputs is not None:
        return _between(blocks, named(wiring, inputs, "The inputs"), named(wiring, outputs, "The outputs"))
    return _tuned_with_junctions(blocks)


def _tuned_with_junctions(blocks: list[Block]) -> Cut:
    """The code leads to the signal that is called u. Without one, it goes on for as long as nothing else is added."""
    code = [block for block in blocks if not block.is_model]
    tuned = [block for block in code if block.is_tuned]
    commanded = downstream(driven_by(tuned), code)
    ends = {signal for signal in commanded if signal.partition("[")[0] == "u"}
    ends = ends or {*driven_by(block for block in code if commanded.issuperset(block.inputs))}
    ends |= {*read_by(tuned), *driven_by(tuned)}
    is_code = [not block.is_model and bool(downstream(block.outputs, code) & ends) for block in blocks]
    inside, outside = (
        [b for b, each in zip(blocks, is_code, strict=True) if each == side] for side in (True, False)
    )
    driven = driven_by(inside)
    inputs = tuple(signal for signal in read_by(inside) if signal not in driven)
    # A signal that only a weighting filter reads drives no actuator.
    outputs = [signal for signal in driven if signal in commanded and signal in read_by(outside)]
    on_a_loop = [signal for signal in outputs if downstream([signal], outside) & {*inputs}]
    return Cut(inside, inputs, tuple(on_a_loop or outputs), outside)


def separate_blocks(cut: Cut) -> Cut:
    """The tuned blocks alone, each with inputs of its own."""
    tuned = [block for block in cut.inside if block.is_tuned]
    own = [
        block._replace(inputs=tuple(f"{block.name}: {k}" for k in range(len(block.inputs))))
        for block in tuned
    ]
    return Cut(own, tuple(read_by(own)), tuple(driven_by(own)), [])


def around(wiring: Wiring, cut: Cut, order: int, delays: Sequence[float]) -> Wiring:
    """The diagram in which one tunable block stands for all the code.

    That block has one more output and one more input for each of the `delays`, which become models.
    """
    before, after = ([f"{side} ring buffer {k}" for k in range(len(delays))] for side in ("before", "after"))
    names, inputs, outputs = (
        (*wiring.signals, *before, *after),
        (*cut.inputs, *after),
        (*cut.outputs, *before),
    )

    def rows(signals: Iterable[str]) -> np.ndarray:
        return np.eye(len(names))[[names.index(signal) for signal in signals]]

    plants = [block for block in cut.outside if block.is_model]
    buffers = [DelayPlant([], [], [], {time: 1.0}, dt=wiring.dt) for time in delays]
    return replace(
        wiring,
        models=(*(block.content for block in plants if isinstance(block.content, Model)), *buffers),
        signals=names,
        driven=rows([*driven_by(plants), *after, *outputs]).T,
        joined=np.pad(wiring.joined, (0, 2 * len(delays))) * ~np.isin(names, cut.outputs)[:, None],
        read=rows([*(signal for block in plants for signal in block.inputs), *before, *inputs]),
        control_names=outputs,
        measurement_names=inputs,
        blocks=Blocks((TunedBlock("law", as_structure(None), order, inputs, outputs),)),
    )


def named(wiring: Wiring, names: Names, what: str) -> tuple[str, ...]:
    """These signals of a diagram, with a vector's name replaced by those of its entries."""
    return tuple(wiring.signals[k] for k in signal_numbers(wiring.signals, names, what))


def _control_terms(plant: DelayPlant) -> dict[float, np.ndarray]:
    """[[A, B], [C, D]] for each delay."""
    rows = [[getattr(plant, name) for name in row] for row in ("AB", "CD")]
    return {
        time: np.block([[terms.get(time, 0 * next(iter(terms.values()))) for terms in row] for row in rows])
        for time in (0.0, *plant.delays)
    }


def _tuned(design: DesignRecord, name: str, K: Controller, inputs: Names, outputs: Names) -> Block:
    return Block(name, K, tuple(inputs), tuple(outputs), design.laws[name] if K.scheduled_on else None)


def _textbook(design: DesignRecord, wiring: Wiring) -> Cut:
    """The law u = K (r - y) of a loop, or u = K (y - r) of a bare plant. Its inputs are r and then y."""
    model = wiring.models[0]

    def vector(letter: str, count: int) -> tuple[str, ...]:
        return (letter,) if count == 1 else tuple(f"{letter}[{i}]" for i in range(count))

    r, e, y = (vector(letter, model.outputs) for letter in "rey")
    u = vector("u", model.inputs)
    named_y, named_u = (
        default if not own or own[0] == f"{default[0][0]}[0]" else own
        for own, default in ((model.output_names, y), (model.input_names, u))
    )
    if len({*r, *e, *named_y, *named_u}) == 3 * len(y) + len(u):
        y, u = named_y, named_u
    sign = 1.0 if wiring.is_textbook else -1.0
    code = [
        junction(error, {set_point: sign, output: -sign})
        for error, set_point, output in zip(e, r, y, strict=True)
    ]
    if (weighted := design.two_degree_law) is None:
        code.append(_tuned(design, "", design.matrices, e, u))
    else:
        code.append(Block("", weighted, r + y, u, set_points=len(r)))
    return Cut(code, r + y, u, [Block(model.name or "the plant", model, u, y)])


def _blocks(design: DesignRecord, wiring: Wiring) -> list[Block]:
    names = np.array(wiring.signals, dtype=object)
    reads, drives = iter(names[wiring.read.argmax(axis=1)]), iter(names[wiring.driven.argmax(axis=0)])
    blocks = []
    for model in wiring.models:
        inputs = tuple(next(reads) for _ in range(model.inputs))
        outputs = tuple(next(drives) for _ in range(model.outputs))
        blocks.append(Block(model.name or f"the block that drives {outputs[0]}", model, inputs, outputs))
    for each in wiring.blocks or ():
        blocks.append(_tuned(design, each.name, design.block_matrices[each.name], each.inputs, each.outputs))
    for name, row in zip(names, wiring.joined, strict=True):
        blocks += (
            [junction(name, dict(zip(names[row != 0], row[row != 0], strict=True)))] if row.any() else []
        )
    return blocks


def _between(blocks: list[Block], inputs: tuple[str, ...], outputs: tuple[str, ...]) -> Cut:
    """The blocks on which the outputs depend, back as far as the inputs."""
    drivers = {signal: k for k, block in enumerate(blocks) for signal in block.outputs}
    found: set[int] = set()
    pending = list(outputs)
    while pending:
        if (signal := pending.pop()) not in drivers:
            raise InputError(
                f"The law needs {signal!r}, which no block drives. Add it to ", Argument("inputs"), "."
            )
        if drivers[signal] not in found:
            found.add(drivers[signal])
            pending += [each for each in blocks[drivers[signal]].inputs if each not in inputs]
    inside, outside = ([b for k, b in enumerate(blocks) if (k in found) == side] for side in (True, False))
    for signal in inputs:
        if signal in driven_by(inside) or signal not in read_by(inside):
            fault = "computes" if signal in driven_by(inside) else "does not read"
            raise InputError(f"The law {fault} {signal!r}. Leave it out of ", Argument("inputs"), ".")
    if not any(block.is_tuned for block in inside):
        raise InputError(f"No tunable block lies between {', '.join(inputs)} and {', '.join(outputs)}.")
    if not any(block.is_model for block in outside):
        raise InputError(
            "The plant itself lies between these signals. Add its measured outputs to ",
            Argument("inputs"),
            ".",
        )
    plants = [block for block in outside if not block.is_tuned]
    for signal in driven_by(block for block in inside if block.is_model):
        if signal not in outputs and downstream([signal], plants) & {*inputs}:
            raise InputError(
                f"The law would compute {signal!r}, which drives a plant. If it is measured, add it to ",
                Argument("inputs"),
                ", and otherwise to ",
                Argument("outputs"),
                ".",
            )
    return Cut(inside, inputs, outputs, outside)
