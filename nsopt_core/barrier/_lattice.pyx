"""A near point of a lattice: the reduction of Lenstra, Lenstra and Lovasz, then Babai's nearest plane."""

from libc.math cimport hypot, rint

import numpy as np

cdef double LOVASZ = 0.75
cdef int MAX_SWAPS_A_PAIR = 30


def near_integers(triangle, target):
    """Integers z for which |triangle (z - target)| is small. The triangle is upper, and not singular."""
    cdef int i, j, k = 1, n = len(target)
    cdef long swaps = <long> MAX_SWAPS_A_PAIR * n * n
    changes, z = np.eye(n), np.zeros(n)
    cdef double[:, ::1] basis = np.vstack([triangle.T, triangle.dot(target)]).copy()  # a vector a row; the target last
    cdef double[:, ::1] U = changes
    cdef double[::1] integers = z
    cdef double q, c, s, length, first, second
    with nogil:
        while k < n and swaps:
            subtract(basis, U, k, k - 1)
            length = hypot(basis[k, k - 1], basis[k, k])
            if length * length >= LOVASZ * basis[k - 1, k - 1] * basis[k - 1, k - 1]:
                for j in range(k - 2, -1, -1):
                    subtract(basis, U, k, j)
                k += 1
                continue
            c, s = basis[k, k - 1] / length, basis[k, k] / length
            for j in range(n):
                basis[k, j], basis[k - 1, j], U[k, j], U[k - 1, j] = basis[k - 1, j], basis[k, j], U[k - 1, j], U[k, j]
            for i in range(k - 1, n + 1):  # a rotation restores the triangle
                first, second = basis[i, k - 1], basis[i, k]
                basis[i, k - 1], basis[i, k] = c * first + s * second, c * second - s * first
            k, swaps = max(k - 1, 1), swaps - 1
        for k in range(n - 1, -1, -1):
            integers[k] = q = rint(basis[n, k] / basis[k, k])
            for j in range(k + 1):
                basis[n, j] -= q * basis[k, j]
    return z.dot(changes)


cdef inline void subtract(double[:, ::1] basis, double[:, ::1] U, int k, int j) noexcept nogil:
    """Shortens vector k by the best whole multiple of vector j."""
    cdef int i
    cdef double q = rint(basis[k, j] / basis[j, j])
    if q:
        for i in range(j + 1):
            basis[k, i] -= q * basis[j, i]
        for i in range(U.shape[1]):
            U[k, i] -= q * U[j, i]
