"""Reads the rows of an Arrow array straight from its buffers."""

cimport cython
from cpython.buffer cimport PyBuffer_IsContiguous
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from cpython.memoryview cimport PyMemoryView_FromObject, PyMemoryView_GET_BUFFER
from cpython.unicode cimport PyUnicode_DecodeUTF8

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
        cdef ByteRows* rows = &self.rows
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
        held = PyMemoryView_FromObject(buffer)
        cdef Py_buffer* view = PyMemoryView_GET_BUFFER(held)
        if not PyBuffer_IsContiguous(view, b"C"):
            raise ValueError("a buffer is not contiguous")
        self.held.append(held)
        return Span(<const uint8_t*>view.buf, view.len)

    cdef Row checked_row(self, Py_ssize_t i) except *:
        """Row i, or a null for -1."""
        if not -1 <= i < self.rows.count:
            raise ValueError("a column of keys points outside its own data")
        cdef Row row = Row(NULL, NULL_ROW, 0) if i < 0 else row_at(&self.rows, self.rows.layout, i)
        if row.size == MALFORMED_ROW:
            raise ValueError("a row lies outside its Arrow array's buffers")
        return row

    def take(self, const int32_t[::1] chosen not None):
        """Arrow's bitmap, 64-bit offsets and data for a copy of these rows. Row -1 is a null."""
        cdef uint8_t[::1] validity = np.zeros((chosen.shape[0] + 7) // 8, np.uint8)
        cdef int64_t[::1] offsets = np.zeros(chosen.shape[0] + 1, np.int64)
        cdef bytearray data = bytearray()
        cdef Py_ssize_t i
        cdef Row row
        for i in range(chosen.shape[0]):
            row = self.checked_row(chosen[i])
            validity[i >> 3] |= (row.size != NULL_ROW) << (i & 7)
            if row.size > 0:
                PyByteArray_Resize(data, offsets[i] + row.size)
                memcpy(<char*>data + offsets[i], row.start, row.size)
            offsets[i + 1] = len(data)
        return validity.base, offsets.base, data

    def strings(self, const int32_t[::1] chosen not None, *, bint as_text):
        """These rows as text or as bytes, with None for a null. Row -1 is a null."""
        cdef list strings = []
        cdef Py_ssize_t i
        cdef Row row
        for i in range(chosen.shape[0]):
            row = self.checked_row(chosen[i])
            if row.size == NULL_ROW:
                strings.append(None)
            elif as_text:
                strings.append(PyUnicode_DecodeUTF8(<const char*>row.start, row.size, NULL))
            else:
                strings.append((<const char*>row.start)[:row.size])
        return strings
