"""The way in: checks values, buffers the few, and merges the many a block at a time."""

from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc, PyMem_RawRealloc
from libc.math cimport INFINITY, isfinite, isinf, isnan
from libc.string cimport memcpy

from _cytdigest.cells cimport cells_assign, clamp
from _cytdigest.cursors cimport open_run
from _cytdigest.kernels cimport kernels, sort_values
from _cytdigest.placing cimport Placer, close_placer, open_placer, place_block, worth_placing
from _cytdigest.state cimport (
    BAD_WEIGHT, INFINITE_VALUE, MISSING_VALUE, NO_MEMORY, OK, TOO_HEAVY, Pending, can_take,
    clear_state, copy_state, drop_summary, exact_limit, make_rule, reserve,
)
from _cytdigest.stats cimport add_rounding, combine, no_stats, survey
from _cytdigest.tdigest_core cimport Rule, merge_run


cdef bint all_single(const Cells* cells) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(cells.size):
        if cells.data[i].low != cells.data[i].high:
            return False
    return True


cdef bint few_distinct(Block run, Py_ssize_t limit) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(1, run.size):
        limit -= run.values[i] != run.values[i - 1]
        if limit <= 0:
            return False
    return True


cdef Status merge_sorted(const State* state, Block run, Stats* after, Cells* result) noexcept nogil:
    cdef const Cells* cells = &state.cells
    cdef Rule rule = make_rule(state, after)
    cdef Py_ssize_t limit = exact_limit(state)
    rule.exact = cells.size <= limit and all_single(cells) and few_distinct(run, limit)
    while merge_run(
        cells, state.stats.model, open_run(run.values, run.weights, run.size), &rule, result
    ):
        if not rule.exact or result.size <= limit:
            add_rounding(after, 4 * (cells.size + result.size) if run.size else 0)
            return OK
        rule.exact = False
    return NO_MEMORY


cdef void copy_floats(double* to, const double* source, Py_ssize_t n, bint reverse) noexcept nogil:
    cdef Py_ssize_t i
    if not reverse:
        memcpy(to, source, n * sizeof(double))
        return
    for i in range(n):
        to[i] = source[n - 1 - i]


cdef Status merge_block(
    const State* state, Block block, Stats* after, Workspace* workspace
) noexcept nogil:
    cdef Py_ssize_t n = block.size, columns = 2 if block.weights else 1
    cdef int direction = kernels().direction(block.values, n)
    cdef double* values
    cdef double* weights
    if direction == 1:
        return merge_sorted(state, block, after, &workspace.cells)
    if not reserve(&workspace.values, &workspace.values_size, 2 * columns * n):
        return NO_MEMORY
    values = workspace.values
    weights = values + n if block.weights else NULL
    copy_floats(values, block.values, n, direction == -1)
    if weights:
        copy_floats(weights, block.weights, n, direction == -1)
    if direction == 0:
        sort_values(values, weights, values + columns * n, n)
    return merge_sorted(state, Block(values, weights, n), after, &workspace.cells)


cdef Status commit(State* state, Workspace* workspace, const Stats* after) noexcept nogil:
    if not cells_assign(&state.cells, &workspace.cells):
        return NO_MEMORY
    state.stats = after[0]
    state.pending.capacity = min(
        state.pending.capacity, pending_limit(state, state.pending.weights != NULL)
    )
    drop_summary(state)
    return OK


cdef Status preview(
    const State* state, Py_ssize_t n, Workspace* workspace, Stats* after
) noexcept nogil:
    cdef Stats recent
    after[0] = state.stats
    if n:
        survey(state.pending.values, state.pending.weights, n, &recent)
        combine(after, &recent)
    return merge_block(
        state, Block(state.pending.values, state.pending.weights, n), after, workspace
    )


cdef Status flush(State* state, Workspace* workspace) noexcept nogil:
    cdef Pending* pending = &state.pending
    cdef Stats after
    if pending.size == 0:
        return OK
    if preview(state, pending.size, workspace, &after) or commit(state, workspace, &after):
        return NO_MEMORY
    PyMem_RawFree(pending.weights)
    pending.weights = NULL
    pending.size = 0
    pending.weight = 0
    return OK


cdef inline int pending_limit(const State* state, bint weighted) noexcept nogil:
    """Enough values to pay for a pass over the cells, in the same bytes with weights or without."""
    cdef Py_ssize_t limit = max(<Py_ssize_t>(5.12 * state.compression), 256)
    while limit < state.cells.size:
        limit *= 2
    return min(limit, 1 << 28) >> weighted


