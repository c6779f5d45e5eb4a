from cytdigest._engine.base.source cimport Source
from cytdigest._engine.kernels.chosen cimport Chunk


# Read `source` with the functions of base/source.pxd, for as long as this object is held.
cdef class Numbers:
    cdef Source source
    cdef object memory  # keeps the chunks, and what they point to, alive


# Describe a buffer of one axis. False if its items are not numbers that the engine reads.
cdef bint describe_buffer(const Py_buffer* view, Chunk* chunk) noexcept
