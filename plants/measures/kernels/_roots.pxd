from plants.measures.kernels._hessenberg cimport Hessenberg


cdef double reach_beyond(Hessenberg form, Hessenberg earlier, bint discrete, double ceiling) except? -1
