"""The way in: checks values, buffers the few, and places or sorts the many a block at a time.

| values in the call | way |
| a few | the buffer (pending.pyx) |
| a batch | straight to their centroids (direct.pyx), and the misfits are sorted |
| thousands | in blocks, placed (placing.pyx) or else sorted |

The caller's memory may change under us. So values are copied before they are checked, except those
that are placed, where a changed value can only miss its bin, and the misses are checked again.
"""

from libc.math cimport INFINITY, fabs, isfinite, isinf, isnan
from libc.string cimport memcpy

from cytdigest._engine.base.centroid cimport clamp
from cytdigest._engine.base.source cimport plain_rows, view_rows
from cytdigest._engine.base.state cimport (
    BAD_WEIGHT, INFINITE_VALUE, MISSING_VALUE, NO_MEMORY, OK, TOO_HEAVY, VALUES_CHANGED,
    adopt_merged, can_take, is_foreign, reserve,
)
from cytdigest._engine.base.stats cimport Block, Stats, combine, measure_block, no_stats
from cytdigest._engine.base.step cimport step_with_values
from cytdigest._engine.base.streams cimport take_first
from cytdigest._engine.kernels.chosen cimport kernels
from cytdigest._engine.merge.merging cimport merge_values
from cytdigest._engine.write.direct cimport ingest_batch
from cytdigest._engine.write.guide cimport Focus
from cytdigest._engine.write.pending cimport flush, pending_limit, make_writable
from cytdigest._engine.write.placing cimport (
    Placer, aligned, close_placer, open_placer, place_block, worth_placing
)

cdef enum:
    # Values in a block, for each unit of compression and within limits. A block must pay for a
    # pass over the centroids, and should stay in the cache between its check and its use.
    BLOCK_PER_COMPRESSION = 160
    LEAST_BLOCK = 1 << 15
    MOST_BLOCK = 1 << 20
    STACKED_VALUES = 1024  # so few are copied to the stack, which spares an allocation

# A first block is this share of the usual size, and later ones up to this many times the values so
# far. Smaller start to place sooner, but make the first cuts on less evidence.
cdef double FIRST_BLOCK = 0.25
cdef double BLOCK_GROWTH = 3


# A write that is under way.
cdef struct Intake:
    State* state
    Workspace* workspace
    Py_ssize_t taken     # entries of the input so far
    Py_ssize_t missing   # among those
    Py_ssize_t position  # of a bad entry
    # The rest is for a long input.
    Py_ssize_t block_size
    Placer placer
    Stats gained         # of the values that the open placer has binned or missed
    Block missed
    Py_ssize_t missed_capacity


cdef Status sieve(Intake* intake, Block* block) noexcept nogil:
    """Drop missing values and zero weights from our own copy of a block, or find the bad entry."""
    cdef double* values = <double*>block.values
    cdef double* weights = <double*>block.weights
    cdef Py_ssize_t kept = 0, missing = 0, i
    cdef bint refuses_missing = intake.state.refuses_missing
    cdef double value, weight
    for i in range(block.size):
        value = values[i]
        weight = weights[i] if weights else 1
        if isinf(value) or not 0 <= weight < INFINITY or (refuses_missing and isnan(value)):
            intake.position = intake.taken + i
            if not 0 <= weight < INFINITY:
                return BAD_WEIGHT
            return MISSING_VALUE if isnan(value) else INFINITE_VALUE
        values[kept] = value
        if weights:
            weights[kept] = weight
        missing += (weight > 0) & (value != value)
        kept += (weight > 0) & (value == value)
    intake.missing += missing
    block.size = kept
    return OK


cdef inline const double* needed_weights(Block block) noexcept nogil:
    """NULL if all are 1."""
    cdef Py_ssize_t i
    for i in range(block.size if block.weights else 0):
        if block.weights[i] != 1:
            return block.weights
    return NULL


cdef inline bint are_finite(Block block) noexcept nogil:
    """A quick test, which may also fail for values whose sum overflows."""
    return isfinite(kernels().moment(block.values, NULL, block.size, 0))


