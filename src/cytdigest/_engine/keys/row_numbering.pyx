"""Numbers the distinct rows of a series of Arrow arrays in the order they first appear.

Another thread may write the rows meanwhile. They may then get any valid codes.
"""

cimport cython
from cpython.mem cimport PyMem_RawFree, PyMem_RawRealloc
from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from cytdigest._engine.keys.byte_column cimport (
    FIXED_WIDTH, INLINE_BYTES, NULL_ROW, OFFSETS_32, OFFSETS_64, VIEW_BYTES, VIEWS, ByteColumn,
    ByteRows, Row, Span, is_valid, row_at,
)
from cytdigest._engine.keys.hash_table cimport (
    GOLDEN, Entry, Table, find, folded_product, hash_of_word, resize
)
from cytdigest._engine.keys.word_list cimport WordList, cover_sample, entry_of, word_at
from cytdigest._engine.kernels.chosen cimport READ_AHEAD, prefetch_near

import numpy as np

cdef enum:
    WORD_BYTES = 8
    # A longer key is read in pieces of this size, padded with zeros. Most keys are one piece, and
    # so take the same branches whatever their length.
    PIECE_BYTES = 32
    PIECE_WORDS = PIECE_BYTES // WORD_BYTES
    FIRST_BITS = 11  # 32 kB, in which a few keys seldom collide
    # A table of fewer bits stays an eighth full, since there a collision costs more than the cache
    # does. A larger one stays half full.
    SPARSE_BITS = 16
    CACHED_BITS = 16
    # With a larger table, the entries for so many rows are asked for before any is needed. More
    # would wait less, until they push each other out of the cache.
    FETCHED_ROWS = 128

cdef enum Failure:
    OUT_OF_MEMORY = -1
    MALFORMED = -2
    TOO_MANY = -3

# From `PIECE_BYTES - n` on, a mask for the first n bytes of a piece.
cdef uint8_t MASKS[2 * PIECE_BYTES]
memset(MASKS, 0xFF, PIECE_BYTES)


ctypedef fused Offset:
    int32_t
    int64_t


cdef struct Piece:
    uint64_t words[PIECE_WORDS]


# The keys so far. One of a single word has a hash that no other has. The low half of any other's
# hash is its size.
cdef struct Keys:
    Table table
    int32_t distinct
    int32_t null_number  # as an entry's
    Piece* pieces        # of all the keys that are not one word
    size_t piece_count
    size_t piece_capacity
    WordList listed      # keys of one word in its range, which need not be in the table
    int32_t hashed       # keys in the table


cdef inline Piece masked(const uint8_t* start, Py_ssize_t size) noexcept nogil:
    """The first `size` of a piece's worth of readable bytes."""
    cdef const uint8_t* mask = &MASKS[PIECE_BYTES - size]
    cdef Piece piece
    cdef int i
    for i in range(PIECE_WORDS):
        piece.words[i] = word_at(start + i * WORD_BYTES) & word_at(mask + i * WORD_BYTES)
    return piece


cdef inline Py_ssize_t pieces_in(Row row) noexcept nogil:
    return max(row.size - 1, 0) // PIECE_BYTES + 1


cdef inline Piece piece_of(Row row, Py_ssize_t number) noexcept nogil:
    cdef Py_ssize_t at = number * PIECE_BYTES, size = min(row.size - at, PIECE_BYTES)
    cdef Piece padded
    if row.readable - at >= PIECE_BYTES:
        return masked(row.start + at, size)
    memset(&padded, 0, PIECE_BYTES)
    if size:
        memcpy(&padded, row.start + at, size)
    return padded


cdef inline uint64_t mixed_with(uint64_t mixed, Piece piece) noexcept nogil:
    # The constants are the square roots of 2, 3 and 5, past the point. Any dense bits would do.
    return folded_product(
        piece.words[0] ^ 0x6A09E667F3BCC909ULL ^ mixed, piece.words[1] ^ 0xBB67AE8584CAA73BULL
    ) ^ folded_product(piece.words[2] ^ 0x3C6EF372FE94F82BULL, piece.words[3] ^ GOLDEN)


cdef inline uint64_t with_size(uint64_t mixed, Py_ssize_t size) noexcept nogil:
    return (mixed * GOLDEN) >> 32 << 32 | size


cdef inline bint same_piece(const Piece* held, Piece piece) noexcept nogil:
    cdef uint64_t differences = 0
    cdef int i
    for i in range(PIECE_WORDS):
        differences |= piece.words[i] ^ held.words[i]
    return differences == 0


cdef inline uint64_t hash_of(Row row, bint one_word) noexcept nogil:
    cdef uint64_t mixed = row.size
    cdef Py_ssize_t number
    if one_word:
        return hash_of_word(piece_of(row, 0).words[0])
    for number in range(pieces_in(row)):
        mixed = mixed_with(mixed, piece_of(row, number))
    return with_size(mixed, row.size)


