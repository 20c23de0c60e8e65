"""The best scales in the upper bound on mu, by the method of centres (Boyd and El Ghaoui, 1993).

At a level above the bound, the scales that prove that level form a convex set. Newton's method finds the set's
analytic centre, and the centre is followed as the level falls, until the set vanishes. `DiagonalScales` serves
complex blocks that are not repeated, and `MixedScales` any blocks. plants/mu/bound.py prepares their input.

A point holds the scales and then the level. The callers' matrices are in C order, and the work is in Fortran order.
"""

from libc.math cimport INFINITY, exp, fabs, fmax, fmin, log, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport zgemm, zherk, ztrsm
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs, zpotrf

import numpy as np

ctypedef double complex cplx

cdef double NEAR_CENTRE = 0.05  # the squared Newton decrement at which the level may be lowered again
cdef double AT_CENTRE = 1e-9  # likewise, for a centre whose derivatives are used
cdef double LEVEL_RTOL = 1e-8
cdef double LEAST_LEVEL = 1e-14  # a mixed bound's square counts as zero below this, for a matrix of norm 1
cdef double RIDGE = 1e-14  # relative to the Hessian's terms, whose rounding it covers
cdef int MAX_STEPS = 100  # to one centre
cdef int MAX_LEVELS = 300
cdef int MAX_HALVINGS = 30
cdef int MAX_SWEEPS = 20  # of Osborne's balancing

cdef cplx ONE = 1, ZERO = 0


cdef inline double squared(cplx z) noexcept nogil:
    return z.real * z.real + z.imag * z.imag


cdef double minus_log_det(int n, cplx *matrix) noexcept nogil:
    """Factors a Hermitian matrix in place. The result is infinite unless the matrix is positive definite."""
    cdef int i, info
    cdef double total = 0
    zpotrf(b"L", &n, matrix, &n, &info)
    if info:
        return INFINITY
    for i in range(n):
        total -= 2 * log(matrix[i * (n + 1)].real)
    return total if fabs(total) < INFINITY else INFINITY


