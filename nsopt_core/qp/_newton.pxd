cdef class NewtonSystem:
    cdef double[:, ::1] rows, scaled
    cdef double[::1, :] gram, factors
    cdef double[::1] softness, root, stiffness, mean, squares, along_simplex, work
    cdef int[::1] place
    cdef double simplex_weight, total
    cdef int m, count, r, order
    cdef bint boxed, in_step

    cdef bint factor(self, double* softness) noexcept nogil
    cdef void solve(self, double* change, double* shift, double shortfall) noexcept nogil
    cdef void form_in_step(self) noexcept nogil
    cdef void form_in_weights(self) noexcept nogil
    cdef void back_substitute(self, double* right) noexcept nogil


cdef inline double total(double* x, int count) noexcept nogil:
    cdef double result = 0
    cdef int i
    for i in range(count):
        result += x[i]
    return result
