"""Adds a batch to the centroids that already cover it, so that only the misfits are sorted.

Each centroid has a bin. A table, the guide, guesses a value's bin from its leading bits. A search
follows where the guess is wrong, so a poor guide costs time and not accuracy.
"""

from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memchr, memset

from cytdigest._engine.base.centroid cimport (
    Centroid, Centroids, centroid_to_widen, clamp, last_starting_by, reserve_centroids
)
from cytdigest._engine.base.floats cimport LIGHTEST_MODERATE, NEAR_OVERFLOW
from cytdigest._engine.base.grid cimport power_of_two_above
from cytdigest._engine.base.shape cimport AUDIT_VALUES, MIN_EVIDENCE, since_audit
from cytdigest._engine.base.state cimport NO_MEMORY, OK, adopt_merged, reserve
from cytdigest._engine.base.stats cimport add_weight_error, combine
from cytdigest._engine.base.step cimport step_size, step_with_values
from cytdigest._engine.base.streams cimport take_first
from cytdigest._engine.kernels.chosen cimport (
    Bin, Guide, Values, bit_length, guide_key, kernels, to_bits
)
from cytdigest._engine.merge.merging cimport merge_values
from cytdigest._engine.tdigest_core cimport SPIKE_GROWTH, Rule, make_rule, room_to_grow

cdef enum:
    MOST_BINS = 65535  # the guide holds 16 bits, and one more bin takes the misfits
    PROBES = 8         # values that show whether the stream has moved
    KEYS_PER_BIN = 12  # more guess better, and take longer to fill
    # A digest is settled once it has this many times the batch's values. Before that, a batch can
    # change a centroid's shape, which only sorting or counting would show.
    SETTLED = 6

# Binning pays if the probes span this share of the digest's weight. A batch that is bunched closer
# would overflow the centroids there.
cdef double WIDE_SHARE = 0.25
# If the guide misses more of the values, they are quicker to sort than to search for.
cdef double MOST_SEARCHED = 0.2
cdef double TAIL_SHARE = 5e-4  # left out of the guide at each end


# A batch on its way in.
cdef struct Binning:
    Guide guide
    Py_ssize_t first     # the centroids that the guide covers
    Py_ssize_t last
    Bin* bins            # one for each centroid, and a last one for the values that fit none
    uint8_t* is_refused  # for each bin
    uint16_t* found      # each row's bin
    uint32_t* missed     # the rows that the guide got wrong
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


cdef bint is_settled(const State* state, Py_ssize_t n) noexcept nogil:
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


