"""Eigenvalues and the real Schur form, by Francis's QR iteration. Matrices are in Fortran order, as LAPACK's are.

On a small matrix LAPACK spends more time on calling its own routines than on arithmetic, so those are done here, as
in sections 7.4 and 7.5 of Golub and Van Loan. Large ones go to LAPACK, and `low` and `high` count from 1 for it.
"""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, copysign, fabs, hypot, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dgebak, dgebal, dgehrd, dgesv, dhseqr, dlanv2, dormhr, dtrevc

from plants.measures.kernels._small cimport cplx, entries, numbers, real_product, squared

cnp.import_array()

cdef int SMALL_REDUCTION = 24, SMALL_ITERATION = 75  # the sizes up to which LAPACK is the slower
cdef double TINY = DBL_MIN / DBL_EPSILON


cdef int work_size_for(int n) noexcept nogil:
    return 4 * n + 4 if n < 64 else 96 * n + 4200


cdef inline double householder(int count, double *x) noexcept nogil:
    """The reflector I - tau v v' that takes x to its first axis. Leaves the image in x[0] and the rest of v below."""
    cdef int i
    cdef double rest = 0, scale = 1, length, factor
    for i in range(1, count):
        rest += x[i] * x[i]
    length = rest + x[0] * x[0]
    if not 1e-280 < rest <= length < 1e300:
        scale = rest = 0
        for i in range(1, count):
            scale = max(scale, fabs(x[i]))
        if not scale > TINY:
            return 0
        scale = max(scale, fabs(x[0]))
        for i in range(count):
            rest += (x[i] / scale) * (x[i] / scale)
        length = rest
    length = -copysign(scale * sqrt(length), x[0])
    factor = 1 / (x[0] - length)
    for i in range(1, count):
        x[i] *= factor
    factor, x[0] = (length - x[0]) / length, length
    return factor


cdef inline void reflect_column(int count, const double *v, double tau, double *x) noexcept nogil:
    """x <- (I - tau v v') x, where v[0] stands for 1."""
    cdef int i
    cdef double total = x[0]
    for i in range(1, count):
        total += v[i] * x[i]
    total *= tau
    x[0] -= total
    for i in range(1, count):
        x[i] -= total * v[i]


cdef void to_hessenberg(int n, int low, int high, double *H, double *taus, double *work, int work_size) noexcept nogil:
    """As dgehrd, which leaves its reflectors below the subdiagonal."""
    cdef int i, j, k, count
    cdef double *v
    cdef double *column
    cdef double factor
    if n > SMALL_REDUCTION:
        dgehrd(&n, &low, &high, H, &n, taus, work, &work_size, &i)
        return
    memset(taus, 0, n * sizeof(double))
    for k in range(low, high - 1):
        v, count = H + (k - 1) * n + k, high - k
        taus[k - 1] = householder(count, v)
        if not taus[k - 1]:
            continue
        memcpy(work, H + k * n, high * sizeof(double))
        for j in range(1, count):
            column, factor = H + (k + j) * n, v[j]
            for i in range(high):
                work[i] += factor * column[i]
        for j in range(count):
            column, factor = H + (k + j) * n, taus[k - 1] * (v[j] if j else 1.0)
            for i in range(high):
                column[i] -= factor * work[i]
        for j in range(k, n):
            reflect_column(count, v, taus[k - 1], H + j * n + k)


cdef void reflect(int n, int low, int high, double *H, double *taus, bint transposed, int columns, double *X,
                  double *work, int work_size) noexcept nogil:
    """X <- Q X or Q' X, for the Q of `to_hessenberg`."""
    cdef int j, k, step
    if n > SMALL_REDUCTION:
        dormhr(b"L", b"T" if transposed else b"N", &n, &columns, &low, &high, H, &n, taus, X, &n, work, &work_size, &j)
        return
    for step in range(high - 1 - low):
        k = low + step if transposed else high - 2 - step
        for j in range(columns if taus[k - 1] else 0):
            reflect_column(high - k, H + (k - 1) * n + k, taus[k - 1], X + j * n + k)


