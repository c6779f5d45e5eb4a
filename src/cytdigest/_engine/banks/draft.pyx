"""Writes to a bank, all or none. The caller does the locking."""

cimport cython
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree, PyMem_RawMalloc, PyMem_RawRealloc
from libc.string cimport memcpy

from cytdigest._engine.banks.bank cimport bank_like, check_step, discard, new_copy
from cytdigest._engine.banks.buffering cimport (
    REFUSED, WAITING, Outcome, buffer_run, flush_if_due, is_due, let_wait, should_wait,
    start_buffer,
)
from cytdigest._engine.base.source cimport rows_of, view_rows
from cytdigest._engine.base.state cimport (
    NO_MEMORY, OK, Workspace, clear_state, free_pending, free_workspace, new_workspace, raise_status
)
from cytdigest._engine.base.stats cimport Block
from cytdigest._engine.single.numbers cimport Numbers
from cytdigest._engine.write.digests cimport merge_digest
from cytdigest._engine.write.ingest cimport ingest, ingest_rows

import numpy as np

cdef enum:
    SHORT_RUN = 512  # values that are read onto the stack, to see whether a buffer can take them

# A write goes in rounds. Each merges some due buffers, and frees the old digests before the next
# begins. More rounds hold fewer digests twice, and take the GIL more often.
cdef const Py_ssize_t ROUNDS = 32, LEAST_ROUND = 32


