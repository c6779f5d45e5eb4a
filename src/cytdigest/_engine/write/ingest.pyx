"""The way in: chooses how each block of a write reaches the centroids.

| rows in the call | way |
| a few | the buffer (pending.pyx), or straight to their centroids (direct.pyx) |
| hundreds or more, into a settled digest | binned (binning.pyx) |
| thousands into an unsettled digest, or tens of thousands into any | counted (counting.pyx) |
| what those leave | sorted |
"""

from libc.math cimport isfinite
from libc.string cimport memcpy

from cytdigest._engine.base.centroid cimport clamp
from cytdigest._engine.base.source cimport (
    chunk_of_floats, copy_rows, plain_rows, rows_of, source_of
)
from cytdigest._engine.base.state cimport (
    NO_MEMORY, OK, TOO_HEAVY, can_take, is_foreign, reserve
)
from cytdigest._engine.base.stats cimport Block, Stats
from cytdigest._engine.kernels.chosen cimport Chunk, kernels
from cytdigest._engine.write.binning cimport suits_binning, bin_or_sort
from cytdigest._engine.write.checking cimport check_copy, needed_weights
from cytdigest._engine.write.counting cimport count_block
from cytdigest._engine.write.direct cimport ingest_batch
from cytdigest._engine.write.pending cimport flush, make_writable, pending_limit

cdef enum:
    # Rows in a copied block, for each unit of compression and within limits. A block must pay for a
    # pass over the centroids, and should stay in the cache between its check and its use.
    BLOCK_PER_COMPRESSION = 160
    LEAST_BLOCK = 1 << 15
    MOST_BLOCK = 1 << 20  # and the most that are counted at once, which bounds the memory borrowed
    COUNTED_PER_COMPRESSION = 180  # fewer rows are quicker to bin, once the digest is settled
    STACKED_VALUES = 1024  # so few are copied to the stack, which spares an allocation


# A write that is under way.
cdef struct Intake:
    State* state
    const Source* values
    const Source* weights  # or NULL
    Workspace* workspace
    Py_ssize_t taken       # rows so far
    Py_ssize_t missing     # among those
    Py_ssize_t bad_row     # counted from `taken`


cdef inline Block copy_block(const Intake* intake, Py_ssize_t n, double* copy) noexcept nogil:
    """The next n rows. The caller's memory may change, so only a copy can be checked."""
    cdef const double* plain = plain_rows(intake.values, intake.taken, n)
    if plain:
        memcpy(copy, plain, n * sizeof(double))
    else:
        copy_rows(intake.values, intake.taken, n, copy)
    if intake.weights == NULL:
        return Block(copy, NULL, n)
    copy_rows(intake.weights, intake.taken, n, copy + n)
    return Block(copy, copy + n, n)


cdef inline double* room_for_copy(const Intake* intake, Py_ssize_t n) noexcept nogil:
    return reserve(&intake.workspace.unsorted, 2 * n if intake.weights else n)


cdef Status check_block(Intake* intake, Block* block, Stats* stats) noexcept nogil:
    cdef Status status = check_copy(intake.state, block, stats, &intake.missing, &intake.bad_row)
    if status == OK and not can_take(intake.state, stats.weight, intake.values.size):
        return TOO_HEAVY
    block.weights = needed_weights(block[0])
    return status


cdef Status ingest_short(Intake* intake) noexcept nogil:
    cdef Py_ssize_t n = intake.values.size
    cdef double few[STACKED_VALUES]
    cdef double* copy = &few[0]
    cdef Stats stats
    cdef Status status = OK
    if (2 * n if intake.weights else n) > STACKED_VALUES:
        copy = room_for_copy(intake, n)
        if copy == NULL:
            return NO_MEMORY
    cdef Block block = copy_block(intake, n, copy)
    cdef State* state = intake.state
    cdef bint may_bin = (
        n > state.centroids.size and state.pending.size == 0 and not is_foreign(state)
        and suits_binning(state, n)
    )
    if may_bin or block.weights or not isfinite(kernels().moment(copy, NULL, n, 0)):
        status = check_block(intake, &block, &stats)
    if status != OK or block.size == 0:
        return status
    if may_bin and block.size > state.centroids.size:
        return bin_or_sort(state, block, &stats, intake.workspace)
    return ingest_batch(state, block, intake.workspace)


cdef Status take_copy(Intake* intake, Py_ssize_t n) noexcept nogil:
    """Bin or sort the next n rows."""
    cdef Stats gained
    cdef double* copy = room_for_copy(intake, n)
    if copy == NULL:
        return NO_MEMORY
    cdef Block block = copy_block(intake, n, copy)
    cdef Status status = check_block(intake, &block, &gained)
    if status != OK:
        return status
    intake.taken += n
    return bin_or_sort(intake.state, block, &gained, intake.workspace) if block.size else OK


cdef inline Py_ssize_t next_size(Py_ssize_t remaining, Py_ssize_t usual) noexcept nogil:
    """A short last block would cost as much as a long one, so it goes with the one before."""
    return remaining if remaining <= usual + usual // 2 else usual


cdef Status take_block(Intake* intake, Py_ssize_t n) noexcept nogil:
    """Count the next n rows, or else bin or sort them in smaller blocks."""
    cdef Source values = rows_of(intake.values, intake.taken, n), weights
    cdef Py_ssize_t stop = intake.taken + n, missing = -1
    cdef Status status = OK
    cdef Py_ssize_t size = <Py_ssize_t>clamp(
        BLOCK_PER_COMPRESSION * intake.state.compression, LEAST_BLOCK, MOST_BLOCK
    )
    if intake.weights != NULL:
        weights = rows_of(intake.weights, intake.taken, n)
    if not (
        n < COUNTED_PER_COMPRESSION * intake.state.compression and suits_binning(intake.state, n)
    ):
        status = count_block(
            intake.state, &values, &weights if intake.weights else NULL, intake.workspace, &missing
        )
    if missing >= 0:
        intake.missing += missing
        intake.taken = stop
    while status == OK and intake.taken < stop:
        status = take_copy(intake, next_size(stop - intake.taken, size))
    return status


cdef Status ingest_long(Intake* intake) noexcept nogil:
    make_writable(intake.state)
    cdef Status status = flush(intake.state, intake.workspace)
    while status == OK and intake.taken < intake.values.size:
        status = take_block(intake, next_size(intake.values.size - intake.taken, MOST_BLOCK))
    return status


cdef Status ingest_rows(
    State* state, const Source* values, const Source* weights, Workspace* workspace,
    Py_ssize_t* position,
) noexcept nogil:
    cdef Intake intake = Intake(state, values, weights, workspace, 0, 0, -1)
    cdef Status status
    if values.size == 0:
        return OK
    # A large δ has a large buffer, and a small part of that is not worth a pass over the centroids.
    if values.size <= SHORT_WRITE or values.size <= pending_limit(state, False) // 8:
        status = ingest_short(&intake)
    else:
        status = ingest_long(&intake)
    if status == OK:
        state.missing += intake.missing
    elif intake.bad_row >= 0:
        position[0] = intake.taken + intake.bad_row
    return status


cdef Status ingest(
    State* state, const double* values, const double* weights, Py_ssize_t n, Workspace* workspace,
    Py_ssize_t* position,
) noexcept nogil:
    cdef Chunk value_chunk = chunk_of_floats(values, n), weight_chunk = chunk_of_floats(weights, n)
    cdef Source value_rows = source_of(&value_chunk), weight_rows = source_of(&weight_chunk)
    return ingest_rows(state, &value_rows, &weight_rows if weights else NULL, workspace, position)
