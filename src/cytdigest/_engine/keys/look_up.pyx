"""The quick way to the codes of known keys, a stretch of rows at a time."""

from libc.stdint cimport INT32_MAX, int64_t, uint8_t, uint32_t
from libc.string cimport memcpy

from cytdigest._engine.kernels.chosen cimport prefetch_near
from cytdigest._engine.keys.byte_column cimport (
    FIXED_WIDTH, INLINE_BYTES, OFFSETS_32, OFFSETS_64, VIEW_BYTES, Span
)
from cytdigest._engine.keys.hash_table cimport GOLDEN, Entry, find, hash_of_word
from cytdigest._engine.keys.known_keys cimport (
    PIECE_BYTES, WORD_BYTES, Piece, masked, mixed_with, same_piece, with_size
)
from cytdigest._engine.keys.word_list cimport WordList, word_at

# A table of more bits does not stay in the nearest caches, so its entries are asked for early.
cdef const int CACHED_BITS = 14
# The most stretches between tries of a memo that misses. Fewer notice sooner that it would hit.
cdef const Py_ssize_t LONGEST_REST = 127


cdef struct View:
    uint32_t size
    uint32_t prefix  # or the start of the text itself, if it is short
    uint32_t buffer
    uint32_t offset


# What an array has for each row: text of one width, an offset, or a view.
ctypedef fused Item:
    uint8_t
    int32_t
    int64_t
    View


# A row's text, with a piece's worth of readable bytes after it. `start` is NULL if it has not.
cdef struct Text:
    const uint8_t* start
    size_t size


cdef bint look_up_words(
    const Keys* keys, const uint8_t* words, Py_ssize_t width, Py_ssize_t n, int32_t* codes
) noexcept nogil:
    cdef WordList listed = keys.listed  # a copy, which writing the codes cannot alias
    cdef Py_ssize_t i
    cdef const Entry* entries = keys.table.entries
    cdef int shift = 64 - keys.table.bits
    cdef uint64_t hashes[STRETCH]
    cdef uint64_t offset
    cdef int32_t signs = 0
    if listed.size == 0:
        signs = -none_known(codes, n)
    else:
        for i in range(n):
            offset = ((word_at(words + i * width) & listed.mask) - listed.base) & listed.mask
            codes[i] = listed.numbers[min(offset, listed.size)] - 1
            signs |= codes[i]
    if signs >= 0 or keys.hashed == 0:
        return signs < 0
    for i in range(n):
        hashes[i] = hash_of_word(word_at(words + i * width) & listed.mask)
        prefetch_near(entries + (hashes[i] >> shift), 0)
    signs = 0
    for i in range(n):
        if codes[i] < 0:
            codes[i] = entries[find(entries, shift, hashes[i])].number - 1
            signs |= codes[i]
    return signs < 0