cdef bint fits_pending(const State* state, Py_ssize_t n, bint weighted) noexcept nogil:
    return n <= pending_limit(state, weighted)


cdef bint grow_pending(Pending* pending, int capacity, bint weighted) noexcept nogil:
    cdef double* weights = NULL
    cdef double* values
    cdef int i
    if weighted:
        weights = <double*>PyMem_RawMalloc(capacity * sizeof(double))
        if weights == NULL:
            return False
        for i in range(pending.size):
            weights[i] = pending.weights[i] if pending.weights else 1
    values = <double*>PyMem_RawRealloc(pending.values, capacity * sizeof(double))
    if values == NULL:
        PyMem_RawFree(weights)
        return False
    PyMem_RawFree(pending.weights)
    pending.values = values
    pending.weights = weights
    pending.capacity = capacity
    return True


cdef Status append(
    State* state, const double* values, const double* weights, Py_ssize_t n, Workspace* workspace
) noexcept nogil:
    cdef Pending* pending = &state.pending
    cdef bint weighted = weights != NULL or pending.weights != NULL
    cdef Py_ssize_t i, capacity
    if not fits_pending(state, pending.size + n, weighted):
        if flush(state, workspace):
            return NO_MEMORY
        weighted = weights != NULL
    if pending.size + n > pending.capacity or weighted != (pending.weights != NULL):
        capacity = min(max(2 * pending.size, 8), pending_limit(state, weighted))
        if not grow_pending(pending, max(capacity, pending.size + n), weighted):
            return NO_MEMORY
    memcpy(pending.values + pending.size, values, n * sizeof(double))
    if weighted:
        for i in range(n):
            pending.weights[pending.size + i] = weights[i] if weights else 1
            pending.weight += pending.weights[pending.size + i]
    pending.size += n
    if state.verbatim:
        drop_summary(state)
    return OK


cdef Status sieve(
    const State* state, Block* block, Py_ssize_t* missing, Workspace* workspace,
    Py_ssize_t* position,
) noexcept nogil:
    """Point `block` at a copy without missing values and zero weights, or find the bad entry."""
    cdef Py_ssize_t n = block.size, kept = 0, absent = 0, i
    cdef double value, weight
    cdef double* sieved
    if not reserve(&workspace.sieved, &workspace.sieved_size, 2 * n if block.weights else n):
        return NO_MEMORY
    sieved = workspace.sieved
    for i in range(n):
        value = block.values[i]
        weight = block.weights[i] if block.weights else 1
        if isinf(value) or not 0 <= weight < INFINITY or (state.refuses_missing and isnan(value)):
            position[0] = i
            if not 0 <= weight < INFINITY:
                return BAD_WEIGHT
            return MISSING_VALUE if isnan(value) else INFINITE_VALUE
        sieved[kept] = value
        if block.weights:
            sieved[n + kept] = weight
        absent += (weight > 0) & (value != value)
        kept += (weight > 0) & (value == value)
    block.values = sieved
    block.size = kept
    if block.weights:
        block.weights = sieved + n
    missing[0] = absent
    return OK


cdef inline const double* needed_weights(Block block) noexcept nogil:
    """NULL if all are 1."""
    cdef Py_ssize_t i
    for i in range(block.size if block.weights else 0):
        if block.weights[i] != 1:
            return block.weights
    return NULL


cdef Status ingest_few(
    State* state, Block block, Workspace* workspace, Py_ssize_t* position
) noexcept nogil:
    cdef Py_ssize_t missing = 0
    cdef Status status = OK
    cdef Stats stats
    if block.weights == NULL and isfinite(kernels().moment(block.values, NULL, block.size, 0)):
        return append(state, block.values, NULL, block.size, workspace)
    while block.size and not survey(block.values, block.weights, block.size, &stats):
        status = sieve(state, &block, &missing, workspace, position)
        if status != OK:
            return status
    if block.size:
        if not can_take(state, stats.weight, block.size):
            return TOO_HEAVY
        status = append(state, block.values, needed_weights(block), block.size, workspace)
    if status == OK:
        state.missing += missing
    return status


# A long input on its way in.
cdef struct Intake:
    Placer placer
    Stats gained   # of the values that the open placer has binned or missed
    Block missed
    Py_ssize_t block_size


