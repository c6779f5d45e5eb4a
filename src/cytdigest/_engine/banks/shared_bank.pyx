"""A bank that threads share, and the keys that name its members. locking.pxd has the rules."""

cimport cython
from cpython.dict cimport PyDict_GetItemWithError
from cpython.float cimport PyFloat_Check
from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF
from libc.stdint cimport int32_t
from libc.string cimport memset

from cytdigest._engine.banks.bank cimport Bank
from cytdigest._engine.banks.draft cimport BankDraft, Runs, add_in_place
from cytdigest._engine.banks.group_order cimport find_places, place_rows
from cytdigest._engine.base.source cimport chunk_of_floats, source_of
from cytdigest._engine.kernels.chosen cimport Chunk, bit_length
from cytdigest._engine.keys.hash_table cimport hash_of_word
from cytdigest._engine.single.locking cimport Turn, ctd_is_exiting
from cytdigest._engine.single.reals cimport to_real
from cytdigest._engine.base.state cimport OK

import sys

import numpy as np

from cytdigest._engine.keys.object_keys import plain_key

cdef enum:
    # Rows that `update_few` takes. It looks each key up as an object, which for many more would
    # cost as much as the general way in.
    FEW_ROWS = 1024  # a power of two

cdef object ndarray = np.ndarray


@cython.final
@cython.auto_pickle(False)
cdef class SharedBank:
    """Read the bank and the keys inside `with reading`, and write inside `with draft()`.

    Writers take turns with each other, but keep readers waiting only while they swap a draft in.
    """

    cdef readonly Bank bank
    cdef readonly list keys    # one for each member, or none at all
    cdef dict _members         # the inverse of `keys`, or None until it is next needed
    cdef readonly Turn reading
    cdef Turn writing

    def __cinit__(self, Bank bank not None, keys=None):
        self.bank = bank
        self.reading = Turn(True)
        self.writing = Turn(False)
        self.keys = []
        if keys is not None:
            bank.is_frugal = True  # keys come in any number, where an array's size is chosen
            self.keys = [group_key(key) for key in keys]
            if not len(self.keys) == len(self.known_members()) == bank.size:
                raise ValueError("it does not have one distinct key for each digest")

    # Without the GIL, a thread that reads an attribute while another replaces it may get an object
    # that is already freed. So `_members` is only touched under the lock.
    cdef dict get_members(self):
        self.reading.lock()
        members = self._members
        self.reading.unlock()
        return members

    cdef dict swap_members(self, dict members):
        self.reading.lock()
        members, self._members = self._members, members
        self.reading.unlock()
        return members

    cdef dict known_members(self):
        """The member of each key. The caller has either turn."""
        cdef dict members = self.get_members()
        if members is None:
            members = {key: member for member, key in enumerate(self.keys)}
            self.swap_members(members)
        return members

    cdef int leave_daemons_behind(self) except -1:
        """At exit, go on with a copy of the bank if a daemon thread may still be using it."""
        with self.reading:
            if self.reading.was_taken_over or self.writing.was_taken_over:
                Py_INCREF(self.bank)  # never to be freed
                self.bank = self.bank.take(np.arange(self.bank.size, dtype=np.int32))
                self.reading.was_taken_over = self.writing.was_taken_over = False
        return 0

    def member_of(self, key):
        """The member of a key's digest, or None."""
        key = group_key(key)
        with self.reading:
            return self.known_members().get(key)

    def key_bytes(self):
        """The memory that the keys take. Call inside `with reading`."""
        return sum(map(sys.getsizeof, [self.keys, self.get_members(), *self.keys]))

    def draft(self):
        return SharedDraft(self)

    def update_few(self, keys, values, weights):
        """Add a few rows that come in plain containers. False, with no change, for anything else.

        That includes rows that must be refused, so that the general way in can say why.
        """
        cdef double row_values[FEW_ROWS]
        cdef double row_weights[FEW_ROWS]
        cdef list few_keys = listed_few(keys)
        cdef Py_ssize_t n = 0 if few_keys is None else len(few_keys)
        if not 0 < n <= FEW_ROWS or not read_few(values, row_values, n):
            return False
        if weights is not None and not read_few(weights, row_weights, n):
            return False
        if n == 1 and self.add_one(
            item_of(few_keys, 0), row_values[0], 1.0 if weights is None else row_weights[0]
        ):
            return True
        return self.write_few(few_keys, n, row_values, NULL if weights is None else row_weights)

    cdef bint add_one(self, key, double value, double weight) except -1:
        """One value for a key whose digest has room for it, while nobody has a turn."""
        cdef dict members = self.get_members()
        found = None if members is None else members.get(group_key(key))
        if found is None or ctd_is_exiting():
            return False
        cdef Py_ssize_t member = found
        self.writing.lock()
        self.reading.lock()
        cdef bint added = (
            not (self.writing.holder or self.reading.holder) and members is self._members
            and add_in_place(self.bank, member, value, weight)
        )
        self.reading.unlock()
        self.writing.unlock()
        return added

    cdef bint write_few(
        self, list keys, Py_ssize_t n, const double* values, const double* weights
    ) except -1:
        cdef int32_t codes[FEW_ROWS]
        cdef int32_t members[FEW_ROWS]
        cdef int32_t edges[FEW_ROWS + 1]
        cdef double in_order[2][FEW_ROWS]
        cdef Chunk value_chunk = chunk_of_floats(in_order[0], n)
        cdef Chunk weight_chunk = chunk_of_floats(in_order[1], n if weights else 0)
        cdef Runs runs = Runs(
            source_of(&value_chunk), source_of(&weight_chunk), &members[0], &edges[0], 0
        )
        cdef SharedDraft draft = SharedDraft.__new__(SharedDraft, self)
        cdef Py_ssize_t i
        draft.open()
        try:
            for i in range(n):
                codes[i] = draft.member_for(item_of(keys, i))
            runs.count = number_few(codes, n, members)
            sort_few(codes, values, n, runs.count, edges, in_order[0])
            if weights:
                sort_few(codes, weights, n, runs.count, edges, in_order[1])
            draft.bank.prepare(&runs)
            if draft.bank.write_runs(&runs) != OK:
                return False
            draft.swap_in()
            return True
        finally:
            self.writing.leave()


