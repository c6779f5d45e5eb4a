"""Places values in the centroids that already cover them, which spares most values the sort."""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, floor, isfinite
from libc.stdint cimport uint16_t, uint64_t
from libc.string cimport memcpy

from cytdigest._engine.base.centroid cimport Centroid, clamp, last_starting_by
from cytdigest._engine.base.floats cimport LIGHTEST_MODERATE
from cytdigest._engine.base.shape cimport MIN_EVIDENCE, block_spread
from cytdigest._engine.base.state cimport reserve
from cytdigest._engine.base.streams cimport take_below
from cytdigest._engine.kernels.chosen cimport kernels, sort_values
from cytdigest._engine.tdigest_core cimport (
    SPIKE_GROWTH, SPIKE_NARROWNESS, Rule, make_rule, room_to_grow
)
from cytdigest._engine.write.guide cimport make_guide
from cytdigest._engine.write.slow_signals cimport is_slow_signal, place_runs
from cytdigest._engine.write.tallying cimport MOST_SLOTS, open_tally, tally_is_open, tally_values

cdef enum:
    LEAST_TALLY = 20_000  # the fewest values that pay for laying out a tally
    SPIKE_PROBES = 64    # values sampled to see whether a surge is a spike
    MAX_BINS = 65535     # a slot holds 16 bits, and one bin stays closed
    PROBES = 16          # values sampled to see whether the stream has moved
    VALUES_PER_BIN = 12  # the fewest that pay for making the guide
    SLOTS_PER_BIN = 16   # more miss fewer values, until the guide outgrows the cache
    LEAST_SLOTS = 1024
    JITTER = 37          # scatters a sample's places; any prime that is no common period will do
    CHANCE_VALUES = 24   # a bin may take this many more than its share and mean nothing

# Placing pays if a block's values spread over this share of the digest's weight, or over this many
# times their own.
cdef double WIDE_SHARE = 0.3
cdef double WIDE_RATIO = 1.5


cdef inline void take_sample(Block block, double* sample, Py_ssize_t size) noexcept nogil:
    """Values from all through a block, at places that periodic data cannot follow."""
    cdef Py_ssize_t stride = block.size // size, i
    for i in range(size):
        sample[i] = clamp(block.values[i * stride + i * i * JITTER % stride], -DBL_MAX, DBL_MAX)


cdef Focus focus_between(const Centroids* centroids, double low, double high) noexcept nogil:
    """The centroids from one value to another."""
    cdef Py_ssize_t first = last_starting_by(centroids.data, centroids.size, low), i
    cdef Py_ssize_t last = last_starting_by(centroids.data, centroids.size, high)
    cdef Focus focus = Focus(first, last + 1, 0)
    for i in range(focus.first, focus.stop):
        focus.weight += centroids.data[i].weight
    return focus


