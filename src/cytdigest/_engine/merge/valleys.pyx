"""Cuts centroids that lie across a valley, which shows only beside their neighbours.

Such a centroid's own values may never show it: its mean is central, and each batch brings too few.
"""

from libc.stdint cimport UINT64_MAX, uint64_t
from libc.string cimport memcpy, memmove

from cytdigest._engine.base.centroid cimport Centroid, reserve_centroids
from cytdigest._engine.base.grid cimport roundest
from cytdigest._engine.base.shape cimport is_valley
from cytdigest._engine.base.size_rule cimport room_to_cut
from cytdigest._engine.base.streams cimport Stretch, take_below
from cytdigest._engine.kernels.chosen cimport to_bits

# A centroid lighter than this share of its room may stay across a valley.
cdef const double LEAST_ROOM = 1 / 8.0
# One small merge in so many looks. More find a valley later, when the cut costs more certainty.
cdef const uint64_t MERGES_PER_LOOK = 8


cdef inline bint is_time_to_look(double total, double old_weight) noexcept nogil:
    """The draw is a hash of the total weight, so that the same calls give the same digest."""
    cdef uint64_t draw = (to_bits(total) ^ to_bits(total) >> 32) * 0x9E3779B97F4A7C15ULL
    return MERGES_PER_LOOK * (total - old_weight) > total or draw < UINT64_MAX // MERGES_PER_LOOK


cdef bint cut_valleys(Centroids* centroids, const Rule* rule, double old_weight) noexcept nogil:
    cdef Centroid halves[2]
    cdef Centroid* middle
    cdef Stretch upper
    cdef double before = 0
    cdef Py_ssize_t i = 1
    if old_weight == 0 or rule.exact or not is_time_to_look(rule.limit.total, old_weight):
        return True
    while i < centroids.size - 1:
        middle = centroids.data + i
        before += (middle - 1).weight
        if is_valley(middle - 1, middle, middle + 1, rule.gauge) and (
            middle.weight > LEAST_ROOM * room_to_cut(rule, before)
        ):
            halves[1] = middle[0]
            upper = Stretch(
                &halves[1], 1, &rule.grain, (middle - 1).doubt_above, middle[1].doubt_below
            )
            take_below(&upper, roundest(middle.low, middle.high))
            if not reserve_centroids(centroids, centroids.size + 1):
                return False
            middle = centroids.data + i
            memmove(middle + 1, middle, (centroids.size - i) * sizeof(Centroid))
            memcpy(middle, halves, sizeof(halves))
            centroids.size += 1
        i += 1
    return True
