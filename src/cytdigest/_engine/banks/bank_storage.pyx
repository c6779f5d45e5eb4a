"""Stores and loads a bank's digests, as a binary Arrow column or as one string of bytes.

The caller does the locking.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy

from cytdigest._engine.banks.bank cimport Bank, check_step
from cytdigest._engine.keys.byte_column cimport (
    MALFORMED_ROW, NULL_ROW, ByteColumn, PyByteArray_Resize, Row, row_at
)
from cytdigest._engine.single.digest cimport Digest
from cytdigest._engine.base.state cimport (
    NO_MEMORY, OK, State, Status, Workspace, clear_state, free_workspace, new_state, new_workspace
)
from cytdigest._engine.store.codec cimport Bytes, decode, encode, raise_decoding_problem
from cytdigest._engine.write.digests cimport merge_digest

import numpy as np

cdef enum:
    FIRST_BYTES = 1 << 12  # for stored digests, doubled whenever they fill it
    SHORT_BYTES = 256  # too few to be worth trying the other form


@cython.final
@cython.auto_pickle(False)
cdef class Loader:
    """Decodes the rows of a column. `describe(i)` opens the message if row i is damaged."""

    cdef ByteColumn column
    cdef object describe
    cdef Workspace workspace

    def __cinit__(self, ByteColumn column not None, describe):
        self.column, self.describe, self.workspace = column, describe, new_workspace()

    def __dealloc__(self):
        free_workspace(&self.workspace)

    cdef bint load(self, Py_ssize_t i, State* state) except -1 nogil:
        """Replace `state` by the digest in row i. False, with `state` as it was, for a null."""
        cdef Row row = row_at(&self.column.rows, self.column.rows.layout, i)
        if row.size == NULL_ROW:
            return False
        if row.size == MALFORMED_ROW:
            with gil:
                raise ValueError(f"{self.describe(i)}: it lies outside its Arrow array's buffers")
        cdef Bytes stored = Bytes(row.start, row.size)
        cdef const char* problem = decode(stored, state, &self.workspace)
        if problem != NULL:
            with gil:
                try:
                    raise_decoding_problem(problem, stored)
                except ValueError as error:
                    raise ValueError(f"{self.describe(i)}: {error}") from None
        return True


def load_digests(Bank bank not None, ByteColumn column not None, describe):
    """Put row i's digest at member i. `describe(i)` opens the message if that row is damaged."""
    cdef Loader loader = Loader(column, describe)
    cdef Py_ssize_t i
    bank.extend(column.rows.count)
    with nogil:
        for i in range(column.rows.count):
            loader.load(i, bank.writable(i))
            check_step(i, OK)


cdef Status merge_part(State* target, const State* part, Workspace* workspace) noexcept nogil:
    """Merge, first giving a target that has no values the settings of the part."""
    if target.centroids.size == 0 and target.pending.size == 0:
        target.compression, target.scale = part.compression, part.scale
        target.refuses_missing = part.refuses_missing
    return merge_digest(target, part, workspace)


def merge_digests(
    Bank bank not None, ByteColumn column not None, const int32_t[::1] members not None, describe
):
    """Merge row i's digest into member `members[i]`. After a failure, drop the bank.

    A member takes the settings of its first digest with values. `describe` is `load_digests`'.
    """
    cdef Py_ssize_t n = members.shape[0], done, i
    if n != column.rows.count or (n and np.min(members) < 0):
        raise ValueError("each digest needs a member")
    bank.extend(int(np.max(members, initial=-1)) + 1)
    # A member's digests go in one after another, while it is in the cache.
    cdef const Py_ssize_t[::1] order = np.argsort(members, kind="stable")
    cdef Loader loader = Loader(column, describe)
    cdef State part = new_state(bank.blank.compression, bank.blank.scale, False)
    cdef Status status = OK
    try:
        with nogil:
            for done in range(n):
                i = order[done]
                if loader.load(i, &part):
                    status = merge_part(bank.writable(members[i]), &part, &loader.workspace)
                check_step(done, status)
    finally:
        clear_state(&part)


def store_digests(Bank bank not None, Py_ssize_t start, Py_ssize_t enough_bytes):
    """Arrow's offsets and data for the digests from member `start` on, until they are enough."""
    if not 0 <= start <= bank.size:
        raise IndexError(start)
    cdef int64_t[::1] offsets = np.zeros(bank.size - start + 1, np.int64)
    cdef bytearray data = bytearray(FIRST_BYTES)
    cdef char* room = data
    cdef Py_ssize_t capacity = FIRST_BYTES, size = 0, done = 0
    cdef Workspace workspace = new_workspace()
    cdef Bytes encoded
    try:
        with nogil:
            while start + done < bank.size and size < enough_bytes:
                encoded = encode(bank.readable(start + done), False, &workspace)
                check_step(done, OK if encoded.data else NO_MEMORY)
                done += 1
                if size + encoded.size > capacity:
                    capacity = 2 * (size + encoded.size)
                    with gil:
                        PyByteArray_Resize(data, capacity)
                        room = data
                memcpy(room + size, encoded.data, encoded.size)
                size += encoded.size
                offsets[done] = size
    finally:
        free_workspace(&workspace)
    PyByteArray_Resize(data, size)
    return offsets.base[:done + 1], data


def encode_bank(Bank bank not None, bytearray out not None, bint full):
    """Append each digest's length and bytes. An unused digest has no bytes."""
    cdef Digest digest = Digest()
    cdef Py_ssize_t i
    for i in range(bank.size):
        bank.copy_into(digest, i)
        data = b""
        if digest.state.missing or digest.count:
            data = digest.to_bytes(full=True)
            # A few values are shorter as they are, and take less memory when loaded.
            if not full and len(data) > SHORT_BYTES:
                data = min(data, digest.to_bytes(), key=len)
        out += (<object>len(data)).to_bytes(4, "little")
        out += data
        PyErr_CheckSignals()


def decode_bank(Bank bank not None, const uint8_t[::1] data not None):
    """The inverse of `encode_bank`, into a new bank of the right size."""
    cdef Py_ssize_t at = 0, i, j
    cdef int64_t length
    cdef Bytes stored
    cdef const char* problem
    cdef State* state
    cdef Workspace workspace = new_workspace()
    for i in range(bank.size):
        length = 0
        for j in range(min(4, data.shape[0] - at)):
            length |= <int64_t>data[at + j] << 8 * j
        at += 4
        if length > data.shape[0] - at:
            raise ValueError("it counts more digests than it holds")
        if length:
            state = bank.writable(i)
            stored = Bytes(&data[at], length)
            problem = decode(stored, state, &workspace)
            free_workspace(&workspace)
            raise_decoding_problem(problem, stored)
            if (
                state.compression != bank.blank.compression or state.scale != bank.blank.scale
                or state.refuses_missing != bank.blank.refuses_missing
            ):
                raise ValueError("its digests differ in their settings")
        at += length
        PyErr_CheckSignals()
    if at != data.shape[0]:
        raise ValueError("its digests do not fill its length")
