from cytdigest._engine.base.state cimport State, Status, Workspace


# Add everything in the other digest. After a failure, `state` can only be cleared: work on a draft.
cdef Status merge_digest(State* state, const State* other, Workspace* workspace) noexcept nogil
