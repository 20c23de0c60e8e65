"""DAS's steps on the Gram matrix, which solve a large QP at the speed of matrix products.

The Gram matrix A, bordered by the simplex's equation, is kept swept on the basis B. With N the other columns it holds

    -inv(A_BB)        inv(A_BB) A_BN
    A_NB inv(A_BB)    A_NN - A_NB inv(A_BB) A_BN

so column j tells how weights and slopes change with weight j, and the diagonal has each column's squared distance
from the basis. To enter or leave is an update of rank one, and these are applied a block at a time.

A has lost half the digits. So the answer is refined against the columns themselves, and is SOLVED only if it then
meets the optimality conditions to rounding.
"""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport daxpy, dcopy, ddot, dgemm, dgemv, dsymv, dsyrk, idamax

import numpy as np

from nsopt_core.qp._active_set import FAILED, PAUSED, SOLVED

cdef int ONE = 1
cdef double UNIT = 1, ZERO = 0, MINUS = -1
cdef double NOISE = 8 * DBL_EPSILON  # as in ActiveSet
cdef double FIRST_SLOPE_RTOL = 1e-12  # until the first refinement, a slope below this share of its terms is zero
cdef double DEPENDENT = 1e-10  # a squared distance from the basis below this share of the squared length is zero
cdef double DAMPING = 0.07  # of two squared lengths; pricing adds it to the squared distance, which may be zero
cdef int MAX_STEPS_PER_COLUMN = 5  # more is cycling
cdef int MAX_POLISHES = 4, MAX_REFINEMENTS = 6


