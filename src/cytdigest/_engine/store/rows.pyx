"""Writes and reads a digest's centroids, as docs/storage.md specifies."""

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t

from cytdigest._engine.base.centroid cimport Centroid
from cytdigest._engine.base.grid cimport from_ordinal, ordinal
from cytdigest._engine.base.floats cimport WHOLE_LIMIT
from cytdigest._engine.base.rounding cimport (
    Span, level_of_mean, mean_at_level, mean_bits, rounded_span, set_range
)
from cytdigest._engine.base.step cimport has_step, index_of, is_whole_step, value_of
from cytdigest._engine.kernels.chosen cimport bit_length, from_bits, trailing_zeros
from cytdigest._engine.store.wire cimport (
    get_bytes, get_float, get_signed, get_varint, get_weight, put_bytes, put_float, put_signed,
    put_varint, put_weight,
)

# A rounded row's first byte: how its range is given, two flags, and a small number.
cdef enum:
    TILE = 0   # a power of two of ordinals, right after the last range
    UNITS = 1   # a gap and a width, in units of a power of two
    SINGLE = 2  # one value
    STEPS = 3   # a gap and a width, in steps
    KIND = 3
    HAS_DOUBT_BELOW = 4
    HAS_DOUBT_ABOVE = 8
    NUMBER_SHIFT = 4
    ESCAPE = 15     # the number does not fit, and follows
    NO_CHANGE = 7   # the number that keeps the last exponent

cdef enum:
    NARROW_STEPS = 128  # a range of fewer is shorter to store in steps than in units

cdef const double INDEX_LIMIT = 2.0 ** 51  # whole values below it can be counted in steps


# What a rounded row is written relative to.
cdef struct Previous:
    uint64_t stop  # the ordinal after the last span
    int exponent
    int64_t weight
    int64_t doubt_above


cdef inline uint8_t* put_span(uint8_t* out, Span span, Previous* previous) noexcept nogil:
    cdef int exponent = trailing_zeros(span.start | span.stop)
    cdef unsigned change = exponent - previous.exponent + NO_CHANGE
    cdef uint64_t gap = (span.start - previous.stop) >> exponent
    cdef uint64_t width = (span.stop - span.start) >> exponent
    cdef bint is_tile = gap == 0 and width == 1
    out[0] = (TILE if is_tile else UNITS) | min(change, <unsigned>ESCAPE) << NUMBER_SHIFT
    out[1] = exponent
    out += 1 + (change >= ESCAPE)
    previous.exponent = exponent
    return out if is_tile else put_varint(put_varint(out, gap), width)


cdef inline uint8_t* put_steps(uint8_t* out, int64_t gap, int64_t width) noexcept nogil:
    cdef bint fits = 0 < gap <= ESCAPE
    out[0] = STEPS | (gap - 1 if fits else ESCAPE) << NUMBER_SHIFT
    return put_varint(out + 1 if fits else put_signed(out + 1, gap), width)


