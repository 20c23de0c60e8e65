"""The largest singular value of a complex matrix T in C order, from the smaller of T* T and T T*.

That Gram matrix is divided by its trace and reduced to a real tridiagonal one, which is stored as its k diagonal
entries, a zero, and the k - 1 beside them. Its determinants cost k steps, so no other eigenvalue need be found.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, sqrt
from scipy.linalg.cython_lapack cimport zhetrd

from plants.measures.kernels._small cimport cplx, multiply, reciprocal, scaled, sum_of_squares

cdef int SMALL_GRAM = 32  # the size up to which LAPACK is the slower
cdef int MAX_STEPS = 100


cdef double tridiagonal_gram(int rows, int columns, const cplx *T, double *tridiagonal, cplx *work) noexcept nogil:
    """Returns the trace, infinite if T is not finite. `work` is left with the reflectors, as zhetrd leaves them."""
    cdef int i, j, k = min(rows, columns), work_size = 32 * k
    cdef double trace = sum_of_squares(rows * columns, T), inverse
    cdef cplx *taus = work + k * k
    if not trace < 1e280:
        return INFINITY
    for i in range(2 * k):
        tridiagonal[i] = i == 0
    if k == 1 or not trace > 1e-300:
        return trace
    multiply(columns == k, columns != k, k, max(rows, columns), k, T, T, work, False)
    inverse = 1 / trace
    for i in range(k):
        for j in range(i, k):
            work[i * k + j] = scaled(inverse, work[i * k + j])
    if k > SMALL_GRAM:
        zhetrd(b"L", &k, work, &k, tridiagonal, tridiagonal + k + 1, taus, taus + k, &work_size, &i)
        return trace
    for i in range(k - 1):
        tridiagonal[i] = work[i * (k + 1)].real
        tridiagonal[k + i + 1] = reduce_column(k - 1 - i, work + i * (k + 1) + 1, k, taus + i, taus + k)
    tridiagonal[k - 1] = work[k * k - 1].real
    return trace


cdef inline double reduce_column(int n, cplx *v, int stride, cplx *tau, cplx *w) noexcept nogil:
    """Takes the column `v` to a real multiple of its first axis, which is returned, and transforms the block after it."""
    cdef int i, j
    cdef double length = sqrt(sum_of_squares(n, v))
    cdef cplx *A = v + stride
    cdef cplx factor, total
    if not length > 1e-100:
        tau[0] = 0
        return 0
    length = -copysign(length, v[0].real)
    tau[0], factor = scaled(1 / length, length - v[0]), reciprocal(v[0] - length)
    if n == 1:
        return length
    for i in range(n):
        v[i], w[i] = (v[i] * factor if i else 1), 0
    for j in range(n):  # w = tau A v, from the lower triangle
        factor, total = v[j], scaled(A[j * (stride + 1)].real, v[j])
        for i in range(j + 1, n):
            w[i] += A[j * stride + i] * factor
            total += A[j * stride + i].conjugate() * v[i]
        w[j] = tau[0] * (w[j] + total)
    total = 0
    for i in range(n):
        total += w[i].conjugate() * v[i]
    total = scaled(-0.5, tau[0] * total)
    for i in range(n):
        w[i] += total * v[i]
    for j in range(n):
        factor, total = w[j].conjugate(), v[j].conjugate()
        for i in range(j, n):
            A[j * stride + i] -= v[i] * factor + w[i] * total
    return length


cdef double largest_eigenvalue(int k, const double *tridiagonal, double floor) noexcept nogil:
    """The larger of that and `floor`, by Laguerre's iteration, which falls to it from above."""
    cdef double x = 0, first, second, step
    cdef int i
    if k <= 2:
        step = 0.5 * (tridiagonal[0] - tridiagonal[k - 1])
        return max(floor, 0.5 + sqrt(step * step + tridiagonal[3] * tridiagonal[3]) if k == 2 else 1.0)
    if floor >= 1 or (floor > 0 and pivots(k, tridiagonal, floor, &first, &second)):
        return floor
    for i in range(k):
        x += tridiagonal[i] * tridiagonal[i] + 2 * tridiagonal[k + i] * tridiagonal[k + i]
    x = sqrt(x)
    for _ in range(MAX_STEPS):
        if not pivots(k, tridiagonal, x, &first, &second):
            break
        step = k / (first + sqrt(fabs((k - 1) * (k * second - first * first))))
        x -= step
        if not step > 2 * DBL_EPSILON * x:
            break
    return max(floor, x)


cdef double largest_square(int rows, int columns, const cplx *T, cplx *work) noexcept nogil:
    """The square of the largest singular value. It is infinite if T is not finite."""
    cdef int k = min(rows, columns)
    cdef double *tridiagonal = <double *> (work + k * (k + 34))
    cdef double trace = tridiagonal_gram(rows, columns, T, tridiagonal, work)
    return trace * largest_eigenvalue(k, tridiagonal, 0) if trace < INFINITY else trace


cdef double top_singular_vectors(int rows, int columns, const cplx *T, cplx *u, cplx *v, cplx *work) noexcept nogil:
    """The largest singular value, with unit vectors for which T v = value u. Those mean nothing if it is 0 or infinite."""
    cdef int i, j, k = min(rows, columns), other = max(rows, columns)
    cdef cplx *narrow = v if columns == k else u
    cdef cplx *wide = u if columns == k else v
    cdef double *tridiagonal = <double *> (work + k * (k + 34))
    cdef double *vector = tridiagonal + 2 * k
    cdef double value = tridiagonal_gram(rows, columns, T, tridiagonal, work)
    cdef cplx total
    if not 1e-300 < value < INFINITY:
        return value if value == INFINITY else 0
    top_eigenvector(k, tridiagonal, vector, vector + k)
    for i in range(k):
        narrow[i] = vector[i]
    for j in range(k - 2, -1, -1):
        total = narrow[j + 1]
        for i in range(j + 2, k):
            total += work[j * k + i].conjugate() * narrow[i]
        total = total * work[k * k + j]
        narrow[j + 1] -= total
        for i in range(j + 2, k):
            narrow[i] -= total * work[j * k + i]
    for i in range(k):  # what was reduced is the transpose, which is the conjugate
        narrow[i] = narrow[i].conjugate()
    multiply(columns != k, False, other, k, 1, T, narrow, wide, False)
    value = sqrt(sum_of_squares(other, wide))
    for i in range(other):
        wide[i] = scaled(1 / value, wide[i])
    return value


cdef inline void top_eigenvector(int k, const double *tridiagonal, double *x, double *inverses) noexcept nogil:
    """By inverse iteration. It starts with the signs of the answer, which are those of the entries beside the diagonal."""
    cdef const double *beside = tridiagonal + k
    cdef double shift = largest_eigenvalue(k, tridiagonal, 0) * (1 + 8 * DBL_EPSILON), length
    cdef int i
    x[0] = 1
    for i in range(k):
        length = shift - tridiagonal[i] - (beside[i] * beside[i] * inverses[i - 1] if i else 0)
        inverses[i] = 1 / max(length, DBL_EPSILON * shift)
        x[i] = copysign(1, x[i - 1] * beside[i]) if i else 1
    for _ in range(2 if k > 1 else 0):
        for i in range(1, k):
            x[i] += beside[i] * inverses[i - 1] * x[i - 1]
        length = 0
        for i in range(k - 1, -1, -1):
            x[i] = (x[i] + (beside[i + 1] * x[i + 1] if i < k - 1 else 0)) * inverses[i]
            length += x[i] * x[i]
        length = 1 / sqrt(length)
        for i in range(k):
            x[i] *= length
