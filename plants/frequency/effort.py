"""How large a controller's gain has to be for a plant, as a yardstick for what is large."""

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.frequency.transfer import Corners
from plants.lti.transfer import on_boundary
from plants.models.model import Model

UNSTABLE_CROSSOVER = 3.0  # times an unstable pole's frequency: a slower loop has large peaks
UNDAMPED = 1e-7  # a damping ratio below this is none
AROUND = np.array(
    [0.7, 1.0, 1.4]
)  # multiples of a frequency; their median is on no resonance and in no notch
STEADY = 1e-3  # times the slowest corner
INTEGRATOR_FREQUENCY = 1.0  # rad/s; integrators alone have no time scale of their own
INTEGRATOR_ANGLE = 0.05  # likewise in rad/sample


def slowest_corner(corners: Corners, dt: SampleTime) -> float:
    if len(corners.frequencies) and (len(corners.poles) or not dt):  # sampling gives integrators zeros
        return float(corners.frequencies.min())
    return INTEGRATOR_ANGLE / dt if dt else INTEGRATOR_FREQUENCY


def least_crossover(corners: Corners, dt: SampleTime) -> float:
    """The frequency up to which any useful loop has a gain above 1; zero for a stable plant."""
    poles = corners.poles
    unstable = np.abs(poles[poles.real > -UNDAMPED * np.abs(poles)])
    integrating = slowest_corner(corners, dt) if corners.integrators else 0.0
    return max(integrating, UNSTABLE_CROSSOVER * float(unstable.max(initial=0.0)))


def needed_gain(plant: Model, corners: Corners, bandwidth: float = 0.0, units: Array | float = 1.0) -> float:
    """The input that holds a unit output in the weakest direction: at rest, and at the crossover that is needed.

    The plant's entries are first multiplied by `units`.
    """
    dt = plant.dt
    slowest, crossover = slowest_corner(corners, dt), max(least_crossover(corners, dt), bandwidth)
    if bandwidth and not len(corners.poles):
        slowest = crossover = bandwidth
    w = np.outer([STEADY * slowest, crossover or STEADY * slowest, slowest], AROUND).ravel()
    response = plant.control_response(on_boundary(np.minimum(w, 3 / dt) if dt else w, dt))
    weakest = np.linalg.svd(np.nan_to_num(units * response), compute_uv=False)[:, -1]
    at_rest, at_crossover, at_corner = np.median(weakest.reshape(3, -1), axis=1)
    if at_rest < 10 * STEADY * at_corner and weakest[0] < 0.6 * weakest[2]:  # a zero at s = 0
        at_rest, at_crossover = at_corner, at_crossover if crossover else at_corner
    with np.errstate(divide="ignore"):
        return float(1 / min(at_rest, at_crossover))
