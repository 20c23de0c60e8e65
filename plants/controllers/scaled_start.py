"""Starting points for the synthesis of mu: a few steps of D-K iteration, whose controllers are cut to the order."""

from collections.abc import Iterator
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
from plants.lti.system import Realization, side_by_side
from plants.lti.transfer import on_boundary
from plants.models.channels import with_channels
from plants.models.plant import Plant
from plants.models.scaling import ANGLE, Scales
from plants.mu.bound import ScaledBound
from plants.mu.gain_fit import fit_gain

ROUNDS = 4  # of the D-K iteration
SCALE_ORDER = 2  # of each block's scale
BLEND = 1e-7  # the weight on u and y that makes Riccati's equations regular


def scaled_starts(
    plant: Plant, bound: ScaledBound, scales: Scales, order: int, dt: SampleTime, discount: float
) -> list[Controller]:
    """Controllers of at most this order for a plant whose first w and z the blocks close.

    In cutting them to the order, modes that are slower than `discount` times the typical frequency count for little.
    """
    steps = plant.memo.get(("D-K", bound.blocks), lambda: list(_iterate(plant, bound, scales, dt)))
    if not steps:
        return []
    full, loop = steps[-1]
    with suppress(np.linalg.LinAlgError, ValueError):
        return [full] if full.order <= order else _reduced(loop, full, order, discount * scales.frequency)
    return []


def _iterate(
    plant: Plant, bound: ScaledBound, scales: Scales, dt: SampleTime
) -> Iterator[tuple[Controller, Realization]]:
    """Each step's central H-infinity controller, with its scaled closed loop.

    The first scales are constant, and balance the blocks under a gain of natural size, whatever their units. The later
    ones are fitted to the best scales of the last closed loop.
    """
    plant = with_channels(plant, slice(len(bound.row_blocks)), slice(len(bound.column_blocks)))
    sizes, m, p = (
        np.abs(plant.transfer(np.array([bool(dt) + scales.frequency * ANGLE]))[0]),
        plant.inputs,
        plant.outputs,
    )
    with suppress(np.linalg.LinAlgError, ValueError):
        scaled = plant = _balanced(
            plant, bound, sizes[:-p, :-m] + sizes[:-p, -m:] @ scales.gain @ sizes[-p:, :-m]
        )
        for rounds_left in reversed(range(ROUNDS if len(bound.blocks) > 1 else 1)):
            if (full := observer_based(scaled, scales, scaled.states, dt, BLEND, worst_case=True)) is None:
                return
            yield full, _closed_loop(scaled, full)
            if rounds_left:
                scaled = _with_fitted_scales(plant, ScaledBound(bound.blocks), _closed_loop(plant, full), dt)


def _with_fitted_scales(plant: Plant, bound: ScaledBound, loop: Realization, dt: SampleTime) -> Plant:
    """The plant between D and its inverse, which follow the loop's best scales wherever its mu is high."""
    poles = continuous_poles(np.linalg.eigvals(loop.A) + 0j, dt)
    grid = frequency_grid(*frequency_span(poles, dt, margin=3), poles, per_decade=5, offsets=[0.0])
    responses = np.ascontiguousarray(loop.at(on_boundary(grid, dt)))
    mu, points = bound.solve(responses, rtol=1e-3)
    # The centres at a level above the peak are moderate where the best scales are infinite.
    bound.kernel.centres(
        responses, points, points, 2 * np.log(1.1 * mu.max()), 1e-3, np.zeros(len(bound.blocks)), 0.01
    )
    sizes = np.exp((points[:, :-2] - points[:, -2:-1]) / 2)
    unit = Realization.static(np.eye(1))
    D = [*(fit_gain(grid, each, (mu / mu.max()) ** 2 + 0.05, SCALE_ORDER, dt) for each in sizes.T), unit]
    P = plant
    left = side_by_side([*(D[k] for k in bound.row_blocks), *[unit] * P.outputs])
    right = side_by_side([*(_inverse(D[k]) for k in bound.column_blocks), *[unit] * P.inputs])
    whole = Realization(
        P.A, np.hstack([P.B1, P.B]), np.vstack([P.C1, P.C]), np.block([[P.D11, P.D12], [P.D21, P.D]])
    )
    whole = left @ whole @ right
    n, matrix = whole.states, whole.matrix
    (A, B1, B), (C1, D11, D12), (C, D21, D22) = (
        np.hsplit(rows, [n, -P.inputs]) for rows in np.vsplit(matrix, [n, -P.outputs])
    )
    return Plant(A, B, C, D22, B1=B1, C1=C1, D11=D11, D12=D12, D21=D21, dt=P.dt)


def _inverse(scalar: Realization) -> Realization:
    A, B, C, D = scalar
    return Realization(A - B @ C / D, B / D, -C / D, 1 / D)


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


def _reduced(loop: Realization, full: Controller, order: int, rate: float) -> list[Controller]:
    """The controller truncated, and with its other states at rest, in the balance of the closed loop's Gramians.

    That is the reduction of Ceton, Wortelboer and Bosgra (1993). The Riccati solutions would drop the states that
    copy a weight, such as the integrators, since those are known without error. The Gramians discount the
    response at `rate`, and the states come to rest at that value of s or z - 1.
    """
    (A, B, C, _), n, discrete = loop, loop.states - full.order, bool(full.dt)

    A = A / (1 + rate) if discrete else A - rate * np.eye(len(A))

    def gramian(A: Array, B: Array) -> Array:
        whole = solve_discrete_lyapunov(A, B @ B.T) if discrete else solve_continuous_lyapunov(A, -B @ B.T)
        return np.asarray(whole[n:, n:])

    left, right = balanced_projection(gramian(A.T, C.T), gramian(A, B), full.order)
    matrix = Realization(left @ full.A @ right, left @ full.B, full.C @ right, full.D).matrix
    dropped = np.arange(order, full.order)
    truncated = np.delete(np.delete(matrix, dropped, axis=0), dropped, axis=1)
    at_rest = np.linalg.solve(
        (discrete + rate) * np.eye(len(dropped)) - matrix[np.ix_(dropped, dropped)],
        np.delete(matrix[dropped], dropped, axis=1),
    )
    residualized = truncated + np.delete(matrix[:, dropped], dropped, axis=0) @ at_rest
    found = (each for each in (residualized, truncated) if np.isfinite(each).all())
    return [Controller(*Realization.from_matrix(each, order), full.dt) for each in found]