cdef Status settle(State* state, Intake* intake, Workspace* workspace) noexcept nogil:
    """Put the binned values in their cells, and sort in the missed ones."""
    cdef Stats after = state.stats
    if intake.placer.bins == NULL:
        return OK
    close_placer(&intake.placer, &state.cells)
    combine(&after, &intake.gained)
    intake.gained = no_stats()
    return merge_block(state, intake.missed, &after, workspace) or commit(state, workspace, &after)


cdef Status start_placing(
    const State* state, Intake* intake, Block rest, Workspace* workspace
) noexcept nogil:
    cdef Py_ssize_t most_missed = min(2 * intake.block_size, rest.size)
    if not (
        reserve(&workspace.missed, &workspace.missed_size, 2 * most_missed)
        and open_placer(&intake.placer, state, rest.size, workspace)
    ):
        return NO_MEMORY
    intake.missed = Block(workspace.missed, NULL, 0)
    if rest.weights:
        intake.missed.weights = workspace.missed + most_missed
    return OK


cdef Status take_block(
    State* state, Intake* intake, Block rest, const Stats* recent, Workspace* workspace
) noexcept nogil:
    """Take the first `recent.count` values of `rest`, sorting as few as possible."""
    cdef Py_ssize_t n = recent.count
    cdef Block* missed = &intake.missed
    cdef Stats after
    cdef bint placing = kernels().direction(rest.values, n) == 0
    if placing and intake.placer.bins == NULL:
        placing = worth_placing(&state.cells, rest.values, n, recent.weight)
        if placing and start_placing(state, intake, rest, workspace):
            return NO_MEMORY
    if not placing and settle(state, intake, workspace):
        return NO_MEMORY
    after = state.stats
    if not placing:
        combine(&after, recent)
        rest.size = n
        return merge_block(state, rest, &after, workspace) or commit(state, workspace, &after)
    combine(&intake.gained, recent)
    combine(&after, &intake.gained)
    missed.size += place_block(
        &intake.placer, state, &after, rest.values, rest.weights, n,
        <double*>missed.values + missed.size,
        <double*>missed.weights + missed.size if rest.weights else NULL,
    )
    if missed.size > intake.block_size // 2 or intake.gained.count > state.stats.count:
        return settle(state, intake, workspace)
    return OK


cdef Status ingest_many(
    State* state, Block rest, Workspace* workspace, Py_ssize_t* position
) noexcept nogil:
    """Each block is checked and then taken while it is still in the cache."""
    cdef Py_ssize_t taken = 0, missing = 0, size
    cdef Status status = flush(state, workspace)
    cdef Stats recent
    cdef Intake intake
    intake.placer.bins = NULL
    intake.gained = no_stats()
    intake.block_size = min(max(<Py_ssize_t>(160 * state.compression), 1 << 15), 1 << 20)
    while rest.size and status == OK:
        # Blocks grow with the digest: cells drawn from few values cannot place many.
        size = <Py_ssize_t>clamp(
            3.0 * state.stats.count, 2 * pending_limit(state, False), intake.block_size
        )
        if rest.size <= size + size // 2:
            size = rest.size
        if not survey(rest.values, rest.weights, size, &recent):
            status = sieve(state, &rest, &missing, workspace, position)
            if status != OK and status != NO_MEMORY:
                position[0] += taken
        elif not can_take(state, intake.gained.weight + recent.weight, taken + rest.size):
            status = TOO_HEAVY
        else:
            status = take_block(state, &intake, rest, &recent, workspace)
            taken += size
            rest.values += size
            rest.size -= size
            if rest.weights:
                rest.weights += size
    state.missing += missing
    return status or settle(state, &intake, workspace)


cdef Status ingest(
    State* state, const double* values, const double* weights, Py_ssize_t n, Workspace* workspace,
    Py_ssize_t* position,
) noexcept nogil:
    cdef Block block = Block(values, weights, n)
    cdef Status status
    cdef State earlier
    if n == 0:
        return OK
    block.weights = needed_weights(block)
    if fits_pending(state, n, block.weights != NULL):
        return ingest_few(state, block, workspace, position)
    if copy_state(&earlier, state, False):
        return NO_MEMORY
    status = ingest_many(state, block, workspace, position)
    # Input with nothing to take must not even flush.
    if status != OK or state.stats.count == earlier.stats.count + earlier.pending.size:
        if status == OK:
            earlier.missing = state.missing
        state[0], earlier = earlier, state[0]
    clear_state(&earlier)
    return status
