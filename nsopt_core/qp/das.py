"""The dual active-set method (DAS) for NonOpt's subproblem."""

import math

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import ROUNDING, Array
from nsopt_core.qp._active_set import FAILED, PAUSED, SOLVED, ActiveSet
from nsopt_core.qp._tableau import Tableau
from nsopt_core.qp.subproblem import Dual, Subproblem

CHECK_INTERVAL = 5  # the fewest steps between tests for inexact termination
RADIUS_RTOL = 4 * ROUNDING  # a step this little outside the trust region is inside
LEAST_FOR_TABLEAU = 64  # variables, and columns; a smaller QP is cheap with QR factors, and can grow on them
MAX_TABLEAU_RATIO = 6  # of its order to the largest basis; beyond that a step costs more than with QR factors
MAX_TABLEAU_ORDER = 8000  # 500 MB
# A QP whose basis is small needs no Gram matrix, so a very large one first gets a few steps with QR factors.
LEAST_FOR_TRIAL = 256  # variables, and columns
TRIAL_SHARE = 1 / 16  # of the largest basis; so many steps cost about as much as the Gram matrix


class DualActiveSet:
    """Solves `problem`, and later its extensions.

    A large QP without a start is tried on the tableau, which is the faster. QR factors, which are the more
    accurate, serve every other, and go on from the tableau's weights if it fails or the QP grows.
    """

    def __init__(self, problem: Subproblem, omega: Array | None = None, gamma: Array | None = None) -> None:
        self.problem = problem
        self._omega, self._gamma = omega, gamma
        self._factors: _QRSolver | None = None

    def extend(self, problem: Subproblem) -> None:
        """Goes over to `problem`, which is the present one with more columns at its end."""
        self._factored().extend(problem)
        self.problem = problem

    def solve(self, inexact: float = 0.0) -> Dual:
        """To rounding, or until the duality gap is at most `inexact` times the model's decrease."""
        problem = self.problem
        radius = _radius_for_tableau(problem) if self._omega is None and self._factors is None else None
        if radius is None:
            return self._factored().solve(inexact)
        steps, largest_basis = 0, min(problem.columns.shape)
        if largest_basis >= LEAST_FOR_TRIAL:
            trial = self._factored().solve(inexact, int(TRIAL_SHARE * largest_basis))
            if trial.solved:
                return trial
            self._factors, steps = None, trial.iterations
        dual = _solve_on_tableau(problem, radius, inexact).after(steps)
        if dual.solved or np.isfinite(dual.combination).all():
            self._omega, self._gamma = dual.omega.copy(), dual.gamma.copy()
        return dual if dual.solved else self._factored().solve(inexact).after(dual.iterations)

    def _factored(self) -> "_QRSolver":
        if self._factors is None:
            self._factors = _QRSolver(self.problem, self._omega, self._gamma)
        return self._factors


def _radius_for_tableau(problem: Subproblem) -> float | None:
    """The radius, or infinity if the trust region cannot bind. None if the QP's shape does not suit."""
    m, r = problem.columns.shape
    if min(m, r) < LEAST_FOR_TABLEAU:
        return None
    highest = problem.columns[problem.offsets.argmax()]  # its length bounds the step's
    binds = problem.region_can_bind(math.sqrt(highest.dot(highest)))
    if m + binds * problem.limited_entries > min(MAX_TABLEAU_RATIO * min(m, r), MAX_TABLEAU_ORDER):
        return None
    return problem.radius if binds else math.inf


def _solve_on_tableau(problem: Subproblem, radius: float, inexact: float) -> Dual:
    m = len(problem.columns)
    axes = None if problem.axes is None or radius == math.inf else np.ascontiguousarray(problem.axes)
    tableau = Tableau(np.ascontiguousarray(problem.columns), problem.offsets, axes, radius)
    while True:
        status = tableau.solve(_steps_to_next_check(tableau.steps, inexact))
        gamma = tableau.weights[m:].copy() if radius < math.inf else np.zeros(problem.limited_entries)
        dual = Dual(tableau.weights[:m].copy(), gamma, tableau.combination, tableau.steps, status != FAILED)
        if status != PAUSED or problem.is_close(*dual[:3], inexact):
            return dual


