"""Rational approximations of a delay, and a system with its delays replaced by them."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from plants.lti.sampling import sampled
from plants.lti.system import Realization


def pade(delay: float, order: int, strictly_proper: bool = False) -> Realization:
    """The [order / order] Pade approximant of exp(-s delay), which is all-pass; or the [order - 1 / order] one."""
    A, B, C, D = _unit_pade(order, strictly_proper)
    return Realization(A / delay, B / math.sqrt(delay), C / math.sqrt(delay), D)


@cache
def _unit_pade(order: int, strictly_proper: bool) -> Realization:
    """The approximant 1 - s e1' (I + s M)^-1 e1 of a unit delay, with the tridiagonal M of the continued fraction of
    tanh(s / 2).

    Unlike the polynomials' coefficients, this form is well conditioned at any order.
    """
    couplings = 0.5 / np.sqrt(4.0 * np.arange(1, order) ** 2 - 1)
    M = np.diag(couplings, -1) - np.diag(couplings, 1)
    M[0, 0] = 0.5
    M[-1, -1] += strictly_proper / (4 * order - 2)
    inverse = np.linalg.inv(M).astype(float)
    return Realization(
        -inverse, inverse[:, :1], inverse[:1], np.full((1, 1), 0.0 if strictly_proper else (-1.0) ** order)
    )


def pade_error(angle: float, order: int) -> float:
    """The leading term of the relative error where |s| delay = angle, but at most 1."""
    if not angle:
        return 0.0
    factorials = 2 * math.lgamma(order + 1) - math.lgamma(2 * order + 1) - math.lgamma(2 * order + 2)
    return math.exp(min(factorials + (2 * order + 1) * math.log(angle), 0.0))


def order_for(angle: float, error: float, most: int) -> int:
    """The least order with that error up to |s| delay = angle, or `most`."""
    return next((order for order in range(1, most) if pade_error(angle, order) <= error), most)


def with_echo(base: Realization, delay: float, frequency: float, phase: float) -> Realization:
    """`base` times an all-pass, so that near s = j frequency it is exp(j phase - (s - j frequency) delay).

    Far above its band a Pade approximant is constant, while the delay goes on turning. The factor is a low-order
    approximant shifted to that frequency, and is 1 far from it.
    """
    missing = np.angle(np.exp(1j * phase) / base.at(1j * frequency).item())
    order = (
        4 if abs(missing) <= math.pi / 2 else 3
    )  # an odd order turns the sign, so that a quarter turn is left
    shift = np.angle((-1) ** order * np.exp(1j * missing)) / delay
    for pole in np.linalg.eigvals(pade(delay, order).A) + 1j * (frequency + shift):
        A = np.array([[2 * pole.real, abs(pole)], [-abs(pole), 0.0]])
        B = np.array([[2 * math.sqrt(-pole.real)], [0.0]])
        base = Realization(A, B, -B.T, np.ones((1, 1))) @ base
    return base


def shift_register(samples: int) -> Realization:
    """The delay z^-samples."""
    return Realization.strictly_proper(np.eye(samples, k=-1), np.eye(samples, 1), np.eye(samples)[-1:])


def sampled_pade(samples: int, order: int) -> Realization:
    """An all-pass filter near z^-samples: one sample, and Tustin's transform of the approximant of the rest."""
    return shift_register(1) @ sampled(pade(samples - 1, order), 1.0, "tustin")


def substituted(system: NDArray[np.inexact], n: int, filters: Sequence[Realization]) -> NDArray[np.inexact]:
    """[[A, B], [C, D]], with the delays that follow its first n states replaced by these filters' states."""
    q = len(filters)
    As, Bs, Cs, Ds = zip(*filters, strict=True)
    A, B, C, d = block_diag(*As), block_diag(*Bs), block_diag(*Cs), np.vstack(Ds)
    at, delays = [n] * len(A), slice(n, n + q)
    rest = np.insert(np.delete(system, delays, axis=1), at, 0.0, axis=1).astype(np.result_type(system, A, B))
    # What leaves the delays, in terms of the states and the inputs.
    leaving = d * rest[delays]
    leaving[:, n : n + len(A)] = C
    closed = rest + system[:, delays] @ np.linalg.solve(np.eye(q) - d * system[delays, delays], leaving)
    own = B @ closed[delays]
    own[:, n : n + len(A)] += A
    return np.vstack([closed[:n], own, closed[n + q :]])
