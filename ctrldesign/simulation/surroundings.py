"""The blocks around the code, at any operating point: the design's plants, or others in their place."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ctrldesign.export.equations import Point
from ctrldesign.export.network import Block, Delay, Linear, driven_by
from ctrldesign.simulation.motion import DiscreteMotion, LinearMotion, Nonlinear, NonlinearMotion, connected
from nsopt_core.arrays import Array
from plants.checks import SampleTime, compatible_times, describe_time
from plants.delays.plant import DelayPlant
from plants.errors import InputError
from plants.lti.foreign import System, is_system
from plants.measured.model import Measured
from plants.messages import Argument
from plants.models.model import Model
from plants.models.plant import Plant, as_model, dense
from plants.perturbed.model import Perturbed
from plants.sparse.plant import SparsePlant
from plants.uncertain.family import Uncertain

PlantLike: TypeAlias = "Model | System | Sequence[Model | System]"


def in_time(model: Model, point: Point) -> tuple[Model, list[str]]:
    """The dense or delayed plant that is simulated for a model, and what must be said of that choice."""
    name = model.name or "the plant"
    match model:
        case Plant() | DelayPlant():
            return model, []
        case Uncertain():
            own = {key: value for key, value in point.items() if key in model.ranges}
            member, notes = in_time(model.at(**own), point)
            nominal = ", ".join(
                f"{key} = {span[1]:g}" for key, span in model.ranges.items() if key not in own
            )
            return member, notes + [f"The parameters of {name} are nominal: {nominal}."] * bool(nominal)
        case Perturbed():
            member, notes = in_time(model.nominal, point)
            return member, [*notes, f"The unmodelled dynamics of {name} are left out."]
        case Measured():
            return model.fitted, [
                f"A fit of {model.fitted.states} states stands for the measured response of {name}."
            ]
        case SparsePlant() if model.reduces_well:
            return model.projection, [
                f"A reduced model of {model.projection.states} states stands for {name}."
            ]
    return dense(model), [f"An approximate model of {dense(model).states} states stands for {name}."]


def with_plants(
    blocks: list[Block], given: PlantLike, names: Sequence[str]
) -> tuple[list[Block], list[Nonlinear]]:
    """The blocks with the given plants in the place of their own. `names` are the signals that those may name."""
    nonlinear = []
    for each in given if isinstance(given, Sequence) and not is_system(given) else [given]:
        plant = each if _is_nonlinear(each) else as_model(each)
        if isinstance(plant, Model):
            sizes, labels = (plant.inputs, plant.outputs), (plant.input_names or (), plant.output_names or ())
        else:
            sizes, labels = (plant.ninputs, plant.noutputs), (plant.input_labels, plant.output_labels)
        inputs, outputs = map(tuple, labels)
        if not (inputs and outputs and {*inputs} <= {*names} and {*outputs} <= {*driven_by(blocks)}):
            own = [block for block in blocks if block.is_model]
            if len(own) != 1 or (len(own[0].inputs), len(own[0].outputs)) != sizes:
                places = "; ".join(f"from {', '.join(b.inputs)} to {', '.join(b.outputs)}" for b in own)
                raise InputError(
                    Argument("plant"),
                    f" has {sizes[0]} inputs and {sizes[1]} outputs, and fits no place. Name them as the signals of "
                    f"the design's own plants, which lead {places}.",
                )
            inputs, outputs = own[0].inputs, own[0].outputs
        replaced = [block for block in blocks if {*block.outputs} & {*outputs}]
        if missing := [signal for signal in driven_by(replaced) if signal not in outputs]:
            raise InputError(
                Argument("plant"), f" must also give {', '.join(missing)}, as the block it replaces does."
            )
        blocks = [block for block in blocks if {*block.outputs}.isdisjoint(outputs)]
        if isinstance(plant, Model):
            blocks.append(Block(plant.name or "the plant", plant, inputs, outputs))
        else:
            nonlinear.append(Nonlinear(plant, inputs, outputs))
    return blocks, nonlinear


def _is_nonlinear(system: object) -> bool:
    import control

    return isinstance(system, control.NonlinearIOSystem) and not isinstance(system, control.LTI)


class Surroundings:
    """The blocks as one system. Its inputs are the `given` signals and then the delays' outputs; its outputs are the
    `shown` signals and then the delays' inputs."""

    def __init__(
        self,
        blocks: Sequence[Block],
        nonlinear: Sequence[Nonlinear],
        given: Sequence[str],
        shown: Sequence[str],
    ) -> None:
        self.blocks, self.nonlinear, self.given, self.shown = blocks, nonlinear, given, shown
        self.dt = _time_base(
            [b.content.dt for b in blocks if b.name is not None] + [n.system.dt for n in nonlinear]
        )
        self.notes: dict[str, None] = {}
        self._sizes: Array | None = None
        self._in_observer_form = {block.outputs for block in blocks if _has_moving_numerator(block)}
        self._fixed = {k: block.linear for k, block in enumerate(blocks) if not block.is_model}

    def at(self, point: Point) -> tuple[LinearMotion, list[Delay]]:
        parts = [self._fixed.get(k) or self._linear(block, point) for k, block in enumerate(self.blocks)]
        delays = [delay for part in parts for delay in part.delays]
        inputs = [
            *self.given,
            *(each.target for each in delays),
            *(s for n in self.nonlinear for s in n.outputs),
        ]
        outputs = [
            *self.shown,
            *(each.source for each in delays),
            *(s for n in self.nonlinear for s in n.inputs),
        ]
        system = connected(parts, inputs, outputs)
        if not self.nonlinear:
            return (DiscreteMotion if self.dt else LinearMotion)(system, bool(delays)), delays
        if self._sizes is None:
            self._sizes = np.zeros(system.states + sum(each.system.nstates for each in self.nonlinear))
        return NonlinearMotion(
            system, bool(delays), self.nonlinear, point, self._sizes, bool(self.dt)
        ), delays

    def state(self, point: Point, given: Array | None, plants: int) -> Array:
        """The whole state. `given` is that of the nonlinear plants, or else of the models among the first blocks."""
        sizes = [self._linear(block, point).system.states for block in self.blocks]
        chosen = [block.is_model and k < plants and not self.nonlinear for k, block in enumerate(self.blocks)]
        chosen += [True] * len(self.nonlinear)
        own = np.repeat(chosen, sizes + [each.system.nstates for each in self.nonlinear])
        x = np.zeros(len(own))
        if given is not None:
            if given.size != own.sum():
                raise InputError(
                    Argument("initial_state"),
                    f" has {given.size} entries, and the plant has {own.sum()} states.",
                )
            x[own] = given.ravel()
        return x

    def _linear(self, block: Block, point: Point) -> Linear:
        if not isinstance(block.content, Model):
            return block.linear
        plant, notes = in_time(block.content, point)
        self.notes |= dict.fromkeys(notes)
        part = block._replace(content=plant).linear
        return _transposed(part) if block.outputs in self._in_observer_form else part


