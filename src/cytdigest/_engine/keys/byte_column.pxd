cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy


cdef extern from "Python.h":
    int PyByteArray_Resize(object array, Py_ssize_t size) except -1

cdef enum Layout:
    FIXED_WIDTH
    OFFSETS_32
    OFFSETS_64
    VIEWS

cdef enum:
    # Sizes that no row has.
    NULL_ROW = -1
    MALFORMED_ROW = -2  # it points outside the column's buffers
    # Arrow's view: a size, then the bytes if they fit, or else a prefix, a buffer and an offset.
    VIEW_BYTES = 16
    INLINE_BYTES = 12


cdef struct Span:
    const uint8_t* start
    Py_ssize_t size


cdef struct Row:
    const uint8_t* start
    Py_ssize_t size      # or NULL_ROW or MALFORMED_ROW
    Py_ssize_t readable  # bytes from `start` to the end of its buffer


cdef struct ByteRows:
    Layout layout
    Py_ssize_t count
    Py_ssize_t first         # a slice starts this many rows into its buffers
    Py_ssize_t width         # of an entry
    const uint8_t* validity  # a bit for each row; NULL if none is null
    Span entries             # the fixed-width values, the offsets or the views
    Span* data               # what the offsets or views point into, and then an empty one
    Py_ssize_t data_count


# An Arrow array of a flat type, seen as a string of bytes for each row.
@cython.final
cdef class ByteColumn:
    cdef ByteRows rows
    cdef list held  # keeps the buffers alive

    cdef Span hold(self, object buffer) except *
    cdef Row checked_row(self, Py_ssize_t i) except *


cdef inline bint is_valid(const uint8_t* validity, Py_ssize_t bit) noexcept nogil:
    return validity == NULL or validity[bit >> 3] >> (bit & 7) & 1


cdef inline Row part_of(Span span, int64_t start, int64_t stop) noexcept nogil:
    if not 0 <= start <= stop <= span.size:
        return Row(NULL, MALFORMED_ROW, 0)
    return Row(span.start + start, stop - start, span.size - start)


cdef inline Row row_at(const ByteRows* rows, Layout layout, Py_ssize_t i) noexcept nogil:
    """Row i, which must exist. `layout` is the rows' own: a constant compiles to a shorter loop."""
    cdef int32_t narrow[4]
    cdef int64_t wide[2]
    i += rows.first
    cdef Py_ssize_t at = i * rows.width
    cdef const uint8_t* entry = rows.entries.start + at
    if not is_valid(rows.validity, i):
        return Row(NULL, NULL_ROW, 0)
    if layout == FIXED_WIDTH:
        return Row(entry, rows.width, rows.entries.size - at)
    if layout == OFFSETS_32:
        memcpy(narrow, entry, 2 * sizeof(int32_t))
        return part_of(rows.data[0], narrow[0], narrow[1])
    if layout == OFFSETS_64:
        memcpy(wide, entry, sizeof(wide))
        return part_of(rows.data[0], wide[0], wide[1])
    memcpy(narrow, entry, VIEW_BYTES)
    # Both places are worked out, since a branch on the size of a text cannot be foreseen.
    cdef bint is_apart = <size_t>narrow[0] > INLINE_BYTES
    cdef const Span* spans[2]
    spans[0] = &rows.entries
    spans[1] = &rows.data[min(<size_t>narrow[2], <size_t>rows.data_count)]
    wide[0], wide[1] = at + sizeof(int32_t), narrow[3]
    return part_of(spans[is_apart][0], wide[is_apart], wide[is_apart] + narrow[0])
