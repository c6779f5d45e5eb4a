"""Adds single values straight to their centroids, so that the next query has nothing to merge.

Each centroid has an allowance: the values that it may take before its size must be looked at again.
A centroid's room never shrinks as the digest grows, so an old allowance is a safe one.

A value that fits nowhere is merged at once, while that is rare. When it is not, as in a drifting
stream, values wait in the buffer until it is full.
"""

from cpython.mem cimport PyMem_RawCalloc
from libc.stdint cimport uint8_t, uint64_t

from cytdigest._engine.base.centroid cimport (
    Centroid, Centroids, are_single_values, centroid_to_widen, clamp, last_starting_by
)
from cytdigest._engine.base.grid cimport roundness
from cytdigest._engine.base.shape cimport AUDIT_VALUES, MIN_EVIDENCE, since_audit
from cytdigest._engine.base.size_rule cimport Rule, make_rule, room_to_grow
from cytdigest._engine.base.state cimport HINTS, NO_MEMORY, OK, UNFITTED, free_pending, is_foreign
from cytdigest._engine.base.stats cimport (
    Stats, combine, is_moderate_for_adding, is_moderate_value, measure_block
)
from cytdigest._engine.base.step cimport has_step, is_on_step, step_size
from cytdigest._engine.kernels.chosen cimport to_bits
from cytdigest._engine.tdigest_core cimport SPIKE_GROWTH
from cytdigest._engine.write.pending cimport buffer_block, buffer_one, flush, grow_pending

cdef enum:
    # Values for each centroid between renewals of the allowances. Fewer notice a spike sooner.
    VALUES_PER_RENEWAL = 4
    # An early merge is paid for by one direct value for each centroid; so many may be owed.
    MOST_MERGES_OWED = 8
    # A centroid this heavy is cut only after a full buffer has shown where its new values go.
    HEAVY_VALUES = 1024
    # Shorter batches are buffered, which is quicker for them, but keeps a buffer in memory. A small
    # digest's buffer is merged too often for that, so there the limit is a quarter of δ.
    LEAST_BATCH = 32
    # So many repeated values, each so many steps from the next, show a stream of ties.
    SEVERAL_TIES = 8
    LOOSE_STEPS = 16

# A batch of this times δ values is merged at once, and leaves no buffer behind. Each merge costs a
# pass over the centroids, so shorter batches wait for each other, and the shorter the longer.
cdef const double MERGED_BATCH = 0.5


cdef inline bint is_ready(const State* state) noexcept nogil:
    return (
        state.pending.size == 0 and state.centroids.size != 0 and not is_foreign(state)
        and is_moderate_for_adding(&state.stats)
    )


cdef inline bint may_merge_early(const State* state) noexcept nogil:
    return state.direct.debt < MOST_MERGES_OWED * state.centroids.size


cdef inline void put_off_merging(State* state) noexcept nogil:
    """Owe all that may be owed, so that values wait for a full buffer."""
    state.direct.debt = max(state.direct.debt, MOST_MERGES_OWED * state.centroids.size)


cdef inline bint is_auditing(const State* state) noexcept nogil:
    return since_audit(state.stats.count) < AUDIT_VALUES


cdef bint has_loose_ties(const State* state) noexcept nogil:
    """Whether several centroids are each one value repeated, far more than a step from the next,
    while others are ranges that could hide more."""
    cdef const Centroid* centroids = state.centroids.data
    cdef double far = LOOSE_STEPS * step_size(&state.stats.grain.step)
    cdef Py_ssize_t ties = 0, i
    if are_single_values(centroids, state.centroids.size):
        return False
    for i in range(state.centroids.size - 1):
        if centroids[i].low >= centroids[i].high:
            ties += (centroids[i].weight > 1) & (centroids[i + 1].low - centroids[i].high > far)
    return ties >= SEVERAL_TIES and state.stats.grain.whole_weights


cdef inline bint is_repeat(const State* state, const Centroid* centroid, double x) noexcept nogil:
    """Whether a value on an end of a range suggests ties. With a step it is often chance."""
    # Nearly all values lie strictly inside, so one foreseen test rules out both ends.
    return (
        not has_step(&state.stats.grain.step) and not centroid.low < x < centroid.high
        and centroid.low <= x <= centroid.high and is_auditing(state)
    )


