"""The loop over the points of the pseudospectral barrier. Matrices are in C order."""

from libc.math cimport INFINITY
from scipy.linalg.cython_lapack cimport zgesv

from plants.measures.kernels._log_det cimport invert_defect
from plants.measures.kernels._small cimport cplx, multiply

import numpy as np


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
