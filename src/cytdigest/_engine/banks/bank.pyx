"""Many digests with the same settings. The caller does the locking."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree, PyMem_RawMalloc, PyMem_RawRealloc
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.stdint cimport INT32_MAX, int32_t
from libc.string cimport memset

from cytdigest._engine.banks.buffering cimport flush_if_due
from cytdigest._engine.base.centroid cimport free_centroids
from cytdigest._engine.base.state cimport (
    OK, Workspace, clear_state, copy_state, forget_derived, free_pending, free_workspace, new_state,
    new_workspace, raise_status, state_bytes,
)
from cytdigest._engine.keys.hash_table cimport ask_for_huge_pages
from cytdigest._engine.single.digest cimport Digest

# Fewer would heed Ctrl-C sooner, and take the GIL more often.
cdef const Py_ssize_t STEPS_PER_CHECK = 1024

MAX_DIGESTS = INT32_MAX  # member numbers have 32 bits
cdef Digest ANY_SETTINGS = Digest()


@cython.final
@cython.auto_pickle(False)
cdef class Bank:
    def __cinit__(self, Digest settings not None, Py_ssize_t size):
        self.blank = new_state(
            settings.state.compression, settings.state.scale, settings.state.refuses_missing
        )
        self.extend(size)

    def __dealloc__(self):
        cdef Py_ssize_t i
        for i in range(self.size):
            if self.states[i].compression != 0:  # as `clear_state`, without making it anew
                forget_derived(&self.states[i])
                free_centroids(&self.states[i].centroids)
                free_pending(&self.states[i].pending)
        PyMem_RawFree(self.states)
        PyMem_RawFree(self.places)

    def __len__(self):
        return self.size

    cdef int reserve(self, Py_ssize_t size) except -1:
        if size > INT32_MAX:
            raise ValueError(f"{size:,} digests are too many to hold together")
        if size <= self.capacity:
            return 0
        cdef Py_ssize_t capacity = max(size, self.capacity + self.capacity // 2)
        cdef void* states
        if <size_t>capacity > <size_t>PY_SSIZE_T_MAX // sizeof(State):
            raise MemoryError
        if self.states == NULL:
            states = PyMem_RawCalloc(capacity, sizeof(State))
        else:
            states = PyMem_RawRealloc(self.states, capacity * sizeof(State))
        if states == NULL:
            raise MemoryError
        ask_for_huge_pages(states, capacity * sizeof(State))
        self.states, self.capacity = <State*>states, capacity
        return 0

    cdef int extend(self, Py_ssize_t size) except -1:
        cdef bint is_fresh = self.states == NULL  # so it comes as zeros, in pages not yet touched
        if size > self.size:
            self.reserve(size)
            if not is_fresh:
                memset(self.states + self.size, 0, (size - self.size) * sizeof(State))
            self.size = size
        return 0

    cdef State* writable(self, Py_ssize_t member) noexcept nogil:
        if self.states[member].compression == 0:
            self.states[member] = self.blank
        return &self.states[member]

    def copy_into(self, Digest digest, Py_ssize_t member):
        """Make a digest that nobody else holds a copy of a member's."""
        if digest is None or not 0 <= member < self.size:
            raise IndexError(member)
        clear_state(&digest.state)
        raise_status(copy_state(&digest.state, self.readable(member)))
        cdef Workspace workspace = new_workspace()
        cdef Status status = flush_if_due(&digest.state, self.is_frugal, &workspace)
        free_workspace(&workspace)
        raise_status(status)

    def take(self, const int32_t[::1] members not None):
        """A new bank with copies of these members' digests."""
        cdef Bank taken = bank_like(self)
        cdef const State* state
        cdef Status status = OK
        cdef Py_ssize_t i
        taken.extend(members.shape[0])
        with nogil:
            for i in range(members.shape[0]):
                state = self.readable(members[i])
                if state != &self.blank:
                    status = copy_state(&taken.states[i], state)
                check_step(i, status)
        return taken

    def held_bytes(self):
        """The memory in use."""
        cdef size_t held = self.capacity * sizeof(State) + self.places_size * sizeof(int32_t)
        cdef Py_ssize_t i
        for i in range(self.size):
            held += state_bytes(self.readable(i))
        return held


cdef Bank bank_like(Bank bank):
    cdef Bank like = Bank.__new__(Bank, ANY_SETTINGS, 0)
    like.blank, like.is_frugal = bank.blank, bank.is_frugal
    return like


cdef State* new_copy(const State* source) noexcept nogil:
    cdef State* copy = <State*>PyMem_RawMalloc(sizeof(State))
    if copy != NULL and copy_state(copy, source) != OK:
        PyMem_RawFree(copy)
        return NULL
    return copy


cdef void discard(State* state) noexcept nogil:
    if state != NULL:
        clear_state(state)
        PyMem_RawFree(state)


cdef int check_step(Py_ssize_t i, Status status) except -1 nogil:
    if status != OK or (i + 1) % STEPS_PER_CHECK == 0:
        with gil:
            raise_status(status)
            PyErr_CheckSignals()
    return 0
