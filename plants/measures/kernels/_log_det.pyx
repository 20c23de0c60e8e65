"""The barrier -sum_w log det(I - T(w)* T(w) / level^2) of a peak gain, and its derivatives in the gain."""

cimport numpy as cnp
from libc.math cimport INFINITY, log, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport zpotrf, zpotri

from plants.measures.kernels._gram cimport gram_room, largest_eigenvalue, pivots, tridiagonal_gram
from plants.measures.kernels._small cimport contiguous, cplx, data, multiply, numbers, real_product, scaled, zeros

cnp.import_array()


cdef double invert_defect(int m, cplx *gram) noexcept nogil:
    """gram <- (I - gram)^-1. Returns -log det(I - gram), infinite unless that is positive definite."""
    cdef int i, j, info
    cdef double value = 0, determinant = 1, pivot
    cdef cplx ratio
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
            gram[i * m + j] = scaled(pivot, gram[i * m + j])
        for info in range(m):
            if info != i:
                ratio, gram[info * m + i] = gram[info * m + i], 0
                for j in range(m):
                    gram[info * m + j] -= ratio * gram[i * m + j]
    return -log(determinant)


def weighted(responses, left, right):
    """diag(left, I) response diag(right, I), for three arrays with a matrix at each frequency."""
    cdef cnp.ndarray given = contiguous(responses, cnp.NPY_CDOUBLE, 3)
    cdef cnp.ndarray before = contiguous(left, cnp.NPY_CDOUBLE, 3), after = contiguous(right, cnp.NPY_CDOUBLE, 3)
    cdef int i, k, count = given.shape[0], q = before.shape[2], v = after.shape[1], z = before.shape[1], w = after.shape[2]
    cdef int columns = given.shape[2], a = columns - v, b = given.shape[1] - q
    if a < 0 or b < 0 or before.shape[0] != count or after.shape[0] != count:
        raise ValueError("The weights do not fit the responses.")
    cdef cnp.npy_intp[3] shape = [count, z + b, w + a]
    cdef cnp.ndarray result = cnp.PyArray_EMPTY(3, shape, cnp.NPY_CDOUBLE, 0)
    cdef cplx *half = <cplx *> numbers(2 * (z + b) * columns)
    cdef cplx *source = <cplx *> data(given)
    cdef cplx *target = <cplx *> data(result)
    for k in range(count):
        multiply(False, False, z, q, columns, <cplx *> data(before) + <size_t> k * z * q, source, half, False)
        memcpy(half + z * columns, source + q * columns, b * columns * sizeof(cplx))
        for i in range(z + b):
            multiply(False, False, 1, v, w, half + i * columns, <cplx *> data(after) + <size_t> k * v * w, target, False)
            memcpy(target + w, half + i * columns + v, a * sizeof(cplx))
            target += w + a
        source += (q + b) * columns
    free(half)
    return result


