# Each raises ValueError, or TypeError, for a setting that no digest may have.
cdef double checked_compression(object compression) except -1
cdef int scale_code(object scale) except -1
cdef int method_code(object method) except -1
