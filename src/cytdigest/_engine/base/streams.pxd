# The two kinds of sorted input that the merge loop reads, behind one set of functions: a block of
# values, and a stretch of another digest's centroids. These are inline because the loop is little
# more than calls to them.

from libc.math cimport INFINITY, NAN, isfinite
from libc.stdint cimport uint64_t

from cytdigest._engine.base.centroid cimport Centroid, Centroids, are_single_values, clamp, pool
from cytdigest._engine.base.floats cimport LIGHTEST_MODERATE
from cytdigest._engine.base.grid cimport next_up, roundest
from cytdigest._engine.base.split cimport split
from cytdigest._engine.base.stats cimport Block, Grain
from cytdigest._engine.kernels.chosen cimport kernels, to_bits


cdef enum:
    SHORT_BLOCK = 16  # up to so many values, a plain loop beats a search or a kernel
    GLANCED_BLOCK = 4096
    # Free places that a stretch needs before its first centroid: one for each nested cut, which
    # takes a bit off an ordinal, or is one of two beside a single value, or is beside a tie.
    NESTED_TIES = 4
    STRETCH_MARGIN = 68 + NESTED_TIES


# Consecutive centroids, in memory that the loop may write to.
cdef struct Stretch:
    Centroid* centroids
    Py_ssize_t size
    const Grain* grain
    double previous_doubt  # the `doubt_above` of the centroid before them, or 0
    double next_doubt      # the `doubt_below` of the centroid after them, or 0


# New weight for an old centroid.
cdef struct Gain:
    double weight
    double moment  # the sum of weight times distance from the centroid's `low`


ctypedef fused Stream:
    Block
    Stretch


cdef inline double least(const Stream* stream) noexcept nogil:
    if stream.size == 0:
        return INFINITY
    if Stream is Block:
        return stream.values[0] + 0.0  # adding zero makes -0.0 and 0.0 one value
    else:
        return stream.centroids[0].low


cdef inline double greatest(const Stream* stream) noexcept nogil:
    if stream.size == 0:
        return -INFINITY
    if Stream is Block:
        return stream.values[stream.size - 1] + 0.0
    else:
        return stream.centroids[stream.size - 1].high


cdef inline double first_doubt_below(const Stream* stream) noexcept nogil:
    if Stream is Block:
        return 0
    else:
        return stream.centroids[0].doubt_below if stream.size else stream.next_doubt


cdef inline double doubt_above_before(const Stream* stream) noexcept nogil:
    if Stream is Block:
        return 0
    else:
        return stream.previous_doubt


cdef inline double last_doubt_above(const Stream* stream) noexcept nogil:
    if Stream is Block:
        return 0
    else:
        if stream.size == 0:
            return stream.previous_doubt
        return stream.centroids[stream.size - 1].doubt_above


cdef inline double weight_of(const Stream* stream) noexcept nogil:
    cdef double weight = 0
    cdef Py_ssize_t i
    if Stream is Block:
        if stream.weights == NULL:
            return stream.size
        if stream.size > SHORT_BLOCK:
            return kernels().moment(stream.weights, NULL, stream.size, 0)
        for i in range(stream.size):
            weight += stream.weights[i]
    else:
        for i in range(stream.size):
            weight += stream.centroids[i].weight
    return weight


cdef inline double block_mean_offset(const Block* block, double weight) noexcept nogil:
    """The mean less the first value."""
    cdef const double* values = block.values
    cdef double moment = 0
    cdef Py_ssize_t i
    if block.size > SHORT_BLOCK:
        moment = kernels().moment(values, block.weights, block.size, values[0])
    elif block.weights == NULL:
        for i in range(1, block.size):
            moment += values[i] - values[0]
    else:
        for i in range(1, block.size):
            moment += block.weights[i] * (values[i] - values[0])
    if isfinite(moment) and weight > LIGHTEST_MODERATE:
        return moment / weight
    moment = 0  # the products left the range of floats: divide first
    for i in range(block.size):
        moment += (values[i] - values[0]) * ((block.weights[i] if block.weights else 1) / weight)
    return min(moment, values[block.size - 1] - values[0])