cdef Py_ssize_t number_few(int32_t* codes, Py_ssize_t n, int32_t* members) noexcept:
    """List and count the distinct members in `codes`, and replace each by its place in the list."""
    cdef int32_t table[2 * FEW_ROWS]  # places plus one, or 0; never more than half full
    cdef int bits = bit_length(2 * n - 1)
    cdef Py_ssize_t count = 0, i
    cdef size_t at
    memset(table, 0, sizeof(int32_t) << bits)
    for i in range(n):
        at = hash_of_word(codes[i]) >> (64 - bits)
        while table[at] and members[table[at] - 1] != codes[i]:
            at = (at + 1) & ((<size_t>1 << bits) - 1)
        if not table[at]:
            members[count] = codes[i]
            count += 1
            table[at] = count
        codes[i] = table[at] - 1
    return count


cdef void sort_few(
    const int32_t* codes, const double* numbers, Py_ssize_t n, Py_ssize_t groups, int32_t* edges,
    double* out,
) noexcept:
    cdef int32_t places[FEW_ROWS]
    cdef Py_ssize_t i
    memset(places, 0, groups * sizeof(int32_t))
    for i in range(n):
        places[codes[i]] += 1
    find_places(places, 1, groups, edges)
    place_rows(codes, numbers, n, places, out)


