"""Shows that an eigenvalue is beyond a ceiling without the QR iteration, by following a nearby matrix's.

Most trial points of a line search are rejected, and this tells so at n^2 a step.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, hypot
from libc.stdlib cimport free
from libc.string cimport memset

from plants.measures.kernels._hessenberg cimport Hessenberg
from plants.measures.kernels._small cimport cplx, numbers

cdef int SWEEPS = 4
cdef int STEPS = 8  # on one root, for as long as it is beyond the ceiling
cdef int SHARE = 8  # the outermost eighth of the eigenvalues are followed


cdef inline double reach(cplx z, bint discrete) noexcept nogil:
    return hypot(z.real, z.imag) if discrete else z.real


cdef cplx newton_step(Hessenberg form, cplx z, double *sums) noexcept nogil:
    """p(z) / p'(z) for the characteristic polynomial, by Hyman's back substitution. `sums` has room for 4 n."""
    cdef Py_ssize_t i, j, n = form.n
    cdef double *column
    cdef double below, size
    cdef cplx x = 1, slope = 0, residual, change
    memset(sums, 0, 4 * n * sizeof(double))
    for j in range(n - 1, -1, -1):
        column = form.H + j * n
        for i in range(j + 1):
            sums[i] += column[i] * x.real
            sums[n + i] += column[i] * x.imag
            sums[2 * n + i] += column[i] * slope.real
            sums[3 * n + i] += column[i] * slope.imag
        residual, change = z * x, z * slope + x
        residual.real, residual.imag = residual.real - sums[j], residual.imag - sums[n + j]
        change.real, change.imag = change.real - sums[2 * n + j], change.imag - sums[3 * n + j]
        if j == 0:
            return residual / change
        below = (column - n)[j] or DBL_EPSILON * form.norm
        size = (fabs(change.real) + fabs(change.imag) + fabs(residual.real) + fabs(residual.imag)) / fabs(below)
        if not 1e-60 < size < 1e60:
            below *= size
            for i in range(4 * n):
                sums[i] /= size
        x.real, x.imag = residual.real / below, residual.imag / below
        slope.real, slope.imag = change.real / below, change.imag / below
    return 0


cdef double reach_beyond(Hessenberg form, Hessenberg earlier, bint discrete, double ceiling) except? -1:
    """A lower bound above `ceiling` on the spectral radius or abscissa, or -inf if none is found.

    The steps are Aberth's, in which the other estimates repel. Some root is within n |p / p'| of any point.
    """
    cdef int i, j, n = form.n, count = 2 + n // SHARE
    cdef cplx *roots = <cplx *> numbers(6 * n)
    cdef double *sums = <double *> (roots + n)
    cdef double bound = -INFINITY, distance
    cdef cplx newton, repulsion, step, offset
    cdef bint moving
    for i in range(n):
        roots[i].real, roots[i].imag = earlier.real[i], earlier.imag[i]
    followed = sorted([(-reach(roots[i], discrete), i) for i in range(n) if earlier.imag[i] >= 0])[:count]
    for _ in range(SWEEPS):
        moving = False
        for _, i in followed:
            for _ in range(STEPS):
                newton = newton_step(form, roots[i], sums)
                bound = reach(roots[i], discrete) - n * abs(newton)
                if bound > ceiling:
                    free(roots)
                    return bound
                repulsion = 0
                for j in range(n):
                    offset = roots[i] - roots[j]
                    if distance := offset.real * offset.real + offset.imag * offset.imag:
                        repulsion.real += offset.real / distance
                        repulsion.imag -= offset.imag / distance
                step = newton / (1 - newton * repulsion)
                if not abs(step) < INFINITY:
                    break
                roots[i] -= step
                if earlier.imag[i]:  # LAPACK lists the conjugate next
                    roots[i + 1] = roots[i].conjugate()
                moving |= reach(roots[i], discrete) + 0.5 * abs(step) > ceiling
                if reach(roots[i], discrete) < ceiling:
                    break
        if not moving:
            break
    free(roots)
    return -INFINITY