cdef inline bint is_worth_merging(const State* state, Py_ssize_t batch) noexcept nogil:
    cdef Py_ssize_t size = state.centroids.size
    cdef double enough = MERGED_BATCH * max(state.compression, size)
    # Lone values wait for a full buffer at any δ, as they do in an array or a group.
    if batch == 1 or <double>(state.pending.size + batch) * batch < enough * enough:
        return False
    return not is_auditing(state) or (may_merge_early(state) and not has_loose_ties(state))


cdef void renew_allowances(State* state) noexcept nogil:
    """None gets many times its share of the coming values, since that would hide a spike."""
    cdef Rule rule = make_rule(state, &state.stats)
    cdef Py_ssize_t size = state.centroids.size, i
    cdef double most_share = (SPIKE_GROWTH + 1) * (VALUES_PER_RENEWAL * size) / state.stats.weight
    cdef double before = 0, weight, allowance
    for i in range(size):
        weight = state.centroids.data[i].weight
        allowance = min(room_to_grow(&rule, before) - weight, most_share * weight + MIN_EVIDENCE)
        state.direct.allowances[i] = <uint8_t>clamp(allowance, 0, 255)
        before += weight
    state.direct.remaining = VALUES_PER_RENEWAL * size


cdef inline void count_in(Stats* stats, double value) noexcept nogil:
    """Welford's update."""
    cdef double share = 1 / (stats.weight + 1), gap = (value - stats.mean) - stats.residue
    stats.count += 1
    stats.weight += 1
    stats.sum += value
    stats.variance += (gap * gap * (1 - share) - stats.variance) * share
    stats.residue += gap * share  # the next merge moves it into the mean


cdef inline uint8_t* hint_for(const State* state, double value) noexcept nogil:
    """A guess at the centroid for values with these leading bits. It only saves a search."""
    cdef uint64_t bits = to_bits(value)
    return state.direct.allowances + state.centroids.size + <uint8_t>(
        bits >> state.direct.hint_shift ^ bits >> 63 << 7  # so that x and -x differ
    )


