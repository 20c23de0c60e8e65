"""The loop of a controller whose derivative has no filter, around a plant that has that derivative as an output."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial, singledispatch
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.checks import size
from plants.controllers.controller import Controller
from plants.controllers.derivative import unfiltered
from plants.delays.plant import DelayPlant
from plants.errors import InputError
from plants.goals import default_goal
from plants.loops.channel import Channel
from plants.loops.loop import Loop
from plants.loops.subjects import SubjectLike
from plants.loops.wiring import Path
from plants.measured.model import Measured
from plants.measures.resolvent import Complex
from plants.models.model import Model
from plants.models.plant import Plant
from plants.uncertain.family import Uncertain

ADD_A_FILTER = "Give the derivative a filter, as in kd s / (tf s + 1)."


class DerivativeLoop(NamedTuple):
    """The loop around the plant with the outputs y and kd y'. Its signals are those two, and then u."""

    loop: Loop  # broken at u
    controller: Controller
    plant: Model  # as it was given
    kd: Array

    @property
    def load_channel(self) -> Channel:
        """The channel GS, from a load at u to y."""
        signals, p, m = np.eye(len(self.loop.wiring.signals)), self.plant.outputs, self.plant.inputs
        return Channel.of(Path(self.loop.wiring, (), signals[:, -m:], signals[:p], np.zeros((p, m))), "GS")


def derivative_loop(subject: SubjectLike, law: object) -> DerivativeLoop | None:
    """The loop, if the controller has a derivative with no filter, and otherwise None."""
    if (controller := unfiltered(law)) is None:
        return None
    goal = default_goal(subject.wiring.models[0] if isinstance(subject, Channel) else subject)
    wired = subject if isinstance(subject, Channel) else goal.subject
    wiring = wired.wiring if wired else None
    plant, kd = wiring.models[0] if wiring else goal.plant, controller.unfiltered_derivative
    assert kd is not None
    if wiring and wiring.blocks:
        raise InputError(f"A diagram's tunable blocks must be proper. {ADD_A_FILTER}")
    if not wiring and plant.has_performance_channel:
        raise InputError(f"Between w and z, only a proper controller can be measured. {ADD_A_FILTER}")
    if goal.discrete:
        raise InputError("The controller is in continuous time, but the plant is sampled.")
    if kd.shape != (plant.inputs, plant.outputs):
        raise InputError(
            f"The controller's gain is {size(kd)}, but the plant needs {plant.inputs} x {plant.outputs}."
        )
    textbook = wiring is not None and wiring.is_textbook
    whole = Loop.around(with_derivative(plant, kd), sign=-1.0 if textbook else 1.0)
    broken = Loop.at(whole.wiring, whole.inputs or (), None, ())
    controller = controller.reading(measurement=not textbook)
    return DerivativeLoop(
        broken, Controller(controller.A, controller.B, controller.C, controller.D, 0), plant, kd
    )


@singledispatch
def with_derivative(model: Model, kd: Array) -> Model:
    """The model from u to y and kd y'."""
    raise InputError(f"The output of a {type(model).__name__} cannot be differentiated. {ADD_A_FILTER}")


@with_derivative.register
def _(model: Plant, kd: Array) -> Model:
    C, D = _outputs({0.0: model.A}, {0.0: model.B}, {0.0: model.C}, {0.0: model.D}, kd)
    return Plant(model.A, model.B, C[0.0], D[0.0], dt=0).with_labels(**_labels(model))


@with_derivative.register
def _(model: DelayPlant, kd: Array) -> Model:
    A, B, C, D = (getattr(model, name) for name in "ABCD")
    return DelayPlant(A, B, *_outputs(A, B, C, D, kd)).with_labels(**_labels(model))


@with_derivative.register
def _(model: Uncertain, kd: Array) -> Model:
    with_derivative(model.at(), kd)  # a refusal is no fault of the family's function
    return Uncertain(partial(_member_with_derivative, model, kd), name=model.name, **model.ranges)


@with_derivative.register
def _(model: Measured, kd: Array) -> Model:
    def stacked(own: NDArray[np.inexact], factor: NDArray[np.inexact]) -> Complex:
        return np.concatenate([own, np.einsum("ij,jkn->ikn", kd, own) * factor])

    samples = model.trusted
    response = np.moveaxis(samples.balanced * samples.units, 0, 2)
    noise = np.moveaxis(samples.noise * samples.units, 0, 2)
    return Measured(
        stacked(response, 1j * samples.omega),
        samples.omega,
        model.unstable_poles,
        model.data.integrators,
        scatter=np.abs(stacked(noise, samples.omega)),
    ).with_labels(**_labels(model))


def _member_with_derivative(family: Uncertain, kd: Array, /, **parameters: float) -> Model:
    return with_derivative(family.at(**parameters), kd)


Terms = Mapping[float, Array]  # a matrix as a sum of terms, by their delays


def _outputs(A: Terms, B: Terms, C: Terms, D: Terms, kd: Array) -> tuple[Terms, Terms]:
    """C and D for the outputs y and kd y', where y' = C (A x + B u)."""
    if any((kd @ term).any() for term in D.values()):
        raise InputError(
            "The loop's gain is improper: the controller differentiates an output that has a feedthrough. "
            + ADD_A_FILTER
        )

    def stacked(own: Terms, inner: Terms) -> Terms:
        p, columns = next(iter(own.values())).shape
        terms: dict[float, Array] = defaultdict(lambda: np.zeros((p + len(kd), columns)))
        for delay, term in own.items():
            terms[delay][:p] += term
        for delay, outer in C.items():
            for more, term in inner.items():
                terms[delay + more][p:] += kd @ outer @ term
        return dict(terms)

    return stacked(C, A), stacked(D, B)


def _labels(model: Model) -> dict[str, str | tuple[str, ...] | None]:
    outputs = model.output_names or tuple(f"y[{i}]" for i in range(model.outputs))
    derivatives = tuple(f"derivative term[{i}]" for i in range(model.inputs))
    return {"name": model.name, "input_names": model.input_names, "output_names": outputs + derivatives}
