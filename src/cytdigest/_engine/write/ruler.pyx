"""Chooses the slots that a block is counted into. A poor choice costs time, but never accuracy.

The ruler should spread the block's values evenly over its slots, and leave out the tails, where
centroids are too light to be made of whole slots.
"""

from libc.math cimport INFINITY, fabs, isnan, sqrt
from libc.stdint cimport uint32_t, uint64_t

from cytdigest._engine.base.centroid cimport clamp
from cytdigest._engine.base.floats cimport HEAVIEST_MODERATE, LIGHTEST_MODERATE, SQUARES_OVERFLOW
from cytdigest._engine.base.grid cimport next_up, power_of_two_above
from cytdigest._engine.base.size_rule cimport Rule, make_rule, room_to_cut
from cytdigest._engine.base.source cimport ask_for_row, copy_rows
from cytdigest._engine.base.state cimport NO_MEMORY, OK, reserve
from cytdigest._engine.base.stats cimport Stats
from cytdigest._engine.base.streams cimport count_below
from cytdigest._engine.kernels.chosen cimport (
    bit_length, from_bits, kernels, key_of, ruler_bits, to_bits
)

cdef enum:
    # The sample has about twice the root of the rows, within these limits. A larger one has fewer
    # values sorted at the two ends.
    LEAST_SAMPLE = 48
    MOST_SAMPLE = 1024
    SAMPLE_AHEAD = 16     # its rows are far apart, so they are asked for this many in advance
    ORDER_PROBES = 16     # so many values in order suggest that all are
    MARKS = 17            # quantiles of the sample that a ruler is judged on
    EDGE_SPAN = 6         # sampled values that show how dense an end is
    ROWS_PER_SLOT = 7     # with fewer, the slots would cost more than the sort that they save
    MOST_SLOTS = 1 << 17  # 4 MB, which only a very high compression needs

# Slots for each centroid in the middle. More are lighter, so that fewer values are sorted, but they
# take longer to sweep and spill from the fastest cache. A long block has the first number, and a
# short one the second. With room for less than the third, too many would be heavy.
cdef const double MANY_SLOTS = 28
cdef const double FEW_SLOTS = 12
cdef const double LEAST_SLOTS = 5
cdef const double ROWS_PER_EXTRA_SLOT = 100
# A folded ruler is slower, so its slots must be this many times less crowded.
cdef const double FOLDING_COST = 1.6
# It is not tried if a value's slot weighs this share of a centroid on average without it.
cdef const double FINE_ENOUGH = 1 / 6.0
# Keys get four slots each if neighbouring rows share a key more often than this.
cdef const double ALIKE_SHARE = 0.1
cdef const uint64_t SCATTER = 0x9E3779B9  # 2**32 over the golden ratio
cdef const uint32_t MANTISSA_BITS = 52
cdef const uint64_t OCTAVE = 1ULL << 52
# The sample is noisy, so slots at the ends are planned at this share of a centroid's room. More has
# fewer values sorted, but more blocks read twice.
cdef const double EDGE_SHARE = 0.3
# More slots cost less than sorting the ends once those hold so many rows for each slot, to pay for
# the sweep, and this share of the block, to pay for a slower cache.
cdef const double DENSE_END_ROWS = 12
cdef const double DENSE_END_SHARE = 0.035
# If more of the rows are in coarse slots, binning or sorting them all is quicker.
cdef const double MOST_COARSE = 0.15
cdef const double LARGEST = 1e300  # a ruler's sums would overflow on larger values


cdef struct Sample:
    double* values      # finite, and then sorted
    double* firsts      # the same values in the order of their rows,
    double* followers   # and the row after each
    Py_ssize_t size
    Py_ssize_t missing_pairs


cdef inline Py_ssize_t sampled_row(Py_ssize_t i, Py_ssize_t stride) noexcept nogil:
    """Rows from all through the block, at places that periodic data cannot follow."""
    return i * stride + <Py_ssize_t>(<uint32_t>(i * i * SCATTER) * <uint64_t>(stride - 1) >> 32)