cdef class Tableau:
    """Minimises 1/2 |Z' omega + L' gamma|^2 - b'omega + radius |gamma|_1 over the simplex.

    Parameters
    ----------
    columns : (m, r)
        Z.
    offsets : (m,)
        b.
    axes : (k, r), or None for the identity
        L. If `radius` is infinite there is no gamma.
    radius : float

    Attributes
    ----------
    weights, combination
        (omega, gamma), which is feasible, and Z' omega + L' gamma, as `solve` left them.
    """

    cdef readonly object weights, combination
    cdef readonly int steps
    cdef const double[:, ::1] columns, axes
    cdef object memory
    cdef double radius
    cdef int m, k, r, size, block, planes, subtracted, added, polishes
    cdef bint boxed, begun, polished
    cdef double *matrix  # the lower triangle, without the updates that wait
    cdef double *waiting  # u of each update: -u u' from the left end, +u u' from the right; `block` fit in
    cdef double *x  # in the basis minus the weight; outside it the slope, without the term in the radius
    cdef double *sign  # of the weight in the basis, and 0 outside it
    cdef double *cost  # -b, then the radius
    cdef double *tolerance  # a slope's rounding error
    cdef double *diagonal
    cdef double *squares
    cdef double *damping
    cdef double *entering
    cdef double *leaving
    cdef double *score
    cdef double *w
    cdef double *v

    def __init__(self, const double[:, ::1] columns, offsets, const double[:, ::1] axes, double radius):
        self.columns, self.axes, self.radius = columns, axes, radius
        self.m, self.r = columns.shape[0], columns.shape[1]
        self.boxed = axes is None and radius < INFINITY
        self.k = self.r if self.boxed else axes.shape[0] if radius < INFINITY else 0
        cdef int size = self.m + self.k + 1
        self.size, self.block = size, min(max(size // 16, 32), 96)  # more, as the matrix outgrows the caches
        self.memory, self.combination = np.empty((11 + self.block + size, size)), np.zeros(self.r)
        self.memory[:11] = 0
        self.weights = self.memory[0, : size - 1]
        self.memory[1, : self.m], self.memory[1, self.m : size - 1] = -offsets, radius
        cdef double[:, ::1] memory = self.memory
        cdef double[::1] combination = self.combination
        self.w, self.cost, self.x, self.sign = &memory[0, 0], &memory[1, 0], &memory[2, 0], &memory[3, 0]
        self.tolerance, self.diagonal, self.squares = &memory[4, 0], &memory[5, 0], &memory[6, 0]
        self.entering, self.leaving = &memory[7, 0], &memory[8, 0]
        self.score, self.damping = &memory[9, 0], &memory[10, 0]
        self.waiting, self.matrix, self.v = &memory[11, 0], &memory[11 + self.block, 0], &combination[0]
        with nogil:
            self.form_gram()
            self.begun = self.begin_at_vertex()

    def solve(self, int max_steps=-1):
        """SOLVED, FAILED, or PAUSED after `max_steps` columns have entered; another call goes on from there."""
        cdef int j, last = self.steps + max_steps
        cdef bint going = self.begun
        with nogil:
            while going:
                j = self.price()
                if j < 0 and not self.polished:
                    going = self.polishes < MAX_POLISHES and self.polish()
                elif j < 0 or self.steps == last:
                    break
                else:
                    self.read(j, self.entering)
                    if self.polishes and self.is_rounding(j):
                        continue
                    self.steps += 1
                    going = self.enter(j) and self.steps < MAX_STEPS_PER_COLUMN * self.size
            if not (going and self.polished):
                self.combine()
        return FAILED if not going else SOLVED if j < 0 else PAUSED

    cdef inline double* entry(self, int i, int j) noexcept nogil:
        return self.matrix + <size_t> j * self.size + i

    cdef void form_gram(self) noexcept nogil:
        cdef int j, m = self.m, k = self.k, r = self.r, size = self.size
        cdef double* Z = <double*> &self.columns[0, 0]
        cdef double* L
        dsyrk("L", "T", &m, &r, &UNIT, Z, &r, &ZERO, self.matrix, &size)
        if self.boxed:
            for j in range(m):
                memcpy(self.entry(m, j), &self.columns[j, 0], r * sizeof(double))
            for j in range(m, m + k):
                memset(self.entry(j, j), 0, (size - j) * sizeof(double))
                self.entry(j, j)[0] = 1
        elif k:
            L = <double*> &self.axes[0, 0]
            dgemm("T", "N", &k, &m, &r, &UNIT, L, &r, Z, &r, &ZERO, self.entry(m, 0), &size)
            dsyrk("L", "T", &k, &r, &UNIT, L, &r, &ZERO, self.entry(m, m), &size)
        for j in range(size):
            self.entry(size - 1, j)[0] = j < m
            self.diagonal[j] = self.squares[j] = self.entry(j, j)[0]

    cdef bint begin_at_vertex(self) noexcept nogil:
        cdef int j, first = 0, border = self.size - 1
        cdef double mean = 0  # of the lengths
        for j in range(self.m):
            mean += sqrt(self.squares[j]) / self.m
            if 0.5 * self.squares[j] + self.cost[j] < 0.5 * self.squares[first] + self.cost[first]:
                first = j
        cdef double level = self.squares[first] + self.cost[first]
        self.read(first, self.entering)
        for j in range(border):
            self.x[j] = self.entering[j] + (self.cost[j] - level if j < self.m else 0)
            # A short column seldom gives what it promises, since its weight cannot pass 1.
            self.damping[j] = DAMPING * (self.squares[j] + (mean * mean if j < self.m else self.squares[j])) + DBL_MIN
            self.tolerance[j] = FIRST_SLOPE_RTOL * (sqrt(self.squares[j] * self.squares[first]) + fabs(self.cost[j]))
        self.x[first], self.sign[first], self.planes = -1, 1, 1
        if not 0 < self.squares[first] < INFINITY:
            return False
        self.sweep(first, self.entering, 1)
        self.read(border, self.entering)
        self.sweep(border, self.entering, 1)
        return True

    cdef int price(self) noexcept nogil:
        """The column that promises the largest fall of the objective (the steepest edge), or -1."""
        cdef int j, count = self.size - 1
        cdef double fall, radius = self.radius
        cdef double* score = self.score
        for j in range(self.m):
            score[j] = -self.x[j]
        for j in range(self.m, count):
            score[j] = fabs(self.x[j]) - radius
        for j in range(count):  # without branches, so that it is vectorised
            fall = (score[j] - self.tolerance[j]) * (1 - fabs(self.sign[j]))
            score[j] = fall * (fall + fabs(fall)) / (fabs(self.diagonal[j]) + self.damping[j])
        j = idamax(&count, score, &ONE) - 1
        return -1 if score[j] == 0 else j

    cdef bint is_rounding(self, int j) noexcept nogil:
        """Whether the column just read depends on the basis, whose rounding explains its slope. It is then set aside.

        Where more planes and faces meet than a basis holds, they would otherwise take turns almost without end.
        """
        cdef int i
        cdef double square = 0
        if self.entering[j] > DEPENDENT * self.squares[j]:
            return False
        for i in range(self.size - 1):
            square += (self.sign[i] * self.entering[i] * self.tolerance[i]) ** 2
        cdef double fall = -self.x[j] if j < self.m else fabs(self.x[j]) - self.radius
        if not fall <= sqrt(square):
            return False
        self.tolerance[j] = 2 * fall
        return True

    cdef bint enter(self, int j) noexcept nogil:
        """Moves weight j, of the column just read, from zero while the basis stays optimal. False if it cannot."""
        cdef double* column = self.entering
        cdef double* other = self.leaving
        cdef double sign = 1 if self.x[j] < 0 else -1, penalty = 0 if j < self.m else self.radius
        cdef double weight = 0, step, ratio
        cdef int i, blocker
        cdef bint independent
        self.polished = False
        while True:
            independent = column[j] > DEPENDENT * self.squares[j]
            step = -(sign * self.x[j] + penalty) / column[j] if independent else INFINITY
            blocker = self.ratio_test(column, sign, &step)
            if not step < INFINITY:
                break
            step *= sign
            daxpy(&self.size, &step, column, &ONE, self.x, &ONE)
            weight += step
            if blocker < 0 or (blocker < self.m and self.planes == 1):
                if not independent:
                    break
                self.sweep(j, column, 1)
                self.planes += j < self.m
                if blocker >= 0:  # j takes over from the last plane, and sets the level of the slopes
                    self.read(blocker, other)
                    self.leave(blocker, other)
                    ratio = self.x[j]
                    for i in range(self.m):
                        self.x[i] -= ratio
                self.x[j], self.sign[j] = -weight, sign
                return True
            self.read(blocker, other)
            if not other[blocker] < 0:
                break
            self.leave(blocker, other)
            ratio = -column[blocker] / other[blocker]
            daxpy(&self.size, &ratio, other, &ONE, column, &ONE)
            column[blocker] = ratio
        self.x[j], self.sign[j] = -weight, sign
        return False

    cdef int ratio_test(self, double* column, double sign, double* step) noexcept nogil:
        """The weight that first reaches zero within `step`, which is cut to that; or -1."""
        cdef int i, count = self.size - 1
        cdef double rate
        for i in range(count):
            rate = sign * self.sign[i] * column[i]
            self.score[i] = (rate + fabs(rate)) / (fabs(self.x[i]) + DBL_MIN)
        i = idamax(&count, self.score, &ONE) - 1
        if not self.score[i] * step[0] > 2:
            return -1
        step[0] = fabs(self.x[i] / column[i])
        return i

    cdef void leave(self, int j, double* column) noexcept nogil:
        self.sweep(j, column, -1)
        self.x[j] = 0 if j < self.m else -self.sign[j] * self.radius
        self.sign[j] = 0
        self.planes -= j < self.m

    cdef void read(self, int j, double* column) noexcept nogil:
        """Column j, with the updates that wait."""
        cdef int size = self.size, below = size - j
        cdef double* left = self.waiting
        cdef double* right = left + (self.block - self.added) * size
        dcopy(&j, self.entry(j, 0), &size, column, &ONE)
        dcopy(&below, self.entry(j, j), &ONE, column + j, &ONE)
        dgemv("N", &size, &self.subtracted, &MINUS, left, &size, left + j, &size, &UNIT, column, &ONE)
        dgemv("N", &size, &self.added, &UNIT, right, &size, right + j, &size, &UNIT, column, &ONE)

    cdef void sweep(self, int j, double* column, double inward) noexcept nogil:
        """Pivots on `column`, which is column j: into the basis if `inward` is 1, and out of it if -1."""
        cdef double inverse = 1 / column[j], root = sqrt(fabs(inverse))
        cdef double* update
        cdef double* swept = self.score
        cdef int i, size = self.size, below = size - j
        if self.subtracted + self.added == self.block:
            self.apply_updates()
        if inverse > 0:
            update = self.waiting + self.subtracted * size
            self.subtracted += 1
        else:
            self.added += 1
            update = self.waiting + (self.block - self.added) * size
        for i in range(size):
            update[i] = root * column[i]
            swept[i] = inward * inverse * column[i]
            self.diagonal[i] -= inverse * column[i] * column[i]
        # Row and column j are written whole, since an update would give them by cancellation.
        for i in range(self.block):
            self.waiting[i * size + j] = 0
        swept[j] = self.diagonal[j] = -inverse
        dcopy(&j, swept, &ONE, self.entry(j, 0), &size)
        dcopy(&below, swept + j, &ONE, self.entry(j, j), &ONE)

    cdef void apply_updates(self) noexcept nogil:
        cdef int size = self.size
        cdef double* right = self.waiting + (self.block - self.added) * size
        dsyrk("L", "N", &size, &self.subtracted, &MINUS, self.waiting, &size, &UNIT, self.matrix, &size)
        dsyrk("L", "N", &size, &self.added, &UNIT, right, &size, &UNIT, self.matrix, &size)
        self.subtracted = self.added = 0

    cdef bint polish(self) noexcept nogil:
        """Iterative refinement of weights and slopes. False unless it levels the basis' slopes to rounding."""
        cdef double* slopes = self.entering
        cdef double* residual = self.leaving
        cdef double* change = self.score
        cdef double terms = self.combine()
        cdef int j, refinement, size = self.size
        cdef bint level
        self.apply_updates()
        self.polishes += 1
        for refinement in range(MAX_REFINEMENTS):
            self.measure_slopes(slopes, sqrt(ddot(&self.r, self.v, &ONE, self.v, &ONE)) + DBL_EPSILON * terms)
            level, residual[size - 1] = True, -1
            for j in range(size - 1):
                residual[j] = 0 if not self.sign[j] else slopes[j] + (j >= self.m) * self.sign[j] * self.cost[j]
                residual[size - 1] += self.w[j] if j < self.m else 0
                level &= fabs(residual[j]) <= self.tolerance[j] and self.sign[j] * self.w[j] >= 0
            if level and refinement > 1:  # the second step clears the rounding of the first
                for j in range(size - 1):
                    self.x[j] = -self.w[j] if self.sign[j] else slopes[j]
                self.polished = True
                return True
            dsymv("L", &size, &UNIT, self.matrix, &size, residual, &ONE, &ZERO, change, &ONE)
            for j in range(size - 1):
                change[j] *= fabs(self.sign[j])
                self.w[j] += change[j]
            self.add_to_combination(change)
        return False

    cdef void measure_slopes(self, double* slopes, double noise) noexcept nogil:
        """The slopes from the columns themselves, and their rounding if the combination's size is `noise`."""
        cdef int j, m = self.m, r = self.r
        dgemv("T", &r, &m, &UNIT, <double*> &self.columns[0, 0], &r, self.v, &ONE, &ZERO, slopes, &ONE)
        if self.boxed:
            memcpy(slopes + m, self.v, r * sizeof(double))
        elif self.k:
            dgemv("T", &r, &self.k, &UNIT, <double*> &self.axes[0, 0], &r, self.v, &ONE, &ZERO, slopes + m, &ONE)
        daxpy(&m, &UNIT, self.cost, &ONE, slopes, &ONE)
        for j in range(self.size - 1):
            self.tolerance[j] = NOISE * (sqrt(self.squares[j]) * noise + fabs(self.cost[j]))
        cdef double level = ddot(&m, self.w, &ONE, slopes, &ONE), error = ddot(&m, self.w, &ONE, self.tolerance, &ONE)
        for j in range(m):
            slopes[j] -= level
            self.tolerance[j] += error

    cdef double combine(self) noexcept nogil:
        """Reads the weights, and sums their combination. Returns the total length of its terms."""
        cdef int j
        cdef double total = 0, terms = 0
        for j in range(self.size - 1):
            self.w[j] = -self.x[j] if self.sign[j] * self.x[j] < 0 else 0
            total += self.w[j] if j < self.m else 0
            terms += fabs(self.w[j]) * sqrt(self.squares[j])
        for j in range(self.m):
            self.w[j] /= total
        memset(self.v, 0, self.r * sizeof(double))
        self.add_to_combination(self.w)
        return terms

    cdef void add_to_combination(self, double* weights) noexcept nogil:
        cdef int m = self.m, r = self.r
        dgemv("N", &r, &m, &UNIT, <double*> &self.columns[0, 0], &r, weights, &ONE, &UNIT, self.v, &ONE)
        if self.boxed:
            daxpy(&r, &UNIT, weights + m, &ONE, self.v, &ONE)
        elif self.k:
            dgemv("N", &r, &self.k, &UNIT, <double*> &self.axes[0, 0], &r, weights + m, &ONE, &UNIT, self.v, &ONE)
