"""The two methods of c2d."""

from dataclasses import replace

import numpy as np

from nsopt_core.arrays import Array
from plants.errors import InputError
from plants.io.script.arithmetic import Arithmetic, scalar
from plants.io.script.functions import pay_for_exponential
from plants.io.script.systems import connections
from plants.io.script.systems.model import SUMMED, ScriptModel, StateSpace
from plants.lti import sampling
from plants.lti.system import Realization

_WHOLE_SAMPLES_RTOL = 1e-12


def tustin(work: Arithmetic, model: ScriptModel, dt: float) -> ScriptModel:
    """The system with s = (2 / dt) (z - 1) / (z + 1)."""
    if (delays := _delays_in_samples(model, dt)) is None:
        raise InputError(
            "c2d with 'tustin' would round a time delay to whole samples: use 'zoh', which is exact"
        )
    s = model.state_space(work)
    if len(s.A):
        work.pay(s.A.shape, 5 * len(s.A) ** 3)
        s = StateSpace(*sampling.sampled(Realization(s.A, s.B, s.C, s.D), dt, "tustin"))
    return ScriptModel(s, dt, delays)


def zero_order_hold(work: Arithmetic, model: ScriptModel, dt: float) -> ScriptModel:
    """The samples of the system under a held input. They are exact for any delay.

    A delay is a whole number of samples less a lead, 0 <= lead < dt. The output that far after a sample is
    C exp(A lead) x + (C Gamma(lead) + D) u, as in the modified z-transform, which takes no further state.
    """
    s = model.state_space(work)
    Phi, Gamma = _held(work, s.A, s.B, dt)
    if (delays := _delays_in_samples(model, dt)) is not None:
        return ScriptModel(replace(s, A=Phi, B=Gamma), dt, delays)
    samples = np.ceil(model.total_delay / dt * (1 - _WHOLE_SAMPLES_RTOL))
    leads = np.maximum(samples * dt - model.total_delay, 0.0)
    B, C, D = Gamma.copy(), s.C.copy(), s.D.copy()
    if (
        leads == leads[:1]
    ).all():  # One lead for each input. exp(A lead) commutes with Phi, so it moves to B.
        for j, lead in enumerate(leads[0]):
            transition, integral = _held(work, s.A, s.B, lead)
            B[:, j], D[:, j] = transition @ Gamma[:, j], s.D[:, j] + s.C @ integral[:, j]
    elif (leads == leads[:, :1]).all():
        for i, lead in enumerate(leads[:, 0]):
            transition, integral = _held(work, s.A, s.B, lead)
            C[i], D[i] = s.C[i] @ transition, s.D[i] + s.C[i] @ integral
    elif isinstance(model.core, StateSpace):
        raise InputError(
            "c2d of a state-space system with fractions of a sample in both its input and its output delays is "
            "not evaluated: load the continuous system, and sample that"
        )
    else:
        inputs = np.arange(1.0, model.shape[1] + 1)[None]
        rows = [connections.select(work, model, [scalar(i + 1), inputs]) for i in range(model.shape[0])]
        return connections.join(work, [zero_order_hold(work, row, dt) for row in rows], axis=0)
    return ScriptModel(StateSpace(Phi, B, C, D), dt).with_delay(SUMMED, samples)


def _held(work: Arithmetic, A: Array, B: Array, time: float) -> tuple[Array, Array]:
    """exp(A time), and Gamma(time): the state that a constant input leads to in that time."""
    pay_for_exponential(work, time * np.hstack([A, B]))
    return sampling.zero_order_hold(A, B, time)


def _delays_in_samples(model: ScriptModel, dt: float) -> dict[str, Array] | None:
    """The model's delays as numbers of samples, or None if one of them is no whole number."""
    samples = {name: delay / dt for name, delay in model.delays.items()}
    if all(np.allclose(count, count.round(), rtol=_WHOLE_SAMPLES_RTOL, atol=0) for count in samples.values()):
        return {name: count.round() for name, count in samples.items()}
    return None
