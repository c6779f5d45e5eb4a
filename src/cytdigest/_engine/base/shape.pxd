# Finds gaps, spikes and edges in the data, which no curve inside one centroid could follow.
#
# Weight is even over a range if it is so on a plain axis or on a logarithmic one.

from cytdigest._engine.base.centroid cimport Centroid
from cytdigest._engine.base.stats cimport Block
from cytdigest._engine.base.streams cimport Stretch


cdef enum:
    MIN_EVIDENCE = 12  # fewer values can take any shape by chance


# What is needed to judge a shape.
cdef struct Gauge:
    double one_value  # the weight of an average value
    double step       # the size of the step, or 0


# Whether the values, or the centroids, would make the `pooled` that they are part of uneven.
cdef bint is_block_uneven(
    Block block, double weight, const Centroid* pooled, Gauge gauge
) noexcept nogil
cdef bint is_stretch_uneven(
    const Stretch* stretch, double weight, const Centroid* pooled, Gauge gauge
) noexcept nogil

# The width that half the weight would take where it is densest, roughly.
cdef double block_spread(Block block) noexcept nogil
cdef double stretch_spread(const Stretch* stretch, double weight) noexcept nogil

# Whether two neighbours would be uneven together, by more than chance.
cdef bint meet_unevenly(const Centroid* left, const Centroid* right, Gauge gauge) noexcept nogil

# Whether one of two neighbours is far narrower and denser than the other.
cdef bint is_spike_edge(const Centroid* left, const Centroid* right, Gauge gauge) noexcept nogil

# The share of their weight that an even spread would misplace, at the cut between them.
cdef double misfit_at_cut(const Centroid* left, const Centroid* right, Gauge gauge) noexcept nogil
