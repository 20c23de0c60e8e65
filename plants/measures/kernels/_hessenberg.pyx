"""A matrix in Hessenberg form, A = T H T^-1, where a shifted solve costs n^2 and not n^3."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport fabs, hypot, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport ztrsm, ztrsv
from scipy.linalg.cython_lapack cimport dgebak, dgebal, zlatrs

from plants.measures.kernels._qr cimport qr_iteration, reflect, to_hessenberg, work_size_for
from plants.measures.kernels._small cimport numbers, reciprocal, scaled, squared

cnp.import_array()

cdef int ONE = 1, TWO = 2
cdef int SMALL_SOLVE = 4000  # n^2 times the columns, up to which BLAS is the slower
cdef double LARGEST = 1e140  # an entry above this would overflow when squared


cdef void scatter(int n, cplx *x) noexcept nogil:
    """A fixed unit vector with no pattern, so that no singular vector is orthogonal to it."""
    cdef unsigned int i, state = 12345
    cdef double *parts = <double *> x
    for i in range(<unsigned int> (2 * n)):
        state = 1664525 * state + 1013904223
        parts[i] = (state >> 8) / 16777216.0 - 0.5
    normalize(n, x)


cdef cplx inner(int n, const cplx *u, const cplx *v) noexcept nogil:
    cdef cplx total = 0
    cdef int i
    for i in range(n):
        total += u[i].conjugate() * v[i]
    return total


cdef cnp.ndarray real_outer(cplx factor, int rows, const cplx *u, int columns, const cplx *v):
    """Re(factor conj(u) v')."""
    cdef cnp.npy_intp[2] shape = [rows, columns]
    cdef cnp.ndarray outer = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0)
    cdef double *row = <double *> cnp.PyArray_DATA(outer)
    cdef cplx weight
    cdef int i, j
    for i in range(rows):
        weight = factor * u[i].conjugate()
        for j in range(columns):
            row[j] = weight.real * v[j].real - weight.imag * v[j].imag
        row += columns
    return outer


cdef inline double normalize(int n, cplx *x) noexcept nogil:
    cdef double *parts = <double *> x
    cdef double length = 0, inverse
    cdef int i
    for i in range(2 * n):
        length += parts[i] * parts[i]
    length = sqrt(length)
    inverse = 1 / length
    for i in range(2 * n):
        parts[i] *= inverse
    return length