cdef class SquaredGains:
    """The Gram matrices of a matrix T at each of some frequencies. `least` is the largest gain."""

    cdef readonly double least
    cdef double *grams  # at each frequency, the trace and then the tridiagonal form
    cdef int count, z, w

    def __init__(self, responses):
        cdef cnp.ndarray stack = contiguous(responses, cnp.NPY_CDOUBLE, 3)
        cdef const cplx *T = <cplx *> data(stack)
        cdef int i, z = stack.shape[1], w = stack.shape[2], k = min(z, w)
        cdef double largest = 0
        self.z, self.w, self.count = z, w, stack.shape[0]
        self.grams = numbers(<size_t> self.count * (2 * k + 1) + 2 * gram_room(z, w))
        cdef double *gram = self.grams
        cdef cplx *work = <cplx *> (self.grams + <size_t> self.count * (2 * k + 1))
        with nogil:
            for i in range(self.count):
                gram[0] = tridiagonal_gram(z, w, T + <size_t> i * z * w, gram + 1, work)
                if gram[0] > largest:
                    largest = gram[0] * largest_eigenvalue(k, gram + 1, largest / gram[0]) if gram[0] < INFINITY else INFINITY
                gram += 2 * k + 1
        self.least = sqrt(largest)

    def __dealloc__(self):
        free(self.grams)

    cpdef (double, double, double) at_level(self, double level):
        """The barrier, and its first and second derivatives in the level."""
        cdef int i, k = min(self.z, self.w)
        cdef double value = 0, product = 1, ratios = 0, squares = 0, x, first, second, determinant
        cdef const double *gram
        if not level > self.least:
            return INFINITY, 0.0, 0.0
        for i in range(self.count):  # a ratio is that of a squared singular value to what it leaves of level^2
            gram = self.grams + <size_t> i * (2 * k + 1)
            x = level * level / gram[0]
            if x < 1e14:
                determinant = pivots(k, gram + 1, x, &first, &second)
                if not determinant:
                    return INFINITY, 0.0, 0.0
                ratios += x * first - k
                squares += x * (x * second - 2 * first) + k
                product *= determinant
                if product < 1e-100:
                    value, product = value - log(product), 1
        return value - log(product), -2 * ratios / level, (4 * squares + 6 * ratios) / (level * level)

    def derivatives(self, given, double level):
        """The gradient and the Hessian in the gain's entries, row by row, and then the level.

        `given` has [[T, L], [R, Z]] at each frequency, where a change dK moves T by L dK (I - Z dK)^-1 R. With
        W = (I - T* T)^-1 and T and L over the level, let P = L* (I + T W T*) L, Q = R W R* and G = R W T* L. The
        gradient is 2 Re sum G', and the Hessian's form is 2 Re sum tr(dK' P dK Q) + tr(G dK (G + 2 Z) dK).
        """
        cdef cnp.ndarray ports = contiguous(given, cnp.NPY_CDOUBLE, 3)
        cdef const cplx *whole = <cplx *> data(ports)
        cdef int count = ports.shape[0], rows = ports.shape[1], columns = ports.shape[2]
        cdef int z = self.z, w = self.w, a = columns - w, b = rows - z, size = a * b, k, i, j, r, c
        cdef cnp.ndarray gradient = zeros(1, size + 1, 0), hessian = zeros(2, size + 1, size + 1)
        cdef double *g = data(gradient)
        cdef double *H = data(hessian)
        cdef size_t depth = 2 * count, stride = size + 1, entries = a * a + b * b + 2 * size
        cdef size_t room = entries + <size_t> rows * columns + <size_t> min(z, w) * (min(z, w) + 2 * (a + b))
        cdef double *sums = numbers(2 * <size_t> size * size + depth * entries + 2 * room)
        # A frequency has two rows in each of these, so that a sum of real parts of products is one real product.
        cdef double *Ps = sums + 2 * <size_t> size * size
        cdef double *Qs = Ps + depth * a * a
        cdef double *Gs = Qs + depth * b * b
        cdef double *Ys = Gs + depth * size
        cdef cplx *P = <cplx *> (Ys + depth * size)
        cdef cplx *Q = P + a * a
        cdef cplx *G = Q + b * b
        cdef cplx *mixed = G + size
        cdef cplx *T = mixed + size
        cdef cplx *L = T + z * w
        cdef cplx *R = L + z * a
        cdef const cplx *at
        cdef cplx entry
        cdef double inverse = 1 / level
        with nogil:
            memset(mixed, 0, size * sizeof(cplx))
            for k in range(count):
                at = whole + <size_t> k * rows * columns
                if w <= z:
                    copy_block(z, w, at, columns, inverse, False, T)
                    copy_block(z, a, at + w, columns, inverse, False, L)
                    copy_block(b, w, at + z * columns, columns, 1, False, R)
                    factors(z, w, a, b, T, L, R, P, Q, G, mixed, R + b * w)
                else:  # the adjoint system has the smaller Gram matrix, and gives the adjoint of G
                    copy_block(z, w, at, columns, inverse, True, T)
                    copy_block(z, a, at + w, columns, 1, True, L)
                    copy_block(b, w, at + z * columns, columns, inverse, True, R)
                    factors(w, z, b, a, T, R, L, Q, P, G, mixed, R + b * w)
                for i in range(a * a):
                    Ps[2 * k * a * a + i], Ps[(2 * k + 1) * a * a + i] = P[i].real, P[i].imag
                for i in range(b * b):
                    Qs[2 * k * b * b + i], Qs[(2 * k + 1) * b * b + i] = Q[i].real, -Q[i].imag
                for i in range(a):
                    for j in range(b):
                        entry = G[j * a + i] if w <= z else G[i * b + j].conjugate()
                        r = 2 * k * size + i * b + j
                        g[i * b + j] += 2 * entry.real
                        Gs[r], Gs[r + size] = entry.real, entry.imag
                        entry += scaled(2, at[(z + j) * columns + w + i])
                        Ys[r], Ys[r + size] = entry.real, -entry.imag
            real_product(True, False, a * a, depth, b * b, Ps, a * a, Qs, b * b, sums, b * b, 0)
            real_product(True, False, size, depth, size, Gs, size, Ys, size, sums + <size_t> size * size, size, 0)
            for i in range(a):  # the entries (i, j) and (r, c) of the gain
                for j in range(b):
                    for r in range(a):
                        for c in range(b):
                            inverse = (sums[<size_t> (i * a + r) * b * b + c * b + j]
                                       + sums[<size_t> size * (size + i * b + c) + r * b + j])
                            H[(i * b + j) * stride + r * b + c] += inverse
                            H[(r * b + c) * stride + i * b + j] += inverse
                    entry = mixed[j * a + i] if w <= z else mixed[i * b + j]
                    H[(i * b + j) * stride + size] = H[size * stride + i * b + j] = -4 / level * entry.real
        inverse, g[size], H[size * stride + size] = self.at_level(level)
        free(sums)
        return gradient, hessian


cdef inline void copy_block(int rows, int columns, const cplx *source, int stride, double factor, bint adjoint,
                            cplx *target) noexcept nogil:
    cdef int i, j
    for i in range(rows):
        for j in range(columns):
            if adjoint:
                target[j * rows + i] = scaled(factor, source[i * stride + j].conjugate())
            else:
                target[i * columns + j] = scaled(factor, source[i * stride + j])


cdef void factors(int q, int m, int a, int b, const cplx *T, const cplx *L, const cplx *R, cplx *P, cplx *Q,
                  cplx *G, cplx *mixed, cplx *W) noexcept nogil:
    """P, Q and G for a T of q x m, and R W^2 T* L added to `mixed`. W has room for m (m + 2 a + b) numbers."""
    cdef cplx *E = W + m * m
    cdef cplx *WE = E + m * a
    cdef cplx *WR = WE + m * a
    multiply(True, False, m, q, m, T, T, W, False)
    invert_defect(m, W)
    multiply(True, False, m, q, a, T, L, E, False)
    multiply(False, False, m, m, a, W, E, WE, False)
    multiply(False, True, m, m, b, W, R, WR, False)
    multiply(True, False, a, q, a, L, L, P, False)
    multiply(True, False, a, m, a, E, WE, P, True)
    multiply(False, False, b, m, b, R, WR, Q, False)
    multiply(False, False, b, m, a, R, WE, G, False)
    multiply(True, False, b, m, a, WR, WE, mixed, True)
