"""The byte format, which docs/storage.md specifies: all that surrounds the centroids."""

from cpython.mem cimport PyMem_RawCalloc, PyMem_RawMalloc
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcmp, memcpy

from cytdigest._engine.base.buckets cimport blur_share
from cytdigest._engine.base.centroid cimport Centroids, resize_centroids, tighten
from cytdigest._engine.base.size_rule cimport K3_UNNORMALIZED
from cytdigest._engine.base.state cimport (
    HINTS, MAX_COMPRESSION, MIN_COMPRESSION, adopt_merged, all_stats, clear_state, free_pending,
    is_foreign, pending_block, reserve,
)
from cytdigest._engine.base.stats cimport Stats, is_moderate_for_adding
from cytdigest._engine.base.step cimport (
    MAX_DECIMALS, any_step, decimals_of, is_continuous, is_mapped, no_step, whole_step
)
from cytdigest._engine.kernels.chosen cimport Step, checksum
from cytdigest._engine.merge.merging cimport merge_pending, merge_values
from cytdigest._engine.store.checks cimport out_of_memory, raise_problem, set_blur, state_problem
from cytdigest._engine.store.rows cimport (
    MAX_ROW_BYTES, MIN_ROW_BYTES, get_exact_rows, get_rounded_rows, put_exact_rows,
    put_rounded_rows,
)
from cytdigest._engine.store.wire cimport (
    Reader, get_bytes, get_float, get_varint, get_weight, put_bytes, put_float, put_varint,
    put_weight,
)

cdef enum:
    PLAIN_VERSION = 2
    BUCKETS_VERSION = 3  # as version 2, for a digest that is `from_buckets`
    NEWEST_VERSION = BUCKETS_VERSION
    START_BYTES = 7  # the magic, version, flags and scale
    CHECKSUM_BYTES = 4
    ROOMY_FRAME = 208  # more than all but the rows and buffer can take, with what `put_` spoils
    MAX_ENTRIES = 1 << 28

cdef enum:  # the flags
    FULL = 1
    REFUSES_MISSING = 2
    WHOLE_WEIGHTS = 4
    HAS_STEP = 8  # in version 1, the step is always 1
    PENDING_WEIGHTS = 16
    FOREIGN = 32  # the rows are exact, with means; in version 1, all but the full form's are
    WHOLE_COMPRESSION = 64

cdef enum:  # in a step's first byte
    DECIMALS = 7
    FLOAT32 = 8
    MAPPED = 16

cdef const char* MAGIC = "CYTD"
cdef const char* TOO_MANY = "it counts more entries than it holds"
cdef const char* TOO_NEW = "its version is too new"

# A short form takes at most FRAME_BYTES, plus CENTROID_BYTES for each centroid.
FRAME_BYTES = 91
CENTROID_BYTES = MAX_ROW_BYTES


cdef int version_for(const State* state) noexcept nogil:
    return BUCKETS_VERSION if state.from_buckets else PLAIN_VERSION


cdef uint8_t* put_step(uint8_t* out, const Step* step) noexcept nogil:
    out[0] = decimals_of(step) | FLOAT32 * step.float32 | MAPPED * is_mapped(step)
    out = put_varint(out + 1, <uint64_t>step.multiple)
    return put_float(put_float(out, step.factor), step.origin) if is_mapped(step) else out


cdef uint8_t* put_head(
    uint8_t* out, const State* state, const Stats* stats, bint full
) noexcept nogil:
    cdef bint whole = stats.grain.whole_weights
    cdef bint whole_compression = state.compression == <int64_t>state.compression
    memcpy(out, MAGIC, 4)
    out[4] = version_for(state)
    out[5] = (
        FULL * full | REFUSES_MISSING * state.refuses_missing | WHOLE_WEIGHTS * whole
        | HAS_STEP * (not is_continuous(&stats.grain.step))
        | PENDING_WEIGHTS * (full and state.pending.weights != NULL)
        | FOREIGN * is_foreign(state) | WHOLE_COMPRESSION * whole_compression
    )
    out[6] = state.scale
    out += START_BYTES
    if state.from_buckets:
        out = put_weight(out, blur_share(state.blur), False)
        out = put_weight(out, state.blur.distance, False)
    if whole_compression:
        out = put_varint(out, <uint64_t>state.compression)
    else:
        out = put_float(out, state.compression)
    out = put_varint(put_varint(out, stats.count), state.missing)
    out = put_varint(out, <uint64_t>stats.weight) if whole else put_float(out, stats.weight)
    out = put_float(put_float(out, stats.sum), stats.mean)
    out = put_float(put_float(out, stats.residue), stats.variance)
    if not whole:
        out = put_weight(out, stats.weight_error, False)
    return out if is_continuous(&stats.grain.step) else put_step(out, &stats.grain.step)


