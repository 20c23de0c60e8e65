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
    held = np.eye(n + inputs)  # the inputs are states that stay constant
    states = [held[:, n:].copy()]  # each item has the states of one or more times, side by side
    # Each run of equal intervals takes one exponential, and products that double the number of its times.
    with np.errstate(all="ignore"):
        lengths = intervals if dt else np.round(np.log(intervals) / SAME_TIME_RTOL)
        for run in np.split(intervals, 1 + np.flatnonzero(lengths[1:] != lengths[:-1])):
            held[:n, :n], held[:n, n:] = (A, B) if dt else zero_order_hold(A, B, run.mean())
            advance = np.linalg.matrix_power(held, int(run[0])) if dt else held
            X = advance @ states[-1][:, -inputs:]
            while (missing := len(run) * inputs - X.shape[1]) > 0:
                X, advance = np.hstack([X, advance @ X[:, :missing]]), advance @ advance
            states.append(X)
        outputs = C @ np.hstack(states[1:])[:n]
        return outputs.reshape(len(C), len(times), inputs).transpose(1, 0, 2) + D
