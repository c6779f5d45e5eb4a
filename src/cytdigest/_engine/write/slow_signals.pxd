from cytdigest._engine.base.centroid cimport Centroids
from cytdigest._engine.base.stats cimport Block
from cytdigest._engine.kernels.chosen cimport Bin


# Whether neighbouring values of the block tend to stay among a few centroids.
cdef bint is_slow_signal(const Centroids* centroids, Block block) noexcept nogil

# Add each run of values that open bins can take whole. The other runs go to `missed`; returns how
# many values those are.
cdef Py_ssize_t place_runs(
    const Centroids* centroids, Bin* bins, Block block, double* missed
) noexcept nogil