cdef void take_sample(Sample* sample, const Source* values, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t stride = values.size // size, i
    cdef double pair[2]
    sample.size = sample.missing_pairs = 0
    for i in range(-SAMPLE_AHEAD, size):
        ask_for_row(values, sampled_row(i + SAMPLE_AHEAD, stride))
        if i >= 0:
            copy_rows(values, sampled_row(i, stride), 2, pair)
            sample.values[sample.size] = sample.firsts[sample.size] = pair[0] + 0.0
            sample.followers[sample.size] = pair[1]
            sample.size += fabs(pair[0]) < LARGEST
            sample.missing_pairs += isnan(pair[0]) and isnan(pair[1])


cdef bint is_in_order(Sample* sample, const Source* values) noexcept nogil:
    """Whether the rows seem to be sorted already, which makes sorting them free."""
    cdef double middle[ORDER_PROBES]
    cdef int direction
    take_sample(sample, values, ORDER_PROBES)
    direction = kernels().direction(sample.values, sample.size)
    if direction == 0 or sample.size < ORDER_PROBES:
        return False
    copy_rows(values, values.size // 2, ORDER_PROBES, middle)
    return kernels().direction(middle, ORDER_PROBES) == direction or (
        middle[0] == middle[ORDER_PROBES - 1]
    )


cdef inline void number_keys(Ruler* ruler) noexcept nogil:
    ruler.first_key = 0
    ruler.first_key = key_of(ruler, ruler.low)
    ruler.size = key_of(ruler, ruler.high) + 1


cdef void fit_keys(Ruler* ruler, uint64_t most_keys) noexcept nogil:
    """Make the keys as narrow as their number allows."""
    cdef uint64_t span = ruler_bits(ruler, ruler.high) - ruler_bits(ruler, ruler.low)
    ruler.shift = bit_length(span // most_keys << 1 | 1) - 1
    if ruler.folded and ruler.shift > MANTISSA_BITS:
        # Keys are counted from half the offset, which must be as round as they are wide.
        ruler.offset = from_bits(
            (to_bits(ruler.offset) - OCTAVE >> ruler.shift << ruler.shift) + OCTAVE
        )
    number_keys(ruler)


cdef double value_with_bits(const Ruler* ruler, uint64_t bits) noexcept nogil:
    """The inverse of `ruler_bits`."""
    if not ruler.folded:
        return from_bits(bits) - ruler.offset
    cdef uint64_t zero = <uint64_t>1 << 63
    cdef uint64_t from_zero = bits - zero if bits >= zero else zero - bits
    cdef double size = from_bits(from_zero + to_bits(ruler.offset))
    size = size - ruler.offset if size < 2 * ruler.offset else size / 2
    return size if bits >= zero else -size


cdef void add_end_keys(Ruler* ruler) noexcept nogil:
    """Reach just into one more key at each end, since all the values of the end keys are sorted."""
    cdef uint64_t first = ruler_bits(ruler, ruler.low) >> ruler.shift
    cdef uint64_t last = ruler_bits(ruler, ruler.high) >> ruler.shift
    cdef double low = value_with_bits(ruler, (first << ruler.shift) - 1)
    cdef double high = value_with_bits(ruler, last + 1 << ruler.shift)
    if -LARGEST < low < ruler.low and ruler_bits(ruler, low) >> ruler.shift == first - 1:
        ruler.low = low
    if ruler.high < high < LARGEST and ruler_bits(ruler, high) >> ruler.shift == last + 1:
        ruler.high = high
    number_keys(ruler)


cdef double crowding(Ruler* ruler, const Sample* sample, uint64_t most_keys) noexcept nogil:
    """The share of the values that have a value's key. Ties would have it under any ruler."""
    cdef double total = 0, value, last = ruler.low
    cdef Py_ssize_t mark
    fit_keys(ruler, most_keys)
    for mark in range(1, MARKS):
        value = clamp(sample.values[(sample.size - 1) * mark // (MARKS - 1)], last, ruler.high)
        if value != last:
            total += 1.0 / (1 + key_of(ruler, value) - key_of(ruler, last))
        last = value
    return total / ((MARKS - 1) * (MARKS - 1))


cdef bint is_among_untied(const Sample* sample, double tie) noexcept nogil:
    """Whether the next sampled value on either side is not a tie too."""
    cdef const double* values = sample.values
    cdef Py_ssize_t first = count_below(values, sample.size, tie)
    cdef Py_ssize_t stop = count_below(values, sample.size, next_up(tie))
    return (first > 1 and values[first - 1] != values[first - 2]) or (
        stop + 1 < sample.size and values[stop] != values[stop + 1]
    )


cdef bint find_lone_tie(const Sample* sample, double* tie) noexcept nogil:
    """Find the commonest value, if it stands among values that are not tied, as zeros often do."""
    cdef const double* values = sample.values
    cdef Py_ssize_t longest = 0, i
    for i in range(sample.size):
        while i + longest < sample.size and values[i + longest] == values[i]:
            longest += 1
            tie[0] = values[i]
    return longest >= EDGE_SPAN and is_among_untied(sample, tie[0])


cdef bint parts_the_ties(const Ruler* ruler, const Sample* sample) noexcept nogil:
    """Whether the middle values are ties with a key each, which no finer ruler could improve on."""
    cdef Py_ssize_t middle = sample.size // 2
    cdef double tie = sample.values[middle]
    cdef Py_ssize_t stop = count_below(sample.values, sample.size, next_up(tie))
    return (
        sample.values[middle - 2] == tie or sample.values[middle + 2] == tie
    ) and stop < sample.size - 1 and key_of(ruler, sample.values[stop]) != key_of(ruler, tie)


cdef void choose_spacing(
    Ruler* ruler, const Sample* sample, uint64_t most_keys, double centroids
) noexcept nogil:
    """Try keys that are equally many in each power of two, equally wide, and the two combined."""
    cdef Ruler trial = ruler[0]
    cdef double farthest = max(-ruler.low, ruler.high), nearest = farthest, least = INFINITY, cost
    cdef double middle = fabs(sample.values[sample.size // 2])
    cdef double spread = sample.values[3 * sample.size // 4] - sample.values[sample.size // 4]
    cdef bint needs_tie = find_lone_tie(sample, &trial.tie)
    cdef double offsets[5]
    cdef Py_ssize_t i
    for i in range(sample.size):
        if sample.values[i] != 0:
            nearest = min(nearest, fabs(sample.values[i]))
    offsets[0] = 0
    offsets[1] = 3 * power_of_two_above(farthest)
    offsets[2] = power_of_two_above(8 * nearest)
    offsets[3] = power_of_two_above(max(middle, spread) / 2)
    offsets[4] = power_of_two_above(max(middle, spread) / 8)
    if not needs_tie:
        trial.tie = INFINITY
    for i in range(2 * needs_tie, 5):
        if (i == 0 and not ruler.low > 0) or (i == 1 and ruler.origin != 0):
            continue
        if i == 2 and least < INFINITY and (
            least * centroids < FINE_ENOUGH or parts_the_ties(ruler, sample)
        ):
            return
        trial.offset, trial.folded = offsets[i], i >= 2
        cost = crowding(&trial, sample, most_keys) * (FOLDING_COST if trial.folded else 1)
        if cost < least:
            least, ruler[0] = cost, trial


cdef double find_end(
    const Ruler* ruler, const Sample* sample, const Rule* rule, int inward
) noexcept nogil:
    """The outermost sampled value from which slots are likely to be light enough."""
    cdef const double* values = sample.values + (0 if inward > 0 else sample.size - 1)
    cdef double total = rule.limit.total, keys, level
    cdef Py_ssize_t i = 0, span
    for i in range(sample.size // 8):
        if values[i * inward] == values[(i + 2) * inward]:
            break  # a slot that holds one value may weigh anything
        span = max(i, <Py_ssize_t>EDGE_SPAN)
        keys = inward * (
            <Py_ssize_t>key_of(ruler, values[(i + span) * inward])
            - <Py_ssize_t>key_of(ruler, values[i * inward])
        )
        level = (i + 1.0) / sample.size
        if span / (keys + 0.5) / sample.size * total < EDGE_SHARE * room_to_cut(
            rule, total * (level if inward > 0 else 1 - level)
        ):
            break
    return values[i * inward]


cdef bint are_neighbours_alike(const Ruler* ruler, const Sample* sample) noexcept nogil:
    cdef Py_ssize_t alike = 0, probes = min(sample.size, 64), i
    cdef double first, follower
    for i in range(probes):
        first = clamp(sample.firsts[i * sample.size // probes], ruler.low, ruler.high)
        follower = clamp(sample.followers[i * sample.size // probes], ruler.low, ruler.high)
        alike += key_of(ruler, first) == key_of(ruler, follower)
    return alike > ALIKE_SHARE * probes or sample.missing_pairs > ALIKE_SHARE * sample.size


cdef double coarse_share(const Ruler* ruler, const Sample* sample, double heavy) noexcept nogil:
    """About how much of the sample is in keys that hold more than a `heavy` share, and not one
    value alone."""
    cdef const double* values = sample.values
    cdef Py_ssize_t reach = max(<Py_ssize_t>(heavy * sample.size), EDGE_SPAN), coarse = 0, i = 0
    cdef double low, high
    while i + reach < sample.size:
        low, high = values[i], values[i + reach]
        if low == high:
            coarse += reach * (low != ruler.tie and is_among_untied(sample, low))
        elif ruler.low < low and high < ruler.high:
            coarse += reach * (key_of(ruler, low) == key_of(ruler, high))
        i += reach
    return <double>coarse / sample.size


cdef inline void set_range(Ruler* ruler, double low, double high, double middle) noexcept nogil:
    ruler.low, ruler.high = low, high
    # Where the squares overflow anyway, those about the middle would also underflow, which is slow.
    ruler.pivot = middle if high - low < SQUARES_OVERFLOW else high
    # Moments about zero would lose the differences between large values that lie close together.
    ruler.origin = middle if high < 2 * low or 2 * high < low else 0


cdef Status lay_ruler(
    Ruler* ruler, const State* state, const Source* values, Workspace* workspace
) noexcept nogil:
    ruler.size = 2
    cdef Stats after = state.stats
    after.count += values.size
    after.weight, after.grain.whole_weights = after.count, True
    cdef Rule rule = make_rule(state, &after)
    cdef double centroids = after.weight / room_to_cut(&rule, after.weight / 2)
    cdef uint64_t most_keys = min(values.size // ROWS_PER_SLOT, MOST_SLOTS)
    if most_keys < max(LEAST_SLOTS * centroids, LEAST_SAMPLE):
        return OK
    cdef Py_ssize_t size = <Py_ssize_t>clamp(2 * sqrt(values.size), LEAST_SAMPLE, MOST_SAMPLE)
    cdef double* memory = reserve(&workspace.sorted, 4 * size)
    if memory == NULL:
        return NO_MEMORY
    cdef Sample sample = Sample(memory, memory + size, memory + 2 * size, 0, 0)
    if is_in_order(&sample, values):
        return OK
    most_keys = min(most_keys, <uint64_t>clamp(
        values.size / ROWS_PER_EXTRA_SLOT, FEW_SLOTS * centroids, MANY_SLOTS * centroids
    ))
    take_sample(&sample, values, size)
    if sample.size < 4 * EDGE_SPAN:
        return OK
    kernels().sort(sample.values, memory + 3 * size, sample.size)
    cdef double middle = sample.values[sample.size // 2]
    ruler.lightest, ruler.heaviest = LIGHTEST_MODERATE, HEAVIEST_MODERATE
    set_range(ruler, sample.values[1], sample.values[sample.size - 2], middle)
    choose_spacing(ruler, &sample, most_keys, centroids)
    cdef Sample inner = Sample(sample.values + 1, NULL, NULL, sample.size - 2, 0)
    cdef double low = find_end(ruler, &inner, &rule, 1), high = find_end(ruler, &inner, &rule, -1)
    cdef Py_ssize_t left_out = count_below(sample.values, sample.size, low) + (
        sample.size - count_below(sample.values, sample.size, next_up(high))
    )
    if left_out > sample.size * max(DENSE_END_SHARE, DENSE_END_ROWS * most_keys / values.size):
        most_keys *= 4  # the data is dense at an end, where finer slots spare many rows the sort
        fit_keys(ruler, most_keys)
        low, high = find_end(ruler, &inner, &rule, 1), find_end(ruler, &inner, &rule, -1)
    set_range(ruler, low, high, middle)
    fit_keys(ruler, most_keys)
    add_end_keys(ruler)
    if coarse_share(ruler, &sample, SLOT_SHARE / centroids) > MOST_COARSE:
        ruler.size = 2
        return OK
    ruler.copy_bits = 2 * (
        values.size > 8 * ROWS_PER_SLOT * <Py_ssize_t>ruler.size
        and ruler.size < MOST_SLOTS // 4 and are_neighbours_alike(ruler, &sample)
    )
    return OK
