from cytdigest._engine.single.locking cimport Guarded
from cytdigest._engine.read.methods cimport Method
from cytdigest._engine.read.queries cimport Query


cdef class Digest(Guarded):
    cdef object __weakref__

    cdef Digest snapshot(self)
    cdef int update_under_lock(
        self, const double* values, const double* weights, Py_ssize_t n
    ) except -1
    cdef int add_under_lock(self, double value) except -1
    cdef object ask(self, Query query, Method method, object argument, double out_of)
