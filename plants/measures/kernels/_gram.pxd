from plants.measures.kernels._small cimport cplx


cdef inline size_t gram_room(int rows, int columns) noexcept nogil:
    """The complex numbers of work space that the functions here need."""
    cdef size_t k = min(rows, columns)
    return k * (k + 38)


cdef double tridiagonal_gram(int rows, int columns, const cplx *T, double *tridiagonal, cplx *work) noexcept nogil
cdef double largest_eigenvalue(int k, const double *tridiagonal, double floor) noexcept nogil
cdef double largest_square(int rows, int columns, const cplx *T, cplx *work) noexcept nogil
cdef double top_singular_vectors(int rows, int columns, const cplx *T, cplx *u, cplx *v, cplx *work) noexcept nogil


cdef inline double pivots(int k, const double *tridiagonal, double x, double *first, double *second) noexcept nogil:
    """det(I - M / x) for the tridiagonal M, or 0 unless x is above every eigenvalue.

    Leaves the sum of 1 / (x - eigenvalue) in `first`, and the sum of its squares in `second`.
    """
    cdef double inverse = 0, slope = 0, bend = 0, determinant = 1, over_x = 1 / x, pivot, coupling
    cdef int i
    first[0] = second[0] = 0
    for i in range(k):  # `slope` and `bend` are the pivot's first and second derivative in x, over the pivot
        coupling = tridiagonal[k + i] * tridiagonal[k + i] * inverse
        pivot = x - tridiagonal[i] - coupling
        if not pivot > 0:
            return 0
        inverse, determinant = 1 / pivot, determinant * pivot * over_x
        slope, bend = (1 + coupling * slope) * inverse, coupling * (bend - 2 * slope * slope) * inverse
        first[0] += slope
        second[0] += slope * slope - bend
    return determinant
