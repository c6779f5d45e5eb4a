"""Counts a long block into slots of the grid, which spares nearly all its values the sort.

A slot keeps its least and greatest value, its weight and its sum, so it is a centroid with no
doubt. Only two kinds of value are sorted: those outside the ruler, and those in slots that turn out
too coarse, for which the block is read again. slots.pyx then makes one list of it all to sweep.
"""

from libc.math cimport INFINITY, NAN, fabs, floor, isfinite, isnan
from libc.stdint cimport uint8_t
from libc.string cimport memset

from cytdigest._engine.base.floats cimport SQUARES_OVERFLOW, WHOLE_LIMIT
from cytdigest._engine.base.source cimport address_of, chunk_at, copy_rows, view_rows
from cytdigest._engine.base.state cimport (
    NO_MEMORY, OK, TOO_HEAVY, adopt_merged, can_take, extend, reserve
)
from cytdigest._engine.base.stats cimport (
    Block, Stats, add_weight_error, combine, measure_block, no_stats, set_mean
)
from cytdigest._engine.kernels.chosen cimport (
    LANES, Counter, List, Ruler, Slot, Values, fold_lanes, kernels, sort_values
)
from cytdigest._engine.merge.merging cimport merge_slots
from cytdigest._engine.write.checking cimport check_copy, needed_weights
from cytdigest._engine.write.ruler cimport lay_ruler
from cytdigest._engine.write.slots cimport Slots, find_coarse, list_slots, step_with_slots

cdef enum:
    # Rows that are converted at a time. More spread the cost of a call, and crowd the slots out of
    # the fastest cache.
    READ_ROWS = 1024

# Squares about a pivot lose as many digits as they exceed the variance. They may lose three.
cdef const double LEAST_VARIANCE_SHARE = 1e-3


# One block on its way in.
cdef struct Count:
    const Source* values
    const Source* weights  # or NULL
    Workspace* workspace
    Counter counter
    List unsorted          # the rows to sort, in the workspace
    bint whole_weights


# For tests: blocks that were counted, those that were read twice, and their sorted rows.
cdef long long counted_blocks = 0, reread_blocks = 0, sorted_rows = 0
cdef bint counting_allowed = True


def allow_counting(bint allowed):
    """For tests: without counting, every long block is binned or sorted."""
    global counting_allowed
    counting_allowed = allowed


def work_so_far():
    """For tests. Threads that write at the same time may make these too low."""
    return {"counted": counted_blocks, "reread": reread_blocks, "sorted": sorted_rows}


cdef inline bint make_room(Count* count) noexcept nogil:
    """For one more reading's rows to be sorted."""
    cdef Py_ssize_t needed = count.unsorted.size + READ_ROWS
    count.unsorted.values = extend(&count.workspace.unsorted, needed)
    if count.weights == NULL or count.unsorted.values == NULL:
        return count.unsorted.values != NULL
    count.unsorted.weights = extend(&count.workspace.unsorted_weights, needed)
    return count.unsorted.weights != NULL


cdef inline Values read_rows(const Count* count, Py_ssize_t start, double* buffer) noexcept nogil:
    """The kernels read a value only once, but need a copy of the weights."""
    cdef Py_ssize_t n = min(count.values.size - start, READ_ROWS)
    cdef Values rows = Values(view_rows(count.values, start, n, buffer), NULL, n)
    if count.weights != NULL:
        copy_rows(count.weights, start, n, buffer + READ_ROWS)
        rows.weights = buffer + READ_ROWS
    return rows


cdef bint are_weights_whole(Values rows) noexcept nogil:
    """The weight of a missing value does not matter."""
    cdef size_t i
    if kernels().all_whole(rows.weights, rows.size):
        return True
    for i in range(rows.size):
        if rows.weights[i] != floor(rows.weights[i]) and not isnan(rows.values[i]):
            return False
    return True


