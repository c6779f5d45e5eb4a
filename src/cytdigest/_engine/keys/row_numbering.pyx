"""Numbers the distinct rows of a series of Arrow arrays in the order they first appear.

Another thread may write the rows meanwhile. They may then get any valid codes.
"""

cimport cython
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree, PyMem_RawRealloc
from libc.stdint cimport INT32_MAX, int32_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from cytdigest._engine.keys.byte_column cimport (
    FIXED_WIDTH, NULL_ROW, VIEWS, ByteColumn, ByteRows, Row, is_valid, row_at
)
from cytdigest._engine.keys.hash_table cimport (
    Entry, ask_for_huge_pages, find, hash_of_word, resize
)
from cytdigest._engine.keys.known_keys cimport (
    PIECE_BYTES, WORD_BYTES, Keys, Piece, masked, piece_sum, same_piece, with_piece, with_size
)
from cytdigest._engine.keys.look_up cimport STRETCH, ViewMemo, look_up
from cytdigest._engine.keys.word_list cimport cover_sample, entry_of

import functools

import numpy as np

cdef const int FIRST_BITS = 11  # 32 kB, in which a few keys seldom collide
# A table of fewer bits stays an eighth full, since there a collision costs more than the cache
# does. A larger one stays half full.
cdef const int SPARSE_BITS = 16
# A new key that comes so many times on end, as sorted keys do, is worth looking up the rest of the
# stretch again. That is not done twice in a row, since short streaks would waste most look-ups.
cdef const Py_ssize_t LONG_STREAK = 8

# Threads share the look-up of a column with this many rows or more, which pay for starting them.
cdef const Py_ssize_t FEWEST_SHARED = 1 << 18
# Only known keys can be looked up, so one thread numbers this part of the first column. A larger
# part would find more of the rare keys, and leave less to share.
cdef const Py_ssize_t LEADING_PART = 16
# A stretch in which the threads left more rows is looked up again, among the keys found since.
cdef const Py_ssize_t FEW_UNKNOWN = 64

cdef enum Failure:
    OUT_OF_MEMORY = -1
    MALFORMED = -2
    TOO_MANY = -3


# A column while it is numbered.
cdef struct Reading:
    ByteRows rows
    bint one_word
    bint is_looked_up  # by threads, so that the codes of the keys known by then are in place
    ViewMemo* memo     # or NULL
    int32_t* codes
    int32_t* firsts    # where the row of the next new key goes
    Py_ssize_t slow_rows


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


cdef inline uint64_t hash_of(Row row) noexcept nogil:
    cdef uint64_t mixed = row.size
    cdef Py_ssize_t number
    cdef Piece piece
    for number in range(pieces_in(row)):
        piece = piece_of(row, number)
        mixed = with_piece(mixed, piece_sum(&piece))
    return with_size(mixed, row.size)


cdef inline bint same_pieces(const Keys* keys, const Entry* entry, Row row) noexcept nogil:
    cdef const Piece* held = keys.pieces + entry.first_piece
    cdef Py_ssize_t number
    cdef Piece piece
    for number in range(pieces_in(row)):
        piece = piece_of(row, number)
        if not same_piece(held + number, &piece):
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
        ask_for_huge_pages(pieces, 2 * needed * sizeof(Piece))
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
    cdef uint64_t hash = hash_of(row)
    cdef size_t at = hash >> (64 - keys.table.bits)
    cdef const Entry* held = &keys.table.entries[at]
    while held.number:
        if held.hash == hash and same_pieces(keys, held, row):
            return held.number - 1
        at = (at + 1) & ((<size_t>1 << keys.table.bits) - 1)
        held = &keys.table.entries[at]
    return insert(keys, at, hash, row, False) or keys.distinct - 1


cdef bint look_up_stretch(
    const Keys* keys, const ByteRows* rows, Py_ssize_t start, Py_ssize_t stop, bint one_word,
    ViewMemo* memo, int32_t* codes,
) noexcept nogil:
    """As `look_up`, for nulls too."""
    cdef Py_ssize_t n = stop - start
    cdef bint some_are_left = look_up(keys, rows, start, n, one_word, memo, codes + start)
    if rows.validity == NULL:
        return some_are_left
    code_nulls(rows, start, stop, keys.null_number - 1, codes)
    return some_are_left or keys.null_number == 0


cdef inline Py_ssize_t count_unknown(const int32_t* codes, Py_ssize_t n) noexcept nogil:
    cdef int32_t unknown = 0
    cdef Py_ssize_t i
    for i in range(n):
        unknown += codes[i] < 0
    return unknown


cdef bint ends_in_known_keys(const Keys* keys, const Reading* reading) noexcept nogil:
    """If not, as when keys are sorted or mostly distinct, threads would look them up in vain."""
    cdef Py_ssize_t stop = reading.rows.count - STRETCH  # the very last rows are awkward to read
    cdef Py_ssize_t start = stop - STRETCH
    look_up_stretch(keys, &reading.rows, start, stop, reading.one_word, NULL, reading.codes)
    return count_unknown(reading.codes + start, STRETCH) <= FEW_UNKNOWN


