# A column of numbers as it lies in the caller's memory, read a little at a time as float64.
#
# Another thread may change that memory at any moment. So a value that is checked and then used
# must come from one reading.

from libc.stdint cimport uint8_t

from cytdigest._engine.kernels.chosen cimport FLOAT64, Chunk, kernels, prefetch_near


# Some consecutive rows of a column.
cdef struct Source:
    const Chunk* chunks  # all the column's; none is empty
    Py_ssize_t chunk_count
    Py_ssize_t first_row
    Py_ssize_t size


cdef inline Chunk chunk_of_floats(const double* values, Py_ssize_t n) noexcept nogil:
    return Chunk(<const uint8_t*>values, sizeof(double), FLOAT64, NULL, 0, NULL, 0, 0, n)


cdef inline Source source_of(const Chunk* chunk) noexcept nogil:
    return Source(chunk, 1, 0, chunk.size)


cdef inline Source rows_of(const Source* source, Py_ssize_t start, Py_ssize_t n) noexcept nogil:
    return Source(source.chunks, source.chunk_count, source.first_row + start, n)


cdef inline const Chunk* chunk_at(const Source* source, Py_ssize_t row) noexcept nogil:
    cdef const Chunk* base = source.chunks
    cdef Py_ssize_t count = source.chunk_count, half
    while count > 1:
        half = count >> 1
        base = base + half if base[half].first_row <= <size_t>(source.first_row + row) else base
        count -= half
    return base


cdef inline const void* address_of(const Source* source, Py_ssize_t row) noexcept nogil:
    """Only for asking the memory in advance: the row may be past the end."""
    cdef const Chunk* chunk = chunk_at(source, row)
    cdef size_t skipped = source.first_row + row - chunk.first_row
    return <const void*>(<size_t>chunk.items + skipped * <size_t>chunk.stride)


cdef inline void ask_for_row(const Source* source, Py_ssize_t row) noexcept nogil:
    """Ask the memory in advance for a row, and for whether it is missing."""
    cdef const Chunk* chunk = chunk_at(source, row)
    cdef size_t skipped = source.first_row + row - chunk.first_row
    prefetch_near(chunk.items, skipped * <size_t>chunk.stride)
    if chunk.mask:
        prefetch_near(chunk.mask, skipped * <size_t>chunk.mask_stride)
    if chunk.valid:
        prefetch_near(chunk.valid, (chunk.first_bit + skipped) // 8)


cdef inline void copy_rows(
    const Source* source, Py_ssize_t start, Py_ssize_t n, double* out
) noexcept nogil:
    """Convert n rows from `start`, with NaN for the missing."""
    cdef const Chunk* chunk = chunk_at(source, start)
    cdef Py_ssize_t skipped, count
    start += source.first_row
    while n:
        skipped = start - chunk.first_row
        count = min(n, <Py_ssize_t>chunk.size - skipped)
        kernels().read(chunk, skipped, count, out)
        start, n, out, chunk = start + count, n - count, out + count, chunk + 1


cdef inline const double* plain_rows(
    const Source* source, Py_ssize_t start, Py_ssize_t n
) noexcept nogil:
    """The rows where they lie, if they are an array of float64 already. Otherwise NULL."""
    cdef const Chunk* chunk = chunk_at(source, start)
    cdef size_t skipped = source.first_row + start - chunk.first_row
    if (
        chunk.type == FLOAT64 and chunk.stride == sizeof(double) and skipped + n <= chunk.size
        and chunk.valid == NULL and chunk.mask == NULL
        and <size_t>chunk.items % sizeof(double) == 0
    ):
        return <const double*>chunk.items + skipped
    return NULL


cdef inline const double* view_rows(
    const Source* source, Py_ssize_t start, Py_ssize_t n, double* buffer
) noexcept nogil:
    """The rows where they lie, or else a copy in `buffer`."""
    cdef const double* plain = plain_rows(source, start, n)
    if plain == NULL:
        copy_rows(source, start, n, buffer)
    return plain if plain else buffer
