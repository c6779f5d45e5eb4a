"""The quickest way to place values: their leading bits name a slot, with no search and no check.

Where a digest is heavy, each centroid is a whole tile of the grid, and so a whole number of slots.
A slot counts its values and sums their places in it, with one addition of integers.
"""

from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memset

from cytdigest._engine.base.centroid cimport Centroid, Centroids
from cytdigest._engine.base.floats cimport NEAR_OVERFLOW, NEAR_UNDERFLOW
from cytdigest._engine.base.step cimport has_step
from cytdigest._engine.kernels.chosen cimport (
    COUNT_SHIFT, EDGE_BITS, PLACE_BITS, bit_length, from_bits, kernels, to_bits
)

cdef enum:
    MANTISSA_BITS = 52  # no slot is wider than this, or its values would not be evenly spaced
    LEAST_SHIFT = 32    # nor narrower than this, so that its number fits in 32 bits
    FINEST_TRIED = 8    # slots down to 2**-8 of the middle centroid's width

# Below this share of the weight, the misses would cost more than the slots save.
cdef double LEAST_COVER = 0.8
# Emptying a slot after each block costs as much as missing this share of the block.
cdef double SLOT_COST = 5e-6
# A centroid may be widened to its slots' edges by the gap that this many values would leave.
cdef double EDGE_VALUES = 12


# A centroid's ends as bits, the one nearer zero first.
cdef struct Ends:
    uint64_t near
    uint64_t far


cdef inline Ends ends_of(const Centroid* centroid, int side) noexcept nogil:
    if side:
        return Ends(to_bits(centroid.high), to_bits(centroid.low))
    return Ends(to_bits(centroid.low), to_bits(centroid.high))


cdef inline bint fills_its_slots(
    const Centroids* centroids, Py_ssize_t i, int side, int shift
) noexcept nogil:
    """Whether centroid i lies on this side, nearly fills its slots, and shares none of them."""
    cdef const Centroid* centroid = centroids.data + i
    if not (0 < i < centroids.size - 1 and (centroid.high < 0 if side else centroid.low > 0)):
        return False
    cdef Ends ends = ends_of(centroid, side)
    cdef uint64_t mask = (<uint64_t>1 << shift) - 1
    cdef double margins = <double><int64_t>((ends.near & mask) + (~ends.far & mask))
    return (
        to_bits((centroid - 1).high) >> shift != to_bits(centroid.low) >> shift
        and to_bits(centroid[1].low) >> shift != to_bits(centroid.high) >> shift
        and 4 * margins < <double><int64_t>(ends.far - ends.near)
        and margins * centroid.weight < EDGE_VALUES * <double><int64_t>(ends.far - ends.near)
        and NEAR_UNDERFLOW < fabs(centroid.low) < NEAR_OVERFLOW
    )


cdef double cover_side(
    Tally* tally, const Centroids* centroids, Focus focus, int side, uint64_t most_slots
) noexcept nogil:
    """Choose the heaviest run of neighbours that fill consecutive slots. Returns its weight."""
    cdef int shift = tally.ruler.shift, outward = -1 if side else 1
    cdef Py_ssize_t i = focus.stop - 1 if side else focus.first, first = i
    cdef uint64_t start, stop = 0
    cdef double weight = 0, best = 0
    cdef Ends ends
    tally.first[side] = tally.stop[side] = tally.ruler.size[side] = tally.ruler.first[side] = 0
    while focus.first <= i < focus.stop:
        if fills_its_slots(centroids, i, side, shift):
            ends = ends_of(centroids.data + i, side)
            if ends.near >> shift != stop:
                first, weight = i, 0
            stop = (ends.far >> shift) + 1
            weight += centroids.data[i].weight
            start = ends_of(centroids.data + first, side).near >> shift
            while stop - start > most_slots and first != i:
                weight -= centroids.data[first].weight
                first += outward
                start = ends_of(centroids.data + first, side).near >> shift
            if weight > best and stop - start <= most_slots:
                best = weight
                tally.first[side], tally.stop[side] = min(first, i), max(first, i) + 1
                tally.ruler.first[side], tally.ruler.size[side] = start, stop - start
        else:
            stop = 0
        i += outward
    return best