cdef inline bint same_pieces(const Piece* held, Row row) noexcept nogil:
    cdef Py_ssize_t number
    for number in range(pieces_in(row)):
        if not same_piece(held + number, piece_of(row, number)):
            return False
    return True


cdef int keep_pieces(Keys* keys, Row row) noexcept nogil:
    """Append a new key's pieces. Returns 0 or a Failure."""
    cdef size_t needed = keys.piece_count + pieces_in(row)
    cdef Py_ssize_t number
    cdef Piece* pieces
    if needed > INT32_MAX:
        return TOO_MANY
    if needed > keys.piece_capacity:
        pieces = <Piece*>PyMem_RawRealloc(keys.pieces, 2 * needed * sizeof(Piece))
        if pieces == NULL:
            return OUT_OF_MEMORY
        keys.pieces, keys.piece_capacity = pieces, 2 * needed
    for number in range(pieces_in(row)):
        keys.pieces[keys.piece_count + number] = piece_of(row, number)
    keys.piece_count = needed
    return 0


cdef int insert(Keys* keys, size_t at, uint64_t hash, Row row, bint one_word) noexcept nogil:
    """Give a new key the next number and the free entry `at`. Returns 0 or a Failure."""
    cdef Entry entry = Entry(hash, keys.piece_count, keys.distinct + 1)
    cdef int failure = 0 if one_word else keep_pieces(keys, row)
    if failure:
        return failure
    cdef int bits = keys.table.bits
    keys.table.entries[at] = entry
    keys.distinct += 1
    keys.hashed += 1
    if keys.hashed > <Py_ssize_t>1 << (bits - (3 if bits < SPARSE_BITS else 1)):
        if not resize(&keys.table, bits + 1):
            return OUT_OF_MEMORY
    return 0


cdef inline int32_t code_of_word(Keys* keys, uint64_t word) noexcept nogil:
    """As `code_of`. A word in the list's range may have been hashed before the range grew."""
    cdef int32_t* listed = entry_of(&keys.listed, word)
    if listed != NULL and listed[0]:
        return listed[0] - 1
    cdef size_t at = find(keys.table.entries, 64 - keys.table.bits, hash_of_word(word))
    cdef int32_t number = keys.table.entries[at].number
    if listed != NULL:
        keys.distinct += not number
        number = listed[0] = number or keys.distinct
    if number:
        return number - 1
    return insert(keys, at, hash_of_word(word), Row(NULL, 0, 0), True) or keys.distinct - 1


cdef inline int32_t code_of(Keys* keys, Row row, bint one_word) noexcept nogil:
    """The row's code, which is the next one if its key is new; or a Failure."""
    if row.size == NULL_ROW:
        if not keys.null_number:
            keys.distinct += 1
            keys.null_number = keys.distinct
        return keys.null_number - 1
    if <size_t>row.size > INT32_MAX:
        return MALFORMED
    if one_word:
        return code_of_word(keys, piece_of(row, 0).words[0])
    cdef uint64_t hash = hash_of(row, False)
    cdef size_t at = hash >> (64 - keys.table.bits)
    cdef const Entry* held = &keys.table.entries[at]
    while held.number:
        if held.hash == hash and same_pieces(keys.pieces + held.first_piece, row):
            return held.number - 1
        at = (at + 1) & ((<size_t>1 << keys.table.bits) - 1)
        held = &keys.table.entries[at]
    return insert(keys, at, hash, row, False) or keys.distinct - 1


# A look-up codes the rows from i up to `stop`, none of them null, for as long as their keys are
# known and short. It returns where it stopped. Each does what `code_of` does, for one kind of key,
# in a loop short enough to stay in registers.

