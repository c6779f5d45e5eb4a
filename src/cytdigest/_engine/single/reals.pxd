from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check


cdef double other_to_real(object value) except? -1


cdef inline double to_real(object value) except? -1:
    """A real number as a float, with NaN for a missing one."""
    return PyFloat_AS_DOUBLE(value) if PyFloat_Check(value) else other_to_real(value)
