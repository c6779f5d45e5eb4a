from libc.stdint cimport int32_t, uint64_t

from cytdigest._engine.keys.byte_column cimport ByteRows
from cytdigest._engine.keys.known_keys cimport Keys


cdef enum:
    # Rows that are looked up together, so that their waits for memory overlap. More would push each
    # other out of the cache.
    STRETCH = 256
    MEMO_BITS = 10


cdef struct SeenView:
    uint64_t words[2]
    int32_t number  # the code plus one, or 0


# The views that one array has shown lately. Equal views are equal keys, and need no hashing: short
# text lies in its view, and text that was decoded from a dictionary or gathered shares its place.
cdef struct ViewMemo:
    SeenView seen[1 << MEMO_BITS]
    Py_ssize_t rest  # stretches for which it is left alone, because it often missed
    Py_ssize_t last_rest
    Py_ssize_t hits


# Give each of n rows from `start`, a stretch at most, the code of its key; or -1 if the key is new
# or awkward to read. A null row gets anything. False if no row got -1. `memo` may be NULL.
cdef bint look_up(
    const Keys* keys, const ByteRows* rows, Py_ssize_t start, Py_ssize_t n, bint one_word,
    ViewMemo* memo, int32_t* codes,
) noexcept nogil
