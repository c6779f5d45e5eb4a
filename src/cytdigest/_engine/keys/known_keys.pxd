# The keys that a numbering has seen, and how they are hashed and compared.

from libc.stdint cimport int32_t, uint8_t, uint64_t

from cytdigest._engine.keys.hash_table cimport GOLDEN, Table
from cytdigest._engine.keys.word_list cimport WordList


cdef enum:
    WORD_BYTES = 8
    PIECE_BYTES = 32  # a longer key than a word is read in pieces, padded with zeros


cdef extern from "hashing.h" nogil:
    ctypedef struct Piece "ctd_piece":
        uint64_t words[4]

    Piece masked "ctd_masked"(const uint8_t* start, size_t size)
    uint64_t piece_sum "ctd_piece_sum"(const Piece* piece)
    uint64_t quick_piece_sum "ctd_quick_piece_sum"(const Piece* piece)
    bint same_piece "ctd_same_piece"(const Piece* a, const Piece* b)
    bint quick_same_piece "ctd_quick_same_piece"(const Piece* a, const Piece* b)


# A key of a single word has a hash that no other has. The low half of any other's hash is its size.
cdef struct Keys:
    Table table
    int32_t distinct
    int32_t hashed       # keys in the table
    int32_t null_number  # as an entry's
    Piece* pieces        # of all the keys that are not one word
    size_t piece_count
    size_t piece_capacity
    WordList listed      # keys of one word in its range, which need not be in the table


cdef inline uint64_t with_piece(uint64_t mixed, uint64_t sum_of_piece) noexcept nogil:
    """A key's hash starts as its size, takes in each of its pieces, and ends `with_size`."""
    return ((mixed ^ mixed >> 32) + sum_of_piece) * GOLDEN


cdef inline uint64_t with_size(uint64_t mixed, size_t size) noexcept nogil:
    return mixed >> 32 << 32 | size