cdef inline bint none_known(int32_t* codes, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        codes[i] = -1
    return True


cdef inline Text text_at(const ByteRows* rows, const Item* items, Py_ssize_t i) noexcept nogil:
    cdef const Span* buffer = rows.data
    cdef uint64_t first, stop
    cdef size_t apart, own
    cdef Item item[2]
    if Item is uint8_t:
        return Text(items + i * rows.width, rows.width)
    elif Item is View:  # masks choose where the text lies, since no branch could be foreseen
        memcpy(item, items + i, sizeof(View))
        apart = -<size_t>(item[0].size > INLINE_BYTES)
        buffer += min(<size_t>item[0].buffer, <size_t>rows.data_count)
        stop = <uint64_t>item[0].offset + item[0].size + PIECE_BYTES
        if stop & <uint64_t><Py_ssize_t>apart > <uint64_t>buffer.size:
            return Text(NULL, 0)
        own = <size_t>(items + i) + sizeof(uint32_t)
        own ^= (own ^ (<size_t>buffer.start + item[0].offset)) & apart
        return Text(<const uint8_t*>own, item[0].size)
    else:
        memcpy(item, items + i, sizeof(item))
        first, stop = item[0], item[1]
        if not first <= stop < <uint64_t>max(buffer.size - PIECE_BYTES, 0):
            return Text(NULL, 0)
        return Text(buffer.start + first, stop - first)


cdef uint64_t hash_of_long(const Keys* keys, Text text) noexcept nogil:
    cdef uint64_t mixed = text.size
    cdef size_t at = 0, size
    while at < text.size:
        size = min(text.size - at, <size_t>PIECE_BYTES)
        mixed = mixed_with(keys, mixed, masked(keys, text.start + at, size))
        at += size
    return with_size(keys, mixed, text.size)


cdef int32_t number_of_long(const Keys* keys, Text text, uint64_t hash) noexcept nogil:
    cdef const Entry* entries = keys.table.entries
    cdef const Entry* held = entries + find(entries, 64 - keys.table.bits, hash)
    cdef const Piece* piece = keys.pieces + held.first_piece
    cdef size_t at = 0, size
    if not held.number or text.size > INT32_MAX:
        return 0
    while at < text.size:
        size = min(text.size - at, <size_t>PIECE_BYTES)
        if not same_piece(piece, masked(keys, text.start + at, size)):
            return 0
        piece, at = piece + 1, at + size
    return held.number


cdef inline uint64_t hash_of_short(const Keys* keys, Piece piece, size_t size) noexcept nogil:
    return with_size(keys, mixed_with(keys, size, piece), size)


cdef inline int32_t number_of_short(
    const Keys* keys, int shift, Piece piece, uint64_t hash
) noexcept nogil:
    """The code plus one, or 0."""
    cdef const Entry* held = keys.table.entries + find(keys.table.entries, shift, hash)
    return held.number if held.number and same_piece(keys.pieces + held.first_piece, piece) else 0


cdef bint look_up_in_cache(
    const Keys* keys, ByteRows rows, const Item* items, Py_ssize_t n, int32_t* codes
) noexcept nogil:
    """For a small table: a row at a time, in the fewest steps."""
    cdef int shift = 64 - keys.table.bits
    cdef int32_t number, signs = 0
    cdef Py_ssize_t i
    cdef Piece piece
    cdef Text text
    for i in range(n):
        text = text_at(&rows, items, i)
        if text.start == NULL:
            number = 0
        elif text.size > PIECE_BYTES:
            number = number_of_long(keys, text, hash_of_long(keys, text))
        else:
            piece = masked(keys, text.start, text.size)
            number = number_of_short(keys, shift, piece, hash_of_short(keys, piece, text.size))
        codes[i] = number - 1
        signs |= number - 1
    return signs < 0


cdef bint look_up_in_memory(
    const Keys* keys, ByteRows rows, const Item* items, Py_ssize_t n, int32_t* codes
) noexcept nogil:
    """For a large table: a step at a time for all the rows, so that the waits overlap."""
    cdef int shift = 64 - keys.table.bits
    cdef int32_t number, signs = 0
    cdef uint64_t hashes[STRETCH]
    cdef Text texts[STRETCH]
    cdef const Piece* held
    cdef Py_ssize_t i
    cdef Text text
    for i in range(n):
        text = texts[i] = text_at(&rows, items, i)
        if text.start == NULL or text.size > PIECE_BYTES:
            hashes[i] = hash_of_long(keys, text)
        else:
            hashes[i] = hash_of_short(keys, masked(keys, text.start, text.size), text.size)
        prefetch_near(keys.table.entries + (hashes[i] >> shift), 0)
    for i in range(n):
        held = keys.pieces + keys.table.entries[hashes[i] >> shift].first_piece
        prefetch_near(held, 0)
        prefetch_near(held, PIECE_BYTES - 1)
    for i in range(n):
        text = texts[i]
        if text.start == NULL:
            number = 0
        elif text.size > PIECE_BYTES:
            number = number_of_long(keys, text, hashes[i])
        else:
            number = number_of_short(keys, shift, masked(keys, text.start, text.size), hashes[i])
        codes[i] = number - 1
        signs |= number - 1
    return signs < 0


cdef bint look_up_texts(
    const Keys* keys, const ByteRows* rows, const Item* items, Py_ssize_t n, int32_t* codes
) noexcept nogil:
    if keys.table.bits <= CACHED_BITS:
        return look_up_in_cache(keys, rows[0], items, n, codes)
    return look_up_in_memory(keys, rows[0], items, n, codes)


cdef inline SeenView* place_in(ViewMemo* memo, const uint8_t* view) noexcept nogil:
    cdef uint64_t mixed = (word_at(view) * GOLDEN + word_at(view + WORD_BYTES))
    return &memo.seen[hash_of_word(mixed) >> (64 - MEMO_BITS)]


cdef Py_ssize_t recall(
    ViewMemo* memo, const uint8_t* views, Py_ssize_t n, int32_t* codes
) noexcept nogil:
    """Give codes to the views that the memo has, and -1 to the rest. Counts the former."""
    cdef Py_ssize_t known = 0, i
    cdef const SeenView* seen
    cdef const uint8_t* view
    cdef int32_t number
    for i in range(n):
        view = views + i * VIEW_BYTES
        seen = place_in(memo, view)
        number = seen.number & -<int32_t>(
            (seen.words[0] ^ word_at(view)) | (seen.words[1] ^ word_at(view + WORD_BYTES)) == 0
        )
        codes[i] = number - 1
        known += number != 0
    return known


cdef bint look_up_views(
    const Keys* keys, const ByteRows* rows, const uint8_t* views, Py_ssize_t n, ViewMemo* memo,
    int32_t* codes,
) noexcept nogil:
    cdef Py_ssize_t recalled, i
    cdef bint some_are_left = False
    cdef const uint8_t* view
    cdef SeenView* seen
    if memo.rest:
        memo.rest -= 1
        return look_up_texts(keys, rows, <const View*>views, n, codes)
    recalled = recall(memo, views, n, codes)
    memo.hits += recalled
    memo.last_rest = min(4 * memo.last_rest + 1, LONGEST_REST) if 4 * recalled < 3 * n else 0
    memo.rest = memo.last_rest
    if recalled < n:
        for i in range(n):
            if codes[i] < 0:
                view = views + i * VIEW_BYTES
                some_are_left |= look_up_in_cache(keys, rows[0], <const View*>view, 1, codes + i)
                seen = place_in(memo, view)
                memcpy(seen.words, view, VIEW_BYTES)
                seen.number = codes[i] + 1
    return some_are_left


cdef bint look_up(
    const Keys* keys, const ByteRows* rows, Py_ssize_t start, Py_ssize_t n, bint one_word,
    ViewMemo* memo, int32_t* codes,
) noexcept nogil:
    cdef Py_ssize_t at = (rows.first + start) * rows.width, size = n * rows.width, i
    cdef const uint8_t* items = rows.entries.start + at
    if rows.width == 0 or at + size + PIECE_BYTES > rows.entries.size:  # the loops read past a row
        return none_known(codes, n)
    for i in range(0, size, 64):
        prefetch_near(items + i, size)
    if one_word:
        return look_up_words(keys, items, rows.width, n, codes)
    if rows.layout == FIXED_WIDTH:
        return look_up_texts(keys, rows, items, n, codes)
    if rows.layout == OFFSETS_32:
        return look_up_texts(keys, rows, <const int32_t*>items, n, codes)
    if rows.layout == OFFSETS_64:
        return look_up_texts(keys, rows, <const int64_t*>items, n, codes)
    if memo == NULL:
        return look_up_texts(keys, rows, <const View*>items, n, codes)
    return look_up_views(keys, rows, items, n, memo, codes)