cdef void fill_guide(Binning* binning, const State* state, uint64_t most_keys) noexcept nogil:
    cdef Guide* guide = &binning.guide
    cdef const Centroid* centroids = state.centroids.data
    cdef Py_ssize_t first = 0, last = state.centroids.size - 1, i
    cdef double tail = TAIL_SHARE * state.stats.weight, below = 0, above = 0
    cdef uint64_t key, span
    while first < last and below + centroids[first].weight < tail:
        below += centroids[first].weight
        first += 1
    while first < last and above + centroids[last].weight < tail:
        above += centroids[last].weight
        last -= 1
    binning.first, binning.last = first, last
    cdef uint16_t guess = <uint16_t>first
    cdef double low = centroids[first].low, high = centroids[last].high
    # An offset makes every value positive. Keys are about equally wide as far as it reaches.
    guide.offset = 0 if low > 0 else power_of_two_above(
        min(max(-2 * low, fabs(centroids[(first + last) // 2].high) / 4), NEAR_OVERFLOW)
    )
    low = max(low, -guide.offset)
    high = max(low, high)
    span = to_bits(high + guide.offset) - to_bits(low + guide.offset)
    guide.shift = bit_length(span // (most_keys - 2) << 1 | 1) - 1
    guide.first_key = <uint32_t>(to_bits(low + guide.offset) >> guide.shift)
    guide.last_key = <uint32_t>(to_bits(high + guide.offset) >> guide.shift) - guide.first_key + 1
    memset(guide.guesses, 0, (guide.last_key + 2) * sizeof(uint16_t))
    for i in range(first, last + 1):
        key = guide_key(guide, centroids[i].low)
        # A heavy tie keeps its key from the centroid after it.
        key += i > 0 and centroids[i - 1].low == centroids[i - 1].high and (
            centroids[i - 1].weight > centroids[i].weight
            and key == guide_key(guide, centroids[i - 1].low)
        )
        guide.guesses[key] = <uint16_t>i
    for i in range(guide.last_key + 1):
        guide.guesses[i] = guess = max(guess, guide.guesses[i])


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
        &binning.guide, bins, Values(block.values, block.weights, block.size), binning.found,
        binning.missed,
    )
    cdef bint searches = binning.misses < MOST_SEARCHED * block.size
    for i in range(binning.misses):
        row = binning.missed[i]
        index = search(centroids, bins, block.values[row]) if searches else centroids.size
        binning.found[row] = <uint16_t>index
        weight = block.weights[row] if block.weights else 1
        bins[index].moment += weight * (block.values[row] - bins[index].low)
        bins[index].weight += weight


cdef bint empty_bins(
    const State* state, const Stats* after, const Bin* bins, Centroid* grown, uint8_t* refused
) noexcept nogil:
    """Add each bin to a copy of its centroid, unless that would be too heavy or might hide a spike.
    Returns whether all were added."""
    cdef Rule rule = make_rule(state, after)
    cdef double surge = SPIKE_GROWTH * (after.weight / state.stats.weight - 1), before = 0, weight
    cdef double evidence = MIN_EVIDENCE * rule.gauge.one_value, mean_offset
    cdef Py_ssize_t size = state.centroids.size, i
    cdef const Centroid* old
    cdef bint any_refused = bins[size].weight > 0
    refused[size] = True
    for i in range(size):
        old, weight = state.centroids.data + i, state.centroids.data[i].weight + bins[i].weight
        mean_offset = (old.low - bins[i].low) + old.mean_offset
        mean_offset += (bins[i].moment - bins[i].weight * mean_offset) / weight
        refused[i] = (old.low < old.high) & (
            (weight > room_to_grow(&rule, before)) | (not isfinite(mean_offset))
            | (bins[i].weight >= evidence + surge * old.weight)
        )
        if refused[i]:
            grown[i], any_refused = old[0], True
        else:
            grown[i] = Centroid(
                bins[i].low, bins[i].high, clamp(mean_offset, 0, bins[i].high - bins[i].low),
                weight, old.doubt_below, old.doubt_above,
            )
        before += weight
    return not any_refused


cdef void keep_refused(Block* block, const Binning* binning) noexcept nogil:
    """Leave only the rows of refused bins. Most such bins lie in the tails, beyond the guide."""
    cdef double* values = <double*>block.values
    cdef double* weights = <double*>block.weights
    cdef Py_ssize_t kept = 0, i, row
    cdef bint only_missed = not memchr(
        binning.is_refused + binning.first, True, binning.last + 1 - binning.first
    )
    for i in range(binning.misses if only_missed else block.size):
        row = binning.missed[i] if only_missed else i
        values[kept] = values[row]
        if weights:
            weights[kept] = weights[row]
        kept += binning.is_refused[binning.found[row]]
    block.size = kept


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
    cdef Py_ssize_t most_keys = min(KEYS_PER_BIN * size, block.size // 2 + size) + 8
    cdef Binning binning
    # In floats: four for a bin, and less than one for each row, key and flag.
    binning.bins = <Bin*>reserve(&workspace.slots, 5 * (size + 1) + block.size + most_keys // 2)
    if binning.bins == NULL or not reserve_centroids(&workspace.merged, size):
        return NO_MEMORY
    binning.missed = <uint32_t*>(binning.bins + size + 1)
    binning.found = <uint16_t*>(binning.missed + block.size)
    binning.guide.guesses = binning.found + block.size
    binning.is_refused = <uint8_t*>(binning.guide.guesses + most_keys + 2)
    cdef Block audited = take_first(&block, rows_to_audit(after, block.size))
    fill_guide(&binning, state, most_keys)
    fill_bins(&binning, &state.centroids, block)
    workspace.merged.size = size
    binned_rows += block.size
    add_weight_error(after, size)
    if empty_bins(state, after, binning.bins, workspace.merged.data, binning.is_refused) and (
        audited.size == 0
    ):
        return OK
    keep_refused(&block, &binning)
    binned_rows -= block.size
    block = Block(audited.values, audited.weights, audited.size + block.size)
    workspace.incoming, workspace.merged = workspace.merged, workspace.incoming
    cdef State grown = state[0]
    grown.centroids = workspace.incoming
    return merge_values(&grown, block, True, after, workspace)


cdef Status merge_block(
    State* state, Block block, const Stats* gained, Workspace* workspace
) noexcept nogil:
    cdef Stats after = state.stats
    cdef Status status
    combine(&after, gained)
    after.grain.step = step_with_values(
        after.grain.step, &state.centroids, block.values, block.size
    )
    if (
        is_settled(state, block.size) and is_spread_out(state, block)
        and step_size(&after.grain.step) == step_size(&state.stats.grain.step)
        and not kernels().direction(block.values, block.size)  # then the sort would be free
    ):
        status = bin_block(state, block, &after, workspace)
    else:
        status = merge_values(state, block, True, &after, workspace)
    return status or adopt_merged(state, workspace, &after)