cdef Py_ssize_t look_up_words(
    const Keys* keys, const ByteRows* rows, Py_ssize_t i, Py_ssize_t stop, int32_t* codes
) noexcept nogil:
    cdef WordList listed = keys.listed  # copies, which writing the codes cannot alias
    cdef Table table = keys.table
    cdef Py_ssize_t width = rows.width
    cdef const uint8_t* words = rows.entries.start + rows.first * width
    cdef uint64_t word, offset
    cdef int32_t number
    stop = min(stop, (rows.entries.size - WORD_BYTES) // width - rows.first)
    while i < stop:
        prefetch_near(words + i * width, READ_AHEAD)
        word = word_at(words + i * width) & listed.mask
        offset = (word - listed.base) & listed.mask
        if offset < listed.size:
            number = listed.numbers[offset]
        else:
            word = hash_of_word(word)
            number = table.entries[find(table.entries, 64 - table.bits, word)].number
        if not number:
            break
        codes[i] = number - 1
        i += 1
    return i


cdef inline int32_t number_of_piece(
    const Keys* keys, const uint8_t* start, Py_ssize_t size
) noexcept nogil:
    """The number of a key of one piece, all of which can be read; or 0."""
    cdef Piece piece = masked(start, size)
    cdef const Entry* held = keys.table.entries + find(
        keys.table.entries, 64 - keys.table.bits, with_size(mixed_with(size, piece), size)
    )
    return held.number if held.number and same_piece(keys.pieces + held.first_piece, piece) else 0


cdef inline Py_ssize_t look_up_by_offsets(
    const Keys* keys, const ByteRows* rows, Py_ssize_t i, Py_ssize_t stop, int32_t* codes, Offset _
) noexcept nogil:
    """Arrow's usual text, with two checks a row where `row_at` would make five."""
    cdef Keys known = keys[0]
    cdef const uint8_t* offsets = rows.entries.start + rows.first * sizeof(Offset)
    cdef const uint8_t* text = rows.data.start
    cdef uint64_t starts = max(rows.data.size - PIECE_BYTES + 1, 0), start, size
    cdef Offset ends[2]
    cdef int32_t number
    while i < stop:
        prefetch_near(offsets + i * sizeof(Offset), READ_AHEAD)
        memcpy(ends, offsets + i * sizeof(Offset), sizeof(ends))
        start = ends[0]
        size = ends[1] - start
        if start >= starts or size > PIECE_BYTES:
            break
        prefetch_near(text + start, READ_AHEAD)
        number = number_of_piece(&known, text + start, size)
        if not number:
            break
        codes[i] = number - 1
        i += 1
    return i


cdef Py_ssize_t look_up_views(
    const Keys* keys, const ByteRows* rows, Py_ssize_t i, Py_ssize_t stop, int32_t* codes
) noexcept nogil:
    """Text as Polars has it. Masks choose where a text lies, as no branch could be foreseen."""
    cdef Keys known = keys[0]
    cdef const uint8_t* views = rows.entries.start + rows.first * VIEW_BYTES
    cdef const Span* data = rows.data
    cdef size_t buffers = rows.data_count, size, offset, apart, own
    cdef const Span* buffer
    cdef uint32_t view[4]
    cdef int32_t number
    stop = min(stop, rows.entries.size // VIEW_BYTES - rows.first - PIECE_BYTES // VIEW_BYTES)
    while i < stop:
        prefetch_near(views + i * VIEW_BYTES, READ_AHEAD)
        memcpy(view, views + i * VIEW_BYTES, VIEW_BYTES)
        size, offset = view[0], view[3]
        apart = -<size_t>(size > INLINE_BYTES)
        buffer = data + min(<size_t>view[2], buffers)
        if (size > PIECE_BYTES) | (apart & (<uint64_t>offset + PIECE_BYTES) > <size_t>buffer.size):
            break
        own = <size_t>(views + i * VIEW_BYTES + sizeof(int32_t))
        number = number_of_piece(
            &known, <const uint8_t*>(own ^ (own ^ (<size_t>buffer.start + offset)) & apart), size
        )
        if not number:
            break
        codes[i] = number - 1
        i += 1
    return i


cdef Py_ssize_t look_up_pieces(
    const Keys* keys, const ByteRows* rows, Py_ssize_t i, Py_ssize_t stop, int32_t* codes
) noexcept nogil:
    """Keys of one width."""
    cdef Keys known = keys[0]
    cdef Py_ssize_t width = rows.width
    cdef const uint8_t* entries = rows.entries.start + rows.first * width
    cdef int32_t number
    if width == 0:
        return i
    stop = min(stop, (rows.entries.size - PIECE_BYTES) // width - rows.first)
    while i < stop:
        number = number_of_piece(&known, entries + i * width, width)
        if not number:
            break
        codes[i] = number - 1
        i += 1
    return i


cdef Py_ssize_t look_up(
    const Keys* keys, const ByteRows* rows, Py_ssize_t i, Py_ssize_t stop, int32_t* codes,
    bint one_word
) noexcept nogil:
    if one_word:
        return look_up_words(keys, rows, i, stop, codes)
    if rows.layout == OFFSETS_32:
        return look_up_by_offsets(keys, rows, i, stop, codes, <int32_t>0)
    if rows.layout == OFFSETS_64:
        return look_up_by_offsets(keys, rows, i, stop, codes, <int64_t>0)
    if rows.layout == VIEWS:
        return look_up_views(keys, rows, i, stop, codes)
    return look_up_pieces(keys, rows, i, stop, codes)


cdef inline Py_ssize_t next_null(const ByteRows* rows, Py_ssize_t i) noexcept nogil:
    """The first null row from i on, or the number of rows."""
    if rows.validity == NULL:
        return rows.count
    while i < rows.count and is_valid(rows.validity, rows.first + i):
        i += 1
    return i


cdef void fetch_entries(
    const Keys* keys, const ByteRows* rows, Py_ssize_t start, Py_ssize_t stop, bint one_word
) noexcept nogil:
    """Ask for the memory that these rows will need, so that the waits for it overlap."""
    cdef const Entry* entries[FETCHED_ROWS]
    cdef Py_ssize_t count = 0, i
    cdef Row row
    for i in range(start, stop):
        row = row_at(rows, rows.layout, i)
        if row.size >= 0:
            entries[count] = keys.table.entries + (hash_of(row, one_word) >> (64 - keys.table.bits))
            prefetch_near(entries[count], 0)
            count += 1
    if not one_word:
        for i in range(count):
            prefetch_near(keys.pieces + entries[i].first_piece, 0)
            prefetch_near(keys.pieces + entries[i].first_piece, PIECE_BYTES - 1)


cdef int number_rows(
    Keys* keys, const ByteRows* rows, bint one_word, int32_t* codes, int32_t* firsts
) noexcept nogil:
    """Returns 0 or a Failure."""
    cdef Py_ssize_t i = 0, null = -1, stop = 0
    cdef int32_t known
    cdef Row row
    while i < rows.count:
        if i == stop and keys.table.bits <= CACHED_BITS:
            stop = min(i + 16 * FETCHED_ROWS, rows.count)
        elif i == stop:
            stop = min(i + FETCHED_ROWS, rows.count)
            fetch_entries(keys, rows, i, stop, one_word)
        known = keys.distinct
        row = row_at(rows, rows.layout, i)
        codes[i] = code_of(keys, row, one_word)
        if codes[i] < 0:
            return codes[i]
        if codes[i] == known:
            firsts[0] = i
            firsts += 1
        i += 1
        # After a null, a long key or a new one, the next is likely the same.
        if <size_t>row.size <= PIECE_BYTES and keys.distinct == known:
            if null < i:
                null = next_null(rows, i)
            i = look_up(keys, rows, i, min(null, stop), codes, one_word)
    return 0


def paired(const int32_t[::1] left not None, const int32_t[::1] right not None):
    """A word for each pair of codes. It is no other pair's, and is small if both codes are."""
    cdef uint64_t[::1] words = np.empty(min(left.shape[0], right.shape[0]), np.uint64)
    cdef uint32_t larger
    cdef Py_ssize_t i
    with nogil:
        for i in range(words.shape[0]):
            # The pairs whose larger code is m fill the numbers from m² up to (m + 1)².
            larger = max(left[i], right[i])
            words[i] = <uint64_t>larger * larger + (larger + left[i] - <uint32_t>right[i])
    return words.base


@cython.final
@cython.auto_pickle(False)
cdef class RowNumbering:
    """A code for each distinct run of bytes, and one for the null. For one thread at a time."""

    cdef Keys keys
    cdef Py_ssize_t word_bytes  # the width of the keys, if they all fit in a word; or else 0
    cdef Py_ssize_t rows        # numbered so far

    def __cinit__(self):
        if not resize(&self.keys.table, FIRST_BITS):
            raise MemoryError

    def __dealloc__(self):
        PyMem_RawFree(self.keys.table.entries)
        PyMem_RawFree(self.keys.pieces)
        PyMem_RawFree(self.keys.listed.numbers)

    def __len__(self):
        return self.keys.distinct

    @property
    def hashed(self):
        """How many of the keys needed the hash table."""
        return self.keys.hashed

    def number(self, ByteColumn column not None):
        """Each row's code, and the rows in which new codes first appear."""
        cdef ByteRows rows = column.rows
        cdef Keys* keys = &self.keys
        cdef int32_t known = keys.distinct
        cdef int failure
        cdef bint one_word = rows.layout == FIXED_WIDTH and 0 < rows.width <= WORD_BYTES
        if rows.count > INT32_MAX - known:
            raise ValueError("there are too many keys")
        cdef int32_t[::1] codes = np.empty(rows.count, np.int32), firsts = np.empty_like(codes)
        if rows.count == 0:
            return codes.base, firsts.base
        if known and rows.width * one_word != self.word_bytes:
            raise TypeError("the keys have changed their type")
        self.word_bytes = rows.width * one_word
        self.rows += rows.count
        if one_word:
            cover_sample(&keys.listed, &rows, self.rows)
        with nogil:
            failure = number_rows(keys, &rows, one_word, &codes[0], &firsts[0])
        if failure == OUT_OF_MEMORY:
            raise MemoryError
        if failure == MALFORMED:
            raise ValueError("a key lies outside its Arrow array's buffers, or is over 2 GB long")
        if failure == TOO_MANY:
            raise ValueError("the distinct keys are too long to hold")
        return codes.base, firsts.base[:keys.distinct - known].copy()
