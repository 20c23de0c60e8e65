"""An observer-based controller as a starting point.

Some plants need an unstable controller, which a random start seldom finds. At full order this one always stabilises.
"""

import math

import numpy as np
from scipy.linalg import schur

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.closed_loop import performance_channel, return_inverse
from plants.controllers.controller import Controller
from plants.measures.kernels._balance import balance
from plants.models.plant import Plant
from plants.models.scaling import ANGLE, Scales, entry_gains
from plants.riccati.equation import RiccatiProblem, bilinear, solve

PRECISION = 1e-3  # of the H-infinity level; nearer to the least one, the controller has a pole near infinity
CUT_PRECISION = 5e-2  # for a controller that is then cut to a lower order
LIMIT_PRECISION = 1e-10  # for the controller in which that pole has reached infinity
FAR = 30.0  # a pole this many times the size of the next counts as on its way to infinity


def observer_based(
    plant: Plant, scales: Scales, order: int, dt: SampleTime, blend: float, worst_case: bool
) -> Controller | None:
    """The LQG controller, or if `worst_case` the central H-infinity controller (Glover and Doyle, 1988).

    It is cut to at most `order` states by balancing the Riccati solutions (Jonckheere and Silverman, 1983). Its
    weights are the performance channel's, plus `blend` times those of u and y in their natural sizes. None if the
    equations have no stabilising solution.
    """
    n, m, p = plant.states, plant.inputs, plant.outputs
    B1, C1, D11, D12, D21 = performance_channel(plant)
    whole = np.block([[plant.A, B1, plant.B], [C1, D11, D12], [plant.C, D21, plant.D]])
    whole[:, -m:] *= scales.inputs
    whole[-p:] *= scales.outputs[:, None]
    # Time, w and z get natural units too.
    rate, point = (1.0, 0.5 * scales.frequency * ANGLE) if dt else (scales.frequency, ANGLE)
    whole[:n] /= rate
    gains = entry_gains(whole, n, np.array([bool(dt) + point]))[0]
    whole[n:-p] /= np.linalg.norm(gains[:-p, -m:]) or 1.0
    whole[:, n:-m] /= np.linalg.norm(gains[-p:, :-m]) or 1.0
    whole = balance(whole, n)[0]
    try:
        whole = bilinear(whole, n, -1) if dt else whole
        whole[n:-p, n:-m] *= worst_case  # the LQG controller has no feedthrough
        control, estimation = _regular_halves(whole, n, m, p, blend, point)
        K = _optimal(control, estimation) if worst_case and order == n - 1 else None
        if K is None:
            K = _cut_central(control, estimation, order, worst_case)
        k = len(K) - m
        K = K @ return_inverse(-np.pad(whole[-p:, -m:], (k, 0)), K)  # so far the plant's D was left out
        K = bilinear(K, k, 1) if dt else K
    except (np.linalg.LinAlgError, ValueError):
        return None
    K[:k] *= rate
    K[k:] *= scales.inputs[:, None]
    K[:, k:] *= scales.outputs
    return Controller(K[:k, :k], K[:k, k:], K[k:, :k], K[k:, k:], dt) if np.isfinite(K).all() else None


def _cut_central(control: RiccatiProblem, estimation: RiccatiProblem, order: int, worst_case: bool) -> Array:
    n = len(control.A)
    precision = PRECISION if order >= n else CUT_PRECISION
    level = _least_level(control, estimation, precision) if worst_case else math.inf
    K, X, Y = _central(control, estimation, level)
    if order >= n:
        return K
    left, right = balanced_projection(X, Y, order)
    return np.block([[left @ K[:n, :n] @ right, left @ K[:n, n:]], [K[n:, :n] @ right, K[n:, n:]]])


def _optimal(control: RiccatiProblem, estimation: RiccatiProblem) -> Array | None:
    """The central controller's limit at the least level, where one state has become a feedthrough.

    It is None if no pole leaves for infinity, as when one Riccati equation sets that level by itself.
    """
    n = len(control.A)
    K = _central(control, estimation, _least_level(control, estimation, LIMIT_PRECISION))[0]
    *_, second, fastest = np.sort(np.abs(np.linalg.eigvals(K[:n, :n])))
    if not fastest > FAR * second:
        return None
    Z = schur(K[:n, :n], sort=lambda real, imaginary: math.hypot(real, imaginary) > fastest / 2)[1]
    K[:n] = Z.T @ K[:n]
    K[:, :n] = K[:, :n] @ Z
    return K[1:, 1:] - np.outer(K[1:, 0], K[0, 1:]) / K[0, 0]