cdef uint8_t* put_unmerged(uint8_t* out, const State* state) noexcept nogil:
    """What the full form adds: the buffer, and the state of direct adding."""
    cdef int remaining = state.direct.remaining if is_moderate_for_adding(&state.stats) else 0
    cdef Py_ssize_t i
    out = put_varint(out, state.pending.size)
    for i in range(state.pending.size):
        out = put_float(out, state.pending.values[i])
    if state.pending.weights != NULL:
        for i in range(state.pending.size):
            out = put_float(out, state.pending.weights[i])
    out = put_varint(put_varint(out, state.direct.debt), remaining)
    if remaining:
        memcpy(out, state.direct.allowances, state.centroids.size)
        out += state.centroids.size
    return out


cdef Bytes encode(const State* state, bint full, Workspace* workspace) noexcept nogil:
    cdef Stats stats = state.stats
    cdef const Centroids* centroids = &state.centroids
    cdef uint8_t* start = NULL
    cdef uint8_t* out
    full &= not is_foreign(state)  # such a digest has no other state
    if not full:
        centroids = merge_pending(state, &stats, workspace)
    if centroids != NULL:
        # In floats: the frame, a row and an allowance for each centroid, and the weighted buffer.
        start = <uint8_t*>reserve(
            &workspace.output,
            (ROOMY_FRAME + (MAX_ROW_BYTES + 1) * centroids.size) // 8 + 2 * state.pending.size,
        )
    if start == NULL:
        return Bytes(NULL, 0)
    out = put_varint(put_head(start, state, &stats, full), centroids.size)
    if full or is_foreign(state):
        out = put_exact_rows(out, centroids, state.foreign_means, stats.grain.whole_weights)
    else:
        out = put_rounded_rows(out, centroids, &stats.grain)
    if full:
        out = put_unmerged(out, state)
    out = put_bytes(out, checksum(start, out - start), CHECKSUM_BYTES)
    return Bytes(start, out - start)


cdef const char* frame_problem(Bytes stored) noexcept nogil:
    cdef Py_ssize_t size = stored.size - CHECKSUM_BYTES
    cdef Reader reader
    cdef int version, flags, allowed
    if size < 0 or memcmp(stored.data, MAGIC, 4):
        return "it does not start with b'CYTD'"
    if size > 0 and stored.data[4] > NEWEST_VERSION:
        return TOO_NEW
    reader = Reader(stored.data + size, stored.data + stored.size, False)
    if size <= START_BYTES or checksum(stored.data, size) != get_bytes(&reader, CHECKSUM_BYTES):
        return "the checksum does not match, so it is truncated or damaged"
    version, flags = stored.data[4], stored.data[5]
    allowed = FULL | REFUSES_MISSING | WHOLE_WEIGHTS | HAS_STEP
    if flags & FULL:
        allowed |= PENDING_WEIGHTS
    if version > 1:
        allowed |= WHOLE_COMPRESSION | (0 if flags & FULL else FOREIGN)
    if version == 0 or flags & ~allowed or stored.data[6] > K3_UNNORMALIZED:
        return "its version, flags or scale is unknown"
    return NULL


cdef Step get_step(Reader* reader) noexcept nogil:
    cdef uint64_t form = get_bytes(reader, 1)
    cdef Step step = any_step()
    reader.failed |= form >= 2 * MAPPED or form & DECIMALS > MAX_DECIMALS
    for _ in range(form & DECIMALS):
        step.divisor *= 10
    step.float32 = form & FLOAT32 != 0
    step.multiple = <double>get_varint(reader)
    reader.failed |= step.multiple == 0 and form != 0
    if form & MAPPED:
        step.factor = get_float(reader)
        step.origin = get_float(reader)
    return step


cdef void get_head(Reader* reader, State* state, int version, int flags) noexcept nogil:
    cdef Stats* stats = &state.stats
    cdef bint whole = flags & WHOLE_WEIGHTS != 0
    state.refuses_missing = flags & REFUSES_MISSING != 0
    state.compression = get_weight(reader, True) if flags & WHOLE_COMPRESSION else get_float(reader)
    stats.count = get_varint(reader)
    state.missing = get_varint(reader)
    stats.weight = get_weight(reader, True) if whole and version > 1 else get_float(reader)
    stats.sum = get_float(reader)
    stats.mean = get_float(reader)
    stats.residue = get_float(reader)
    stats.variance = get_float(reader)
    stats.weight_error = 0 if whole else get_weight(reader, False)
    stats.grain.whole_weights = whole
    stats.grain.step = no_step()
    if flags & HAS_STEP and version > 1:
        stats.grain.step = get_step(reader)
    elif flags & HAS_STEP:
        stats.grain.step = whole_step() if stats.count else any_step()