cdef inline bint is_negligible(const double *at, int stride, bint above, bint below) noexcept nogil:
    """Whether the subdiagonal entry left of `at` may be zeroed, by the test of Ahues and Tisseur."""
    cdef double entry = fabs(at[-stride]), mirror = fabs(at[-1]), size = fabs(at[0]) + fabs(at[-stride - 1]), gap, total
    if entry <= TINY:
        return True
    if not size:
        size = (fabs(at[-2 * stride - 1]) if above else 0) + (fabs(at[1]) if below else 0)
    if entry > DBL_EPSILON * size:
        return False
    size, gap = fabs(at[0]), fabs(at[-stride - 1] - at[0])
    total = max(size, gap) + max(entry, mirror)
    return entry * (mirror / total) <= max(TINY, DBL_EPSILON * size * (gap / total))


cdef inline void first_column(double *H, int stride, int top, int bottom, int sweeps, double *v) noexcept nogil:
    """That of (H - s I) (H - conj(s) I), for an eigenvalue s of the trailing 2 x 2 block."""
    cdef double *first = H + top * (stride + 1)
    cdef double *last = H + bottom * (stride + 1)
    cdef double a = last[-stride - 1], d = last[0], product = last[-1] * last[-stride], half = 0.5 * (a - d), root
    if sweeps % 10 == 9:  # an exceptional shift, which breaks a cycle
        root = fabs(last[-stride]) + fabs(last[-2 * stride - 1])
        a = d = d + 0.75 * root
        product = -0.4375 * root * root
    elif half * half + product >= 0:  # of two real ones, the nearer is taken twice
        root = half + copysign(sqrt(half * half + product), half)
        a = d = d - product / root if root else d
        product = 0
    v[0] = (first[0] - a) * (first[0] - d) - product + first[stride] * first[1]
    v[1] = first[1] * ((first[0] - a) + (first[stride + 1] - d))
    v[2] = first[1] * first[stride + 2]


cdef inline void sweep(int n, double *H, int stride, int top, int bottom, double *v, double *Z) noexcept nogil:
    """Chases the bulge that `v` begins down the block. Without Z, the rest of H is left as it is."""
    cdef int i, k, first = 0 if Z else top, last = n - 1 if Z else bottom
    cdef double tau, total, x, y
    cdef double *at
    for k in range(top, bottom):
        at = H + (k - 1) * stride + k
        if k > top:
            v[0], v[1], v[2] = at[0], at[1], (at[2] if k + 1 < bottom else 0)
        tau = householder(3, v)
        x, y = (v[1], v[2]) if tau else (0.0, 0.0)
        if k > top:
            at[0], at[1] = v[0], 0
        if k + 1 < bottom:
            if k > top:
                at[2] = 0
            for i in range(k, last + 1):
                at += stride
                total = tau * (at[0] + x * at[1] + y * at[2])
                at[0], at[1], at[2] = at[0] - total, at[1] - total * x, at[2] - total * y
            reflect_three(min(k + 3, bottom) + 1 - first, H + k * stride + first, stride, tau, x, y)
            if Z:
                reflect_three(n, Z + k * n, n, tau, x, y)
        else:
            for i in range(k, last + 1):
                at += stride
                total = tau * (at[0] + x * at[1])
                at[0], at[1] = at[0] - total, at[1] - total * x
            transform_pair(bottom + 1 - first, H + k * stride + first, 1, stride, 1 - tau, -tau * x, -tau * x, 1 - tau * x * x)
            if Z:
                transform_pair(n, Z + k * n, 1, n, 1 - tau, -tau * x, -tau * x, 1 - tau * x * x)


cdef inline void reflect_three(int rows, double *a, int stride, double tau, double x, double y) noexcept nogil:
    cdef double *b = a + stride
    cdef double *c = b + stride
    cdef double total
    cdef int i
    for i in range(rows):
        total = tau * (a[i] + x * b[i] + y * c[i])
        a[i], b[i], c[i] = a[i] - total, b[i] - total * x, c[i] - total * y


