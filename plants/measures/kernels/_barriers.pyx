"""The loops over poles and frequencies of the barriers in plants/measures/barriers. Matrices are in C order."""

from libc.math cimport INFINITY, hypot, log, sqrt
from scipy.linalg.cython_blas cimport zgemm, ztrmm
from scipy.linalg.cython_lapack cimport dgebal, dgees, dgesv, dtrevc, zgesv, zheev, zpotrf, zpotri

import numpy as np

ctypedef double complex cplx

cdef int SMALL = 128  # multiplications in a product, below which calling BLAS costs more than it saves


cdef inline double squared(cplx z) noexcept nogil:
    return z.real * z.real + z.imag * z.imag


cdef void multiply(bint adjoint_a, bint adjoint_b, int rows, int inner, int columns, const cplx *a, const cplx *b,
                   cplx *c, bint add) noexcept nogil:
    """c = a b, or c += a b, with either factor by its adjoint."""
    cdef int i, j, k
    cdef cplx one = 1, keep = add, total, x, y
    if <size_t> rows * inner * columns > <size_t> SMALL:
        zgemm(b"C" if adjoint_b else b"N", b"C" if adjoint_a else b"N", &columns, &rows, &inner, &one,
              <cplx *> b, &inner if adjoint_b else &columns, <cplx *> a, &rows if adjoint_a else &inner,
              &keep, c, &columns)
        return
    for i in range(rows):
        for j in range(columns):
            total = c[i * columns + j] if add else 0
            for k in range(inner):
                x = a[k * rows + i].conjugate() if adjoint_a else a[i * inner + k]
                y = b[j * inner + k].conjugate() if adjoint_b else b[k * columns + j]
                total += x * y
            c[i * columns + j] = total


cdef double invert_defect(int m, cplx *gram) noexcept nogil:
    """gram <- (I - gram)^-1. Returns -log det(I - gram), infinite unless that is positive definite."""
    cdef int i, j, info
    cdef double value = 0, determinant = 1
    cdef cplx ratio, pivot
    for i in range(m * m):
        gram[i] = -gram[i]
    for i in range(m):
        gram[i * (m + 1)] += 1
    if m > 12:
        zpotrf(b"U", &m, gram, &m, &info)
        if info:
            return INFINITY
        for i in range(m):
            value -= 2 * log(gram[i * (m + 1)].real)
        zpotri(b"U", &m, gram, &m, &info)
        for i in range(m):
            for j in range(i):
                gram[j * m + i] = gram[i * m + j].conjugate()
        return value
    for i in range(m):  # Gauss-Jordan, whose pivots are Cholesky's squared
        if not gram[i * (m + 1)].real > 0:
            return INFINITY
        determinant *= gram[i * (m + 1)].real
        pivot, gram[i * (m + 1)] = 1 / gram[i * (m + 1)].real, 1
        for j in range(m):
            gram[i * m + j] *= pivot
        for info in range(m):
            if info != i:
                ratio, gram[info * m + i] = gram[info * m + i], 0
                for j in range(m):
                    gram[info * m + j] -= ratio * gram[i * m + j]
    return -log(determinant)


def disc_barrier(const cplx[::1] z, const cplx[::1] slopes, const cplx[::1] curvatures):
    """-sum_ij log|1 - z_i z_j| and its two derivatives, given those of z."""
    cdef int i, j, n = z.shape[0]
    cdef double value = 0, first = 0, second = 0, size, product, count
    cdef cplx gap, inverse, rate
    for i in range(n):
        if not squared(z[i]) < 1:
            return INFINITY, 0.0, 0.0
    for i in range(n):
        product = 1
        for j in range(i + 1):
            gap, count = 1 - z[i] * z[j], 1 if i == j else 2
            size = squared(gap)
            inverse.real, inverse.imag = gap.real / size, -gap.imag / size
            rate = (slopes[i] * z[j] + z[i] * slopes[j]) * inverse
            first += count * rate.real
            second += count * (
                rate * rate + (curvatures[i] * z[j] + 2 * slopes[i] * slopes[j] + z[i] * curvatures[j]) * inverse
            ).real
            product *= sqrt(size) if i == j else size
            if not 1e-200 < product < 1e200:
                value, product = value - log(product), 1
        value -= log(product)
    return value, first, second


