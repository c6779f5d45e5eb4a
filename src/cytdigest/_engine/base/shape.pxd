# Finds gaps, spikes and edges in the data, which no curve inside one centroid could follow.
#
# Weight is even over a range if it is so on a plain axis or on a logarithmic one.

from libc.stdint cimport uint64_t

from cytdigest._engine.base.centroid cimport Centroid
from cytdigest._engine.base.stats cimport Block
from cytdigest._engine.base.streams cimport Stretch
from cytdigest._engine.kernels.chosen cimport bit_length


cdef enum:
    MIN_EVIDENCE = 12  # fewer values can take any shape by chance
    TIES_PER_STEP = 16  # a step accounts for ties up to this many times its average weight


cdef enum:
    # Values that go straight to their centroids cannot show that they are tied. So each time the
    # count has grown by a seventh to a quarter, about this many are sorted instead.
    AUDIT_VALUES = 1024


cdef inline uint64_t since_audit(uint64_t count) noexcept nogil:
    """How many values ago the last audit began."""
    return count & ((<uint64_t>1 << bit_length(count | 7) - 3) - 1)


# What is needed to judge a shape.
cdef struct Gauge:
    double one_value  # the weight of an average value
    double step       # the size of the step, or 0


cdef inline double tie_allowance(double weight, double width, Gauge gauge) noexcept nogil:
    """The weight on one value that the step accounts for, where `weight` is spread over `width`."""
    return TIES_PER_STEP * weight * (gauge.step / (width + gauge.step)) if gauge.step else 0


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

# Whether a centroid is far sparser than both its neighbours. No curve dips in the middle.
cdef bint is_sparser_than_both(
    const Centroid* left, const Centroid* middle, const Centroid* right, Gauge gauge
) noexcept nogil


cdef inline bint is_valley(
    const Centroid* left, const Centroid* middle, const Centroid* right, Gauge gauge
) noexcept nogil:
    """The same, after a quick test that nearly all centroids fail."""
    cdef double width = middle.high - middle.low
    return (
        (width * left.weight > 2 * (left.high - left.low) * middle.weight)
        & (width * right.weight > 2 * (right.high - right.low) * middle.weight)
    ) and is_sparser_than_both(left, middle, right, gauge)


# The share of their weight that an even spread would misplace, at the cut between them.
cdef double misfit_at_cut(const Centroid* left, const Centroid* right, Gauge gauge) noexcept nogil