cdef Py_ssize_t get_size(Reader* reader, int least_bytes_each) noexcept nogil:
    """-1 if there are too few bytes left for so many."""
    cdef uint64_t size = get_varint(reader)
    cdef uint64_t most = min((reader.end - reader.at) // least_bytes_each, <Py_ssize_t>MAX_ENTRIES)
    return <Py_ssize_t>size if size <= most else -1


cdef double* get_floats(Reader* reader, Py_ssize_t size) noexcept nogil:
    cdef double* floats = <double*>PyMem_RawMalloc(size * sizeof(double))
    cdef Py_ssize_t i
    if floats != NULL:
        for i in range(size):
            floats[i] = get_float(reader)
    return floats


cdef const char* get_centroids(
    Reader* reader, State* state, bint full, bint foreign
) noexcept nogil:
    cdef Py_ssize_t size = get_size(reader, MIN_ROW_BYTES)
    if size <= 0:
        return TOO_MANY if size else NULL
    if foreign:
        state.foreign_means = <double*>PyMem_RawMalloc(size * sizeof(double))
    if (foreign and state.foreign_means == NULL) or not resize_centroids(&state.centroids, size):
        return out_of_memory()
    state.centroids.size = size
    if full or foreign:
        get_exact_rows(
            reader, &state.centroids, state.foreign_means, state.stats.grain.whole_weights
        )
    else:
        get_rounded_rows(reader, &state.centroids, &state.stats.grain, state.from_buckets)
    return NULL


cdef const char* get_pending(Reader* reader, State* state, bint weighted) noexcept nogil:
    cdef Py_ssize_t size = get_size(reader, 16 if weighted else 8), i
    if size <= 0:
        return TOO_MANY if size else NULL
    state.pending.values = get_floats(reader, size)
    if weighted:
        state.pending.weights = get_floats(reader, size)
    if state.pending.values == NULL or (weighted and state.pending.weights == NULL):
        return out_of_memory()
    state.pending.size = state.pending.capacity = size
    if weighted:
        for i in range(size):
            state.pending.weight += state.pending.weights[i]
    return NULL


cdef const char* get_direct(Reader* reader, State* state) noexcept nogil:
    cdef uint64_t debt = get_varint(reader), remaining = get_varint(reader)
    cdef Py_ssize_t size = state.centroids.size
    if max(debt, remaining) > MAX_ENTRIES or remaining and not (
        0 < size <= reader.end - reader.at and is_moderate_for_adding(&state.stats)
    ):
        return "its allowances are impossible"
    state.direct.debt = debt
    if remaining:
        state.direct.allowances = <uint8_t*>PyMem_RawCalloc(size + HINTS, 1)
        if state.direct.allowances == NULL:
            return out_of_memory()
        memcpy(state.direct.allowances, reader.at, size)
        reader.at += size
        state.direct.remaining = remaining
        state.direct.hint_shift = 48  # any will do: hints mend themselves
    return NULL


cdef const char* reduce_version_1(State* state, Workspace* workspace) noexcept nogil:
    """Its full form held more centroids than the paper allows, as a finer working level."""
    cdef Stats after = all_stats(state, True)
    if state.centroids.size == 0:
        return NULL
    tighten(&state.centroids)
    if merge_values(state, pending_block(state), False, &after, workspace) or adopt_merged(
        state, workspace, &after
    ):
        return out_of_memory()
    free_pending(&state.pending)
    return NULL


cdef const char* decode(Bytes stored, State* state, Workspace* workspace) noexcept nogil:
    cdef const char* problem = frame_problem(stored)
    if problem != NULL:
        return problem
    cdef int version = stored.data[4], flags = stored.data[5]
    cdef bint full = flags & FULL, whole = flags & WHOLE_WEIGHTS
    cdef bint foreign = flags & FOREIGN or (version == 1 and not full)
    cdef Reader reader = Reader(
        stored.data + START_BYTES, stored.data + stored.size - CHECKSUM_BYTES, False
    )
    clear_state(state)
    state.scale = min(stored.data[6], K3_UNNORMALIZED)
    if version == BUCKETS_VERSION:
        share = get_weight(&reader, False)
        problem = set_blur(state, share, get_weight(&reader, False))
        if problem != NULL:
            return problem
    get_head(&reader, state, version, flags)
    if not MIN_COMPRESSION <= state.compression <= MAX_COMPRESSION:
        return "the compression is out of range"
    problem = get_centroids(&reader, state, full, foreign)
    if problem == NULL and full:
        problem = get_pending(&reader, state, flags & PENDING_WEIGHTS)
    if problem == NULL and full and version > 1:
        problem = get_direct(&reader, state)
    if problem == NULL and (reader.failed or reader.at != reader.end):
        problem = "its fields do not fill its length"
    if problem == NULL:
        problem = state_problem(state, whole and not (full or foreign))
    if problem == NULL and full and version == 1:
        problem = reduce_version_1(state, workspace)
    return problem


def refuse_newer_version(version):
    if version > NEWEST_VERSION:
        raise ValueError(
            f"this digest has format version {version}, newer than this cytdigest can read "
            f"(version {NEWEST_VERSION}): upgrade cytdigest"
        )


cdef int raise_decoding_problem(const char* problem, Bytes stored) except -1:
    if problem == TOO_NEW:
        refuse_newer_version(stored.data[4])
    return raise_problem(problem)
