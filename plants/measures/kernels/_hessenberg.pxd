cimport numpy as cnp

from plants.measures.kernels._small cimport cplx


cdef class Hessenberg:
    cdef int n, low, high, work_size
    cdef bint finite, has_eigenvalues
    cdef char job
    cdef double norm
    cdef double *H
    cdef double *reflectors
    cdef double *scale
    cdef double *real
    cdef double *imag
    cdef double *work
    cdef cplx *U
    cdef cplx *multipliers
    cdef cplx *spare
    cdef char *swapped

    cdef int reduce(self, const double *A, int n, int stride, char job) except -1
    cdef bint find_eigenvalues(self) noexcept nogil
    cdef int outermost(self, bint discrete) noexcept nogil
    cdef void factor(self, cplx z) noexcept nogil
    cdef void solve(self, cplx *x, int columns) noexcept nogil
    cdef void solve_adjoint(self, cplx *x) noexcept nogil
    cdef double inverse_iteration(self, cplx *u, cplx *v) noexcept nogil
    cdef void restore(self, cplx *x, char side) noexcept nogil


cdef void scatter(int n, cplx *x) noexcept nogil
cdef cplx inner(int n, const cplx *u, const cplx *v) noexcept nogil
cdef cnp.ndarray real_outer(cplx factor, int rows, const cplx *u, int columns, const cplx *v)