cdef void widen_to_slots(Centroid* centroid, int side, int shift) noexcept nogil:
    """Widen a centroid to hold all that its slots may take."""
    cdef Ends ends = ends_of(centroid, side)
    cdef uint64_t mask = (<uint64_t>1 << shift) - 1, edge = <uint64_t>1 << (shift - EDGE_BITS)
    cdef double near = from_bits(min(ends.near, (ends.near & ~mask) + edge))
    cdef double far = from_bits(max(ends.far, (ends.far | mask) - edge))
    centroid.mean_offset += centroid.low - min(near, far)
    centroid.low, centroid.high = min(near, far), max(near, far)


cdef void open_tally(Tally* tally, State* state, Focus focus, uint64_t* slots) noexcept nogil:
    cdef const Centroids* centroids = &state.centroids
    cdef const Centroid* middle = centroids.data + (focus.first + focus.stop) // 2
    cdef bint both_sides = centroids.data[focus.first].low < 0 < centroids.data[focus.stop - 1].high
    cdef int widest = bit_length(to_bits(middle.low) ^ to_bits(middle.high) | 1), shift, side
    cdef Py_ssize_t i
    cdef double best = LEAST_COVER * focus.weight, covered
    cdef Tally trial = tally[0]
    tally.slots = NULL
    if has_step(&state.stats.grain.step):  # its values crowd the slots' edges
        return
    trial.slots = slots
    widest = min(widest, MANTISSA_BITS)
    for shift in range(widest - 1, max(widest - FINEST_TRIED, LEAST_SHIFT) - 1, -1):
        trial.ruler.shift = shift
        covered = cover_side(&trial, centroids, focus, 0, MOST_SLOTS >> both_sides)
        covered += cover_side(&trial, centroids, focus, 1, MOST_SLOTS - trial.ruler.size[0])
        covered -= focus.weight * (trial.ruler.size[0] + trial.ruler.size[1]) * SLOT_COST
        if covered > best:
            best = covered
            tally[0] = trial
        elif tally.slots != NULL:
            break
    if tally.slots == NULL:
        return
    memset(slots, 0, (tally.ruler.size[0] + tally.ruler.size[1] + 1) * sizeof(uint64_t))
    for side in range(2):
        for i in range(tally.first[side], tally.stop[side]):
            widen_to_slots(state.centroids.data + i, side, tally.ruler.shift)


cdef void empty_slots(const Tally* tally, uint64_t* slots, int side, Bin* bin) noexcept nogil:
    """Move the slots of one centroid into its bin. `slots` are those of its side."""
    cdef int shift = tally.ruler.shift
    cdef uint64_t key = to_bits(bin.high if side else bin.low) >> shift
    cdef uint64_t stop = (to_bits(bin.low if side else bin.high) >> shift) + 1
    cdef uint64_t run_stop, sums, counts_so_far, count
    cdef double end, slot_width, slots_from_end
    slots += key - tally.ruler.first[side]
    while key != stop:
        # Slots are equally wide up to the next power of two.
        run_stop = min(stop, ((key >> (MANTISSA_BITS - shift)) + 1) << (MANTISSA_BITS - shift))
        end = from_bits(run_stop << shift)
        slot_width = end - from_bits((run_stop - 1) << shift)
        sums = counts_so_far = 0
        while key != run_stop:
            sums += slots[0]
            counts_so_far += sums >> COUNT_SHIFT
            slots[0] = 0
            slots += 1
            key += 1
        count = sums >> COUNT_SHIFT
        slots_from_end = <double><int64_t>counts_so_far - (
            <double><int64_t>(sums - (count << COUNT_SHIFT)) + <double><int64_t>count / 2
        ) / (1 << PLACE_BITS)
        bin.weight += <double><int64_t>count
        bin.moment += <double><int64_t>count * (end - bin.low) - slot_width * slots_from_end


cdef Py_ssize_t tally_values(
    Tally* tally, Bin* bins, const double* values, Py_ssize_t n, double* missed
) noexcept nogil:
    cdef Py_ssize_t misses = kernels().tally(&tally.ruler, tally.slots, values, n, missed), i
    cdef int side
    for side in range(2):
        for i in range(tally.first[side], tally.stop[side]):
            empty_slots(tally, tally.slots + side * tally.ruler.size[0], side, bins + i)
    return misses


cdef bint tally_is_open(const Tally* tally, const Bin* bins) noexcept nogil:
    cdef Py_ssize_t i
    cdef int side
    for side in range(2 if tally.slots else 0):
        for i in range(tally.first[side], tally.stop[side]):
            if not bins[i].low <= bins[i].high:
                return False
    return True
