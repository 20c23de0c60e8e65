from plants.measures.kernels._hessenberg cimport Hessenberg


cdef double shift_for(Hessenberg form, bint discrete, double origin) noexcept nogil
cdef list boundary_frequencies(Hessenberg form, bint discrete, double origin, double *P, double *E, int size)
