"""Adds a batch to the centroids that already cover it, so that only the misfits are sorted.

Each centroid has a bin. A table, the guide, guesses a value's bin from its leading bits. A search
follows where the guess is wrong, so a poor guide costs time and not accuracy.
"""

from libc.math cimport INFINITY, NAN, fabs, isnan
from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memchr, memcpy, memset

from cytdigest._engine.base.centroid cimport (
    Centroid, Centroids, centroid_to_widen, clamp, last_starting_by, reserve_centroids
)
from cytdigest._engine.base.floats cimport LIGHTEST_MODERATE, NEAR_OVERFLOW
from cytdigest._engine.base.grid cimport power_of_two_above
from cytdigest._engine.base.shape cimport AUDIT_VALUES, MIN_EVIDENCE, since_audit
from cytdigest._engine.base.size_rule cimport Rule, make_rule, room_to_grow
from cytdigest._engine.base.state cimport NO_MEMORY, OK, adopt_merged, reserve
from cytdigest._engine.base.stats cimport add_weight_error, combine
from cytdigest._engine.base.step cimport step_size, step_with_values
from cytdigest._engine.base.streams cimport take_first
from cytdigest._engine.kernels.chosen cimport (
    Bin, Guide, Values, bit_length, guide_key, kernels, to_bits
)
from cytdigest._engine.merge.merging cimport merge_values
from cytdigest._engine.tdigest_core cimport SPIKE_GROWTH

cdef enum:
    MOST_BINS = 65535  # the guide holds 16 bits, and one more bin takes the misfits
    PROBES = 8         # values that show whether the stream has moved
    # More keys guess better, and take longer to fill. The guide starts with the first number, and
    # grows to the second if some centroids are far narrower than others.
    KEYS_PER_BIN = 12
    MOST_KEYS_PER_ROW = 8
    FILLED_AT_ONCE = 16  # keys, which one or two vector stores write
    # Searching for a missed value costs more than sorting it, but may spare the sweep. That pays
    # for so many misses for each bin.
    MOST_SEARCHES = 2
    # A digest is settled once it has this many times the batch's values. Before that, a batch can
    # change a centroid's shape, which only sorting or counting would show.
    SETTLED = 6

# Binning pays if the probes span this share of the digest's weight. A batch that is bunched closer
# would overflow the centroids there.
cdef const double WIDE_SHARE = 0.25
# Shares of the weight in centroids too narrow for the guide. It grows from the first, and binning
# does not pay from the second.
cdef const double SOME_CROWDED = 0.04
cdef const double MOST_CROWDED = 0.3
cdef const double TAIL_SHARE = 5e-4  # left out of the guide at each end


# A batch on its way in.
cdef struct Binning:
    Guide guide
    Py_ssize_t first     # the centroids that the guide covers
    Py_ssize_t last
    Bin* bins            # one for each centroid, and a last one for the values that fit none
    uint8_t* is_refused  # for each bin
    uint32_t* missed     # the rows that the guide got wrong,
    uint16_t* found      # and their bins
    Py_ssize_t misses


cdef long long binned_rows = 0
cdef bint binning_allowed = True


def allow_binning(bint allowed):
    """For tests: without binning, these batches are counted or sorted."""
    global binning_allowed
    binning_allowed = allowed


def rows_binned():
    """For tests. Threads that write at the same time may make it too low."""
    return binned_rows


cdef bint suits_binning(const State* state, Py_ssize_t n) noexcept nogil:
    return (
        binning_allowed and 0 < state.centroids.size <= min(n, MOST_BINS) and n >= PROBES
        and state.stats.count >= <uint64_t>(SETTLED * n)
        and state.stats.weight > LIGHTEST_MODERATE  # or products with the weights would vanish
    )


cdef bint is_spread_out(const State* state, Block block) noexcept nogil:
    cdef const Centroid* centroids = state.centroids.data
    cdef double low = INFINITY, high = -INFINITY, covered = 0
    cdef Py_ssize_t stride = block.size // PROBES, i
    for i in range(PROBES):
        low = min(low, block.values[i * stride + i * i % stride])
        high = max(high, block.values[i * stride + i * i % stride])
    i = last_starting_by(centroids, state.centroids.size, low)
    while i < state.centroids.size and centroids[i].low <= high:
        covered += centroids[i].weight
        i += 1
    return covered >= WIDE_SHARE * state.stats.weight


cdef void leave_out_tails(Binning* binning, const State* state) noexcept nogil:
    cdef const Centroid* centroids = state.centroids.data
    cdef Py_ssize_t first = 0, last = state.centroids.size - 1
    cdef double tail = TAIL_SHARE * state.stats.weight, below = 0, above = 0
    while first < last and below + centroids[first].weight < tail:
        below += centroids[first].weight
        first += 1
    while first < last and above + centroids[last].weight < tail:
        above += centroids[last].weight
        last -= 1
    binning.first, binning.last = first, last


