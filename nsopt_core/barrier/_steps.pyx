"""The level at which t / mu + B(x, t) is least, and models of that sum with their damped steps in x.

The last variable t is the level's cost. It is not damped, and follows x. Steps have Levenberg and Marquardt's damping
in `units`, and a variable that the gradient presses against its bound stays there. `room` holds the least and the
greatest step, or is None without bounds.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, exp, fabs, isfinite, log, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dsyrk
from scipy.linalg.cython_lapack cimport dgeqrf, dormqr, dpotrf, dsyevd

cnp.import_array()

cdef int ONE = 1
cdef int MAX_CENTRING_STEPS = 40
cdef double MAX_LOG_GAP = 100.0  # beyond this the level would overflow
cdef double CENTRED_RTOL = 0.02  # of the balance between the cost's slope and the barrier's
cdef double WELL_CONDITIONED = 1e11  # up to this the normal equations are accurate enough, and quicker
cdef int MAX_CORRECTIONS = 4
cdef double CORRECTED_SHARE = 0.1  # of the predicted fall, which the residuals' squared error may be


def centre(point, double unit, double mu, double gap):
    """The level at which the barrier's slope balances the cost's, the least sum, and the level's gap; or None.

    The cost is the level over `unit`, or with 0 its logarithm. The gap is that between the costs of the level and
    of the largest piece, and the search starts from the one that is given.
    """
    cdef double least = point.least, cost, low = -INFINITY, high, level, value, slope, curvature, rate, balance
    if not (unit or least > 0) or not least < INFINITY:
        return None
    least = least / unit if unit else log(least)
    cost, high = least + gap, INFINITY if unit else least + MAX_LOG_GAP
    at_level = point.at_level
    for _ in range(MAX_CENTRING_STEPS):
        level = unit * cost if unit else exp(cost)
        value, slope, curvature = at_level(level)
        rate = unit or level
        slope, curvature = rate * slope, rate * rate * curvature + (0.0 if unit else rate * slope)
        balance = -mu * slope if value < INFINITY else INFINITY
        if fabs(balance - 1) < CENTRED_RTOL and curvature > 0:
            value -= 0.5 * (1 / mu + slope) * (1 / mu + slope) / curvature  # what one more step would gain
            return level, cost / mu + value, max(cost - least, -slope / curvature)
        low, high = (cost, high) if balance > 1 else (low, cost)
        if 0 < balance < INFINITY and curvature > 0:  # Newton's step on 1 / slope, which is exact for one piece
            cost += -slope / curvature * (min(balance, 8.0) - 1)
        if not low < cost < high:
            cost = within_bracket(low, high, least, gap)
    return None


cdef double within_bracket(double low, double high, double least, double gap) noexcept:
    """Bisects a bracket of the cost, or widens one that is open at an end."""
    if high == INFINITY:
        return low + 4 * max(low - least, gap)
    cdef double floor = max(low, least) if high > least + 0.01 * gap else low
    return 0.5 * (max(floor, high - 4 * fabs(high - least) - gap) + high)


cdef inline cnp.ndarray contiguous(array, int dimensions, Py_ssize_t width):
    cdef cnp.ndarray result = cnp.PyArray_FROMANY(array, cnp.NPY_DOUBLE, dimensions, dimensions, cnp.NPY_ARRAY_CARRAY_RO)
    if width >= 0 and result.shape[dimensions - 1] != width:
        raise ValueError("A barrier's derivatives do not fit its variables.")
    return result


cdef inline double *data(cnp.ndarray array) noexcept:
    return <double *> cnp.PyArray_DATA(array)


cdef double *zeros(size_t count) except NULL:
    cdef double *block = <double *> calloc(count + 1, sizeof(double))
    if block == NULL:
        raise MemoryError
    return block


cdef inline double dot(int count, const double *x, const double *y) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(count):
        total += x[i] * y[i]
    return total


cdef void back_substitute(int n, const double *U, int stride, double *x) noexcept nogil:
    """x <- U^-1 x, for an upper triangle in Fortran order."""
    cdef int i, j
    for j in range(n - 1, -1, -1):
        x[j] /= U[j * (stride + 1)]
        for i in range(j):
            x[i] -= U[j * stride + i] * x[j]


cdef class StepModel:
    """`gradient` is that in x, with t following, and `hessian` likewise. Both are in `units`."""

    cdef readonly bint finite
    cdef int n
    cdef double *units
    cdef double *gradient
    cdef double *scaled  # the latest step, in `units`
    cdef double *hessian
    cdef double *factor
    cdef cnp.ndarray lower, upper

    def __dealloc__(self):
        free(self.units)

    cdef int allocate(self, units, room) except -1:
        cdef cnp.ndarray given = contiguous(units, 1, -1)
        cdef int n = given.shape[0]
        self.n, self.units = n, zeros(<size_t> n * (2 * n + 3))
        self.gradient, self.scaled, self.hessian = self.units + n, self.units + 2 * n, self.units + 3 * n
        self.factor = self.hessian + <size_t> n * n
        memcpy(self.units, data(given), n * sizeof(double))
        if room is not None:
            self.lower, self.upper = contiguous(room[0], 1, n), contiguous(room[1], 1, n)
        return 0

    cdef void scale_gradient(self) noexcept:
        cdef int i
        self.finite = True
        for i in range(self.n):
            if self.lower is not None and (
                (data(self.lower)[i] >= 0 and self.gradient[i] > 0) or (data(self.upper)[i] <= 0 and self.gradient[i] < 0)
            ):
                self.units[i] = 0
            self.gradient[i] *= self.units[i]
            self.finite &= isfinite(self.gradient[i]) != 0

    cdef bint cholesky(self, double damping) noexcept:
        cdef int i, info, n = self.n
        memcpy(self.factor, self.hessian, <size_t> n * n * sizeof(double))
        for i in range(n):
            self.factor[i * (n + 1)] += damping if self.units[i] else 1.0
        dpotrf(b"U", &n, self.factor, &n, &info)
        return info == 0

    cdef void solve_by_cholesky(self, const double *gradient, double *x) noexcept:
        cdef int i, n = self.n
        for i in range(n):
            x[i] = (-gradient[i] - dot(i, self.factor + i * n, x)) / self.factor[i * (n + 1)]
        back_substitute(n, self.factor, n, x)

    cdef inline double clipped(self, int i, double step) noexcept:
        return step if self.lower is None else min(max(step, data(self.lower)[i]), data(self.upper)[i])

    def step(self, double damping, double share):
        """That share of the damped step, and the fall that the model predicts for it."""
        cdef cnp.npy_intp i, n = self.n
        cdef cnp.ndarray step = cnp.PyArray_ZEROS(1, &n, cnp.NPY_DOUBLE, 0)
        self.solve(damping)
        for i in range(n):
            data(step)[i] = self.clipped(i, share * self.scaled[i] * self.units[i])
            self.scaled[i] = data(step)[i] / self.units[i] if self.units[i] else 0
        return step, -dot(n, self.scaled, self.gradient) - 0.5 * self.curvature()

    def corrected(self, step, double fall):
        return step

    cdef int solve(self, double damping) except -1:
        """Fills `scaled`."""
        raise NotImplementedError

    cdef double curvature(self) noexcept:
        """The model's along `scaled`."""
        return 0


