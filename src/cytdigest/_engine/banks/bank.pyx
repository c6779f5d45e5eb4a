"""Many digests with the same settings, and writing to them. The caller does the locking."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree, PyMem_RawMalloc, PyMem_RawRealloc
from libc.math cimport isfinite
from libc.stdint cimport INT32_MAX, int32_t
from libc.string cimport memcpy

from cytdigest._engine.banks.batch cimport Batch, Rows, sort_by_run
from cytdigest._engine.single.digest cimport Digest
from cytdigest._engine.base.state cimport (
    NO_MEMORY, OK, State, Status, Workspace, clear_state, copy_state, free_workspace, new_state,
    new_workspace, raise_status, state_bytes,
)
from cytdigest._engine.write.digests cimport merge_digest
from cytdigest._engine.write.ingest cimport ingest
from cytdigest._engine.write.pending cimport buffer_one

import numpy as np

cdef enum:
    DIGESTS_PER_PAUSE = 1024  # fewer would heed Ctrl-C sooner, and take the GIL more often

MAX_DIGESTS = INT32_MAX  # as many as slots can number
cdef Digest ANY_SETTINGS = Digest()


@cython.final
@cython.auto_pickle(False)
cdef class Bank:
    def __cinit__(self, Digest settings not None, Py_ssize_t size):
        self.blank = new_state(
            settings.state.compression, settings.state.scale, settings.state.refuses_missing
        )
        self.workspace = new_workspace()
        self.extend(size)

    def __dealloc__(self):
        cdef Py_ssize_t i
        for i in range(self.size if self.states else 0):
            discard(self.states[i])
        for i in range(self.change_count):
            discard(self.changes[i].copy)
        PyMem_RawFree(self.states)
        PyMem_RawFree(self.places)
        PyMem_RawFree(self.changes)
        free_workspace(&self.workspace)

    def __len__(self):
        return self.size

    cdef int reserve(self, Py_ssize_t size) except -1:
        if size > INT32_MAX:
            raise ValueError(f"{size:,} digests are too many to hold together")
        self.check_base()
        if self.base is None and size > self.capacity:
            self.states = <State**>grown(self.states, &self.capacity, size, sizeof(State*))
        elif self.base is not None and size > self.base.places_capacity:
            self.base.places = <int32_t*>grown(
                self.base.places, &self.base.places_capacity, size, sizeof(int32_t)
            )
        return 0

    cdef int extend(self, Py_ssize_t size) except -1:
        self.reserve(size)
        self.size = max(self.size, size)
        return 0

    cdef const State* readable(self, Py_ssize_t i) noexcept nogil:
        if self.states != NULL and 0 <= i < self.size and self.states[i] != NULL:
            return self.states[i]
        return &self.blank

    cdef State* writable(self, Py_ssize_t i) noexcept nogil:
        cdef Change* change
        cdef State source
        if self.base is None:
            if self.states[i] == NULL:
                self.states[i] = new_copy(&self.blank)
            return self.states[i]
        change = change_for(self, i)
        if change != NULL and change.copy == NULL:
            source = self.base.readable(i)[0]
            source.pending = change.pending
            change.copy = new_copy(&source)
        return change.copy if change else NULL

    cpdef Bank draft(self):
        """A copy to write in, for `adopt` to swap in. It puts any earlier draft out of date."""
        if self.base is not None:
            raise ValueError("a draft cannot have a draft")
        cdef Bank draft = Bank.__new__(Bank, ANY_SETTINGS, 0)
        self.edition += 1
        draft.blank = self.blank
        draft.base = self
        draft.edition = self.edition
        draft.extend(self.size)
        return draft

    cdef int check_base(self) except -1:
        if self.base is not None and self.base.edition != self.edition:
            raise RuntimeError("the digests were changed from inside their own update or merge")
        return 0

    cdef int prepare_to_adopt(self, Bank draft) except -1:
        if draft is None or draft.base is not self:
            raise ValueError("that is not a draft of this bank")
        draft.check_base()
        return self.reserve(draft.size)

    cpdef adopt(self, Bank draft):
        """Swap in a draft's digests, all or none."""
        cdef Change* change
        cdef Py_ssize_t i
        self.prepare_to_adopt(draft)
        self.size = max(self.size, draft.size)
        self.edition += 1
        for i in range(draft.change_count):
            change = &draft.changes[i]
            if change.copy != NULL:
                self.states[change.slot], change.copy = change.copy, self.states[change.slot]
            elif self.states[change.slot] != NULL:
                self.states[change.slot].pending = change.pending

    cdef bint add_in_place(self, Py_ssize_t i, double value, double weight) noexcept:
        if self.readable(i) == &self.blank:
            return False
        if not buffer_values(&self.states[i].pending, &value, &weight, 1):
            return False
        self.edition += 1
        return True

    cdef Status write_runs(self, const Rows* rows, const int32_t* stops) noexcept nogil:
        cdef Py_ssize_t length = rows.size // rows.runs, start = 0, stop, i
        cdef Status status
        for i in range(rows.runs):
            stop = stops[i] if stops else start + length
            status = write_run(
                self, rows.slots[i], rows.values + start,
                rows.weights + start if rows.weights else NULL, stop - start,
            )
            if status != OK:
                return status
            start = stop
        return OK

    cpdef write(self, Batch batch):
        """Add a batch. A failure leaves it half done, so a bank that matters takes a draft."""
        if batch is None:
            raise TypeError("expected a batch")
        cdef Rows rows = batch.rows
        cdef double[::1] room
        cdef int32_t* stops = NULL
        cdef double* weights = NULL
        cdef bint is_sorted
        cdef Status status
        self.extend(batch.reach)
        if rows.codes:
            # Sorted, since many values at once cost a digest far less each than few.
            room = sorting_room(self, rows.runs + rows.size * (2 if rows.weights else 1))
            stops = <int32_t*>&room[0]
            if rows.weights:
                weights = &room[rows.runs + rows.size]
            with nogil:
                is_sorted = sort_by_run(&batch.rows, &room[rows.runs], weights, stops)
            if not is_sorted:
                raise ValueError("the keys changed while they were being read")
            rows.values, rows.weights = &room[rows.runs], weights
        with nogil:
            status = self.write_runs(&rows, stops)
        if self.base is None:
            free_workspace(&self.workspace)
        if status != OK:
            refuse(batch, self.blank, status)

    def merge(self, Bank other not None, const int32_t[::1] slots not None):
        """Merge the other's digest i into digest `slots[i]`. As with `write`, use a draft."""
        cdef Py_ssize_t n = slots.shape[0], i
        cdef Status status = OK
        cdef State* state
        if other is self or other.base is not None or (n and np.min(slots) < 0):
            raise ValueError("cannot merge into these slots")
        self.extend(int(np.max(slots, initial=-1)) + 1)
        with nogil:
            for i in range(n):
                if other.readable(i) != &other.blank:
                    state = self.writable(slots[i])
                    status = NO_MEMORY
                    if state != NULL:
                        status = merge_digest(state, other.readable(i), &self.workspace)
                pause(i, status)

    def copy_into(self, Digest digest, Py_ssize_t i):
        """Make a digest that nobody else holds a copy of digest i."""
        if digest is None or not 0 <= i < self.size:
            raise IndexError(i)
        clear_state(&digest.state)
        raise_status(copy_state(&digest.state, self.readable(i)))

    def take(self, const int32_t[::1] slots not None):
        """A new bank with copies of the digests in these slots."""
        cdef Bank taken = Bank(ANY_SETTINGS, slots.shape[0])
        cdef State* state
        cdef Py_ssize_t i
        cdef Status status = OK
        taken.blank = self.blank
        with nogil:
            for i in range(slots.shape[0]):
                if slots[i] >= 0 and self.readable(slots[i]) != &self.blank:
                    status = NO_MEMORY
                    state = taken.writable(i)
                    if state != NULL:
                        status = copy_state(state, self.readable(slots[i]))
                pause(i, status)
        return taken

    def held_bytes(self):
        """The memory in use."""
        cdef size_t held = self.capacity * sizeof(State*) + self.places_capacity * sizeof(int32_t)
        cdef Py_ssize_t i
        for i in range(self.size):
            if self.readable(i) != &self.blank:
                held += sizeof(State) + state_bytes(self.readable(i))
        return held


