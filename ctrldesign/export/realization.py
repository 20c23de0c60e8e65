"""A controller as the increments of its states, in coordinates that suit single precision.

Fast sampling crowds the poles at z = 1, where rounding A would move them by much of their distance from it. A - I
has no such fault (Middleton and Goodwin, 1986), and in modal form its entries are the poles themselves.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import schur

from nsopt_core.arrays import ROUNDING, Array
from plants.checks import SampleTime
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.graphs import components
from plants.lti.modes import split
from plants.lti.sampling import sampled_increments
from plants.lti.system import Realization, parallel

CLOSE_RTOL = 0.1  # poles this near stay in one triangular block; apart, their terms would be large and cancel
MULTIPLE_RTOL = 1e-7  # of the matrix; rounding scatters a double integrator this far


class Increments(NamedTuple):
    """x[t+1] = x[t] + F x[t] + G y[t] and u[t] = C x[t] + D y[t]."""

    F: Array
    G: Array
    C: Array
    D: Array

    def controller(self, dt: SampleTime) -> Controller:
        return Controller(np.eye(len(self.F)) + self.F, self.G, self.C, self.D, dt)


def realized(controller: Controller, period: float | None, method: str) -> Increments:
    """The controller's increments, rounded to single precision. `period` samples a continuous controller."""
    A, B, C, D = controller.A, controller.B, controller.C, controller.D
    law = Realization(A - np.eye(len(A)) if controller.dt else A, B, C, D)
    # A discrete design in single precision was tuned in just these coordinates.
    if len(A) and not (controller.dt and np.array_equal(single(controller.augmented), controller.augmented)):
        law = _modal_form(law)
    if period and len(A):
        law = sampled_increments(law, period, method)
    rounded = Increments(*map(single, law))
    if not all(np.isfinite(matrix).all() for matrix in rounded):
        raise InputError("The controller has a coefficient too large for single precision. Use other units.")
    return rounded


def single(values: Array) -> Array:
    """The nearest float32 numbers, in double precision."""
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(values).astype(np.float32).astype(float)


def _modal_form(system: Realization) -> Realization:
    """The system in block-diagonal form, the slowest poles first, with each block's B and C of one size."""
    rest, blocks = system.balanced(), []
    size = float(np.linalg.norm(rest.A))
    while rest.states:
        poles = np.linalg.eigvals(rest.A)
        (A, B, C, _), rest = split(rest, poles, _slowest_cluster(poles, MULTIPLE_RTOL * size))
        T, U = schur(A)
        T[np.abs(T) <= 4 * ROUNDING * size] = 0.0  # so that an integrator is exact
        driven, driving = np.linalg.norm(B), np.linalg.norm(C)
        unit = np.exp2(np.round(np.log2(driven / driving) / 2)) if driven and driving else 1.0
        blocks.append(Realization.strictly_proper(T, U.T @ B / unit, C @ U * unit))
    return parallel([*blocks, rest])


def _slowest_cluster(poles: np.ndarray, scatter: float) -> np.ndarray:
    """The pole of least size, and those that a chain of close ones leads to, with their conjugates."""
    upper = poles.real + 1j * np.abs(poles.imag)
    close = np.abs(upper[:, None] - upper) <= CLOSE_RTOL * np.maximum.outer(abs(upper), abs(upper)) + scatter
    groups = components(close)[1]
    return groups == groups[np.argmin(np.abs(poles))]
