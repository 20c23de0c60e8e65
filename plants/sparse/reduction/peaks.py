"""Where a projection's loop has its peak, and the full model's gain there when w and z are both wide."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import orth
from scipy.sparse.linalg import LinearOperator, svds

from nsopt_core.arrays import Array
from plants.controllers.controller import Controller
from plants.measures.resolvent import Complex
from plants.sparse.algebra.factors import Singular, Vectors
from plants.sparse.algebra.system import SparseSystem
from plants.sparse.matrices import ReducedMatrices

DIRECTIONS = 2  # singular vectors kept at each peak
DIRECTION_RTOL = 1e-3  # one that is lost by this share costs its square of the gain


def peak_states(system: SparseSystem, controller: Controller, point: complex, rtol: float) -> Complex:
    """The states that a projection's basis needs, to have the largest singular value of the full loop from w to z."""
    try:
        return _peak_states(system, controller, point, rtol)
    except (Singular, np.linalg.LinAlgError):  # at an open-loop pole, or the controller's
        return _peak_states(system, controller, point + 1e-9j * (abs(point) or 1.0), rtol)


def along_peaks(
    matrices: ReducedMatrices, first: complex, peaks: Sequence[tuple[Controller, complex]]
) -> ReducedMatrices:
    """The matrices with w and z cut down to the directions that matter to the open loop at `first`, and to these loops'
    peaks.

    No loop's gain grows by that, and far fewer states then match it.
    """
    A, B, C, D, B1, C1, _, D12, D21 = matrices
    z, w = [D12], [D21.T]
    for controller, point in [(None, first), *peaks]:
        point += 1e-9j * (abs(point) or 1.0)
        from_w, from_u = np.hsplit(
            np.linalg.solve(point * np.eye(len(A)) - A, np.hstack([B1, B])), [B1.shape[1]]
        )
        loop, to_z, to_y = C1 @ from_w, C1 @ from_u + D12, C @ from_w + D21
        if controller is None:
            z, w = [*z, to_z], [*w, to_y.T]
        else:
            K = controller.response(point)
            loop += to_z @ K @ np.linalg.solve(np.eye(len(C)) - (C @ from_u + D) @ K, to_y)
        U, _, Vt = np.linalg.svd(loop)
        z, w = [*z, U[:, :DIRECTIONS]], [*w, Vt[:DIRECTIONS].T]
    Z, W = _span(z), _span(w)
    return matrices._replace(B1=B1 @ W, C1=Z.T @ C1, D12=Z.T @ D12, D21=D21 @ W)


def _span(blocks: list[Vectors]) -> Array:
    """A real orthonormal basis of the blocks' columns."""
    vectors = np.hstack(blocks)
    vectors = vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-300)
    return orth(np.hstack([vectors.real, vectors.imag]), DIRECTION_RTOL)


def _peak_states(system: SparseSystem, controller: Controller, point: complex, rtol: float) -> Complex:
    solve = system.pencil.solve
    from_u, to_y = solve(point, system.B), solve(point, system.C.T, True)
    K = controller.response(point)
    Q = K @ np.linalg.inv(np.eye(len(system.C)) - (system.C @ from_u + system.D) @ K)

    def forward(w: Complex) -> tuple[Complex, Complex]:
        x = solve(point, system.from_w(w))
        u = Q @ (system.C @ x + system.D21 @ w)
        return x, system.to_z(x + from_u @ u) + system.D12 @ u

    def backward(z: Complex) -> tuple[Complex, Complex]:
        x = solve(point, system.to_z(z.conj(), True), True)
        y = Q.T @ (system.B.T @ x + system.D12.T @ z.conj())
        return x, (system.from_w(x + to_y @ y, True) + system.D21.T @ y).conj()

    shape = (system.errors, system.disturbances)
    operator = LinearOperator(shape, lambda w: forward(w)[1], lambda z: backward(z)[1], dtype=complex)
    start = np.random.default_rng(0).normal(size=min(shape))
    z, _, w = svds(operator, k=1, ncv=10, tol=math.sqrt(rtol), v0=start)
    return np.hstack([forward(w.conj().T)[0], backward(z)[0], from_u, to_y])
