"""The frequencies at which to tabulate a known plant, so that its response can be interpolated between them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.arrays import Array
from plants.measures.kernels._poles import eigenvalues
from plants.measures.resolvent import Complex
from plants.measures.tabulated import Grid, OpenLoopPoles

# With polynomials of this degree in the frequency's logarithm, each of the next three steps errs by about 1e-6.
DEGREE = 7
LONGEST_STEP = 0.18  # for a second or third power of the frequency
POLE_STEP = 0.11  # of the distance to the nearest pole
PHASE_STEP = 0.42  # radians
BELOW, ABOVE = (
    1e-7,
    1e4,
)  # times the slowest and the fastest corner, between which the loop's poles can be seen
BEYOND = np.logspace(
    0.5, 7, 14
)  # times the last resolved frequency, for the gain of a controller with fast poles
DELAY_ANGLES = (60.0, 600.0)  # the least and the most radians for which a continuous delay is followed
INTEGRATOR_RTOL = 1e-7  # of the fastest corner; rounding scatters a double integrator's poles nearly this far
LEAST_DAMPING = 1e-8  # a mode with less may be on either side of the boundary


class Tabulation(NamedTuple):
    """The arguments of a `ResponseTable` that do not depend on the channel."""

    grid: Grid
    degree: int = 1
    resolved: float = math.inf

    @property
    def points(self) -> Complex:
        """The values of s or z."""
        on_axis = 1j * self.grid.frequencies
        return np.asarray(np.exp(on_axis) if self.grid.discrete else on_axis, dtype=complex)


def tabulation_for(systems: Sequence[ArrayLike], discrete: bool, delay: float = 0.0) -> Tabulation | None:
    """None if a pole is on the stability boundary and is no integrator, since the phase then jumps either way.

    Parameters
    ----------
    systems : sequence of array_like
        The poles of each plant and weight that will share the grid, in the s-plane or the z-plane.
    delay : float
        The longest, in seconds or samples. A sampled delay may be given as its poles at zero instead.
    """
    each = [np.asarray(poles, dtype=complex) for poles in systems]
    if discrete:  # a pole at zero is a sample of delay, and the others are taken to the s-plane
        delay += max(int(np.count_nonzero(np.abs(poles) < 1e-9)) for poles in each)
        each = [np.log(poles[np.abs(poles) >= 1e-9]) for poles in each]
    poles = np.concatenate(each)
    corners = np.append(np.abs(poles), [1 / delay] if delay else [])
    fastest = math.pi if discrete else corners.max(initial=0.0) or 1.0
    integrators = np.abs(poles) <= INTEGRATOR_RTOL * fastest
    low = BELOW * corners[corners > INTEGRATOR_RTOL * fastest].min(initial=fastest)
    low, poles = max(low, 100 * np.abs(poles[integrators]).max(initial=0.0)), poles[~integrators]
    if (np.abs(poles.real) < LEAST_DAMPING * np.abs(poles)).any():
        return None
    each = [poles[np.abs(poles) > INTEGRATOR_RTOL * fastest] for poles in each]
    if discrete:
        return Tabulation(Grid(_resolving(low, math.pi, each, delay), True), DEGREE)
    high = ABOVE * fastest
    if delay:
        resonant = np.abs(poles[np.abs(poles.imag) > 2 * np.abs(poles.real)]).max(initial=0.0)
        high = float(np.clip(2 * resonant * delay, *DELAY_ANGLES)) / delay
    beyond = high * BEYOND
    return Tabulation(Grid(np.append(_resolving(low, high, each, delay), beyond), False), DEGREE, high)


def poles_of(A: Array) -> Complex:
    """The eigenvalues. Those that a permutation lays bare, such as a sampled delay's, are exact and cost little."""
    poles = eigenvalues(A) if len(A) else None
    return np.asarray(np.linalg.eigvals(A), dtype=complex) if poles is None else poles


def open_loop_poles(poles: ArrayLike, grid: Grid) -> OpenLoopPoles:
    """A plant's poles in the s-plane or the z-plane, as Nyquist's criterion counts them on this grid."""
    poles = np.asarray(poles, dtype=complex)
    if grid.discrete:
        poles = np.log(poles[poles != 0])
    # Seen from the lowest frequency, a stable pole turns by a quarter, an unstable one by minus that.
    lost = 1 - np.arctan2(-poles.real, grid.frequencies[0] - poles.imag) / (math.pi / 2)
    unstable = np.count_nonzero((poles.real > 0) & (np.abs(poles) > grid.frequencies[0]))
    if grid.discrete:  # a negative pole has no conjugate to make up for its angle
        lost = np.where(np.abs(poles.imag) == math.pi, 2.0 * (poles.real > 0), lost)
    return OpenLoopPoles(int(unstable), float(lost.sum()) - 2 * int(unstable))


def _resolving(low: float, high: float, systems: list[Complex], delay: float) -> Array:
    """Frequencies whose steps are those above. The density is integrated on a finer grid, and inverted."""
    poles = np.unique(np.concatenate(systems))
    places = np.log(-1j * poles[poles.imag >= 0])  # in the plane of the frequency's logarithm
    sharp = places[np.abs(places.imag) < 1]
    around = sharp.real[:, None] + np.abs(sharp.imag[:, None]) * np.sinh(np.linspace(-20, 20, 121))
    ends = math.log(low), math.log(high)
    fine = np.union1d(np.linspace(*ends, int(8 * (ends[1] - ends[0])) + 2), around.clip(*ends))
    frequencies = np.exp(fine)
    nearest, phase_rate = np.full(len(fine), math.inf), np.zeros(len(fine))
    for place in places:
        np.minimum(nearest, np.abs(fine - place), out=nearest)
    for own in systems:
        rates = (abs(pole.real) / (pole.real**2 + (frequencies - pole.imag) ** 2) for pole in own)
        np.maximum(phase_rate, sum(rates), out=phase_rate)
    density = np.maximum(1 / (POLE_STEP * nearest), frequencies * (delay + phase_rate) / PHASE_STEP)
    density = np.maximum(density, 1 / LONGEST_STEP)
    steps = np.append(0.0, np.cumsum(np.diff(fine) * (density[1:] + density[:-1]) / 2))
    found = np.exp(np.interp(np.linspace(0, steps[-1], math.ceil(steps[-1]) + 1), steps, fine))
    found[-1] = high
    return found
