"""A loop that is closed frequency by frequency, on a table of the plant's response. The controller is exact.

The gain is K = [[D, C], [B, A]], with the response F = D + C (s I - A)^-1 B, and the closed loop is
T = P11 + P12 F (I - P22 F)^-1 P21. The product det(s I - A) det(I - P22 F) is the closed loop's characteristic
function over the plant's, so the angle through which it turns counts the unstable poles.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, M_PI, NAN, atan2, cos, exp, fabs, log, round, sin, sqrt
from libc.stdlib cimport free, realloc
from libc.string cimport memcmp, memcpy, memset

from plants.measures.kernels._gram cimport gram_room, largest_square, top_singular_vectors
from plants.measures.kernels._hessenberg cimport Hessenberg
from plants.measures.kernels._small cimport (
    cplx, entries, multiply, numbers, reciprocal, rough_size, scaled, set_identity, solve, squared, sum_of_squares,
)

import numpy as np

cnp.import_array()

cdef enum:
    MAX_STENCIL = 8
    LANES = 16  # neighbouring frequencies at which the controller's equations are solved in step

cdef int MAX_HALVINGS = 30  # of an interval in which the characteristic function turns by over 45 degrees
cdef int MAX_CLIMBING_STEPS = 40
cdef double MAX_MULTIPLIER = 100  # above this, the pivots of a frequency's neighbour do not suit it
cdef double CANCELLED = 1e-13  # a difference this small beside its terms is their rounding
cdef double RELIABLE = 1e-7  # a closed loop's gain this small beside the open loop's has too few digits left
cdef double SETTLED = 1e-13  # a climb ends when it can gain no more than this, relatively
cdef double LEVEL = 1e-8  # a sample that is no further above its neighbours is on a plateau


cdef struct Sample:
    double position  # the logarithm of the frequency
    double square  # of the closed loop's gain; -1 where it is lost in rounding
    cplx characteristic  # times a positive number


cdef struct Lanes:
    double[LANES] real
    double[LANES] imag
    bint present  # otherwise it is zero in every lane


cdef inline void subtract_product(Lanes *total, const Lanes *a, const Lanes *b) noexcept nogil:
    cdef int t
    if a.present and b.present:
        total.present = True
        for t in range(LANES):
            total.real[t], total.imag[t] = (total.real[t] - a.real[t] * b.real[t] + a.imag[t] * b.imag[t],
                                            total.imag[t] - a.real[t] * b.imag[t] - a.imag[t] * b.real[t])


cdef inline void multiply_by(Lanes *a, const Lanes *b) noexcept nogil:
    cdef int t
    for t in range(LANES * a.present):
        a.real[t], a.imag[t] = a.real[t] * b.real[t] - a.imag[t] * b.imag[t], a.real[t] * b.imag[t] + a.imag[t] * b.real[t]


cdef inline void fill(Lanes *a, double value) noexcept nogil:
    cdef int t
    a.present = value != 0
    for t in range(LANES):
        a.real[t], a.imag[t] = value, 0


cdef inline double angle(cplx z) noexcept nogil:
    return atan2(z.imag, z.real)


cdef inline cplx point_at(double frequency, bint discrete) noexcept nogil:
    cdef cplx s
    s.real, s.imag = (cos(frequency) if discrete else 0), (sin(frequency) if discrete else frequency)
    return s


cdef void interpolate(int count, const double *positions, int degree, int width, const cplx *rows, double position,
                      cplx *row) noexcept nogil:
    """By the polynomial through the nearest `degree` + 1 rows."""
    cdef int i, j, low = 0, high = count - 1, size = min(degree + 1, count)
    cdef double above, below
    while high - low > 1:
        i = (low + high) // 2
        low, high = (i, high) if positions[i] <= position else (low, i)
    low = min(max(low - (size - 1) // 2, 0), count - size)
    for j in range(width):
        row[j] = 0
    for i in range(low, low + size):
        above = below = 1
        for j in range(low, low + size):
            if j != i:
                above, below = above * (position - positions[j]), below * (positions[i] - positions[j])
        for j in range(width):
            row[j] += scaled(above / below, rows[<size_t> i * width + j])


@cython.final
cdef class Grid:
    """Frequencies, with the response of the last controller there. Tables that share a grid share that work."""

    cdef readonly cnp.ndarray frequencies
    cdef readonly bint discrete
    cdef int count, inputs, outputs, order
    cdef double *positions
    cdef cplx *points
    cdef double *gain
    cdef cplx *responses  # at each frequency, F and then det(s I - A)
    cdef cplx *work

    def __init__(self, cnp.ndarray frequencies, bint discrete):
        self.frequencies = cnp.PyArray_FROMANY(frequencies, cnp.NPY_DOUBLE, 1, 1, cnp.NPY_ARRAY_CARRAY_RO)
        cdef const double *given = <double *> cnp.PyArray_DATA(self.frequencies)
        cdef int k
        self.count, self.discrete, self.order = frequencies.shape[0], discrete, -1
        self.positions = numbers(3 * self.count)
        self.points = <cplx *> (self.positions + self.count)
        for k in range(self.count):
            self.positions[k], self.points[k] = log(given[k]), point_at(given[k], discrete)

    def __dealloc__(self):
        free(self.positions)
        free(self.gain)

    def __reduce__(self):
        return Grid, (self.frequencies, self.discrete)

    cdef int close(self, cnp.ndarray K, int m, int p) except -1:
        """Takes this gain for a plant of p x m, and fills `responses` unless it is the last one."""
        cdef const double *given = entries(K)
        cdef int k, n = K.shape[0] - m
        cdef size_t size = (m + n) * (p + n)
        if n < 0 or K.shape[1] != p + n:
            raise ValueError(f"A gain of {K.shape[0]} x {K.shape[1]} fits no plant of {p} x {m}.")
        if n != self.order or m != self.inputs or p != self.outputs:
            free(self.gain)
            self.gain, self.order = NULL, -1
            self.gain = numbers(size + 2 * <size_t> self.count * (m * p + 1) + (2 * LANES + 1) * n * (n + p))
            self.responses = <cplx *> (self.gain + size)
            self.work = self.responses + <size_t> self.count * (m * p + 1)
            self.inputs, self.outputs, self.order = m, p, n
        elif not memcmp(self.gain, given, size * sizeof(double)):
            return 0
        memcpy(self.gain, given, size * sizeof(double))
        for k in range(0, self.count, LANES):
            self.respond_in_step(k, min(<int> LANES, self.count - k))
        return 0

    cdef void respond_in_step(self, int first, int count) noexcept nogil:
        """As `respond`, with the pivots of the first frequency for all. The processor can then overlap them."""
        cdef int i, j, k, t, best, m = self.inputs, p = self.outputs, n = self.order, width = n + p
        cdef Lanes *M = <Lanes *> self.work  # [s I - A, B]
        cdef Lanes *pivot
        cdef Lanes *ratio
        cdef Lanes determinant, total
        cdef double[LANES] largest
        cdef double factor
        cdef cplx *F = self.responses + <size_t> first * (m * p + 1)
        fill(&determinant, 1)
        for i in range(n):
            for j in range(width):
                fill(M + i * width + j, -self.gain[(m + i) * width + p + j] if j < n else self.gain[(m + i) * width + j - n])
            M[i * (width + 1)].present = True
            for t in range(LANES):
                M[i * (width + 1)].real[t] += self.points[first + min(t, count - 1)].real
                M[i * (width + 1)].imag[t] = self.points[first + min(t, count - 1)].imag
        for t in range(LANES):
            largest[t] = 0
        for k in range(n):
            best, pivot = k, M + k * (width + 1)
            for i in range(k + 1, n):
                if (fabs(M[i * width + k].real[0]) + fabs(M[i * width + k].imag[0])
                        > fabs(M[best * width + k].real[0]) + fabs(M[best * width + k].imag[0])):
                    best = i
            for j in range(k, width if best != k else k):
                M[k * width + j], M[best * width + j] = M[best * width + j], M[k * width + j]
            multiply_by(&determinant, pivot)
            factor = (1 if best == k else -1) / (fabs(determinant.real[0]) + fabs(determinant.imag[0]))
            for t in range(LANES):
                determinant.real[t], determinant.imag[t] = factor * determinant.real[t], factor * determinant.imag[t]
            for t in range(LANES):
                factor = 1 / (pivot.real[t] * pivot.real[t] + pivot.imag[t] * pivot.imag[t])
                pivot.real[t], pivot.imag[t] = factor * pivot.real[t], -factor * pivot.imag[t]
            for i in range(k + 1, n):
                ratio = M + i * width + k
                if ratio.present:
                    multiply_by(ratio, pivot)
                    for t in range(LANES):
                        largest[t] += fabs(ratio.real[t]) + fabs(ratio.imag[t])
                    for j in range(k + 1, width):
                        subtract_product(M + i * width + j, ratio, M + k * width + j)
        for j in range(p):
            for k in range(n - 1, -1, -1):
                for i in range(k + 1, n):
                    subtract_product(M + k * width + n + j, M + k * width + i, M + i * width + n + j)
                multiply_by(M + k * width + n + j, M + k * (width + 1))
            for i in range(m):
                fill(&total, self.gain[i * width + j])
                for k in range(n):
                    factor, ratio = self.gain[i * width + p + k], M + k * width + n + j
                    for t in range(LANES):
                        total.real[t], total.imag[t] = total.real[t] + factor * ratio.real[t], total.imag[t] + factor * ratio.imag[t]
                for t in range(count):
                    F[t * (m * p + 1) + i * p + j].real, F[t * (m * p + 1) + i * p + j].imag = total.real[t], total.imag[t]
        for t in range(count):
            F[m * p].real, F[m * p].imag = determinant.real[t], determinant.imag[t]
            if not (largest[t] < MAX_MULTIPLIER * (n + 1) and 1e-60 < rough_size(F[m * p]) < 1e60):
                self.respond(self.points[first + t], False, F)
            F += m * p + 1

    cdef const cplx *respond(self, cplx s, bint with_resolvent, cplx *F) noexcept nogil:
        """Fills in F and then det(s I - A). Returns (s I - A)^-1 B, with the resolvent beside it if that is asked."""
        cdef int i, j, k, m = self.inputs, p = self.outputs, n = self.order, stride = p + n
        cdef int columns = stride if with_resolvent else p
        cdef const double *row
        cdef cplx *M = self.work
        cdef cplx *X = M + n * n
        cdef cplx total
        for i in range(n):
            row = self.gain + (m + i) * stride
            for j in range(columns):
                X[i * columns + j] = row[j] if j < p else j - p == i
            for j in range(n):
                M[i * n + j] = -row[p + j]
            M[i * (n + 1)] += s
        total = solve(n, M, columns, X)
        F[m * p] = scaled(1 / rough_size(total), total)
        for i in range(m):
            row = self.gain + i * stride
            for j in range(p):
                total = row[j]
                for k in range(n):
                    total += scaled(row[p + k], X[k * columns + j])
                F[i * p + j] = total
        return X

    cdef double turn_beyond(self, int last) except? -1:
        """The angle through which det(s I - A) turns from this point to the end of the stability boundary."""
        cdef int i, n = self.order
        cdef double total = 0, frequency = exp(self.positions[last])
        cdef cplx pole, s = self.points[last]
        cdef Hessenberg form = Hessenberg.__new__(Hessenberg)
        if not n:
            return 0
        form.reduce(self.gain + self.inputs * (self.outputs + n) + self.outputs, n, self.outputs + n, b"B")
        if not form.find_eigenvalues():
            return NAN
        for i in range(n):
            pole.real, pole.imag = form.real[i], form.imag[i]
            if not self.discrete:
                total += atan2(-pole.real, frequency - pole.imag)
            elif squared(pole) < 1:
                total += M_PI - frequency + angle(1 + pole) - angle(1 - pole * s.conjugate())
            else:
                total += angle(1 + reciprocal(pole)) - angle(1 - s * reciprocal(pole))
        return total


@cython.final
cdef class Table:
    """A plant's response on a grid, with weights. A row of `rows` holds P11, P12, P21, P22, and then the weights.

    `sizes` are the lengths of z, w, u and y, and then those of z and w once they are weighted, or zeros. The first
    `resolved` rows are close enough to be interpolated.
    """

    cdef readonly Grid grid
    cdef readonly cnp.ndarray rows
    cdef readonly tuple sizes
    cdef int z, w, m, p, own_z, own_w, degree, resolved, width, plant_width
    cdef bint single  # a single loop, whose plant also has P11 P22 - P12 P21
    cdef cplx *plants  # weighted, at each frequency
    cdef cplx *row  # this and the rest are work space
    cdef cplx *plant
    cdef cplx *F
    cdef cplx *T
    cdef cplx *work
    cdef cplx difference  # det(I - P22 F) of the last loop that was closed

    def __init__(self, Grid grid, cnp.ndarray rows, tuple sizes, int degree, int resolved):
        cdef int k, z, w, m, p
        self.own_z, self.own_w, m, p, z, w = sizes
        self.width = (self.own_z + p) * (self.own_w + m) + z * self.own_z + self.own_w * w
        self.rows = cnp.PyArray_FROMANY(rows, cnp.NPY_CDOUBLE, 2, 2, cnp.NPY_ARRAY_CARRAY_RO)
        if rows.shape[0] != grid.count or rows.shape[1] != self.width or not 0 < degree < MAX_STENCIL:
            raise ValueError("The rows do not fit the grid and the sizes, or the degree is not from 1 to 7.")
        z, w = z or self.own_z, w or self.own_w
        self.grid, self.sizes, self.degree, self.resolved = grid, sizes, degree, min(max(resolved, 1), grid.count)
        self.z, self.w, self.m, self.p, self.single = z, w, m, p, m == 1 and p == 1
        self.plant_width = (z + p) * (w + m) + self.single * z * w
        cdef size_t side = max(z, self.own_z) + max(w, self.own_w) + m + p
        self.plants = <cplx *> numbers(
            2 * (<size_t> (grid.count + 1) * self.plant_width + self.width + 4 * side * side + gram_room(z, w)))
        self.plant = self.plants + <size_t> grid.count * self.plant_width
        self.row = self.plant + self.plant_width
        self.F = self.row + self.width
        self.T = self.F + m * p + 1
        self.work = self.T + z * w
        for k in range(grid.count):
            self.weigh(self.given() + <size_t> k * self.width, self.plants + <size_t> k * self.plant_width)

    def __dealloc__(self):
        free(self.plants)

    def __reduce__(self):
        return Table, (self.grid, self.rows, self.sizes, self.degree, self.resolved)

    cdef inline const cplx *given(self) noexcept:
        return <cplx *> cnp.PyArray_DATA(self.rows)

    cdef void weigh(self, const cplx *row, cplx *plant) noexcept:
        """The four blocks with their weights. Those are interpolated apart, so that what cancels in T still does."""
        cdef int i, j, z = self.z, w = self.w, m = self.m, p = self.p, q = self.own_z, v = self.own_w
        cdef const cplx *P12 = row + q * v
        cdef const cplx *P21 = P12 + q * m
        cdef const cplx *P22 = P21 + p * v
        cdef const cplx *left = P22 + p * m
        cdef const cplx *right = left + z * q
        cdef bint weighted = self.width > (q + p) * (v + m)
        cdef cplx *determinants = self.work if weighted else plant + (z + p) * (w + m)
        cdef cplx *half = self.work + q * v
        cdef cplx first, second
        for i in range(q * self.single):
            for j in range(v):
                first = row[i * v + j] * P22[0]
                second = first - P12[i] * P21[j]
                determinants[i * v + j] = second if rough_size(second) > CANCELLED * rough_size(first) else 0
        if not weighted:
            memcpy(plant, row, self.width * sizeof(cplx))
            return
        multiply(False, False, z, q, v, left, row, half, False)
        multiply(False, False, z, v, w, half, right, plant, False)
        multiply(False, False, z, q, m, left, P12, plant + z * w, False)
        multiply(False, False, p, v, w, P21, right, plant + z * (w + m), False)
        memcpy(plant + z * (w + m) + p * w, P22, p * m * sizeof(cplx))
        if self.single:
            multiply(False, False, z, q, v, left, determinants, half, False)
            multiply(False, False, z, v, w, half, right, plant + (z + p) * (w + m), False)

    cdef inline bint close_at(self, const cplx *plant, const cplx *F, cplx *T) noexcept:
        """Fills in T and `difference`, and returns whether T has kept enough digits."""
        cdef int i, z = self.z, w = self.w, m = self.m, p = self.p
        cdef const cplx *P21 = plant + z * (w + m)
        cdef const cplx *P22 = P21 + p * w
        cdef cplx *M = self.work
        cdef cplx *X = M + p * p
        cdef cplx *FX = X + p * w
        cdef cplx inverse
        if self.single:  # in this form a high loop gain cancels nothing
            self.difference = 1 - P22[0] * F[0]
            inverse = reciprocal(self.difference)
            for i in range(z * w):
                T[i] = (plant[i] - F[0] * P22[1 + i]) * inverse
            return True
        identity_less_product(p, m, P22, F, M)
        memcpy(X, P21, p * w * sizeof(cplx))
        self.difference = solve(p, M, w, X)
        multiply(False, False, m, p, w, F, X, FX, False)
        memcpy(T, plant, z * w * sizeof(cplx))
        multiply(False, False, z, m, w, plant + z * w, FX, T, True)
        return not sum_of_squares(z * w, T) < RELIABLE * RELIABLE * sum_of_squares(z * w, plant)

    cdef inline Sample measure(self, double position, const cplx *plant, const cplx *F) noexcept:
        cdef Sample at
        at.position, at.square = position, -1
        if self.close_at(plant, F, self.T):
            at.square = (squared(self.T[0]) if self.z * self.w == 1 and squared(self.T[0]) < INFINITY
                         else largest_square(self.z, self.w, self.T, self.work))
        at.characteristic = self.difference * F[self.m * self.p]
        return at

    cdef inline Sample on_grid(self, int k) noexcept:
        return self.measure(self.grid.positions[k], self.plants + <size_t> k * self.plant_width,
                            self.grid.responses + <size_t> k * (self.m * self.p + 1))

    cdef double fill_row(self, double position, cplx *row) noexcept:
        """Returns the position of the row: above the resolved ones, that of the nearest in the table."""
        cdef const double *positions = self.grid.positions
        cdef int k = self.resolved - 1
        if position <= positions[k]:
            interpolate(self.resolved, positions, self.degree, self.width, self.given(), position, row)
            return position
        while k + 1 < self.grid.count and positions[k] + positions[k + 1] < 2 * position:
            k += 1
        memcpy(row, self.given() + <size_t> k * self.width, self.width * sizeof(cplx))
        return positions[k]

    cdef Sample between(self, double position) noexcept:
        position = self.fill_row(position, self.row)
        self.weigh(self.row, self.plant)
        self.grid.respond(point_at(exp(position), self.grid.discrete), False, self.F)
        return self.measure(position, self.plant, self.F)

    def rows_at(self, const double[::1] frequencies):
        """Frequencies that are at or near these, and the rows there."""
        found, rows = np.empty(frequencies.shape[0]), np.empty((frequencies.shape[0], self.width), dtype=complex)
        cdef int k
        for k in range(frequencies.shape[0]):
            (<double *> cnp.PyArray_DATA(found))[k] = exp(self.fill_row(
                log(frequencies[k]), <cplx *> cnp.PyArray_DATA(rows) + <size_t> k * self.width))
        return found, rows

    def closed(self, cnp.ndarray K):
        """T at each frequency."""
        cdef cnp.npy_intp[3] shape = [self.grid.count, self.z, self.w]
        cdef cnp.ndarray result = cnp.PyArray_EMPTY(3, shape, cnp.NPY_CDOUBLE, 0)
        cdef cplx *T = <cplx *> cnp.PyArray_DATA(result)
        cdef size_t k
        self.grid.close(K, self.m, self.p)
        for k in range(<size_t> self.grid.count):
            self.close_at(self.plants + k * self.plant_width, self.grid.responses + k * (self.m * self.p + 1),
                          T + k * self.z * self.w)
        return result

    def ports(self, cnp.ndarray K):
        """[[T, L], [R, Z]] at each frequency, where a change dK moves T by L dK (I - Z dK)^-1 R."""
        self.grid.close(K, self.m, self.p)
        cdef int n = self.grid.order
        cdef cnp.npy_intp[3] shape = [self.grid.count, self.z + self.p + n, self.w + self.m + n]
        cdef cnp.ndarray result = cnp.PyArray_EMPTY(3, shape, cnp.NPY_CDOUBLE, 0)
        cdef cplx *whole = <cplx *> cnp.PyArray_DATA(result)
        cdef size_t k
        for k in range(<size_t> self.grid.count):
            self.ports_at(self.plants + k * self.plant_width, self.grid.points[k], whole + k * shape[1] * shape[2])
        return result

    cdef void ports_at(self, const cplx *plant, cplx s, cplx *whole) noexcept:
        """The ports of F are found first. A change of K moves F by [I, C (s I - A)^-1] dK [I; (s I - A)^-1 B]."""
        cdef int i, j, k, z = self.z, w = self.w, m = self.m, p = self.p, n = self.grid.order, stride = w + m + n
        cdef const cplx *X = self.grid.respond(s, True, self.F)
        cdef const cplx *P21 = plant + z * (w + m)
        cdef const cplx *P22 = P21 + p * w
        cdef const double *C = self.grid.gain + p
        cdef cplx *M = self.work
        cdef cplx *solved = M + max(m, p) * max(m, p)
        cdef cplx total
        self.close_at(plant, self.F, self.T)
        identity_less_product(m, p, self.F, P22, M)
        set_identity(m, solved)
        solve(m, M, m, solved)
        multiply(False, False, z, m, m, plant + z * w, solved, solved + m * m, False)
        for i in range(z):
            memcpy(whole + i * stride, self.T + i * w, w * sizeof(cplx))
            memcpy(whole + i * stride + w, solved + m * (m + i), m * sizeof(cplx))
        identity_less_product(p, m, P22, self.F, M)
        for i in range(p):
            memcpy(solved + i * (w + m), P21 + i * w, w * sizeof(cplx))
            memcpy(solved + i * (w + m) + w, P22 + i * m, m * sizeof(cplx))
        solve(p, M, w + m, solved)
        for i in range(p):
            memcpy(whole + (z + i) * stride, solved + i * (w + m), (w + m) * sizeof(cplx))
        for i in range(n):
            for j in range(w + m):
                total = 0
                for k in range(p):
                    total += X[i * (p + n) + k] * solved[k * (w + m) + j]
                whole[(z + p + i) * stride + j] = total
        for j in range(n):
            for k in range(m):
                total = 0
                for i in range(n):
                    total += scaled(C[k * (p + n) + i], X[i * (p + n) + p + j])
                M[k] = total
            for i in range(z + p + n):
                total = X[(i - z - p) * (p + n) + p + j] if i >= z + p else 0
                for k in range(m):
                    total += whole[i * stride + w + k] * M[k]
                whole[i * stride + w + m + j] = total

    def gradient(self, cnp.ndarray K, double frequency):
        """That of the gain at this frequency, in K: Re (L* u) (R v)*, for the singular vectors u and v of T."""
        self.grid.close(K, self.m, self.p)
        cdef int i, j, z = self.z, w = self.w, a = K.shape[0], b = K.shape[1]
        cdef cnp.ndarray result = cnp.PyArray_EMPTY(2, K.shape, cnp.NPY_DOUBLE, 0)
        cdef double *slopes = <double *> cnp.PyArray_DATA(result)
        cdef cplx *whole = <cplx *> numbers(2 * (<size_t> (z + b) * (w + a) + z + w + b))
        cdef cplx *u = whole + <size_t> (z + b) * (w + a)
        cdef cplx *v = u + z
        cdef cplx *seen = v + w
        cdef cplx driven
        frequency = exp(self.fill_row(log(frequency), self.row))
        self.weigh(self.row, self.plant)
        self.ports_at(self.plant, point_at(frequency, self.grid.discrete), whole)
        if not 0 < top_singular_vectors(z, w, self.T, u, v, self.work) < INFINITY:
            memset(u, 0, (z + w) * sizeof(cplx))
        for j in range(b):
            multiply(False, False, 1, w, 1, whole + (z + j) * (w + a), v, seen + j, False)
        for i in range(a):
            driven = 0
            for j in range(z):
                driven += u[j].conjugate() * whole[j * (w + a) + w + i]
            for j in range(b):
                slopes[i * b + j] = (driven * seen[j]).real
        free(whole)
        return result


cdef inline void identity_less_product(int n, int inner, const cplx *a, const cplx *b, cplx *M) noexcept nogil:
    cdef int i
    multiply(False, False, n, inner, n, a, b, M, False)
    for i in range(n * n):
        M[i] = -M[i]
    for i in range(n):
        M[i * (n + 1)] += 1


@cython.final
cdef class Sweep:
    """The loop at every frequency of a table, and at more of them near a sharp pole of the loop.

    Gains count from `low` to `high`. With `high` below the table, its lowest reliable frequency stands for zero.
    `quarter_turns` are those of the characteristic function, less the most that the controller's states can add.
    They are NaN if the loop's gain is still high where the table ends, or if the function is lost in rounding.
    """

    cdef readonly double quarter_turns
    cdef Table table
    cdef cnp.ndarray K
    cdef Sample *samples
    cdef int count, room, crossings, halvings_left
    cdef double low, high

    def __init__(self, Table table, cnp.ndarray K, double low, double high):
        cdef Grid grid = table.grid
        cdef int k, last = table.resolved - 1
        cdef Sample first, previous, at
        cdef double turned
        grid.close(K, table.m, table.p)
        self.table, self.K, self.halvings_left = table, K, 1000 + 4 * grid.count
        self.low = min(max(log(low), grid.positions[0]), grid.positions[grid.count - 1])
        self.high = min(log(high), grid.positions[grid.count - 1])
        first = at = table.on_grid(0)
        self.keep(at)
        for k in range(1, last + 1):
            previous, at = at, table.on_grid(k)
            if is_plain(previous, at) and self.low <= previous.position and at.position <= self.high:
                self.keep(at)
            else:
                self.pass_between(previous, at, 0)
        table.on_grid(last)
        turned = angle(at.characteristic) - angle(first.characteristic) + 2 * M_PI * self.crossings
        ends_early = not grid.discrete or grid.positions[last] < log(M_PI) - 1e-12
        if ends_early:
            turned += -angle(table.difference) if table.difference.real > 0 else NAN
        for k in range(last + 1, grid.count):  # any phase may occur here, so the loop's gain must be below 1
            self.keep(table.on_grid(k))
            if not squared(table.difference - 1) < 1:
                turned = NAN
        turned += grid.turn_beyond(last) if ends_early else 0
        self.quarter_turns = turned * 2 / M_PI - grid.order * (1 + grid.discrete) if self.halvings_left else NAN

    def __dealloc__(self):
        free(self.samples)

    cdef int pass_between(self, Sample start, Sample end, int depth) except -1:
        """Follows the characteristic function, and keeps the samples after `start`."""
        cdef cplx turn = end.characteristic * start.characteristic.conjugate()
        cdef Sample middle
        if turn.real < fabs(turn.imag) and depth < MAX_HALVINGS and self.halvings_left:
            self.halvings_left -= 1
            middle = self.table.between(0.5 * (start.position + end.position))
            self.pass_between(start, middle, depth + 1)
            return self.pass_between(middle, end, depth + 1)
        if angle_is_negative(end.characteristic) != angle_is_negative(start.characteristic):
            self.crossings += <int> round((angle(turn) + angle(start.characteristic) - angle(end.characteristic))
                                          / (2 * M_PI))
        if start.position < self.low < end.position:
            self.keep(self.table.between(self.low))
        if start.position < self.high < end.position and self.low < self.high:
            self.keep(self.table.between(self.high))
        return self.keep(end)

    cdef inline int keep(self, Sample at) except -1:
        cdef void *larger
        if at.square < 0 or at.position < self.low or (at.position > self.high and self.count):
            return 0
        if self.count == self.room:
            self.room += self.table.grid.count + 64
            larger = realloc(self.samples, self.room * sizeof(Sample))
            if larger == NULL:
                raise MemoryError
            self.samples = <Sample *> larger
        self.samples[self.count] = at
        self.count += 1
        return 0

    def peaks(self, double threshold=INFINITY):
        """The gain and the frequency of the highest peak, and of the others above `threshold`, the highest first."""
        cdef Sample *samples = self.samples
        cdef Sample at
        cdef int k, last = self.count - 1
        cdef double best = 0, wanted = threshold * threshold, before, after
        cdef list found = []
        self.table.grid.close(self.K, self.table.m, self.table.p)
        for k in range(self.count):
            best = max(best, samples[k].square)
        if not self.count or best == INFINITY:
            return [(INFINITY, exp(self.low))]
        for k in range(self.count):
            at = samples[k]
            before, after = samples[max(k - 1, 0)].square, samples[min(k + 1, last)].square
            if (k and before >= at.square) or after > at.square:
                continue
            if at.square - min(before, after) <= LEVEL * at.square:
                if at.square < best:
                    continue
            elif 2 * at.square - min(before, after) > min(best, wanted):
                at = self.climb(samples[max(k - 1, 0)], at, samples[min(k + 1, last)])
            if at.square >= min(best, wanted):
                best = max(best, at.square)
                found.append((sqrt(at.square), exp(at.position)))
        found.sort(reverse=True)
        return [peak for k, peak in enumerate(found) if not k or peak[0] > threshold]

    cdef Sample climb(self, Sample left, Sample top, Sample right) noexcept:
        """By parabolas through the three best values of 1 / gain^2, which near a resonance is one itself."""
        cdef Sample trial, second = left, third = right
        cdef double a, b, slope_a, slope_b, curvature, step, wider
        if right.position > self.table.grid.positions[self.table.resolved - 1]:
            return top
        if left.position == top.position or right.position == top.position:  # at an end, it may only fall
            trial = self.table.between(top.position + 1e-4 * (left.position + right.position - 2 * top.position))
            if not trial.square > top.square:
                return top
            top = trial
        if third.square > second.square:
            second, third = third, second
        for _ in range(MAX_CLIMBING_STEPS):
            a, b = second.position - top.position, third.position - top.position
            slope_a, slope_b = (top.square / second.square - 1) / a, (top.square / third.square - 1) / b
            curvature = (slope_a - slope_b) / (a - b)
            step = 0.5 * (a - slope_a / curvature)
            wider = left.position + right.position - 2 * top.position
            if not (curvature > 0 and left.position < top.position + step < right.position):
                step = 0.4 * ((right.position if wider > 0 else left.position) - top.position)
            elif curvature * step * step < SETTLED:
                if curvature * fabs(a * b) < 1e-3 or curvature * min(a * a, b * b) < SETTLED:
                    break
                step = 1e-3 * wider  # the parabola is too wide to be trusted
            if top.position + step == top.position:
                break
            trial = self.table.between(top.position + step)
            if trial.square > top.square:
                left, right = (top, right) if step > 0 else (left, top)
                top, second, third = trial, top, second
                continue
            left, right = (left, trial) if step > 0 else (trial, right)
            if trial.square > second.square:
                second, third = trial, second
            else:
                third = trial
        return top

    def spread(self, int count):
        """At most so many frequencies from end to end, closest where the gain is high and the loop changes."""
        cdef Sample *samples = self.samples
        cdef double *lengths = numbers(self.count)
        cdef double turn
        cdef int k, taken = 0
        cdef list found = []
        lengths[0] = 0
        for k in range(1, self.count):
            turn = fabs(angle(samples[k].characteristic * samples[k - 1].characteristic.conjugate()))
            lengths[k] = lengths[k - 1] + (
                fabs(sqrt(samples[k].square) - sqrt(samples[k - 1].square)) + 0.5 * turn * sqrt(samples[k].square))
        for k in range(self.count):
            if k == self.count - 1 or (taken < count - 1 and lengths[k] * (count - 1) >= taken * lengths[self.count - 1]):
                found.append(exp(samples[k].position))
                while taken < count - 1 and lengths[k] * (count - 1) >= taken * lengths[self.count - 1]:
                    taken += 1
        free(lengths)
        return found


cdef inline bint is_plain(Sample start, Sample end) noexcept nogil:
    """Whether the characteristic function turns little between them, and does not cross the real axis."""
    cdef cplx turn = end.characteristic * start.characteristic.conjugate()
    return turn.real >= fabs(turn.imag) and start.characteristic.imag * end.characteristic.imag > 0


cdef inline bint angle_is_negative(cplx z) noexcept nogil:
    """As `angle` has it, also where the imaginary part is a zero of either sign."""
    return z.imag < 0 or (z.imag == 0 and 1 / z.imag < 0)
