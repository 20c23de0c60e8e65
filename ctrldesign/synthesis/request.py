"""What `design` was asked for, checked once."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from nsopt_core.arrays import Array
from plants.checks import (
    SampleTime,
    compatible_times,
    describe_time,
    finite_number,
    positive_number,
    whole_number,
)
from plants.closed_loops.closed_loop import Reads
from plants.controllers.blocks import Blocks, TunedBlock
from plants.controllers.closed_loop import state_matrix
from plants.controllers.controller import Controller
from plants.controllers.derivative import unfiltered, with_filter
from plants.controllers.internal_model import InternalModel
from plants.controllers.loop_response import Start
from plants.controllers.parameterization import Parameterization, Sizing
from plants.controllers.registry import StructureLike, as_structure
from plants.controllers.settings import OperatingPoint
from plants.controllers.variables import Variables
from plants.errors import InputError
from plants.goals import (
    Bound,
    Goal,
    Stabilize,
    default_goal,
    keep_stable,
    spectral_goal,
)
from plants.loops.channel import Channel
from plants.loops.diagram import Diagram
from plants.loops.subjects import Wired
from plants.lti.foreign import is_system
from plants.measures.stability import boundary, is_stable
from plants.models.model import Model
from plants.models.plant import Plant, as_model, dense
from plants.models.scaling import Scales, natural_scales
from plants.perturbed.scaled_goals import ScaledPeak
from plants.uncertain.operating_range import operating_ranges

MAX_VARIABLES = 1_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    objectives: tuple[Goal, ...]
    constraints: tuple[Bound, ...]
    dt: SampleTime  # never None
    order: int
    structure: Parameterization
    initial: Controller | None
    starts: tuple[Start, ...] = ()  # those that the structure proposes, which come after `initial`
    stable_controller: bool
    max_gain: float | None
    gain_penalty: float
    single_precision: bool = False  # the controller's entries are float32 numbers
    guards_rounding: bool = False  # iterates are kept only if their values survive rounding
    internal_model: InternalModel | None = None
    nominal_point: OperatingPoint = field(default_factory=dict)  # where a scheduled controller is reported

    @property
    def discrete(self) -> bool:
        return bool(self.dt)

    @property
    def boundary(self) -> float:
        """The spectral radius or abscissa at which stability ends."""
        return boundary(self.discrete)

    @property
    def goals(self) -> list[Goal]:
        return [*self.objectives, *(bound.goal for bound in self.constraints)]

    @property
    def plants(self) -> list[Plant]:
        return list(dict.fromkeys(goal.plant for goal in self.goals))

    @property
    def blocks(self) -> Blocks:
        """A diagram's tunable blocks, or else the controller as the only block."""
        if isinstance(self.structure, Blocks):
            return self.structure
        plant = self.plants[0]
        signals = ("",) * plant.outputs, ("",) * plant.inputs
        return Blocks((TunedBlock("the controller", self.structure, self.order, *signals),))

    @property
    def controller_title(self) -> str:
        """What messages call the controller that is sought."""
        return self.structure.title(self.order)

    @property
    def only_stabilize(self) -> bool:
        return self.objectives[0].asks_only_stability and not self.gain_penalty

    @property
    def spectral(self) -> bool:
        return all(goal.reads is Reads.OUTERMOST_POLE for goal in self.objectives)

    @property
    def mu_goal(self) -> ScaledPeak | None:
        """The goal that stands in for one on a perturbed model; of several, the first with a performance block."""
        found = [goal for goal in self.goals if isinstance(goal, ScaledPeak)]
        return max(found, key=lambda goal: len(goal.blocks), default=None)

    @cached_property
    def has_free_states(self) -> bool:
        """The controller has states, and its structure restricts at most D, as for a strictly proper one."""
        return self.structure.has_free_states((self.plants[0].inputs, self.plants[0].outputs), self.order)

    @cached_property
    def goal_variables(self) -> dict[int, Variables]:
        """The variables that goals bring along, by each goal's place in `goals`."""
        found = (goal.own_variables(self.order) for goal in self.goals)
        return {place: variables for place, variables in enumerate(found) if variables is not None}

    @property
    def any_realization(self) -> bool:
        """The controller has states, and nothing asked depends on their coordinates."""
        unsized = self.max_gain is None and not self.gain_penalty
        invariant = all(goal.any_realization for goal in self.goals)
        return self.has_free_states and unsized and invariant

    def sizing(self, scales: Scales) -> Sizing:
        """What the structure needs to make its variables."""
        return Sizing(scales, self.dt, self.order, self.nominal_point, self.internal_model)

    def reported(self, score: Any) -> Any:
        """The objective as a design reports it, from the one that is minimised."""
        first = self.objectives[0]
        if isinstance(first, Stabilize):
            return score + first.weight * first.limit
        return 1 / score if all(goal.maximized for goal in self.objectives) else score

    def is_stabilized(self, plant: Plant, K: Array) -> bool:
        """Whether the controller [[D, C], [B, A]] stabilises the plant."""
        return is_stable(state_matrix(plant, self.order).close(K), self.discrete)

    def name_of(self, plant: Plant) -> str:
        plants = self.plants
        kind = "diagram" if isinstance(self.structure, Blocks) else "plant"
        return plant.name or (f"this {kind}" if len(plants) == 1 else f"plant {plants.index(plant) + 1}")


