cimport cython
from libc.stdint cimport int32_t, uint64_t

from cytdigest._engine.base.state cimport State, Status


# Many digests with the same settings. A digest's position among them is its member number, or
# member for short. Values are added through a draft (draft.pxd).
@cython.final
cdef class Bank:
    cdef State blank       # the settings, and what an unused member holds
    cdef State* states     # all zeros where unused; one array costs far less than a million small
    cdef Py_ssize_t size
    cdef Py_ssize_t capacity
    cdef bint is_frugal    # its buffers are small, at a cost in speed; see buffering.pxd
    cdef uint64_t edition  # rises to put drafts out of date
    # Where each member is among the latest draft's changes, if the change there names that member.
    # It is kept here, and never cleared, so that a draft costs nothing for members it leaves alone.
    cdef int32_t* places
    cdef Py_ssize_t places_size

    # Give the bank at least this many members, or with `reserve` only the memory for them.
    cdef int extend(self, Py_ssize_t size) except -1
    cdef int reserve(self, Py_ssize_t size) except -1
    # The digest of a member below `size`, to change where it is.
    cdef State* writable(self, Py_ssize_t member) noexcept nogil

    # A member's digest; `&blank` if it is unused.
    cdef inline const State* readable(self, Py_ssize_t member) noexcept nogil:
        if <size_t>member < <size_t>self.size and self.states[member].compression != 0:
            return &self.states[member]
        return &self.blank


# An empty bank with the same settings.
cdef Bank bank_like(Bank bank)

# A copy in memory of its own, which `discard` frees. NULL when out of memory.
cdef State* new_copy(const State* source) noexcept nogil
cdef void discard(State* state) noexcept nogil

# For step i of a loop over digests without the GIL: raise a failure, and now and then heed Ctrl-C.
cdef int check_step(Py_ssize_t i, Status status) except -1 nogil
