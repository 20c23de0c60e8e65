"""Scales a system's states so that rounding does not depend on their units."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, frexp, ldexp, sqrt

from plants.measures.kernels._small cimport entries

cnp.import_array()

cdef int MAX_SWEEPS = 30


cdef inline double power_of_two(double value) noexcept nogil:
    """The nearest one, so that scaling is exact."""
    cdef int exponent
    frexp(0.7071 * value, &exponent)
    return ldexp(1, exponent)


def balance(cnp.ndarray system, Py_ssize_t n):
    """For [[A, B], [C, D]] with n states: [[T^-1 A T, T^-1 B], [C T, D]] and the diagonal of T.

    Osborne's iteration, in which the inputs and outputs count as one more state. That matters where A is
    triangular or nearly so. Their weight is capped at A's, as their own units are arbitrary.
    """
    cdef cnp.ndarray balanced = cnp.PyArray_NewCopy(system, cnp.NPY_CORDER)
    cdef cnp.npy_intp count = n
    cdef cnp.ndarray scales = cnp.PyArray_EMPTY(1, &count, cnp.NPY_DOUBLE, 0)
    cdef double *S = entries(balanced)
    cdef double *T = <double *> cnp.PyArray_DATA(scales)
    cdef Py_ssize_t i, j, rows = system.shape[0], columns = system.shape[1]
    cdef double size_A = 0, size_B = 0, size_C = 0, common, weight, into, out, factor = 1
    cdef bint changed = True
    with nogil:
        for i in range(n):
            T[i] = 1
        for _ in range(MAX_SWEEPS):
            size_A = size_B = size_C = 0
            for i in range(n):
                for j in range(n):
                    size_A += fabs(S[i * columns + j])
                for j in range(n, columns):
                    size_B += fabs(S[i * columns + j])
                for j in range(n, rows):
                    size_C += fabs(S[j * columns + i])
            if not changed or not size_A + size_B + size_C < INFINITY:
                break
            # One factor for all states evens out B and C, and leaves A as it is.
            common = power_of_two(sqrt(size_B) / sqrt(size_C)) if size_B and size_C else 1.0
            weight = min(1.0, size_A / (n * max(size_B / common, size_C * common, 1e-300)))
            changed = False
            for i in range(n):
                into = out = 0
                for j in range(n, columns):
                    into += weight * fabs(S[i * columns + j]) / common
                for j in range(n, rows):
                    out += weight * fabs(S[j * columns + i]) * common
                for j in range(n):
                    if j != i:
                        into += fabs(S[i * columns + j])
                        out += fabs(S[j * columns + i])
                # A state that only drives, or is only driven, is brought down to its own rate.
                into, out = into or min(out, fabs(S[i * columns + i])), out or min(into, fabs(S[i * columns + i]))
                if into and out and not 0.25 < into / out < 4:
                    factor = power_of_two(sqrt(into) / sqrt(out))
                    changed = True
                    T[i] *= factor
                    for j in range(columns):
                        S[i * columns + j] /= factor
                    for j in range(rows):
                        S[j * columns + i] *= factor
        factor = power_of_two(sqrt(size_B) / sqrt(size_C)) if 0 < size_B * size_C < INFINITY else 1
        for i in range(n):
            T[i] *= factor
            for j in range(n, columns):
                S[i * columns + j] /= factor
            for j in range(n, rows):
                S[j * columns + i] *= factor
    return balanced, scales
