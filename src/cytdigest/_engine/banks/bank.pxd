cimport cython
from libc.stdint cimport int32_t, uint64_t

from cytdigest._engine.banks.batch cimport Batch, Rows
from cytdigest._engine.base.state cimport Pending, State, Status, Workspace


# A draft's version of one digest. While new values fit in the unused room of the digest's buffer,
# which the base never reads, they go there and only `pending` is copied: so a few values cost no
# copy of the centroids.
cdef struct Change:
    Py_ssize_t slot
    State* copy  # of the whole digest, or NULL while `pending` is the only difference
    Pending pending


# Many digests with the same settings, each in a numbered slot. A draft is a bank that is only
# written to, and holds only its changes to another bank, its base.
@cython.final
cdef class Bank:
    cdef State blank       # the settings, and what an unused slot holds
    cdef Py_ssize_t size
    cdef uint64_t edition  # rises to put drafts out of date; a draft has its base's

    # Not in a draft:
    cdef State** states    # NULL where unused
    cdef Py_ssize_t capacity
    # Where each slot is in the latest draft's `changes`, if the change there names that slot. It
    # is kept here, and never cleared, so that a draft costs nothing for the slots it leaves alone.
    cdef int32_t* places
    cdef Py_ssize_t places_capacity

    # Only in a draft:
    cdef Bank base
    cdef Change* changes
    cdef Py_ssize_t change_count
    cdef Py_ssize_t change_capacity

    # Scratch memory, which only a draft keeps between calls.
    cdef Workspace workspace
    cdef object room

    # Give the bank at least this many slots, or with `reserve` only the memory for them.
    cdef int extend(self, Py_ssize_t size) except -1
    cdef int reserve(self, Py_ssize_t size) except -1
    # The digest in a slot; `&blank` if it is unused. Not for a draft.
    cdef const State* readable(self, Py_ssize_t i) noexcept nogil
    # The bank's own digest in a slot below `size`. NULL when out of memory.
    cdef State* writable(self, Py_ssize_t i) noexcept nogil

    cpdef write(self, Batch batch)
    # Add rows that are in order of run, with the index after each run's last unless they are equal.
    cdef Status write_runs(self, const Rows* rows, const int32_t* stops) noexcept nogil
    # Add a value where that cannot fail, and so needs no draft. False if it might.
    cdef bint add_in_place(self, Py_ssize_t i, double value, double weight) noexcept

    cpdef Bank draft(self)
    cpdef adopt(self, Bank draft)
    # Do all that might fail in `adopt`.
    cdef int prepare_to_adopt(self, Bank draft) except -1
    # Refuse to go on with a draft that is out of date, since the buffers it shares may be gone.
    cdef int check_base(self) except -1


# For digest i of a loop without the GIL: raise the status, and now and then let Ctrl-C in.
cdef int pause(Py_ssize_t i, Status status) except -1 nogil
