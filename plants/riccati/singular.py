"""Takes from a half what keeps its Riccati equation from having a solution: zeros at infinity and on the axis.

The least solution of the Riccati inequality vanishes on the states that belong to those zeros, so they can be left
out. What else such a zero costs is a gain that no controller changes at its frequency (Scherer, 1992).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import schur

from nsopt_core.arrays import Array
from plants.riccati.equation import Half

RANK_RTOL = 1e-11  # a feedthrough this small beside the gain at the plant's fastest frequency is none
ZERO_RTOL = 1e-14  # a pencil this near to losing rank has a zero
CANDIDATE_RTOL = 1e-6  # rounding scatters a multiple zero this far from the axis
FREE_OUTPUT = 1e-7  # a constraint that involves z less than this is one on a weight's own pole


class Regular(NamedTuple):
    half: Half  # normalised
    states: Array  # takes the given states to those of `half`
    fixed_gain: float  # the largest that the closed loop has at one of those zeros, whatever the controller


def regular_part(half: Half) -> Regular:
    rate, size = _sizes(half)
    lengths = np.linalg.norm(np.vstack([half.B / rate, half.D12 / size]), axis=0)
    lengths[lengths == 0] = 1.0
    half = half._replace(B=half.B / lengths, D12=half.D12 / lengths)
    U, values, _ = np.linalg.svd(half.D12)
    fixed = _norm(U[:, np.sum(values > RANK_RTOL * size) :].T @ half.D11)
    whole, states = _without_infinite_zeros(half, rate, size)
    half = whole.normalized()
    rate = max(rate, _norm(half.A))
    while zero := _zero_on_axis(half, rate, size):
        frequency, kept = zero
        fixed = max(fixed, fixed_gain(whole, frequency))
        half, states = _restricted(half, kept), kept.T @ states
    if len(half.A) and not half.C1.any():
        # Every mode is a zero, and slow stable ones would only add rounding.
        _, U, stable = schur(half.A, sort="lhp")
        half, states = _restricted(half, U[:, stable:]), U[:, stable:].T @ states
    return Regular(half, states, fixed)


def fixed_gain(half: Half, frequency: float) -> float:
    """The least gain from w to z that any u leaves at this frequency."""
    A, B1, B, C1, D11, D12 = half
    n, (rate, size) = len(A), _sizes(half)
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


def _without_infinite_zeros(half: Half, rate: float, size: float) -> tuple[Half, Array]:
    """An input that costs nothing sets the states that it drives at will, so those become inputs in its place."""
    states = np.eye(len(half.A))
    while True:
        A, _, B, C1, _, D12 = half
        _, values, Vt = np.linalg.svd(D12)
        rank = int(np.sum(values > RANK_RTOL * size))
        if rank == B.shape[1]:
            return half, states
        U, values, _ = np.linalg.svd(B @ Vt[rank:].T)
        driven, kept = np.hsplit(U, [int(np.sum(values > RANK_RTOL * rate))])
        half = half._replace(
            B=np.hstack([B @ Vt[:rank].T, A @ driven]), D12=np.hstack([D12 @ Vt[:rank].T, C1 @ driven])
        )
        half, states = _restricted(half, kept), kept.T @ states


def _zero_on_axis(half: Half, rate: float, size: float) -> tuple[float, Array] | None:
    """Of a normalised half it is a mode that z does not see: its frequency, and a basis of the other states."""
    n, poles = len(half.A), np.linalg.eigvals(half.A)
    near = poles[(np.abs(poles.real) <= CANDIDATE_RTOL * rate) & (poles.imag > 0)]
    for frequency in (0.0, *near.imag) if n else ():
        shifted = half.A - 1j * frequency * np.eye(n) if frequency else half.A
        _, values, Vt = np.linalg.svd(np.vstack([shifted / rate, half.C1 / size]), full_matrices=False)
        if values[-1] <= ZERO_RTOL:
            mode = np.array([Vt[-1].real, Vt[-1].imag] if frequency else [Vt[-1]])
            return float(frequency), np.linalg.svd(mode)[2][len(mode) :].T
    return None


def _restricted(half: Half, kept: Array) -> Half:
    A, B1, B, C1, D11, D12 = half
    return Half(kept.T @ A @ kept, kept.T @ B1, kept.T @ B, C1 @ kept, D11, D12)


def _sizes(half: Half) -> tuple[float, float]:
    """Those of x' and of z, for states of size 1."""
    return _norm(half.A) or 1.0, _norm(half.C1) or 1.0


def _norm(matrix: Array) -> float:
    if not np.isfinite(matrix).all():
        return math.inf
    return float(np.linalg.norm(matrix, 2)) if matrix.size else 0.0
