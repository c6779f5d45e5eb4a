# A centroid as storage rounds it. Queries read it so too, which makes a loaded digest answer as
# the original did. The live centroids are never rounded, or the error would grow with each write.
#
# Rounding a rounded centroid changes nothing. These are inline because storing a digest is little
# more than a loop over them.

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t

from cytdigest._engine.base.centroid cimport Centroid, clamp, has_finite_width
from cytdigest._engine.base.floats cimport NEAR_UNDERFLOW
from cytdigest._engine.base.grid cimport from_ordinal, ordinal, roundest_ordinal
from cytdigest._engine.base.stats cimport Grain
from cytdigest._engine.base.step cimport has_step, index_at_least, index_at_most, value_of
from cytdigest._engine.kernels.chosen cimport bit_length, from_bits


cdef enum:
    # Fewer values than this can leave a wide margin in their tile by chance, so their ends are
    # worth their bytes.
    FEW_VALUES = 24
    # Ends keep at most this many bits of their distance from the roundest number between them.
    END_BITS = 5
    # They never move by more than 2**46 ordinals, a 64th of their value.
    MAX_END_SHIFT = 46
    # A mean has 2**MEAN_BITS levels for each square root of the weight. Fewer save bytes, but
    # their error builds up when a digest is stored thousands of times.
    MEAN_BITS = 5
    FRACTIONAL_MEAN_BITS = 13  # in all, where the weight does not tell the number of values


# The ordinals from `start` up to but not including `stop`.
cdef struct Span:
    uint64_t start
    uint64_t stop


cdef inline Span rounded_span(
    const Centroid* centroid, bint is_first, bint is_last, const Grain* grain
) noexcept nogil:
    """The range moved out to round ordinals, short of its neighbours' and of the extremes."""
    cdef uint64_t first = ordinal(centroid.low), last = ordinal(centroid.high)
    cdef uint64_t middle, margin, before, after
    cdef Span span = Span(first, last + 1)
    cdef int bits = END_BITS
    if first == last:
        return span
    if grain.whole_weights and centroid.weight >= FEW_VALUES:
        # Among w values, a margin of less than about 4 / w says nothing.
        bits = min(bit_length(<uint64_t><int64_t>centroid.weight) - 3, END_BITS)
    middle = roundest_ordinal(first, last)
    bits = bit_length((middle - first - 1) | (last - middle) | 1) - bits
    margin = (<uint64_t>1 << min(max(bits, 0), MAX_END_SHIFT)) - 1
    before, after = first, last
    if not is_first:
        before = ordinal((centroid - 1).high)
        span.start = first & ~margin
    if not is_last:
        after = ordinal(centroid[1].low)
        span.stop = (last | margin) + 1
    # Most centroids have their tile to themselves, and cannot reach a neighbour's side of a cut.
    # The tile is twice the lowest set bit of `middle`.
    if min(before ^ middle, after ^ middle) >> 1 >= middle & -middle:
        return span
    if not is_first:
        span.start = max(span.start, roundest_ordinal(before, first))
    if not is_last:
        span.stop = min(span.stop, roundest_ordinal(last, after))
    if not has_finite_width(from_ordinal(span.start), from_ordinal(span.stop - 1)):
        return Span(first, last + 1)
    return span


cdef inline void set_range(Centroid* centroid, Span span, const Grain* grain) noexcept nogil:
    """Give the centroid the least and greatest values that the span can hold."""
    centroid.low = from_ordinal(span.start)
    centroid.high = from_ordinal(span.stop - 1)
    if has_step(&grain.step):
        centroid.low = value_of(&grain.step, index_at_least(&grain.step, centroid.low))
        centroid.high = value_of(&grain.step, index_at_most(&grain.step, centroid.high))


cdef inline int mean_bits(int64_t weight, bint whole_weights) noexcept nogil:
    """A mean is stored as one of 2**bits + 1 levels across the range."""
    if not whole_weights:
        return FRACTIONAL_MEAN_BITS
    return (bit_length(<uint64_t>weight | 1) >> 1) + MEAN_BITS


cdef inline double power_of_two(int exponent) noexcept nogil:
    return from_bits(<uint64_t>(1023 + exponent) << 52)


cdef inline double mean_at_level(const Centroid* centroid, int64_t level, int bits) noexcept nogil:
    cdef double share = <double>level * power_of_two(-bits)
    return clamp(centroid.low + (centroid.high - centroid.low) * share, centroid.low, centroid.high)


cdef inline int64_t nearest_level(
    const Centroid* centroid, double mean_offset, int bits
) noexcept nogil:
    return <int64_t>(
        clamp(mean_offset / (centroid.high - centroid.low), 0, 1) * power_of_two(bits) + 0.5
    )


cdef inline int64_t level_of_mean(
    const Centroid* centroid, double mean_offset, int bits
) noexcept nogil:
    """The level to store for a mean, where the range is not a point."""
    cdef int64_t level = nearest_level(centroid, mean_offset, bits)
    cdef double width = centroid.high - centroid.low
    if width * power_of_two(48 - bits) < fabs(centroid.low) + NEAR_UNDERFLOW:
        # The levels may be under 16 floats apart: choose the one that a reload would choose.
        level = nearest_level(centroid, mean_at_level(centroid, level, bits) - centroid.low, bits)
    return level


cdef inline double round_centroid(
    const Centroid* live, Span span, const Grain* grain, Centroid* rounded
) noexcept nogil:
    """Fill `rounded`, given its `rounded_span`, and return its mean."""
    cdef bint whole = grain.whole_weights
    cdef int bits = mean_bits(<int64_t>live.weight if whole else 0, whole)
    cdef double mean = live.low
    rounded[0] = live[0]
    if live.low != live.high:
        set_range(rounded, span, grain)
        mean = mean_at_level(
            rounded, level_of_mean(rounded, (live.low - rounded.low) + live.mean_offset, bits), bits
        )
    rounded.mean_offset = mean - rounded.low
    return mean
