"""Memory, arrays and the algebra of matrices in C order that are mostly too small to be worth a call to BLAS."""

cimport numpy as cnp
from libc.math cimport fabs
from libc.stdlib cimport malloc
from scipy.linalg.cython_blas cimport dgemm, zgemm

ctypedef double complex cplx

cdef enum:
    SMALL = 128  # multiplications in a product, below which calling BLAS costs more than it saves


cdef inline double *numbers(size_t count) except NULL:
    cdef double *block = <double *> malloc((count + 1) * sizeof(double))
    if block == NULL:
        raise MemoryError
    return block


cdef inline double *entries(cnp.ndarray matrix) except NULL:
    if cnp.PyArray_NDIM(matrix) != 2 or cnp.PyArray_TYPE(matrix) != cnp.NPY_DOUBLE:
        raise TypeError("A measure takes a matrix of float64.")
    if not cnp.PyArray_ISCARRAY_RO(matrix):
        raise TypeError("A measure takes a matrix in C order.")
    return <double *> cnp.PyArray_DATA(matrix)


cdef inline cnp.ndarray contiguous(array, int kind, int dimensions):
    """The array itself if it is in C order and of this kind, or else a copy."""
    return cnp.PyArray_FROMANY(array, kind, dimensions, dimensions, cnp.NPY_ARRAY_CARRAY_RO)


cdef inline cnp.ndarray zeros(int dimensions, cnp.npy_intp rows, cnp.npy_intp columns):
    """A real vector or matrix."""
    cdef cnp.npy_intp[2] shape = [rows, columns]
    return cnp.PyArray_ZEROS(dimensions, shape, cnp.NPY_DOUBLE, 0)


cdef inline double *data(cnp.ndarray array) noexcept:
    return <double *> cnp.PyArray_DATA(array)


cdef inline void real_product(bint transpose_a, bint transpose_b, int rows, int inner, int columns, const double *a,
                              int stride_a, const double *b, int stride_b, double *c, int stride_c,
                              double kept) noexcept nogil:
    """c = a b + kept c, with either factor by its transpose. The strides are those between rows."""
    cdef double one = 1
    stride_a, stride_b, stride_c = max(stride_a, 1), max(stride_b, 1), max(stride_c, 1)
    dgemm(b"T" if transpose_b else b"N", b"T" if transpose_a else b"N", &columns, &rows, &inner, &one,
          <double *> b, &stride_b, <double *> a, &stride_a, &kept, c, &stride_c)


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
