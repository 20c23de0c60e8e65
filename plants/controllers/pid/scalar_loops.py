"""A design problem at some frequencies, for the controllers c(s) M with a scalar PID c and a constant matrix M.

A PID is a row (kp, ki, kd, tf). Each eigenvalue g of P22 M acts as a single loop with the return difference 1 - g c.
Each goal gives that loop a channel with the squared gain (|a + b c|^2 + rest) / |1 - g c|^2. For a controller with one
input and one output this is the goal itself, and otherwise it is a lower bound.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.loop_response import LoopResponse, OpenLoop, PeakGoal, Sample
from plants.lti.transfer import on_boundary
from plants.measures.resolvent import Complex

WELL_DAMPED = 0.1  # a pole with this damping ratio is followed by any grid


class ScalarChannel(NamedTuple):
    """One goal on one eigenvalue's loop. The arrays have an entry for each frequency of the band, times the weight."""

    goal: PeakGoal
    loop: int  # the number of the eigenvalue, among those of all plants
    band: slice
    a: Complex
    b: Complex
    rest: Array


class ScalarLoops:
    """The problem `loop` at ascending `frequencies`, for the matrix M = `direction`."""

    def __init__(self, loop: LoopResponse, direction: Array, frequencies: Array, integrates: bool) -> None:
        self.loop, self.direction, self.frequencies, self._integrates = (
            loop,
            direction,
            frequencies,
            integrates,
        )
        self.points = on_boundary(frequencies, loop.dt)
        self.channels: list[ScalarChannel] = []
        self.is_exact = direction.size == 1
        eigenvalues: list[Complex] = []
        for plant in loop.plants:
            eigenvalues += self._add(plant, plant.sample(self.points), len(eigenvalues))
        self.eigenvalues = np.array(eigenvalues)

    def at(self, frequencies: Array) -> "ScalarLoops":
        """The same problem at other frequencies."""
        return ScalarLoops(self.loop, self.direction, frequencies, self._integrates)

    def responses(self, rows: Array) -> Complex:
        """Each PID's c, at each frequency."""
        kp, ki, kd, tf = rows.T[:, :, None]
        s = pid_variable(self.points, self.loop.dt)
        c = kp + ki * (1 / s)
        return np.asarray(
            c + kd / (tf + (float(self.loop.dt or 0) + 1 / s)) if kd.any() else c, dtype=complex
        )

    def return_differences(self, c: Complex) -> Complex:
        """An array of shape (loops, PIDs, frequencies)."""
        return np.asarray(1 - self.eigenvalues[:, None] * c)

    def are_stable(self, differences: Complex) -> NDArray[np.bool_]:
        """Whether each PID stabilises every plant, by Nyquist's criterion."""
        stable = np.ones(differences.shape[1], dtype=bool)
        for own, unwinding in zip(np.split(differences, len(self._unwinding)), self._unwinding, strict=True):
            stable &= _never_winds((own[0] if len(own) == 1 else own.prod(axis=0)) * unwinding)
        return stable

    def _add(self, plant: OpenLoop, sample: Sample, first: int) -> list[Complex]:
        """Adds a plant's channels, and returns its eigenvalues."""
        loop_gain = np.nan_to_num(sample.P22) @ self.direction
        single = loop_gain.shape[1] == 1
        values, vectors = (loop_gain[:, 0], np.ones_like(loop_gain)) if single else np.linalg.eig(loop_gain)
        for goal, blocks in zip(plant.peaks, sample.channels, strict=True):
            # The lowest frequency of the coarse grid stands for zero.
            ends = goal.band[0] * (1 - 1e-9), max(goal.band[1], self.loop.frequencies[0]) * (1 + 1e-9)
            band = slice(*np.searchsorted(self.frequencies, ends))
            P11, P12, P21 = (np.nan_to_num(block[band]) for block in blocks)
            self.is_exact &= P21.shape[2] == 1
            # The inputs of unit length that excite one eigenvalue's loop alone.
            inputs = np.ones_like(P21) if P21.shape[1:] == (1, 1) else np.linalg.pinv(P21) @ vectors[band]
            inputs = inputs / np.maximum(np.linalg.norm(inputs, axis=1, keepdims=True), 1e-300)
            a = goal.weight * P11 @ inputs
            b = goal.weight * P12 @ self.direction @ P21 @ inputs - a * values[band, None]
            for k in range(values.shape[1]):
                self.channels.append(ScalarChannel(goal, first + k, band, *_as_scalars(a[..., k], b[..., k])))
        return list(values.T.astype(complex))

    @cached_property
    def _unwinding(self) -> list[Complex]:
        return [self._unwinding_of(plant) for plant in self.loop.plants]

    def _unwinding_of(self, plant: OpenLoop) -> Complex:
        """The phase of (s - p) / (s - q) over the open loop's poles p that are not well damped, each with a stable q.

        Times this, a stable loop's return difference ends with the phase that it began with.
        """
        poles, dt = plant.corners.poles, self.loop.dt
        poles = poles[poles.real > -WELL_DAMPED * np.abs(poles)]
        integrators = plant.corners.integrators + min(self.direction.shape) * self._integrates
        stable = -np.append(np.abs(poles), [self.loop.crossovers[0]] * integrators)
        poles = np.append(poles, np.zeros(integrators))
        if dt:
            poles, stable = np.exp(poles * dt), np.exp(stable * dt)
        factors = (self.points - poles[:, None]) / (self.points - stable[:, None])
        return np.exp(1j * np.angle(factors).sum(axis=0))


def pid_variable(points: Complex, dt: SampleTime) -> Complex:
    """The s with which a PID is kp + ki / s + kd s / ((tf + dt) s + 1) in both time bases."""
    return (points - 1) / dt if dt else points


def squared(values: Complex) -> Array:
    return np.abs(values) ** 2


def _as_scalars(a: Complex, b: Complex) -> tuple[Complex, Complex, Array]:
    """Numbers with which |a + b c|^2 + rest is the squared length of the vector a + b c, at each frequency."""
    if a.shape[1] == 1:
        return a[:, 0], b[:, 0], np.zeros(len(a))
    length = np.linalg.norm(b, axis=1)
    along = np.sum(b.conj() * a, axis=1) / np.maximum(length, 1e-300)
    return along, length.astype(complex), np.maximum(squared(a).sum(axis=1) - squared(along), 0.0)


def _never_winds(curves: Complex) -> NDArray[np.bool_]:
    """Whether each row ends with the phase that it began with. Every unstable pole of its loop takes pi off that."""
    above = curves.imag >= 0
    rows, columns = np.nonzero(above[:, 1:] != above[:, :-1])
    first, second = curves[rows, columns], curves[rows, columns + 1]
    jumps = np.angle(second / first) - (np.angle(second) - np.angle(first))  # 2 pi across the negative axis
    turned = np.angle(curves[:, -1]) - np.angle(curves[:, 0]) + np.bincount(rows, jumps, len(curves))
    return np.abs(turned) < math.pi / 2