def _regular_halves(
    whole: Array, n: int, m: int, p: int, blend: float, point: complex
) -> tuple[RiccatiProblem, RiccatiProblem]:
    rows, columns = _weights(whole, n, m, p, blend, point), _weights(whole.T, n, p, m, blend, point).T
    whole = np.insert(whole, [len(whole) - p], rows, axis=0)
    columns = np.insert(columns, [len(columns) - p] * len(rows), 0.0, axis=0)
    whole = np.insert(whole, [whole.shape[1] - m], columns, axis=1)
    return RiccatiProblem.of(whole[:-p], n, m), RiccatiProblem.of(whole.T[:-m], n, p)


def _weights(whole: Array, n: int, m: int, p: int, blend: float, point: complex) -> Array:
    """Rows to add to z, which weigh y, u and, slightly, every state."""
    A, B, C, z = whole[:n, :n], whole[:n, -m:], whole[-p:, :n], whole[n:-p]
    size = blend * (np.linalg.norm(z[:, :n] @ np.linalg.solve(point * np.eye(n) - A, B) + z[:, -m:]) or 1.0)
    rows = np.zeros((p + n + m, whole.shape[1]))
    rows[:p, :n], rows[p:-m, :n], rows[-m:, -m:] = C, 1e-4 * np.linalg.norm(C) * np.eye(n), np.eye(m)
    return size * rows


def _regulator(half: RiccatiProblem, level: float) -> tuple[Array, Array, Array]:
    """The worst disturbance and the control, as state feedbacks, and their Riccati solution."""
    normal = half.normalized()
    if np.linalg.norm(normal.D11, 2) >= level or not (solution := solve(normal, level)).is_lagrangian:
        raise np.linalg.LinAlgError
    A, B1, B, C1, D11, D12 = normal
    X, B1, D11 = solution.X, B1 / level, D11 / level
    worst = np.linalg.solve(np.eye(B1.shape[1]) - D11.T @ D11, D11.T @ C1 + B1.T @ X) / level
    if (
        np.linalg.eigvals(A - B @ B.T @ X).real.max() >= 0
        or np.linalg.eigvalsh(X)[0] < -1e-8 * np.abs(X).max()
    ):
        raise np.linalg.LinAlgError
    F = -np.linalg.solve(D12.T @ half.D12, B.T @ X + D12.T @ (half.C1 + half.D11 @ worst)).astype(float)
    return worst, F, X


def _central(control: RiccatiProblem, estimation: RiccatiProblem, level: float) -> tuple[Array, Array, Array]:
    """The controller's [[A, B], [C, D]] and both Riccati solutions, or LinAlgError if the level is too low.

    This is Theorem 17.1 of Zhou, Doyle and Glover (1996), with projections in place of its partition of D11.
    """
    (F1, F2, X), (L1, L2, Y) = _regulator(control, level), _regulator(estimation, level)
    if np.abs(np.linalg.eigvals(X @ Y)).max() >= level**2:
        raise np.linalg.LinAlgError
    A, B1, B, _, D11, D12 = control
    C, D21 = estimation.B.T, estimation.D12.T
    left, right = np.linalg.pinv(D12), np.linalg.pinv(D21)
    unreached = D11 - D12 @ left @ D11
    fixed = (unreached - unreached @ right @ D21) / level
    parrott = D11 @ fixed.T @ np.linalg.solve(np.eye(len(D11)) - fixed @ fixed.T, unreached) / level
    D = -left @ (D11 + parrott) @ right
    seen = C + D21 @ F1
    gain = np.linalg.solve(np.eye(len(A)) - Y @ X / level**2, (B + L1.T @ D12) @ D - L2.T)
    return np.block([[A + B1 @ F1 + B @ F2 - gain @ seen, gain], [F2 - D @ seen, D]]), X, Y


def _least_level(control: RiccatiProblem, estimation: RiccatiProblem, precision: float) -> float:
    def works(level: float) -> bool:
        try:
            _central(control, estimation, level)
        except (np.linalg.LinAlgError, ValueError):
            return False
        return True

    _, X, Y = _central(control, estimation, math.inf)
    low = math.sqrt(np.abs(np.linalg.eigvals(X @ Y)).max())  # X and Y only grow as the level falls
    low = max(low, *(float(np.linalg.norm(half.normalized().D11, 2)) for half in (control, estimation)))
    high = next((level for level in low * 4.0 ** np.arange(1, 12) if works(level)), math.inf)
    low = high / 4
    while high > low * (1 + precision):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if works(middle) else (middle, high)
    return high * (1 + precision)


def balanced_projection(X: Array, Y: Array, order: int) -> tuple[Array, Array]:
    """The projection onto the states on which X Y is largest."""
    roots = []
    for solution in (X, Y):
        values, vectors = np.linalg.eigh(solution)
        roots.append(vectors * np.sqrt(np.maximum(values, 1e-16 * values[-1])))
    U, values, Vt = np.linalg.svd(roots[0].T @ roots[1])
    weights = values[:order] ** -0.5
    return (roots[0] @ U[:, :order] * weights).T, roots[1] @ Vt[:order].T * weights
