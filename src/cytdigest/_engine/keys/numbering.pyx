"""Numbers the distinct items of an array in the order they first appear.

An item's number is its code. Items of up to eight bytes have loops of their own here, which are
several times quicker than `RowNumbering`'s for any bytes. Another thread may write the items
meanwhile, so each is read once for its row, and no size rests on them.
"""

from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint64_t

from cytdigest._engine.keys.byte_column cimport NULL_ROW, ByteColumn, Row, row_at
from cytdigest._engine.keys.hash_table cimport Entry, Table, find, hash_of_word, resize
from cytdigest._engine.kernels.chosen cimport prefetch_near

import numpy as np

from cytdigest._engine.keys.object_keys import number_objects, plain_key  # no-cython-lint
from cytdigest._engine.keys.row_numbering import RowNumbering


cdef enum:
    MOST_ROWS = 1 << 30  # so that codes, and twice their number, fit in 32 bits
    FIRST_BITS = 7  # a hash table starts with 2**7 entries
    # Up to 2**15 entries a table is kept 2**-5 full, since there a collision costs more than the
    # cache does. A larger one is kept half full.
    SPARSE_BITS = 15
    SPARSENESS = 5
    SAMPLE = 256  # keys looked at to guess the range of integers; a wrong guess costs only time
    # The longest direct table, in entries for each row: past it, hashing costs less than clearing.
    DIRECT_PER_ROW = 2
    AHEAD = 16  # rows by which an entry of a large table is fetched before it is needed

ctypedef fused Word:
    int8_t
    int16_t
    int32_t
    int64_t


# What a block's numbering has found so far.
cdef struct Numbering:
    Py_ssize_t rows
    const uint8_t* missing  # a flag for each row, or NULL
    int32_t* codes  # for each row
    int32_t* firsts  # for each code, the row where it first appears
    int32_t distinct
    int32_t missing_number  # a number is a code plus one, so that 0 can mean none yet
    Table table  # a key is told apart by its hash alone
    Py_ssize_t hashed  # keys in the table


cdef inline int32_t new_number(Numbering* found, Py_ssize_t row) noexcept nogil:
    found.firsts[found.distinct] = <int32_t>row
    found.distinct += 1
    return found.distinct


cdef inline int32_t missing_number(Numbering* found, Py_ssize_t row) noexcept nogil:
    if not found.missing_number:
        found.missing_number = new_number(found, row)
    return found.missing_number


cdef inline bint fill(Numbering* found, size_t at, uint64_t hash, int32_t number) noexcept nogil:
    """Fill a free entry, and grow the table if it is crowded. False when out of memory."""
    cdef Table* table = &found.table
    cdef int emptiness = SPARSENESS if table.bits <= SPARSE_BITS else 1
    table.entries[at] = Entry(hash, 0, number)
    found.hashed += 1
    return found.hashed << emptiness <= <Py_ssize_t>1 << table.bits or resize(table, table.bits + 1)


# Integers from `lowest` on, `size` of them, index a table of numbers and need no hash.
cdef struct Direct:
    uint64_t lowest
    uint64_t size


cdef Direct direct_range(const Word* keys, Numbering* found) noexcept nogil:
    """The range of a sample with a margin, or no range if the keys are too far apart."""
    cdef int64_t low = 0, high = -1, key
    cdef Py_ssize_t i, row, taken = min(found.rows, <Py_ssize_t>SAMPLE)
    for i in range(taken):
        row = <int64_t>i * (found.rows - 1) // max(taken - 1, 1)
        if found.missing == NULL or not found.missing[row]:
            key = keys[row]
            low, high = (key, key) if high < low else (min(low, key), max(high, key))
    cdef uint64_t width = <uint64_t>high - <uint64_t>low
    if width > <uint64_t>found.rows * DIRECT_PER_ROW:
        return Direct(0, 0)
    cdef uint64_t margin = width // 8 + 1
    return Direct(<uint64_t>low - margin, width + 2 * margin + 1)