cdef void fill_hints(State* state) noexcept nogil:
    """Hint at the middle half of the centroids, which has nearly all the weight."""
    cdef const Centroid* centroids = state.centroids.data
    cdef Py_ssize_t size = state.centroids.size, i
    state.direct.hint_shift = 52  # at the coarsest, a hint for each power of two
    for i in range(3, 6):  # eighths; a hint should cover no more than the narrowest of these does
        if centroids[size * i // 8].low != centroids[size * i // 8].high:
            state.direct.hint_shift = min(
                state.direct.hint_shift,
                roundness(centroids[size * i // 8].low, centroids[size * i // 8].high),
            )
    for i in range(size // 4, size - size // 4):
        hint_for(state, centroids[i].low)[0] = hint_for(state, centroids[i].high)[0] = <uint8_t>i


cdef inline Py_ssize_t centroid_for(State* state, double value) noexcept nogil:
    """The centroid that a value lies in or may widen, or -1."""
    cdef const Centroid* centroids = state.centroids.data
    cdef uint8_t* hint = hint_for(state, value)
    cdef Py_ssize_t i = hint[0]
    if centroids[i].low <= value <= centroids[i].high:
        return i
    i = last_starting_by(centroids, state.centroids.size, value)
    hint[0] = <uint8_t>i  # a large digest's hints are mostly wrong, but never out of range
    if centroids[i].low <= value <= centroids[i].high:
        return i
    return centroid_to_widen(&state.centroids, i, value)


cdef inline bint put_in_centroid(State* state, double value) noexcept nogil:
    """All of a direct add but the statistics."""
    cdef Py_ssize_t i = centroid_for(state, value)
    cdef double from_mean
    if i < 0:
        return False
    cdef Centroid* centroid = state.centroids.data + i
    if centroid.low < centroid.high:
        if state.direct.allowances[i] == 0 or (
            has_step(&state.stats.grain.step) and not is_on_step(&state.stats.grain.step, value)
        ):
            return False
        if is_repeat(state, centroid, value):  # the buffer will show whether there are ties
            put_off_merging(state)
            return False
        if not centroid.low <= value <= centroid.high:
            centroid.mean_offset += max(centroid.low - value, 0.0)
            centroid.low = min(centroid.low, value + 0.0)
            centroid.high = max(centroid.high, value + 0.0)
        state.direct.allowances[i] -= 1
        from_mean = (value - centroid.low) - centroid.mean_offset
        centroid.mean_offset += from_mean / (centroid.weight + 1)
    centroid.weight += 1
    if state.view != NULL:
        if state.view.fits != NULL:
            state.view.fits[i].kind = UNFITTED
        state.view.ranked = min(state.view.ranked, <int>i)
    return True


cdef bint add_directly(State* state, double value) noexcept nogil:
    if not (
        state.direct.remaining > 0 and state.pending.size == 0 and is_moderate_value(value)
        and put_in_centroid(state, value)
    ):
        return False
    count_in(&state.stats, value)
    state.direct.remaining -= 1
    state.direct.debt -= state.direct.debt > 0
    return True


cdef bint has_allowances(State* state) noexcept nogil:
    """Make room for them if need be. False: out of memory."""
    if state.direct.allowances == NULL:
        state.direct.allowances = <uint8_t*>PyMem_RawCalloc(state.centroids.size + HINTS, 1)
        if state.direct.allowances != NULL:
            fill_hints(state)
    return state.direct.allowances != NULL


cdef Status ingest_one(State* state, double value, Workspace* workspace) noexcept nogil:
    cdef Py_ssize_t size = state.centroids.size, i
    cdef int remaining = state.direct.remaining
    cdef bint merge_now = False
    if is_ready(state):
        if not has_allowances(state):
            return NO_MEMORY
        if remaining == 0:
            if is_auditing(state) and has_loose_ties(state):
                return buffer_block(state, Block(&value, NULL, 1), False, workspace)
            renew_allowances(state)
        if add_directly(state, value):
            return OK
        i = last_starting_by(state.centroids.data, size, value)
        merge_now = may_merge_early(state) and not (
            state.centroids.data[i].weight >= HEAVY_VALUES
            and state.centroids.data[i].low <= value <= state.centroids.data[i].high
        )
    if buffer_block(state, Block(&value, NULL, 1), merge_now, workspace):
        state.direct.remaining = remaining
        return NO_MEMORY
    state.direct.debt += size if merge_now else 0
    return OK


cdef inline bint has_moved_on(const State* state, double value) noexcept nogil:
    """Whether a value lies beyond all the centroids, as timestamps do."""
    cdef const Centroids* centroids = &state.centroids
    return not centroids.data[0].low <= value <= centroids.data[centroids.size - 1].high


cdef Status ingest_batch(State* state, Block block, Workspace* workspace) noexcept nogil:
    cdef double* values = <double*>block.values
    cdef Py_ssize_t size = state.centroids.size, taken = 0, i
    cdef double least_batch = min(LEAST_BATCH, state.compression / 4)
    cdef Stats gained
    # A young digest has too many misfits, and a long batch pays for a merge anyway.
    if block.weights or not least_batch <= block.size <= size or not is_ready(state) or (
        state.stats.weight < block.size * size or has_moved_on(state, values[block.size // 2])
        or (is_auditing(state) and has_loose_ties(state))
    ):
        return buffer_block(state, block, size and is_worth_merging(state, block.size), workspace)
    if not (has_allowances(state) and grow_pending(&state.pending, block.size, False)):
        return NO_MEMORY
    if state.direct.remaining < block.size:
        renew_allowances(state)
    for i in range(block.size):
        if is_moderate_value(values[i]) and put_in_centroid(state, values[i]):
            values[taken] = values[i]
            taken += 1
        else:
            buffer_one(&state.pending, values[i], 1)
    if taken:
        measure_block(Block(values, NULL, taken), &gained)
        combine(&state.stats, &gained)
        state.direct.remaining -= taken
    cdef bint is_paid_for = may_merge_early(state)
    cdef bint is_worth_it = state.pending.size != 0 and is_worth_merging(state, block.size)
    state.direct.debt = max(state.direct.debt - taken, 0)
    if state.pending.size == 0:
        free_pending(&state.pending)
    elif is_paid_for or is_worth_it:
        state.direct.debt += 0 if is_worth_it else size
        flush(state, workspace)  # if memory is short, the values go on waiting, and still count
    else:
        # The buffer was sized for this batch. Left full, it gets a lasting size at the next write.
        grow_pending(&state.pending, state.pending.size, False)
    return OK