cdef class Centres:
    """Follows the centres of a barrier, which a subclass gives by `evaluate` and `differentiate`."""

    cdef int n  # the number of scales
    cdef double[::1] x, trial, gradient
    cdef double[:, ::1] hessian
    cdef double[:, ::1] moves  # Newton's step, and the centre's derivative in the level
    cdef double value, decrement
    cdef double slope, curvature  # of the barrier at the centre, as a function of the level
    cdef double gap  # the estimated distance to the least level

    cdef allocate(self, int n):
        self.n = n
        self.x, self.trial, self.gradient = np.zeros((3, n + 1))
        self.hessian, self.moves = np.zeros((n + 1, n + 1)), np.zeros((2, n))

    cdef double evaluate(self, double *x) noexcept nogil:
        return INFINITY

    cdef void differentiate(self) noexcept nogil:
        """Adds to the gradient and the Hessian at `x`, which was the last point to be evaluated."""

    cdef double level_unit(self) noexcept nogil:
        """The change of the level that is a relative change of 1 in the bound's square."""
        return 1

    cdef bint solve_newton(self) noexcept nogil:
        cdef int i, info, n = self.n, stride = n + 1, two = 2
        memset(&self.gradient[0], 0, sizeof(double) * stride)
        memset(&self.hessian[0, 0], 0, sizeof(double) * stride * stride)
        self.differentiate()
        for i in range(n):
            self.moves[0, i], self.moves[1, i] = -self.gradient[i], -self.hessian[n, i]
        dpotrf(b"L", &n, &self.hessian[0, 0], &stride, &info)
        if info:
            return False
        dpotrs(b"L", &n, &two, &self.hessian[0, 0], &stride, &self.moves[0, 0], &n, &info)
        self.decrement, self.slope, self.curvature = 0, self.gradient[n], self.hessian[n, n]
        for i in range(n):
            self.decrement -= self.gradient[i] * self.moves[0, i]
            self.slope += self.hessian[n, i] * self.moves[0, i]
            self.curvature += self.hessian[n, i] * self.moves[1, i]
        return self.decrement < INFINITY

    cdef bint advance(self, double length, double drop, double ceiling) noexcept nogil:
        """Takes a share of Newton's step and lowers the level, if the barrier then stays below `ceiling`."""
        cdef int i
        cdef double value
        for i in range(self.n):
            self.trial[i] = self.x[i] + length * self.moves[0, i] - drop * self.moves[1, i]
        self.trial[self.n] = self.x[self.n] - drop
        value = self.evaluate(&self.trial[0])
        if not value < ceiling:
            return False
        memcpy(&self.x[0], &self.trial[0], sizeof(double) * (self.n + 1))
        self.value = value
        return True

    cdef bint centre(self, double tolerance) noexcept nogil:
        """Moves a feasible point to the centre at its level. False if rounding stops it on the way."""
        cdef double length
        for _step in range(MAX_STEPS):
            if not self.solve_newton():
                return False
            if self.decrement < tolerance:
                return True
            if self.decrement < 1e-3:  # the fall may be lost in rounding, and Newton's step is safe
                if not self.advance(1, 0, self.value + 1e-3):
                    return False
                continue
            # Near the boundary, a step only doubles the distance from it.
            if 0.7 < self.decrement < 4 and self.advance(4, 0, self.value - 1.4 * self.decrement):
                continue
            length = 1
            while not self.advance(length, 0, self.value - 0.1 * length * self.decrement):
                length *= 0.4
                if length < 1e-10:
                    return False
        return False

    cdef bint jump_to(self, double level) noexcept nogil:
        """Keeps the scales and changes the level, if they are feasible there."""
        cdef double old = self.x[self.n]
        self.x[self.n] = level
        self.value = self.evaluate(&self.x[0])
        if self.value == INFINITY:
            self.x[self.n] = old
        return self.value < INFINITY

    cdef void descend(self, double floor, double rtol) noexcept nogil:
        """Lowers the level of a feasible point as far as it goes, but not below `floor`."""
        cdef double gap, drop, unit, kept = 0.2  # the share of the gap that a step is to leave
        cdef int halvings
        self.gap = 0
        if self.x[self.n] <= floor or (floor > -INFINITY and self.jump_to(floor)):
            return
        self.jump_to(self.x[self.n])
        for _level in range(MAX_LEVELS):
            if self.x[self.n] <= floor or not self.centre(NEAR_CENTRE):
                return
            # The barrier at the centre is nearly -k log(level - least level).
            unit = self.level_unit()
            gap = -self.slope / self.curvature if self.curvature > 0 and self.slope < 0 else unit
            if gap < rtol * unit:
                self.gap = gap
                return
            drop = gap * (1 - fmax(kept, 0.3 * rtol * unit / gap))
            drop = fmin(fmin(drop, 0.95 * unit), self.x[self.n] - floor + 1e-15 * unit)
            for halvings in range(MAX_HALVINGS):
                if self.advance(
                    1 if halvings < 3 else 0, drop, self.value + 2 + self.slope * gap * log(1 - drop / gap)
                ):
                    break
                drop = fmax(0.6 * drop, gap - 10 * (gap - drop))
            else:
                return
            kept = fmin(1 - drop / gap, 0.4) if halvings else fmax(0.15 * kept, 1e-3)


