"""Writes to a bank, all or none. The caller does the locking."""

cimport cython
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree, PyMem_RawRealloc
from libc.math cimport isfinite
from libc.string cimport memcpy

from cytdigest._engine.banks.bank cimport bank_like, check_step, discard, new_copy
from cytdigest._engine.base.source cimport rows_of, view_rows
from cytdigest._engine.base.state cimport (
    NO_MEMORY, OK, Workspace, clear_state, free_workspace, new_workspace, raise_status
)
from cytdigest._engine.single.numbers cimport Numbers
from cytdigest._engine.write.digests cimport merge_digest
from cytdigest._engine.write.ingest cimport ingest, ingest_rows
from cytdigest._engine.write.pending cimport buffer_one

import numpy as np

cdef enum:
    SHORT_RUN = 512  # values that are read onto the stack, to see whether a buffer can take them


@cython.final
@cython.auto_pickle(False)
cdef class BankDraft:
    def __cinit__(self, Bank base not None):
        base.edition += 1
        self.base, self.edition, self.base_size = base, base.edition, base.size
        self.added = bank_like(base)

    def __dealloc__(self):
        cdef Py_ssize_t i
        for i in range(self.change_count):
            discard(self.changes[i].copy)
        PyMem_RawFree(self.changes)

    def __len__(self):
        return self.base_size + self.added.size

    cpdef extend(self, Py_ssize_t size):
        """Give the draft at least this many members."""
        if self.base.edition != self.edition:  # the buffers that it shares may be gone
            raise RuntimeError("the digests were changed from inside their own update or merge")
        self.added.extend(size - self.base_size)

    cdef int prepare(self, const Runs* runs) except -1:
        cdef Py_ssize_t i, reach = 0
        for i in range(runs.count):
            if runs.members[i] < 0 or not 0 <= runs.edges[i] <= runs.edges[i + 1]:
                raise ValueError("the values do not divide into these runs")
            reach = max(reach, <Py_ssize_t>runs.members[i] + 1)
        if runs.edges[runs.count] > runs.values.size or (
            runs.weights.size and runs.weights.size != runs.values.size
        ):
            raise ValueError("keys, values and weights differ in length")
        self.extend(reach)
        for i in range(runs.count):
            if runs.members[i] < self.base_size and runs.edges[i] < runs.edges[i + 1]:
                begin_change(self, runs.members[i])
        return 0

    cdef Status write_runs(self, const Runs* runs) noexcept nogil:
        cdef Workspace workspace = new_workspace()
        cdef Status status = OK
        cdef Py_ssize_t i
        for i in range(runs.count):
            if runs.edges[i] < runs.edges[i + 1]:
                status = write_run(self, runs, i, &workspace)
                if status != OK:
                    break
        free_workspace(&workspace)
        return status

    def writers(
        self, Numbers values not None, Numbers weights, members, edges, Py_ssize_t count=1
    ):
        """Up to `count` functions that between them add the values, and may run in threads.

        Digest `members[i]` takes the rows from `edges[i]` up to `edges[i + 1]`. No member may be
        named twice.
        """
        cdef RunWriter whole = RunWriter(self, values, weights, members, edges)
        self.prepare(&whole.runs)
        if count == 1:
            return [whole]
        # Shares of about equal work, where a run costs about as much again as 20 of its values.
        work = edges + 20 * np.arange(len(edges))
        even = np.linspace(work[0], work[len(work) - 1], count + 1)
        cuts = np.unique(np.searchsorted(work, even))
        return [
            RunWriter(self, values, weights, members[start:stop], edges[start : stop + 1])
            for start, stop in zip(cuts, cuts[1:])
        ]

    def merge(self, Bank other not None, const int32_t[::1] members not None):
        """Merge the other's digest i into digest `members[i]`."""
        cdef Py_ssize_t n = members.shape[0], i
        cdef Workspace workspace = new_workspace()
        cdef Status status = OK
        cdef State* state
        if n and np.min(members) < 0:
            raise ValueError("a member is negative")
        self.extend(int(np.max(members, initial=-1)) + 1)
        for i in range(n):
            if members[i] < self.base_size and other.readable(i) != &other.blank:
                begin_change(self, members[i])
        try:
            with nogil:
                for i in range(n):
                    if other.readable(i) != &other.blank:
                        state = writable(self, members[i])
                        status = NO_MEMORY
                        if state != NULL:
                            status = merge_digest(state, other.readable(i), &workspace)
                    check_step(i, status)
        finally:
            free_workspace(&workspace)

    def refuse(self, Numbers values not None, Numbers weights, locate):
        """Raise for the first entry that a digest would refuse, if any, naming `locate(row)`."""
        cdef Workspace workspace = new_workspace()
        cdef State probe = self.base.blank
        cdef const Source* weight_source = NULL if weights is None else &weights.source
        cdef Py_ssize_t row = -1
        cdef Status status
        if weights is not None and weights.source.size != values.source.size:
            raise ValueError("values and weights differ in length")
        with nogil:
            status = ingest_rows(&probe, &values.source, weight_source, &workspace, &row)
            clear_state(&probe)
            free_workspace(&workspace)
        if row >= 0:
            raise_status(status, locate(row))

    cdef int prepare_to_commit(self) except -1:
        self.extend(0)
        return self.base.reserve(self.base_size + self.added.size)

    cpdef Bank commit(self):
        """Swap the changes in, all or none, and return the base. The draft is then out of date."""
        cdef Bank base = self.base
        cdef Change* change
        cdef Py_ssize_t i
        self.prepare_to_commit()
        base.edition += 1
        for i in range(self.change_count):
            change = &self.changes[i]
            if change.copy != NULL:
                base.states[change.member], change.copy = change.copy, base.states[change.member]
            elif base.states[change.member] != NULL:
                base.states[change.member].pending = change.pending
        if self.added.size:
            memcpy(base.states + base.size, self.added.states, self.added.size * sizeof(State*))
            base.size += self.added.size
            self.added.size = 0
        return base


