"""A feedback loop at any frequency, and the frequencies that show all of it."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.controllers.controller import Controller
from plants.frequency.transfer import closed_loop_poles, on_boundary, response_of
from plants.measures.resolvent import Complex
from plants.models.model import Model
from plants.models.plant import Plant

PER_DECADE = 12
ROUND_RESONANCE = np.array([-3, -1, -0.4, 0, 0.4, 1, 3])  # offsets from a pole's frequency, in its decay rate
BEYOND_POLES = 1e6  # the frequencies this far outside the poles' stand for zero and infinity
LARGEST_TURN = 0.35  # of T between neighbouring frequencies, relative to its size
NEGLIGIBLE = 1e-3  # a T below this is not worth more frequencies
MAX_FREQUENCIES = 6000
MAX_HALVINGS = 10
ZOOM_POINTS = 13
ZOOMS = 4  # each narrows a peak's interval six times


class LoopSample(NamedTuple):
    """A matrix for each frequency. K is the controller of negative feedback, u = -K y."""

    G: Complex
    KS: Complex

    def single_loops(self) -> Complex:
        """T of each loop with the others closed: a column for each input, then one for each output."""
        products = self.G * self.KS.mT
        if products.shape[1:] == (1, 1):
            return products[:, 0]
        return np.hstack([products.sum(axis=1), products.sum(axis=2)])

    def sensitivity(self, at_input: bool = False, minus: float = 0.0) -> Array:
        """The largest singular value of S - minus I."""
        left, right = (self.KS, self.G) if at_input else (self.G, self.KS)
        size, rank = left.shape[1:]
        if size > 2 * rank:  # T = left right acts within a smaller space
            basis = np.linalg.qr(np.concatenate([left, right.conj().mT], axis=2))[0]
            left, right = basis.conj().mT @ left, right @ basis
        return largest_gain((1 - minus) * np.eye(left.shape[1]) - left @ right)


class Feedback:
    """The loop u = +K y, for a plant whose time base is stated."""

    def __init__(self, plant: Plant | Model, controller: Controller) -> None:
        self.dt = plant.dt
        self.inputs, self.outputs = plant.inputs, plant.outputs
        self.poles = closed_loop_poles(plant, controller, self.dt)
        self.plant_response, self.controller_response = response_of(plant), response_of(controller)

    def at(self, frequencies: Array) -> LoopSample:
        # A frequency may fall right on an undamped pole of the plant or the controller.
        points = on_boundary(frequencies * (1 - 1e-13), self.dt)
        with np.errstate(all="ignore"):
            G, K = self.plant_response(points), -self.controller_response(points)
            if self.inputs == self.outputs == 1:
                KS = K / (1 + G * K)
            elif self.inputs <= self.outputs:
                KS = _solved(np.eye(self.inputs) + K @ G, K)
            else:
                KS = _solved(np.eye(self.outputs) + K.mT @ G.mT, K.mT).mT
        return LoopSample(np.nan_to_num(G, posinf=0, neginf=0), np.nan_to_num(KS, posinf=0, neginf=0))

    @cached_property
    def sweep(self) -> tuple[Array, LoopSample]:
        """From practically zero to practically infinity, or the Nyquist frequency; finer wherever T turns."""
        w = self._first_frequencies()
        sample = self.at(w)
        for _ in range(MAX_HALVINGS):
            T = sample.single_loops()
            size = np.maximum(np.abs(T[1:]), np.abs(T[:-1]))
            turns = (
                np.abs(np.diff(T, axis=0)) > LARGEST_TURN * np.minimum(size, 1) * np.maximum(size, 1)
            ) & (size > NEGLIGIBLE)
            coarse = 1 + np.flatnonzero(turns.any(axis=1)[1 : None if self.dt else -1])
            if not len(coarse) or len(w) >= MAX_FREQUENCIES:
                break
            new = np.sqrt(w[coarse] * w[coarse + 1])
            w = np.insert(w, coarse + 1, new)
            sample = LoopSample(
                *(
                    np.insert(old, coarse + 1, more, axis=0)
                    for old, more in zip(sample, self.at(new), strict=True)
                )
            )
        return w, sample

    def peak(self, size: Callable[[LoopSample], Array]) -> tuple[float, float]:
        """The largest value of `size` over all frequencies, and where it is."""
        w, sample = self.sweep
        values = size(sample)
        padded = np.pad(values, 1)
        tops = np.flatnonzero(
            (values >= padded[:-2]) & (values >= padded[2:]) & (values >= 0.95 * values.max())
        )
        tops = tops[np.argsort(-values[tops])[:3]]
        low, high, rows = (
            w[np.maximum(tops - 1, 0)],
            w[np.minimum(tops + 1, len(w) - 1)],
            np.arange(len(tops)),
        )
        best = float(values.max()), float(w[values.argmax()])
        for _ in range(ZOOMS):
            grid = np.linspace(low, high, ZOOM_POINTS, axis=1)
            values = size(self.at(grid.ravel())).reshape(grid.shape)
            best = max(best, (float(values.max()), float(grid.flat[values.argmax()])))
            tops = values.argmax(axis=1)
            low, high = grid[rows, np.maximum(tops - 1, 0)], grid[rows, np.minimum(tops + 1, ZOOM_POINTS - 1)]
        return best

    def _first_frequencies(self) -> Array:
        """S and T have the closed loop's poles, so those tell where they can change quickly."""
        nyquist = math.pi / float(self.dt) if self.dt else math.inf
        sizes = np.minimum(np.abs(self.poles), nyquist)
        sizes = sizes[sizes > 1e-14 * sizes.max(initial=0.0)]
        slowest, fastest = (sizes.min(), sizes.max()) if len(sizes) else (1.0, 1.0)
        low, high = slowest / 100, nyquist if self.dt else 100 * fastest
        resonant = self.poles[self.poles.imag > 2 * np.abs(self.poles.real)]
        near = (resonant.imag[:, None] + np.outer(resonant.real, ROUND_RESONANCE)).ravel()
        evenly = np.geomspace(low, high, 2 + int(PER_DECADE * math.log10(high / low)))
        ends = [slowest / BEYOND_POLES, high if self.dt else fastest * BEYOND_POLES]
        return np.unique(np.concatenate([ends, evenly, near[(low < near) & (near < high)]]))


def largest_gain(matrices: Complex) -> Array:
    """The largest singular value of each."""
    if 1 in matrices.shape[1:]:
        return np.linalg.norm(matrices, axis=(1, 2))
    return np.linalg.svd(matrices, compute_uv=False)[:, 0]


def _solved(matrices: Complex, right: Complex) -> Complex:
    """NaN where there is no solution."""
    solvable = np.isfinite(matrices).all(axis=(1, 2))
    solvable[solvable] = np.linalg.slogdet(matrices[solvable])[0] != 0
    solution = np.full(right.shape, np.nan, complex)
    solution[solvable] = np.linalg.solve(matrices[solvable], right[solvable])
    return solution
