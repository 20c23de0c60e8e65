"""Rational Arnoldi (Ruhe, 1994) from a random vector, in real arithmetic, and where it rules eigenvalues out.

Each basis vector is r_j(M) v for a rational function r_j, whose poles are the shifts. For an eigenvalue p with the
unit left eigenvector y, y* r_j(M) v = r_j(p) y* v. The basis is orthonormal, so that

    |y* v| norm(r(p)) <= 1.

A random unit vector of n entries has |y* v| < chance / sqrt(n) with less than that chance. So there is no eigenvalue
where norm(r) exceeds sqrt(n) / chance, however far from normal M is, and however high the frequency.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eig, qr, solve_triangular

from nsopt_core.arrays import ROUNDING, Array
from plants.measures.resolvent import Complex
from plants.sparse.algebra.factors import Vectors
from plants.sparse.algebra.loop import SparseLoop

INFINITE_RTOL = 1e-13  # an eigenvalue of the inverse this far below the largest has lost its sign
MOST_REPEATED = 30.0  # times what is new in a solve
LEAST_STEP = 1e-30  # stands for a zero below the diagonal, where the basis is invariant


class Ritz(NamedTuple):
    """The eigenvalues of (centre I - M)^-1 on the basis, as eigenvalues of M."""

    values: Complex
    errors: Array  # each one's residual, as a change of the value
    noise: Array  # and the share of rounding in that
    coordinates: Complex  # of the vectors in the basis, a column each
    centre: float


class RationalArnoldi:
    """The decomposition M V K = V H, with one column fewer in K and H than in V."""

    def __init__(self, loop: SparseLoop, capacity: int, seed: int = 0) -> None:
        self._loop, self._rng = loop, np.random.default_rng(seed)
        self._basis = np.zeros(
            (capacity + 3, loop.states)
        )  # a vector a row; memory is taken as they are written
        self._K, self._H, self._Q, self._R_inverse = np.zeros((4, capacity + 3, capacity + 2))  # K = Q R
        self._sizes = np.zeros(capacity + 2)  # of the columns of K
        self._outside = np.eye(1, capacity + 3)[0]  # the unit vector that is orthogonal to them
        start = self._rng.normal(size=loop.states)
        self._basis[0] = start / np.linalg.norm(start)
        self.shifts: list[complex] = []  # one a column; a complex one is followed by its conjugate
        self._capacity = min(capacity, loop.states)

    @property
    def is_full(self) -> bool:
        return len(self.shifts) >= self._capacity

    @property
    def is_complete(self) -> bool:
        """Whether the basis spans every state, so that the Ritz values are the eigenvalues."""
        return len(self.shifts) == self._loop.states

    def extend(self, shift: complex, steps: int) -> None:
        """Extends the basis by solves at `shift`.

        A complex shift adds the real and the imaginary part of each solve.
        """
        solve = self._loop.resolvent(shift)
        for _ in range(steps):
            j = len(self.shifts)
            if self.is_full:
                return
            if shift.imag and j + 1 == self._loop.states:
                return self.extend(complex(abs(shift) * 1.1), 1)
            start: Vectors = self._outside
            h = self._solved(solve, start, bool(shift.imag))
            # As the shifts change, K tends to lose rank, and false eigenvalues then seem to converge. So a solve that
            # mostly repeats the earlier ones is made again without them (as in Berljafa and Guttel, 2017).
            K, H, Q = self._K[:, :j], self._H[:, :j], self._Q[:, :j]
            repeated = self._R_inverse[:j, :j] @ (Q.T @ h)
            if np.linalg.norm(repeated * self._sizes[:j]) > MOST_REPEATED * np.linalg.norm(h - K @ repeated):
                start = start - (shift if shift.imag else shift.real) * (K @ repeated) + H @ repeated
                h = self._solved(solve, start, bool(shift.imag))
            image = shift * h - start
            self._record(h.real, image.real, shift)
            if shift.imag:
                self._record(h.imag, image.imag, shift.conjugate())
            end = len(self.shifts) + 1
            candidates = np.column_stack([self._outside, np.eye(len(h), end - j - 1, -j - 1)])
            self._outside = candidates @ np.linalg.svd(candidates.T @ self._Q[:, j : end - 1])[0][:, -1]

    def ritz(self, centre: float) -> Ritz:
        """The Ritz values about `centre`, which is a real point outside the spectrum and is not a shift."""
        m = len(self.shifts)
        K, H = self._K[: m + 1, :m], self._H[: m + 1, :m]
        Q, R = qr(centre * K - H)
        image = solve_triangular(R[:m], K.T, trans="T").T  # of the columns of V Q, under the inverse
        inverses, vectors = eig(Q[:, :m].T @ image)
        sizes = np.abs(inverses)
        finite = sizes > INFINITE_RTOL * sizes.max()
        inverses, vectors, squares = inverses[finite], vectors[:, finite], sizes[finite] ** 2
        coordinates = image @ vectors
        return Ritz(
            values=centre - 1 / inverses,
            errors=np.abs(Q[:, m] @ coordinates) / squares,
            noise=20 * ROUNDING * (sizes.max() / squares + abs(centre)),
            coordinates=coordinates / np.linalg.norm(coordinates, axis=0),
            centre=centre,
        )

    def vectors(self, coordinates: Complex) -> Complex:
        basis = self._basis[: len(coordinates)].T
        return basis @ coordinates.real + 1j * (basis @ coordinates.imag)

    def exclusion(self, ritz: Ritz, points: Complex) -> Array:
        """log |f|, for the f <= norm(r) whose zeros are the Ritz values and which equals norm(r) at their centre.

        Away from its zeros 1 / f is analytic, so over a region without any, |f| is least on the region's edge.
        """
        logarithm = self._functions(np.array([ritz.centre]))[1]
        shifts, counts = np.unique(self.shifts, return_counts=True)
        with np.errstate(divide="ignore"):
            zeros, poles = (
                np.log(np.abs((points[:, None] - roots) / (ritz.centre - roots)))
                for roots in (ritz.values, shifts)
            )
        return logarithm + zeros.sum(axis=1) - poles @ counts

    def exclusion_near(self, points: Complex, distances: Array) -> Array:
        """The least log norm(r) near each point, from the tangent of r over that distance."""
        both, logarithms = self._functions(np.concatenate([points, points + distances]))
        first, second = np.hsplit(both, 2)
        here, there = np.split(logarithms, 2)
        with np.errstate(all="ignore"):
            slope = second * np.exp(there - here) - first
            slope /= np.linalg.norm(slope, axis=0)
            nearest = first - slope * np.sum(slope.conj() * first, axis=0)
            return np.nan_to_num(here + np.log(np.linalg.norm(nearest, axis=0)), nan=-np.inf)

    def _functions(self, points: Vectors) -> tuple[Vectors, Array]:
        """r / norm(r), a column for each point, and log norm(r). It is the left null vector of point K - H."""
        r, logarithms = np.zeros((len(self.shifts) + 1, len(points)), points.dtype), np.zeros(len(points))
        r[0], j = 1.0, 0
        while j < len(self.shifts):
            end = j + (2 if self.shifts[j].imag else 1)
            K, H = self._K[: end + 1, j:end], self._H[: end + 1, j:end]
            a = points * (K[: j + 1].T @ r[: j + 1]) - H[: j + 1].T @ r[: j + 1]
            b, *c = points * K[j + 1 :, :, None] - H[j + 1 :, :, None]
            if c:  # the null vector of the three rows a, b and c is the cross product of their columns
                mix = np.array([x[0] * y[1] - x[1] * y[0] for x, y in ((b, c[0]), (c[0], a), (a, b))])
            else:
                mix = np.array([b[0], -a[0]])
            mix /= np.linalg.norm(mix, axis=0) * np.where(mix[0] == 0, 1, np.sign(mix[0]))
            r[: j + 1] *= mix[0]
            r[j + 1 : end + 1], j = mix[1:], end
            logarithms -= np.log(np.abs(mix[0]) + 1e-300)
        return r, logarithms

    def _solved(self, solve: Callable[[Vectors], Vectors], start: Vectors, pair: bool) -> Vectors:
        """The coordinates of solve(V start), with the basis extended to hold it."""
        j = len(self.shifts) + 1
        x = start[:j].real @ self._basis[:j]
        w = solve(x + 1j * (start[:j].imag @ self._basis[:j]) if np.iscomplexobj(start) else x)
        return self._append(w.real, j) + (1j * self._append(w.imag, j + 1) if pair else 0)

    def _record(self, k: Array, h: Array, shift: complex) -> None:
        """Appends k and h as the next columns of K and H."""
        j = len(self.shifts)
        self._K[:, j], self._H[:, j], self._sizes[j] = k, h, np.linalg.norm(k)
        rest, along = _orthogonalized(k, self._Q[:, :j].T)
        size = max(np.linalg.norm(rest), LEAST_STEP * self._sizes[j])
        self._Q[:, j] = rest / size
        self._R_inverse[: j + 1, j] = np.append(-self._R_inverse[:j, :j] @ along, 1.0) / size
        self.shifts.append(shift)

    def _append(self, w: NDArray[np.floating], j: int) -> Array:
        """Makes the rest of w the vector j, and returns the coordinates of w."""
        h, basis, size = np.zeros(len(self._K)), self._basis[:j], float(np.linalg.norm(w))
        w, h[:j] = _orthogonalized(w, basis)
        h[j] = np.linalg.norm(w)
        if j == self._loop.states or h[j] <= ROUNDING * size:
            w, h[j] = _orthogonalized(self._rng.normal(size=len(w)), basis)[0], LEAST_STEP * size
        if j < self._loop.states:
            self._basis[j] = w / np.linalg.norm(w)
        return h


def _orthogonalized(w: NDArray[np.floating], rows: Array) -> tuple[Array, Array]:
    """The vector after two passes of Gram-Schmidt, and the coordinates that were taken out."""
    first = rows @ w
    w = w - first @ rows
    second = rows @ w
    return w - second @ rows, first + second