cdef inline void transform_pair(int count, double *x, int step, int apart, double a, double b, double c,
                                double d) noexcept nogil:
    """(x, y) <- (a x + b y, c x + d y), for two rows or two columns."""
    cdef int i
    for i in range(count):
        x[0], x[apart] = a * x[0] + b * x[apart], c * x[0] + d * x[apart]
        x += step


cdef bint qr_iteration(int n, int low, int high, double *H, int stride, double *real, double *imag, double *Z,
                       double *work, int work_size) noexcept nogil:
    """As dhseqr. With Z, H becomes the Schur form and Z is multiplied by its basis. False if it fails."""
    cdef int i, j, top, bottom = high - 1, sweeps = 0, info = 0
    cdef double *at
    cdef double[3] v
    cdef double cosine, sine
    if n <= SMALL_ITERATION:
        for j in range(n):
            real[j], imag[j] = H[j * (stride + 1)], 0
            for i in range(j + 2, n):
                H[j * stride + i] = 0
        while bottom >= low - 1 and sweeps < 60:
            top = bottom
            while top >= low and not is_negligible(H + top * (stride + 1), stride, top > low, top + 1 < high):
                top -= 1
            at = H + top * (stride + 1)
            if top >= low:
                at[-stride] = 0
            if bottom - top > 1:
                first_column(H, stride, top, bottom, sweeps, v)
                sweep(n, H, stride, top, bottom, v, Z)
                sweeps += 1
                continue
            real[top] = at[0]
            if bottom > top:
                dlanv2(at, at + stride, at + 1, at + stride + 1, real + top, imag + top, real + bottom, imag + bottom,
                       &cosine, &sine)
                if Z:
                    transform_pair(n - 1 - bottom, at + 2 * stride, stride, 1, cosine, sine, -sine, cosine)
                    transform_pair(top, H + top * stride, 1, stride, cosine, sine, -sine, cosine)
                    transform_pair(n, Z + top * n, 1, n, cosine, sine, -sine, cosine)
            bottom, sweeps = top - 1, 0
    if bottom >= low - 1:  # LAPACK has more ways out of a cycle
        dhseqr(b"S" if Z else b"E", b"V" if Z else b"N", &n, &low, &high, H, &stride, real, imag, Z if Z else H, &n,
               work, &work_size, &info)
    return info == 0