cdef int number_rows(Keys* keys, Reading* reading, Py_ssize_t stop, Py_ssize_t end) noexcept nogil:
    """Number the rows from `stop` to `end`. Returns 0 or a Failure."""
    cdef const ByteRows* rows = &reading.rows
    cdef int32_t* codes = reading.codes
    cdef Py_ssize_t start, streak, unknown = STRETCH, i
    cdef bint some_are_left, may_restart, has_restarted = False, one_word = reading.one_word
    cdef int32_t known
    while stop < end:
        start, stop = stop, min(stop + STRETCH, end)
        if reading.is_looked_up:
            unknown = count_unknown(codes + start, stop - start)
        some_are_left = unknown != 0
        if unknown > FEW_UNKNOWN:
            some_are_left = look_up_stretch(keys, rows, start, stop, one_word, reading.memo, codes)
        if not some_are_left:
            has_restarted = False
            continue
        may_restart, has_restarted, streak = not has_restarted, False, 0
        for i in range(start, stop):
            if may_restart and streak == LONG_STREAK:
                stop, has_restarted = i, True
                break
            if codes[i] < 0:
                known = keys.distinct
                codes[i] = code_of(keys, row_at(rows, rows.layout, i), one_word)
                reading.slow_rows += 1
                if codes[i] < 0:
                    return codes[i]
                if codes[i] == known:
                    reading.firsts[0] = i
                    reading.firsts += 1
                streak = streak + 1 if i > start and codes[i] == codes[i - 1] else 0
    return 0


cdef inline void code_nulls(
    const ByteRows* rows, Py_ssize_t i, Py_ssize_t stop, int32_t code, int32_t* codes
) noexcept nogil:
    while i < stop:
        if rows.validity[(rows.first + i) >> 3] == 0xFF:
            i += 8 - (rows.first + i) % 8
        else:
            codes[i] = codes[i] if is_valid(rows.validity, rows.first + i) else code
            i += 1


cdef ViewMemo* new_memo(const ByteRows* rows) noexcept:
    """NULL if it would not pay, or cannot be made: it is only an aid."""
    if rows.layout != VIEWS or rows.count <= 4 * STRETCH:
        return NULL
    return <ViewMemo*>PyMem_RawCalloc(1, sizeof(ViewMemo))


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
    """A code for each distinct string of bytes, and one for null. For one thread at a time.

    `spread(work, start, stop)` may be given, to call `work` on parts of a range in other threads.
    """

    cdef Keys keys
    cdef object spread
    cdef Py_ssize_t word_bytes  # the width of the keys, if they all fit in a word; or else 0
    cdef Py_ssize_t rows        # numbered so far
    # How many of those were not looked up the quick way, and how many were found by their views.
    cdef readonly Py_ssize_t slow_rows, recalled_rows

    def __cinit__(self, spread=None):
        self.spread = spread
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
        cdef Reading reading = Reading(rows, one_word, False, NULL, &codes[0], &firsts[0], 0)
        cdef Py_ssize_t leading = rows.count
        if self.spread is not None and rows.count >= FEWEST_SHARED:
            leading = 0 if known else rows.count // LEADING_PART
        self.number_range(&reading, 0, leading)
        if leading < rows.count:
            # The list is too quick to gain by threads.
            reading.is_looked_up = keys.hashed != 0 and ends_in_known_keys(keys, &reading)
            if reading.is_looked_up:
                self.spread(functools.partial(self._look_up, column, codes), leading, rows.count)
            self.number_range(&reading, leading, rows.count)
        self.slow_rows += reading.slow_rows
        return codes.base, firsts.base[:keys.distinct - known].copy()

    cdef int number_range(self, Reading* reading, Py_ssize_t start, Py_ssize_t stop) except -1:
        cdef int failure
        reading.memo = new_memo(&reading.rows)
        with nogil:
            failure = number_rows(&self.keys, reading, start, stop)
        if reading.memo != NULL:
            self.recalled_rows += reading.memo.hits
            PyMem_RawFree(reading.memo)
        if failure == OUT_OF_MEMORY:
            raise MemoryError
        if failure == MALFORMED:
            raise ValueError("a key lies outside its Arrow array's buffers, or is over 2 GB long")
        if failure == TOO_MANY:
            raise ValueError("the distinct keys are too long to hold")
        return 0

    def _look_up(self, ByteColumn column, int32_t[::1] codes, Py_ssize_t start, Py_ssize_t stop):
        """Give known keys their codes, and others -1. This changes no key, so threads may share."""
        cdef ViewMemo* memo = new_memo(&column.rows)
        with nogil:
            while start < stop:
                look_up_stretch(
                    &self.keys, &column.rows, start, min(start + STRETCH, stop),
                    self.word_bytes != 0, memo, &codes[0],
                )
                start += STRETCH
        PyMem_RawFree(memo)

    def check_newest(self, ByteColumn copies not None):
        """Raise unless these are the newest keys, in order.

        Keys are copied after they are numbered, and another thread may write in between.
        """
        cdef int32_t first = self.keys.distinct - copies.rows.count
        cdef int32_t codes[STRETCH]
        cdef int32_t firsts[STRETCH]
        cdef bint one_word = self.word_bytes != 0
        cdef Reading part = Reading(copies.rows, one_word, False, NULL, &codes[0], NULL, 0)
        cdef Py_ssize_t left = copies.rows.count, n, i
        cdef bint changed
        while left:
            n = part.rows.count = min(left, <Py_ssize_t>STRETCH)
            part.firsts = firsts
            changed = number_rows(&self.keys, &part, 0, n) != 0
            for i in range(n):
                if changed or codes[i] != first + i:
                    raise ValueError("the keys changed while they were being read")
            first, part.rows.first, left = first + n, part.rows.first + n, left - n