def checked_request(
    goals: Any,
    subject_to: Any,
    order: int,
    structure: StructureLike,
    initial: Any,
    stable_controller: bool,
    max_gain: float | None,
    gain_penalty: float,
) -> Request:
    objectives, constraints = _goals(as_list(goals), as_list(subject_to))
    everything = [*objectives, *(bound.goal for bound in constraints)]
    dt = _shared_time(everything)
    first = everything[0].plant
    blocks = _shared_blocks(everything)
    if blocks is not None and (structure is not None or order):
        raise InputError(
            "A diagram's Tunable blocks have their own structures and orders. Leave those two out."
        )
    structure = blocks or as_structure(structure)
    _check_schedules(structure, everything)
    measurement = all(goal.feeds_measurement for goal in everything)
    controller = None if initial is None else _initial(initial, first.with_dt(dt), structure, measurement)
    order = _order(whole_number("order", order, 0), structure, controller, first)
    if finite_number("gain_penalty", gain_penalty) < 0:
        raise InputError(f"gain_penalty must not be negative, and is {gain_penalty:g}.")
    if gain_penalty:  # which must not outweigh stability
        constraints += [goal.as_bound() for goal in objectives if goal.asks_only_stability]
    members = [block.structure for block in blocks] if blocks else [structure]
    if stable_controller and any(each.integrates for each in members):
        raise InputError(
            "A controller with an integrator is never stable. Drop stable_controller, or the i term."
        )
    return Request(
        objectives=tuple(objectives),
        constraints=tuple(constraints),
        dt=dt,
        order=order,
        structure=structure,
        initial=controller,
        stable_controller=bool(stable_controller) and order > 0,
        max_gain=None if max_gain in (None, math.inf) else positive_number("max_gain", max_gain),
        gain_penalty=float(gain_penalty),
        nominal_point=first.operating_point,
    )


def _check_schedules(structure: Parameterization, goals: list[Goal]) -> None:
    """Raises an error unless the structure, and each weight, has a value wherever the plants may operate."""

    def spans(goals: list[Goal]) -> dict[str, tuple[float, float]]:
        return {name: span[:2] for name, span in operating_ranges(goals).items()}

    structure.check_schedule([goal.plant.operating_point for goal in goals], spans(goals))
    for goal in goals:
        for weight in goal.channel.weights if goal.channel else ():
            for definition in weight.schedule.definitions if weight.schedule else ():
                definition.check_schedule(spans([goal]))


def as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    single = isinstance(given, str | Channel) or is_system(given) or not hasattr(given, "__iter__")
    return [given] if single else list(given)


def _goals(given: list[Any], subject_to: list[Any]) -> tuple[list[Goal], list[Bound]]:
    """A bare plant stands for its spectral goal among the objectives, and for its stability as a constraint."""
    for item in (*given, *subject_to):
        if isinstance(item, Channel):
            raise InputError(
                f"{item.label} is a channel, not a goal. Say what to measure of it: HinfNorm(channel)."
            )
    if not given:  # a system is then both objective and constraint, and must become one plant
        subject_to = [as_model(item) if is_system(item) else item for item in subject_to]
        given = _stability_alone(subject_to)
    if any(isinstance(item, Bound) for item in given):
        raise InputError(
            "A bound is a constraint: put it in subject_to. To meet bounds only, give None for the goals."
        )
    items: list[Any] = [item if isinstance(item, Goal | Wired) else as_model(item) for item in given]
    stated = [item.discrete for item in items if isinstance(item, Goal)]
    stated += [bool(_dt(item)) for item in items if not isinstance(item, Goal) and _dt(item) is not None]
    stated += [item.goal.discrete for item in subject_to if isinstance(item, Bound)]
    objectives = [_objective(item, stated) for item in items]
    constraints = [_constraint(item, objectives[0]) for item in subject_to]
    others = [goal for goal in objectives if not goal.asks_only_stability]
    if others:
        constraints += [goal.as_bound() for goal in objectives if goal.asks_only_stability]
    objectives = others or objectives
    return objectives, constraints + _implied_stability([*objectives, *(bound.goal for bound in constraints)])


def _stability_alone(subject_to: list[Any]) -> list[Goal]:
    """The objectives of a design that only has to meet its bounds."""
    if not subject_to:
        raise InputError("There is nothing to design for. Give a plant or a goal.")
    goals = [item.goal if isinstance(item, Bound) else item for item in subject_to]
    goals = [goal if isinstance(goal, Goal) else Stabilize(goal) for goal in goals]
    return [stability_of(goal) for goal in {goal.plant: goal for goal in goals}.values()]


def _implied_stability(goals: list[Goal]) -> list[Bound]:
    """A constraint for each loop that must be stable, but whose goals would not tell the search where that ends."""
    guarded = {goal.plant for goal in goals if goal.repels_instability and not goal.cut_paths}
    return [
        stability_of(goal).as_bound()
        for plant, goal in {goal.plant: goal for goal in goals}.items()
        if plant not in guarded
    ]


