from cytdigest._engine.base.state cimport State, Status, Workspace
from cytdigest._engine.base.stats cimport Block, Stats


# Whether a digest has seen so many values that n more should mostly fit its centroids.
cdef bint is_settled(const State* state, Py_ssize_t n) noexcept nogil

# Add our own copy of checked values, which have the statistics `gained`: to bins where that pays,
# and otherwise by sorting. Nothing may be pending. A failure changes nothing.
cdef Status merge_block(
    State* state, Block block, const Stats* gained, Workspace* workspace
) noexcept nogil
