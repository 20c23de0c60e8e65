from plants.measures.kernels._small cimport cplx

cdef double invert_defect(int m, cplx *gram) noexcept nogil
