"""One iteration of the interior-point method: Algorithms 2 and 3 of the NonOpt paper, with its equation numbers.

The problem is (9): minimise 1/2 theta'Q theta + c'theta over the weights theta = (omega, sigma, rho) >= 0, with
sum(omega) = 1. The paper's v are the slacks here. Q is applied through its factor, which keeps the digits that Q
itself would lose. The multiplier u is not stored: it is always the one that leaves the least residual.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport daxpy, ddot, dgemv

from nsopt_core.qp._newton cimport NewtonSystem, total

import numpy as np

cdef int ONE = 1
cdef double UNIT = 1, ZERO = 0, MINUS = -1
cdef double MOST_MARGIN = 1e-3, LEAST_MARGIN = 1e-6  # 1 - beta, the share of the way to the boundary that a step leaves
cdef double SHORT_STEP = 0.1  # a corrector with no longer a step is taken again without the second-order term
cdef double FIRST_REGULARIZATION = 1e-14  # of a row's squared length; it grows whenever a factorisation fails


cdef struct Steps:
    double weights
    double slacks


cdef struct Merit:  # its change along steps (a, b): a (weights + a weights2) + b (slacks + b slacks2) + a b mixed
    double weights, slacks, weights2, slacks2, mixed


cdef class Iterate:
    """The weights and slacks, which `advance` changes in place.

    Parameters
    ----------
    rows : (m, r) or (m + k, r)
        The QP's columns, then the k axes of the trust region unless they are the identity's.
    m : int
    cost, lengths, weights, slacks : (m + 2 k,)
        c, the positive length of each weight's row, and the start.

    Attributes
    ----------
    combination : (r,)
        Z' omega + L' (sigma - rho). It is refined along with the weights, and where its terms cancel it is more
        accurate than their sum.
    drift : (r,)
        That sum less `combination`.
    """

    cdef readonly object combination, drift
    cdef NewtonSystem system
    cdef double[:, ::1] rows
    cdef double[::1] cost, lengths, weights, slacks, v, v_error, d_v
    cdef double[::1] residual, softness, target, d_weights, d_slacks, merged, merged_softness, importance
    cdef double regularization, to_boundary
    cdef int m, k, r, size
    cdef bint boxed

    def __init__(self, rows, int m, cost, lengths, weights, slacks):
        self.rows, self.cost, self.lengths, self.weights, self.slacks = rows, cost, lengths, weights, slacks
        self.m, self.r, self.size = m, self.rows.shape[1], len(cost)
        self.k = (self.size - m) // 2
        self.boxed = self.k > 0 and len(rows) == m
        self.system = NewtonSystem(rows, m, self.boxed, lengths[:m].min() ** 2)
        self.regularization = FIRST_REGULARIZATION
        self.combination, self.drift, self.d_v = np.zeros((3, self.r))
        self.v, self.v_error, self.importance = self.combination, self.drift, lengths**-2
        self.residual, self.softness, self.target, self.d_weights, self.d_slacks = np.zeros((5, self.size))
        self.merged, self.merged_softness = np.zeros((2, m + self.k))
        self.measure_drift()
        self.combination[:], self.drift[:] = self.drift, 0

    def advance(self):
        """Lines 3 and 7 to 13 of Algorithm 2. Returns theta'v, or NaN if the system cannot be factored."""
        cdef double complementarity
        with nogil:
            complementarity = self.predict_and_correct()
        return complementarity

    cdef double predict_and_correct(self) noexcept nogil:
        cdef double* weights = &self.weights[0]
        cdef double* slacks = &self.slacks[0]
        cdef double before = ddot(&self.size, weights, &ONE, slacks, &ONE), after = 0, barrier
        cdef Steps steps
        cdef int i
        self.measure_residual()
        while not self.factor():
            self.regularization *= 10
            if self.regularization > 1:
                return sqrt(MINUS)
        for i in range(self.size):
            self.target[i] = -weights[i] * slacks[i]
        self.to_boundary = 1 - LEAST_MARGIN
        steps = self.newton_step()  # the predictor (11)
        for i in range(self.size):
            after += (weights[i] + steps.weights * self.d_weights[i]) * (slacks[i] + steps.slacks * self.d_slacks[i])
        self.to_boundary = 1 - min(max(after / before, LEAST_MARGIN), MOST_MARGIN)
        barrier = (after / before) ** 3 * before / self.size  # (13)
        # Mehrotra's second-order term saves iterations, but only (14) is sure to descend.
        for i in range(self.size):
            self.target[i] += barrier - self.d_weights[i] * self.d_slacks[i]
        steps = self.newton_step()
        if not min(steps.weights, steps.slacks) > SHORT_STEP:
            for i in range(self.size):
                self.target[i] = barrier - weights[i] * slacks[i]
            steps = self.newton_step()  # the corrector (14)
        daxpy(&self.size, &steps.weights, &self.d_weights[0], &ONE, weights, &ONE)
        daxpy(&self.r, &steps.weights, &self.d_v[0], &ONE, &self.v[0], &ONE)
        daxpy(&self.size, &steps.slacks, &self.d_slacks[0], &ONE, slacks, &ONE)
        self.measure_drift()
        return ddot(&self.size, weights, &ONE, slacks, &ONE)

    cdef void merge(self, double* values) noexcept nogil:
        """merged = (omega, sigma - rho)."""
        cdef int count = self.m + self.k
        memcpy(&self.merged[0], values, count * sizeof(double))
        daxpy(&self.k, &MINUS, values + count, &ONE, &self.merged[0] + self.m, &ONE)

    cdef void measure_drift(self) noexcept nogil:
        cdef int i, r = self.r, count = self.rows.shape[0]
        self.merge(&self.weights[0])
        dgemv("N", &r, &count, &UNIT, &self.rows[0, 0], &r, &self.merged[0], &ONE, &ZERO, &self.v_error[0], &ONE)
        for i in range(r):
            self.v_error[i] += (self.merged[count + i] if self.boxed else 0) - self.v[i]

    cdef void measure_residual(self) noexcept nogil:
        """Q theta + c - A'u - v."""
        cdef int i, r = self.r, count = self.rows.shape[0]
        cdef double* residual = &self.residual[0]
        cdef double level
        dgemv("T", &r, &count, &UNIT, &self.rows[0, 0], &r, &self.v[0], &ONE, &ZERO, residual, &ONE)
        if self.boxed:
            memcpy(residual + count, &self.v[0], r * sizeof(double))
        for i in range(self.m, self.m + self.k):
            residual[i + self.k] = -residual[i]
        for i in range(self.size):
            residual[i] = residual[i] + self.cost[i] - self.slacks[i]
        level = self.level(residual)
        for i in range(self.m):
            residual[i] -= level

    cdef double level(self, double* slopes) noexcept nogil:
        """The multiple of A' that is nearest to `slopes`."""
        return ddot(&self.m, slopes, &ONE, &self.importance[0], &ONE) / total(&self.importance[0], self.m)

    cdef bint factor(self) noexcept nogil:
        """Dependent rows make Q singular, and slack over weight tends to zero on them; so that is raised a little."""
        cdef int i
        for i in range(self.size):
            self.softness[i] = 1 / (self.slacks[i] / self.weights[i] + self.regularization / self.importance[i])
        for i in range(self.m + self.k):
            self.merged_softness[i] = self.softness[i] + (self.softness[i + self.k] if i >= self.m else 0)
        return self.system.factor(&self.merged_softness[0])

    cdef Steps newton_step(self) noexcept nogil:
        """Solves (11) with `target` as its last right side. Sigma and rho enter Q only by their difference."""
        cdef double* change = &self.d_weights[0]
        cdef double* softness = &self.softness[0]
        cdef double both
        cdef int i, j
        for i in range(self.size):
            change[i] = softness[i] * (self.target[i] / self.weights[i] - self.residual[i])
        self.merge(change)
        memcpy(&self.d_v[0], &self.v_error[0], self.r * sizeof(double))
        self.system.solve(&self.merged[0], &self.d_v[0], 1 - total(&self.weights[0], self.m))
        memcpy(change, &self.merged[0], self.m * sizeof(double))
        for i in range(self.m, self.m + self.k):
            j = i + self.k
            both = change[i] * softness[j] + change[j] * softness[i]
            change[i] = (both + softness[i] * self.merged[i]) / self.merged_softness[i]
            change[j] = (both - softness[j] * self.merged[i]) / self.merged_softness[i]
        for i in range(self.size):
            self.d_slacks[i] = (self.target[i] - self.slacks[i] * change[i]) / self.weights[i]
        return self.step_sizes()

    cdef Steps step_sizes(self) noexcept nogil:
        """Algorithm 3: the least merit on a path of two segments. With u at its best, each holds a parabola."""
        cdef Steps longest = Steps(
            longest_step(&self.weights[0], &self.d_weights[0], self.size, self.to_boundary),
            longest_step(&self.slacks[0], &self.d_slacks[0], self.size, self.to_boundary),
        )
        cdef double shorter = min(longest.weights, longest.slacks)
        cdef Merit merit = self.merit()
        cdef Steps first = best_between(merit, Steps(0, 0), Steps(shorter, shorter))
        cdef Steps second = best_between(merit, Steps(shorter, shorter), longest)
        return first if merit_change(merit, first) < merit_change(merit, second) else second

    cdef Merit merit(self) noexcept nogil:
        """|residual / lengths|^2 + theta'v. By (11), Q's product with the step is d_slacks - residual."""
        cdef Merit merit = Merit(0, 0, 0, 0, 0)
        cdef double level = self.level(&self.d_slacks[0]), by_weights, by_slacks, importance
        cdef int i
        for i in range(self.size):
            by_slacks = (level if i < self.m else 0) - self.d_slacks[i]
            by_weights, importance = -by_slacks - self.residual[i], self.importance[i]
            merit.weights += 2 * importance * self.residual[i] * by_weights + self.d_weights[i] * self.slacks[i]
            merit.slacks += 2 * importance * self.residual[i] * by_slacks + self.weights[i] * self.d_slacks[i]
            merit.weights2 += importance * by_weights * by_weights
            merit.slacks2 += importance * by_slacks * by_slacks
            merit.mixed += 2 * importance * by_weights * by_slacks + self.d_weights[i] * self.d_slacks[i]
        return merit


cdef double longest_step(double* x, double* change, int size, double to_boundary) noexcept nogil:
    """The fraction-to-the-boundary rule: line 2 of Algorithm 3."""
    cdef double fastest = to_boundary
    cdef int i
    for i in range(size):
        if -change[i] > fastest * x[i]:
            fastest = -change[i] / x[i]
    return to_boundary / fastest


cdef inline double curvature(Merit merit, double a, double b) noexcept nogil:
    return a * a * merit.weights2 + b * b * merit.slacks2 + a * b * merit.mixed


cdef inline double merit_change(Merit merit, Steps steps) noexcept nogil:
    return steps.weights * merit.weights + steps.slacks * merit.slacks + curvature(merit, steps.weights, steps.slacks)


cdef Steps best_between(Merit merit, Steps start, Steps end) noexcept nogil:
    cdef double a = end.weights - start.weights, b = end.slacks - start.slacks, bend = curvature(merit, a, b)
    cdef double slope = merit_change(merit, end) - merit_change(merit, start) - bend
    cdef double share = min(max(-0.5 * slope / bend, 0), 1) if bend > 0 else 1
    return Steps(start.weights + share * a, start.slacks + share * b)
