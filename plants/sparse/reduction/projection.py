"""A Galerkin projection on a rational Krylov space, grown where its residual is largest (Druskin and Simoncini, 2011).

Feedback leaves the span of (s I - M)^-1 B as it is. So a basis whose residual is small at every frequency serves
every controller: its loop is exactly the full one with B changed by that residual.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import eig, qr, rsf2csf, schur

from nsopt_core.arrays import ROUNDING, Array
from plants.controllers.closed_loop import OwnStateMatrix
from plants.controllers.controller import Controller
from plants.measures.resolvent import Complex, solve_shifted
from plants.models.plant import Plant
from plants.sparse.algebra.boundary import Boundary
from plants.sparse.algebra.factors import Singular, Vectors
from plants.sparse.algebra.system import SparseSystem
from plants.sparse.matrices import ReducedMatrices

RESIDUAL_RTOL = 1e-8  # of each column of B, or row of C
ROUNDING_ROOM = 20.0  # a residual within this many roundings of M x is as small as it gets
NEW_RTOL = 1e-11  # a vector with a smaller share outside the basis adds only its rounding
MAX_VECTORS = 450
LEAST_VECTORS = 120  # basis vectors that are allowed whatever memory they take
BASIS_BYTES = 2**29
SKETCH_ROWS = 8  # random combinations of the residual's entries, which tell its size
VECTORS_A_SHIFT = 6
FIRST_RATE = 1e-3  # of the first shift, as a share of the plant's typical rate
GENUINE_RTOL = 1e-3  # the residual, beside the pole's size, of an eigenvector that the full model has too
POLE_RTOL = 1e-7  # likewise, of one whose pole is reported


@dataclass(frozen=True, eq=False)
class Projection:
    system: SparseSystem
    discrete: bool
    basis: Array  # orthonormal rows
    A: Array  # V' M V
    sketch: Array  # S
    sketched: Array  # S V above S M V; with M' if the outputs are the narrow side
    dual: bool
    known_poles: Complex  # of the full model
    residual: float = np.inf  # its largest ratio to what is allowed

    @classmethod
    def whole(cls, system: SparseSystem, discrete: bool) -> Self:
        """The projection of a small plant on all its states."""
        n = system.pencil.states
        A, none = system.pencil.apply(np.eye(n)), np.zeros((0, n))
        return cls(system, discrete, np.eye(n), A, none, none, False, np.empty(0, complex), 0.0)

    @classmethod
    def converged(cls, system: SparseSystem, discrete: bool, poles: Complex, eigenvectors: Complex) -> Self:
        """A projection that has converged, or is as large as is allowed.

        It also holds the eigenvectors, which the inputs need not reach.
        """
        n, (block, dual) = system.pencil.states, system.narrow_side()
        block = _normalized(block)
        sketch = np.random.default_rng(0).normal(size=(SKETCH_ROWS, n)) / np.sqrt(SKETCH_ROWS)
        empty = np.zeros((0, n)), np.zeros((0, 0)), sketch, np.zeros((2 * SKETCH_ROWS, 0))
        found = cls(system, discrete, *empty, dual, poles).extended(eigenvectors).extended(block)
        boundary, rate = Boundary.of_stability(discrete), system.pencil.rates(float(discrete))[0]
        found = found._with_solves(boundary.shared_shift(FIRST_RATE * rate), block)
        capacity = min(MAX_VECTORS, max(LEAST_VECTORS, BASIS_BYTES // (8 * n)))
        while block.size:
            size, (w, excess, values) = len(found.A), found._residuals(block)
            if excess.max() <= 1 or size >= capacity:
                return replace(found, residual=0.0 if size == n else float(excess.max()))
            order = np.argsort(-excess)[: (excess > 1).sum()]
            count = 1 + size // (6 * max(VECTORS_A_SHIFT, block.shape[1]))
            for shift, target in boundary.shifts_for(1j * w[order], values, count).items():
                found = found._with_solves(shift, found._residual_directions(block, boundary.point(target)))
            if len(found.A) == size:
                return replace(found, residual=0.0 if size == n else float(excess.max()))
        return replace(found, residual=0.0)

    @property
    def is_accurate(self) -> bool:
        return self.residual <= 1

    def extended(self, vectors: Vectors) -> Self:
        """The projection with these vectors' real and imaginary parts in its basis; itself, if they add nothing."""
        new = _normalized(vectors)
        new = np.hstack([new.real, new.imag]) if np.iscomplexobj(new) else new
        for least in (NEW_RTOL, 0.5):  # the second pass restores what the first lost by cancellation
            if not new.size:
                return self
            Q, R, _ = qr(new - self.basis.T @ (self.basis @ new), mode="economic", pivoting=True)
            new = Q[:, : (np.abs(R.diagonal()) > least).sum()]
        if not new.size:
            return self
        right, left = self.system.pencil.apply(new), self.system.pencil.apply(new, True)
        A = np.block([[self.A, self.basis @ right], [(self.basis @ left).T, new.T @ right]])
        sketched = np.vstack([self.sketch @ new, self.sketch @ (left if self.dual else right)])
        return replace(
            self, basis=np.vstack([self.basis, new.T]), A=A, sketched=np.hstack([self.sketched, sketched])
        )

    def interpolating(self, point: complex) -> Self:
        """A projection whose response is exact at this value of s or z, as is its derivative from u to y."""
        system, (block, dual) = self.system, self.system.narrow_side()
        try:
            other = system.pencil.solve(point, system.B if dual else system.C.T, not dual)
            return self.extended(np.hstack([system.pencil.solve(point, block, dual), other]))
        except Singular:
            return self

    def genuine_poles(self, controller: Controller) -> Complex:
        """The poles of the projected loop u = +K y whose eigenvectors satisfy the full equations too.

        Of a pair, the upper.
        """
        system, V = self.system, self.basis.T
        plant = Plant(self.A, V.T @ system.B, system.C @ V, system.D, dt=self.discrete)
        closed = OwnStateMatrix(plant, controller.order).close(controller.augmented)
        poles, vectors = eig(closed.T if self.dual else closed)
        own = vectors[: len(self.A)]  # the basis holds B, or C, so the feedback adds nothing to the residual
        allowed = POLE_RTOL * np.abs(poles - self.discrete) * np.linalg.norm(own, axis=0)
        return poles[(np.linalg.norm(self._sketched_residual @ own, axis=0) <= allowed) & (poles.imag >= 0)]

    @cached_property
    def matrices(self) -> ReducedMatrices:
        system, V = self.system, self.basis.T
        A, B, C = self._without_false_instability(), V.T @ system.B, system.C @ V
        B1, C1 = system.from_w(V, True).T, system.to_z(V)
        projected = ReducedMatrices(A, B, C, system.D, B1, C1, system.D11, system.D12, system.D21)
        return projected.narrowed()

    @property
    def _own(self) -> Array:
        return self.A.T if self.dual else self.A

    @property
    def _sketched_residual(self) -> Array:
        """The sketched residual S (M V - V A)."""
        of_basis, of_image = np.split(self.sketched, 2)
        return of_image - of_basis @ self._own

    def _residuals(self, block: Array) -> tuple[Array, Array, Complex]:
        """Frequencies, the residual at each as a share of what is allowed, and the poles."""
        T, Z = rsf2csf(*schur(self._own), check_finite=False)
        boundary, poles, width = Boundary.of_stability(self.discrete), T.diagonal(), block.shape[1]
        w = boundary.frequencies(poles)[1:] * (1 + 1e-7)  # beside any undamped pole
        X = np.tile(Z.conj().T @ (self.basis @ block), len(w))
        solve_shifted(T, np.repeat(boundary.points(1j * w), width), X)
        residuals, states = (np.linalg.norm(each, axis=0) for each in (self._sketched_residual @ Z @ X, X))
        allowed = RESIDUAL_RTOL + ROUNDING_ROOM * ROUNDING * np.linalg.norm(self.A) * states
        return w, np.nan_to_num(residuals / allowed).reshape(-1, width).max(axis=1), poles

    def _residual_directions(self, block: Array, point: complex) -> Array:
        """The residual's main directions at this value of s or z.

        Solving for them, not for B, leaves nothing to cancel.
        """
        x = np.linalg.solve(point * np.eye(len(self.A)) - self._own, self.basis @ block)
        x = np.hstack([x.real, x.imag])
        residual = self.system.pencil.apply(self.basis.T @ x, self.dual) - self.basis.T @ (self._own @ x)
        U, sizes, _ = np.linalg.svd(residual, full_matrices=False)
        return U[:, : min(block.shape[1], (sizes > 1e-3 * sizes[0]).sum())]

    def _with_solves(self, shift: complex, directions: Array) -> Self:
        found, width = self, directions.shape[1]
        with suppress(Singular):
            while directions.size and len(found.A) < len(self.A) + VECTORS_A_SHIFT:
                size = len(found.A)
                found = found.extended(self.system.pencil.solve(shift, directions, self.dual))
                directions = found.basis[size:][-width:].T
        return found

    def _without_false_instability(self) -> Array:
        """A with the unstable poles mirrored that the full model does not have. Their residues are tiny."""
        if len(self.A) == self.system.pencil.states:
            return self.A
        boundary = Boundary.of_stability(self.discrete)
        poles, left, right = eig(self._own, left=True)
        rates = boundary.rates(poles)
        tolerance = GENUINE_RTOL * np.abs(poles - boundary.level) + 1e3 * ROUNDING * np.linalg.norm(self.A)
        upper = poles.real + 1j * np.abs(poles.imag)
        known = (np.abs(upper[:, None] - self.known_poles) <= tolerance[:, None]).any(axis=1)
        converged = np.linalg.norm(self._sketched_residual @ right, axis=0) <= tolerance
        false = (rates.real >= 0) & ~(known | converged)
        if len(self.known_poles) and (boundary.rates(self.known_poles).real < -tolerance.min()).all():
            false = (rates.real >= 0) & ~known
        x, y = right[:, false], left[:, false].conj().T
        moves = boundary.points(-rates[false].conj()) - poles[false]
        change = ((x * moves) @ np.linalg.solve(y @ x, y)).real
        return self.A + (change.T if self.dual else change)


def _normalized(vectors: Vectors) -> Vectors:
    """The vectors at unit length, without those that are zero."""
    sizes = np.linalg.norm(vectors, axis=0)
    return vectors[:, sizes > 0] / sizes[sizes > 0]
