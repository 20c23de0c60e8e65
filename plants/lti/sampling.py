"""From continuous to discrete time, by a zero-order hold or by Tustin's method."""

import numpy as np
from scipy.linalg import expm

from nsopt_core.arrays import Array
from plants.errors import InputError
from plants.lti.system import Realization

METHODS = ("tustin", "zoh")


def zero_order_hold(A: Array, B: Array, time: float) -> tuple[Array, Array]:
    """The matrices that give x(time) from x(0) and from a constant input, by Van Loan's (1978) exponential.

    They are not finite if the state overflows in that time.
    """
    n, inputs = B.shape
    if not n:
        return A, B
    generator = np.zeros((n + inputs, n + inputs))
    generator[:n, :n], generator[:n, n:] = A, B
    with np.errstate(all="ignore"):
        exponential = expm(time * generator)
    return exponential[:n, :n], exponential[:n, n:]


def sampled(system: Realization, period: float, method: str = "zoh") -> Realization:
    """The discrete-time system with this sample time. `method` is one of `METHODS`."""
    if method == "zoh":
        return Realization(*zero_order_hold(system.A, system.B, period), system.C, system.D)
    increments = sampled_increments(system, period, method)
    return increments._replace(A=np.eye(system.states) + increments.A)


def sampled_increments(system: Realization, period: float, method: str) -> Realization:
    """The sampled system with A - I in the place of A, which fast sampling would lose to rounding in A."""
    A, B, C, D = system
    identity = np.eye(system.states)
    if method == "zoh":
        integral = zero_order_hold(A, identity, period)[1]
        return Realization(integral @ A, integral @ B, C, D)
    try:  # s = (2 / period) (z - 1) / (z + 1)
        inverse = np.linalg.inv(identity - period / 2 * A)
    except np.linalg.LinAlgError:
        raise InputError(
            f"Tustin's method sends the pole at 2 / dt = {2 / period:g} to infinity. Sample faster."
        ) from None
    B = period * inverse @ B
    return Realization(period * inverse @ A, B, C @ inverse, D + C @ B / 2)