cdef Status copy_block(Intake* intake, Block* block) noexcept nogil:
    cdef Py_ssize_t n = block.size
    cdef double* copy = reserve(&intake.workspace.sieved, (2 * n if block.weights else n) + 8)
    if copy == NULL:
        return NO_MEMORY
    copy = aligned(copy)
    block.values = <double*>memcpy(copy, block.values, n * sizeof(double))
    if block.weights:
        block.weights = <double*>memcpy(copy + n, block.weights, n * sizeof(double))
    return OK


cdef Status check_copy(Intake* intake, Block* block, Stats* stats) noexcept nogil:
    """Leave only good entries in our own copy of a block, and measure them."""
    cdef Status status = OK
    if not measure_block(block[0], stats):
        status = sieve(intake, block)
        stats[0] = no_stats()
        if status == OK and block.size:
            measure_block(block[0], stats)
    return status


cdef Status ingest_short(Intake* intake, Block block) noexcept nogil:
    cdef State* state = intake.state
    cdef Stats stats
    cdef double few[STACKED_VALUES]
    cdef Status status = OK
    if block.size <= STACKED_VALUES and block.weights == NULL:
        block.values = <double*>memcpy(few, block.values, block.size * sizeof(double))
    else:
        status = copy_block(intake, &block)
    if status == OK and (block.weights or not are_finite(block)):
        status = check_copy(intake, &block, &stats)
        if status == OK and not can_take(state, stats.weight, block.size):
            return TOO_HEAVY
        block.weights = needed_weights(block)
    if status != OK or block.size == 0:
        return status
    return ingest_batch(state, block, intake.workspace)


cdef Status merge_block(Intake* intake, Block block, const Stats* gained) noexcept nogil:
    """Sort a block of our own into the centroids. `gained` covers it and any placed values."""
    cdef State* state = intake.state
    cdef Stats after = state.stats
    combine(&after, gained)
    after.grain.step = step_with_values(
        after.grain.step, &state.centroids, block.values, block.size
    )
    return (
        merge_values(state, block, True, &after, intake.workspace)
        or adopt_merged(state, intake.workspace, &after)
    )


cdef Status stop_placing(Intake* intake) noexcept nogil:
    """Put the binned values in their centroids, and sort in the missed ones."""
    cdef Stats gained = intake.gained, missed = no_stats()
    cdef bint whole = gained.grain.whole_weights
    if intake.placer.bins == NULL:
        return OK
    intake.gained = no_stats()
    cdef double placed = close_placer(&intake.placer, &intake.state.centroids, whole)
    # The statistics came from an earlier reading of the caller's memory.
    if (
        (intake.missed.size and not measure_block(intake.missed, &missed))
        or not fabs(placed + missed.weight - gained.weight) <= 2 * gained.weight_error
        or (whole and not missed.grain.whole_weights)
    ):
        return VALUES_CHANGED
    return merge_block(intake, intake.missed, &gained)


cdef Status start_placing(
    Intake* intake, Py_ssize_t size, Py_ssize_t remaining, bint weighted
) noexcept nogil:
    # Room for the half block of misses at which placing stops, and then for a last block, which may
    # be half as long again as the others.
    cdef Py_ssize_t most_missed = min(max(size, intake.block_size) + intake.block_size, remaining)
    cdef double* missed = reserve(&intake.workspace.missed, most_missed << weighted)
    if missed == NULL or not open_placer(
        &intake.placer, intake.state, remaining, weighted, intake.workspace
    ):
        return NO_MEMORY
    intake.missed = Block(missed, NULL, 0)
    if weighted:
        intake.missed.weights = missed + most_missed
    intake.missed_capacity = most_missed
    return OK