cdef class DiagonalScales(Centres):
    """The barrier -log det(I - N* N), where N is M with a scale for each block and over the level.

    A point holds the logarithms of the squares of both, in which the barrier is convex (Sezginer and Overton, 1990).
    `row_blocks` and `column_blocks` give the block of each row and column of M. The level divides only the columns
    of the blocks that are `scaled`.
    """

    cdef int rows, columns
    cdef const int[::1] row_blocks, column_blocks
    cdef const unsigned char[::1] scaled
    cdef const cplx *matrix
    cdef cplx[::1] factor, ports, products
    cdef double[::1] sizes
    cdef const double *anchor
    cdef double pull  # towards the anchor

    def __init__(self, row_blocks, column_blocks, scaled):
        self.row_blocks, self.column_blocks, self.scaled = row_blocks, column_blocks, scaled
        self.rows, self.columns = len(row_blocks), len(column_blocks)
        self.allocate(len(scaled))
        both = self.rows + self.columns
        self.factor, self.ports, self.products = np.zeros((3, both * both), dtype=complex)
        self.sizes = np.zeros(both)

    cdef double evaluate(self, double *x) noexcept nogil:
        """`ports` is [I, N'], and `factor` the Cholesky factor of the conjugate of I - N* N."""
        cdef int i, j, block, p = self.rows, m = self.columns
        cdef double size, minus = -1, plus = 1, spring = 0
        cdef cplx *N = &self.ports[m * m]
        memset(&self.factor[0], 0, sizeof(cplx) * m * m)
        for j in range(m):
            block = self.column_blocks[j]
            self.sizes[j] = exp(-0.5 * (x[block] + self.scaled[block] * x[self.n]))
            self.factor[j * (m + 1)] = 1
        for i in range(p):
            size = exp(0.5 * x[self.row_blocks[i]])
            for j in range(m):
                N[i * m + j] = self.matrix[i * m + j] * (size * self.sizes[j])
        zherk(b"L", b"N", &m, &p, &minus, N, &m, &plus, &self.factor[0], &m)
        for i in range(self.n if self.pull else 0):
            spring += 0.5 * self.pull * (x[i] - self.anchor[i]) ** 2
        return spring + minus_log_det(m, &self.factor[0])

    cdef void differentiate(self) noexcept nogil:
        """All derivatives are in the entries of Y = [I; N] (I - N* N)^-1 [I; N]*, with the columns' sign reversed."""
        cdef int i, j, a, b, n = self.n, m = self.columns, both = self.rows + m
        cdef double own, term, largest = 1, zero = 0, plus = 1
        cdef bint level_i, level_j
        memset(&self.ports[0], 0, sizeof(cplx) * m * m)
        for j in range(m):
            self.ports[j * (m + 1)] = 1
        ztrsm(b"L", b"L", b"N", b"N", &m, &both, &ONE, &self.factor[0], &m, &self.ports[0], &m)
        zherk(b"U", b"C", &both, &m, &plus, &self.ports[0], &m, &zero, &self.products[0], &both)
        for i in range(both):
            a = self.column_blocks[i] if i < m else self.row_blocks[i - m]
            level_i, own = i < m and self.scaled[a], self.products[i * (both + 1)].real
            largest = fmax(largest, own)
            self.gradient[a] += 1 - own if i < m else own
            self.gradient[n] += (1 - own) * level_i
            for j in range(i + 1):
                b = self.column_blocks[j] if j < m else self.row_blocks[j - m]
                level_j, term = j < m and self.scaled[b], squared(self.products[i * both + j])
                if i == j:
                    term = 0.5 * (term - own if i < m else term + own)
                elif (i < m) != (j < m):
                    term = -term
                self.hessian[a, b] += term
                self.hessian[b, a] += term
                self.hessian[n, b] += term * level_i
                self.hessian[n, a] += term * level_j
                self.hessian[n, n] += 2 * term * (level_i and level_j)
        for a in range(n):
            self.hessian[a, a] += RIDGE * both * largest * largest + self.pull
            if self.pull:
                self.gradient[a] += self.pull * (self.x[a] - self.anchor[a])
        if not self.pull:  # a common factor of the scales then changes nothing, so the last is held
            self.hessian[n - 1, n - 1] *= 2

    def balanced(self, const cplx[:, :, ::1] matrices, double negligible):
        """For each matrix, the scales of least Frobenius norm (Osborne, 1960), and a level just above that norm.

        A triangular matrix has no least norm. Its entries are shrunk only until they are `negligible`.
        """
        cdef int k, i, j, n = self.n
        cdef double into, out, total, change, moved
        result = np.zeros((len(matrices), n + 1))
        cdef double[:, ::1] points = result, sizes = np.empty((n, n))
        with nogil:
            for k in range(matrices.shape[0]):
                sizes[:, :] = 0
                for i in range(self.rows):
                    for j in range(self.columns):
                        sizes[self.row_blocks[i], self.column_blocks[j]] += squared(matrices[k, i, j])
                for _sweep in range(MAX_SWEEPS):
                    moved = 0
                    for i in range(n):
                        into, out, total = 0, 0, 0
                        for j in range(n):
                            total += sizes[j, j]
                            if j != i:
                                into, out = into + sizes[j, i], out + sizes[i, j]
                        total = 1e-12 * total + 1e-16 * (into + out) + negligible * negligible + 1e-300
                        change = sqrt((into + total) / (out + total))
                        if fabs(points[k, i] + log(change)) < 300:
                            for j in range(n):
                                sizes[i, j] *= change
                                sizes[j, i] /= change
                            points[k, i] += log(change)
                            moved = fmax(moved, fabs(change - 1))
                    if moved < 0.02:
                        break
                total = 1e-280
                for i in range(n):
                    for j in range(n):
                        total += sizes[i, j]
                points[k, n] = log(1.2 * total)
        return result

    cdef bint load(self, const cplx *matrix, double *point) noexcept nogil:
        """Starts from a point, whose level is raised if it must be. The scaled blocks' rows shrink meanwhile."""
        cdef int i
        self.matrix = matrix
        memcpy(&self.x[0], point, sizeof(double) * (self.n + 1))
        for _attempt in range(100):
            if self.jump_to(self.x[self.n]):
                return True
            for i in range(self.n):
                self.x[i] -= self.scaled[i]
            self.x[self.n] += 2
        return False

    def lower(self, const cplx[:, :, ::1] matrices, double[:, ::1] points, double floor, double window, double rtol):
        """Lowers each point in place, and returns the least levels: infinite where no level is feasible.

        A point stops at `floor`, and at `window` below the highest least level so far. The levels are right to
        about a twentieth of `rtol`.
        """
        cdef int i, k, n = self.n
        result = np.full(len(matrices), INFINITY)
        cdef double[::1] levels = result
        cdef const Py_ssize_t[::1] order = np.argsort(-np.asarray(points[:, n]))
        with nogil:
            for i in range(order.shape[0]):
                k = order[i]
                if self.load(&matrices[k, 0, 0], &points[k, 0]):
                    self.descend(floor, fmax(rtol, LEVEL_RTOL))
                    memcpy(&points[k, 0], &self.x[0], sizeof(double) * (n + 1))
                    levels[k] = self.x[n] - self.gap
                    floor = fmax(floor, levels[k] - window)
        return result

    def centres(self, const cplx[:, :, ::1] matrices, double[:, ::1] points, double[:, ::1] reserves, double level,
                double tolerance=AT_CENTRE, const double[::1] anchor=None, double pull=0):
        """Moves each point to its centre at a level, from its reserve if it is not feasible there.

        The barrier gains `pull` times half the squared distance of the scales from `anchor`.
        Returns the sum of the barriers there, with its first and second derivatives in the level.
        """
        cdef int k, n = self.n
        cdef double value = 0, slope = 0, curvature = 0
        if pull:
            self.anchor, self.pull = &anchor[0], pull
        with nogil:
            for k in range(matrices.shape[0]):
                self.matrix = &matrices[k, 0, 0]
                memcpy(&self.x[0], &points[k, 0], sizeof(double) * (n + 1))
                if not self.jump_to(level):
                    memcpy(&self.x[0], &reserves[k, 0], sizeof(double) * (n + 1))
                    if not self.jump_to(level):
                        value = INFINITY
                        break
                if self.centre(tolerance):
                    self.value -= 0.5 * self.decrement
                memcpy(&points[k, 0], &self.x[0], sizeof(double) * (n + 1))
                value, slope, curvature = value + self.value, slope + self.slope, curvature + self.curvature
        self.pull = 0
        return value, slope, curvature


