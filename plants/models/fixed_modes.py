"""Modes that no controller can move, because no input reaches them or no output sees them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import svdvals

from nsopt_core.arrays import ROUNDING, Array
from plants.measures.stability import boundary, is_stable, stability_indices
from plants.models.plant import Plant, per_plant
from plants.models.scaling import balanced, natural_scales

SAME_POLE_RTOL = 1e-5  # relative; wide enough for the rounding of a triple eigenvalue
DEFICIENT = 50 * ROUNDING  # a singular value this small beside the largest is zero


class FixedMode(NamedTuple):
    pole: complex
    reach: float  # its modulus or real part
    unreachable: bool  # and otherwise unobservable
    unstable: bool

    def __str__(self) -> str:
        real, imaginary = self.pole.real, abs(self.pole.imag)
        place = digits(real) + (f" +/- {digits(imaginary)}i" if imaginary else "")
        cause = "reached from any input" if self.unreachable else "seen at any output"
        return f"mode at {place} cannot be {cause}"


def outermost_fixed_mode(plant: Plant, discrete: bool, beyond: float) -> FixedMode | None:
    """The fixed mode with the largest modulus or real part, of those that have at least `beyond`, up to rounding.

    The Popov-Belevitch-Hautus test is made after a random feedback. That changes neither property, but moves
    the other poles away, so that the suspects are few and are computed accurately.
    """
    A = balanced(plant)[0]
    poles, size = _open_poles(plant), float(np.linalg.norm(A)) or 1.0
    slack = SAME_POLE_RTOL * (np.abs(poles).max() + SAME_POLE_RTOL * size)
    if stability_indices(poles, discrete).max() < beyond - slack:
        return None
    closed, moved = _under_random_feedback(plant, discrete)
    for pole in moved[np.argsort(-stability_indices(moved, discrete))]:
        if stability_indices(pole, discrete) < beyond - DEFICIENT * size:
            break
        if pole.imag < 0 or np.abs(poles - pole).min() > slack:
            continue
        for unreachable in (True, False):
            if _is_hidden(plant, discrete, pole, unreachable):
                margin = boundary(discrete) - stability_indices(pole, discrete)
                unstable = margin <= 0 or (margin <= DEFICIENT * size and not is_stable(closed, discrete))
                if unstable and is_stable(A, discrete):
                    return None  # rounding alone has put it outside
                if unstable and abs(pole - boundary(discrete)) < 1e-7 * size:
                    pole = boundary(discrete)  # an integrator, which rounding has displaced
                return FixedMode(
                    complex(pole), float(stability_indices(pole, discrete)), unreachable, bool(unstable)
                )
    return None


@per_plant
def _open_poles(plant: Plant) -> NDArray[np.inexact]:
    return np.linalg.eigvals(balanced(plant)[0])


@per_plant
def _under_random_feedback(plant: Plant, discrete: bool) -> tuple[Array, NDArray[np.inexact]]:
    """The closed loop's matrix and its poles."""
    A, B, C = balanced(plant)
    size = float(np.linalg.norm(A)) or 1.0
    scales = natural_scales([plant], discrete)
    feedback = B @ (scales.gain * np.random.default_rng(0).normal(size=scales.gain.shape)) @ C
    closed = A + feedback * min(1.0, size / (np.linalg.norm(feedback) or 1.0))
    return closed, np.linalg.eigvals(closed)


@per_plant
def cancels_integrators(plant: Plant, discrete: bool) -> bool:
    """Whether the plant has a zero at s = 0 or z = 1, which hides one of the integrators on its narrower side."""
    A, B, C = balanced(plant)
    scales = natural_scales([plant], discrete)
    shifted, size = A - boundary(discrete) * np.eye(len(A)), float(np.linalg.norm(A)) or 1.0
    inputs, outputs = B * scales.inputs, (C.T * scales.outputs).T
    into, out = (size / (np.linalg.norm(side) or size) for side in (inputs, outputs))
    through = plant.D * scales.gain.T * into * out
    values = svdvals(np.block([[shifted, into * inputs], [out * outputs, through]]))
    return bool(values[-1] <= DEFICIENT * size)


@per_plant
def _is_hidden(plant: Plant, discrete: bool, pole: complex, from_inputs: bool) -> bool:
    """Whether no input reaches this pole, or else whether no output sees it."""
    A, B, C = balanced(plant)
    size = float(np.linalg.norm(A)) or 1.0
    shifted = pole * np.eye(len(A)) - _under_random_feedback(plant, discrete)[0]
    pencil, side = (shifted, B) if from_inputs else (shifted.T, C.T)
    lengths = np.linalg.norm(side, axis=0)
    values = svdvals(np.hstack([pencil, side * (size / np.where(lengths > 0, lengths, 1.0))]))
    return bool(values[-1] <= DEFICIENT * size)


def digits(number: float) -> str:
    """Two decimals, or as many as it takes to tell the number from 0 and from 1."""
    if number and not 0.1 <= abs(number) < 1e4:
        return f"{number:.3g}"
    gap = abs(abs(number) - 1)
    return f"{number:.{max(2, 1 - math.floor(math.log10(gap))) if 1e-13 < gap < 0.01 else 2}f}"
