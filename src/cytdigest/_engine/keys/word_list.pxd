# Keys that are integers close together index a list, which takes a third of the time of hashing.

from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from cytdigest._engine.keys.byte_column cimport FIXED_WIDTH, ByteRows, Row, row_at
from cytdigest._engine.keys.hash_table cimport ask_for_huge_pages


cdef enum:
    SAMPLE = 64  # keys looked at to guess their range; a wrong guess costs only time
    # The longest list, in entries for each row and in all. A longer one would cost more to clear,
    # or miss the cache more often, than a hash table.
    ENTRIES_PER_ROW = 16
    MOST_ENTRIES = 1 << 22


# A word's entry is at its distance above `base`, which wraps around at the width of the keys.
cdef struct WordList:
    int32_t* numbers  # each key's code plus one, or 0; and after them all a 0
    uint64_t base
    uint64_t size
    uint64_t mask     # the bits that the keys have


cdef inline uint64_t word_at(const uint8_t* start) noexcept nogil:
    cdef uint64_t word
    memcpy(&word, start, sizeof(word))
    return word


cdef inline int32_t* entry_of(const WordList* listed, uint64_t word) noexcept nogil:
    """NULL if the word is out of range."""
    cdef uint64_t offset = (word - listed.base) & listed.mask
    return listed.numbers + offset if offset < listed.size else NULL


cdef inline int cover_sample(WordList* listed, const ByteRows* rows, Py_ssize_t all_rows) except -1:
    """Widen the list to a sample of the rows, unless that would make it too long for `all_rows`."""
    cdef Py_ssize_t taken = min(rows.count, <Py_ssize_t>SAMPLE), i
    cdef int unused_bits = 64 - 8 * rows.width
    cdef int64_t low = 0, high = <int64_t>listed.size - 1, offset
    cdef uint64_t word = <uint64_t>-1, size, margin
    cdef Row row
    listed.mask = 0
    memcpy(&listed.mask, &word, rows.width)
    if listed.size > listed.mask:
        return 0
    for i in range(taken):
        row = row_at(rows, FIXED_WIDTH, <int64_t>i * (rows.count - 1) // max(taken - 1, 1))
        if row.size > 0:
            word = 0
            memcpy(&word, row.start, row.size)
            if high < low:
                listed.base = word
            offset = <int64_t>((word - listed.base) << unused_bits) >> unused_bits
            if not -MOST_ENTRIES < offset < MOST_ENTRIES:
                return 0
            low, high = min(low, offset), max(high, offset)
    size = high - low + 1
    if size == listed.size or size > <uint64_t>min(ENTRIES_PER_ROW * all_rows, MOST_ENTRIES):
        return 0
    margin = size // 4 + 1  # for keys beyond the sample, and so that the list grows by steps
    if size + 2 * margin > listed.mask:  # every key fits, and the range must not meet itself
        size, margin, low = listed.mask + 1, 0, 0
    cdef int32_t* numbers = <int32_t*>PyMem_RawCalloc(size + 2 * margin + 1, sizeof(int32_t))
    if numbers == NULL:
        raise MemoryError
    ask_for_huge_pages(numbers, size * sizeof(int32_t))
    if listed.size:
        memcpy(numbers + margin - low, listed.numbers, listed.size * sizeof(int32_t))
    PyMem_RawFree(listed.numbers)
    listed.numbers, listed.size = numbers, size + 2 * margin
    listed.base += low - margin
    return 0