@cython.final
@cython.auto_pickle(False)
cdef class BankDraft:
    def __cinit__(self, Bank base not None, Turn reading=None):
        base.edition += 1
        self.reading = reading
        self.base, self.edition, self.base_size = base, base.edition, base.size
        self.added = bank_like(base)

    def __dealloc__(self):
        cdef Py_ssize_t i
        for i in range(self.change_count):
            discard(self.changes[i].copy)
            if self.changes[i].owns_pending:
                free_pending(&self.changes[i].pending)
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

    cdef Status write_runs(self, const Runs* runs) noexcept:
        cdef Workspace workspace = new_workspace()
        cdef Py_ssize_t step = max(runs.count // ROUNDS, LEAST_ROUND), start = 0, stop
        cdef bint is_short = runs.edges[runs.count] - runs.edges[0] <= SHORT_RUN
        cdef Status status = OK
        while start < runs.count and status == OK:
            stop = end_of_round(self, runs, start, step)
            status = merge_due(self, runs, start, stop, &workspace)
            if status == OK and is_short:  # not worth giving up the GIL
                status = write_some(self, runs, start, stop, &workspace)
            elif status == OK:
                with nogil:
                    status = write_some(self, runs, start, stop, &workspace)
            start = stop
        free_workspace(&workspace)
        return status

    def writers(self, Numbers values not None, Numbers weights, members, edges, cuts=None):
        """Functions that between them add the values, and may be called in threads.

        Digest `members[i]` takes the rows from `edges[i]` up to `edges[i + 1]`. No member may be
        named twice. One function writes all the runs, or else one those between each two `cuts`.
        """
        cdef RunWriter whole = RunWriter(self, values, weights, members, edges)
        self.prepare(&whole.runs)
        if cuts is None:
            return [whole]
        return [
            RunWriter(self, values, weights, members[start:stop], edges[start : stop + 1])
            for start, stop in zip(cuts, cuts[1:])
        ]

    def merge(self, Bank other not None, const int32_t[::1] members not None):
        """Merge the other's digest i into digest `members[i]`."""
        cdef Py_ssize_t n = members.shape[0], i
        cdef Workspace workspace = new_workspace()
        cdef Status status = OK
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
                        status = merge_one(
                            self, members[i], other.readable(i), other.is_frugal, &workspace
                        )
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
        return self.base.reserve(self.base_size + self.added.size) if self.base_size else 0

    cpdef Bank commit(self):
        """Swap the changes in, all or none, and return the base. The draft is then out of date."""
        cdef Bank base = self.base
        cdef Change* change
        cdef State* state
        cdef Py_ssize_t i
        self.prepare_to_commit()
        base.edition += 1
        for i in range(self.change_count):
            change = &self.changes[i]
            state = &base.states[change.member]
            if change.copy != NULL:
                state[0], change.copy[0] = change.copy[0], state[0]
            elif state.compression != 0:
                state.pending, change.pending = change.pending, state.pending
                state.missing = change.missing
        if base.size == 0:
            base.states, self.added.states = self.added.states, base.states
            base.capacity, self.added.capacity = self.added.capacity, base.capacity
        elif self.added.size:
            memcpy(base.states + base.size, self.added.states, self.added.size * sizeof(State))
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
        self.draft.extend(0)
        raise_status(self.draft.write_runs(&self.runs))


cdef inline Change unchanged(Bank base, Py_ssize_t member) noexcept:
    return Change(member, NULL, base.readable(member).pending, base.readable(member).missing, False)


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
    draft.changes[place] = unchanged(base, member)
    base.places[member] = place
    draft.change_count += 1
    return 0


cdef inline Change* change_to(BankDraft draft, Py_ssize_t member) noexcept nogil:
    """The change that was begun for a member; NULL for one that the base lacks."""
    return &draft.changes[draft.base.places[member]] if member < draft.base_size else NULL


cdef inline State changed_state(BankDraft draft, const Change* change) noexcept nogil:
    """A digest that has no copy, as the draft sees it. It shares the base's memory."""
    cdef State state = draft.base.readable(change.member)[0]
    state.pending, state.missing = change.pending, change.missing
    return state


cdef State* writable(BankDraft draft, Py_ssize_t member, Workspace* workspace) noexcept nogil:
    """The draft's own version of a digest, with no due buffer. NULL when out of memory."""
    cdef Change* change = change_to(draft, member)
    cdef State* state
    cdef State source
    if change == NULL:
        state = draft.added.writable(member - draft.base_size)
    else:
        if change.copy == NULL:
            source = changed_state(draft, change)
            change.copy = new_copy(&source)
        state = change.copy
    if state == NULL or flush_if_due(state, draft.base.is_frugal, workspace) != OK:
        return NULL
    return state


cdef inline Change* due_change(BankDraft draft, const Runs* runs, Py_ssize_t i) noexcept nogil:
    """The change for run i, if nothing is changed yet and the base's buffer is due. Else NULL."""
    if runs.members[i] >= draft.base_size or runs.edges[i] == runs.edges[i + 1]:
        return NULL
    cdef Change* change = change_to(draft, runs.members[i])
    cdef const State* state = draft.base.readable(change.member)
    if change.copy or change.pending.size != state.pending.size or change.missing != state.missing:
        return NULL
    return change if is_due(state, draft.base.is_frugal) and not change.owns_pending else NULL


cdef Py_ssize_t end_of_round(
    BankDraft draft, const Runs* runs, Py_ssize_t i, Py_ssize_t most_due
) noexcept:
    if draft.base_size == 0:
        return runs.count
    while i < runs.count and most_due:
        most_due -= due_change(draft, runs, i) != NULL
        i += 1
    return i


cdef Status merge_due(
    BankDraft draft, const Runs* runs, Py_ssize_t start, Py_ssize_t stop, Workspace* workspace
) noexcept:
    """Merge the due buffers of these runs' digests. Unless someone is reading, the base gets the
    results at once, since its answers stay the same. Otherwise they are the draft's copies."""
    cdef Py_ssize_t count = 0, i
    cdef Status status = OK
    cdef Change* change
    if draft.reading is None or draft.base_size == 0:
        return OK
    cdef Change** due = <Change**>PyMem_RawMalloc((stop - start) * sizeof(Change*))
    if due == NULL:
        return NO_MEMORY
    for i in range(start, stop):
        due[count] = due_change(draft, runs, i)
        count += due[count] != NULL
    if count:
        with nogil:
            for i in range(count):
                if writable(draft, due[i].member, workspace) == NULL:
                    status = NO_MEMORY
                    break
        draft.reading.lock()
        if status == OK and not draft.reading.holder:
            for i in range(count):
                change = due[i]
                clear_state(&draft.base.states[change.member])
                draft.base.states[change.member] = change.copy[0]
                PyMem_RawFree(change.copy)
                change[0] = unchanged(draft.base, change.member)
        draft.reading.unlock()
    PyMem_RawFree(due)
    return status


cdef Status write_short(
    BankDraft draft, Py_ssize_t member, Block run, Workspace* workspace
) noexcept nogil:
    """Whether a digest has a copy may depend on timing, so the result must not depend on that."""
    cdef Change* change = change_to(draft, member)
    cdef Outcome outcome = REFUSED
    cdef bint is_own = True, frugal = draft.base.is_frugal
    cdef Py_ssize_t position
    cdef State shared
    if change != NULL and change.copy == NULL:
        shared = changed_state(draft, change)
        if shared.centroids.size == 0:  # `ingest` would do the same
            if buffer_run(&change.pending, &change.missing, shared.refuses_missing, run):
                return OK
        elif should_wait(&shared, frugal, run.size) and not is_due(&shared, frugal):
            outcome = let_wait(
                &shared, frugal, &change.pending, &change.missing, &change.owns_pending, run
            )
            if outcome != REFUSED:
                return OK if outcome == WAITING else NO_MEMORY
    cdef State* state = writable(draft, member, workspace)
    if state == NULL:
        return NO_MEMORY
    if start_buffer(state, run):
        return OK
    if should_wait(state, frugal, run.size):
        outcome = let_wait(state, frugal, &state.pending, &state.missing, &is_own, run)
    if outcome != REFUSED:
        return OK if outcome == WAITING else NO_MEMORY
    return ingest(state, run.values, run.weights, run.size, workspace, &position)


cdef Status write_some(
    BankDraft draft, const Runs* runs, Py_ssize_t first, Py_ssize_t stop, Workspace* workspace
) noexcept nogil:
    cdef double room[2][SHORT_RUN]
    cdef Py_ssize_t i, start, n, position
    cdef Status status = OK
    cdef Source values, weights
    cdef State* state
    cdef Block run
    for i in range(first, stop):
        start, n = runs.edges[i], runs.edges[i + 1] - runs.edges[i]
        if 0 < n <= SHORT_RUN:
            run = Block(view_rows(&runs.values, start, n, room[0]), NULL, n)
            if runs.weights.size:
                run.weights = view_rows(&runs.weights, start, n, room[1])
            status = write_short(draft, runs.members[i], run, workspace)
        elif n:
            state = writable(draft, runs.members[i], workspace)
            if state == NULL:
                return NO_MEMORY
            values, weights = rows_of(&runs.values, start, n), rows_of(&runs.weights, start, n)
            status = ingest_rows(
                state, &values, &weights if runs.weights.size else NULL, workspace, &position
            )
        if status != OK:
            break
    return status


cdef Status merge_one(
    BankDraft draft, Py_ssize_t member, const State* other, bint frugal, Workspace* workspace
) noexcept nogil:
    cdef State* state = writable(draft, member, workspace)
    if state == NULL:
        return NO_MEMORY
    if not is_due(other, frugal):
        return merge_digest(state, other, workspace)
    cdef State* merged = new_copy(other)
    cdef Status status = flush_if_due(merged, frugal, workspace) if merged else NO_MEMORY
    status = status or merge_digest(state, merged, workspace)
    discard(merged)
    return status


cdef bint add_in_place(Bank bank, Py_ssize_t member, double value, double weight) noexcept:
    if bank.readable(member) == &bank.blank or is_due(bank.readable(member), bank.is_frugal):
        return False
    cdef State* state = &bank.states[member]
    cdef Block run = Block(&value, &weight, 1)
    if not buffer_run(&state.pending, &state.missing, state.refuses_missing, run):
        return False
    bank.edition += 1
    return True
