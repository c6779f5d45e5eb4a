"""The quick way to the codes of known keys, a stretch of rows at a time."""

from libc.stdint cimport INT32_MAX, UINT32_MAX, int64_t, uint8_t, uint32_t
from libc.string cimport memcpy

from cytdigest._engine.kernels.chosen cimport prefetch_near
from cytdigest._engine.keys.byte_column cimport (
    FIXED_WIDTH, INLINE_BYTES, OFFSETS_32, OFFSETS_64, VIEW_BYTES, Span
)
from cytdigest._engine.keys.hash_table cimport GOLDEN, Entry, find, hash_of_word
from cytdigest._engine.keys.known_keys cimport (
    PIECE_BYTES, WORD_BYTES, Piece, masked, quick_piece_sum, quick_same_piece, with_piece,
    with_size,
)
from cytdigest._engine.keys.word_list cimport WordList, word_at


cdef extern from *:
    bint likely(bint condition) nogil  # Cython's own hint to the compiler


cdef enum:
    UNROLLED = 8  # words that are looked up between two requests for memory
    PROBES = 8    # views that stand for their stretch

# The keys of a table of more bits do not stay in the nearest caches, so they are asked for early.
cdef const int CACHED_BITS = 16
# Bytes between asking for a column's memory and reading it. The CPU's own guesses end at each page.
cdef const Py_ssize_t READ_AHEAD = 2048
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


# A row's text, with a piece's worth of readable bytes after it. If not, a size that no key has.
cdef struct Text:
    const uint8_t* start
    size_t size


# The buffer in which most of a stretch's views are expected, which spares finding each one's.
cdef struct Usual:
    uint64_t number  # in the high half
    size_t start
    uint64_t offsets  # at which a whole piece can be read


# What the look-up keeps of a row: its text if that is one piece, and otherwise its place.
cdef union Copy:
    Piece piece
    const uint8_t* start


cdef inline int32_t listed_code(const WordList* listed, const uint8_t* word) noexcept nogil:
    cdef uint64_t offset = ((word_at(word) & listed.mask) - listed.base) & listed.mask
    return listed.numbers[min(offset, listed.size)] - 1


cdef inline int32_t look_up_listed(
    WordList listed, const uint8_t* words, Py_ssize_t width, Py_ssize_t n, int32_t* codes
) noexcept nogil:
    """Negative if a row got -1. The list is a copy, which writing the codes cannot alias."""
    cdef Py_ssize_t start = 0, i
    cdef int32_t signs = 0
    while start + UNROLLED <= n:
        prefetch_near(words + start * width, READ_AHEAD)
        for i in range(UNROLLED):
            codes[start + i] = listed_code(&listed, words + (start + i) * width)
            signs |= codes[start + i]
        start += UNROLLED
    for i in range(start, n):
        codes[i] = listed_code(&listed, words + i * width)
        signs |= codes[i]
    return signs


cdef bint look_up_words(
    const Keys* keys, const uint8_t* words, Py_ssize_t width, Py_ssize_t n, int32_t* codes
) noexcept nogil:
    cdef WordList listed = keys.listed
    cdef Py_ssize_t i
    cdef const Entry* entries = keys.table.entries
    cdef int shift = 64 - keys.table.bits
    cdef uint64_t hashes[STRETCH]
    cdef int32_t signs
    if listed.size == 0:
        signs = -none_known(codes, n)
    elif width == WORD_BYTES:  # constants compile to a shorter loop
        listed.mask = <uint64_t>-1
        signs = look_up_listed(listed, words, WORD_BYTES, n, codes)
    else:
        signs = look_up_listed(listed, words, width, n, codes)
    if signs >= 0 or keys.hashed == 0:
        return signs < 0
    for i in range(n):
        prefetch_near(words + i * width, READ_AHEAD)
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
            return Text(NULL, UINT32_MAX)
        own = <size_t>(items + i) + sizeof(uint32_t)
        own ^= (own ^ (<size_t>buffer.start + item[0].offset)) & apart
        return Text(<const uint8_t*>own, item[0].size)
    else:
        memcpy(item, items + i, sizeof(item))
        first, stop = item[0], item[1]
        if not first <= stop < <uint64_t>max(buffer.size - PIECE_BYTES, 0):
            return Text(NULL, UINT32_MAX)
        return Text(buffer.start + first, stop - first)


