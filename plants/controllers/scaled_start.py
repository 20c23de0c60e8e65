"""Starting points for the synthesis of mu: the central H-infinity controller of a scaled plant, cut to the order."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.closed_loop import OwnStateMatrix
from plants.controllers.controller import Controller
from plants.controllers.observer import balanced_projection, observer_based
from plants.lti.system import Realization
from plants.models.plant import Plant
from plants.models.scaling import ANGLE, Scales
from plants.mu.bound import ScaledBound


def scaled_starts(
    plant: Plant, bound: ScaledBound, scales: Scales, order: int, dt: SampleTime, blend: float
) -> list[Controller]:
    """Controllers of at most this order for a plant whose first w and z the blocks close; see `observer_based`."""
    scaled = _with_constant_scales(plant, bound, scales, bool(dt))
    full = observer_based(scaled, scales, plant.states, dt, blend, worst_case=True)
    if full is None or full.order <= order:
        return [] if full is None else [full]
    with suppress(np.linalg.LinAlgError, ValueError):
        return _reduced(scaled, full, order)
    return []


def _with_constant_scales(plant: Plant, bound: ScaledBound, scales: Scales, discrete: bool) -> Plant:
    """The plant with the scales that balance the blocks under a controller of natural size, whatever their units."""
    rows, columns = len(bound.row_blocks), len(bound.column_blocks)
    sizes = np.abs(plant.transfer(np.array([discrete + scales.frequency * ANGLE]))[0])
    to_z, from_w = sizes[:rows, -plant.inputs :], sizes[-plant.outputs :, :columns]
    typical = sizes[None, :rows, :columns] + to_z @ scales.gain @ from_w + 0j
    point = bound.kernel.balanced(np.nan_to_num(typical), 1e-3 * np.abs(typical[0].diagonal()).max())[0]
    left, right = np.exp(point[bound.row_blocks, None] / 2), np.exp(-point[bound.column_blocks] / 2)
    P = plant
    return replace(
        P,
        B1=P.B1[:, :columns] * right,
        C1=left * P.C1[:rows],
        D11=left * P.D11[:rows, :columns] * right,
        D12=left * P.D12[:rows],
        D21=P.D21[:, :columns] * right,
    )


def _reduced(plant: Plant, full: Controller, order: int) -> list[Controller]:
    """The controller truncated, and with its other states at rest, in the balance of the closed loop's Gramians.

    That is the reduction of Ceton, Wortelboer and Bosgra (1993). The Riccati solutions would drop the states that
    copy a weight, such as the integrators, since those are known without error.
    """
    n, discrete, P = plant.states, bool(full.dt), plant
    through = np.linalg.solve(
        np.eye(P.inputs) - full.D @ P.D, np.hstack([full.D @ P.C, full.C, full.D @ P.D21])
    )
    to_u, from_w = np.hsplit(through, [n + full.order])
    A = OwnStateMatrix(plant, full.order).close(full.augmented)
    B = np.vstack([P.B1 + P.B @ from_w, full.B @ (P.D21 + P.D @ from_w)])
    C = np.pad(P.C1, ((0, 0), (0, full.order))) + P.D12 @ to_u

    def gramian(A: Array, B: Array) -> Array:
        whole = solve_discrete_lyapunov(A, B @ B.T) if discrete else solve_continuous_lyapunov(A, -B @ B.T)
        return np.asarray(whole[n:, n:])

    left, right = balanced_projection(gramian(A.T, C.T), gramian(A, B), full.order)
    matrix = Realization(left @ full.A @ right, left @ full.B, full.C @ right, full.D).matrix
    dropped = np.arange(order, full.order)
    truncated = np.delete(np.delete(matrix, dropped, axis=0), dropped, axis=1)
    at_rest = np.linalg.solve(
        discrete * np.eye(len(dropped)) - matrix[np.ix_(dropped, dropped)],
        np.delete(matrix[dropped], dropped, axis=1),
    )
    residualized = truncated + np.delete(matrix[:, dropped], dropped, axis=0) @ at_rest
    found = (each for each in (residualized, truncated) if np.isfinite(each).all())
    return [Controller(*Realization.from_matrix(each, order), full.dt) for each in found]
