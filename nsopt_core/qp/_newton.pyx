"""The interior-point method's linear system (12), reduced to the smaller of two positive definite ones.

With M the rows, S their softness (weight over slack) and a the indicator of omega, the changes y of the weights,
x of the combination and e of the simplex's multiplier solve

    y = q - S (M x - a e),    x = M'y + p,    a'y = shortfall.

Either y is eliminated, which leaves I + M'S M, or x is, which leaves M M' + inv(S). The rows of a box in the
identity metric are unit vectors. They are not stored, and only add to the diagonal I.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport daxpy, ddot, dgemv, dsyrk, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

import numpy as np

cdef int ONE = 1
cdef double UNIT = 1, ZERO = 0
cdef double NEGLIGIBLE = 1e-2  # rows that together add less than this to I are left out of the factors


cdef class NewtonSystem:
    """The first `m` of `rows` belong to omega. If `boxed`, the identity's rows follow the last."""

    def __init__(self, double[:, ::1] rows, int m, bint boxed, double simplex_weight):
        self.rows, self.m, self.boxed, self.simplex_weight = rows, m, boxed, simplex_weight
        self.count, self.r = rows.shape[0], rows.shape[1]
        # Without a box M M' is formed only once, which pays up to about twice as many rows as columns.
        self.in_step = self.count > (1 if boxed else 2) * self.r
        self.order = self.r if self.in_step else self.count
        self.factors = np.zeros((self.order, self.order), order="F")
        self.softness, self.root, self.stiffness, self.mean, self.along_simplex, self.work = np.zeros(
            (6, self.count + self.r)
        )
        self.squares, self.place = np.einsum("ij,ij->i", rows, rows), np.empty(self.count, np.intc)
        if self.in_step or boxed:
            self.scaled = np.empty((self.count, self.r))
        else:
            self.gram = np.dot(rows, rows.T).T

    cdef bint factor(self, double* softness) noexcept nogil:
        """False if rounding has left the matrix indefinite."""
        cdef int i, failed
        memcpy(&self.softness[0], softness, (self.count + self.boxed * self.r) * sizeof(double))
        for i in range(self.r):
            self.stiffness[i] = 1 + softness[self.count + i] if self.boxed else 1
        if self.in_step:
            self.form_in_step()
        else:
            self.form_in_weights()
        dpotrf("L", &self.order, &self.factors[0, 0], &self.order, &failed)
        if not (failed or self.in_step):
            for i in range(self.count):
                self.along_simplex[i] = i < self.m
            self.back_substitute(&self.along_simplex[0])
            self.total = total(&self.along_simplex[0], self.m)
        return not failed

    cdef void form_in_step(self) noexcept nogil:
        """Omega's rows are taken from their weighted mean, which eliminates e without cancellation."""
        cdef int i, j, r = self.r, kept = 0
        cdef double share, root, mean_square
        cdef double* mean = &self.mean[0]
        cdef double* row
        cdef double* scaled
        self.total = total(&self.softness[0], self.m)
        share = 1 / self.total
        dgemv("N", &r, &self.m, &share, &self.rows[0, 0], &r, &self.softness[0], &ONE, &ZERO, mean, &ONE)
        mean_square = ddot(&r, mean, &ONE, mean, &ONE)
        for j in range(self.count):
            if 2 * self.softness[j] * (self.squares[j] + mean_square) * self.count < NEGLIGIBLE:
                self.place[j] = self.count - 1 - (j - kept)
            else:
                self.place[j] = kept
                kept += 1
            row, scaled, share = &self.rows[j, 0], &self.scaled[self.place[j], 0], j < self.m
            self.root[j] = root = sqrt(self.softness[j])
            for i in range(r):
                scaled[i] = root * (row[i] - share * mean[i])
        dsyrk("L", "N", &r, &kept, &UNIT, &self.scaled[0, 0], &r, &ZERO, &self.factors[0, 0], &r)
        for i in range(r):
            self.factors[i, i] += self.stiffness[i]

    cdef void form_in_weights(self) noexcept nogil:
        """A multiple of a a' changes only e, and makes the matrix definite along a combination that is zero."""
        cdef int i, j, r = self.r, count = self.count
        cdef double* matrix = &self.factors[0, 0]
        cdef double* root = &self.root[0]
        cdef double* row
        cdef double* scaled
        if self.boxed:
            for i in range(r):
                root[i] = 1 / sqrt(self.stiffness[i])
            for j in range(count):
                row, scaled = &self.rows[j, 0], &self.scaled[j, 0]
                for i in range(r):
                    scaled[i] = root[i] * row[i]
            dsyrk("L", "T", &count, &r, &UNIT, &self.scaled[0, 0], &r, &ZERO, matrix, &count)
        for j in range(count):
            if not self.boxed:
                memcpy(&self.factors[j, j], &self.gram[j, j], (count - j) * sizeof(double))
            self.factors[j, j] += 1 / self.softness[j]
            for i in range(j, self.m):
                self.factors[i, j] += self.simplex_weight

    cdef void solve(self, double* change, double* shift, double shortfall) noexcept nogil:
        """Turns `change` from q into y, and `shift` from p into x."""
        cdef int i, r = self.r, count = self.count
        cdef double level
        cdef double* work = &self.work[0]
        cdef double* rows = &self.scaled[0, 0] if self.in_step else &self.rows[0, 0]
        if self.boxed:
            daxpy(&r, &UNIT, change + count, &ONE, shift, &ONE)
        if self.in_step:
            for i in range(count):
                work[self.place[i]] = change[i] / self.root[i]
            dgemv("N", &r, &count, &UNIT, rows, &r, work, &ONE, &UNIT, shift, &ONE)
            daxpy(&r, &shortfall, &self.mean[0], &ONE, shift, &ONE)
            self.back_substitute(shift)
            dgemv("T", &r, &count, &UNIT, rows, &r, shift, &ONE, &ZERO, work, &ONE)
            for i in range(count):
                change[i] -= self.root[i] * work[self.place[i]]
            level = (shortfall - total(change, self.m)) / self.total
            daxpy(&self.m, &level, &self.softness[0], &ONE, change, &ONE)
        else:
            for i in range(r):
                work[i] = -shift[i] / self.stiffness[i]
            for i in range(count):
                change[i] /= self.softness[i]
            dgemv("T", &r, &count, &UNIT, rows, &r, work, &ONE, &UNIT, change, &ONE)
            self.back_substitute(change)
            level = (shortfall - total(change, self.m)) / self.total
            daxpy(&count, &level, &self.along_simplex[0], &ONE, change, &ONE)
            dgemv("N", &r, &count, &UNIT, rows, &r, change, &ONE, &UNIT, shift, &ONE)
            for i in range(r):
                shift[i] /= self.stiffness[i]
        for i in range(r if self.boxed else 0):
            change[count + i] -= self.softness[count + i] * shift[i]

    cdef void back_substitute(self, double* right) noexcept nogil:
        dtrsv("L", "N", "N", &self.order, &self.factors[0, 0], &self.order, right, &ONE)
        dtrsv("L", "T", "N", &self.order, &self.factors[0, 0], &self.order, right, &ONE)