@cython.final
@cython.auto_pickle(False)
cdef class SharedDraft:
    """A write to a shared bank. Leaving the `with` statement without an error swaps it in."""

    cdef SharedBank owner
    cdef readonly BankDraft bank
    cdef list new_keys     # the keys that the owner lacks, in order
    cdef dict new_members  # their members, for as many of them as have had to be looked up

    def __cinit__(self, SharedBank owner not None):
        self.owner = owner
        self.new_keys = []
        self.new_members = {}

    cdef int open(self) except -1:
        self.owner.writing.enter()
        try:
            if ctd_is_exiting():
                self.owner.leave_daemons_behind()
            self.bank = BankDraft.__new__(BankDraft, self.owner.bank, self.owner.reading)
        except BaseException:
            self.owner.writing.leave()
            raise
        return 0

    cdef int32_t member_for(self, key) except -1:
        key = group_key(key)
        cdef PyObject* found = PyDict_GetItemWithError(self.owner.known_members(), key)
        if found == NULL:
            found = PyDict_GetItemWithError(self.all_new_members(), key)
        if found != NULL:
            return <object>found
        self.new_keys.append(key)
        return len(self.owner.keys) + len(self.new_keys) - 1

    cdef dict all_new_members(self):
        cdef Py_ssize_t i
        for i in range(len(self.new_members), len(self.new_keys)):
            self.new_members[self.new_keys[i]] = len(self.owner.keys) + i
        return self.new_members

    def members_for(self, list keys not None, *, bint are_unseen=False):
        """The member of each key. New keys get new members.

        `are_unseen` promises keys as `plain_key` gives them, none of which the draft has yet had.
        """
        cdef int32_t[::1] members
        cdef Py_ssize_t i, size = len(self.new_keys)
        if self.bank is None:
            raise ValueError("the draft is not open")
        if are_unseen and not self.owner.keys:  # so there is nothing to look up
            self.new_keys += keys
            members = np.arange(size, len(self.new_keys), dtype=np.int32)
        else:
            members = np.empty(len(keys), np.int32)
            for i in range(members.shape[0]):
                members[i] = self.member_for(keys[i])
        return members.base

    cdef int swap_in(self) except -1:
        cdef SharedBank owner = self.owner
        cdef dict members = None
        if self.new_keys:
            self.bank.extend(len(owner.keys) + len(self.new_keys))
        owner.reading.enter()
        try:
            if not self.new_keys:
                self.bank.commit()
                return 0
            # Adding to a dict can fail half way, or run Python code. So the owner goes without
            # one meanwhile: after a failure or a fork, it makes another from its keys.
            members = owner.known_members() if owner.keys else None
            owner.swap_members(None)
            if members is not None:
                members.update(self.all_new_members())
            self.bank.prepare_to_commit()
            owner.keys.extend(self.new_keys)
            self.bank.commit()
            owner.swap_members(members)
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


cdef inline list listed_few(column):
    """A list as it is, or a short tuple, array or pandas series as a list; else None."""
    if type(column) is list:
        return column
    if type(column) is tuple:
        return list(column) if len(column) <= FEW_ROWS else None
    if type(column) is not ndarray and type(column) is getattr(
        sys.modules.get("pandas"), "Series", None
    ) and isinstance(column.dtype, np.dtype):
        column = column.values
    if type(column) is ndarray and column.ndim == 1 and len(column) <= FEW_ROWS:
        return column.tolist() if column.dtype.kind in "iufU" else None
    return None


@cython.boundscheck(True)  # another thread may have shortened the list
cdef inline object item_of(list column, Py_ssize_t i):
    return column[i]


cdef bint read_few(column, double* numbers, Py_ssize_t n) except -1:
    """Copy out a column of exactly n plain numbers. False for anything else."""
    cdef list items = listed_few(column)
    cdef Py_ssize_t i
    if items is None or len(items) != n:
        return False
    for i in range(n):
        item = item_of(items, i)
        if not (PyFloat_Check(item) or type(item) is int):
            return False
        numbers[i] = to_real(item)
    return True
