"""Removes the zeros at infinity and on the axis, which keep a Riccati equation from having a solution.

The least solution of the Riccati inequality vanishes on the states that belong to those zeros, so they can be left
out. What else such a zero costs is a gain that no controller changes at its frequency (Scherer, 1992).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import schur

from nsopt_core.arrays import Array
from plants.riccati.equation import RiccatiProblem

RANK_RTOL = 1e-11  # a feedthrough this small beside the gain at the plant's fastest frequency is none
ZERO_RTOL = 1e-14  # a pencil this near to losing rank has a zero
CANDIDATE_RTOL = 1e-6  # rounding scatters a multiple zero this far from the axis
FREE_OUTPUT = 1e-7  # a constraint that involves z less than this is one on a weight's own pole


class RegularPart(NamedTuple):
    riccati: RiccatiProblem  # normalised
    states: Array  # takes the given states to those of `riccati`
    fixed_gain: float  # the largest that the closed loop has at one of those zeros, whatever the controller


def regular_part(riccati: RiccatiProblem) -> RegularPart:
    rate, size = _sizes(riccati)
    lengths = np.linalg.norm(np.vstack([riccati.B / rate, riccati.D12 / size]), axis=0)
    lengths[lengths == 0] = 1.0
    riccati = riccati._replace(B=riccati.B / lengths, D12=riccati.D12 / lengths)
    U, values, _ = np.linalg.svd(riccati.D12)
    fixed = _norm(U[:, np.sum(values > RANK_RTOL * size) :].T @ riccati.D11)
    whole, states = _without_infinite_zeros(riccati, rate, size)
    riccati = whole.normalized()
    rate = max(rate, _norm(riccati.A))
    while zero := _zero_on_axis(riccati, rate, size):
        frequency, kept = zero
        fixed = max(fixed, fixed_gain(whole, frequency))
        riccati, states = _restricted(riccati, kept), kept.T @ states
    if len(riccati.A) and not riccati.C1.any():
        # Every mode is a zero, and slow stable ones would only add rounding.
        _, U, stable = schur(riccati.A, sort="lhp")
        riccati, states = _restricted(riccati, U[:, stable:]), U[:, stable:].T @ states
    return RegularPart(riccati, states, fixed)


def fixed_gain(riccati: RiccatiProblem, frequency: float) -> float:
    """The least gain from w to z that any u leaves at this frequency."""
    A, B1, B, C1, D11, D12 = riccati
    n, (rate, size) = len(A), _sizes(riccati)
    rate = max(rate, frequency)
    pencil = np.block([[(A - 1j * frequency * np.eye(n)) / rate, B / rate], [C1 / size, D12 / size]])
    pencil[:, n:] /= np.linalg.norm(pencil[:, n:], axis=0)
    U, values, _ = np.linalg.svd(pencil)
    null = U[:, np.sum(values > ZERO_RTOL) :].conj().T
    # Whatever x and u are, null[:, n:] z = null [B1; D11] w. The least such z is the gain.
    U, values, _ = np.linalg.svd(null[:, n:], full_matrices=False)
    binding = values > FREE_OUTPUT
    forced = U[:, binding].conj().T @ null @ np.vstack([B1 / rate, D11 / size])
    return size * _norm(forced / values[binding, None])


def _without_infinite_zeros(
    riccati: RiccatiProblem, rate: float, size: float
) -> tuple[RiccatiProblem, Array]:
    """The problem without its zeros at infinity, and the map to its states.

    An input that costs nothing sets the states that it drives at will, so those become inputs in its place.
    """
    states = np.eye(len(riccati.A))
    while True:
        A, _, B, C1, _, D12 = riccati
        _, values, Vt = np.linalg.svd(D12)
        rank = int(np.sum(values > RANK_RTOL * size))
        if rank == B.shape[1]:
            return riccati, states
        U, values, _ = np.linalg.svd(B @ Vt[rank:].T)
        driven, kept = np.hsplit(U, [int(np.sum(values > RANK_RTOL * rate))])
        riccati = riccati._replace(
            B=np.hstack([B @ Vt[:rank].T, A @ driven]), D12=np.hstack([D12 @ Vt[:rank].T, C1 @ driven])
        )
        riccati, states = _restricted(riccati, kept), kept.T @ states


def _zero_on_axis(riccati: RiccatiProblem, rate: float, size: float) -> tuple[float, Array] | None:
    """The frequency of a zero on the axis, and a basis of the other states; or None.

    In a normalised problem such a zero is a mode that z does not see.
    """
    n, poles = len(riccati.A), np.linalg.eigvals(riccati.A)
    near = poles[(np.abs(poles.real) <= CANDIDATE_RTOL * rate) & (poles.imag > 0)]
    for frequency in (0.0, *near.imag) if n else ():
        shifted = riccati.A - 1j * frequency * np.eye(n) if frequency else riccati.A
        _, values, Vt = np.linalg.svd(np.vstack([shifted / rate, riccati.C1 / size]), full_matrices=False)
        if values[-1] <= ZERO_RTOL:
            mode = np.array([Vt[-1].real, Vt[-1].imag] if frequency else [Vt[-1]])
            return float(frequency), np.linalg.svd(mode)[2][len(mode) :].T
    return None


def _restricted(riccati: RiccatiProblem, kept: Array) -> RiccatiProblem:
    A, B1, B, C1, D11, D12 = riccati
    return RiccatiProblem(kept.T @ A @ kept, kept.T @ B1, kept.T @ B, C1 @ kept, D11, D12)


def _sizes(riccati: RiccatiProblem) -> tuple[float, float]:
    """The sizes of x' and of z, for states of size 1."""
    return _norm(riccati.A) or 1.0, _norm(riccati.C1) or 1.0


def _norm(matrix: Array) -> float:
    if not np.isfinite(matrix).all():
        return math.inf
    return float(np.linalg.norm(matrix, 2)) if matrix.size else 0.0
