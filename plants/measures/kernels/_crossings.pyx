"""The eigenvalues of a Hamiltonian or symplectic pencil that may lie on the imaginary axis or the unit circle.

There are three ways, each taken only if the one before is not accurate enough: a problem of size n from the pairing
of the eigenvalues, one of size 2n by shift and invert, and QZ, which can take a nearly singular pencil.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, atan2, copysign, exp, fabs, hypot, log, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memmove, memset
from scipy.linalg.cython_blas cimport dgemv, zgemv
from scipy.linalg.cython_lapack cimport dgebal, dgesv, dggev

from plants.measures.kernels._hessenberg cimport Hessenberg, inner, scatter
from plants.measures.kernels._qr cimport qr_iteration, to_hessenberg
from plants.measures.kernels._small cimport cplx, numbers, squared

cdef int ONE = 1
cdef double NEAREST = 1e-4, FARTHEST = 1e-2  # of the distance within which an eigenvalue may be on the boundary
cdef double PAIRABLE = 1e5, INVERTIBLE = 1e7  # the most by which each of the first two ways may magnify rounding


cdef double shift_for(Hessenberg form, bint discrete, double origin) noexcept nogil:
    """A real number away from the boundary, and on the scale of the poles' distance from `origin`."""
    cdef int i, count = 0
    cdef double distance, logs = 0
    if discrete:
        return 0.3917
    for i in range(form.n):
        distance = hypot(form.real[i] - origin, form.imag[i])
        if distance:
            logs += log(distance)
            count += 1
    return 0.7713 * exp(logs / max(count, 1))


cdef list boundary_frequencies(Hessenberg form, bint discrete, double origin, double *P, double *E, int size):
    """Of P - s E, for a system with the poles of `form`. Both are in C order, and E is zero below row 2n."""
    cdef int n = form.n, count = 2 * n, info, work_size = 96 * size + 4200 if size > 64 else 8 * size
    cdef size_t i, area = <size_t> size * size
    cdef double *scratch = numbers(2 * area + 5 * size + work_size)
    cdef double *X = scratch + area  # (P E^-1 - shift I)^-1, transposed, in Fortran order
    cdef double *real = X + area
    cdef double *imag = real + size
    cdef double *beta = imag + size
    cdef double *work = beta + 3 * size
    cdef double shift = shift_for(form, discrete, origin), growth = INFINITY, near
    cdef bint paired = False, inverted = False
    with nogil:
        for i in range(area):
            scratch[i] = P[i] - shift * E[i]
        memcpy(X, E, sizeof(double) * size * count)
        dgesv(&size, &count, scratch, &size, <int *> beta, X, &size, &info)
        if info == 0:
            growth = shift * largest(count, X, size) * squeeze(form, discrete, origin, shift)
        if growth < PAIRABLE:
            paired = paired_eigenvalues(n, X, size, scratch, real, imag, work, work_size)
        elif info == 0 and largest(count, X, size) < INFINITY:
            inverted = inverted_eigenvalues(count, X, size, shift, real, imag, beta, work, work_size)
        if not paired and not inverted:
            count = size
            dggev(b"N", b"N", &size, P, &size, E, &size, real, imag, beta, X, &ONE, X, &ONE, work, &work_size, &info)
    # A double eigenvalue moves by the square root of the error. A false one costs only a probe, so be generous.
    near = min(max(1e3 * sqrt(DBL_EPSILON * growth), NEAREST), FARTHEST) if paired else FARTHEST
    found = []
    for i in range(<size_t> (n if paired else count)):
        if paired:
            unpair(&real[i], &imag[i], &beta[i], discrete, shift)
        elif imag[i] < 0:
            continue
        if beta[i] and (frequency := near_boundary(real[i], imag[i], beta[i], discrete, shift, near, paired)) >= 0:
            found.append(frequency)
    free(scratch)
    if not discrete:  # a crossing far out, where the response nears its limit, is the likeliest to be lost
        found.append(2 * max(max(found, default=0.0), shift))
    return found


cdef double largest(int n, const double *X, int stride) noexcept nogil:
    cdef int i, j
    cdef double found = 0, total = 0
    for j in range(n):
        for i in range(n):
            found = max(found, fabs(X[i + <size_t> j * stride]))
            total += X[i + <size_t> j * stride]
    return found if fabs(total) < INFINITY else INFINITY


cdef double squeeze(Hessenberg form, bint discrete, double origin, double shift) noexcept nogil:
    """Pairing squares the frequency, which crowds the slowest and the fastest poles together by this factor."""
    cdef int i
    cdef double ratio, worst = 1
    for i in range(form.n):
        if discrete:
            ratio = hypot(fabs(form.real[i]) / origin - 1, form.imag[i] / origin)
        else:
            ratio = hypot(form.real[i] - origin, form.imag[i]) / shift
        worst = max(worst, ratio, 1 / ratio)
    return worst


