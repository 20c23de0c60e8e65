"""The barrier -sum_ij log|1 - z_i z_j| of the poles' images z in the unit disc; see barriers/poles.py."""

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, log, sqrt
from libc.stdlib cimport free
from scipy.linalg.cython_blas cimport ztrmm
from scipy.linalg.cython_lapack cimport zpotrf

from plants.measures.kernels._hessenberg cimport Hessenberg
from plants.measures.kernels._qr cimport SchurForm
from plants.measures.kernels._small cimport (
    contiguous, cplx, data, multiply, numbers, reciprocal, scaled, squared, zeros,
)

import numpy as np

cnp.import_array()


cdef cnp.ndarray complex_zeros(int dimensions, cnp.npy_intp rows, cnp.npy_intp columns):
    cdef cnp.npy_intp[2] shape = [rows, columns]
    return cnp.PyArray_ZEROS(dimensions, shape, cnp.NPY_CDOUBLE, 0)


cpdef cnp.ndarray eigenvalues(matrix):
    """The eigenvalues, or None if they cannot be computed."""
    cdef cnp.ndarray given = contiguous(matrix, cnp.NPY_DOUBLE, 2)
    cdef int i, n = given.shape[0]
    cdef cnp.ndarray poles = complex_zeros(1, n, 0)
    cdef Hessenberg form = Hessenberg.__new__(Hessenberg)
    form.reduce(data(given), n, n, b"B")
    with nogil:
        form.find_eigenvalues()
    for i in range(n):
        data(poles)[2 * i], data(poles)[2 * i + 1] = form.real[i], form.imag[i]
    return poles if form.finite else None


cpdef tuple modal_ports(matrix, left, right):
    """The poles, V^-1 left and (right V)' for the eigenvectors V; or None at a defective pole."""
    cdef cnp.ndarray A = contiguous(matrix, cnp.NPY_DOUBLE, 2)
    cdef cnp.ndarray into = contiguous(left, cnp.NPY_DOUBLE, 2), out_of = contiguous(right, cnp.NPY_DOUBLE, 2)
    cdef int i, n = A.shape[0], a = into.shape[1], b = out_of.shape[0]
    cdef cnp.ndarray poles = complex_zeros(1, n, 0), inputs = complex_zeros(2, n, a), outputs = complex_zeros(2, n, b)
    cdef SchurForm form = SchurForm.__new__(SchurForm)
    if into.shape[0] != n or out_of.shape[1] != n:
        raise ValueError("The ports do not fit the matrix.")
    if not form.factor(data(A), n, n, True):
        return None
    if not form.into_modes(a, data(into), <cplx *> data(inputs), b, data(out_of), <cplx *> data(outputs)):
        return None
    for i in range(n):
        data(poles)[2 * i], data(poles)[2 * i + 1] = form.real[i], form.imag[i]
    return poles, inputs, outputs


cdef (double, double, double) barrier(int n, const cplx *z, const cplx *slopes, const cplx *curvatures) noexcept nogil:
    cdef int i, j
    cdef double value = 0, first = 0, second = 0, size, product = 1, count
    cdef cplx gap, inverse, rate
    for i in range(n):
        if not squared(z[i]) < 1:
            return INFINITY, 0.0, 0.0
    for i in range(n):
        for j in range(i + 1):
            gap, count = 1 - z[i] * z[j], 1 if i == j else 2
            size, inverse = squared(gap), reciprocal(gap)
            rate = (slopes[i] * z[j] + z[i] * slopes[j]) * inverse
            first += count * rate.real
            second += count * (
                rate * rate + (curvatures[i] * z[j] + scaled(2, slopes[i] * slopes[j]) + z[i] * curvatures[j]) * inverse
            ).real
            product *= sqrt(size) if i == j else size
            if not 1e-200 < product < 1e200:
                value, product = value - log(product), 1
    return value - log(product), first, second


def disc_barrier(const cplx[::1] z, const cplx[::1] slopes, const cplx[::1] curvatures):
    """The barrier and its two derivatives, given those of z."""
    return barrier(z.shape[0], &z[0], &slopes[0], &curvatures[0])