cdef bint fill_slots(Count* count) noexcept nogil:
    """False if memory runs out, as for the functions below."""
    cdef Counter* counter = &count.counter
    cdef Py_ssize_t size = counter.ruler.size << counter.ruler.copy_bits, start = 0, i
    cdef double buffer[2 * READ_ROWS]
    cdef Values rows
    # Room too for a flag for each key, and to start at a cache line.
    cdef double* memory = reserve(&count.workspace.slots, 4 * size + size // 8 + 9)
    if memory == NULL:
        return False
    counter.slots = <Slot*>(memory + (-(<size_t>memory // sizeof(double)) & 7))
    for i in range(size):
        counter.slots[i] = Slot(INFINITY, INFINITY, 0, 0)
    memset(counter.squares, 0, LANES * sizeof(double))
    while start < count.values.size:
        if not make_room(count):
            return False
        rows = read_rows(count, start, buffer)
        start += READ_ROWS
        counter.ahead = address_of(count.values, start)
        counter.ahead_stride = chunk_at(count.values, start).stride
        kernels().count(counter, rows, &count.unsorted)
        if count.weights != NULL and count.whole_weights:
            count.whole_weights = are_weights_whole(rows)
    return True


cdef Slots gather_slots(Counter* counter) noexcept nogil:
    """Pool the slots of each key. Leave out the two end keys, and the empty ones next to them."""
    cdef Slot* slots = counter.slots
    cdef Py_ssize_t copies = 1 << counter.ruler.copy_bits, key, i
    cdef Slot pooled
    if copies > 1:
        for key in range(counter.ruler.size):
            pooled = slots[key * copies]
            for i in range(key * copies + 1, (key + 1) * copies):
                pooled.low = min(pooled.low, slots[i].low)
                pooled.negated_high = min(pooled.negated_high, slots[i].negated_high)
                pooled.weight += slots[i].weight
                pooled.moment += slots[i].moment
            slots[key] = pooled
    cdef uint8_t* flags = <uint8_t*>(slots + counter.ruler.size * copies)
    memset(flags, False, counter.ruler.size)
    cdef Py_ssize_t first = 1, stop = counter.ruler.size - 1
    while first < stop and slots[first].weight == 0:
        first += 1
    while first < stop and slots[stop - 1].weight == 0:
        stop -= 1
    return Slots(slots + first, flags + first, stop - first, counter.ruler.origin)


cdef inline double end_squares(const Ruler* ruler, const Slot* end) noexcept nogil:
    """What an end key added to the squares. It holds one value but for rounding, or gives NaN."""
    if end.weight == 0:
        return 0
    if -end.negated_high - end.low > 1e-12 * fabs(end.low - ruler.pivot):
        return NAN
    return end.weight * (end.low - ruler.pivot) * (end.low - ruler.pivot)


cdef bint measure_slots(const Count* count, const Slots* slots, Stats* stats) noexcept nogil:
    """The statistics of the counted rows. False if their sums have overflowed or cancelled."""
    cdef const Ruler* ruler = &count.counter.ruler
    cdef double moment = 0, weight = 0, all_squares = fold_lanes(count.counter.squares), to_mean
    cdef double moments[2]
    cdef const Slot* slot = slots.data
    cdef Py_ssize_t i
    for i in range(slots.size):
        slot = slots.data + i
        weight += slot.weight
        moments[0], moments[1] = slot.moment, slot.weight * (slot.low - slots.origin)
        moment += moments[slot.low == -slot.negated_high]  # a long sum of one value has drifted
    stats[0] = no_stats()
    stats.count = <Py_ssize_t>weight if count.weights == NULL else (
        count.values.size - count.unsorted.size
    )
    stats.weight, stats.sum = weight, moment + slots.origin * weight
    set_mean(stats, slots.origin, moment / weight)
    stats.grain.whole_weights = count.whole_weights and weight < WHOLE_LIMIT
    add_weight_error(stats, stats.count)
    if count.weights == NULL and -slot.negated_high - slots.data.low > SQUARES_OVERFLOW:
        stats.variance = INFINITY
        return isfinite(stats.sum)
    to_mean = (slots.origin - ruler.pivot) + moment / weight
    stats.variance = (
        all_squares - end_squares(ruler, count.counter.slots)
        - end_squares(ruler, count.counter.slots + ruler.size - 1)
    ) / weight - to_mean * to_mean
    return isfinite(stats.sum + all_squares) and (
        stats.variance >= LEAST_VARIANCE_SHARE * (all_squares / weight)
    )


cdef bint pick_coarse(Count* count, const Slots* slots) noexcept nogil:
    """Read the block again, for the rows in coarse slots."""
    cdef const uint8_t* wanted = slots.is_coarse - (slots.data - count.counter.slots)  # from key 0
    cdef double buffer[2 * READ_ROWS]
    cdef Py_ssize_t start = 0
    while start < count.values.size:
        if not make_room(count):
            return False
        kernels().pick(
            &count.counter.ruler, wanted, read_rows(count, start, buffer), &count.unsorted
        )
        start += READ_ROWS
    return True


cdef inline Block unsorted_from(const Count* count, Py_ssize_t start) noexcept nogil:
    cdef Block block = Block(count.unsorted.values + start, NULL, count.unsorted.size - start)
    if count.weights != NULL:
        block.weights = count.unsorted.weights + start
    return block


cdef bint sort_unsorted(const Count* count) noexcept nogil:
    cdef List rows = count.unsorted
    cdef double* scratch = reserve(&count.workspace.sorted, 2 * rows.size)
    if scratch != NULL:
        sort_values(rows.values, rows.weights, scratch, rows.size)
    return scratch != NULL


cdef bint weighs(Block picked, double weight, const Stats* counted) noexcept nogil:
    """Whether the second reading found what the first did. Another thread may write between."""
    cdef Stats found = no_stats()
    if picked.size and not measure_block(picked, &found):
        return False
    return fabs(found.weight - weight) <= 2 * counted.weight_error and (
        found.grain.whole_weights or not counted.grain.whole_weights
    )


cdef Status count_block(
    State* state, const Source* values, const Source* weights, Workspace* workspace,
    Py_ssize_t* missing,
) noexcept nogil:
    global counted_blocks, reread_blocks, sorted_rows
    cdef Count count
    cdef Stats gained, outer, after = state.stats
    cdef Py_ssize_t skipped = 0, bad_row
    missing[0] = -1
    if lay_ruler(&count.counter.ruler, state, values, workspace):
        return NO_MEMORY
    if count.counter.ruler.size <= 2 or not counting_allowed:
        return OK
    count.values, count.weights, count.workspace = values, weights, workspace
    count.unsorted, count.whole_weights = List(NULL, NULL, 0), True
    if not fill_slots(&count):
        return NO_MEMORY
    cdef Slots slots = gather_slots(&count.counter)
    cdef Block unsorted = unsorted_from(&count, 0)
    if slots.size == 0 or not measure_slots(&count, &slots, &gained):
        return OK
    cdef Py_ssize_t left_out = values.size - gained.count - unsorted.size  # NaNs without weights
    if check_copy(state, &unsorted, &outer, &skipped, &bad_row) or (
        left_out and state.refuses_missing
    ):
        return OK
    if not can_take(state, gained.weight + outer.weight, values.size):
        return TOO_HEAVY
    count.unsorted.size = unsorted.size
    combine(&outer, &gained)
    combine(&after, &outer)

    if not sort_unsorted(&count):
        return NO_MEMORY
    cdef double coarse_weight = find_coarse(&slots, state, &after, unsorted)
    if isnan(coarse_weight):
        return OK
    if coarse_weight:
        reread_blocks += 1
        if not pick_coarse(&count, &slots):
            return NO_MEMORY
        if not weighs(unsorted_from(&count, unsorted.size), coarse_weight, &gained):
            return OK
        if not sort_unsorted(&count):
            return NO_MEMORY
        unsorted = unsorted_from(&count, 0)
    unsorted.weights = needed_weights(unsorted)
    if not (
        list_slots(&slots, unsorted, state, &after, workspace)
        and step_with_slots(state, &after, workspace)
    ):
        return NO_MEMORY
    counted_blocks += 1
    sorted_rows += unsorted.size
    missing[0] = left_out + skipped
    return merge_slots(state, &after, workspace) or adopt_merged(state, workspace, &after)