cdef inline Usual usual_buffer(
    const ByteRows* rows, const View* views, Py_ssize_t n
) noexcept nogil:
    """That of the first of a few views that has one."""
    cdef View view
    cdef const Span* buffer
    cdef Py_ssize_t i, offsets
    for i in range(min(n, <Py_ssize_t>PROBES)):
        memcpy(&view, views + i, sizeof(View))
        if view.size > INLINE_BYTES and view.buffer < <size_t>rows.data_count:
            buffer = rows.data + view.buffer
            offsets = min(max(buffer.size - PIECE_BYTES + 1, 0), INT32_MAX)
            return Usual(<uint64_t>view.buffer << 32, <size_t>buffer.start, offsets)
    return Usual(0, 0, 0)


cdef inline bint are_scattered(const View* views, Py_ssize_t n) noexcept nogil:
    """Whether a few views point far from each other, as in a frame that was sorted or joined."""
    cdef uint64_t last = 0, place
    cdef Py_ssize_t jumps = 0, i
    cdef View view
    for i in range(min(n, <Py_ssize_t>PROBES)):
        memcpy(&view, views + i, sizeof(View))
        if view.size > INLINE_BYTES:
            place = <uint64_t>view.buffer << 32 | view.offset
            jumps += place - last > <uint64_t>READ_AHEAD
            last = place
    return jumps > 2  # the first is one, and so is the start of a new buffer


cdef inline Text usual_text_at(
    const ByteRows* rows, Usual usual, const View* views, Py_ssize_t i
) noexcept nogil:
    """As `text_at`, in fewer steps for text that lies in its view or in the usual buffer."""
    cdef View view
    memcpy(&view, views + i, sizeof(View))
    cdef uint64_t apart = -<uint64_t>(view.size > INLINE_BYTES)
    cdef uint64_t offset = (<uint64_t>view.buffer << 32 | view.offset) - usual.number
    cdef size_t own = <size_t>(views + i) + sizeof(uint32_t)
    if likely(offset < (usual.offsets | ~apart)):
        if likely(view.size <= PIECE_BYTES):
            return Text(<const uint8_t*>(own ^ (own ^ (usual.start + offset)) & apart), view.size)
        if offset + view.size < usual.offsets:
            return Text(<const uint8_t*>(usual.start + offset), view.size)
    return text_at(rows, views, i)


cdef uint64_t hash_of_long(Text text) noexcept nogil:
    cdef uint64_t mixed = text.size
    cdef size_t left = text.size
    cdef Piece piece
    while left > PIECE_BYTES:
        memcpy(&piece, text.start, PIECE_BYTES)
        mixed = with_piece(mixed, quick_piece_sum(&piece))
        text.start, left = text.start + PIECE_BYTES, left - PIECE_BYTES
    piece = masked(text.start, left)
    return with_size(with_piece(mixed, quick_piece_sum(&piece)), text.size)


cdef inline bint is_same_long(const Piece* held, Text text) noexcept nogil:
    cdef Piece piece
    while text.size > PIECE_BYTES:
        memcpy(&piece, text.start, PIECE_BYTES)
        if not quick_same_piece(held, &piece):
            return False
        held, text = held + 1, Text(text.start + PIECE_BYTES, text.size - PIECE_BYTES)
    piece = masked(text.start, text.size)
    return quick_same_piece(held, &piece)


cdef inline void hash_texts(
    ByteRows rows, const Item* items, Py_ssize_t n, Copy* copies, uint64_t* hashes
) noexcept nogil:
    cdef Py_ssize_t ahead = READ_AHEAD, i
    cdef uint64_t mixed
    cdef Usual usual
    cdef Text text
    if Item is View:
        usual = usual_buffer(&rows, items, n)
        if are_scattered(items, n):
            ahead = 0
            for i in range(n):
                text = text_at(&rows, items, i)
                prefetch_near(text.start, 0)
                prefetch_near(text.start, PIECE_BYTES - 1)
    for i in range(n):
        if Item is View:
            text = usual_text_at(&rows, usual, items, i)
        else:
            text = text_at(&rows, items, i)
        prefetch_near(items + i, READ_AHEAD)
        prefetch_near(text.start, ahead)
        if likely(text.size <= PIECE_BYTES):
            copies[i].piece = masked(text.start, text.size)
            mixed = with_piece(text.size, quick_piece_sum(&copies[i].piece))
            hashes[i] = with_size(mixed, text.size)
        else:
            copies[i].start = text.start
            hashes[i] = hash_of_long(text) if text.size <= INT32_MAX else UINT32_MAX


