from libc.stdint cimport uint8_t

from cytdigest._engine.base.state cimport State, Workspace


cdef struct Bytes:
    const uint8_t* data
    Py_ssize_t size


# The digest's bytes, which last until the workspace is next used. NULL data: out of memory.
cdef Bytes encode(const State* state, bint full, Workspace* workspace) noexcept nogil

# The oldest version that holds all of a digest, which is the one that it is stored in.
cdef int version_for(const State* state) noexcept nogil

# Replace `state` by a stored digest. Returns NULL, or a problem for `raise_decoding_problem`;
# `state` is then fit only to be cleared or decoded into.
cdef const char* decode(Bytes stored, State* state, Workspace* workspace) noexcept nogil
cdef int raise_decoding_problem(const char* problem, Bytes stored) except -1
