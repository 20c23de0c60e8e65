"""The largest singular value of G = C (s I - A)^-1 B + D along s = i t or s = exp(i t), as a curve."""

cimport numpy as cnp
from libc.math cimport INFINITY, M_PI, atan2, cos, fabs, fma, hypot, log, sin, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dgebak

from plants.measures.kernels._crossings cimport boundary_frequencies, shift_for
from plants.measures.kernels._curve cimport Curve, Sample
from plants.measures.kernels._gram cimport gram_room, largest_square, top_singular_vectors
from plants.measures.kernels._hessenberg cimport Hessenberg, inner, real_outer
from plants.measures.kernels._qr cimport reflect
from plants.measures.kernels._small cimport contiguous, cplx, data, entries, multiply, numbers, real_product

from plants.measures.kernels._balance import balance
from plants.measures.stability import DOUBTFUL, is_stable

cnp.import_array()

cdef int ONE = 1
cdef cplx UNIT = 1


cdef struct Sum:
    double rounded
    double error


cdef inline void add_product(Sum *total, double a, double b) noexcept nogil:
    """Adds a b as if in twice the precision: Dot2 of Ogita, Rump and Oishi (2005). Long double is not portable."""
    cdef double product = a * b, new = total.rounded + product, kept = new - total.rounded
    total.error += fma(a, b, -product) + ((total.rounded - (new - kept)) + (product - kept))
    total.rounded = new