def modal_ports(const double[:, ::1] matrix, left, right):
    """The poles, V^-1 left and (right V)', or None. V is triangular in Schur's basis, so it may be all but singular."""
    cdef int i, j, info, low, high, count, n = matrix.shape[0], a = left.shape[1], work_size = 40 * n
    schur, basis, vectors = np.array(matrix, order="F"), np.empty((n, n), order="F"), np.zeros((n, n), order="F")
    units = np.empty(n)
    cdef double[::1, :] T = schur, Z = basis, V = vectors
    cdef double[::1] scales = units, real = np.empty(n), imag = np.empty(n), work = np.empty(work_size)
    cdef int[::1] pivots = np.empty(n, dtype=np.intc)
    dgebal(b"S", &n, &T[0, 0], &n, &low, &high, &scales[0], &info)
    dgees(b"V", b"N", NULL, &n, &T[0, 0], &n, &count, &real[0], &imag[0], &Z[0, 0], &n, &work[0], &work_size, NULL, &info)
    if info:
        return None
    dtrevc(b"R", b"A", NULL, &n, &T[0, 0], &n, &V[0, 0], &n, &V[0, 0], &n, &n, &count, &work[0], &info)
    cdef double[:, :] seen = (right * units).dot(basis).dot(vectors)
    cdef double[::1, :] driven = np.asfortranarray(basis.T.dot(left / units[:, None]))
    dgesv(&n, &a, &V[0, 0], &n, &pivots[0], &driven[0, 0], &n, &info)
    if info:
        return None
    results = np.empty(n, dtype=complex), np.empty((n, a), dtype=complex), np.empty((n, len(right)), dtype=complex)
    cdef cplx[::1] poles = results[0]
    cdef cplx[:, ::1] inputs = results[1], outputs = results[2]
    cdef double sign
    for i in range(n):  # a pair's columns are the real and the imaginary part of its first vector
        poles[i] = real[i] + 1j * imag[i]
        low, sign = i - (imag[i] < 0), (imag[i] > 0) - (imag[i] < 0)
        high = low + (sign != 0)
        for j in range(a):
            inputs[i, j] = (driven[low, j] - 1j * sign * driven[high, j]) * (0.5 if sign else 1.0)
        for j in range(seen.shape[0]):
            outputs[i, j] = seen[j, low] + 1j * sign * seen[j, high]
    return results


def disc_residuals(const cplx[::1] z):
    """F and r for which the barrier's gradient is Re r* F dz, and Gauss and Newton's Hessian is |F dz|^2.

    Takenaka and Malmquist's functions f_j factor 1 / (1 - conj(z_i) z_k) as f* f. With f diag(z) = A f, its
    square is f* X f, where X = A* X A + I is well conditioned however close the z are.
    """
    cdef int i, j, k, info, n = z.shape[0]
    results = np.zeros((n, n), dtype=complex), np.zeros(n, dtype=complex)
    cdef cplx[:, ::1] f = results[0]
    cdef cplx[::1] r = results[1], column = np.empty(n, dtype=complex)
    cdef cplx[:, ::1] A = np.zeros((n, n), dtype=complex), X = np.zeros((n, n), dtype=complex)
    cdef double[::1] s = np.empty(n)
    cdef cplx product, inverse, total, unit = 1
    for j in range(n):
        s[j] = sqrt(1 - squared(z[j]))
    for i in range(n):
        product = sqrt(2.0)
        for j in range(i + 1):
            inverse = 1 - z[j] * z[i].conjugate()
            inverse = inverse * (1 / squared(inverse))
            f[j, i] = s[j] * inverse * product
            r[j] = r[j] + f[j, i] * z[i]
            product = product * (z[i] - z[j]) * inverse
        A[i, i], product = z[i], s[i]
        for k in range(i + 1, n):
            A[i, k], product = product * s[k], -product * z[k].conjugate()
    for k in range(n):  # column by column, with `column` the part of X A that is known
        for i in range(n):
            total = 0
            for j in range(k):
                total += X[i, j] * A[j, k]
            column[i] = total
        for i in range(n):
            total = (i == k) + z[i].conjugate() * column[i]
            for j in range(i):
                total += A[j, i].conjugate() * column[j]
            inverse = 1 - z[i] * z[k].conjugate()
            X[i, k] = total * inverse * (1 / squared(inverse))
            column[i] = column[i] + X[i, k] * z[k]
    zpotrf(b"L", &n, &X[0, 0], &n, &info)  # in C order that leaves U, with X = U* U
    ztrmm(b"R", b"L", b"N", b"N", &n, &n, &unit, &X[0, 0], &n, &f[0, 0], &n)
    for i in range(n):
        total = r[i]
        for j in range(i):
            total -= X[j, i].conjugate() * r[j]
        r[i] = total * (1 / X[i, i].real)
    return results