cdef class Hessenberg:
    def __dealloc__(self):
        free(self.H)
        free(self.U)

    cdef int reduce(self, const double *A, int n, int stride, char job) except -1:
        """Of the leading block of A, in C order. `job` is dgebal's: b"P" keeps T orthogonal, b"B" balances."""
        cdef size_t i, j, size = n
        cdef int info
        cdef double entry, squares = 0
        self.n, self.job = n, job
        self.work_size = work_size_for(n)
        self.H = numbers(size * (size + 4) + self.work_size)
        self.reflectors = self.H + size * size
        self.scale = self.reflectors + n
        self.real = self.scale + n
        self.imag = self.real + n
        self.work = self.imag + n
        self.U = <cplx *> numbers(2 * size * (size + 3))
        self.multipliers = self.U + size * size
        self.spare = self.multipliers + n
        self.swapped = <char *> (self.spare + n)
        for i in range(size):
            for j in range(size):
                self.H[i + j * size] = entry = A[i * stride + j]
                squares += entry * entry
        self.norm = sqrt(squares)
        self.finite = self.norm < LARGEST
        if self.finite:
            with nogil:
                dgebal(&job, &n, self.H, &n, &self.low, &self.high, self.scale, &info)
                to_hessenberg(n, self.low, self.high, self.H, self.reflectors, self.work, self.work_size)
        return 0

    cdef bint find_eigenvalues(self) noexcept nogil:
        """Fills `real` and `imag`, and spoils the factors. False if the QR iteration fails."""
        cdef int n = self.n
        cdef double *copy = <double *> self.U
        if self.finite and not self.has_eigenvalues:
            memcpy(copy, self.H, sizeof(double) * n * n)
            self.has_eigenvalues = self.finite = qr_iteration(
                n, self.low, self.high, copy, n, self.real, self.imag, NULL, self.work, self.work_size)
        return self.finite

    cdef int outermost(self, bint discrete) noexcept nogil:
        """The eigenvalue of the largest modulus or real part; of a pair, the upper."""
        cdef int i, best = 0
        cdef double reach, farthest = 0
        for i in range(self.n):
            reach = self.real[i] * self.real[i] + self.imag[i] * self.imag[i] if discrete else self.real[i]
            if i == 0 or reach > farthest:
                best, farthest = i, reach
        return best

    cdef void factor(self, cplx z) noexcept nogil:
        """(z I - H) E = U, by eliminating the subdiagonal from the bottom with pivoted column operations."""
        cdef size_t i, j, n = self.n
        cdef double below, tiny = DBL_EPSILON * DBL_EPSILON * self.norm + 1e-100
        cdef double *column = self.H + (n - 1) * n
        cdef cplx *right = self.U + (n - 1) * n
        cdef cplx *left
        cdef cplx m
        for i in range(n):
            right[i] = -column[i]
        right[n - 1] += z
        for j in range(n - 1, 0, -1):
            column, left = column - n, right - n
            below = -column[j]
            self.swapped[j] = fabs(below) > fabs(right[j].real) + fabs(right[j].imag)
            if self.swapped[j]:
                m.real, m.imag = right[j].real / below, right[j].imag / below
                for i in range(j):
                    left[i].real = right[i].real + m.real * column[i]
                    left[i].imag = right[i].imag + m.imag * column[i]
                    right[i] = -column[i]
                left[j - 1] -= m * z
                right[j - 1] += z
                right[j] = below
            else:
                m = scaled(below, inverse_of(right[j])) if below else 0
                for i in range(j):
                    left[i].real = m.imag * right[i].imag - m.real * right[i].real - column[i]
                    left[i].imag = -m.real * right[i].imag - m.imag * right[i].real
                left[j - 1] += z
            self.multipliers[j] = m
            right = left
        for j in range(n):
            if fabs(self.U[j * (n + 1)].real) + fabs(self.U[j * (n + 1)].imag) < tiny:
                self.U[j * (n + 1)] = tiny

    cdef void solve(self, cplx *x, int columns) noexcept nogil:
        """x <- (z I - H)^-1 x, in C order."""
        cdef int i, j, k, n = self.n
        cdef cplx factor = 1
        cdef cplx *row
        cdef cplx *other
        if <size_t> n * n * columns > <size_t> SMALL_SOLVE:
            if columns == 1:
                ztrsv(b"U", b"N", b"N", &n, self.U, &n, x, &ONE)
            else:
                ztrsm(b"R", b"U", b"T", b"N", &columns, &n, &factor, self.U, &n, x, &columns)
        else:
            for j in range(n - 1, -1, -1):
                row, factor = x + j * columns, inverse_of(self.U[j * (n + 1)])
                for k in range(columns):
                    row[k] = row[k] * factor
                for i in range(j):
                    other, factor = x + i * columns, self.U[j * n + i]
                    for k in range(columns):
                        other[k] -= factor * row[k]
        eliminate(self, x, columns)

    cdef void solve_adjoint(self, cplx *x) noexcept nogil:
        """x <- (z I - H)^-* x."""
        cdef int j, n = self.n
        eliminate_adjoint(self, x)
        if n * n > SMALL_SOLVE:
            ztrsv(b"U", b"C", b"N", &n, self.U, &n, x, &ONE)
            return
        for j in range(n):
            x[j] = (x[j] - inner(j, self.U + j * n, x)) * inverse_of(self.U[j * (n + 1)]).conjugate()

    cdef double inverse_iteration(self, cplx *u, cplx *v) noexcept nogil:
        """One step from the unit vector v towards the least singular triplet, (z I - H) v = sigma u."""
        cdef int n = self.n
        cdef double scale
        memcpy(u, v, n * sizeof(cplx))
        eliminate_adjoint(self, u)
        solve_scaled(self, u, b"C")
        normalize(n, u)
        memcpy(v, u, n * sizeof(cplx))
        scale = solve_scaled(self, v, b"N")
        eliminate(self, v, 1)
        return scale / normalize(n, v)

    cdef void restore(self, cplx *x, char side) noexcept nogil:
        """Takes a right (b"R") or a left (b"L") vector of H to one of A."""
        cdef int i, info, n = self.n
        cdef double *parts = <double *> self.spare
        for i in range(n):
            parts[i], parts[n + i] = x[i].real, x[i].imag
        reflect(n, self.low, self.high, self.H, self.reflectors, False, 2, parts, self.work, 2)
        dgebak(&self.job, &side, &n, &self.low, &self.high, self.scale, &TWO, parts, &n, &info)
        for i in range(n):
            x[i].real, x[i].imag = parts[i], parts[n + i]


cdef inline cplx inverse_of(cplx z) noexcept nogil:
    return reciprocal(z) if 1e-290 < squared(z) < 1e290 else 1 / z


cdef inline void eliminate(Hessenberg form, cplx *x, int columns) noexcept nogil:
    """x <- E x, in C order."""
    cdef int j, k
    cdef cplx factor, entry
    for j in range(1, form.n):
        factor = form.multipliers[j]
        for k in range(columns):
            entry = x[columns + k] - factor * x[k]
            x[k], x[columns + k] = (entry, x[k]) if form.swapped[j] else (x[k], entry)
        x += columns


cdef inline void eliminate_adjoint(Hessenberg form, cplx *x) noexcept nogil:
    """x <- E* x."""
    cdef int j
    for j in range(form.n - 1, 0, -1):
        if form.swapped[j]:
            x[j - 1], x[j] = x[j], x[j - 1]
        x[j - 1] -= form.multipliers[j].conjugate() * x[j]


cdef double solve_scaled(Hessenberg form, cplx *x, char *transpose) noexcept nogil:
    """x <- scale U^-1 x or scale U^-* x. The scale is 1 unless x would overflow, as near a long Jordan block."""
    cdef int i, info, n = form.n
    cdef double scale = 1, largest = 0
    memcpy(form.spare, x, n * sizeof(cplx))
    ztrsv(b"U", transpose, b"N", &n, form.U, &n, x, &ONE)
    if 1e-280 < inner(n, x, x).real < 1e280:
        return 1
    memcpy(x, form.spare, n * sizeof(cplx))
    zlatrs(b"U", transpose, b"N", b"N", &n, form.U, &n, x, &scale, form.work, &info)
    for i in range(n):
        largest = max(largest, hypot(x[i].real, x[i].imag), DBL_MIN)
    for i in range(n):
        x[i].real, x[i].imag = x[i].real / largest, x[i].imag / largest
    return scale / largest
