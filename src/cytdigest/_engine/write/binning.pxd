from cytdigest._engine.base.state cimport State, Status, Workspace
from cytdigest._engine.base.stats cimport Block, Stats


# Whether n values outnumber the centroids, and the digest is settled: it has seen so many values
# that these should mostly fit.
cdef bint suits_binning(const State* state, Py_ssize_t n) noexcept nogil

# Add our own copy of checked values, which have the statistics `gained`: to bins where that pays,
# and otherwise by sorting. Nothing may be pending. A failure changes nothing.
cdef Status bin_or_sort(
    State* state, Block block, const Stats* gained, Workspace* workspace
) noexcept nogil