def _steps_to_next_check(steps: int, inexact: float) -> int:
    """The checks grow apart, which bounds their cost and lets the kernel notice if it cycles. -1 for none."""
    return max(CHECK_INTERVAL, steps // 16) if inexact else -1


class _QRSolver:
    """Keeps one QR factorisation up to date.

    gamma is split into nonnegative weights on the columns L' e_i and -L' e_i. Each joins the kernel only
    once the step has crossed its face of the trust region, so an inactive region costs nothing.
    """

    def __init__(self, problem: Subproblem, omega: Array | None, gamma: Array | None) -> None:
        self.problem = problem
        m = len(problem.columns)
        self._origin = int(problem.offsets.argmax())  # the column whose offset is zero in the kernel
        # For each of the kernel's columns, its face: +-(i + 1) for +-gamma_i, or 0 for an entry of omega.
        self._faces = np.zeros(m, np.intp)
        columns, offsets, groups = problem.columns, problem.offsets, np.zeros(m, np.intp)
        if omega is not None and gamma is not None and gamma.any() and problem.radius < np.inf:
            held = np.flatnonzero(gamma)
            face_columns, face_offsets, face_groups = self._join(held, np.sign(gamma[held]))
            columns = np.concatenate([columns, face_columns])
            offsets, groups = np.append(offsets, face_offsets), np.append(groups, face_groups)
            omega = np.append(omega, np.abs(gamma[held]))
        self._kernel = ActiveSet(columns, offsets, groups, np.ones(1), omega)

    def extend(self, problem: Subproblem) -> None:
        m = len(self.problem.columns)
        count = len(problem.columns) - m
        # A new largest offset shifts them all, which changes nothing; the kernel keeps its own origin.
        offsets = problem.offsets[m:] - problem.offsets[self._origin]
        self._kernel.add(problem.columns[m:], offsets, np.zeros(count, np.intp))
        self._faces = np.append(self._faces, np.zeros(count, np.intp))
        self.problem = problem

    def solve(self, inexact: float, max_steps: int | None = None) -> Dual:
        kernel = self._kernel
        steps_before = kernel.steps
        while True:
            steps = kernel.steps - steps_before
            allowed = _steps_to_next_check(steps, inexact) if max_steps is None else max_steps - steps
            status = kernel.solve(allowed)
            omega, gamma = self._weights()
            solved = status != FAILED and (
                (inexact > 0 and self.problem.is_close(omega, gamma, kernel.combination, inexact))
                or (status == SOLVED and not self._join_crossed_faces())
            )
            if solved or status == FAILED or (status == PAUSED and max_steps is not None):
                return Dual(omega, gamma, kernel.combination.copy(), kernel.steps - steps_before, solved)

    def _weights(self) -> tuple[Array, Array]:
        weights, faces = self._kernel.weights, self._faces
        gamma = np.bincount(np.abs(faces), weights * np.sign(faces), self.problem.limited_entries + 1)[1:]
        return weights[faces == 0], gamma.astype(float, copy=False)

    def _join_crossed_faces(self) -> bool:
        if self.problem.radius == np.inf:
            return False
        step = self.problem.step(self._kernel.combination)
        crossed = np.flatnonzero(np.abs(step) > (1 + RADIUS_RTOL) * self.problem.radius)
        crossed = crossed[~np.isin(np.sign(step[crossed]) * (crossed + 1), self._faces)]
        if len(crossed):
            self._kernel.add(*self._join(crossed, np.sign(step[crossed])))
        return bool(len(crossed))

    def _join(self, entries: NDArray[np.intp], signs: Array) -> tuple[Array, Array, NDArray[np.intp]]:
        """Notes these faces, and returns their columns, offsets and groups."""
        columns = signs[:, None] * self.problem.axis_rows(entries)
        self._faces = np.append(self._faces, signs.astype(np.intp) * (entries + 1))
        return columns, np.full(len(entries), -self.problem.radius), np.full(len(entries), -1, np.intp)
