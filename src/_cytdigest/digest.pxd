from _cytdigest.queries cimport Query
from _cytdigest.state cimport State, Workspace
from _cytdigest.summary cimport Summary


cdef class Digest:
    cdef State state
    cdef long spinlock         # guards `state` and `writer`; never held while Python code runs
    cdef unsigned long writer  # the thread that has a Draft open, or 0
    cdef object __weakref__

    cdef void lock(self) noexcept
    cdef void unlock(self) noexcept
    # Also waits for an open Draft.
    cdef int lock_for_writing(self) except -1
    # The summary is up to date, and stays so until `unlock`.
    cdef const Summary* lock_published(self) except NULL
    # Copy the state into one that holds nothing.
    cdef int copy_to(self, State* copy, bint published) except -1
    cdef Digest snapshot(self, bint published)
    cdef int write_few(self, const double* values, const double* weights, Py_ssize_t n) except -1
    cdef object ask(self, Query query, object argument, double top)


# A long write. It works on a copy, without the GIL or the lock, so readers go on seeing the old
# digest and a failure changes nothing. Use it in a `with` statement.
cdef class Draft:
    cdef Digest owner
    cdef State state
    cdef Workspace workspace
