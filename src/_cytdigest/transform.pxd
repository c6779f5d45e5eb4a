# Writes that work on whole digests. Each may leave `state` half done when it fails, so callers
# work on a copy.

from _cytdigest.state cimport State, Status, Workspace


cdef Status merge(State* state, const State* other, Workspace* workspace) noexcept nogil
cdef Status decay(State* state, double factor, Workspace* workspace) noexcept nogil
cdef Status rescale(State* state, double factor, double shift, Workspace* workspace) noexcept nogil
