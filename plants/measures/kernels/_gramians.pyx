"""Lyapunov equations on one real Schur form, by Bartels and Stewart's method, and the H2 norm's Gramians.

Matrices are in C order, so the Fortran `Z` of a `SchurForm` is read here as Z'.
"""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memset
from scipy.linalg.cython_lapack cimport dgesv

from plants.measures.kernels._qr cimport SchurForm
from plants.measures.kernels._small cimport (
    contiguous, cplx, data, entries, multiply, numbers, real_product, reciprocal, zeros,
)

cnp.import_array()


cdef inline double dot(Py_ssize_t count, const double *x, const double *y) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(count):
        total += x[i] * y[i]
    return total


cdef inline void square_product(bint first, bint second, int n, const double *a, const double *b, double *c) noexcept nogil:
    real_product(first, second, n, n, n, a, n, b, n, c, n, 0)


cdef bint solve_small(int n, double *M, double *x, double least) noexcept nogil:
    """x <- M^-1 x for at most 4 unknowns, in rows of 4. Returns whether a pivot had to be raised to `least`."""
    cdef int i, j, k, best
    cdef bint raised = False
    cdef double ratio
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            best = i if fabs(M[4 * i + k]) > fabs(M[4 * best + k]) else best
        for j in range(k, n):
            M[4 * k + j], M[4 * best + j] = M[4 * best + j], M[4 * k + j]
        x[k], x[best] = x[best], x[k]
        if not fabs(M[5 * k]) > least:
            M[5 * k], raised = (least if M[5 * k] > 0 else -least), True
        M[5 * k] = 1 / M[5 * k]
        for i in range(k + 1, n):
            ratio = M[4 * i + k] * M[5 * k]
            for j in range(k + 1, n):
                M[4 * i + j] -= ratio * M[4 * k + j]
            x[i] -= ratio * x[k]
    for k in range(n - 1, -1, -1):
        x[k] = (x[k] - dot(n - 1 - k, M + 5 * k + 1, x + k + 1)) * M[5 * k]
    return raised


cdef bint solve_triangular(int n, const double *T, const double *imag, int step, double *P) noexcept nogil:
    """P <- the X of T X + X T' + P = 0. The diagonal block at i is of size 2 if imag[i * step] is not zero.

    Returns whether a pivot was raised to the rounding of T's largest entry.
    """
    cdef int i, j, k, r, c, rows, columns, row_end, column_end = n
    cdef double[16] M
    cdef double[4] x
    cdef double least = 1e-280
    cdef bint raised = False
    for i in range(n * n):
        least = max(least, DBL_EPSILON * fabs(T[i]))
    while column_end:
        columns = 2 if imag[(column_end - 1) * step] else 1
        j, row_end = column_end - columns, column_end
        while row_end:
            rows = 2 if imag[(row_end - 1) * step] else 1
            i = row_end - rows
            memset(M, 0, sizeof(M))
            for r in range(rows):
                for c in range(columns):
                    x[r * columns + c] = -(
                        P[(i + r) * n + j + c]
                        + dot(n - row_end, T + (i + r) * n + row_end, P + (j + c) * n + row_end)
                        + dot(n - column_end, P + (i + r) * n + column_end, T + (j + c) * n + column_end))
                    for k in range(rows):
                        M[4 * (r * columns + c) + k * columns + c] += T[(i + r) * n + i + k]
                    for k in range(columns):
                        M[4 * (r * columns + c) + r * columns + k] += T[(j + c) * n + j + k]
            raised |= solve_small(rows * columns, M, x, least)
            if i == j and rows == 2:
                x[1] = x[2] = 0.5 * (x[1] + x[2])
            for r in range(rows):
                for c in range(columns):
                    P[(i + r) * n + j + c] = P[(j + c) * n + i + r] = x[r * columns + c]
            row_end = i
        column_end = j
    return raised


