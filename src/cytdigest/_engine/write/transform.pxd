from cytdigest._engine.base.state cimport State, Status, Workspace


# After a failure of either, `state` can only be cleared: work on a draft.
cdef Status decay(State* state, double factor, Workspace* workspace) noexcept nogil
cdef Status rescale(State* state, double factor, double offset, Workspace* workspace) noexcept nogil