def stability_of(goal: Goal) -> Stabilize:
    """The stability of the goal's whole loop or diagram, with nothing cut."""
    if goal.subject is not None:
        return Stabilize(Diagram.of(goal.subject.wiring))
    return Stabilize(goal.plant.with_dt(True) if goal.discrete else goal.plant)


def _dt(item: Plant | Wired) -> SampleTime:
    return item.wiring.dt if isinstance(item, Wired) else item.dt


def _shared_blocks(goals: list[Goal]) -> Blocks | None:
    """The tunable blocks of the diagrams, which must be the same in all."""
    found = [goal.subject.wiring.blocks for goal in goals if goal.subject and goal.subject.wiring.blocks]
    for blocks in found[1:]:
        if blocks.summary != found[0].summary:
            raise InputError(
                f"One diagram tunes {found[0].summary}, but another {blocks.summary}. Build each from the same "
                "Tunable blocks, in the same order."
            )
    return found[0] if found else None


def _objective(item: Goal | Plant | Wired, stated: list[bool]) -> Goal:
    """The goal that an item stands for. `stated` says which of the items with a known time base are discrete."""
    if isinstance(item, Goal):
        return item
    return spectral_goal(item, stated[0]) if _dt(item) is None and stated else default_goal(item)


def _constraint(item: Any, objective: Goal) -> Bound:
    if isinstance(item, Bound):
        return item
    if isinstance(item, Stabilize):
        return item.as_bound()
    if isinstance(item, Goal):
        sign = ">=" if item.maximized else "<="
        raise InputError(f"A constraint needs a bound: write {type(item).__name__}(...) {sign} limit.")
    return keep_stable(item, objective)


def _shared_time(goals: list[Goal]) -> SampleTime:
    """The goals' common time base. It also checks that one controller fits every plant."""
    plants = list(dict.fromkeys(goal.plant for goal in goals))
    names = {plant: plant.name or f"Plant {i + 1}" for i, plant in enumerate(plants)}
    first, leader = plants[0], goals[0]
    for goal in goals[1:]:
        plant = goal.plant
        if (plant.inputs, plant.outputs) != (first.inputs, first.outputs):
            matrix = "B" if plant.inputs != first.inputs else "C"
            raise InputError(
                f"{names[plant]}: its {matrix} makes the gain {plant.inputs} x {plant.outputs} (inputs x outputs), "
                f"but for {names[first]} it is {first.inputs} x {first.outputs}. One controller must fit all."
            )
        if goal.discrete != leader.discrete or not compatible_times(plant.dt, leader.plant.dt):
            raise InputError(
                f"The sample times are mixed: {names[leader.plant]} is {_time_of(leader)}, but {names[plant]} is "
                f"{_time_of(goal)}. One controller needs one dt."
            )
        if plant.dt is not None and (leader.plant.dt is None or leader.plant.dt is True):
            leader = goal
    return (leader.discrete or 0.0) if leader.plant.dt is None else leader.plant.dt


def _time_of(goal: Goal) -> str:
    if goal.plant.dt is not None:
        return f"in {describe_time(goal.plant.dt)}"
    return f"taken to be {'discrete' if goal.discrete else 'continuous'} for its {goal.title}, as it states no dt"


def _initial(initial: Any, plant: Plant, structure: Parameterization, measurement: bool) -> Controller:
    if isinstance(initial, str | os.PathLike):
        from plants.io import load_controller

        initial = load_controller(initial)
    if isinstance(initial, Controller):
        initial = initial.reading(measurement)
    if isinstance(initial, Mapping):
        return structure.controller_from(
            {name: _proper(each, plant) for name, each in initial.items()}, plant
        )
    return structure.controller_from(_proper(initial, plant), plant)


def _proper(initial: Any, plant: Model) -> Any:
    """The start as it is, or with a fast filter if its derivative has none."""
    ideal = unfiltered(initial)
    return initial if ideal is None else with_filter(ideal, natural_scales([dense(plant)], False).frequency)


def _order(order: int, structure: Parameterization, initial: Controller | None, plant: Plant) -> int:
    """An order of 0, the default, gives way to one that the structure or the initial controller implies."""
    shape = (plant.inputs, plant.outputs)
    implied = structure.order(shape)
    if implied is not None and order not in (0, implied):
        advice = "Leave order out" + (
            "; a decentralised block is (inputs, outputs, order)" if structure.has_matrices else ""
        )
        raise InputError(f"The structure has order {implied}, but order is {order}. {advice}.")
    order = implied if implied is not None else order or (initial.order if initial else 0)
    if initial and initial.order > order:
        raise InputError(
            f"The initial controller has order {initial.order}, above the order {order} asked for."
        )
    if (count := (shape[0] + order) * (shape[1] + order)) > MAX_VARIABLES:
        raise InputError(f"Order {order} makes {count:,} variables, and the limit is {MAX_VARIABLES:,}.")
    return order
