"""The few products and sums that every evaluation needs, each in one call. NumPy would take several."""

cimport numpy as cnp
from libc.math cimport sqrt
from libc.stdlib cimport free

from plants.measures.kernels._small cimport contiguous, data, numbers, real_product, zeros

cnp.import_array()


def closed_matrix(base, left, K, right):
    """base + left K right."""
    cdef cnp.ndarray result = cnp.PyArray_NewCopy(contiguous(base, cnp.NPY_DOUBLE, 2), cnp.NPY_CORDER)
    add_product(False, left, K, right, result)
    return result


def pulled_back(cnp.ndarray left, gradient, cnp.ndarray right):
    """left' gradient right'."""
    cdef cnp.ndarray result = zeros(2, left.shape[1], right.shape[0])
    add_product(True, left, gradient, right, result)
    return result


cdef int add_product(bint transposed, left, middle, right, cnp.ndarray result) except -1:
    cdef cnp.ndarray L = contiguous(left, cnp.NPY_DOUBLE, 2), R = contiguous(right, cnp.NPY_DOUBLE, 2)
    cdef cnp.ndarray M = contiguous(middle, cnp.NPY_DOUBLE, 2)
    cdef int rows = result.shape[0], columns = result.shape[1], a = M.shape[0], b = M.shape[1]
    if (L.shape[transposed] != rows or L.shape[1 - transposed] != a or R.shape[transposed] != b
            or R.shape[1 - transposed] != columns):
        raise ValueError(f"A matrix of {a} x {b} does not fit the loop.")
    cdef double *half = numbers(<size_t> rows * b)
    real_product(transposed, False, rows, a, b, data(L), L.shape[1], data(M), b, half, b, 0)
    real_product(False, transposed, rows, b, columns, half, b, data(R), R.shape[1], data(result), columns, 1)
    free(half)
    return 0


def scaled_distance(K, centre, factors):
    """The length of (K - centre) * factors, for matrices of one shape."""
    cdef cnp.ndarray gain = contiguous(K, cnp.NPY_DOUBLE, 2), origin = contiguous(centre, cnp.NPY_DOUBLE, 2)
    cdef cnp.ndarray scales = contiguous(factors, cnp.NPY_DOUBLE, 2)
    cdef double total = 0, entry
    cdef Py_ssize_t i
    if not cnp.PyArray_SAMESHAPE(gain, origin) or not cnp.PyArray_SAMESHAPE(gain, scales):
        raise ValueError("The gain has another shape than its units.")
    for i in range(cnp.PyArray_SIZE(gain)):
        entry = (data(gain)[i] - data(origin)[i]) * data(scales)[i]
        total += entry * entry
    return sqrt(total)


def add_derivatives(cnp.ndarray gradient, cnp.ndarray hessian, first, second, double rate):
    """Adds a term's derivatives in (gain, its level) to sums in (gain, level), where its level moves at `rate`."""
    cdef cnp.ndarray g = contiguous(first, cnp.NPY_DOUBLE, 1), H = contiguous(second, cnp.NPY_DOUBLE, 2)
    cdef Py_ssize_t i, j, n = g.shape[0]
    cdef double factor
    if not (cnp.PyArray_SAMESHAPE(g, gradient) and cnp.PyArray_SAMESHAPE(H, hessian) and H.shape[0] == H.shape[1] == n):
        raise ValueError("The derivatives have other shapes than their sums.")
    for i in range(n if rate else n - 1):
        factor = rate if i == n - 1 else 1
        data(gradient)[i] += factor * data(g)[i]
        for j in range(i * n, i * n + n - 1):
            data(hessian)[j] += factor * data(H)[j]
        if rate:
            data(hessian)[i * n + n - 1] += factor * rate * data(H)[i * n + n - 1]