cdef inline Centroid as_one(const Stream* stream) noexcept nogil:
    """All of a stream that is not empty, but for the doubts."""
    cdef Centroid one
    cdef double weight = 0, moment = 0
    cdef Py_ssize_t i
    if Stream is Block:
        weight = weight_of(stream)
        one = Centroid(
            least(stream), greatest(stream), block_mean_offset(stream, weight), weight, 0, 0
        )
    else:
        one = stream.centroids[0]
        if stream.size == 1:
            return one
        for i in range(stream.size):
            weight += stream.centroids[i].weight
            moment += stream.centroids[i].weight * (
                (stream.centroids[i].low - one.low) + stream.centroids[i].mean_offset
            )
        if isfinite(moment) and weight > LIGHTEST_MODERATE:
            return Centroid(one.low, greatest(stream), moment / weight, weight, 0, 0)
        for i in range(1, stream.size):  # the products left the range of floats
            pool(&one, &stream.centroids[i])
    return one


cdef inline double append_distinct(
    Centroids* centroids, Block block, double doubt_below, double doubt_above, double total
) noexcept nogil:
    """Give each distinct sorted value a centroid, where there is room for them already. Returns
    `total` plus their weight."""
    cdef Centroid* made = centroids.data + centroids.size
    cdef double last = NAN, weight
    cdef Py_ssize_t i
    for i in range(block.size):
        weight = block.weights[i] if block.weights else 1
        total += weight
        if block.values[i] == last:
            (made - 1).weight += weight
        else:
            last = block.values[i] + 0.0
            made[0] = Centroid(last, last, 0, weight, doubt_below, doubt_above)
            made += 1
    centroids.size = made - centroids.data
    return total


cdef inline Py_ssize_t count_below(const double* values, Py_ssize_t n, double cut) noexcept nogil:
    """How many of n > 0 sorted values are below `cut`. It has no branch to mispredict."""
    cdef const double* base = values
    cdef Py_ssize_t half
    while n > 1:
        half = n >> 1
        base = base + half if base[half] < cut else base
        n -= half
    return base - values + (base[0] < cut)


cdef inline Py_ssize_t count_within(const Stream* stream, double weight) noexcept nogil:
    """How many of the first entries weigh no more than `weight` together; at least one."""
    cdef Py_ssize_t count = 0
    if Stream is Block:
        if stream.weights == NULL:
            return <Py_ssize_t>clamp(weight, 1, stream.size)
    while count < stream.size:
        if Stream is Block:
            weight -= stream.weights[count]
        else:
            weight -= stream.centroids[count].weight
        if weight < 0:
            break
        count += 1
    return max(count, 1)


cdef inline Py_ssize_t count_to_roundest(const Stream* stream, Py_ssize_t most) noexcept nogil:
    """How many entries lie before the roundest cut among the first `most` and the next one.
    Equal values are never parted, so if all those are equal it is more than `most`."""
    cdef Stream rest = stream[0]
    cdef double cut
    if Stream is Block:
        if rest.values[most] == rest.values[0]:
            return take_below(&rest, next_up(rest.values[0])).size
        if most == 1:
            return 1
        return count_below(rest.values, most, roundest(rest.values[0], rest.values[most]))
    else:
        cut = roundest(rest.centroids.high, rest.centroids[most].low)
        while rest.centroids[most - 1].low >= cut:
            most -= 1
        return most


cdef inline Py_ssize_t find_tie(const Stream* stream, double least_weight) noexcept nogil:
    """Where the first value starts that is tied to at least this weight, or -1. Among values, each
    row counts as 1."""
    cdef Py_ssize_t i = 0, rows, stride, first
    if Stream is Block:
        if stream.size < least_weight:
            return -1
        rows = <Py_ssize_t>least_weight
        stride = rows // 2  # so that two probes fall within any such tie
        while i + stride < stream.size:
            if stream.values[i] == stream.values[i + stride]:
                first = count_below(stream.values, i + 1, stream.values[i])
                if first + rows <= stream.size:
                    if stream.values[first + rows - 1] == stream.values[i]:
                        return first
            i += stride
    else:
        for i in range(stream.size):
            if stream.centroids[i].weight >= least_weight:
                if stream.centroids[i].low >= stream.centroids[i].high:
                    return i
    return -1


cdef inline bint may_have_ties(const Stream* stream, double one_value) noexcept nogil:
    """False if a glance shows none, which is quicker than many searches."""
    cdef uint64_t repeats = 0
    cdef Py_ssize_t i
    if Stream is Block:
        if stream.size <= GLANCED_BLOCK:
            for i in range(1, stream.size):  # compilers turn this into vector code
                repeats |= to_bits(1.0 if stream.values[i] == stream.values[i - 1] else 0.0)
            return repeats != 0
        return True
    else:
        for i in range(stream.size):
            repeats |= (stream.centroids[i].low >= stream.centroids[i].high) & (
                stream.centroids[i].weight >= 2 * one_value
            )
        return repeats != 0