cdef void* grown(void* array, Py_ssize_t* capacity, Py_ssize_t size, size_t item_bytes) except NULL:
    """Replace an array by a longer one that ends in zeros, with room for `size` items."""
    cdef Py_ssize_t items = max(size, capacity[0] + capacity[0] // 2)
    cdef void* longer = PyMem_RawCalloc(items, item_bytes)
    if longer == NULL:
        raise MemoryError
    if array != NULL:
        memcpy(longer, array, capacity[0] * item_bytes)
    PyMem_RawFree(array)
    capacity[0] = items
    return longer


cdef State* new_copy(const State* source) noexcept nogil:
    """NULL when out of memory."""
    cdef State* copy = <State*>PyMem_RawMalloc(sizeof(State))
    if copy != NULL and copy_state(copy, source) != OK:
        PyMem_RawFree(copy)
        return NULL
    return copy


cdef inline void discard(State* state) noexcept nogil:
    if state != NULL:
        clear_state(state)
        PyMem_RawFree(state)


cdef Change* change_for(Bank draft, Py_ssize_t slot) noexcept nogil:
    """A draft's change to a slot, begun if need be. NULL when out of memory."""
    cdef Py_ssize_t place = draft.base.places[slot]
    cdef Change* changes
    if place < draft.change_count and draft.changes[place].slot == slot:
        return &draft.changes[place]
    place = draft.change_count
    if place == draft.change_capacity:
        changes = <Change*>PyMem_RawRealloc(draft.changes, (2 * place + 1) * sizeof(Change))
        if changes == NULL:
            return NULL
        draft.changes, draft.change_capacity = changes, 2 * place + 1
    draft.changes[place] = Change(slot, NULL, draft.base.readable(slot).pending)
    draft.base.places[slot] = place
    draft.change_count += 1
    return &draft.changes[place]


cdef inline bint buffer_values(
    Pending* pending, const double* values, const double* weights, Py_ssize_t n
) noexcept nogil:
    """Put values in the unused room of a buffer: all of them, or if that cannot be done none."""
    cdef Pending after = pending[0]
    cdef double value
    cdef Py_ssize_t i
    if n > after.capacity - after.size:
        return False
    for i in range(n):
        value = values[i]
        if not (isfinite(value) and buffer_one(&after, value, weights[i] if weights else 1)):
            return False
    pending[0] = after
    return True


cdef Status write_run(
    Bank bank, Py_ssize_t slot, const double* values, const double* weights, Py_ssize_t n
) noexcept nogil:
    """Add values to one digest. A draft copies it only if they do not fit in its buffer."""
    cdef Py_ssize_t position
    cdef Change* change
    cdef State* state
    if bank.base is not None:
        change = change_for(bank, slot)
        if change and change.copy == NULL and buffer_values(&change.pending, values, weights, n):
            return OK
    state = bank.writable(slot)
    if state == NULL:
        return NO_MEMORY
    return ingest(state, values, weights, n, &bank.workspace, &position)


cdef object sorting_room(Bank bank, Py_ssize_t floats):
    """From NumPy, which asks for huge pages: scattering over small ones is much slower."""
    if bank.base is None:
        return np.empty(floats)
    if bank.room is None or len(bank.room) < floats:
        bank.room = None
        bank.room = np.empty(floats)
    return bank.room


cdef int refuse(Batch batch, State probe, Status status) except -1:
    """Raise a batch's failure, naming the first bad entry in the caller's order."""
    cdef Workspace workspace = new_workspace()
    cdef Rows rows = batch.rows
    cdef Py_ssize_t position = -1
    cdef Status found = OK
    if status != NO_MEMORY:
        with nogil:
            found = ingest(&probe, rows.values, rows.weights, rows.size, &workspace, &position)
            clear_state(&probe)
            free_workspace(&workspace)
    if position < 0:
        return raise_status(status)
    return raise_status(found or status, batch.locate(position))


cdef int pause(Py_ssize_t i, Status status) except -1 nogil:
    """Raise the status, and now and then let Ctrl-C in."""
    if status != OK or (i + 1) % DIGESTS_PER_PAUSE == 0:
        with gil:
            raise_status(status)
            PyErr_CheckSignals()
    return 0
