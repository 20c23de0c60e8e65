"""The right answers, from python-control and brute force. Nothing here uses ctrldesign."""

from functools import cached_property

import control
import numpy as np

PADE_ORDER = 10


def lags(gain=1.5, **names):
    """The plant from which most kinds of model are made."""
    return control.ss([[-1, 0], [2.5, -2.5]], [[gain], [0]], [[0, 1]], 0, **names)


def with_pade(system, delay):
    """Delays `system` by an approximant that is exact to many digits wherever the loops here have any gain."""
    unit = control.ss(control.tf(*control.pade(1, PADE_ORDER)))
    return system * control.ss(unit.A / delay, unit.B / delay, unit.C, unit.D)


def pi(dt, kp=0.8, ki=0.6):
    return control.ss(1, dt, ki, kp, dt) if dt else control.ss(0, 1, ki, kp)


def proportional(dt, kp=1.5):
    return control.ss([], [], [], kp, dt)


class TrueLoop:
    """The loop u = K (r - y) round a plant G with one input and one output."""

    def __init__(self, G, K):
        self.G, self.K, self.dt = G, K, G.dt
        self.GS = control.feedback(G, K)

    @cached_property
    def frequencies(self):
        return np.append(1e-7, np.geomspace(1e-2, np.pi / self.dt if self.dt else 1e3, 2500))

    def at(self, system, frequencies):
        """The frequency response, as a sum over the modes where those are well conditioned."""
        points = np.exp(1j * frequencies * self.dt) if self.dt else 1j * frequencies
        if system.nstates > 30:
            poles, vectors = np.linalg.eig(system.A)
            residues = (system.C @ vectors)[0] * np.linalg.solve(vectors, system.B)[:, 0]
            return (residues / (points[:, None] - poles)).sum(axis=1) + system.D[0, 0]
        shifted = points[:, None, None] * np.eye(system.nstates) - system.A
        return (system.C @ np.linalg.solve(shifted, system.B[None]) + system.D)[:, 0, 0]

    def responses(self, frequencies):
        """The loop gain L and the closed-loop channels, by name."""
        G, K = self.at(self.G, frequencies), self.at(self.K, frequencies)
        S = 1 / (1 + G * K)
        return {"L": G * K, "S": S, "T": 1 - S, "GS": G * S, "KS": K * S}

    @cached_property
    def on_grid(self):
        return self.responses(self.frequencies)

    @cached_property
    def poles(self):
        return np.linalg.eigvals(self.GS.A)

    @property
    def continuous_poles(self):
        return np.log(self.poles.astype(complex)) / self.dt if self.dt else self.poles

    @property
    def outermost(self):
        """The spectral radius in discrete time, and the spectral abscissa in continuous time."""
        return np.abs(self.poles).max() if self.dt else self.poles.real.max()

    @property
    def stable(self):
        return self.outermost < (1 if self.dt else 0)

    @property
    def disk_margin(self):
        return 1 / np.abs(self.on_grid["S"] - 0.5).max()

    @cached_property
    def margins(self):
        """The gain margin in dB, the phase margin in degrees, and the crossover frequency."""
        w = self.frequencies[1:]
        L = self.on_grid["L"][1:]
        db, phase = 20 * np.log10(np.abs(L)), np.degrees(np.unwrap(np.angle(L)))

        def first_zero(curve, of):
            (past,) = np.nonzero(curve <= 0)
            return (
                np.interp(0, curve[[past[0], past[0] - 1]], of[[past[0], past[0] - 1]])
                if past.size
                else np.inf
            )

        return first_zero(phase + 180, -db), first_zero(db, phase + 180), first_zero(db, w)

    def step(self, channel="GS", horizon=30.0):
        """The times, and the step response at each."""
        G, K = self.G, self.K
        system = {"GS": self.GS, "T": control.feedback(G * K), "KS": control.feedback(K, G)}[channel]
        spacing = self.dt or 0.01
        sampled = system if self.dt else system.sample(spacing)
        x, outputs = np.zeros(system.nstates), np.empty(round(horizon / spacing))
        A, b, c = sampled.A, sampled.B[:, 0], sampled.C[0]
        for k in range(outputs.size):
            outputs[k], x = c @ x, A @ x + b
        return spacing * np.arange(outputs.size), outputs + system.D[0, 0]