cdef inline double low_at(const Stream* stream, Py_ssize_t i) noexcept nogil:
    if Stream is Block:
        return stream.values[i] + 0.0
    else:
        return stream.centroids[i].low


cdef inline bint has_few_values(const Stream* stream, Py_ssize_t most) noexcept nogil:
    """Whether it is at most so many distinct values, each known exactly."""
    cdef Py_ssize_t i = 1
    if Stream is Stretch:
        return stream.size <= most and are_single_values(stream.centroids, stream.size)
    else:
        if stream.size <= most:
            return True
        while i < stream.size and most > 0:
            most -= stream.values[i] != stream.values[i - 1]
            while i + SHORT_BLOCK < stream.size and (
                stream.values[i + SHORT_BLOCK] == stream.values[i]
            ):
                i += SHORT_BLOCK
            i += 1
        return most > 0


cdef inline Stream take_first(Stream* stream, Py_ssize_t count) noexcept nogil:
    cdef Stream taken = stream[0]
    taken.size = count
    stream.size -= count
    if Stream is Block:
        stream.values += count
        if stream.weights:
            stream.weights += count
    else:
        stream.centroids += count
        taken.next_doubt = first_doubt_below(stream)
        stream.previous_doubt = last_doubt_above(&taken)
    return taken


cdef inline Stream take_below(Stream* stream, double cut) noexcept nogil:
    """Remove and return all that is below `cut`, splitting a centroid that lies across it."""
    cdef Py_ssize_t count = 0, reach = SHORT_BLOCK, i
    cdef Stream taken = stream[0]
    cdef Centroid* across
    cdef double previous_doubt, next_doubt
    if Stream is Block:
        while reach < stream.size and stream.values[reach] < cut:
            reach *= 2
        if stream.size:
            count = count_below(stream.values, min(reach, stream.size), cut)
        return take_first(stream, count)
    else:
        while count < stream.size and stream.centroids[count].high < cut:
            count += 1
        taken.size = count
        stream.centroids += count
        stream.size -= count
        across = stream.centroids
        if stream.size and across.low < cut:
            previous_doubt = last_doubt_above(&taken)
            next_doubt = across[1].doubt_below if stream.size > 1 else stream.next_doubt
            taken.centroids -= 1  # to make a place for the lower part
            taken.size += 1
            for i in range(count):
                taken.centroids[i] = taken.centroids[i + 1]
            split(across[0], stream.grain, cut, across - 1, across)
            # The split is a guess: all the centroid's weight may really be on either side.
            (across - 1).doubt_below = across.doubt_below
            (across - 1).doubt_above = previous_doubt + (across - 1).weight
            across.doubt_below = next_doubt + across.weight
        taken.next_doubt = first_doubt_below(stream)
        stream.previous_doubt = last_doubt_above(&taken)
        return taken


cdef inline Gain take_inside(Stream* stream, const Centroid* old) noexcept nogil:
    """Remove what lies wholly in a centroid's range, unless the stream starts below it."""
    cdef Gain gain = Gain(0, 0)
    cdef Stream taken
    cdef double weight
    if least(stream) < old.low:
        return gain
    if Stream is Block:
        if stream.size > SHORT_BLOCK and stream.values[SHORT_BLOCK] <= old.high:
            taken = take_below(stream, next_up(old.high))
            gain.moment = kernels().moment(taken.values, taken.weights, taken.size, old.low)
            gain.weight = weight_of(&taken)
            return gain
        while stream.size and stream.values[0] <= old.high:
            weight = stream.weights[0] if stream.weights else 1
            gain.weight += weight
            gain.moment += weight * (stream.values[0] - old.low)
            take_first(stream, 1)
    else:
        while stream.size and stream.centroids.high <= old.high:
            weight = stream.centroids.weight
            gain.weight += weight
            gain.moment += weight * (
                (stream.centroids.low - old.low) + stream.centroids.mean_offset
            )
            stream.previous_doubt = stream.centroids.doubt_above
            stream.centroids += 1
            stream.size -= 1
    return gain
