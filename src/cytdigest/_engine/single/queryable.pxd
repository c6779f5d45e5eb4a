from cytdigest._engine.read.methods cimport Method
from cytdigest._engine.read.queries cimport Query
from cytdigest._engine.single.locking cimport Guarded


cdef class Queryable(Guarded):
    cdef object ask(self, Query query, Method method, object argument, double out_of)
