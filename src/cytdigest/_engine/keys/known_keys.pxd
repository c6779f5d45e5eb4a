# The keys that a numbering has seen, and how they are hashed and compared.

from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memset

from cytdigest._engine.keys.hash_table cimport Table, folded_product
from cytdigest._engine.keys.word_list cimport WordList, word_at


cdef enum:
    WORD_BYTES = 8
    # A longer key is read in pieces of this size, padded with zeros. Most keys are one piece, and
    # so take the same branches whatever their length.
    PIECE_BYTES = 32
    PIECE_WORDS = PIECE_BYTES // WORD_BYTES


cdef struct Piece:
    uint64_t words[PIECE_WORDS]


# Constants that the loops read from memory, since they have no registers to spare for them.
cdef struct Hashing:
    Piece masks[PIECE_BYTES + 1]  # for the first n bytes of a piece
    uint64_t factors[4]


# A key of a single word has a hash that no other has. The low half of any other's hash is its size.
cdef struct Keys:
    Table table
    int32_t distinct
    int32_t hashed       # keys in the table
    int32_t null_number  # as an entry's
    Piece* pieces        # of all the keys that are not one word
    size_t piece_count
    size_t piece_capacity
    Hashing hashing
    WordList listed      # keys of one word in its range, which need not be in the table


cdef inline void start_hashing(Hashing* hashing) noexcept nogil:
    cdef int size
    for size in range(PIECE_BYTES + 1):
        memset(&hashing.masks[size], 0, PIECE_BYTES)
        memset(&hashing.masks[size], 0xFF, size)
    # The square roots of 2, 3, 5 and 7, past the point, made odd. Any dense bits would do.
    hashing.factors = [
        0x6A09E667F3BCC909ULL, 0xBB67AE8584CAA73BULL, 0x3C6EF372FE94F82BULL, 0xA54FF53A5F1D36F1ULL
    ]


cdef inline Piece masked(const Keys* keys, const uint8_t* start, size_t size) noexcept nogil:
    """The first `size` of a piece's worth of readable bytes."""
    cdef const Piece* mask = &keys.hashing.masks[size]
    cdef Piece piece
    cdef int i
    for i in range(PIECE_WORDS):
        piece.words[i] = word_at(start + i * WORD_BYTES) & mask.words[i]
    return piece


cdef inline uint64_t mixed_with(const Keys* keys, uint64_t mixed, Piece piece) noexcept nogil:
    cdef const uint64_t* factors = &keys.hashing.factors[0]
    return folded_product(
        (piece.words[0] + piece.words[2] * factors[2] + mixed) ^ factors[0],
        (piece.words[1] + piece.words[3] * factors[3]) ^ factors[1],
    )


cdef inline uint64_t with_size(const Keys* keys, uint64_t mixed, size_t size) noexcept nogil:
    return (mixed * keys.hashing.factors[0]) >> 32 << 32 | size


cdef inline bint same_piece(const Piece* held, Piece piece) noexcept nogil:
    cdef uint64_t differences = 0
    cdef int i
    for i in range(PIECE_WORDS):
        differences |= piece.words[i] ^ held.words[i]
    return differences == 0