cdef bint number_into(const Word* keys, Numbering* found) noexcept nogil:
    """Number by the direct table where a key is in its range, else by hash. False if no memory."""
    cdef Direct direct = direct_range(keys, found)
    cdef int32_t* numbers = <int32_t*>PyMem_RawCalloc(direct.size + 1, sizeof(int32_t))
    cdef Table* table = &found.table
    cdef bint fits = numbers != NULL and resize(table, FIRST_BITS)
    # Copies, which the compiler can keep in registers.
    cdef const uint8_t* missing = found.missing
    cdef int32_t* codes = found.codes
    cdef const Entry* entries = table.entries
    cdef int shift = 64 - table.bits
    cdef Py_ssize_t row, rows = found.rows
    cdef uint64_t word, hash
    cdef size_t at
    cdef int32_t number
    for row in range(rows if fits else 0):
        word = <uint64_t><int64_t>(<const volatile Word*>keys)[row]
        if missing != NULL and missing[row]:
            number = missing_number(found, row)
        elif word - direct.lowest < direct.size:
            number = numbers[word - direct.lowest]
            if not number:
                number = new_number(found, row)
                numbers[word - direct.lowest] = number
        else:
            if shift < 64 - SPARSE_BITS and row + AHEAD < rows:
                prefetch_near(entries + (hash_of_word(<int64_t>keys[row + AHEAD]) >> shift), 0)
            hash = hash_of_word(word)
            at = find(entries, shift, hash)
            number = entries[at].number
            if not number:
                number = new_number(found, row)
                fits = fill(found, at, hash, number)
                if not fits:
                    break
                entries, shift = table.entries, 64 - table.bits
        codes[row] = number - 1
    PyMem_RawFree(numbers)
    return fits


def number_words(keys, missing=None):
    """`number_array` for items of 1, 2, 4 or 8 bytes, and then how many distinct were hashed."""
    cdef Py_ssize_t width = keys.itemsize
    cdef const uint8_t[::1] data = np.require(keys.view(f"i{width}"), None, "CA").view(np.uint8)
    cdef const uint8_t[::1] flags = None
    cdef Py_ssize_t rows = data.shape[0] // width
    if missing is not None:
        flags = np.ascontiguousarray(missing, bool).view(np.uint8)
        if flags.shape[0] != rows:
            raise ValueError("the keys and their mask differ in length")
    if rows >= MOST_ROWS:
        raise ValueError("too many keys for one block")
    cdef int32_t[::1] codes = np.empty(rows, np.int32), firsts = np.empty_like(codes)
    if not rows:
        return codes.base, firsts.base, 0
    cdef Numbering found = Numbering(rows, NULL, &codes[0], &firsts[0], 0, 0, Table(NULL, 0), 0)
    cdef bint fits
    if flags is not None:
        found.missing = &flags[0]
    with nogil:
        if width == 8:
            fits = number_into(<const int64_t*>&data[0], &found)
        elif width == 4:
            fits = number_into(<const int32_t*>&data[0], &found)
        elif width == 2:
            fits = number_into(<const int16_t*>&data[0], &found)
        else:
            fits = number_into(<const int8_t*>&data[0], &found)
        PyMem_RawFree(found.table.entries)
    if not fits:
        raise MemoryError
    return codes.base, firsts.base[:found.distinct], found.hashed


def number_array(keys, missing=None):
    """Each item's code, and where each code first appears. Items are compared by their bytes.

    The rows flagged in `missing` share one code.
    """
    if keys.itemsize == 0:
        keys = np.zeros(len(keys), np.int8)
    if keys.itemsize in (1, 2, 4, 8):
        return number_words(keys, missing)[:2]
    valid = None if missing is None else np.packbits(~missing, bitorder="little")
    data = np.ascontiguousarray(keys).view(np.uint8)
    return RowNumbering().number(ByteColumn(keys.itemsize, [valid, data], len(keys)))


def strings_at(ByteColumn column not None, const int32_t[::1] rows not None, bint as_text):
    """These rows of the column as text or as bytes, with None for a null."""
    cdef list strings = []
    cdef Py_ssize_t i, at
    cdef Row row
    for i in range(rows.shape[0]):
        at = rows[i]
        if not 0 <= at < column.rows.count:
            raise IndexError("there is no such row")
        row = row_at(&column.rows, column.rows.layout, at)
        if row.size == NULL_ROW:
            strings.append(None)
        elif row.size < 0:
            raise ValueError("a key lies outside its Arrow array's buffers")
        elif as_text:
            strings.append(PyUnicode_DecodeUTF8(<const char*>row.start, row.size, NULL))
        else:
            strings.append((<const char*>row.start)[:row.size])
    return strings
