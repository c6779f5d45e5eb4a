from cytdigest._engine.base.state cimport State, Status, Workspace
from cytdigest._engine.base.stats cimport Block


# Add a value of weight 1 straight to its centroid. False, with no change, if that will not do.
cdef bint add_directly(State* state, double value) noexcept nogil

# Add a finite value of weight 1, by whichever way will do. A failure changes nothing.
cdef Status ingest_one(State* state, double value, Workspace* workspace) noexcept nogil

# Add our own copy of some checked values: directly if they suit that, and otherwise through the
# buffer, which may be swept in at once. A failure changes nothing.
cdef Status ingest_batch(State* state, Block block, Workspace* workspace) noexcept nogil
