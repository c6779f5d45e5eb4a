"""Lends the engine a column of numbers where it lies: in a NumPy array, or in Arrow's buffers."""

cimport cython
from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_RawFree, PyMem_RawRealloc
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memset

from cytdigest._engine.base.source cimport copy_rows, rows_of
from cytdigest._engine.kernels.chosen cimport (
    BIT, BOOL, FLOAT16, FLOAT32, FLOAT64, INT8, INT16, INT32, INT64, UINT8, UINT16, UINT32, UINT64,
    ItemType,
)

import numpy as np


cdef extern from "arrow_stream.h":
    ctypedef struct ArrowSchema "ctd_arrow_schema":
        const char* format
        ArrowSchema* dictionary
        void (*release)(ArrowSchema*) noexcept

    ctypedef struct ArrowArray "ctd_arrow_array":
        int64_t length
        int64_t null_count
        int64_t offset
        const void** buffers
        void (*release)(ArrowArray*) noexcept

    ctypedef struct ArrowStream "ctd_arrow_stream":
        int (*get_schema)(ArrowStream*, ArrowSchema*) noexcept
        int (*get_next)(ArrowStream*, ArrowArray*) noexcept


# Arrow's letter for each type, with the type and its size in bytes.
cdef dict ARROW_TYPES = {
    b"g": (FLOAT64, 8), b"f": (FLOAT32, 4), b"e": (FLOAT16, 2), b"b": (BIT, 0),
    b"l": (INT64, 8), b"i": (INT32, 4), b"s": (INT16, 2), b"c": (INT8, 1),
    b"L": (UINT64, 8), b"I": (UINT32, 4), b"S": (UINT16, 2), b"C": (UINT8, 1),
}


cdef bint describe_buffer(const Py_buffer* view, Chunk* chunk) noexcept:
    # NumPy marks items that are not aligned with "=", and those in another byte order with < or >.
    cdef const char* letter = view.format + (view.format[0] == b"=")
    cdef Py_ssize_t size = view.itemsize
    cdef ItemType kind
    if view.ndim != 1 or letter[0] == 0 or letter[1] != 0:
        return False
    if letter[0] in b"dfe":
        kind = FLOAT64 if size == 8 else FLOAT32 if size == 4 else FLOAT16
    elif letter[0] in b"qlihb":
        kind = INT64 if size == 8 else INT32 if size == 4 else INT16 if size == 2 else INT8
    elif letter[0] in b"QLIHB":
        kind = UINT64 if size == 8 else UINT32 if size == 4 else UINT16 if size == 2 else UINT8
    elif letter[0] == b"?":
        kind = BOOL
    else:
        return False
    chunk[0] = Chunk(<const uint8_t*>view.buf, view.strides[0], kind, NULL, 0, NULL, 0, 0,
                     view.shape[0])
    return True


@cython.auto_pickle(False)
@cython.internal
cdef class HeldArray:
    """A NumPy array's items and mask, held in place."""

    cdef Chunk chunk
    cdef Py_buffer items, mask

    def __dealloc__(self):
        PyBuffer_Release(&self.items)
        PyBuffer_Release(&self.mask)


@cython.auto_pickle(False)
@cython.internal
cdef class HeldArrow:
    """The arrays of an Arrow stream, held in place."""

    cdef ArrowArray* arrays
    cdef Chunk* chunks
    cdef Py_ssize_t count, capacity, rows

    def __dealloc__(self):
        cdef Py_ssize_t i
        for i in range(self.count):
            self.arrays[i].release(&self.arrays[i])
        PyMem_RawFree(self.arrays)
        PyMem_RawFree(self.chunks)

    cdef int grow(self) except -1:
        cdef Py_ssize_t capacity = 2 * self.capacity + 1
        cdef void* memory = PyMem_RawRealloc(self.arrays, capacity * sizeof(ArrowArray))
        if memory != NULL:
            self.arrays = <ArrowArray*>memory
            memory = PyMem_RawRealloc(self.chunks, capacity * sizeof(Chunk))
        if memory == NULL:
            raise MemoryError
        self.chunks, self.capacity = <Chunk*>memory, capacity
        return 0

    cdef bint take_all(self, ArrowStream* stream, ItemType kind, Py_ssize_t size) except -1:
        """False if the stream fails."""
        cdef ArrowArray* array
        while True:
            if self.count == self.capacity:
                self.grow()
            array = self.arrays + self.count
            if stream.get_next(stream, array):
                return False
            if array.release == NULL:
                return True
            if array.length == 0:
                array.release(array)
                continue
            self.chunks[self.count] = Chunk(
                <const uint8_t*>array.buffers[1] + array.offset * size, size, kind,
                NULL, array.offset, NULL, 0, self.rows, array.length,
            )
            if array.null_count:  # it is -1 if nobody has counted them
                self.chunks[self.count].valid = <const uint8_t*>array.buffers[0]
            self.rows += array.length
            self.count += 1