cdef inline void reverse(Py_ssize_t count, double *x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count // 2):
        x[i], x[count - 1 - i] = x[count - 1 - i], x[i]


cdef class Lyapunov:
    """The equations of M = factor T - shift I, for the T of a Schur form."""

    cdef SchurForm form
    cdef bint discrete, perturbed
    cdef double *T  # M, or its Cayley transform, which has the equations of continuous time and keeps T's zeros
    cdef double *flipped  # T' with its rows and columns reversed, which is upper triangular again
    cdef double *inverse  # (M + I)^-1
    cdef double *spare

    def __init__(self, SchurForm form, bint discrete):
        cdef size_t area = <size_t> form.n * form.n
        self.form, self.discrete, self.T = form, discrete, numbers(4 * area + form.n)
        self.flipped, self.inverse, self.spare = self.T + area, self.T + 2 * area, self.T + 3 * area

    def __dealloc__(self):
        free(self.T)

    cdef void prepare(self, double factor, double shift) noexcept nogil:
        cdef int i, j, n = self.form.n
        for i in range(n):
            for j in range(n):
                self.T[i * n + j] = factor * self.form.T[j * n + i] - (shift if i == j else 0)
        if self.discrete:
            for i in range(n * n):
                self.inverse[i] = i % (n + 1) == 0
                self.spare[i] = self.T[i] + self.inverse[i]
                self.flipped[i] = self.T[i] - self.inverse[i]
            dgesv(&n, &n, self.spare, &n, <int *> (self.spare + n * n), self.inverse, &n, &i)
            square_product(False, False, n, self.inverse, self.flipped, self.T)
        for i in range(n):
            for j in range(n):
                self.flipped[i * n + j] = self.T[(n - 1 - j) * n + n - 1 - i]

    cdef void solve(self, bint adjoint, int count, const double *factor, double *P) noexcept nogil:
        """M P + P M' + F' F = 0 or M P M' + F' F = P, or the same with M'. F has `count` rows; NULL is I."""
        cdef int i, rows, n = self.form.n
        if self.discrete and factor == NULL:
            square_product(adjoint, not adjoint, n, self.inverse, self.inverse, P)
        elif self.discrete:
            memset(P, 0, n * n * sizeof(double))
            for i in range((count + n - 1) // n):  # `spare` holds n rows at a time
                rows = min(n, count - i * n)
                real_product(False, not adjoint, rows, n, n, factor + i * n * n, n, self.inverse, n, self.spare, n, 0)
                real_product(True, False, n, rows, n, self.spare, n, self.spare, n, P, n, 1)
        elif factor == NULL:
            for i in range(n * n):
                P[i] = i % (n + 1) == 0
        else:
            real_product(True, False, n, count, n, factor, n, factor, n, P, n, 0)
        for i in range(n * n * self.discrete):
            P[i] *= 2
        if adjoint:
            reverse(n * n, P)
            self.perturbed |= solve_triangular(n, self.flipped, self.form.imag + n - 1, -1, P)
            reverse(n * n, P)
        else:
            self.perturbed |= solve_triangular(n, self.T, self.form.imag, 1, P)

    cdef void restore(self, double *P) noexcept nogil:
        """P <- Z P Z'."""
        square_product(False, False, self.form.n, P, self.form.Z, self.spare)
        square_product(True, False, self.form.n, self.form.Z, self.spare, P)


cdef class GramianPair:
    """The Gramians of a balanced [[A, B], [C, D]], whose states are the given ones divided by `scales`.

    `margin` is the poles' distance from the stability boundary, and `size` the norm of A. Unless the margin is
    positive there is nothing else. `squared` is trace(C P C') + |D|^2.
    """

    cdef readonly double margin, size, squared
    cdef readonly cnp.ndarray system, P
    cdef cnp.ndarray scales, _Q
    cdef Lyapunov equations
    cdef int n, m, p

    def __init__(self, cnp.ndarray system, cnp.ndarray scales, bint discrete):
        cdef const double *S = entries(system)
        cdef int i, n = scales.shape[0], m = system.shape[1] - n, p = system.shape[0] - n
        cdef SchurForm form = SchurForm.__new__(SchurForm)
        self.system, self.scales, self.n, self.m, self.p, self.margin = system, scales, n, m, p, -INFINITY
        if not dot((n + m) * (n + p), S, S) < 1e280 or not form.factor(S, n, n + m, False):
            return
        self.margin, self.size = discrete - form.outermost(discrete), sqrt(dot(n * n, form.T, form.T))
        if not self.margin > 0:
            return
        self.equations, self.P = Lyapunov(form, discrete), zeros(2, n, n)
        cdef double *P = data(self.P)
        cdef double *rows = numbers(max(m, p) * n)
        with nogil:
            self.equations.prepare(1, 0)
            real_product(True, True, m, n, n, S + n, n + m, form.Z, n, rows, n, 0)
            self.equations.solve(False, m, rows, P)
            self.equations.restore(P)
            real_product(False, False, p, n, n, S + n * (n + m), n + m, P, n, rows, n, 0)
            for i in range(n, n + p):
                self.squared += dot(n, rows + (i - n) * n, S + i * (n + m)) + dot(m, S + i * (n + m) + n, S + i * (n + m) + n)
        free(rows)

    @property
    def perturbed(self):
        """Whether a pivot was raised to the rounding of A."""
        return self.equations.perturbed

    @property
    def Q(self):
        """The observability Gramian."""
        return self.observability()

    cdef cnp.ndarray observability(self):
        cdef int n = self.n
        cdef double *rows
        if self._Q is None:
            self._Q, rows = zeros(2, n, n), numbers(self.p * n)
            real_product(False, True, self.p, n, n, data(self.system) + n * (n + self.m), n + self.m,
                         self.equations.form.Z, n, rows, n, 0)
            self.equations.solve(True, self.p, rows, data(self._Q))
            self.equations.restore(data(self._Q))
            free(rows)
        return self._Q

    def sensitivity(self):
        """A bound on how much relative errors in A change `squared`."""
        cdef const double *Q = data(self.observability())
        cdef int area = self.n * self.n
        return self.size * sqrt(dot(area, data(self.P), data(self.P))) * sqrt(dot(area, Q, Q))

    cpdef cnp.ndarray gradient(self, double factor):
        """`factor` times half the gradient of `squared` in the system as it was given."""
        cdef int i, j, n = self.n, m = self.m, p = self.p, stride = n + m
        cdef cnp.ndarray result = cnp.PyArray_NewCopy(self.system, cnp.NPY_CORDER)
        cdef const double *S = data(self.system)
        cdef const double *Q = data(self.observability())
        cdef const double *scales = data(self.scales)
        cdef double *G = data(result)
        if self.equations.discrete:
            real_product(False, False, n, n, n, Q, n, S, stride, self.equations.spare, n, 0)
        real_product(False, False, n, n, n, self.equations.spare if self.equations.discrete else Q, n, data(self.P), n, G, stride, 0)
        real_product(False, False, n, n, m, Q, n, S + n, stride, G + n, stride, 0)
        real_product(False, False, p, n, n, S + n * stride, stride, data(self.P), n, G + n * stride, stride, 0)
        for i in range(n + p):
            for j in range(stride):
                G[i * stride + j] *= factor * (scales[j] if j < n else 1.0) / (scales[i] if i < n else 1.0)
        return result

    def derivatives(self, left, right, through):
        """Half the gradient and half the Hessian of `squared` in a gain that acts through these `OpenPorts`."""
        cdef cnp.ndarray into = cnp.PyArray_NewCopy(contiguous(left, cnp.NPY_DOUBLE, 2), cnp.NPY_CORDER)
        cdef cnp.ndarray out_of = cnp.PyArray_NewCopy(contiguous(right, cnp.NPY_DOUBLE, 2), cnp.NPY_CORDER)
        cdef cnp.ndarray direct = None if through is None else contiguous(through, cnp.NPY_DOUBLE, 2)
        cdef int i, j, k, c, n = self.n, a = into.shape[1], b = out_of.shape[0], size = a * b
        if into.shape[0] != n + self.p or out_of.shape[1] != n + self.m:
            raise ValueError("The ports do not fit the system.")
        cdef cnp.ndarray gradient = into.T.dot(self.gradient(1)).dot(out_of.T), hessian = zeros(2, size, size)
        cdef double *H = data(hessian)
        for i in range(n):
            for j in range(a):
                data(into)[i * a + j] /= data(self.scales)[i]
            for j in range(b):
                data(out_of)[j * (n + self.m) + i] *= data(self.scales)[i]
        self.add_curvature(a, data(into), b, data(out_of), H)
        for i in range(0 if direct is None else a):
            for j in range(b):
                for k in range(a):
                    for c in range(b):
                        H[(i * b + j) * size + k * b + c] += 2 * data(gradient)[i * b + c] * data(direct)[j * a + k]
        for i in range(size):
            for j in range(i):
                H[i * size + j] = H[j * size + i] = 0.5 * (H[i * size + j] + H[j * size + i])
        return gradient, hessian

    cdef int add_curvature(self, int a, const double *left, int b, const double *right, double *H) except -1:
        """The form in the gain's entries (i, j) and (k, l), not yet symmetric.

        The change of P with (k, l) is driven by u_k y_l' + y_l u_k', and costs e_i dP f_j. In A's eigenvectors
        that Lyapunov equation is a division, entry by entry.
        """
        cdef int i, j, k, c, q, n = self.n, m = self.m, p = self.p, both = a + b, size = a * b, stride = n + m
        cdef bint discrete = self.equations.discrete
        cdef SchurForm form = self.equations.form
        cdef const double *S = data(self.system)
        cdef size_t wide = max(a, b) * max(a, b)
        cdef double *W = numbers(2 * (a * a + b * b) + 7 * n * both + 2 * (<size_t> n * (n + 3 * wide) + <size_t> size * size))
        cdef double *V = W + 2 * a * a  # W and V: the weights and the covariances, each of x and then of z or w
        cdef double *halves = V + 2 * b * b  # left_x' Q, and then right_x P
        cdef double *driving = halves + n * both  # [u, y]
        cdef double *costs = driving + n * both  # [e; f]
        cdef cplx *inputs = <cplx *> (costs + n * both)
        cdef cplx *outputs = inputs + n * both
        cdef cplx *pairs = outputs + n * both
        cdef cplx *first = pairs + <size_t> n * n
        cdef cplx *second = first + n * wide
        cdef cplx *between = second + n * wide
        cdef cplx *total = between + n * wide
        cdef cplx pole, other
        real_product(True, False, a, n, n, left, a, data(self.observability()), n, halves, n, 0)
        real_product(False, False, b, n, n, right, stride, data(self.P), n, halves + a * n, n, 0)
        real_product(False, False, a, n, a, halves, n, left, a, W, a, 0)
        real_product(True, False, a, p, a, left + n * a, a, left + n * a, a, W + a * a, a, 0)
        real_product(False, True, b, n, b, halves + a * n, n, right, stride, V, b, 0)
        real_product(False, True, b, m, b, right + n, stride, right + n, stride, V + b * b, b, 0)
        for q in range(n):
            for i in range(a):
                driving[q * both + i], costs[i * n + q] = left[q * a + i], halves[i * n + q]
            for j in range(b):
                driving[q * both + a + j], costs[(a + j) * n + q] = halves[(a + j) * n + q], right[j * stride + q]
        if discrete:
            real_product(False, True, n, n, b, S, stride, halves + a * n, n, driving + a, both, 0)
            real_product(False, False, a, n, n, halves, n, S, stride, costs, n, 0)
        real_product(False, True, n, m, b, S + n, stride, right + n, stride, driving + a, both, 1)
        real_product(True, False, a, p, n, left + n * a, a, S + n * stride, stride, costs, n, 1)
        if not form.into_modes(both, driving, inputs, both, costs, outputs):
            H[0] = NAN
        for i in range(n):
            pole.real, pole.imag = form.real[i], form.imag[i]
            for q in range(n):
                other.real, other.imag = form.real[q], form.imag[q]
                pairs[i * n + q] = reciprocal(1 - pole * other if discrete else -pole - other)
        for c in range(2):  # the terms (e_i u_k) (f_j y_l), and then (e_i y_l) (f_j u_k)
            products(n, both, a, outputs, b if c else a, inputs + c * a, first, True)
            products(n, both, b, outputs + a, a if c else b, inputs + (1 - c) * a, second, False)
            multiply(False, False, n, n, b * (a if c else b), pairs, second, between, False)
            multiply(False, False, a * (b if c else a), n, b * (a if c else b), first, between, total, False)
            for i in range(a):
                for j in range(b):
                    for k in range(a):
                        for q in range(b):
                            H[(i * b + j) * size + k * b + q] += 2 * (
                                total[(i * b + q) * size + j * a + k] if c else total[(i * a + k) * b * b + j * b + q]
                            ).real + W[c * a * a + i * a + k] * (
                                V[(1 - c) * b * b + j * b + q] + discrete * V[c * b * b + j * b + q])
        free(W)
        return 0


cdef void products(int n, int stride, int a, const cplx *x, int b, const cplx *y, cplx *result,
                   bint transposed) noexcept nogil:
    """Row q of the result is the outer product of the rows q of x and y."""
    cdef int i, j, q
    for q in range(n):
        for i in range(a):
            for j in range(b):
                result[(i * b + j) * n + q if transposed else (q * a + i) * b + j] = x[q * stride + i] * y[q * stride + j]
