"""Reads the rows of an Arrow array straight from its buffers."""

cimport cython
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree

import numpy as np

# Each layout that points to its bytes, and the width of one of its entries.
cdef dict POINTING_LAYOUTS = {
    "offsets32": (OFFSETS_32, 4),
    "offsets64": (OFFSETS_64, 8),
    "views": (VIEWS, VIEW_BYTES),
}


@cython.final
@cython.auto_pickle(False)
cdef class ByteColumn:
    """`layout` is a width in bytes, or "offsets32", "offsets64" or "views". Buffers are Arrow's."""

    def __cinit__(self, layout, list buffers not None, Py_ssize_t count, Py_ssize_t first=0):
        cdef Rows* rows = &self.rows
        cdef Py_ssize_t stop = first + count, i
        cdef Span validity
        validity_buffer, entries, *data = buffers
        self.held = []
        rows.layout, rows.width = POINTING_LAYOUTS.get(layout, (FIXED_WIDTH, layout))
        rows.count, rows.first = count, first
        rows.entries, validity = self.hold(entries), self.hold(validity_buffer)
        rows.validity = validity.start
        rows.data = <Span*>PyMem_RawCalloc(len(data) + 1, sizeof(Span))
        if rows.data == NULL:
            raise MemoryError
        rows.data_count = len(data)
        for i in range(rows.data_count):
            rows.data[i] = self.hold(data[i])
        if min(count, first, rows.width) < 0 or count and (
            (stop + (rows.layout in (OFFSETS_32, OFFSETS_64))) * rows.width > rows.entries.size
            or (validity.start and stop > 8 * validity.size)
        ):
            raise ValueError("an Arrow array is longer than its buffers")

    def __dealloc__(self):
        PyMem_RawFree(self.rows.data)

    cdef Span hold(self, object buffer) except *:
        if buffer is None or not len(buffer):
            return Span(NULL, 0)
        cdef const uint8_t[::1] data = np.frombuffer(buffer, np.uint8)
        self.held.append(data)
        return Span(&data[0], data.shape[0])

    def take(self, const int32_t[::1] chosen not None):
        """Arrow's 64-bit offsets and data for a copy of these rows, in which a null is empty."""
        cdef int64_t[::1] offsets = np.zeros(chosen.shape[0] + 1, np.int64)
        cdef bytearray data = bytearray()
        cdef Py_ssize_t i, index
        cdef Row row
        for i in range(chosen.shape[0]):
            index = chosen[i]
            if not 0 <= index < self.rows.count:
                raise IndexError(index)
            row = row_at(&self.rows, self.rows.layout, index)
            if row.size == MALFORMED_ROW:
                raise ValueError("a row lies outside its Arrow array's buffers")
            if row.size > 0:
                PyByteArray_Resize(data, offsets[i] + row.size)
                memcpy(<char*>data + offsets[i], row.start, row.size)
            offsets[i + 1] = len(data)
        return offsets.base, data