cdef bint paired_eigenvalues(
    int n, double *X, int stride, double *W, double *real, double *imag, double *work, int work_size
) noexcept nogil:
    """The n double eigenvalues of the skew-Hamiltonian W = X + J X' J', by isotropic Arnoldi. X is overwritten.

    A vector (x, y) is held as x + i y, so that one complex projection keeps it orthogonal to Q and to J Q.
    """
    cdef size_t i, j, size = n, ld = stride
    cdef int k, twice = 2 * n
    cdef double unit = 1, zero = 0, length, scale
    for j in range(size):
        for i in range(size):
            W[2 * i + 4 * size * j] = W[2 * j + 1 + 2 * size * (2 * i + 1)] = X[i + j * ld] + X[n + j + (n + i) * ld]
            W[2 * i + 2 * size * (2 * j + 1)] = X[i + (n + j) * ld] - X[j + (n + i) * ld]
            W[2 * i + 1 + 4 * size * j] = X[n + i + j * ld] - X[n + j + i * ld]
    cdef cplx *Q = <cplx *> X
    cdef double *H = <double *> (Q + size * size)
    cdef cplx *w = <cplx *> work
    memset(H, 0, size * size * sizeof(double))
    scatter(n, Q)
    for k in range(1, n + 1):
        dgemv(b"N", &twice, &twice, &unit, W, &twice, <double *> (Q + (k - 1) * size), &ONE, &zero, work, &ONE)
        scale = sqrt(inner(n, w, w).real)
        length = project(n, k, Q, w, H + (k - 1) * size, scale)
        if k == n:
            break
        if length > 4 * DBL_EPSILON * scale:
            H[k + (k - 1) * size] = length
        else:  # the space is invariant, and any direction that is left will do
            length = 0
            for i in range(size):
                if length * length * n < 0.5:
                    memset(w, 0, n * sizeof(cplx))
                    w[(i + k) % size] = 1
                    length = project(n, k, Q, w, real, 1)
        for i in range(size):
            Q[i + k * size].real, Q[i + k * size].imag = w[i].real / length, w[i].imag / length
    return qr_iteration(n, 1, n, H, n, real, imag, NULL, work, work_size)


cdef double project(int n, int k, cplx *Q, cplx *w, double *taken, double length) noexcept nogil:
    """Takes Q's first k columns out of w, again while that cancels much; returns the length left."""
    cdef cplx unit = 1, minus = -1, zero = 0
    cdef cplx *parts = w + n
    cdef double before
    cdef int i
    for _ in range(3):
        zgemv(b"C", &n, &k, &unit, Q, &n, w, &ONE, &zero, parts, &ONE)
        zgemv(b"N", &n, &k, &minus, Q, &n, parts, &ONE, &unit, w, &ONE)
        for i in range(k):
            taken[i] += parts[i].real
        before, length = length, sqrt(inner(n, w, w).real)
        if length > 0.5 * before:
            break
    return length


cdef inline cplx square_root(cplx z) noexcept nogil:
    """The principal one."""
    cdef double larger = sqrt(0.5 * (hypot(z.real, z.imag) + fabs(z.real)))
    cdef double smaller = 0.5 * fabs(z.imag) / larger if larger else 0
    z.real, z.imag = (larger, copysign(smaller, z.imag)) if z.real >= 0 else (smaller, copysign(larger, z.imag))
    return z


cdef void unpair(double *real, double *imag, double *beta, bint discrete, double shift):
    """From w = 1 / (z - shift) + 1 / (z' - shift), where z' is -z or 1 / z, to z as a fraction."""
    cdef cplx w, top, bottom, z
    w.real, w.imag = real[0], imag[0]
    if discrete:  # (z + 1 / z) / 2
        top, bottom = w * (1 + shift * shift) + 2 * shift, 2 * (1 + shift * w)
    else:  # z^2
        top, bottom = shift * (shift * w + 2), w
    beta[0] = squared(bottom) > 1e-200
    if beta[0]:
        z = top / bottom
        z = z + square_root(z * z - 1) if discrete else square_root(z)
        real[0], imag[0] = z.real, z.imag


cdef bint inverted_eigenvalues(
    int n, double *X, int stride, double shift, double *real, double *imag, double *beta, double *work, int work_size
) noexcept nogil:
    """shift + 1 / w for each eigenvalue w of X, as fractions."""
    cdef int i, low, high, info
    cdef bint converged
    for i in range(1, n):
        memmove(X + <size_t> i * n, X + <size_t> i * stride, n * sizeof(double))
    dgebal(b"S", &n, X, &n, &low, &high, beta, &info)
    if not shift * largest(n, X, n) < INVERTIBLE:
        return False
    to_hessenberg(n, low, high, X, beta, work, work_size)
    converged = qr_iteration(n, low, high, X, n, real, imag, NULL, work, work_size)
    for i in range(n):
        beta[i] = real[i] * real[i] + imag[i] * imag[i]
        real[i] += shift * beta[i]
    return converged


cdef double near_boundary(double real, double imag, double beta, bint discrete, double shift, double near, bint paired):
    """The frequency of the eigenvalue (real + i imag) / beta, or -1 if it is clearly off the boundary."""
    cdef double modulus = hypot(real, imag) / fabs(beta), resolved = 1e3 if paired else 1e5
    if discrete:
        return atan2(fabs(imag), real * copysign(1, beta)) if fabs(modulus - 1) < near else -1
    # Far below or above the shift an eigenvalue's direction is lost before its size is.
    if fabs(real) <= near * fabs(imag) or not shift / resolved < modulus < shift * resolved:
        return modulus if modulus < INFINITY else -1
    return -1
