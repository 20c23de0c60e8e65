"""A change of states that is computed in twice the working precision, so that it leaves the system as it is."""

import math

import numpy as np
from scipy.linalg import schur

from nsopt_core.arrays import Array
from plants.measures.extended import accurate_product
from plants.measures.kernels._balance import balance

PASSES = 3  # each gains about as many digits as a double has
SCATTER_RTOL = 1e-6  # poles whose mean is so near the origin are integrators that rounding has scattered
MAX_GAIN = 1e100  # dividing C by more could lose its small entries to underflow


def balanced_about(system: Array, n: int, origin: float) -> Array:
    """[[A, B], [C, D]] with n states, balanced for A - origin I. The scaling is exact."""
    shifted, states = system.copy(), np.arange(n)
    shifted[states, states] -= origin
    for _ in range(PASSES):  # a long chain of states takes more sweeps than one call makes
        shifted = balance(shifted, n)[0]
    shifted[states, states] = system[states, states]
    return shifted


def nearly_triangular(system: Array, n: int, origin: float) -> Array:
    """The same system in balanced Schur coordinates.

    A computed Schur form leaves out a remainder the size of A's rounding, and that is all it takes to scatter the
    poles of a companion matrix. Here the remainder is kept, and balancing then brings it to its true weight.
    """
    for _ in range(PASSES):
        system = balanced_about(system, n, origin)
        A, B, C = system[:n, :n], system[:n, n:], system[n:, :n]
        T, Z = schur(A)
        rough = Z.T @ B
        # Z' is Z's inverse only up to rounding, which does no harm to a remainder.
        new_A = T + Z.T @ accurate_product(np.hstack([A, -Z]), np.vstack([Z, T]))
        new_B = rough + Z.T @ accurate_product(np.hstack([np.eye(n), -Z]), np.vstack([B, rough]))
        system = np.block([[new_A, new_B], [accurate_product(C, Z), system[n:, n:]]])
    # Balancing closes a loop through the inputs and outputs. A high gain would outweigh A's slow dynamics in it.
    # Only beside a diagonal of ones are they then lost to rounding.
    gain = _excess_gain(system, n, origin) if origin else 1.0
    system[n:, :n] /= gain
    system = balanced_about(system, n, origin)
    system[n:, :n] *= gain
    return system


def _excess_gain(system: Array, n: int, origin: float) -> float:
    """The response's size at the poles' median distance from `origin`, as a power of two; at least 1."""
    A, B, C = system[:n, :n], system[:n, n:], system[n:, :n]
    offsets = np.linalg.eigvals(A) - origin
    distance = np.median(np.abs(offsets))
    if abs(offsets[np.abs(offsets) <= 2 * distance].mean()) <= SCATTER_RTOL * distance:
        return 1.0
    try:
        states = np.linalg.solve((origin + distance * np.exp(1j)) * np.eye(n) - A, B)
    except np.linalg.LinAlgError:
        return 1.0
    gain = np.abs(C @ states).max(initial=0.0)
    return 2.0 ** round(math.log2(gain)) if 1 < gain < MAX_GAIN else 1.0
