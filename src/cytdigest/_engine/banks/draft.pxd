cimport cython
from libc.stdint cimport int32_t, uint64_t

from cytdigest._engine.banks.bank cimport Bank
from cytdigest._engine.base.source cimport Source
from cytdigest._engine.base.state cimport Pending, State, Status
from cytdigest._engine.single.locking cimport Turn


# A draft's version of one of its base's digests. A run that waits in the buffer costs no copy of
# the centroids. It goes in the unused room of the base's buffer, which the base never reads, or
# else in a new buffer.
cdef struct Change:
    Py_ssize_t member
    State* copy  # of the whole digest, or NULL while the next two are the only differences
    Pending pending
    uint64_t missing
    bint owns_pending


# Values in order of the digest that they are bound for. A run is the values that one digest takes.
cdef struct Runs:
    Source values
    Source weights          # of no size if all are 1
    const int32_t* members  # the digest that takes each run
    const int32_t* edges    # the row at which each run starts, and then the last one's end
    Py_ssize_t count


# Changes to a bank, its base, which sees none of them until `commit`. After a failure the draft can
# only be dropped. A later draft of the same bank puts it out of date.
@cython.final
cdef class BankDraft:
    cdef Bank base
    cdef Turn reading      # what the base's readers take, or None if nobody else reads it
    cdef uint64_t edition  # the base's, while the draft is up to date
    cdef Py_ssize_t base_size
    cdef Bank added        # the members from `base_size` on
    cdef Change* changes
    cdef Py_ssize_t change_count
    cdef Py_ssize_t change_capacity

    cpdef extend(self, Py_ssize_t size)
    # Get ready to write these runs. Threads may then write them, if no two share a member.
    cdef int prepare(self, const Runs* runs) except -1
    cdef Status write_runs(self, const Runs* runs) noexcept
    # Do all that might fail in `commit`.
    cdef int prepare_to_commit(self) except -1
    cpdef Bank commit(self)


# Add a value where that cannot fail, and so needs no draft. False if it might.
cdef bint add_in_place(Bank bank, Py_ssize_t member, double value, double weight) noexcept