cdef uint8_t* put_rounded_rows(
    uint8_t* out, const Centroids* centroids, const Grain* shared_grain
) noexcept nogil:
    cdef Grain grain = shared_grain[0]  # a copy that writing bytes cannot alias
    cdef const Centroid* live = centroids.data
    cdef Py_ssize_t size = centroids.size, i
    cdef Previous previous = Previous(0, 0, 0, 0)
    cdef bint whole = grain.whole_weights, counts_steps = size and has_step(&grain.step)
    cdef Centroid stored
    cdef Span span
    cdef uint8_t* head
    cdef int64_t first = 0, last = 0, last_before
    cdef int bits, length
    if counts_steps and is_whole_step(&grain.step):
        counts_steps = max(fabs(live[0].low), fabs(live[size - 1].high)) < INDEX_LIMIT
    for i in range(size):
        head = out
        span = rounded_span(live, i == 0, i + 1 == size, &grain)
        stored.low = stored.high = live.low
        if live.low != live.high:
            set_range(&stored, span, &grain)
        if counts_steps:
            last_before = last
            first = <int64_t>index_of(&grain.step, stored.low)
            last = <int64_t>index_of(&grain.step, stored.high)
        if counts_steps and last - first < NARROW_STEPS:
            out = put_steps(out, first - last_before, last - first)
            span.stop = ordinal(stored.high) + 1
        elif live.low == live.high:
            length = (bit_length((span.start - previous.stop) | 1) + 7) >> 3
            out[0] = SINGLE | length << NUMBER_SHIFT
            out = put_bytes(out + 1, span.start - previous.stop, length)
        else:
            out = put_span(out, span, &previous)
        previous.stop = span.stop
        if whole:
            out = put_signed(out, <int64_t>live.weight - previous.weight)
            previous.weight = <int64_t>live.weight
        else:
            out = put_weight(out, live.weight, False)
        if live.low != live.high:
            bits = mean_bits(previous.weight, whole)
            out = put_signed(
                out,
                level_of_mean(&stored, (live.low - stored.low) + live.mean_offset, bits)
                - (<int64_t>1 << (bits - 1)),
            )
        if live.doubt_below != 0:
            head[0] |= HAS_DOUBT_BELOW
            if whole:  # a guessed cut leaves about as much doubt on each side
                out = put_signed(out, <int64_t>live.doubt_below - previous.doubt_above)
            else:
                out = put_weight(out, live.doubt_below, False)
        previous.doubt_above = <int64_t>live.doubt_above if whole else 0
        if live.doubt_above != 0:
            head[0] |= HAS_DOUBT_ABOVE
            out = put_weight(out, live.doubt_above, whole)
        live += 1
    return out


cdef inline Span get_span(Reader* reader, int head, Previous* previous) noexcept nogil:
    cdef uint64_t exponent = previous.exponent + (head >> NUMBER_SHIFT) - NO_CHANGE
    cdef uint64_t gap = 0, width = 1, start
    if head >> NUMBER_SHIFT == ESCAPE:
        exponent = get_bytes(reader, 1)
    reader.failed |= exponent > 63
    exponent &= 63
    previous.exponent = exponent
    if head & KIND == UNITS:
        gap = get_varint(reader)
        width = get_varint(reader)
    start = -(-previous.stop >> exponent << exponent) + (gap << exponent)
    return Span(start, start + (width << exponent))


cdef inline void get_steps(
    Reader* reader, int head, Centroid* centroid, bint is_first, const Grain* grain
) noexcept nogil:
    cdef double index = (head >> NUMBER_SHIFT) + 1
    if head >> NUMBER_SHIFT == ESCAPE:
        index = <double>get_signed(reader)
    if not is_first:
        index += index_of(&grain.step, (centroid - 1).high)
    reader.failed |= not has_step(&grain.step)
    centroid.low = value_of(&grain.step, index)
    centroid.high = value_of(&grain.step, index + <double>get_varint(reader))