cdef class NewtonModel(StepModel):
    """With the Hessian's eigenvalues by their absolute values, so that a step also leaves a saddle.

    The derivatives are in (x, level). At `rate`, the level moves with t, which is its logarithm if `logarithmic`.
    """

    cdef double *curvatures  # NULL if the Hessian is positive definite; otherwise `factor` holds the eigenvectors

    def __init__(self, gradient, hessian, double rate, bint logarithmic, double mu, units, room):
        self.allocate(units, room)
        cdef int i, j, n = self.n
        cdef cnp.ndarray first = contiguous(gradient, 1, n + 1), second = contiguous(hessian, 2, n + 1)
        cdef const double *H = data(second)
        cdef const double *mixed = H + <size_t> n * (n + 1)
        cdef double slope = data(first)[n] + 1 / (mu * rate), total = 0
        cdef double bend = mixed[n] + (data(first)[n] / rate if logarithmic else 0)
        for i in range(n):
            self.gradient[i] = data(first)[i] - slope * mixed[i] / bend
        self.scale_gradient()
        for i in range(n):
            for j in range(n):
                self.hessian[i * n + j] = (H[i * (n + 1) + j] - mixed[i] / bend * mixed[j]) * self.units[i] * self.units[j]
                total += self.hessian[i * n + j]
        self.finite &= isfinite(total) != 0
        if self.finite and not self.cholesky(0):
            self.diagonalise()

    def __dealloc__(self):
        free(self.curvatures)

    cdef int diagonalise(self) except -1:
        cdef int i, info, n = self.n, work_size = 1 + 40 * n + 2 * n * n, integers = 3 + 5 * n
        self.curvatures = zeros(n + work_size + integers)
        memcpy(self.factor, self.hessian, <size_t> n * n * sizeof(double))
        dsyevd(b"V", b"U", &n, self.factor, &n, self.curvatures, self.curvatures + n, &work_size,
               <int *> (self.curvatures + n + work_size), &integers, &info)
        for i in range(n):
            self.curvatures[i] = fabs(self.curvatures[i])
        self.finite = info == 0
        return 0

    cdef int solve(self, double damping) except -1:
        cdef int i, j, n = self.n
        cdef double length
        if self.curvatures == NULL:
            if self.cholesky(damping):
                self.solve_by_cholesky(self.gradient, self.scaled)
                return 0
            self.diagonalise()
        memset(self.scaled, 0, n * sizeof(double))
        for j in range(n):
            length = -dot(n, self.factor + j * n, self.gradient) / (damping + self.curvatures[j])
            for i in range(n):
                self.scaled[i] += length * self.factor[j * n + i]
        return 0

    cdef double curvature(self) noexcept:
        cdef int j, n = self.n
        cdef double total = 0, part
        for j in range(n):
            if self.curvatures == NULL:
                total += self.scaled[j] * dot(n, self.hessian + j * n, self.scaled)
            else:
                part = dot(n, self.factor + j * n, self.scaled)
                total += self.curvatures[j] * part * part
        return total