cdef class Inequality:
    """The barrier -log det(E* P E), where P is a sparse Hermitian matrix that is linear in the scales.

    Each row of `places` is the number of a scale, a row and a column of P, and whether the level multiplies that
    entry. `coefficients` has its factor.
    """

    cdef int size, height, count
    cdef const int[:, ::1] places
    cdef const cplx[::1] coefficients
    cdef cplx[::1, :] E, weighted, factor, solved, Y

    def __init__(self, int size, int height, places, coefficients):
        self.size, self.height, self.count = size, height, len(places)
        self.places, self.coefficients = places, coefficients
        self.E, self.weighted, self.factor, self.solved, self.Y = [
            np.eye(rows, columns, dtype=complex, order="F")
            for rows, columns in [(height, size), (height, size), (size, size), (height, size), (height, height)]
        ]

    cdef double evaluate(self, double *x, double level) noexcept nogil:
        cdef int e, j, m = self.size, h = self.height
        cdef cplx entry
        memset(&self.weighted[0, 0], 0, sizeof(cplx) * m * h)
        for e in range(self.count):
            entry = self.coefficients[e] * (x[self.places[e, 0]] * (level if self.places[e, 3] else 1))
            for j in range(m):
                self.weighted[self.places[e, 1], j] = (
                    self.weighted[self.places[e, 1], j] + entry * self.E[self.places[e, 2], j]
                )
        zgemm(b"C", b"N", &m, &m, &h, &ONE, &self.E[0, 0], &h, &self.weighted[0, 0], &h, &ZERO, &self.factor[0, 0], &m)
        return minus_log_det(m, &self.factor[0, 0])

    cdef void differentiate(self, int n, double *x, double *gradient, double *hessian) noexcept nogil:
        """With Y = E (E* P E)^-1 E*, the gradient is -tr(Y P_k) and the Hessian tr(Y P_k Y P_l)."""
        cdef int e, f, k, i, j, m = self.size, h = self.height
        cdef double term, in_scale, in_level, level = x[n]
        cdef double *row
        memcpy(&self.solved[0, 0], &self.E[0, 0], sizeof(cplx) * m * h)
        ztrsm(b"R", b"L", b"C", b"N", &h, &m, &ONE, &self.factor[0, 0], &m, &self.solved[0, 0], &h)
        zgemm(b"N", b"C", &h, &h, &m, &ONE, &self.solved[0, 0], &h, &self.solved[0, 0], &h, &ZERO, &self.Y[0, 0], &h)
        for e in range(self.count):
            k, i, j = self.places[e, 0], self.places[e, 1], self.places[e, 2]
            in_scale, in_level = (level, x[k]) if self.places[e, 3] else (1.0, 0.0)
            row, term = hessian + k * (n + 1), (self.coefficients[e] * self.Y[j, i]).real
            gradient[k] -= in_scale * term
            gradient[n] -= in_level * term
            hessian[n * (n + 1) + k] -= self.places[e, 3] * term
            for f in range(self.count):
                term = (
                    self.coefficients[e] * self.coefficients[f] * self.Y[j, self.places[f, 1]]
                    * self.Y[self.places[f, 2], i]
                ).real
                if self.places[f, 3]:
                    row[self.places[f, 0]] += in_scale * level * term
                    hessian[n * (n + 1) + k] += in_scale * x[self.places[f, 0]] * term
                    hessian[n * (n + 2)] += in_level * x[self.places[f, 0]] * term
                else:
                    row[self.places[f, 0]] += in_scale * term


