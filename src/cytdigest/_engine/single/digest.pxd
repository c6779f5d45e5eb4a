from cytdigest._engine.base.source cimport Source
from cytdigest._engine.kernels.chosen cimport Chunk
from cytdigest._engine.single.queryable cimport Queryable


cdef class Digest(Queryable):
    cdef object __weakref__

    cdef Digest snapshot(self)
    cdef int write(self, Chunk value_chunk, const Source* weights) except -1
    cdef int add_under_lock(self, double value) except -1
