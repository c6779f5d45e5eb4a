# A problem is a sentence about a digest from outside, or NULL if there is none.

from cytdigest._engine.base.state cimport State


# What is wrong with a state that has just been filled in.
# Rounded rows with whole weights can only give sound fields, which need no check one by one.
cdef const char* state_problem(const State* state, bint fields_are_sound) noexcept nogil

# Mark a state as made from buckets, with this blur.
cdef const char* set_blur(State* state, double share, double distance) noexcept nogil

# The problem that is no fault of the digest's.
cdef const char* out_of_memory() noexcept nogil

# Raise ValueError or MemoryError, if there is a problem.
cdef int raise_problem(const char* problem) except -1