cdef class GaussNewtonModel(StepModel):
    """The model t / mu + |r + J (dx, dlevel)|^2 / 2, in which the level moves with t at `rate`."""

    cdef cnp.ndarray residuals, jacobian
    cdef object change
    cdef int count
    cdef double mu, rate, largest
    cdef double *reduced  # the Jacobian in `units`, with t following
    cdef double *errors
    cdef double *triangle  # the QR factors of the damped Jacobian, where the normal equations are too poor
    cdef bint by_qr

    def __init__(self, squares, double rate, double mu, units, room):
        self.allocate(units, room)
        cdef int i, k, n = self.n
        self.jacobian = contiguous(squares[1], 2, n + 1)
        self.count, self.change, self.mu, self.rate = self.jacobian.shape[0], squares[2], mu, rate
        self.residuals = contiguous(squares[0], 1, self.count)
        self.reduced = zeros(<size_t> self.count * (n + 2))
        self.errors = self.reduced + <size_t> self.count * n
        cdef const double *J = data(self.jacobian)
        cdef const double *r = data(self.residuals)
        cdef double *following = self.scaled
        cdef double length = 0, slope = 1 / (mu * rate), one = 1, zero = 0, by_level
        for k in range(self.count):
            by_level = J[k * (n + 1) + n]
            length, slope = length + by_level * by_level, slope + r[k] * by_level
            for i in range(n):
                following[i] += by_level * J[k * (n + 1) + i]
                self.gradient[i] += r[k] * J[k * (n + 1) + i]
        for i in range(n):
            following[i] /= length
            self.gradient[i] -= slope * following[i]
        self.scale_gradient()
        for k in range(self.count):
            for i in range(n):
                self.reduced[k * n + i] = (J[k * (n + 1) + i] - J[k * (n + 1) + n] * following[i]) * self.units[i]
        dsyrk(b"U", b"N", &n, &self.count, &one, self.reduced, &n, &zero, self.hessian, &n)
        for i in range(n):
            self.largest = max(self.largest, self.hessian[i * (n + 1)])
            self.finite &= isfinite(self.hessian[i * (n + 1)]) != 0

    def __dealloc__(self):
        free(self.reduced)
        free(self.triangle)

    def corrected(self, cnp.ndarray step, double fall):
        """The last step, bent so that the residuals change as predicted; None if they will not.

        Where J spans many orders of magnitude, a step along a weak direction spoils the strong ones by its second
        order. Chord steps mend that for the price of a value each, and allow far longer steps.
        """
        cdef int i, n = self.n
        cdef double *intended = self.errors + self.count
        cdef double size, last = INFINITY
        cdef cnp.ndarray previous = step, changes
        for i in range(self.count):
            intended[i] = dot(n, data(self.jacobian) + i * (n + 1), data(step))
        for _ in range(MAX_CORRECTIONS):
            changes = contiguous(self.change(step), 1, self.count)
            for i in range(self.count):
                self.errors[i] = data(changes)[i] - intended[i]
            size = dot(self.count, self.errors, self.errors)
            if not size < 0.5 * last:
                return previous if last < 4 * fall else None
            if size < CORRECTED_SHARE * fall:
                break
            previous, last, step = step, size, cnp.PyArray_NewCopy(step, cnp.NPY_CORDER)
            self.least_squares(self.errors, 0)
            for i in range(n):
                data(step)[i] = self.clipped(i, data(step)[i] + self.units[i] * self.scaled[i])
        return step

    cdef int solve(self, double damping) except -1:
        cdef int i, k, info, n = self.n, columns = n + 1, rows = self.count + n, work_size = 32 * columns
        self.by_qr = not (self.largest < WELL_CONDITIONED * damping and self.cholesky(damping))
        if not self.by_qr:
            self.solve_by_cholesky(self.gradient, self.scaled)
            return 0
        if self.triangle == NULL:  # after the factors come the reflectors' scalars, a right side, and work space
            self.triangle = zeros(<size_t> (rows + 1) * columns + rows + work_size)
        cdef double *taus = self.triangle + <size_t> rows * columns
        memset(self.triangle, 0, <size_t> rows * columns * sizeof(double))
        for i in range(columns):
            for k in range(self.count):
                self.triangle[i * rows + k] = data(self.jacobian)[k * columns + i] * (self.units[i] if i < n else self.rate)
            if i < n:
                self.triangle[i * rows + self.count + i] = sqrt(damping)
        dgeqrf(&rows, &columns, self.triangle, &rows, taus, taus + columns + rows, &work_size, &info)
        self.least_squares(data(self.residuals), 1 / self.mu)
        return 0

    cdef void least_squares(self, const double *residuals, double slope) noexcept:
        """Fills `scaled` with the damped step for these residuals, and this `slope` of the cost in t."""
        cdef int i, k, info, n = self.n, columns = n + 1, rows = self.count + n
        if not self.by_qr:
            memset(self.scaled, 0, n * sizeof(double))
            for k in range(self.count):
                for i in range(n):
                    self.scaled[i] += residuals[k] * self.reduced[k * n + i]
            self.solve_by_cholesky(self.scaled, self.scaled)
            return
        cdef double *taus = self.triangle + <size_t> rows * columns
        cdef double *right = taus + columns
        for k in range(rows):
            right[k] = -residuals[k] if k < self.count else 0
        dormqr(b"L", b"T", &rows, &ONE, &columns, self.triangle, &rows, taus, right, &rows, right + rows, &ONE, &info)
        right[n] -= slope / self.triangle[n * (rows + 1)]
        back_substitute(columns, self.triangle, rows, right)
        memcpy(self.scaled, right, n * sizeof(double))

    cdef double curvature(self) noexcept:
        cdef double total = 0, moved
        cdef int k
        for k in range(self.count):
            moved = dot(self.n, self.reduced + k * self.n, self.scaled)
            total += moved * moved
        return total