cdef class SchurForm:
    """A = S Z T Z' S^-1, where the diagonal S holds `scales`. T and Z are in Fortran order."""

    def __dealloc__(self):
        free(self.T)

    cdef int factor(self, const double *A, int n, int stride, bint balanced) except -1:
        """Takes a matrix in C order, and returns whether it is finite and the iteration has converged."""
        cdef size_t i, j, size = n
        cdef int low = 1, high = n, info, work_size = max(work_size_for(n), 6 * n)
        cdef double squares = 0
        cdef bint converged
        self.n, self.T = n, numbers(size * (2 * size + 5) + work_size)
        self.Z = self.T + size * size
        self.scales = self.Z + size * size
        self.real = self.scales + n
        self.imag = self.real + n
        self.work = self.imag + n
        cdef double *order = self.work + work_size
        cdef double *taus = order + n
        for i in range(size):
            self.scales[i] = 1
            for j in range(size):
                self.T[i + j * size] = A[i * stride + j]
                squares += A[i * stride + j] * A[i * stride + j]
        if not squares < 1e280:
            return False
        with nogil:
            if balanced:
                dgebal(b"S", &n, self.T, &n, &low, &high, self.scales, &info)
            dgebal(b"P", &n, self.T, &n, &low, &high, order, &info)
            to_hessenberg(n, low, high, self.T, taus, self.work, work_size)
            memset(self.Z, 0, size * size * sizeof(double))
            for i in range(size):
                self.Z[i * (size + 1)] = 1
            reflect(n, low, high, self.T, taus, False, n, self.Z, self.work, work_size)
            converged = qr_iteration(n, low, high, self.T, n, self.real, self.imag, self.Z, self.work, work_size)
            dgebak(b"P", b"R", &n, &low, &high, order, &n, self.Z, &n, &info)
        return converged

    cdef double outermost(self, bint discrete) noexcept nogil:
        """The spectral radius or abscissa."""
        cdef double found = -INFINITY
        cdef int i
        for i in range(self.n):
            found = max(found, hypot(self.real[i], self.imag[i]) if discrete else self.real[i])
        return found

    cdef int into_modes(self, int a, const double *left, cplx *inputs, int b, const double *right,
                        cplx *outputs) except -1:
        """V^-1 left and (right V)' for the eigenvectors V, all in C order. False at a defective eigenvalue.

        V is triangular in Schur's basis, so it may be all but singular.
        """
        cdef int i, j, low, high, info, n = self.n
        cdef double *V = numbers(<size_t> n * (n + 2 * (a + b) + 1))
        cdef double *scaled = V + <size_t> n * n
        cdef double *driven = scaled + <size_t> n * (a + b)
        cdef double *seen = driven + <size_t> n * a
        cdef double sign
        dtrevc(b"R", b"A", NULL, &n, self.T, &n, V, &n, V, &n, &n, &i, self.work, &info)
        for i in range(n):
            for j in range(a):
                scaled[j * n + i] = left[i * a + j] / self.scales[i]
            for j in range(b):
                scaled[(a + j) * n + i] = right[j * n + i] * self.scales[i]
        real_product(False, True, a + b, n, n, scaled, n, self.Z, n, driven, n, 0)
        real_product(False, True, b, n, n, seen, n, V, n, scaled, n, 0)
        dgesv(&n, &a, V, &n, <int *> (seen + <size_t> n * b), driven, &n, &info)
        for i in range(n):  # a pair's columns are the real and the imaginary part of its first vector
            low, sign = i - (self.imag[i] < 0), (self.imag[i] > 0) - (self.imag[i] < 0)
            high = low + (sign != 0)
            for j in range(a):
                inputs[i * a + j].real = driven[j * n + low] * (0.5 if sign else 1.0)
                inputs[i * a + j].imag = -0.5 * sign * driven[j * n + high]
            for j in range(b):
                outputs[i * b + j].real, outputs[i * b + j].imag = scaled[j * n + low], sign * scaled[j * n + high]
        free(V)
        return info == 0


def is_clearly_stable(cnp.ndarray A, bint discrete, double rounding):
    """Whether each eigenvalue is inside by more than errors of `rounding` times the balanced norm could move it."""
    cdef SchurForm form = SchurForm.__new__(SchurForm)
    cdef int i, j, info, n = A.shape[0]
    if not form.factor(entries(A), n, n, True):
        return False
    cdef double *left = numbers(2 * <size_t> n * n)
    cdef double *right = left + <size_t> n * n
    cdef double error = 0, margin, left_size, right_size
    cdef cplx x, y, cosine
    cdef bint stable = True, paired
    for i in range(n * n):
        error += form.T[i] * form.T[i]
    dtrevc(b"B", b"A", NULL, &n, form.T, &n, left, &n, right, &n, &n, &i, form.work, &info)
    for i in range(n):
        if form.imag[i] >= 0:
            cosine, left_size, right_size, paired = 0, 0, 0, form.imag[i] > 0
            for j in range(i * n, (i + 1) * n):
                x.real, x.imag = right[j], (right[j + n] if paired else 0)
                y.real, y.imag = left[j], (-left[j + n] if paired else 0)
                cosine += x * y
                left_size, right_size = left_size + squared(y), right_size + squared(x)
            margin = 1 - hypot(form.real[i], form.imag[i]) if discrete else -form.real[i]
            stable &= margin * sqrt(squared(cosine) / (left_size * right_size)) > rounding * sqrt(error)
    free(left)
    return stable