cdef class Response(Curve):
    cdef cnp.ndarray system, scales  # balanced
    cdef int m, p  # inputs and outputs
    cdef double sampled, value  # the t to which the vectors belong, and the gain there
    cdef double *reduced  # the system in Hessenberg coordinates: B, then the rows of [C, D]
    cdef cplx *X  # (s I - H)^-1 B
    cdef cplx *G
    cdef cplx *right  # the states x and the inputs v, with G v = value u
    cdef cplx *left  # the adjoint states y and the outputs u
    cdef cplx *gram

    def __init__(self, cnp.ndarray system, int n, bint discrete):
        self.system, self.scales = balance(system, n)
        cdef int m = system.shape[1] - n, p = system.shape[0] - n
        cdef double *S = entries(self.system)
        self.m, self.p, self.discrete, self.sampled = m, p, discrete, -1
        self.form = Hessenberg.__new__(Hessenberg)
        self.form.reduce(S, n, n + m, b"P")
        self.far = INFINITY if discrete else 1e3 * self.form.norm
        self.X = <cplx *> numbers(2 * (<size_t> (n + p) * m + 2 * n + m + p + gram_room(p, m)) + n * m + p * (n + m))
        self.G = self.X + <size_t> n * m
        self.right = self.G + <size_t> p * m
        self.left = self.right + n + m
        self.gram = self.left + n + p
        self.reduced = <double *> (self.gram + gram_room(p, m))
        if self.form.finite:
            self.form.finite = self.transform(S, m, p, self.reduced)

    def __dealloc__(self):
        free(self.X)

    cdef int transform(self, const double *S, size_t m, size_t p, double *reduced) except -1:
        """Takes a balanced system with this A to Hessenberg coordinates, and returns whether it is finite."""
        cdef Hessenberg form = self.form
        cdef int n = form.n, both = m + p, work_size = 64 * both + 4200 if n > 24 else 0, info
        cdef size_t i, j, state, stride = n + m
        cdef double *order = numbers(<size_t> n * (both + 1) + work_size)
        cdef double *columns = order + n  # B, then C'
        cdef double *rows = reduced + n * m
        cdef double squares = 0
        for i in range(<size_t> n):
            order[i] = i
        dgebak(b"P", b"R", &n, &form.low, &form.high, form.scale, &ONE, order, &n, &info)
        for state in range(<size_t> n):
            i = <size_t> order[state]
            for j in range(m):
                columns[i + j * n] = S[state * stride + n + j]
            for j in range(p):
                columns[i + (m + j) * n] = S[(n + j) * stride + state]
        reflect(n, form.low, form.high, form.H, form.reflectors, True, both, columns, columns + <size_t> n * both, work_size)
        for i in range(<size_t> n):
            for j in range(m):
                reduced[i * m + j] = columns[i + j * n]
        for j in range(p):
            memcpy(rows + j * stride, columns + (m + j) * n, n * sizeof(double))
            memcpy(rows + j * stride + n, S + (n + j) * stride + n, m * sizeof(double))
        for i in range(n * m + p * stride):
            squares += reduced[i] * reduced[i]
        free(order)
        return squares < INFINITY

    cdef void respond(self, cplx s, const double *reduced, int m, int p, cplx *X, cplx *G) noexcept nogil:
        """G = C X + D with X = (s I - H)^-1 B. An infinite imaginary part of s leaves D."""
        cdef int i, j, n = self.form.n
        cdef const double *rows = reduced + <size_t> n * m
        for i in range(p):
            for j in range(m):
                G[i * m + j] = rows[<size_t> i * (n + m) + n + j]
        if s.imag < INFINITY:
            self.form.factor(s)
            for i in range(n * m):
                X[i] = reduced[i]
            self.form.solve(X, m)
            real_product(False, False, p, n, 2 * m, rows, n + m, <double *> X, 2 * m, <double *> G, 2 * m, 1)

    cdef double merit(self, double value) noexcept nogil:
        """Near a resonance this is a parabola, whose peak one secant step finds."""
        return -1 / (value * value) if value > 0 else -INFINITY

    cdef double gain(self, double t, bint vectors) noexcept nogil:
        """The largest singular value. If asked, also u and v."""
        cdef int n = self.form.n, m = self.m, p = self.p
        cdef double value
        self.respond(self.point(t), self.reduced, m, p, self.X, self.G)
        self.sampled = -1
        if not vectors:
            return sqrt(largest_square(p, m, self.G, self.gram))
        value = top_singular_vectors(p, m, self.G, self.left + n, self.right + n, self.gram)
        if not value:
            memset(self.right, 0, sizeof(cplx) * (2 * n + m + p))
        return value

    cdef cplx point(self, double t) noexcept nogil:
        cdef cplx s
        s.real, s.imag = (cos(t) if self.discrete else 0), (sin(t) if self.discrete else t)
        return s

    cdef bint sample(self, Sample *at) noexcept nogil:
        cdef int n = self.form.n
        cdef cplx turn
        if not self.form.finite:
            return False
        self.value = at.value = self.gain(at.t, True)
        at.merit, at.slope, self.sampled = self.merit(at.value), 0, at.t
        if at.t == INFINITY:
            memset(self.right, 0, n * sizeof(cplx))
            memset(self.left, 0, n * sizeof(cplx))
        elif 0 < at.value < INFINITY:
            multiply(False, False, n, self.m, 1, self.X, self.right + n, self.right, False)
            real_product(True, False, n, self.p, 2, self.reduced + <size_t> n * self.m, n + self.m,
                         <double *> (self.left + n), 2, <double *> self.left, 2, 0)
            self.form.solve_adjoint(self.left)
            turn = inner(n, self.left, self.right) * (self.point(at.t) if self.discrete else UNIT)
            at.slope = -2 * at.merit * turn.imag / at.value  # dG = -C (s I - A)^-2 B ds
        return True

    def at(self, points):
        """G at these values of s or z, in an array of (points, outputs, inputs). An imaginary part may be infinite."""
        self.sampled = -1
        return self.responses(contiguous(points, cnp.NPY_CDOUBLE, 1), self.reduced, self.m, self.p, self.X)

    def ports(self, points, left, right, through):
        """As `at`, for the system [[A, B, left_x], [C, D, left_z], [right_x, right_w, through]]. None is zero."""
        cdef cnp.ndarray into = contiguous(left, cnp.NPY_DOUBLE, 2), out_of = contiguous(right, cnp.NPY_DOUBLE, 2)
        cdef cnp.ndarray direct = None if through is None else contiguous(through, cnp.NPY_DOUBLE, 2)
        cdef size_t i, j, n = self.form.n, rows = n + self.p, columns = n + self.m
        cdef size_t a = into.shape[1], b = out_of.shape[0], m = self.m + a, p = self.p + b
        if <size_t> into.shape[0] != rows or <size_t> out_of.shape[1] != columns:
            raise ValueError("The ports do not fit the system.")
        cdef double *S = numbers(2 * (n + p) * (n + m) + 2 * n * m)
        cdef double *reduced = S + (n + p) * (n + m)
        cdef const double *scales = data(self.scales)
        cdef double *row = S
        for i in range(rows):
            memcpy(row, data(self.system) + i * columns, columns * sizeof(double))
            for j in range(a):
                row[columns + j] = data(into)[i * a + j] / (scales[i] if i < n else 1.0)
            row += n + m
        for i in range(b):
            for j in range(columns):
                row[j] = data(out_of)[i * columns + j] * (scales[j] if j < n else 1.0)
            for j in range(a):
                row[columns + j] = 0 if direct is None else data(direct)[i * a + j]
            row += n + m
        self.sampled = -1
        try:
            self.transform(S, m, p, reduced)
            return self.responses(
                contiguous(points, cnp.NPY_CDOUBLE, 1), reduced, m, p, <cplx *> (reduced + (n + p) * (n + m)))
        finally:
            free(S)

    cdef cnp.ndarray responses(self, cnp.ndarray points, const double *reduced, int m, int p, cplx *X):
        cdef cnp.npy_intp[3] shape = [points.shape[0], p, m]
        cdef cnp.ndarray result = cnp.PyArray_EMPTY(3, shape, cnp.NPY_CDOUBLE, 0)
        cdef const cplx *s = <cplx *> data(points)
        cdef cplx *G = <cplx *> data(result)
        cdef Py_ssize_t k
        with nogil:
            for k in range(shape[0]):
                self.respond(s[k], reduced, m, p, X, G + k * p * m)
        return result

    cpdef bint poles_inside(self):
        cdef Hessenberg form = self.form
        cdef int i, n = form.n
        cdef double margin
        if not form.find_eigenvalues():
            return False
        i = form.outermost(self.discrete)
        margin = 1 - hypot(form.real[i], form.imag[i]) if self.discrete else -form.real[i]
        if margin < DOUBTFUL * form.norm or margin <= 0:
            return margin >= -DOUBTFUL * form.norm and is_stable(self.system[:n, :n], self.discrete)
        return True

    def starts(self, double value):
        """An infinite peak if the system is unstable. From cold, a peak near its best resonance."""
        cdef Hessenberg form = self.form
        cdef int i, n = form.n
        cdef double real, imag, end = M_PI if self.discrete else INFINITY
        if not self.poles_inside():
            return [(INFINITY, 0.0, 0.0)]
        if value > 0:
            return []
        resonances = []
        for i in range(n):
            real, imag = form.real[i], form.imag[i]
            if imag > 0:
                if self.discrete:
                    real, imag = log(hypot(real, imag)), atan2(imag, real)
                resonances.append((-real / hypot(real, imag), imag, fabs(real)))
        resonances.sort()
        # Each sample may save an eigenproblem, and all of them together cost less than one.
        places = [place[1:] for place in resonances[: 2 + 4 * n // (self.m + self.p)]]
        places += [(0.0, 0.0), (end, 0.0), (shift_for(form, self.discrete, 0),) * 2]
        _, t, width = max([(self.gain(t, False), t, width) for t, width in places])
        return [self.climb(t, width + 1e-12 * t, -INFINITY)]

    cdef tuple climb(self, double t, double width, double rival):
        cdef Sample at
        at.t = t
        self.sample(&at)
        return self.ascend(at, 0, width, rival, INFINITY)

    def probe(self, double t, double width, double value):
        """The peak near t, if the gain there is above `value`."""
        return self.climb(t, width, value) if self.gain(t, False) > value else None

    def crossings(self, double level):
        """Where `level` is a singular value: the Hamiltonian or symplectic pencil in (x, y, v, u).

        In this extended form nothing is inverted, so the level may be as near as it likes to one of D's.
        """
        cdef size_t i, j, n = self.form.n, m = self.m, p = self.p, size = 2 * n + m + p, stride = n + m
        cdef size_t v = 2 * n, u = 2 * n + m
        cdef double *P = numbers(2 * size * size)
        cdef double *E = P + size * size
        cdef double *S = entries(self.system)
        cdef double *adjoint = E if self.discrete else P
        cdef double root = sqrt(level)
        memset(P, 0, 2 * size * size * sizeof(double))
        for i in range(n):  # s x = A x + B v; and -s y, or y / s, = A' y + C' u
            for j in range(n):
                P[i * size + j] = S[i * stride + j]
                adjoint[(n + j) * size + n + i] = -S[i * stride + j]
            for j in range(m):
                P[i * size + v + j] = P[(v + j) * size + n + i] = S[i * stride + n + j] / root
            for j in range(p):
                P[(u + j) * size + i] = S[(n + j) * stride + i] / root
                adjoint[(n + i) * size + u + j] = -P[(u + j) * size + i]
            E[i * (size + 1)] = 1
            if self.discrete:
                P[(n + i) * (size + 1)] = -1
            else:
                E[(n + i) * (size + 1)] = 1
        for i in range(p):  # level v = B' y + D' u; level u = C x + D v
            for j in range(m):
                P[(u + i) * size + v + j] = P[(v + j) * size + u + i] = S[(n + i) * stride + n + j] / level
        for i in range(v, size):
            P[i * (size + 1)] = -1
        try:
            return boundary_frequencies(self.form, self.discrete, self.discrete, P, E, size)
        finally:
            free(P)

    def refine(self, tuple peak):
        """The peak's value with its first-order error removed, which a lightly damped pole magnifies.

        That error is Re y* (A x + B v - s x), here summed in extended precision from the matrices as given.
        """
        cdef size_t i, j, n = self.form.n, stride = n + self.m
        cdef double *S = entries(self.system)
        cdef cplx *x = self.right
        cdef Sample at
        at.t = peak[1]
        if at.t != self.sampled:
            self.sample(&at)
        self.form.restore(self.right, b"R")
        self.form.restore(self.left, b"L")
        self.sampled = -1
        if at.t == INFINITY:
            return self.value
        cdef double s_real = cos(at.t) if self.discrete else 0, s_imag = sin(at.t) if self.discrete else at.t
        cdef double excess = 0, total = 0
        cdef Sum real, imag, square = Sum(-1, 0)
        if self.discrete:  # Rounding leaves s this far outside the unit circle.
            add_product(&square, s_real, s_real)
            add_product(&square, s_imag, s_imag)
            excess = (square.rounded + square.error) / 2
        for i in range(n + self.p):  # with u* (C x + D v) in the last rows
            real, imag = Sum(0, 0), Sum(0, 0)
            if i < n:
                add_product(&real, s_imag, x[i].imag)
                add_product(&real, -s_real, x[i].real)
                add_product(&imag, -s_real, x[i].imag)
                add_product(&imag, -s_imag, x[i].real)
                real.error -= excess * real.rounded
                imag.error -= excess * imag.rounded
            for j in range(stride):
                add_product(&real, S[i * stride + j], x[j].real)
                add_product(&imag, S[i * stride + j], x[j].imag)
            total += self.left[i].real * (real.rounded + real.error) + self.left[i].imag * (imag.rounded + imag.error)
        return total if fabs(total - self.value) < 0.1 * self.value else self.value

    def gradient(self):
        """Re(conj([y; u]) [x; v]') at the refined peak."""
        cdef int i, n = self.form.n, columns = n + self.m
        cdef size_t j
        cdef double *T = <double *> cnp.PyArray_DATA(self.scales)
        cdef cnp.ndarray outer = real_outer(1, n + self.p, self.left, columns, self.right)
        cdef double *entry = entries(outer)
        for i in range(n):
            for j in range(<size_t> columns):
                entry[<size_t> i * columns + j] /= T[i]
            for j in range(<size_t> (n + self.p)):
                entry[j * columns + i] *= T[i]
        return outer
