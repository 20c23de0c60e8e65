"""A closed loop over a box as one system M, whose first channels the parameters close."""

from typing import NamedTuple

import numpy as np

from plants.closed_loops.closed_loop import RobustForm, replaced
from plants.closed_loops.dense import DenseClosedLoop
from plants.closed_loops.matrices import per_sample
from plants.errors import InputError
from plants.loops.channel import Channel
from plants.loops.weights import Weight
from plants.lti.system import Realization
from plants.models.model import Model
from plants.models.plant import Plant
from plants.mu.blocks import DeltaBlock
from plants.perturbed.description import Perturbation
from plants.perturbed.model import Perturbed
from plants.perturbed.opened import Opened
from plants.proofs.delays import PHASE, is_remainder, without_delays
from plants.proofs.fractional import Cell, NotProvable, Variable, fractional_form
from plants.uncertain.closed_loop import BoxClosedLoop
from plants.uncertain.joint import Family

MOST_CHANNELS = 60  # of the variables; beyond that, the scales for one frequency take many seconds


class PulledOut(NamedTuple):
    """M, with the variable that closes each of its first channels. Those of one variable follow each other."""

    system: Realization
    variables: tuple[Variable, ...]

    @property
    def has_delays(self) -> bool:
        return any(map(is_remainder, self.variables))


def pulled_out(loop: BoxClosedLoop, form: RobustForm, region: Cell) -> PulledOut:
    """The loop's system M, which holds for the parameters in `region`. Raises `NotProvable`."""
    if loop.controller.scheduled_on or (form.channel and any(each.schedule for each in form.channel.weights)):
        raise NotProvable("A proof does not cover a controller or a weight that is scheduled.")
    if not all(isinstance(model, Family | Plant) for model in loop.models):
        raise NotProvable(
            "A proof needs the other blocks of the diagram to be dense plants, or written as text."
        )
    plants = {family: _with_ports(family, k, region) for k, family in enumerate(loop.families)}
    opened = Opened(replaced(loop.whole, {family: model for family, (model, _) in plants.items()}))
    try:
        M = opened.closable(form).subject
    except InputError:
        raise NotProvable(
            "A proof needs the parts of a channel to take their input at one place and through one weight."
        ) from None
    channel = M if isinstance(M, Channel) else None
    dense = DenseClosedLoop(M.wiring if isinstance(M, Channel) else M, loop.controller, loop.discrete)
    A, B, C, D = dense.realization(channel, per_sample(form.band, loop.dt))
    if not np.isfinite(D).all():
        raise NotProvable(
            "A pole of the goal's weight is not cancelled in every channel that the proof needs."
        )
    variables = [variable for _, own in plants.values() for variable in own]
    if len(variables) > MOST_CHANNELS:
        raise NotProvable(
            f"The parameters enter the plant's equations {len(variables)} times, too often to prove."
        )
    order = np.argsort([variables.index(variable) for variable in variables], kind="stable")
    rows, columns = (np.append(order, np.arange(len(order), count)) for count in D.shape)
    system = Realization(A, B[:, columns], C[rows], D[np.ix_(rows, columns)])
    return PulledOut(system, tuple(variables[k] for k in order))


def _with_ports(family: Family, number: int, region: Cell) -> tuple[Model, tuple[Variable, ...]]:
    """The family as a model whose first w and z its variables close."""
    if family.formula is None:
        raise NotProvable(
            f"A proof has to see into {family.name or 'the plant'}, which a function hides. Write it as text, as in "
            'Uncertain("k / (tau*s + 1)", k=(1, 2), tau=(3, 5)); a sampled plant is written in z.'
        )
    realization = family.formula.realization
    factors = without_delays(realization, str(number), region)
    phases = {name for row in factors[1] for entry in row for name in entry.names if name.startswith(PHASE)}
    box = {name: span[::2] for name, span in family.box.ranges.items()} | dict.fromkeys(phases, (-1.0, 1.0))
    left, right = (
        fractional_form(each, family.box.nominal | dict.fromkeys(phases, 0.0), box) for each in factors
    )
    (loop, into, out_of, at_nominal), variables = left.system @ right.system, left.variables + right.variables
    # The states that stand for the delays come last in the product, and go first.
    added = len(at_nominal) - len(realization.system)
    n, at_nominal = realization.states + added, np.roll(at_nominal, added, axis=(0, 1))
    into, out_of = np.roll(into, added, axis=1), np.roll(out_of, added, axis=0)
    if not n or not variables:
        raise NotProvable("The plant's formula has no state, or does not depend on its parameters.")
    A, B, C, D = Realization.from_matrix(at_nominal, n)
    ports = {"B1": out_of[:n], "C1": into[:, :n], "D11": loop, "D12": into[:, n:], "D21": out_of[n:]}
    base, count = Plant(A, B, C, D, **ports, dt=family.dt), len(variables)  # type: ignore[arg-type]
    block = Perturbation("block", Weight.constant(np.eye(count)), (DeltaBlock(count, count),))
    return Perturbed(base, (block,), family.name), variables
