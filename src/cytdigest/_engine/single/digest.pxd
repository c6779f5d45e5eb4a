from cytdigest._engine.base.source cimport Source
from cytdigest._engine.kernels.chosen cimport Chunk
from cytdigest._engine.read.methods cimport Method
from cytdigest._engine.read.queries cimport Query
from cytdigest._engine.single.locking cimport Guarded


cdef class Digest(Guarded):
    cdef object __weakref__

    cdef Digest snapshot(self)
    cdef int write(self, Chunk value_chunk, const Source* weights) except -1
    cdef int add_under_lock(self, double value) except -1
    cdef object ask(self, Query query, Method method, object argument, double out_of)
