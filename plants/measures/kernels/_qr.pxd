from plants.measures.kernels._small cimport cplx

cdef int work_size_for(int n) noexcept nogil
cdef void to_hessenberg(int n, int low, int high, double *H, double *taus, double *work, int work_size) noexcept nogil
cdef void reflect(int n, int low, int high, double *H, double *taus, bint transposed, int columns, double *X,
                  double *work, int work_size) noexcept nogil
cdef bint qr_iteration(int n, int low, int high, double *H, int stride, double *real, double *imag, double *Z,
                       double *work, int work_size) noexcept nogil


cdef class SchurForm:
    cdef int n
    cdef double *T
    cdef double *Z
    cdef double *scales
    cdef double *real
    cdef double *imag
    cdef double *work

    cdef int factor(self, const double *A, int n, int stride, bint balanced) except -1
    cdef double outermost(self, bint discrete) noexcept nogil
    cdef int into_modes(self, int a, const double *left, cplx *inputs, int b, const double *right,
                        cplx *outputs) except -1
