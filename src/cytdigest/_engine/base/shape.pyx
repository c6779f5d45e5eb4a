"""Judges how evenly weight is spread, allowing for chance."""

from libc.float cimport DBL_MIN
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

from cytdigest._engine.base.grid cimport ordinal

# Unevenness counts once it misplaces this share of the weight. Less would spend centroids on the
# gentle slopes that the curve follows anyway.
cdef const double MATERIAL = 0.1
# No gentle slope misplaces much within this share of either end of a range, so less counts there.
# That finds the foot of a spike.
cdef const double END_SHARE = 1 / 32.0
cdef const double MATERIAL_AT_AN_END = 0.02
# It must also be this many standard deviations more than either, so that noise makes few cuts.
cdef const double DEVIATIONS = 3
# Neighbours stay apart on this share of the evidence that would part them, so cuts do not flicker.
cdef const double KEEP = 0.8
# A spike is this many times narrower than its neighbour, and this many times denser.
cdef const double NARROW = 8
cdef const double DENSE = 1.5
# A valley is this many times sparser than the centroids on both sides, beyond chance.
cdef const double VALLEY_DEPTH = 2.3
# A gap counts once it would hold this many values at the density around it,
cdef const double GAP_VALUES = 16
# and is at least this share of the range.
cdef const double GAP_SHARE = 1 / 32.0


# Positions in a range, from 0 to 1.
cdef struct Axis:
    double low
    double per_length
    double step  # as a share of the range
    bint logarithmic


cdef inline double length(double low, double high, bint logarithmic) noexcept nogil:
    """A float's ordinal stands in for its logarithm."""
    return <double><int64_t>(ordinal(high) - ordinal(low)) if logarithmic else high - low


cdef inline Axis axis_across(double low, double high, Gauge gauge, bint logarithmic) noexcept nogil:
    logarithmic |= high - low < DBL_MIN  # its reciprocal would overflow, and the two axes agree
    cdef double step = 0 if logarithmic else gauge.step
    cdef double per_length = 1 / (length(low, high, logarithmic) + step)
    return Axis(low, per_length, step * per_length, logarithmic)


cdef inline double position(const Axis* axis, double x) noexcept nogil:
    return length(axis.low, x, axis.logarithmic) * axis.per_length


cdef inline int count_axes(double low, double high) noexcept nogil:
    """The logarithmic axis is worth trying only where the range doubles."""
    return 1 + ((low > 0 and high > 2 * low) or (high < 0 and low < 2 * high))


cdef inline double tolerance(double weight, const Centroid* pooled, Gauge gauge) noexcept nogil:
    """The share of `weight` that may be misplaced, as part of `pooled`."""
    return MATERIAL * (pooled.weight / weight) + DEVIATIONS / 2 * sqrt(gauge.one_value / weight)


cdef bint is_block_uneven(
    Block block, double weight, const Centroid* pooled, Gauge gauge
) noexcept nogil:
    """It looks at the quartiles alone, and passes over the weights of single values."""
    cdef double allowed, misfit, place
    cdef Axis axis
    cdef int logarithmic, quarter
    if block.weights:
        gauge.one_value = weight / block.size
    allowed = tolerance(weight, pooled, gauge)
    for logarithmic in range(count_axes(pooled.low, pooled.high)):
        axis = axis_across(pooled.low, pooled.high, gauge, logarithmic)
        misfit = 0
        for quarter in range(1, 4):
            place = position(&axis, block.values[(block.size * quarter) >> 2]) + axis.step / 2
            misfit = max(misfit, fabs(place - quarter / 4.0))
        if not misfit - axis.step / 2 > allowed:
            return False
    return True