cdef int32_t search(const Keys* keys, const Copy* copy, uint64_t hash) noexcept nogil:
    """The code of a row of any length, wherever its entry is; or -1."""
    cdef const Entry* entries = keys.table.entries
    cdef const Entry* held = entries + find(entries, 64 - keys.table.bits, hash)
    cdef const Piece* pieces = keys.pieces + held.first_piece
    cdef size_t size = <uint32_t>hash
    if held.number and (
        quick_same_piece(pieces, &copy.piece) if size <= PIECE_BYTES
        else is_same_long(pieces, Text(copy.start, size))
    ):
        return held.number - 1
    return -1


cdef bint look_up_texts(
    const Keys* keys, ByteRows rows, const Item* items, Py_ssize_t n, int32_t* codes
) noexcept nogil:
    """A step at a time for all the rows: short loops let the CPU work on many rows at once."""
    cdef const Entry* entries = keys.table.entries
    cdef const Entry* held
    cdef const Piece* held_pieces = keys.pieces
    cdef int shift = 64 - keys.table.bits
    cdef int32_t code, signs = 0
    cdef uint64_t hashes[STRETCH]
    cdef Copy copies[STRETCH]
    cdef Py_ssize_t i
    if held_pieces == NULL:
        return none_known(codes, n)
    hash_texts(rows, items, n, copies, hashes)
    if keys.table.bits > CACHED_BITS:
        for i in range(n):
            prefetch_near(entries + (hashes[i] >> shift), 0)
        for i in range(n):
            held = entries + (hashes[i] >> shift)
            prefetch_near(held_pieces + held.first_piece, 0)
            prefetch_near(held_pieces + held.first_piece, PIECE_BYTES - 1)
    for i in range(n):
        held = entries + (hashes[i] >> shift)
        if likely(held.hash == hashes[i]) and likely(<uint32_t>hashes[i] <= PIECE_BYTES) and likely(
            quick_same_piece(held_pieces + held.first_piece, &copies[i].piece)
        ):
            code = held.number - 1
        else:
            code = search(keys, &copies[i], hashes[i])
        codes[i] = code
        signs |= code
    return signs < 0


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
        prefetch_near(view, READ_AHEAD)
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
        return look_up_texts(keys, rows[0], <const View*>views, n, codes)
    recalled = recall(memo, views, n, codes)
    memo.hits += recalled
    memo.last_rest = min(4 * memo.last_rest + 1, LONGEST_REST) if 4 * recalled < 3 * n else 0
    memo.rest = memo.last_rest
    if recalled < n:
        for i in range(n):
            if codes[i] < 0:
                view = views + i * VIEW_BYTES
                some_are_left |= look_up_texts(keys, rows[0], <const View*>view, 1, codes + i)
                seen = place_in(memo, view)
                memcpy(seen.words, view, VIEW_BYTES)
                seen.number = codes[i] + 1
    return some_are_left


cdef bint look_up(
    const Keys* keys, const ByteRows* rows, Py_ssize_t start, Py_ssize_t n, bint one_word,
    ViewMemo* memo, int32_t* codes,
) noexcept nogil:
    cdef Py_ssize_t at = (rows.first + start) * rows.width, size = n * rows.width
    cdef const uint8_t* items = rows.entries.start + at
    if rows.width == 0 or at + size + PIECE_BYTES > rows.entries.size:  # the loops read past a row
        return none_known(codes, n)
    if one_word:
        return look_up_words(keys, items, rows.width, n, codes)
    if rows.layout == FIXED_WIDTH:
        return look_up_texts(keys, rows[0], items, n, codes)
    if rows.layout == OFFSETS_32:
        return look_up_texts(keys, rows[0], <const int32_t*>items, n, codes)
    if rows.layout == OFFSETS_64:
        return look_up_texts(keys, rows[0], <const int64_t*>items, n, codes)
    if memo == NULL:
        return look_up_texts(keys, rows[0], <const View*>items, n, codes)
    return look_up_views(keys, rows, items, n, memo, codes)