def linear_moves(const cplx[::1] poles, const cplx[::1] moved):
    """Weierstrass's corrections: the poles' moves to first order in the characteristic polynomial's change."""
    cdef int i, j, n = poles.shape[0]
    result = np.empty(n, dtype=complex)
    cdef cplx[::1] moves = result
    cdef cplx product, gap
    for i in range(n):
        product = moved[i] - poles[i]
        for j in range(n):
            gap = poles[i] - poles[j]
            if gap != 0:
                product = product * (poles[i] - moved[j]) * gap.conjugate() * (1 / squared(gap))
        moves[i] = product
    return result


def squared_gains(responses):
    """The squared singular values of all the matrices, and their largest."""
    cdef const cplx[:, :, ::1] T = np.ascontiguousarray(responses, dtype=complex)
    cdef int count = T.shape[0], rows = T.shape[1], columns = T.shape[2], k = min(rows, columns), i, info
    cdef int work_size = 34 * k
    result = np.empty(count * k)
    cdef double[::1] squares = result
    cdef cplx[::1] gram = np.empty(k * k + work_size + 2 * k, dtype=complex)
    cdef double largest = 0, mean, spread
    for i in range(count):
        multiply(columns == k, columns != k, k, max(rows, columns), k, &T[i, 0, 0], &T[i, 0, 0], &gram[0], False)
        mean = 0
        for info in range(k):
            mean += gram[info * (k + 1)].real / k
        if not mean < 1e280:
            return result, INFINITY
        if k <= 2:
            spread = hypot(gram[0].real - mean, sqrt(squared(gram[1]))) if k == 2 else 0
            squares[i * k], squares[i * k + k - 1] = mean - spread, mean + spread
        else:
            zheev(b"N", b"U", &k, &gram[0], &k, &squares[i * k], &gram[k * k], &work_size,
                  <double *> &gram[k * k + work_size], &info)
        largest = max(largest, squares[i * k + k - 1])
    return result, largest


def squares_barrier(const double[::1] squares, double level):
    """-sum log(1 - squares / level^2), and its two derivatives in the level."""
    cdef int i
    cdef double value = 0, first = 0, second = 0, product = 1, scale = 1 / (level * level), gap, ratio
    for i in range(squares.shape[0]):
        gap = 1 - squares[i] * scale
        if not (gap > 0 and level > 0):
            return INFINITY, 0.0, 0.0
        ratio, product = squares[i] * scale / gap, product * gap
        first += ratio
        second += ratio * (4 * ratio + 6)
        if product < 1e-200:
            value, product = value - log(product), 1
    return value - log(product), -2 * first / level, second * scale


cdef double factors(int q, int m, int a, int b, const cplx *T, const cplx *L, const cplx *R, cplx *P, cplx *Q,
                    cplx *G, cplx *work) noexcept nogil:
    """With W = (I - T* T)^-1: P = L* (I + T W T*) L, Q = R W R* and G = R W T* L. Returns log det W.

    `work` holds m (m + 2 a + b) numbers, and ends with W T* L and W R*.
    """
    cdef cplx *E = work + m * m
    cdef cplx *WE = E + m * a
    cdef cplx *WR = WE + m * a
    multiply(True, False, m, q, m, T, T, work, False)
    cdef double value = invert_defect(m, work)
    multiply(True, False, m, q, a, T, L, E, False)
    multiply(False, False, m, m, a, work, E, WE, False)
    multiply(False, True, m, m, b, work, R, WR, False)
    multiply(True, False, a, q, a, L, L, P, False)
    multiply(True, False, a, m, a, E, WE, P, True)
    multiply(False, False, b, m, b, R, WR, Q, False)
    multiply(False, False, b, m, a, R, WE, G, False)
    return value


