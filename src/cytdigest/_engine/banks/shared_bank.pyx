"""A bank that threads share, and the keys that name its slots. locking.pxd has the rules."""

cimport cython
from cpython.dict cimport PyDict_GetItemWithError
from cpython.float cimport PyFloat_Check
from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF
from libc.stdint cimport int32_t

from cytdigest._engine.banks.bank cimport Bank
from cytdigest._engine.banks.batch cimport Rows, sort_by_run
from cytdigest._engine.single.locking cimport Turn, ctd_is_exiting
from cytdigest._engine.single.reals cimport to_real
from cytdigest._engine.base.state cimport OK

import sys

import numpy as np

from cytdigest._engine.keys.object_keys import plain_key

cdef enum:
    # Rows that `update_few` takes. It finds repeated keys by comparing every pair, which for many
    # more would cost as much as the general way in.
    FEW_ROWS = 128

cdef object ndarray = np.ndarray


@cython.final
@cython.auto_pickle(False)
cdef class SharedBank:
    """Read the bank and the keys inside `with reading`, and write inside `with draft()`.

    Writers take turns with each other, but keep readers waiting only while they swap a draft in.
    """

    cdef readonly Bank bank
    cdef readonly list keys  # one for each slot, or none at all
    cdef dict _slots         # the inverse of `keys`, or None until it is next needed
    cdef readonly Turn reading
    cdef Turn writing

    def __cinit__(self, Bank bank not None, keys=None):
        self.bank = bank
        self.reading = Turn(True)
        self.writing = Turn(False)
        self.keys = []
        if keys is not None:
            self.keys = [group_key(key) for key in keys]
            if not len(self.keys) == len(self.known_slots()) == bank.size:
                raise ValueError("it does not have one distinct key for each digest")

    # Without the GIL, a thread that reads an attribute while another replaces it may get an object
    # that is already freed. So `_slots` is only touched under the lock.
    cdef dict get_slots(self):
        self.reading.lock()
        slots = self._slots
        self.reading.unlock()
        return slots

    cdef dict swap_slots(self, dict slots):
        self.reading.lock()
        slots, self._slots = self._slots, slots
        self.reading.unlock()
        return slots

    cdef dict known_slots(self):
        """The slot of each key. The caller has either turn."""
        cdef dict slots = self.get_slots()
        if slots is None:
            slots = {key: slot for slot, key in enumerate(self.keys)}
            self.swap_slots(slots)
        return slots

    cdef int leave_daemons_behind(self) except -1:
        """At exit, go on with a copy of the bank if a daemon thread may still be using it."""
        with self.reading:
            if self.reading.was_taken_over or self.writing.was_taken_over:
                Py_INCREF(self.bank)  # never to be freed
                self.bank = self.bank.take(np.arange(self.bank.size, dtype=np.int32))
                self.reading.was_taken_over = self.writing.was_taken_over = False
        return 0

    def slot_of(self, key):
        """The slot of a key's digest, or None."""
        key = group_key(key)
        with self.reading:
            return self.known_slots().get(key)

    def key_bytes(self):
        """The memory that the keys take. Call inside `with reading`."""
        return sum(map(sys.getsizeof, [self.keys, self.get_slots(), *self.keys]))

    def draft(self):
        return SharedDraft(self)

    def update_few(self, keys, values, weights):
        """Add a few rows that come in plain containers. False, with no change, for anything else.

        That includes rows that must be refused, so that the general way in can say why.
        """
        cdef double row_values[FEW_ROWS]
        cdef double row_weights[FEW_ROWS]
        cdef Py_ssize_t n = count_few(keys)
        if n == 0 or not read_few(values, row_values, n):
            return False
        if weights is not None and not read_few(weights, row_weights, n):
            return False
        if n == 1 and self.add_in_place(
            item_of(keys, 0), row_values[0], 1.0 if weights is None else row_weights[0]
        ):
            return True
        return self.write_few(keys, n, row_values, NULL if weights is None else row_weights)

    cdef bint add_in_place(self, key, double value, double weight) except -1:
        """One value for a key whose digest has room for it, while nobody has a turn."""
        cdef dict slots = self.get_slots()
        found = None if slots is None else slots.get(group_key(key))
        if found is None or ctd_is_exiting():
            return False
        cdef Py_ssize_t slot = found
        self.writing.lock()
        self.reading.lock()
        cdef bint added = (
            not (self.writing.holder or self.reading.holder) and slots is self._slots
            and self.bank.add_in_place(slot, value, weight)
        )
        self.reading.unlock()
        self.writing.unlock()
        return added

    cdef bint write_few(
        self, keys, Py_ssize_t n, const double* values, const double* weights
    ) except -1:
        cdef int32_t codes[FEW_ROWS]
        cdef int32_t slots[FEW_ROWS]
        cdef int32_t stops[2 * FEW_ROWS]
        cdef double sorted_values[FEW_ROWS]
        cdef double sorted_weights[FEW_ROWS]
        cdef Rows rows = Rows(values, weights, &codes[0], n, &slots[0], 0)
        cdef SharedDraft draft = SharedDraft.__new__(SharedDraft, self)
        cdef Py_ssize_t i
        draft.open()
        try:
            for i in range(rows.size):
                slots[rows.runs] = draft.slot_for(item_of(keys, i))
                codes[i] = 0
                while slots[codes[i]] != slots[rows.runs]:
                    codes[i] += 1
                rows.runs += codes[i] == rows.runs
            draft.add_new_slots()
            sort_by_run(&rows, sorted_values, sorted_weights if weights else NULL, stops)
            rows.values = sorted_values
            rows.weights = sorted_weights if weights else NULL
            if draft.bank.write_runs(&rows, stops) != OK:
                return False
            draft.swap_in()
            return True
        finally:
            self.writing.leave()


