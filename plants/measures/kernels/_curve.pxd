from plants.measures.kernels._hessenberg cimport Hessenberg


cdef struct Sample:
    double t
    double value  # on entry, a guess
    double merit  # what is climbed: an increasing function of the value
    double slope  # of the merit in t


cdef class Curve:
    cdef Hessenberg form
    cdef bint discrete
    cdef double far, floor

    cdef bint sample(self, Sample *at) noexcept nogil
    cdef double merit(self, double value) noexcept nogil
    cdef tuple ascend(self, Sample at, double curvature, double width, double rival, double ceiling)
