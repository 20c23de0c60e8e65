"""The outermost eigenvalue. Only its own vectors are computed, by inverse iteration, and only on demand."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, hypot
from libc.stdlib cimport free

from plants.measures.kernels._hessenberg cimport Hessenberg, inner, real_outer, scatter
from plants.measures.kernels._roots cimport reach_beyond
from plants.measures.kernels._small cimport cplx, entries, numbers

cnp.import_array()


cdef class Spectrum:
    """With a `nearby` matrix's spectrum, a value above `ceiling` may be only a lower bound until it is certified."""

    cdef readonly double value
    cdef Hessenberg form
    cdef cplx eigenvalue
    cdef bint discrete, exact

    def __init__(self, cnp.ndarray matrix, bint discrete, double ceiling=INFINITY, Spectrum nearby=None):
        cdef int n = matrix.shape[0]
        self.form = Hessenberg.__new__(Hessenberg)
        self.form.reduce(entries(matrix), n, n, b"B")
        self.discrete, self.value = discrete, -INFINITY
        if nearby is not None and nearby.form.has_eigenvalues and nearby.form.n == n and self.form.finite:
            if ceiling < INFINITY:
                self.value = reach_beyond(self.form, nearby.form, discrete, ceiling)
        self.certify(ceiling)

    cpdef double certify(self, double ceiling):
        cdef Hessenberg form = self.form
        cdef int i
        if not self.exact and not self.value > ceiling:
            self.exact, self.value = True, INFINITY
            with nogil:
                if form.find_eigenvalues():
                    i = form.outermost(self.discrete)
                    self.eigenvalue.real, self.eigenvalue.imag = form.real[i], form.imag[i]
                    self.value = hypot(form.real[i], form.imag[i]) if self.discrete else form.real[i]
        return self.value

    def gradient(self):
        """Re(conj(l) / |l| conj(y) x' / (y* x)), without the first factor for the abscissa."""
        cdef Hessenberg form = self.form
        cdef int n = form.n
        cdef cplx *x = <cplx *> numbers(4 * n)
        cdef cplx *y = x + n
        cdef cplx cosine, phase = 1
        with nogil:
            form.factor(self.eigenvalue)
            scatter(n, x)
            form.inverse_iteration(y, x)
            form.inverse_iteration(y, x)
            cosine = inner(n, y, x)
            form.restore(x, b"R")
            form.restore(y, b"L")
        if abs(cosine) < DBL_EPSILON:  # a defective eigenvalue has no gradient; one within rounding of it has
            cosine = DBL_EPSILON
        if self.discrete and self.value:
            phase = self.eigenvalue.conjugate() / self.value
        try:
            return real_outer(phase / cosine, n, y, n, x)
        finally:
            free(x)