@cython.final
@cython.auto_pickle(False)
cdef class SharedDraft:
    """A write to a shared bank. Leaving the `with` statement without an error swaps it in."""

    cdef SharedBank owner
    cdef readonly Bank bank  # the draft to write in
    cdef dict new_slots      # the keys that the owner lacks, in order, and their slots

    def __cinit__(self, SharedBank owner not None):
        self.owner = owner
        self.new_slots = {}

    cdef int open(self) except -1:
        self.owner.writing.enter()
        try:
            if ctd_is_exiting():
                self.owner.leave_daemons_behind()
            self.bank = self.owner.bank.draft()
        except BaseException:
            self.owner.writing.leave()
            raise
        return 0

    cdef int32_t slot_for(self, key) except -1:
        key = group_key(key)
        cdef dict known = self.owner.known_slots()
        cdef PyObject* found = PyDict_GetItemWithError(known, key)
        if found != NULL:
            return <object>found
        return self.new_slots.setdefault(key, len(self.owner.keys) + len(self.new_slots))

    cdef int add_new_slots(self) except -1:
        return self.bank.extend(len(self.owner.keys) + len(self.new_slots))

    def slots_for(self, list keys not None):
        """The slot of each key. New keys get new slots."""
        cdef int32_t[::1] slots = np.empty(len(keys), np.int32)
        cdef Py_ssize_t i
        if self.bank is None:
            raise ValueError("the draft is not open")
        for i in range(slots.shape[0]):
            slots[i] = self.slot_for(keys[i])
        self.add_new_slots()
        return slots.base

    cdef int swap_in(self) except -1:
        cdef SharedBank owner = self.owner
        cdef dict slots
        owner.reading.enter()
        try:
            if not self.new_slots:
                owner.bank.adopt(self.bank)
                return 0
            # Adding to a dict can fail half way, or run Python code. So the owner goes without
            # one meanwhile: after a failure or a fork, it makes another from its keys.
            slots = self.new_slots
            if owner.keys:
                slots = owner.known_slots()
                owner.swap_slots(None)
                slots.update(self.new_slots)
            new_keys = list(self.new_slots)
            owner.bank.prepare_to_adopt(self.bank)
            owner.keys.extend(new_keys)
            owner.bank.adopt(self.bank)
            owner.swap_slots(slots)
        finally:
            owner.reading.leave()
        return 0

    def __enter__(self):
        self.open()
        return self

    def __exit__(self, error_type, error, traceback):
        try:
            if error_type is None and self.bank is not None:
                self.swap_in()
        finally:
            self.owner.writing.leave()
            self.bank = None


cdef inline object group_key(key):
    return key if type(key) is str or type(key) is int else plain_key(key)


cdef inline Py_ssize_t count_few(column) except -1:
    """The length of a short list, tuple or plain array; 0 for anything else."""
    cdef Py_ssize_t n = 0
    if type(column) is list:
        n = len(<list>column)
    elif type(column) is tuple or (
        type(column) is ndarray and column.ndim == 1 and column.dtype.kind in "iufU"
    ):
        n = len(column)
    return n if n <= FEW_ROWS else 0


@cython.boundscheck(True)  # another thread may have shortened the list
cdef inline object item_of(column, Py_ssize_t i):
    if type(column) is list:
        return (<list>column)[i]
    return column[i] if type(column) is tuple else column.item(i)


cdef bint read_few(column, double* numbers, Py_ssize_t n) except -1:
    """Copy out a column of exactly n plain numbers. False for anything else."""
    cdef Py_ssize_t i
    if count_few(column) != n:
        return False
    for i in range(n):
        item = item_of(column, i)
        if not (PyFloat_Check(item) or type(item) is int):
            return False
        numbers[i] = to_real(item)
    return True