def _has_moving_numerator(block: Block) -> bool:
    """Whether it is a family of transfer functions in controller form, whose y would jump with its parameters."""
    family = block.content
    if (
        not isinstance(family, Uncertain)
        or family.from_saved_result
        or (family.inputs, family.outputs) != (1, 1)
    ):
        return False
    A, B, C, _ = block._replace(content=in_time(family, {})[0]).linear.system
    if B[1:].any() or not np.array_equal(A[1:], np.eye(len(A), k=-1)[1:]):
        return False
    others = (in_time(family, {name: span[0]})[0] for name, span in family.ranges.items())
    return any(not np.array_equal(block._replace(content=each).linear.system.C, C) for each in others)


def _transposed(part: Linear) -> Linear:
    """A system with one input and one output, with the same transfer function from its dual states."""
    delays = tuple(each._replace(source=each.target, target=each.source) for each in part.delays)
    return Linear(
        part.system.T, (part.inputs[0], *part.outputs[1:]), (part.outputs[0], *part.inputs[1:]), delays
    )


def parameters_of(blocks: Sequence[Block]) -> list[str]:
    """The names of the parameters with which the blocks' models vary."""
    return [name for block in blocks if isinstance(block.content, Uncertain) for name in block.content.ranges]


def reading(block: Block, new: Mapping[str, str]) -> Block:
    """The block with these signals in the place of those that it reads."""
    return block._replace(inputs=tuple(new.get(signal, signal) for signal in block.inputs))


def _time_base(each: Sequence[SampleTime]) -> SampleTime:
    found: SampleTime = None
    for dt in each:
        if not compatible_times(dt, found):
            raise InputError(
                f"The plants mix {describe_time(found)} with {describe_time(dt)}. Give them all in one time base."
            )
        found = dt if found is None or (found is True and dt) else found
    return found
