"""The step response of a realisation at given times, exact up to rounding."""

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.lti.sampling import zero_order_hold
from plants.lti.system import Realization

SAME_TIME_RTOL = 1e-9  # intervals this close in length share one matrix exponential


def step_at(system: Realization, dt: SampleTime, times: Array) -> Array:
    """The responses to a unit step at time 0 in each input, as an array of times x outputs x inputs.

    `times` ascend from 0 or later. In discrete time an output holds its value until the next sample.
    """
    (n, inputs), (A, B, C, D) = system.B.shape, system
    if dt:
        times = np.floor(times / float(dt) * (1 + 1e-12))  # in samples
    intervals = np.diff(times, prepend=0.0)
    with np.errstate(all="ignore"):
        keys = intervals if dt else np.round(np.log(intervals) / SAME_TIME_RTOL)
        _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
        held = np.eye(n + inputs)  # the inputs are states that stay constant
        advances = []
        for interval in intervals[firsts]:
            held[:n, :n], held[:n, n:] = (A, B) if dt else zero_order_hold(A, B, interval)
            advances.append(np.linalg.matrix_power(held, int(interval) if dt else 1).copy())
        states, now = np.empty((len(times), n + inputs, inputs)), np.eye(n + inputs, inputs, -n)
        for k, kind in enumerate(kinds.tolist()):
            states[k] = now = advances[kind].dot(now)
        return C @ states[:, :n] + D
