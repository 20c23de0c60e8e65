"""Complex matrices in C order that are mostly too small to be worth a call to BLAS or LAPACK."""

from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg.cython_blas cimport zgemm
from scipy.linalg.cython_lapack cimport zheev

ctypedef double complex cplx

cdef enum:
    SMALL = 128  # multiplications in a product, below which calling BLAS costs more than it saves


cdef inline double squared(cplx z) noexcept nogil:
    return z.real * z.real + z.imag * z.imag


cdef inline double rough_size(cplx z) noexcept nogil:
    return fabs(z.real) + fabs(z.imag)


cdef inline cplx scaled(double factor, cplx z) noexcept nogil:
    z.real, z.imag = factor * z.real, factor * z.imag
    return z


cdef inline cplx reciprocal(cplx z) noexcept nogil:
    return scaled(1 / squared(z), z.conjugate())


cdef inline double sum_of_squares(int count, const cplx *entries) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(count):
        total += squared(entries[i])
    return total


cdef inline void set_identity(int n, cplx *matrix) noexcept nogil:
    cdef int i
    for i in range(n * n):
        matrix[i] = 0
    for i in range(n):
        matrix[i * (n + 1)] = 1


cdef inline void multiply(bint adjoint_a, bint adjoint_b, int rows, int inner, int columns, const cplx *a,
                          const cplx *b, cplx *c, bint add) noexcept nogil:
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


cdef inline cplx solve(int n, cplx *M, int columns, cplx *X) noexcept nogil:
    """X <- M^-1 X, by elimination with partial pivoting that skips zeros. M is spoilt.

    Returns the determinant of M. If `n` is above 1 it may be scaled by a positive number, so as not to overflow.
    """
    cdef int i, j, k, best
    cdef cplx determinant = 1, ratio
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if rough_size(M[i * n + k]) > rough_size(M[best * n + k]):
                best = i
        if best != k:
            determinant = -determinant
            for j in range(k, n):
                M[k * n + j], M[best * n + j] = M[best * n + j], M[k * n + j]
            for j in range(columns):
                X[k * columns + j], X[best * columns + j] = X[best * columns + j], X[k * columns + j]
        if not 1e-60 < rough_size(determinant) < 1e60:
            determinant = scaled(1 / rough_size(determinant), determinant)
        determinant = determinant * M[k * n + k]
        M[k * n + k] = reciprocal(M[k * n + k])
        for i in range(k + 1, n):
            if M[i * n + k].real or M[i * n + k].imag:
                ratio = M[i * n + k] * M[k * n + k]
                for j in range(k + 1, n):
                    M[i * n + j] -= ratio * M[k * n + j]
                for j in range(columns):
                    X[i * columns + j] -= ratio * X[k * columns + j]
    for k in range(n - 1, -1, -1):
        for j in range(columns):
            ratio = X[k * columns + j]
            for i in range(k + 1, n):
                ratio -= M[k * n + i] * X[i * columns + j]
            X[k * columns + j] = ratio * M[k * n + k]
    return determinant


cdef inline size_t gram_room(int rows, int columns) noexcept nogil:
    """The complex numbers of work space that the two functions below need."""
    cdef size_t k = min(rows, columns)
    return k * (k + 38)


cdef inline double squared_singular_values(int rows, int columns, const cplx *T, double *squares,
                                           cplx *work) noexcept nogil:
    """Fills `squares` in ascending order, and returns the largest. That is infinite if T is not finite."""
    cdef int info, k = min(rows, columns), work_size = 34 * k
    cdef double total = sum_of_squares(rows * columns, T), half_gap
    if not total < 1e140:
        return INFINITY
    if k == 1:
        squares[0] = total
        return total
    multiply(columns == k, columns != k, k, max(rows, columns), k, T, T, work, False)
    if k == 2:
        half_gap = 0.5 * (work[0].real - work[3].real)
        half_gap = sqrt(half_gap * half_gap + squared(work[1]))
        squares[0], squares[1] = 0.5 * total - half_gap, 0.5 * total + half_gap
    else:
        zheev(b"N", b"U", &k, work, &k, squares, work + k * k, &work_size, <double *> (work + k * (k + 34)), &info)
    return squares[k - 1]


cdef inline double top_singular_vectors(int rows, int columns, const cplx *T, cplx *u, cplx *v,
                                        cplx *work) noexcept nogil:
    """The largest singular value of a finite T, with the unit vectors for which T v = value u. Zeros if T is zero."""
    cdef int i, info, k = min(rows, columns), other = max(rows, columns), work_size = 34 * k
    cdef cplx *narrow = v if columns == k else u
    cdef cplx *wide = u if columns == k else v
    cdef double *values = <double *> (work + k * (k + 34))
    cdef double value
    narrow[0] = 1
    if k > 1:
        multiply(columns == k, columns != k, k, other, k, T, T, work, False)
        zheev(b"V", b"U", &k, work, &k, values, work + k * k, &work_size, values + k, &info)
        for i in range(k):  # LAPACK saw the transpose, which is the conjugate
            narrow[i] = work[k * (k - 1) + i].conjugate()
    multiply(columns != k, False, other, k, 1, T, narrow, wide, False)
    value = sqrt(sum_of_squares(other, wide))
    for i in range(other):
        wide[i] = scaled(1 / value if value else 0, wide[i])
    return value