cdef class MixedScales(Centres):
    """The barriers of level D - M* D M - j (G M - M* G*) > 0 and of D > 0, plus half the point's squared length.

    That is the inequality of Fan, Tits and Doyle (1991), and the level is the bound's square. Its solutions form a
    cone, in which the last term picks a centre.
    """

    cdef Inequality main, positive
    cdef double[::1] identity

    def __init__(self, Inequality main, Inequality positive, identity):
        """`identity` holds the scales D = I and G = 0. The main inequality's E is [I; M]."""
        self.main, self.positive, self.identity = main, positive, identity
        self.allocate(len(identity))

    cdef double evaluate(self, double *x) noexcept nogil:
        cdef int i
        cdef double total = self.positive.evaluate(x, 1)
        for i in range(self.n):
            total += 0.5 * x[i] * x[i]
        return total + self.main.evaluate(x, x[self.n]) if total < INFINITY else INFINITY

    cdef void differentiate(self) noexcept nogil:
        cdef int i
        self.main.differentiate(self.n, &self.x[0], &self.gradient[0], &self.hessian[0, 0])
        self.positive.differentiate(self.n, &self.x[0], &self.gradient[0], &self.hessian[0, 0])
        for i in range(self.n):
            self.gradient[i] += self.x[i]
            self.hessian[i, i] += 1 + RIDGE * self.hessian[i, i]

    cdef double level_unit(self) noexcept nogil:
        return self.x[self.n]

    def lower(self, const cplx[:, :] matrix, double floor):
        """The point of least level for a matrix of norm at most 1, or the centre at `floor` if that is feasible."""
        cdef int n = self.n
        self.main.E[self.main.size :, :] = matrix
        self.x[:n] = self.identity
        self.x[n] = 1.2
        with nogil:
            self.descend(fmax(floor, LEAST_LEVEL), LEVEL_RTOL)
            if self.x[n] <= floor and self.jump_to(self.x[n]):
                self.centre(NEAR_CENTRE)
        return np.array(self.x)