@cython.final
@cython.internal
@cython.auto_pickle(False)
cdef class RunWriter:
    """Call it to write some runs that the draft is prepared for."""

    cdef BankDraft draft
    cdef Runs runs
    cdef object held  # what `runs` points to

    def __cinit__(
        self, BankDraft draft, Numbers values, Numbers weights,
        const int32_t[::1] members not None, const int32_t[::1] edges not None,
    ):
        if not 0 < members.shape[0] == edges.shape[0] - 1:
            raise ValueError("each run needs a member and two edges")
        self.draft, self.held = draft, (values, weights, members, edges)
        self.runs = Runs(values.source, values.source, &members[0], &edges[0], members.shape[0])
        if weights is None:
            self.runs.weights.size = 0
        else:
            self.runs.weights = weights.source

    def __call__(self):
        cdef Status status
        self.draft.extend(0)
        with nogil:
            status = self.draft.write_runs(&self.runs)
        raise_status(status)


cdef int begin_change(BankDraft draft, Py_ssize_t member) except -1:
    """Make sure that the draft has a change for one of its base's members."""
    cdef Bank base = draft.base
    cdef Py_ssize_t place = draft.change_count
    cdef void* memory
    if base.places_size < draft.base_size:
        memory = PyMem_RawCalloc(base.capacity, sizeof(int32_t))
        if memory == NULL:
            raise MemoryError
        PyMem_RawFree(base.places)  # this is the draft's first change, so nothing is lost
        base.places, base.places_size = <int32_t*>memory, base.capacity
    if base.places[member] < place and draft.changes[base.places[member]].member == member:
        return 0
    if place == draft.change_capacity:
        memory = PyMem_RawRealloc(draft.changes, (2 * place + 1) * sizeof(Change))
        if memory == NULL:
            raise MemoryError
        draft.changes, draft.change_capacity = <Change*>memory, 2 * place + 1
    draft.changes[place] = Change(member, NULL, base.readable(member).pending)
    base.places[member] = place
    draft.change_count += 1
    return 0


cdef inline Change* change_to(BankDraft draft, Py_ssize_t member) noexcept nogil:
    """The change that was begun for a member; NULL for one that the base lacks."""
    return &draft.changes[draft.base.places[member]] if member < draft.base_size else NULL


cdef State* writable(BankDraft draft, Py_ssize_t member) noexcept nogil:
    """The draft's own version of a digest. NULL when out of memory."""
    cdef Change* change = change_to(draft, member)
    cdef State source
    if change == NULL:
        return draft.added.writable(member - draft.base_size)
    if change.copy == NULL:
        source = draft.base.readable(member)[0]
        source.pending = change.pending
        change.copy = new_copy(&source)
    return change.copy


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
    BankDraft draft, const Runs* runs, Py_ssize_t i, Workspace* workspace
) noexcept nogil:
    """Add run i to its digest, which is copied only if the values do not fit in its buffer."""
    cdef Py_ssize_t start = runs.edges[i], n = runs.edges[i + 1] - start, position
    cdef Change* change = change_to(draft, runs.members[i])
    cdef double room[2][SHORT_RUN]
    cdef const double* values = NULL
    cdef const double* weights = NULL
    cdef Source long_values, long_weights
    if n <= SHORT_RUN:
        values = view_rows(&runs.values, start, n, room[0])
        if runs.weights.size:
            weights = view_rows(&runs.weights, start, n, room[1])
        if change and change.copy == NULL and buffer_values(&change.pending, values, weights, n):
            return OK
    cdef State* state = writable(draft, runs.members[i])
    if state == NULL:
        return NO_MEMORY
    if values:
        return ingest(state, values, weights, n, workspace, &position)
    long_values, long_weights = rows_of(&runs.values, start, n), rows_of(&runs.weights, start, n)
    return ingest_rows(
        state, &long_values, &long_weights if runs.weights.size else NULL, workspace, &position
    )


cdef bint add_in_place(Bank bank, Py_ssize_t member, double value, double weight) noexcept:
    if bank.readable(member) == &bank.blank:
        return False
    if not buffer_values(&bank.states[member].pending, &value, &weight, 1):
        return False
    bank.edition += 1
    return True
