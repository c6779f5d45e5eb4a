# The open-addressed hash table in which keys are numbered.

from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from libc.stdint cimport UINT64_MAX, int32_t, uint32_t, uint64_t


cdef extern from *:
    # 2**64 over the golden ratio, whose multiples spread most evenly.
    const uint64_t GOLDEN "0x9E3779B97F4A7C15ULL"


cdef extern from "hashing.h" nogil:
    void ask_for_huge_pages "ctd_ask_for_huge_pages"(void* memory, size_t size)


cdef struct Entry:
    uint64_t hash
    uint32_t first_piece  # where a key that its hash does not tell apart is kept
    int32_t number        # the key's code plus one; 0 marks a free entry


cdef struct Table:
    Entry* entries  # 2**bits of them, and a hash's top bits choose one
    int bits


cdef inline uint64_t hash_of_word(uint64_t word) noexcept nogil:
    """Spread a word over the top bits. Distinct words stay distinct."""
    return (word ^ word >> 32) * GOLDEN


cdef inline size_t find(const Entry* entries, int shift, uint64_t hash) noexcept nogil:
    """The first entry with this hash, or else a free one. `shift` is 64 less the table's bits."""
    cdef size_t at = hash >> shift
    while entries[at].hash != hash and entries[at].number:
        at = (at + 1) & (UINT64_MAX >> shift)
    return at


cdef inline bint resize(Table* table, int bits) noexcept nogil:
    """Give the table more entries, or its first. False when out of memory."""
    cdef size_t size = <size_t>1 << bits, i, at
    cdef Entry* entries = <Entry*>PyMem_RawCalloc(size, sizeof(Entry))
    if entries == NULL:
        return False
    ask_for_huge_pages(entries, size * sizeof(Entry))
    cdef size_t old_size = <size_t>(table.entries != NULL) << table.bits
    for i in range(old_size):
        if table.entries[i].number:
            at = table.entries[i].hash >> (64 - bits)
            while entries[at].number:
                at = (at + 1) & (size - 1)
            entries[at] = table.entries[i]
    PyMem_RawFree(table.entries)
    table.entries, table.bits = entries, bits
    return True