cdef object plain_type_of(ArrowStream* stream):
    """The entry of ARROW_TYPES for a stream, or None."""
    cdef ArrowSchema schema
    memset(&schema, 0, sizeof(schema))
    if stream.get_schema(stream, &schema):
        return None
    try:
        return ARROW_TYPES.get(<bytes>schema.format) if schema.dictionary == NULL else None
    finally:
        schema.release(&schema)


cdef Numbers new_numbers(Source source, object memory):
    cdef Numbers numbers = Numbers.__new__(Numbers)
    numbers.source, numbers.memory = source, memory
    return numbers


@cython.auto_pickle(False)
@cython.final
cdef class Numbers:
    """Rows of numbers, some of which may be missing. Nothing is copied until they are read."""

    @staticmethod
    def of_array(array, mask=None):
        """A NumPy array of one axis, with a mask like it or none. None for an unusual type."""
        cdef HeldArray held = HeldArray.__new__(HeldArray)
        if array.dtype.kind not in "biuf" or array.itemsize > 8 or not array.dtype.isnative:
            return None
        try:
            PyObject_GetBuffer(array, &held.items, PyBUF_RECORDS_RO)
        except ValueError:  # types that other libraries add have no buffer format
            return None
        if not describe_buffer(&held.items, &held.chunk):
            return None
        if mask is not None:
            PyObject_GetBuffer(mask, &held.mask, PyBUF_RECORDS_RO)
            if (held.mask.ndim, held.mask.itemsize, held.mask.len) != (1, 1, held.chunk.size):
                raise ValueError("a mask must have one flag for each value")
            held.chunk.mask = <const uint8_t*>held.mask.buf
            held.chunk.mask_stride = held.mask.strides[0]
        return new_numbers(Source(&held.chunk, 1, 0, held.chunk.size), held)

    @staticmethod
    def of_floats(floats):
        """An array of float64 with one axis."""
        numbers = Numbers.of_array(floats)
        if numbers is None:
            raise TypeError("expected float64 with one axis")
        return numbers

    @staticmethod
    def of_arrow(column):
        """A column that exports an Arrow stream. None unless it is plain numbers or booleans.

        An extension type would be read as its storage, so the caller must rule that out.
        """
        capsule = column.__arrow_c_stream__()
        cdef ArrowStream* stream = <ArrowStream*>PyCapsule_GetPointer(capsule, "arrow_array_stream")
        cdef HeldArrow held = HeldArrow.__new__(HeldArrow)
        found = plain_type_of(stream)
        if found is None or not held.take_all(stream, found[0], found[1]):
            return None
        return new_numbers(Source(held.chunks, held.count, 0, held.rows), held)

    def __len__(self):
        return self.source.size

    def rows(self, Py_ssize_t start, Py_ssize_t stop):
        """The rows from `start` to `stop`, or as many as there are."""
        stop = min(max(stop, 0), self.source.size)
        start = min(max(start, 0), stop)
        return new_numbers(rows_of(&self.source, start, stop - start), self.memory)

    def floats(self):
        """A float64 copy, with NaN for the missing."""
        result = np.empty(self.source.size)
        cdef double[::1] out = result
        if self.source.size:
            with nogil:
                copy_rows(&self.source, 0, self.source.size, &out[0])
        return result
