cimport cython
from libc.stdint cimport int32_t, uint64_t

from cytdigest._engine.banks.bank cimport Bank
from cytdigest._engine.base.source cimport Source
from cytdigest._engine.base.state cimport Pending, State, Status


# A draft's version of one of its base's digests. While new values fit in the unused room of the
# digest's buffer, which the base never reads, they go there and only `pending` is copied: so a few
# values cost no copy of the centroids.
cdef struct Change:
    Py_ssize_t member
    State* copy  # of the whole digest, or NULL while `pending` is the only difference
    Pending pending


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
    cdef uint64_t edition  # the base's, while the draft is up to date
    cdef Py_ssize_t base_size
    cdef Bank added        # the members from `base_size` on
    cdef Change* changes
    cdef Py_ssize_t change_count
    cdef Py_ssize_t change_capacity

    cpdef extend(self, Py_ssize_t size)
    # Get ready to write these runs. Threads may then write them, if no two share a member.
    cdef int prepare(self, const Runs* runs) except -1
    cdef Status write_runs(self, const Runs* runs) noexcept nogil
    # Do all that might fail in `commit`.
    cdef int prepare_to_commit(self) except -1
    cpdef Bank commit(self)


# Add a value where that cannot fail, and so needs no draft. False if it might.
cdef bint add_in_place(Bank bank, Py_ssize_t member, double value, double weight) noexcept
