"""The way in: checks values, buffers the few, and merges the many a block at a time."""

from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc, PyMem_RawRealloc
from libc.math cimport INFINITY, isfinite, isinf, isnan
from libc.string cimport memcpy

from _cytdigest.cells cimport cells_assign
from _cytdigest.cursors cimport open_run
from _cytdigest.kernels cimport kernels, sort_values
from _cytdigest.placing cimport place_block, worth_placing
from _cytdigest.state cimport (
    BAD_WEIGHT, INFINITE_VALUE, MISSING_VALUE, NO_MEMORY, OK, TOO_HEAVY, Pending, can_take,
    drop_summary, exact_limit, make_rule, reserve,
)
from _cytdigest.stats cimport add_rounding, combine, survey
from _cytdigest.tdigest_core cimport Rule, merge_run


cdef struct Block:
    const double* values
    const double* weights
    Py_ssize_t size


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


cdef Status merge_sorted(
    const State* state, const Cells* cells, Block run, Stats* after, Cells* result
) noexcept nogil:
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
    """Merge checked values with the cells, into `workspace.cells`, sorting as few as possible."""
    cdef Py_ssize_t n = block.size, columns = 2 if block.weights else 1
    cdef int direction = kernels().direction(block.values, n)
    cdef const Cells* cells = &state.cells
    cdef double* values
    cdef double* weights
    if direction == 1:
        return merge_sorted(state, cells, block, after, &workspace.cells)
    if not reserve(&workspace.values, &workspace.values_size, 2 * columns * n):
        return NO_MEMORY
    values = workspace.values
    weights = values + n if block.weights else NULL
    # Placing multiplies by weights, and the lightest would vanish in the product.
    if direction == 0 and state.stats.weight > 1e-100 and worth_placing(cells, block.values, n):
        cells = &workspace.placed
        block.size = place_block(
            state, after, block.values, block.weights, n, values, weights, workspace
        )
        if block.size < 0:
            return NO_MEMORY
    else:
        copy_floats(values, block.values, n, direction == -1)
        if weights:
            copy_floats(weights, block.weights, n, direction == -1)
    if direction == 0:
        sort_values(values, weights, values + columns * n, block.size)
    return merge_sorted(state, cells, Block(values, weights, block.size), after, &workspace.cells)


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


cdef Status merge_blocks(
    State* state, Block rest, const Stats* of_all, Workspace* workspace
) noexcept nogil:
    """Blocks grow with the digest: cells drawn from few values cannot place many."""
    cdef Block block = rest
    cdef Stats after, recent = of_all[0]
    if flush(state, workspace):
        return NO_MEMORY
    while rest.size:
        block = rest
        if rest.size > 1.5 * max(3.0 * state.stats.count, 2.0 * pending_limit(state, False)):
            block.size = max(3 * <Py_ssize_t>state.stats.count, 2 * pending_limit(state, False))
        if <size_t>block.size != of_all.count:
            survey(block.values, block.weights, block.size, &recent)
        after = state.stats
        combine(&after, &recent)
        if merge_block(state, block, &after, workspace) or commit(state, workspace, &after):
            return NO_MEMORY
        rest.values += block.size
        rest.size -= block.size
        if rest.weights:
            rest.weights += block.size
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


cdef inline bint all_ones(const double* weights, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if weights[i] != 1:
            return False
    return True


cdef inline bint all_finite(const double* values, Py_ssize_t n) noexcept nogil:
    cdef bint finite = True
    cdef Py_ssize_t i
    for i in range(n):
        finite &= isfinite(values[i]) != 0
    return finite


cdef Status ingest(
    State* state, const double* values, const double* weights, Py_ssize_t n, Workspace* workspace,
    Py_ssize_t* position,
) noexcept nogil:
    cdef Block block = Block(values, weights, n)
    cdef Py_ssize_t missing = 0
    cdef Status status
    cdef Stats stats
    if n == 0:
        return OK
    if weights == NULL and fits_pending(state, n, False) and all_finite(values, n):
        return append(state, values, NULL, n, workspace)
    while not survey(block.values, block.weights, block.size, &stats):
        status = sieve(state, &block, &missing, workspace, position)
        if status != OK:
            return status
        if block.size == 0:
            state.missing += missing
            return OK
    if not can_take(state, stats.weight, n):
        return TOO_HEAVY
    if block.weights and all_ones(block.weights, block.size):
        block.weights = NULL
    if fits_pending(state, block.size, block.weights != NULL):
        status = append(state, block.values, block.weights, block.size, workspace)
    else:
        status = merge_blocks(state, block, &stats, workspace)
    if status == OK:
        state.missing += missing
    return status