def log_det_factors(T_given, L_given, R_given, double level):
    """P, Q and G of `factors` at each frequency, for T and L over the level; and the sum of R W^2 T* L."""
    cdef const cplx[:, :, ::1] T = np.multiply(T_given, 1 / level, order="C", dtype=complex)
    cdef const cplx[:, :, ::1] L = np.multiply(L_given, 1 / level, order="C", dtype=complex)
    cdef const cplx[:, :, ::1] R = np.ascontiguousarray(R_given, dtype=complex)
    cdef int i, count = T.shape[0], q = T.shape[1], m = T.shape[2], a = L.shape[2], b = R.shape[1]
    results = [np.zeros(shape, dtype=complex) for shape in ((count, a, a), (count, b, b), (count, b, a), (b, a))]
    cdef cplx[:, :, ::1] P = results[0], Q = results[1], G = results[2]
    cdef cplx[:, ::1] mixed = results[3]
    cdef cplx[::1] work = np.empty(m * (m + 2 * a + b), dtype=complex)
    with nogil:
        for i in range(count):
            factors(q, m, a, b, &T[i, 0, 0], &L[i, 0, 0], &R[i, 0, 0], &P[i, 0, 0], &Q[i, 0, 0], &G[i, 0, 0], &work[0])
            multiply(True, False, b, m, a, &work[m * (m + 2 * a)], &work[m * (m + a)], &mixed[0, 0], True)
    return tuple(results)


def resolvent_factors(const double[:, ::1] matrix, const cplx[::1] points, const cplx[::1] directions, double eps):
    """For T = eps R and R = (z I - M)^-1: each point's log det W; the two derivatives of their sum as the points
    move along `directions`; and each point's P, Q, G and R, for changes of M itself.

    There L = T, so Q = R W R*, G = R (W - I) and P = W - I.
    """
    cdef int i, j, k, info, count = points.shape[0], n = matrix.shape[0]
    results = [np.zeros((count, n, n), dtype=complex) for _ in range(4)]
    cdef cplx[:, :, ::1] P = results[0], Q = results[1], G = results[2], R = results[3]
    each = np.full(count, INFINITY)
    cdef double[::1] values = each
    cdef cplx[:, ::1] work = np.empty((n, n), dtype=complex)
    cdef int[::1] pivots = np.empty(n, dtype=np.intc)
    cdef double slope = 0, curvature = 0
    cdef cplx trace, first, second
    with nogil:
        for i in range(count):
            for j in range(n):
                for k in range(n):
                    work[j, k] = -matrix[j, k]
                work[j, j] = work[j, j] + points[i]
                R[i, j, j] = 1
            zgesv(&n, &n, &work[0, 0], &n, &pivots[0], &R[i, 0, 0], &n, &info)
            if info:
                break
            multiply(True, False, n, n, n, &R[i, 0, 0], &R[i, 0, 0], &P[i, 0, 0], False)
            for j in range(n):
                for k in range(n):
                    P[i, j, k] = P[i, j, k] * (eps * eps)
            values[i] = invert_defect(n, &P[i, 0, 0])
            if values[i] == INFINITY:
                break
            multiply(False, False, n, n, n, &R[i, 0, 0], &P[i, 0, 0], &work[0, 0], False)
            multiply(False, True, n, n, n, &work[0, 0], &R[i, 0, 0], &Q[i, 0, 0], False)
            trace = first = second = 0
            for j in range(n):
                P[i, j, j] = P[i, j, j] - 1
                for k in range(n):
                    G[i, j, k] = work[j, k] - R[i, j, k]
            for j in range(n):
                trace += G[i, j, j]
                for k in range(n):
                    first += P[i, j, k] * Q[i, k, j]
                    second += G[i, j, k] * (G[i, k, j] + 2 * R[i, k, j])
            slope -= 2 * (directions[i] * trace).real
            curvature += 2 * (first + directions[i] * directions[i] * second).real
    return each, slope, curvature, *results
