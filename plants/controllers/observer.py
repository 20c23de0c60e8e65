"""An observer-based controller as a starting point.

Some plants need an unstable controller, which a random start seldom finds. At full order this one always stabilises.
"""

import math

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.closed_loop import performance_channel, return_inverse
from plants.controllers.controller import Controller
from plants.measures.kernels._balance import balance
from plants.models.plant import Plant
from plants.models.scaling import ANGLE, Scales
from plants.riccati.equation import Half, bilinear, solve

PRECISION = 1e-3  # of the H-infinity level; nearer to the least one, the controller has a pole near infinity
CUT_PRECISION = 5e-2  # for a controller that is then cut to a lower order


def observer_based(
    plant: Plant, scales: Scales, order: int, dt: SampleTime, blend: float, worst_case: bool
) -> Controller | None:
    """The LQG controller, or if `worst_case` the central H-infinity controller (Doyle et al., 1989), with D11 left out.

    It is cut to at most `order` states by balancing the Riccati solutions (Jonckheere and Silverman, 1983). Its
    weights are the performance channel's, plus `blend` times those of u and y in their natural sizes. None if the
    equations have no stabilising solution.
    """
    n, m, p = plant.states, plant.inputs, plant.outputs
    B1, C1, D11, D12, D21 = performance_channel(plant)
    whole = np.block([[plant.A, B1, plant.B], [C1, D11, D12], [plant.C, D21, plant.D]])
    whole[:, -m:] *= scales.inputs
    whole[-p:] *= scales.outputs[:, None]
    whole, point = balance(whole, n)[0], scales.frequency * ANGLE * (0.5 if dt else 1)
    try:
        whole = bilinear(whole, n, -1) if dt else whole
        control, estimation = _half(whole, n, m, p, blend, point), _half(whole.T, n, p, m, blend, point)
        precision = PRECISION if order >= n else CUT_PRECISION
        level = _least_level(control, estimation, precision) if worst_case else math.inf
        K, X, Y = _central(control, estimation, level)
        if order < n:
            left, right = _balanced_projection(X, Y, order)
            K = np.block([[left @ K[:n, :n] @ right, left @ K[:n, n:]], [K[n:, :n] @ right, K[n:, n:]]])
        k = len(K) - m
        K = K @ return_inverse(-np.pad(whole[-p:, -m:], (k, 0)), K)  # so far the plant's D was left out
        K = bilinear(K, k, 1) if dt else K
    except (np.linalg.LinAlgError, ValueError):
        return None
    K[k:] *= scales.inputs[:, None]
    K[:, k:] *= scales.outputs
    return Controller(K[:k, :k], K[:k, k:], K[k:, :k], K[k:, k:], dt) if np.isfinite(K).all() else None


def _half(whole: Array, n: int, m: int, p: int, blend: float, point: complex) -> Half:
    """With rows added to z that weigh y, u and, slightly, every state."""
    A, B, C, z = whole[:n, :n], whole[:n, -m:], whole[-p:, :n], whole[n:-p]
    size = blend * (np.linalg.norm(z[:, :n] @ np.linalg.solve(point * np.eye(n) - A, B) + z[:, -m:]) or 1.0)
    C1 = np.vstack([z[:, :n], size * C, 1e-4 * size * np.linalg.norm(C) * np.eye(n), np.zeros((m, n))])
    B1, D12 = whole[:n, n:-m], np.vstack([z[:, -m:], np.zeros((p + n, m)), size * np.eye(m)])
    return Half(A, B1, B, C1, np.zeros((len(C1), B1.shape[1])), D12)


def _regulator(half: Half, level: float) -> tuple[Array, Array]:
    """The state feedback and its Riccati solution."""
    A, _, B, C1, _, D12 = half
    solution = solve(half.normalized(), level)
    if not solution.is_lagrangian:
        raise np.linalg.LinAlgError
    X = solution.X
    F = -np.linalg.solve(D12.T @ D12, B.T @ X + D12.T @ C1).astype(float)
    if np.linalg.eigvals(A + B @ F).real.max() >= 0 or np.linalg.eigvalsh(X)[0] < -1e-8 * np.abs(X).max():
        raise np.linalg.LinAlgError
    return F, X


def _central(control: Half, estimation: Half, level: float) -> tuple[Array, Array, Array]:
    """The controller's [[A, B], [C, 0]] and both Riccati solutions, or LinAlgError if the level is too low."""
    (F, X), (L, Y) = _regulator(control, level), _regulator(estimation, level)
    if np.abs(np.linalg.eigvals(X @ Y)).max() >= level**2:
        raise np.linalg.LinAlgError
    A, B1, B, C, D21 = *control[:3], estimation.B.T, estimation.D12.T[:, : control.B1.shape[1]]
    worst = B1.T @ X / level**2
    gain = np.linalg.solve(np.eye(len(A)) - Y @ X / level**2, L.T)
    K = np.block(
        [[A + B @ F + B1 @ worst + gain @ (C + D21 @ worst), -gain], [F, np.zeros((len(F), len(C)))]]
    )
    return K, X, Y


def _least_level(control: Half, estimation: Half, precision: float) -> float:
    def works(level: float) -> bool:
        try:
            _central(control, estimation, level)
        except (np.linalg.LinAlgError, ValueError):
            return False
        return True

    _, X, Y = _central(control, estimation, math.inf)
    low = math.sqrt(np.abs(np.linalg.eigvals(X @ Y)).max())  # X and Y only grow as the level falls
    high = next((level for level in low * 4.0 ** np.arange(1, 12) if works(level)), math.inf)
    low = high / 4
    while high > low * (1 + precision):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if works(middle) else (middle, high)
    return high * (1 + precision)


def _balanced_projection(X: Array, Y: Array, order: int) -> tuple[Array, Array]:
    """Onto the states on which X Y is largest."""
    roots = []
    for solution in (X, Y):
        values, vectors = np.linalg.eigh(solution)
        roots.append(vectors * np.sqrt(np.maximum(values, 1e-16 * values[-1])))
    U, values, Vt = np.linalg.svd(roots[0].T @ roots[1])
    weights = values[:order] ** -0.5
    return (roots[0] @ U[:, :order] * weights).T, roots[1] @ Vt[:order].T * weights
