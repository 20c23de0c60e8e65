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
from plants.lti.grids import frequency_grid, frequency_span
from plants.lti.responses import continuous_poles
from plants.lti.system import Realization
from plants.lti.transfer import on_boundary
from plants.models.channels import with_channels
from plants.models.plant import Plant
from plants.models.scaling import ANGLE, Scales
from plants.mu.bound import ScaledBound

ROUNDS = 3  # of the D-K iteration with constant scales


def scaled_starts(
    plant: Plant, bound: ScaledBound, scales: Scales, order: int, dt: SampleTime, blend: float
) -> list[Controller]:
    """Controllers of at most this order for a plant whose first w and z the blocks close; see `observer_based`.

    The first scales balance the blocks under a gain of natural size, whatever their units. The later ones balance the
    peak gains of the last closed loop.
    """
    plant = with_channels(plant, slice(len(bound.row_blocks)), slice(len(bound.column_blocks)))
    sizes = np.abs(plant.transfer(np.array([bool(dt) + scales.frequency * ANGLE]))[0])
    m, p = plant.inputs, plant.outputs
    gains, found = sizes[:-p, :-m] + sizes[:-p, -m:] @ scales.gain @ sizes[-p:, :-m], []
    with suppress(np.linalg.LinAlgError, ValueError):
        for _ in range(ROUNDS if len(bound.blocks) > 1 else 1):
            plant = _balanced(plant, bound, gains)
            if (full := observer_based(plant, scales, plant.states, dt, blend, worst_case=True)) is None:
                break
            loop = _closed_loop(plant, full)
            found += [full] if full.order <= order else _reduced(loop, full, order)
            poles = continuous_poles(np.linalg.eigvals(loop.A) + 0j, dt)
            grid = frequency_grid(*frequency_span(poles, dt, margin=3), per_decade=3)
            gains = np.abs(loop.at(on_boundary(grid, dt))).max(axis=0)
    return found


def _balanced(plant: Plant, bound: ScaledBound, gains: Array) -> Plant:
    """The plant with the scales of its w and z that balance these gains between them."""
    point = bound.kernel.balanced(np.nan_to_num(gains[None]).astype(complex), 1e-3 * gains.diagonal().max())[
        0
    ]
    left, right = np.exp(point[bound.row_blocks, None] / 2), np.exp(-point[bound.column_blocks] / 2)
    P = plant
    return replace(
        P, B1=P.B1 * right, C1=left * P.C1, D11=left * P.D11 * right, D12=left * P.D12, D21=P.D21 * right
    )


def _closed_loop(P: Plant, K: Controller) -> Realization:
    """The loop from w to z, in the plant's states and then the controller's."""
    through = np.linalg.solve(np.eye(P.inputs) - K.D @ P.D, np.hstack([K.D @ P.C, K.C, K.D @ P.D21]))
    from_states, from_w = np.hsplit(through, [P.states + K.order])
    return Realization(
        OwnStateMatrix(P, K.order).close(K.augmented),
        np.vstack([P.B1 + P.B @ from_w, K.B @ (P.D21 + P.D @ from_w)]),
        np.pad(P.C1, ((0, 0), (0, K.order))) + P.D12 @ from_states,
        P.D11 + P.D12 @ from_w,
    )


def _reduced(loop: Realization, full: Controller, order: int) -> list[Controller]:
    """The controller truncated, and with its other states at rest, in the balance of the closed loop's Gramians.

    That is the reduction of Ceton, Wortelboer and Bosgra (1993). The Riccati solutions would drop the states that
    copy a weight, such as the integrators, since those are known without error.
    """
    (A, B, C, _), n, discrete = loop, loop.states - full.order, bool(full.dt)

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