cdef Status place(
    Intake* intake, Block block, const Stats* recent, Py_ssize_t remaining
) noexcept nogil:
    cdef State* state = intake.state
    cdef Block* missed = &intake.missed
    cdef Stats after
    cdef Status status = OK
    if intake.placer.bins != NULL and missed.size + block.size > intake.missed_capacity:
        status = stop_placing(intake)
        intake.placer.focus = Focus(0, state.centroids.size, state.stats.weight)  # they have moved
    if status == OK and intake.placer.bins == NULL:
        status = start_placing(intake, block.size, remaining, block.weights != NULL)
    if status != OK:
        return status
    # A long write works on a draft, so the step may change ahead of the centroids.
    state.stats.grain.step = step_with_values(
        state.stats.grain.step, &state.centroids, block.values, block.size
    )
    after = state.stats
    combine(&intake.gained, recent)
    combine(&after, &intake.gained)
    missed.size += place_block(
        &intake.placer, state, &after, block, <double*>missed.values + missed.size,
        <double*>missed.weights + missed.size if block.weights else NULL,
    )
    if missed.size > intake.block_size // 2 or intake.gained.count > state.stats.count:
        return stop_placing(intake)
    return OK


cdef Status take_block(Intake* intake, Block block, Py_ssize_t remaining) noexcept nogil:
    """Check a block of the caller's, and then place or sort it while it is still in the cache."""
    cdef State* state = intake.state
    cdef Stats recent
    cdef Status status = OK
    cdef bint placing = state.pending.size == 0 and not is_foreign(state) and worth_placing(
        &intake.placer, state, block
    )
    if not (placing and measure_block(block, &recent)):
        status = copy_block(intake, &block) or check_copy(intake, &block, &recent)
    if status != OK or block.size == 0:
        return status
    if not can_take(state, intake.gained.weight + recent.weight, intake.taken + remaining):
        return TOO_HEAVY
    if placing:
        return place(intake, block, &recent, remaining)
    make_writable(state)
    status = flush(state, intake.workspace) or stop_placing(intake)
    return status or merge_block(intake, block, &recent)


cdef Status ingest_long(Intake* intake, Block rest) noexcept nogil:
    cdef Py_ssize_t size, remaining
    cdef Status status = OK
    intake.placer.bins = NULL
    intake.gained = no_stats()
    intake.block_size = <Py_ssize_t>clamp(
        BLOCK_PER_COMPRESSION * intake.state.compression, LEAST_BLOCK, MOST_BLOCK
    )
    rest.weights = needed_weights(rest)
    while rest.size and status == OK:
        size = <Py_ssize_t>clamp(
            BLOCK_GROWTH * intake.state.stats.count, FIRST_BLOCK * intake.block_size,
            intake.block_size,
        )
        remaining = rest.size
        if remaining <= size + size // 2:  # a short last block would cost as much as a long one
            size = remaining
        status = take_block(intake, take_first(&rest, size), remaining)
        intake.taken += size
    return status or stop_placing(intake)


cdef Status ingest(
    State* state, const double* values, const double* weights, Py_ssize_t n, Workspace* workspace,
    Py_ssize_t* position,
) noexcept nogil:
    cdef Block block = Block(values, weights, n)
    cdef Intake intake
    cdef Status status
    if n == 0:
        return OK
    intake.state = state
    intake.workspace = workspace
    intake.taken = intake.missing = 0
    intake.position = -1
    # A large δ has a large buffer, and a small part of that is not worth a pass over the centroids.
    if n <= max(<int>SHORT_WRITE, pending_limit(state, False) // 8):
        status = ingest_short(&intake, block)
    else:
        status = ingest_long(&intake, block)
    if status == OK:
        state.missing += intake.missing
    elif intake.position >= 0:
        position[0] = intake.position
    return status


cdef Status ingest_rows(
    State* state, const Source* values, const Source* weights, Workspace* workspace,
    Py_ssize_t* position,
) noexcept nogil:
    cdef Py_ssize_t n = values.size
    if n == 0:
        return OK
    if weights == NULL and plain_rows(values, 0, n):
        return ingest(state, plain_rows(values, 0, n), NULL, n, workspace, position)
    cdef double* buffer = reserve(&workspace.output, 2 * n if weights else n)
    if buffer == NULL:
        return NO_MEMORY
    return ingest(
        state, view_rows(values, 0, n, buffer),
        view_rows(weights, 0, n, buffer + n) if weights else NULL, n, workspace, position,
    )
