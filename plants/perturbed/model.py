"""`perturbed`: a model with unmodelled dynamics."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from plants.checks import SampleTime, compatible_times, describe_time, whole_number
from plants.closed_loops.approximated import ModelGoal, SomeGoal, StandIn
from plants.closed_loops.closed_loop import Assessment, Whole
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.goals import Goal
from plants.goals.mu import is_perturbed
from plants.loops.formula_weights import weight_for
from plants.loops.weights import Weight, WeightLike, as_weight, diagonal
from plants.lti.foreign import System
from plants.measures.resolvent import Complex
from plants.models.model import Model, Signals
from plants.models.plant import Plant, as_model, dense
from plants.mu.blocks import DeltaBlock
from plants.perturbed.closed_loop import PerturbedClosedLoop
from plants.perturbed.description import Perturbation, PerturbedModel, Place
from plants.perturbed.inserted import with_perturbation
from plants.perturbed.scaled_goals import scaled_goal

if TYPE_CHECKING:
    import control


def perturbed(
    plant: "Model | System",
    *,
    input: "WeightLike | Sequence[WeightLike] | None" = None,
    output: "WeightLike | Sequence[WeightLike] | None" = None,
    additive: "WeightLike | Sequence[WeightLike] | None" = None,
    diagonal: bool = False,
    blocks: Sequence[tuple[int, int]] | None = None,
    name: str | None = None,
) -> "Perturbed":
    """A model with unmodelled dynamics: (I + Wo Do) G (I + Wi Di) + Wa Da, for all stable D of norm at most 1.

    It goes wherever a plant does. `Mu` measures its robust stability and performance, and `HinfNorm`, `DiskMargin`
    and `Stabilize` mean their worst case. Other goals are asked of its `nominal` model.

    Parameters
    ----------
    plant : Plant, system, or a model of any other kind
        The nominal model G. It may have delays or a box of parameters.
    input, output, additive : number, matrix, system, Formula or a list of them, optional
        The weights Wi, Wo and Wa, which give the perturbations' size at each frequency. A scalar serves every
        channel, and a list has a scalar for each. They must be stable, and may be improper.
    diagonal : bool
        Whether each channel has a scalar perturbation of its own. By default the perturbations couple the channels.
    blocks : list of (rows, columns), optional
        In the place of weights: the sizes of the complex blocks of a perturbation that closes the first channels
        of the plant's z and w. The other channels are its performance.
    name : str, optional
        Shown in reports, figures and errors. By default it is the plant's.

    Returns
    -------
    Perturbed

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> s = control.tf("s")
    >>> G = cd.perturbed(1 / (s + 1), input=(s + 0.2) / (0.5 * s + 1))
    >>> G
    Perturbed(at input; 1 states, 1 inputs, 1 outputs, continuous time)
    >>> round(cd.stability_margin(cd.Loop(G), 2.0).value, 2)
    1.25
    """
    base = as_model(plant)
    if is_perturbed(base):
        raise InputError(
            f"{base.name or 'The plant'} is perturbed already. Give all its weights to one call."
        )
    given: dict[Place, object] = {"input": input, "output": output, "additive": additive}
    weights = {place: _weight(place, value, base.dt) for place, value in given.items() if value is not None}
    if bool(weights) == (blocks is not None) or (diagonal and not weights):
        raise InputError(
            "perturbed needs either weights (input, output or additive, and perhaps diagonal) or blocks, and not both."
        )
    if base.dt is None:
        base = base.with_dt(next((weight.dt for weight in weights.values() if weight.dt is not None), 0.0))
    perturbations = [_weighted(base, place, weight, bool(diagonal)) for place, weight in weights.items()]
    if blocks is not None:
        perturbations.append(_closing_channels(base, blocks))
    return Perturbed(base, tuple(perturbations), base.name if name is None else str(name))


class Perturbed(PerturbedModel):
    """A model with unmodelled dynamics, as `perturbed` and `cover` make it.

    Attributes
    ----------
    nominal : Plant, or a model of another kind
        The model without a perturbation.
    weights : dict of control.TransferFunction or control.StateSpace
        The weights under "input", "output" and "additive", each with a row for every channel.
    """

    kind = "perturbed"

    @property
    def nominal(self) -> Model:  # type: ignore[override]
        return self.unperturbed

    @property
    def weights(self) -> "dict[str, control.LTI]":
        return {
            each.place: _as_system(each.weight, self.dt)
            for each in self.perturbations
            if each.place != "block"
        }

    def at(self, perturbation: WeightLike, plant: "Model | System | None" = None) -> Plant:
        """The plant with one perturbation in it, such as that of `worst_case` or `stability_margin`.

        Parameters
        ----------
        perturbation : number, matrix or python-control system
            Delta, with the blocks at the input, at the output and additive on its diagonal, in that order.
        plant : Plant or system, optional
            A dense plant to perturb in the place of the nominal model, such as one member of a box.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import control, ctrldesign as cd
        >>> cd.perturbed(control.tf(1, [1, 1]), output=0.5).at(-1).C
        array([[0.5]])
        """
        base = self.base if plant is None else as_model(plant)
        if not isinstance(base, Plant):
            raise InputError(
                "Only a dense plant can be given one perturbation. Pass one as the second argument, such as "
                "family.at(**parameters) or delayed_plant.pade(order)."
            )
        return with_perturbation(base.with_dt(self.dt), self.perturbations, as_weight(perturbation))

    @cached_property
    def approximation(self) -> Plant:
        return dense(self.unperturbed).renamed(self.name)

    @property
    def signals(self) -> Signals:
        return self.base.signals

    @property
    def states(self) -> int:
        return self.base.states

    @property
    def has_performance_channel(self) -> bool:
        if any(self.closed_channels):
            return dense(self.base).D11.shape != self.closed_channels
        return self.base.has_performance_channel

    def transfer(self, points: Complex) -> Complex:
        rows, columns = self.closed_channels
        return self.base.transfer(points)[:, rows:, columns:]

    def control_response(self, points: Complex) -> Complex:
        return self.base.control_response(points)

    def with_labels(self, **labels: str | Sequence[str] | None) -> Self:
        base = self.base.with_labels(**labels)
        return type(self)(base, self.perturbations, base.name if "name" in labels else self.name)

    def at_operating_point(self, point: Mapping[str, float]) -> Self:
        base = self.base.at_operating_point(point)
        return self if base is self.base else type(self)(base, self.perturbations, self.name)

    def sample(self, period: float) -> Model:
        raise InputError(
            f"{self.name or 'This model'} is perturbed, and cannot be sampled. Sample the nominal plant and the "
            "weights, and then perturb them."
        )

    def check_goal(self, goal: ModelGoal) -> None:
        if not goal.robust_forms() and not goal.asks_only_stability:
            raise InputError(
                f"{type(goal).__name__} is not supported on {self.name or 'this plant'}: the worst {goal.title} over "
                "unmodelled dynamics cannot be computed. Use Mu, HinfNorm, DiskMargin or Stabilize; or ask it of the "
                "nominal model, plant.nominal."
            )
        for form in goal.robust_forms():
            scaled_goal(goal.whole, form)  # which refuses what cannot be pulled out

    def close(self, whole: Whole, controller: Controller, discrete: bool) -> PerturbedClosedLoop:
        return PerturbedClosedLoop(whole, controller, discrete)

    def stand_in(self) -> StandIn:
        return _ScaledGoals()

    def to_dict(self, controller: Controller) -> dict[str, Any]:
        entry: dict[str, Any] = {"name": self.name, "members": [self.base]}
        if any(self.closed_channels):
            return entry | {"blocks": [[block.rows, block.columns] for block in self.blocks]}
        weights = {each.place: each.weight for each in self.perturbations}
        return entry | {"weights": weights, "diagonal": len(self.blocks) > len(self.perturbations)}

    @classmethod
    def from_dict(cls, entry: dict[str, Any]) -> Model:
        (base,), options = (
            entry["members"],
            {key: entry[key] for key in ("blocks", "diagonal") if key in entry},
        )
        return perturbed(base, **entry.get("weights", {}), **options, name=entry["name"])

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        places = ", ".join(name for each in self.perturbations for name in each.names)
        sizes = f"{self.states} states, {self.inputs} inputs, {self.outputs} outputs"
        return f"Perturbed({name}at {places}; {sizes}, {describe_time(self.dt)})"


class _ScaledGoals(StandIn):
    """The nominal models with the perturbations' channels. That is exact, since the scales are free at each frequency.

    `Stabilize` gets the nominal loop, and a design bounds mu beside it.
    """

    def members(self, goal: ModelGoal) -> Sequence[Hashable]:
        return range(len(goal.robust_forms()) or 1)

    def goal_on(self, goal: SomeGoal, member: Hashable) -> SomeGoal:
        assert isinstance(goal, Goal) and isinstance(member, int)
        if forms := goal.robust_forms():
            return cast(SomeGoal, scaled_goal(goal.whole, forms[member], goal.maximized, goal.weight))
        model = goal.models[0]
        assert isinstance(model, Perturbed)
        return cast(SomeGoal, goal.with_model(model, model.unperturbed))

    def improved(self, goal: ModelGoal, controller: Controller, truth: Assessment) -> None:
        return None


def _weight(place: Place, value: Any, dt: SampleTime) -> Weight:
    """A list that holds a system or a formula is the diagonal of a weight."""

    try:
        if isinstance(value, list | tuple) and not all(
            isinstance(each, Real | list | tuple | np.ndarray) for each in value
        ):
            return diagonal([weight_for(each, dt, {}) for each in value])
        return weight_for(value, dt, {})
    except InputError as error:
        raise error.within(place) from None


def _weighted(base: Model, place: Place, weight: Weight, is_diagonal: bool) -> Perturbation:
    """Checks a weight against the model, and gives the blocks that precede it."""
    driven = base.inputs if place == "input" else base.outputs
    read = base.outputs if place == "output" else base.inputs
    if weight.schedule:
        raise InputError(
            f"The {place} weight varies with the operating point. Write Uncertain(lambda q: perturbed(...)) for that."
        )
    if not compatible_times(weight.dt, base.dt):
        raise InputError(
            f"The time bases are mixed: the {place} weight is in {describe_time(weight.dt)}, but the plant is in "
            f"{describe_time(base.dt)}. Sample the weight, or write it in z."
        )
    weight = weight.repeated(driven) if weight.shape == (1, 1) else weight
    weight = weight if weight.is_constant else replace(weight, dt=base.dt)
    rows, columns = weight.shape
    if rows != driven:
        raise InputError(
            f"The {place} weight is {rows} x {columns}, but the plant has {driven} "
            f"{'inputs' if place == 'input' else 'outputs'}. It needs a row for each, or must be a scalar."
        )
    if is_diagonal and columns != read:
        raise InputError(f"The {place} perturbation would be {columns} x {read}, so it cannot be diagonal.")
    try:
        weight.modes  # noqa: B018 - refuses an unstable weight
    except InputError as error:
        raise error.within(place) from None
    return Perturbation(
        place, weight, (DeltaBlock(1, 1),) * read if is_diagonal else (DeltaBlock(columns, read),)
    )


def _closing_channels(base: Model, given: Sequence[tuple[int, int]]) -> Perturbation:
    """Checks blocks against the model's w and z."""
    try:
        pairs = [(rows, columns) for rows, columns in given]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise InputError(f"blocks is a list of (rows, columns), such as [(1, 1), (2, 2)], not {given!r}.")
    blocks = tuple(
        DeltaBlock(whole_number("A block's rows", rows, 1), whole_number("A block's columns", columns, 1))
        for rows, columns in pairs
    )
    needed = sum(block.rows for block in blocks), sum(block.columns for block in blocks)
    present = dense(base).D11.shape[::-1]
    w_left, z_left = np.subtract(present, needed)
    if min(w_left, z_left) < 0 or bool(w_left) != bool(z_left):
        raise InputError(
            f"The blocks do not fit {base.name or 'the plant'}: they drive {needed[0]} entries of w and read "
            f"{needed[1]} of z, but it has {present[0]} and {present[1]}. They must close all of both, or "
            "leave some of each for the performance."
            + (
                ""
                if any(present)
                else " Say which channels are y and u, with Plant.from_system(system, nmeas, ncon)."
            )
        )
    return Perturbation("block", Weight.constant(np.eye(needed[0])), blocks)


def _as_system(weight: Weight, dt: SampleTime) -> "control.LTI":
    import control

    proper = control.ss(weight.A, weight.B, weight.C, weight.P[0], dt)
    if not weight.degree:
        return proper
    powers = np.concatenate([weight.P[:0:-1], 0 * weight.P[:1]]).transpose(1, 2, 0)
    return control.tf(proper) + control.tf(powers.tolist(), np.ones((*weight.shape, 1)).tolist(), dt)
