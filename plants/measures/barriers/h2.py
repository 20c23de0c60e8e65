"""The H2 norm as the one smooth piece of a barrier, with its exact Hessian."""

import math
from functools import partial

import numpy as np
from scipy.linalg.lapack import zgesv

from nsopt_core.arrays import Array
from plants.measures.barriers import OpenPorts
from plants.measures.barriers.smooth import SmoothPieces
from plants.measures.h2 import Gramians


class H2Barrier:
    """The barrier of the H2 norm of [[A, B], [C, D]]."""

    unit: float | None = None

    def __init__(self, discrete: bool, states: int) -> None:
        self._discrete, self._states = discrete, states

    def choose_pieces(self, loop: OpenPorts) -> None:
        return

    def read(self, loop: OpenPorts) -> SmoothPieces:
        gramians = Gramians(loop.matrix, self._states, self._discrete)
        return SmoothPieces(
            np.array([gramians.certify(math.inf)]), partial(self._differentiate, loop, gramians)
        )

    def _differentiate(self, loop: OpenPorts, gramians: Gramians, weights: Array) -> tuple[Array, Array]:
        gradient = loop.left.T.dot(gramians.gradient()).dot(loop.right.T)
        size, norm = gradient.size, gramians.value
        form = self._half_hessian_of_square(loop, *gramians.both()) / norm
        if loop.through is not None:
            form += 2 * np.einsum("il,jk->ijkl", gradient, loop.through).reshape(size, size)
        gradient = gradient.reshape(1, size)
        return gradient, weights[0] * (0.5 * (form + form.T) - gradient.T.dot(gradient) / norm)

    def _half_hessian_of_square(self, loop: OpenPorts, P: Array, Q: Array) -> Array:
        """Half the Hessian of the squared norm, not yet symmetric.

        The change of P with each entry of the gain is solved for in A's eigenvectors.
        """
        (matrix, left, right, _), n = loop, self._states
        A, B, C = matrix[:n, :n], matrix[:n, n:], matrix[n:, :n]
        to_x, to_z, from_x, from_w = left[:n], left[n:], right[:, :n], right[:, n:]
        weights = to_x.T.dot(Q).dot(to_x), to_z.T.dot(to_z)
        covariances = from_x.dot(P).dot(from_x.T), from_w.dot(from_w.T)
        poles, vectors = np.linalg.eig(A)
        if self._discrete:
            form = np.multiply.outer(weights[0] + weights[1], covariances[0] + covariances[1])
            P, Q, pairs = P.dot(A.T), Q.dot(A), 1 / (1 - np.outer(poles, poles))
        else:
            form = np.multiply.outer(weights[0], covariances[1]) + np.multiply.outer(
                weights[1], covariances[0]
            )
            pairs = -1 / np.add.outer(poles, poles)
        size = left.shape[1] * len(right)
        driving = zgesv(vectors, np.hstack([to_x, (from_x.dot(P) + from_w.dot(B.T)).T]))[2].T
        changes = driving[: left.shape[1], None, :, None] * driving[None, left.shape[1] :, None, :]
        changes = (changes + changes.transpose(0, 1, 3, 2)) * pairs
        costs = (to_x.T.dot(Q) + to_z.T.dot(C)).dot(vectors)[:, None, :, None] * from_x.dot(vectors)[
            :, None, :
        ]
        coupling = costs.reshape(size, -1).dot(changes.reshape(size, -1).T).real
        return form.transpose(0, 2, 1, 3).reshape(size, size) + 2 * coupling


class SquaredH2Barrier(H2Barrier):
    """The barrier of the square of the H2 norm."""

    def read(self, loop: OpenPorts) -> SmoothPieces:
        gramians = Gramians(loop.matrix, self._states, self._discrete)
        norm = gramians.certify(math.inf)

        def differentiate(weights: Array) -> tuple[Array, Array]:
            gradient, hessian = self._differentiate(loop, gramians, 2 * norm * weights)
            return 2 * norm * gradient, hessian + 2 * weights[0] * gradient.T.dot(gradient)

        return SmoothPieces(np.array([norm * norm]), differentiate)