cdef int factor_residuals(int n, const cplx *z, cplx *f, cplx *r) except -1:
    """F and r for which the barrier's gradient is Re r* F dz, and Gauss and Newton's Hessian is |F dz|^2.

    Takenaka and Malmquist's functions f_j factor 1 / (1 - conj(z_i) z_k) as f* f. With f diag(z) = A f, its
    square is f* X f, where X = A* X A + I is well conditioned however close the z are. `f` and `r` begin as zeros.
    """
    cdef int i, j, k, info
    cdef cplx *A = <cplx *> numbers(n * (4 * n + 3))
    cdef cplx *X = A + n * n
    cdef cplx *column = X + n * n
    cdef double *s = <double *> (column + n)
    cdef cplx product, inverse, total, unit = 1
    for j in range(n):
        s[j] = sqrt(1 - squared(z[j]))
    for i in range(n):
        product = sqrt(2.0)
        for j in range(i + 1):
            inverse = reciprocal((1 - z[j] * z[i].conjugate()).conjugate())
            f[j * n + i] = scaled(s[j], inverse * product)
            r[j] += f[j * n + i] * z[i]
            product = product * (z[i] - z[j]) * inverse
        product = s[i]
        for k in range(i + 1, n):  # A is held by its transpose
            A[k * n + i], product = scaled(s[k], product), -product * z[k].conjugate()
    for k in range(n):  # column by column, with `column` the part of X A that is known
        for i in range(n):
            total = 0
            for j in range(k):
                total += X[i * n + j] * A[k * n + j]
            column[i] = total
        for i in range(n):
            total = (i == k) + z[i].conjugate() * column[i]
            for j in range(i):
                total += A[i * n + j].conjugate() * column[j]
            X[i * n + k] = total * reciprocal(1 - z[i].conjugate() * z[k])
            column[i] += X[i * n + k] * z[k]
    zpotrf(b"L", &n, X, &n, &info)  # in C order that leaves U, with X = U* U
    ztrmm(b"R", b"L", b"N", b"N", &n, &n, &unit, X, &n, f, &n)
    for i in range(n):
        total = r[i]
        for j in range(i):
            total -= X[j * n + i].conjugate() * r[j]
        r[i] = scaled(1 / X[i * (n + 1)].real, total)
    free(A)
    return 0


def disc_residuals(const cplx[::1] z):
    """F and r of `factor_residuals`."""
    cdef int n = z.shape[0]
    cdef cnp.ndarray factor = complex_zeros(2, n, n), residuals = complex_zeros(1, n, 0)
    factor_residuals(n, &z[0], <cplx *> data(factor), <cplx *> data(residuals))
    return factor, residuals


cpdef cnp.ndarray linear_moves(cnp.ndarray poles, other):
    """Weierstrass's corrections: the poles' moves to those of `other`, to first order in its polynomial's change."""
    cdef int i, j, n = poles.shape[0]
    cdef cnp.ndarray found = eigenvalues(other), result = complex_zeros(1, n, 0)
    if found is None or found.shape[0] != n:
        return result + NAN
    cdef const cplx *before = <cplx *> data(poles)
    cdef const cplx *after = <cplx *> data(found)
    cdef cplx product, gap
    for i in range(n):
        product = after[i] - before[i]
        for j in range(n):
            gap = before[i] - before[j]
            if gap != 0:
                product = product * (before[i] - after[j]) * reciprocal(gap)
        (<cplx *> data(result))[i] = product
    return result


cdef void split(int rows, int columns, const cplx *matrix, double *parts) noexcept nogil:
    """The real parts above the imaginary ones."""
    cdef int i
    for i in range(rows * columns):
        parts[i], parts[rows * columns + i] = matrix[i].real, matrix[i].imag