cdef void frame_guide(
    Binning* binning, const State* state, uint64_t most_keys, bint is_even
) noexcept nogil:
    """Keys are equally wide if `is_even`, and otherwise wider away from zero."""
    cdef Guide* guide = &binning.guide
    cdef const Centroid* centroids = state.centroids.data
    cdef double low = centroids[binning.first].low, high = centroids[binning.last].high
    cdef double reach = high if is_even else centroids[(binning.first + binning.last) // 2].high / 4
    # An offset makes every value positive. Keys are about equally wide as far as it reaches.
    guide.offset = 0 if low > 0 and not is_even else power_of_two_above(
        min(max(-2 * low, fabs(reach)), NEAR_OVERFLOW)
    )
    low = max(low, -guide.offset)
    high = max(low, high)
    cdef uint64_t span = to_bits(high + guide.offset) - to_bits(low + guide.offset)
    guide.shift = bit_length(span // (most_keys - 2) << 1 | 1) - 1
    guide.first_key = <uint32_t>(to_bits(low + guide.offset) >> guide.shift)
    guide.last_key = <uint32_t>(to_bits(high + guide.offset) >> guide.shift) - guide.first_key + 1


cdef double fill_guide(Binning* binning, const State* state) noexcept nogil:
    """Give each key to the last centroid that starts by it. Returns the share of the weight in
    those that get none."""
    cdef Guide guide = binning.guide
    cdef const Centroid* centroid
    cdef Py_ssize_t key = 0, next_key, i, j
    cdef double crowded = 0
    for i in range(binning.first, binning.last + 1):
        centroid = state.centroids.data + i
        next_key = guide_key(&guide, centroid[1].low) if i < binning.last else guide.last_key + 1
        if next_key <= key and i < binning.last:
            if centroid.low == centroid.high and centroid.weight > centroid[1].weight:
                # A heavy tie keeps its key from the centroid after it.
                next_key = min(key + 1, <Py_ssize_t>guide.last_key + 1)
            else:
                crowded += centroid.weight
        while key < next_key:  # the next centroid overwrites the excess
            for j in range(FILLED_AT_ONCE):
                guide.guesses[key + j] = <uint16_t>i
            key = min(key + FILLED_AT_ONCE, next_key)
    return crowded / state.stats.weight


cdef double lay_guide(
    Binning* binning, const State* state, Py_ssize_t rows, Workspace* workspace
) noexcept nogil:
    """Returns as `fill_guide` does, or NaN if memory runs out."""
    cdef Py_ssize_t size = state.centroids.size
    cdef Py_ssize_t keys = min(KEYS_PER_BIN * size, rows // 2 + size) + 8
    cdef double crowded
    leave_out_tails(binning, state)
    while True:
        binning.guide.guesses = <uint16_t*>reserve(&workspace.scores, keys // 4 + FILLED_AT_ONCE)
        if binning.guide.guesses == NULL:
            return NAN
        frame_guide(binning, state, keys, False)
        crowded = fill_guide(binning, state)
        if crowded < SOME_CROWDED or 8 * keys > MOST_KEYS_PER_ROW * rows:
            break
        keys *= 8
    if crowded < MOST_CROWDED:
        return crowded
    frame_guide(binning, state, keys, True)
    return fill_guide(binning, state)


cdef Py_ssize_t search(const Centroids* centroids, Bin* bins, double x) noexcept nogil:
    """The bin that holds a value, or has been widened to; else the last one, for the misfits."""
    cdef Py_ssize_t i = last_starting_by(centroids.data, centroids.size, x)
    if centroids.data[i].low <= x <= centroids.data[i].high:
        return i
    i = centroid_to_widen(centroids, i, x)
    if i < 0:
        return centroids.size
    if x < bins[i].low:
        bins[i].moment += bins[i].weight * (bins[i].low - x)
        bins[i].low = x + 0.0
    bins[i].high = max(bins[i].high, x + 0.0)
    return i


cdef void fill_bins(Binning* binning, const Centroids* centroids, Block block) noexcept nogil:
    cdef Bin* bins = binning.bins
    cdef Py_ssize_t i, row, index
    cdef double weight
    for i in range(centroids.size):
        bins[i] = Bin(centroids.data[i].low, centroids.data[i].high, 0, 0)
    bins[centroids.size] = Bin(0, 0, 0, 0)
    binning.misses = kernels().bin(
        &binning.guide, bins, Values(block.values, block.weights, block.size), binning.missed
    )
    cdef bint searches = binning.misses < MOST_SEARCHES * centroids.size
    for i in range(binning.misses):
        row = binning.missed[i]
        index = search(centroids, bins, block.values[row]) if searches else centroids.size
        binning.found[i] = <uint16_t>index
        weight = block.weights[row] if block.weights else 1
        bins[index].moment += weight * (block.values[row] - bins[index].low)
        bins[index].weight += weight


cdef bint empty_bins(
    const State* state, const Stats* after, const Bin* bins, Centroid* grown, uint8_t* is_refused
) noexcept nogil:
    """Add each bin to a copy of its centroid, unless that would be too heavy or might hide a spike.
    Returns whether all were added."""
    cdef Rule rule = make_rule(state, after)
    cdef double surge = SPIKE_GROWTH * (after.weight / state.stats.weight - 1), before = 0, weight
    cdef double evidence = MIN_EVIDENCE * rule.gauge.one_value, mean_offset
    cdef Py_ssize_t size = state.centroids.size, i
    cdef bint any_refused = bins[size].weight > 0, rooms_grow = after.grain.whole_weights
    cdef Centroid* centroid
    memcpy(grown, state.centroids.data, size * sizeof(Centroid))
    memset(is_refused, False, size)
    is_refused[size] = True
    for i in range(size):
        centroid, weight = grown + i, grown[i].weight + bins[i].weight
        if bins[i].weight or not rooms_grow:
            mean_offset = (centroid.low - bins[i].low) + centroid.mean_offset
            mean_offset += (bins[i].moment - bins[i].weight * mean_offset) / weight
            if (centroid.low < centroid.high) & (
                (weight > room_to_grow(&rule, before)) | (not fabs(mean_offset) < INFINITY)
                | (bins[i].weight >= evidence + surge * centroid.weight)
            ):
                is_refused[i] = any_refused = True
            else:
                centroid.low, centroid.high, centroid.weight = bins[i].low, bins[i].high, weight
                centroid.mean_offset = clamp(mean_offset, 0, bins[i].high - bins[i].low)
        before += weight
    return not any_refused


cdef inline void keep_if(Block* block, Py_ssize_t row, bint is_kept) noexcept nogil:
    """Move a row to the end of the kept ones, which the next overwrites unless it is kept."""
    (<double*>block.values)[block.size] = block.values[row]
    if block.weights:
        (<double*>block.weights)[block.size] = block.weights[row]
    block.size += is_kept


cdef Block refused_rows(Block block, const Binning* binning) noexcept nogil:
    """Leave only the rows of refused bins. Most such bins lie in the tails, beyond the guide."""
    cdef Guide guide = binning.guide
    cdef const uint8_t* is_refused = binning.is_refused
    cdef Py_ssize_t n = block.size, row = 0, stop, i
    cdef bint any_guessed = memchr(
        is_refused + binning.first, True, binning.last + 1 - binning.first
    ) != NULL
    block.size = 0
    for i in range(binning.misses + 1):
        stop = binning.missed[i] if i < binning.misses else n
        while any_guessed and row < stop:
            keep_if(&block, row, is_refused[guide.guesses[guide_key(&guide, block.values[row])]])
            row += 1
        if stop < n:
            keep_if(&block, stop, is_refused[binning.found[i]])
        row = stop + 1
    return block


cdef inline Py_ssize_t rows_to_audit(const Stats* after, Py_ssize_t n) noexcept nogil:
    if since_audit(after.count) >= <uint64_t>n:
        return 0
    return min(n, <Py_ssize_t>AUDIT_VALUES)


cdef Status bin_block(
    const State* state, Block block, Stats* after, Workspace* workspace
) noexcept nogil:
    """Leaves the new centroids in `workspace.merged`."""
    global binned_rows
    cdef Py_ssize_t size = state.centroids.size
    cdef Binning binning
    cdef double crowded = lay_guide(&binning, state, block.size, workspace)
    if crowded >= MOST_CROWDED:
        return merge_values(state, block, True, after, workspace)
    # In floats: four for a bin, and less than one for each row and flag.
    binning.bins = <Bin*>reserve(&workspace.slots, 5 * (size + 1) + block.size)
    if isnan(crowded) or binning.bins == NULL or not reserve_centroids(&workspace.merged, size):
        return NO_MEMORY
    binning.missed = <uint32_t*>(binning.bins + size + 1)
    binning.found = <uint16_t*>(binning.missed + block.size)
    binning.is_refused = <uint8_t*>(binning.found + block.size)
    cdef Block audited = take_first(&block, rows_to_audit(after, block.size))
    fill_bins(&binning, &state.centroids, block)
    workspace.merged.size = size
    binned_rows += block.size
    add_weight_error(after, size)
    if empty_bins(state, after, binning.bins, workspace.merged.data, binning.is_refused) and (
        audited.size == 0
    ):
        return OK
    block = refused_rows(block, &binning)
    binned_rows -= block.size
    block = Block(audited.values, audited.weights, audited.size + block.size)
    workspace.incoming, workspace.merged = workspace.merged, workspace.incoming
    cdef State grown = state[0]
    grown.centroids = workspace.incoming
    return merge_values(&grown, block, True, after, workspace)


cdef Status bin_or_sort(
    State* state, Block block, const Stats* gained, Workspace* workspace
) noexcept nogil:
    cdef Stats after = state.stats
    cdef Status status
    combine(&after, gained)
    after.grain.step = step_with_values(
        after.grain.step, &state.centroids, block.values, block.size
    )
    if (
        suits_binning(state, block.size) and is_spread_out(state, block)
        and step_size(&after.grain.step) == step_size(&state.stats.grain.step)
        and not kernels().direction(block.values, block.size)  # then the sort would be free
    ):
        status = bin_block(state, block, &after, workspace)
    else:
        status = merge_values(state, block, True, &after, workspace)
    return status or adopt_merged(state, workspace, &after)