cdef bint is_stretch_uneven(
    const Stretch* stretch, double weight, const Centroid* pooled, Gauge gauge
) noexcept nogil:
    cdef double allowed = tolerance(weight, pooled, gauge), misfit, below, start, stop
    cdef double stricter = (MATERIAL - MATERIAL_AT_AN_END) * pooled.weight, lacking, excess
    cdef const Centroid* part
    cdef Axis axis
    cdef int logarithmic
    cdef Py_ssize_t i
    for logarithmic in range(count_axes(pooled.low, pooled.high)):
        axis = axis_across(pooled.low, pooled.high, gauge, logarithmic)
        misfit = below = 0  # in weight, which spares a division
        for i in range(stretch.size):
            part = stretch.centroids + i
            start, stop = position(&axis, part.low), position(&axis, part.high) + axis.step
            lacking = weight * start - below
            below += part.weight
            excess = below - weight * stop
            misfit = max(misfit, lacking, excess)
            # Ties have rules of their own, and would use up the shape cuts.
            if ((stop < END_SHARE) | (start > 1 - END_SHARE)) and part.low < part.high:
                misfit = max(misfit, stricter + (excess if stop < END_SHARE else lacking))
        if not misfit > allowed * weight:
            return False
    return True


cdef double block_spread(Block block) noexcept nogil:
    cdef Py_ssize_t quarter = block.size // 4, i
    cdef double narrowest = block.values[block.size - 1] - block.values[block.size - 1 - quarter]
    for i in range(3):
        narrowest = min(narrowest, block.values[(i + 1) * quarter] - block.values[i * quarter])
    return 2 * narrowest


cdef double stretch_spread(const Stretch* stretch, double weight) noexcept nogil:
    cdef const Centroid* first = stretch.centroids
    cdef const Centroid* last = first + stretch.size - 1
    cdef double outside = first.weight
    while first != last and outside < weight / 4:
        first += 1
        outside += first.weight
    outside = last.weight
    while first != last and outside < weight / 4:
        last -= 1
        outside += last.weight
    return last.high - first.low


cdef bint meet_unevenly(const Centroid* left, const Centroid* right, Gauge gauge) noexcept nogil:
    cdef double weight = left.weight + right.weight, count = weight / gauge.one_value
    cdef double share = left.weight / weight, left_end, right_start, gap, expected, excess
    cdef Axis axis
    cdef int logarithmic
    for logarithmic in range(count_axes(left.low, right.high)):
        axis = axis_across(left.low, right.high, gauge, logarithmic)
        left_end = position(&axis, left.high) + axis.step
        right_start = position(&axis, right.low)
        gap = right_start - left_end
        if gap > GAP_SHARE and gap * (count - 2) > GAP_VALUES * (1 - gap):
            continue
        # Judged against the smaller side, so that a young spike shows beside a heavy neighbour.
        expected = left_end if share - left_end > right_start - share else right_start
        excess = (fabs(share - expected) / KEEP - 2 * MATERIAL * min(share, 1 - share)) * count
        if not (
            excess > 0
            and excess * excess > DEVIATIONS ** 2 * (expected * (1 - expected) * count + 2)
        ):
            return False
    return True


cdef bint is_spike_edge(const Centroid* left, const Centroid* right, Gauge gauge) noexcept nogil:
    cdef double left_width = right.low - left.low, right_width = right.high - left.high
    if left_width > right_width:
        left, right = right, left
        left_width, right_width = right_width, left_width
    return (
        NARROW * left_width < right_width and left.weight >= MIN_EVIDENCE * gauge.one_value
        and left.weight / right.weight > DENSE * (left_width / right_width)
    )


cdef inline double density(const Centroid* centroid, Gauge gauge) noexcept nogil:
    """In values, or 0 where there are too few to tell."""
    cdef double count = centroid.weight / gauge.one_value
    if count < MIN_EVIDENCE or centroid.low == centroid.high:
        return 0
    return count / (centroid.high - centroid.low + gauge.step)


cdef bint is_sparser_than_both(
    const Centroid* left, const Centroid* middle, const Centroid* right, Gauge gauge
) noexcept nogil:
    cdef double depth = VALLEY_DEPTH * (1 + DEVIATIONS * sqrt(gauge.one_value / middle.weight))
    return 0 < depth * density(middle, gauge) < min(density(left, gauge), density(right, gauge))


cdef double misfit_at_cut(const Centroid* left, const Centroid* right, Gauge gauge) noexcept nogil:
    cdef double share = left.weight / (left.weight + right.weight), misfit = 1
    cdef Axis axis
    cdef int logarithmic
    for logarithmic in range(count_axes(left.low, right.high)):
        axis = axis_across(left.low, right.high, gauge, logarithmic)
        misfit = min(
            max(share - position(&axis, left.high) - axis.step, position(&axis, right.low) - share),
            misfit,
        )
    return max(misfit, 0)