cdef class SpectralPoles:
    """The reading of the abscissa's barrier with Cayley's `frequency`, or with 0 that of the radius's."""

    cdef readonly double least
    cdef object loop
    cdef cnp.ndarray poles
    cdef double frequency
    cdef int n
    cdef cplx *z  # then its two derivatives in the level, and that in the pole

    def __init__(self, loop, double frequency):
        self.loop, self.frequency, self.poles, self.least = loop, frequency, eigenvalues(loop[0]), INFINITY
        if self.poles is None:
            return
        cdef const cplx *poles = <cplx *> data(self.poles)
        cdef int i
        self.n, self.least = self.poles.shape[0], -INFINITY
        self.z = <cplx *> numbers(8 * self.n)
        for i in range(self.n):
            self.least = max(self.least, poles[i].real if frequency else abs(poles[i]))

    def __dealloc__(self):
        free(self.z)

    cdef double into_disc(self, cnp.ndarray given, double level) noexcept:
        """Fills `z`, and returns the largest modulus."""
        cdef const cplx *poles = <cplx *> data(given)
        cdef cplx *z = self.z
        cdef cplx inverse
        cdef double largest = 0
        cdef int i, n = self.n
        for i in range(n):
            if self.frequency:
                inverse = reciprocal(self.frequency + level - poles[i])
                z[i] = scaled(2 * self.frequency, inverse)
                z[3 * n + i] = z[i] * inverse
                z[i], z[n + i] = z[i] - 1, -z[3 * n + i]
            else:
                inverse = z[3 * n + i] = 1 / level
                z[i] = scaled(inverse.real, poles[i])
                z[n + i] = scaled(-inverse.real, z[i])
            z[2 * n + i] = scaled(-2, z[n + i] * inverse)
            largest = max(largest, squared(z[i]))
        return sqrt(largest)

    def at_level(self, double level):
        if not level > self.least:
            return INFINITY, 0.0, 0.0
        self.into_disc(self.poles, level)
        return barrier(self.n, self.z, self.z + self.n, self.z + 2 * self.n)

    def least_squares(self, double level):
        """The residuals, their Jacobian, and their change as a function of another loop's matrix."""
        matrix, left, right, _ = self.loop
        cdef int i, j, k, n = self.n, a = left.shape[1], b = len(right), width = a * b + 1
        cdef tuple modes = modal_ports(matrix, left, right)
        if modes is None:
            return np.full(1, NAN), np.full((1, width), NAN), np.ravel
        cdef const cplx *inputs = <cplx *> data(modes[1])
        cdef const cplx *outputs = <cplx *> data(modes[2])
        cdef cnp.ndarray residuals = zeros(1, 2 * n, 0), jacobian = zeros(2, 2 * n, width)
        cdef Change change = Change.__new__(Change)
        change.poles, change.factor = modes[0], complex_zeros(2, n, n)
        cdef cplx *factor = <cplx *> data(change.factor)
        cdef cplx *moves = <cplx *> numbers(4 * <size_t> n * width)
        cdef cplx *weighed = moves + <size_t> n * width
        # Rounding may have moved a pole across the boundary since `least` was computed.
        cdef double shrink = self.into_disc(self.poles, level)
        shrink /= self.into_disc(change.poles, level)
        for i in range(n):
            self.z[i], weighed[i] = (scaled(shrink, self.z[i]) if shrink < 1 else self.z[i]), 0
            for j in range(a):
                for k in range(b):
                    moves[i * width + j * b + k] = self.z[3 * n + i] * inputs[i * a + j] * outputs[i * b + k]
            moves[i * width + width - 1] = self.z[n + i]
        factor_residuals(n, self.z, factor, weighed)
        split(n, 1, weighed, data(residuals))
        multiply(False, False, n, n, width, factor, moves, weighed, False)
        split(n, width, weighed, data(jacobian))
        for i in range(n * n):
            factor[i] = factor[i] * self.z[3 * n + i % n]
        free(moves)
        return residuals, jacobian, change

    def derivatives(self, double level):
        residuals, jacobian, _ = self.least_squares(level)
        gradient, hessian = residuals.dot(jacobian), jacobian.T.dot(jacobian)
        last = len(gradient) - 1
        if not self.frequency:  # the radius's Hessian is Gauss and Newton's in the level's logarithm
            hessian[last, last] -= gradient[last] / level
        return gradient, hessian

    def certify(self, double level):
        return self.least, False


cdef class Change:
    cdef cnp.ndarray poles, factor

    def __call__(self, other):
        cdef int n = self.poles.shape[0]
        cdef cnp.ndarray moves = linear_moves(self.poles, other), weighed = complex_zeros(1, n, 0)
        cdef cnp.ndarray result = zeros(1, 2 * n, 0)
        multiply(False, False, n, n, 1, <cplx *> data(self.factor), <cplx *> data(moves), <cplx *> data(weighed), False)
        split(n, 1, <cplx *> data(weighed), data(result))
        return result
