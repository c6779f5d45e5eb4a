# The keys that a numbering has seen, and how they are hashed and compared.

from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memset

from cytdigest._engine.keys.hash_table cimport Table, hash_of_word
from cytdigest._engine.keys.word_list cimport WordList, word_at


cdef enum:
    WORD_BYTES = 8
    PIECE_BYTES = 32  # a longer key than a word is read in pieces, padded with zeros
    PIECE_WORDS = PIECE_BYTES // WORD_BYTES


cdef extern from "hashing.h" nogil:
    ctypedef struct Piece "ctd_piece":
        uint64_t words[4]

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
    Piece masks[PIECE_BYTES + 1]  # for the first n bytes of a piece
    WordList listed      # keys of one word in its range, which need not be in the table


cdef inline void make_masks(Keys* keys) noexcept nogil:
    cdef int size
    for size in range(PIECE_BYTES + 1):
        memset(&keys.masks[size], 0, PIECE_BYTES)
        memset(&keys.masks[size], 0xFF, size)


cdef inline Piece masked(const Keys* keys, const uint8_t* start, size_t size) noexcept nogil:
    """The first `size` of a piece's worth of readable bytes."""
    cdef const Piece* mask = &keys.masks[size]
    cdef Piece piece
    cdef int i
    for i in range(PIECE_WORDS):
        piece.words[i] = word_at(start + i * WORD_BYTES) & mask.words[i]
    return piece


cdef inline uint64_t with_piece(uint64_t mixed, uint64_t sum_of_piece) noexcept nogil:
    """A key's hash starts as its size, takes in each of its pieces, and ends `with_size`."""
    return hash_of_word(mixed + sum_of_piece)


cdef inline uint64_t with_size(uint64_t mixed, size_t size) noexcept nogil:
    return mixed >> 32 << 32 | size
