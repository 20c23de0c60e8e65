"""The outer boundary of a pseudospectrum, as a curve: the r at which sigma_min(z I - M) = eps.

In discrete time z = r exp(i t); in continuous time z = r + i t.
"""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, atan2, cos, fabs, hypot, log, sin, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport zgesvd

from plants.measures.kernels._crossings cimport boundary_frequencies
from plants.measures.kernels._curve cimport Curve, Sample
from plants.measures.kernels._hessenberg cimport Hessenberg, inner, real_outer, scatter
from plants.measures.kernels._small cimport cplx, entries, numbers

cnp.import_array()

cdef double ON_BOUNDARY = 1e-8  # relative to eps; the last Newton step then leaves the square of this
cdef int MAX_STEPS = 200
cdef int COLD_STARTS = 3


cdef class Pseudospectrum(Curve):
    cdef cnp.ndarray matrix
    cdef double eps
    cdef double along, across  # the derivatives of sigma in r and in t
    cdef double sampled  # the t to which the vectors belong
    cdef cplx *u
    cdef cplx *v

    def __init__(self, cnp.ndarray matrix, bint discrete, double eps):
        cdef int n = matrix.shape[0]
        self.form = Hessenberg.__new__(Hessenberg)
        self.form.reduce(entries(matrix), n, n, b"P")
        self.matrix, self.discrete, self.eps, self.floor, self.far = matrix, discrete, eps, eps, INFINITY
        self.u = <cplx *> numbers(6 * n)
        self.v = self.u + n

    def __dealloc__(self):
        free(self.u)

    cdef double sigma(self, double r, double t) noexcept nogil:
        """The least singular value, from the last one's vector, and the more exactly the nearer it is to eps."""
        cdef int i, n = self.form.n
        cdef cplx *last = self.v + n
        cdef cplx outward = 1, z, cosine
        cdef double value = 0, change
        if self.discrete:
            outward.real, outward.imag = cos(t), sin(t)
            z = r * outward
        else:
            z.real, z.imag = r, t
        self.form.factor(z)
        for _ in range(30 + n):
            memcpy(last, self.v, n * sizeof(cplx))
            value = self.form.inverse_iteration(self.u, self.v)
            for i in range(n):
                last[i] -= self.v[i]
            change = sqrt(inner(n, last, last).real)
            if change < 1e-9 + 1e-3 * min(1.0, fabs(value / self.eps - 1)) or value < 1e-3 * self.eps:
                break
        else:
            value = self.decompose(z, value)
        cosine = inner(n, self.u, self.v)
        self.along = (outward * cosine).real
        self.across = -(z * cosine).imag if self.discrete else -cosine.imag
        return value

    cdef double decompose(self, cplx z, double estimate) noexcept nogil:
        """The same by a full SVD, for two least singular values too close for inverse iteration."""
        cdef int n = self.form.n, work_size = 66 * n, info, one = 1
        cdef size_t i, j, size = n
        cdef cplx *left = self.form.U
        cdef cplx *right
        with gil:
            right = <cplx *> numbers(2 * (size * size + work_size) + 6 * size)
        cdef double *values = <double *> (right + size * size + work_size)
        for j in range(size):
            for i in range(size):
                left[i + j * size] = -self.form.H[i + j * size] if i <= j + 1 else 0
            left[j + j * size] += z
        zgesvd(b"O", b"S", &n, &n, left, &n, values, left, &one, right, &n, right + size * size, &work_size,
               values + n, &info)
        if info == 0:
            estimate = values[n - 1]
            for i in range(size):
                self.u[i], self.v[i] = left[i + (size - 1) * size], right[size - 1 + i * size].conjugate()
        free(right)
        return estimate

    cdef bint sample(self, Sample *at) noexcept nogil:
        """Newton's method in r, kept within a bracket once a point inside is known."""
        cdef double eps = self.eps, r = at.value, inside = -INFINITY, outside = self.form.norm + 2 * eps
        cdef double value, step, last_step = INFINITY, earlier_step = INFINITY, previous = INFINITY
        cdef int count
        if not self.form.finite:
            return False
        scatter(self.form.n, self.v)
        self.sampled = at.t
        for count in range(MAX_STEPS):
            if self.discrete and not r > 0:
                return False
            value = self.sigma(r, at.t)
            if fabs(value - eps) <= ON_BOUNDARY * eps and self.along > 1e4 * fabs(value - eps) / outside:
                r += (eps - value) / self.along
                break
            if value < eps:
                inside = r
                # sigma grows like a power of the distance, so it is its logarithm that is nearly concave.
                step = value * log(eps / value) / self.along if value > 0 and self.along > 0 else INFINITY
                step = max(step, eps - value)
            else:
                if inside == -INFINITY and not (self.along > 0 and value < previous and count < 12):
                    return False
                outside, previous = r, value
                step = (eps - value) / self.along if self.along > 0 else -INFINITY
            if inside > -INFINITY:
                if outside - inside <= 4 * DBL_EPSILON * (fabs(r) + eps):
                    break
                if not inside < r + step < outside or (count > 3 and fabs(step) > 0.7 * fabs(earlier_step)):
                    step = 0.5 * (inside + outside) - r
            earlier_step, last_step = last_step, step
            r += step
        else:
            r = inside
        at.value = at.merit = r
        at.slope = -self.across / self.along if self.along > 0 else 0
        return True

    def starts(self, double value):
        """Peaks near the outermost eigenvalues, unless `value` is beyond them all by eps."""
        cdef Hessenberg form = self.form
        cdef Sample at
        cdef int i
        if not form.find_eigenvalues():
            return [(INFINITY, 0.0, 0.0)]
        places = []
        for i in range(form.n):
            if form.imag[i] >= 0:
                at.value = (hypot(form.real[i], form.imag[i]) if self.discrete else form.real[i]) + self.eps
                at.t = atan2(fabs(form.imag[i]), form.real[i]) if self.discrete else form.imag[i]
                if at.value > value:
                    places.append((at.value, at.t))
        places.sort(reverse=True)
        peaks = []
        for reach, t in places[:COLD_STARTS]:
            at.value, at.t = reach, t
            if self.sample(&at):
                peaks.append(self.ascend(at, 0, self.eps / (reach if self.discrete else 1), value, INFINITY))
            else:  # eps is below the rounding of the eigenvalue
                peaks.append((reach, t, 0.0))
        return peaks

    def probe(self, double t, double width, double value):
        """The peak beyond the point (value, t), if that is inside."""
        cdef Sample at
        at.value, at.t = value, t
        scatter(self.form.n, self.v)
        self.sampled = -1
        if self.sigma(value, t) < self.eps and self.sample(&at):
            return self.ascend(at, 0, width, value, INFINITY)
        return None

    def crossings(self, double level):
        """Where eps is a singular value: Mengi and Overton (2005); Burke, Lewis and Overton (2003)."""
        cdef size_t i, j, n = self.form.n, size = 2 * n
        cdef double *P = numbers(2 * size * size)
        cdef double *E = P + size * size
        cdef double *M = entries(self.matrix)
        cdef double unit = level if self.discrete else 1
        cdef double *lower
        memset(P, 0, 2 * size * size * sizeof(double))
        for i in range(n):
            lower = (E if self.discrete else P) + (n + i) * size
            for j in range(n):
                P[i * size + j] = M[i * n + j] / unit
                lower[n + j] = -M[j * n + i] / unit
            P[i * size + n + i], lower[i], E[i * size + i] = self.eps / unit, -self.eps / unit, 1
            if self.discrete:  # [[M, eps I], [0, -r I]] - s [[r I, 0], [-eps I, -M']], over r
                P[(n + i) * (size + 1)] = -1
            else:  # [[M - r I, eps I], [-eps I, r I - M']] - s I
                P[i * (size + 1)] -= level
                lower[n + i] += level
                E[(n + i) * (size + 1)] = 1
        try:
            return boundary_frequencies(self.form, self.discrete, level, P, E, size)
        finally:
            free(P)

    def refine(self, tuple peak):
        cdef Sample at
        at.value, at.t = peak[:2]
        if at.t != self.sampled or not self.along:
            self.sample(&at)
        return peak[0]

    def gradient(self):
        """Re(conj(u) v') over the derivative of sigma in r, at the refined peak."""
        cdef int n = self.form.n
        cdef cplx *u = self.v + n
        cdef cplx *v = self.form.multipliers  # the factors are not needed again
        memcpy(u, self.u, n * sizeof(cplx))
        memcpy(v, self.v, n * sizeof(cplx))
        self.form.restore(u, b"L")
        self.form.restore(v, b"R")
        return real_outer(1 / max(self.along, DBL_EPSILON), n, u, n, v)
