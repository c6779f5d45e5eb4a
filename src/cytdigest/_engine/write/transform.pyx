"""Changes to a whole digest: multiplying its weights, and mapping its values."""

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport fabs, floor
from libc.stdint cimport uint64_t

from cytdigest._engine.base.buckets cimport mapped_blur
from cytdigest._engine.base.centroid cimport Centroid, Centroids, clamp, has_finite_width, join
from cytdigest._engine.base.floats cimport LIGHTEST_MODERATE, NEAR_UNDERFLOW, WHOLE_LIMIT
from cytdigest._engine.base.grid cimport next_down, next_up
from cytdigest._engine.base.state cimport (
    NO_MEMORY, OK, OUT_OF_RANGE, TOO_HEAVY, adopt_merged, can_take, clear_state, forget_derived
)
from cytdigest._engine.base.stats cimport Block, Stats, add_weight_error, checked_sum
from cytdigest._engine.base.step cimport mapped_step
from cytdigest._engine.merge.merging cimport merge_values
from cytdigest._engine.write.pending cimport flush, make_writable


cdef Status restore_size_rule(State* state, Workspace* workspace) noexcept nogil:
    cdef Stats after = state.stats
    return (
        merge_values(state, Block(NULL, NULL, 0), False, &after, workspace)
        or adopt_merged(state, workspace, &after)
    )


cdef inline double decayed(double weight, double factor, double least) noexcept nogil:
    return weight * factor if weight * factor >= least else 0


cdef void drop_weightless(Centroids* centroids) noexcept nogil:
    """An end stays, with the least weight there is, while real weight may lie out there."""
    cdef Centroid* data = centroids.data
    cdef Py_ssize_t first = 0, last = centroids.size - 1, kept = 0, i
    while first < last and data[first].weight == 0 and data[first + 1].doubt_below == 0:
        first += 1
    while first < last and data[last].weight == 0 and data[last - 1].doubt_above == 0:
        last -= 1
    for i in range(first, last + 1):
        if data[i].weight != 0 or i == first or i == last:
            data[kept] = data[i]
            data[kept].weight = max(data[i].weight, next_up(0))
            kept += 1
    centroids.size = kept


cdef Status decay(State* state, double factor, Workspace* workspace) noexcept nogil:
    cdef Stats* stats = &state.stats
    cdef Centroid* centroid
    cdef double total = 0, least
    cdef uint64_t missing = state.missing
    cdef Py_ssize_t i
    if flush(state, workspace):
        return NO_MEMORY
    if stats.count == 0:
        return OK
    if factor > 1 and not can_take(state, stats.weight * (factor - 1), 0):
        return TOO_HEAVY
    make_writable(state)
    # Subnormal weights stop shrinking, so they count as having underflowed, unless the total is so
    # small that they are a real share of it.
    least = DBL_MIN if stats.weight * factor > NEAR_UNDERFLOW and factor < 1 else 0
    for i in range(state.centroids.size):
        centroid = &state.centroids.data[i]
        centroid.weight = decayed(centroid.weight, factor, least)
        centroid.doubt_below = decayed(centroid.doubt_below, factor, least)
        centroid.doubt_above = decayed(centroid.doubt_above, factor, least)
        total += centroid.weight
    if total == 0:
        clear_state(state)
        state.missing = missing
        return OK
    drop_weightless(&state.centroids)
    stats.weight *= factor
    if stats.weight <= NEAR_UNDERFLOW:
        stats.weight = 0
        for i in range(state.centroids.size):
            stats.weight += state.centroids.data[i].weight
    stats.sum = checked_sum(stats.sum * factor)
    stats.weight_error = min(stats.weight_error * factor, DBL_MAX)
    # The rule depends on shares of the weight alone, unless n is the weight or shares underflow.
    cdef bint keeps_rule = not stats.grain.whole_weights and stats.weight > LIGHTEST_MODERATE
    stats.grain.whole_weights &= factor == floor(factor) and stats.weight < WHOLE_LIMIT
    add_weight_error(stats, 4 if stats.weight > NEAR_UNDERFLOW else 4 * state.centroids.size)
    if keeps_rule:
        forget_derived(state)
        return OK
    return restore_size_rule(state, workspace)


cdef inline void map_centroid(Centroid* centroid, double factor, double offset) noexcept nogil:
    if factor < 0:
        centroid.mean_offset = (centroid.high - centroid.low) - centroid.mean_offset
        centroid.low, centroid.high = centroid.high, centroid.low
        centroid.doubt_below, centroid.doubt_above = centroid.doubt_above, centroid.doubt_below
    centroid.low = centroid.low * factor + offset + 0.0
    centroid.high = centroid.high * factor + offset + 0.0
    centroid.mean_offset = clamp(
        centroid.mean_offset * fabs(factor), 0, centroid.high - centroid.low
    )


cdef inline bint part_again(
    Centroid* left, Centroid* right, double previous_doubt, double next_doubt
) noexcept nogil:
    """Move one of two ends that rounding has made equal; false if both centroids are that value.
    The centroid that gives way may have had all its weight at that end."""
    if left.low != left.high:
        left.high = next_down(left.high)
        left.mean_offset = min(left.mean_offset, left.high - left.low)
        left.doubt_above = previous_doubt + left.weight
    elif right.low != right.high:
        right.low = next_up(right.low)
        right.mean_offset = min(right.mean_offset, right.high - right.low)
        right.doubt_below = next_doubt + right.weight
    return left.high < right.low


cdef Status rescale(
    State* state, double factor, double offset, Workspace* workspace
) noexcept nogil:
    cdef Stats* stats = &state.stats
    cdef Centroid* data
    cdef Py_ssize_t i, size, kept = 1
    if flush(state, workspace):
        return NO_MEMORY
    if stats.count == 0:
        return OK
    make_writable(state)
    data = state.centroids.data
    size = state.centroids.size
    if factor < 0:
        for i in range(size // 2):
            data[i], data[size - 1 - i] = data[size - 1 - i], data[i]
    for i in range(size):
        map_centroid(data + i, factor, offset)
        if not has_finite_width(data[i].low, data[i].high):
            return OUT_OF_RANGE
    # Two ends that now meet are parted again. Where more than two meet, or at the maximum, which
    # must not move, the centroids are joined instead.
    for i in range(1, size):
        if data[kept - 1].high < data[i].low or (
            data[kept - 1].high == data[i].low and i + 1 < size and data[i].high < data[i + 1].low
            and part_again(
                data + kept - 1, data + i, data[kept - 2].doubt_above if kept > 1 else 0,
                data[i + 1].doubt_below,
            )
        ):
            data[kept] = data[i]
            kept += 1
        elif has_finite_width(data[kept - 1].low, data[i].high):
            join(data + kept - 1, data + i)
        else:
            return OUT_OF_RANGE
    state.centroids.size = kept
    state.blur = mapped_blur(state.blur, factor, offset)
    stats.sum = checked_sum(stats.sum * factor + offset * stats.weight)
    stats.mean = clamp(stats.mean * factor + offset, -DBL_MAX, DBL_MAX)
    stats.residue = clamp(stats.residue * factor, -DBL_MAX, DBL_MAX)
    stats.variance = stats.variance * fabs(factor) * fabs(factor)
    stats.grain.step = mapped_step(stats.grain.step, &state.centroids, factor, offset)
    return restore_size_rule(state, workspace)