cdef void get_rounded_rows(
    Reader* shared_reader, Centroids* centroids, const Grain* shared_grain, bint from_buckets
) noexcept nogil:
    # Copies that writing the centroids cannot alias.
    cdef Reader reader = shared_reader[0]
    cdef Grain grain = shared_grain[0]
    cdef Centroid* centroid = centroids.data
    cdef Previous previous = Previous(0, 0, 0, 0)
    cdef bint whole = grain.whole_weights
    cdef Py_ssize_t i
    cdef Span span
    cdef uint64_t level, doubt
    cdef int64_t lightest
    cdef int64_t lightest_range = 1 if from_buckets else 2  # only a bucket gives one value a range
    cdef int head, bits
    for i in range(centroids.size):
        if reader.at == reader.end:
            reader.failed = True
            break
        head = reader.at[0]
        reader.at += 1
        if head & KIND == STEPS:
            get_steps(&reader, head, centroid, i == 0, &grain)
            previous.stop = ordinal(centroid.high) + 1
        elif head & KIND == SINGLE:
            previous.stop += get_bytes(&reader, head >> NUMBER_SHIFT) + 1
            centroid.low = centroid.high = from_ordinal(previous.stop - 1)
        else:
            span = get_span(&reader, head, &previous)
            set_range(centroid, span, &grain)
            previous.stop = span.stop
        if whole:  # added unsigned, since damaged bytes may overflow
            previous.weight = <int64_t>(<uint64_t>previous.weight + <uint64_t>get_signed(&reader))
            lightest = lightest_range if centroid.low < centroid.high else 1
            reader.failed |= not lightest <= previous.weight < <int64_t>WHOLE_LIMIT
            centroid.weight = <double>previous.weight
        else:
            centroid.weight = get_weight(&reader, False)
        centroid.mean_offset = centroid.doubt_below = centroid.doubt_above = 0
        if centroid.low < centroid.high:
            bits = mean_bits(previous.weight, whole)
            level = <uint64_t>get_signed(&reader) + (<uint64_t>1 << (bits - 1))
            reader.failed |= level > <uint64_t>1 << bits
            centroid.mean_offset = mean_at_level(centroid, <int64_t>level, bits) - centroid.low
        if head & HAS_DOUBT_BELOW:
            if whole:  # unsigned, so that a negative doubt is too large as well
                doubt = <uint64_t>get_signed(&reader) + <uint64_t>previous.doubt_above
                reader.failed |= doubt >= <uint64_t>WHOLE_LIMIT
                centroid.doubt_below = <double><int64_t>doubt
            else:
                centroid.doubt_below = get_weight(&reader, False)
        previous.doubt_above = 0
        if head & HAS_DOUBT_ABOVE:
            doubt = get_varint(&reader)
            previous.doubt_above = <int64_t>doubt
            reader.failed |= whole and doubt >= <uint64_t>WHOLE_LIMIT
            centroid.doubt_above = <double><int64_t>doubt if whole else from_bits(doubt)
        centroid += 1
    shared_reader[0] = reader


cdef inline uint64_t exact_ordinal(double x) noexcept nogil:
    """Exact rows keep the numbering of version 1, which has a place for -0.0."""
    return ordinal(x) - (x < 0)


cdef inline double from_exact_ordinal(uint64_t number) noexcept nogil:
    return from_ordinal(number + (number >> 63 == 0))


cdef uint8_t* put_exact_rows(
    uint8_t* out, const Centroids* centroids, const double* means, bint whole_weights
) noexcept nogil:
    cdef const Centroid* centroid
    cdef uint64_t low, high = 0
    cdef Py_ssize_t i
    for i in range(centroids.size):
        centroid = centroids.data + i
        low = exact_ordinal(centroid.low)
        out = put_varint(out, low - high)
        high = exact_ordinal(centroid.high)
        out = put_varint(out, high - low)
        if means == NULL:
            out = put_float(out, centroid.mean_offset)
        elif low != high:
            out = put_varint(out, exact_ordinal(means[i]) - low)
        out = put_weight(out, centroid.weight, whole_weights)
        out = put_weight(out, centroid.doubt_below, whole_weights)
        out = put_weight(out, centroid.doubt_above, whole_weights)
    return out


cdef void get_exact_rows(
    Reader* reader, Centroids* centroids, double* means, bint whole_weights
) noexcept nogil:
    cdef Centroid* centroid
    cdef uint64_t low, high = 0
    cdef Py_ssize_t i
    for i in range(centroids.size):
        centroid = centroids.data + i
        low = high + get_varint(reader)
        high = low + get_varint(reader)
        centroid.low = from_exact_ordinal(low)
        centroid.high = from_exact_ordinal(high)
        if means == NULL:
            centroid.mean_offset = get_float(reader)
        else:
            means[i] = from_exact_ordinal(low + get_varint(reader) if low != high else low)
            centroid.mean_offset = means[i] - centroid.low
        centroid.weight = get_weight(reader, whole_weights)
        centroid.doubt_below = get_weight(reader, whole_weights)
        centroid.doubt_above = get_weight(reader, whole_weights)