cdef bint worth_placing(Placer* placer, const State* state, Block block) noexcept nogil:
    cdef const Centroids* centroids = &state.centroids
    cdef double sample[PROBES]
    cdef double scratch[PROBES]
    cdef double total = state.stats.weight, covered
    cdef Py_ssize_t n = block.size
    if n < SPIKE_PROBES or not 0 < centroids.size <= min(n // VALUES_PER_BIN, MAX_BINS):
        return False
    if total < LIGHTEST_MODERATE:  # placing multiplies by weights, and these would vanish
        return False
    take_sample(block, sample, PROBES)
    if kernels().direction(sample, PROBES):
        return False  # it may well be sorted already
    sort_values(sample, NULL, scratch, PROBES)
    covered = focus_between(centroids, sample[1], sample[PROBES - 2]).weight
    placer.focus = Focus(0, centroids.size, total)
    if covered < total / 2:  # the stream has moved on from much of the digest
        placer.focus = focus_between(
            centroids, sample[0] - (sample[PROBES // 2] - sample[0]),
            sample[PROBES - 1] + (sample[PROBES - 1] - sample[PROBES // 2]),
        )
    # A block bunched where the digest is light would overflow the centroids there.
    return covered > total * min(WIDE_SHARE, WIDE_RATIO * n / state.stats.count)


cdef inline void close(Bin* target) noexcept nogil:
    target.low = INFINITY
    target.high = -INFINITY


cdef inline bint is_open(const Bin* target) noexcept nogil:
    return target.low <= target.high


cdef void open_bins(const State* state, Bin* bins) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(state.centroids.size):
        bins[i] = Bin(state.centroids.data[i].low, state.centroids.data[i].high, 0, 0)
    bins[state.centroids.size] = Bin(INFINITY, -INFINITY, 0, 0)


cdef inline double last_growth(
    const Placer* placer, const Centroids* centroids, Py_ssize_t i
) noexcept nogil:
    """What the last block added to a centroid, as a share of it."""
    return (placer.bins[i].weight - placer.earlier[i].weight) / centroids.data[i].weight


cdef bint stands_out(const Placer* placer, const Centroids* centroids, Py_ssize_t i) noexcept nogil:
    """Whether a centroid has just grown far faster than three of the four nearest. The fourth may
    hold the other side of a spike."""
    cdef double slow = last_growth(placer, centroids, i) / SPIKE_GROWTH
    cdef Py_ssize_t j
    cdef int slower = 0
    for j in range(max(i - 2, 0), min(i + 3, centroids.size)):
        slower += is_open(&placer.bins[j]) and last_growth(placer, centroids, j) < slow
    return slower >= 3


cdef bint may_be_spike(Block block, const Centroid* centroid) noexcept nogil:
    """False if a sample shows that the block's values are spread out in the centroid."""
    cdef double sample[SPIKE_PROBES]
    cdef double scratch[SPIKE_PROBES]
    cdef Block inside = Block(&sample[0], NULL, SPIKE_PROBES)
    take_sample(block, sample, SPIKE_PROBES)
    sort_values(sample, NULL, scratch, SPIKE_PROBES)
    take_below(&inside, centroid.low)
    inside = take_below(&inside, centroid.high)
    return inside.size < MIN_EVIDENCE or SPIKE_NARROWNESS * block_spread(inside) < (
        centroid.high - centroid.low
    )


cdef bint close_overflowing(
    Placer* placer, const State* state, const Stats* after, Block block
) noexcept nogil:
    """Close the bins that took more than their share, and are too heavy or may hold a spike:
    sorting their values will show where to cut. Returns whether there were any."""
    cdef Rule rule = make_rule(state, after)
    cdef double weight_ratio = after.weight / state.stats.weight, before = 0, usual, weight
    cdef double chance = CHANCE_VALUES * after.weight / after.count
    cdef bint found = False, surged
    cdef const Centroid* centroid
    cdef Bin* bin
    cdef Py_ssize_t i
    for i in range(state.centroids.size):
        centroid, bin = state.centroids.data + i, placer.bins + i
        usual = centroid.weight * weight_ratio
        weight = centroid.weight + bin.weight
        surged = weight > usual + chance and centroid.low != centroid.high
        if is_open(bin) and (
            not isfinite(bin.moment)
            or (surged and weight > room_to_grow(&rule, before))
            or (
                surged and bin.weight - placer.earlier[i].weight > 2 * chance
                and stands_out(placer, &state.centroids, i) and may_be_spike(block, centroid)
            )
        ):
            close(bin)
            found = True
        # A closed bin's values are still to come; take it that the centroid grows with the rest.
        before += weight if is_open(bin) else usual
    return found


cdef bint open_placer(
    Placer* placer, State* state, Py_ssize_t n, bint weighted, Workspace* workspace
) noexcept nogil:
    cdef Py_ssize_t bins = state.centroids.size + 1
    # Filling more slots than there will be values to place would not pay.
    cdef Py_ssize_t slots = max(min(SLOTS_PER_BIN * bins, n // 2), LEAST_SLOTS)
    cdef Py_ssize_t bin_floats = bins * (sizeof(Bin) // sizeof(double))
    # Two sets of bins, the tally's slots, the guide's at four to a float, and room to align.
    cdef double* memory = reserve(&workspace.bins, 2 * bin_floats + MOST_SLOTS + slots // 4 + 10)
    if memory == NULL:
        return False
    placer.bins = <Bin*>aligned(memory)
    placer.earlier = placer.bins + bins
    cdef uint64_t* tally_slots = <uint64_t*>(placer.earlier + bins)
    placer.tally.slots = NULL
    if not weighted and n >= LEAST_TALLY:
        open_tally(&placer.tally, state, placer.focus, tally_slots)
    placer.guide = make_guide(
        &state.centroids, placer.focus, <uint16_t*>(tally_slots + MOST_SLOTS + 1), slots
    )
    open_bins(state, placer.bins)
    return True


cdef Py_ssize_t fill_bins(
    Placer* placer, const Centroids* centroids, Block block, double* missed, double* missed_weights
) noexcept nogil:
    """By the quickest way that suits. What a tally leaves goes on to the guide."""
    if is_slow_signal(centroids, block):
        return place_runs(centroids, placer.bins, block, missed)
    if placer.tally.slots != NULL:
        block = Block(
            missed, NULL, tally_values(&placer.tally, placer.bins, block.values, block.size, missed)
        )
    return kernels().place(
        &placer.guide, placer.bins, block.values, block.weights, block.size, missed, missed_weights
    )


cdef Py_ssize_t place_block(
    Placer* placer, const State* state, const Stats* after, Block block, double* missed,
    double* missed_weights,
) noexcept nogil:
    cdef Bin* bins = placer.bins
    cdef Py_ssize_t misses, i
    memcpy(placer.earlier, bins, state.centroids.size * sizeof(Bin))
    misses = fill_bins(placer, &state.centroids, block, missed, missed_weights)
    if not close_overflowing(placer, state, after, block):
        return misses
    for i in range(state.centroids.size):
        bins[i].weight = placer.earlier[i].weight
        bins[i].moment = placer.earlier[i].moment
    if not tally_is_open(&placer.tally, bins):
        placer.tally.slots = NULL
    return fill_bins(placer, &state.centroids, block, missed, missed_weights)


cdef double close_placer(Placer* placer, Centroids* centroids, bint whole_weights) noexcept nogil:
    cdef const Bin* bins = placer.bins
    cdef Centroid* centroid
    cdef double total = 0, weight
    cdef Py_ssize_t i
    placer.bins = NULL
    for i in range(centroids.size):
        weight = bins[i].weight
        if weight:
            if not (weight > 0 and isfinite(bins[i].moment)) or (
                whole_weights and weight != floor(weight)
            ):
                return NAN
            centroid = &centroids.data[i]
            centroid.weight += weight
            centroid.mean_offset += (bins[i].moment / weight - centroid.mean_offset) * (
                weight / centroid.weight
            )
            centroid.mean_offset = clamp(centroid.mean_offset, 0, centroid.high - centroid.low)
            total += weight
    return total
