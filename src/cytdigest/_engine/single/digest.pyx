# cython: embedsignature=True, embedsignature.format=clinic
"""The extension type: it turns Python's calls to write, copy and store into the engine's."""

cimport cython
from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cpython.float cimport PyFloat_Check
from cpython.object cimport PyTypeObject
from libc.math cimport isfinite

from cytdigest._engine.single.locking cimport Draft, ctd_try_lock
from cytdigest._engine.single.numbers cimport Numbers, describe_buffer
from cytdigest._engine.single.reals cimport to_real
from cytdigest._engine.single.settings cimport checked_compression, scale_code
from cytdigest._engine.base.source cimport Source, chunk_of_floats, source_of
from cytdigest._engine.base.state cimport (
    OK, State, Status, Workspace, clear_state, free_workspace, new_state, new_workspace,
    raise_status, state_bytes,
)
from cytdigest._engine.kernels.chosen cimport Chunk
from cytdigest._engine.store.codec cimport Bytes, decode, encode, raise_decoding_problem
from cytdigest._engine.store.tables cimport export_table, import_table
from cytdigest._engine.write.digests cimport merge_digest
from cytdigest._engine.write.direct cimport add_directly, ingest_one
from cytdigest._engine.write.ingest cimport SHORT_WRITE, ingest_rows
from cytdigest._engine.write.pending cimport buffer_one
from cytdigest._engine.write.transform cimport decay, rescale

import numpy as np


cdef extern from "Python.h":
    ctypedef struct PyMethodDescrObject:
        void* d_method

    object PyDescr_NewMethod(PyTypeObject* owner, void* method)


cdef enum:
    SHORT_LIST = 256       # values that `_update_plain` will copy out of a list
    SHORT_ARRAY = 1 << 18  # and take from an array; it is less than a piece of a longer one

cdef object ndarray = np.ndarray
cdef type public_class = None


cdef int write_to(
    Draft draft, const Source* values, const Source* weights, Py_ssize_t start
) except -1:
    """Add rows to a draft without the GIL. `start` numbers the first, for errors."""
    cdef Py_ssize_t position = -1
    cdef Status status
    with nogil:
        status = ingest_rows(&draft.state, values, weights, &draft.workspace, &position)
    return raise_status(status, start + position if position >= 0 else None)


@cython.auto_pickle(False)
cdef class Digest(Queryable):
    """The compiled half of `cytdigest.TDigest`: the calls too quick to afford a Python frame."""

    cdef Digest snapshot(self):
        cdef Digest copy = Digest.__new__(type(self))
        self.copy_to(&copy.state)
        return copy

    cdef int write(self, Chunk value_chunk, const Source* weights) except -1:
        """Add all the rows or none: a few under the lock, and more to a draft."""
        cdef Source values = source_of(&value_chunk)
        cdef Draft draft
        if values.size > SHORT_WRITE:
            with Draft(self) as draft:
                write_to(draft, &values, weights, 0)
            return 0
        cdef Workspace workspace = new_workspace()
        cdef Py_ssize_t position = -1
        self.lock_for_writing()
        cdef Status status = ingest_rows(&self.state, &values, weights, &workspace, &position)
        self.unlock()
        free_workspace(&workspace)
        if status != OK:
            raise_status(status, position if position >= 0 else None)
        return 0

    cdef int add_under_lock(self, double value) except -1:
        """Add a finite value under the lock."""
        cdef Workspace workspace = new_workspace()
        self.lock_for_writing()
        cdef Status status = ingest_one(&self.state, value, &workspace)
        self.unlock()
        free_workspace(&workspace)
        return raise_status(status)

    def _configure(self, compression, scale, nan_policy):
        if nan_policy not in ("omit", "raise"):
            raise ValueError(f"nan_policy must be 'omit' or 'raise', not {nan_policy!r}")
        cdef State fresh = new_state(
            checked_compression(compression), scale_code(scale), nan_policy == "raise"
        )
        self.lock_for_writing()
        clear_state(&self.state)
        self.state = fresh
        self.unlock()

    def add(self, value, weight=1.0):
        """Add one value.

        Parameters
        ----------
        value : float or None
            NaN and None are missing values.
        weight : float
            How many times the value counts. With zero, nothing changes.

        Raises
        ------
        ValueError, TypeError
            As `update` does.
        """
        cdef double x = to_real(value), w = to_real(weight)
        cdef bint added = False
        if isfinite(x) and ctd_try_lock(&self.spinlock):
            added = not self.holder and (
                buffer_one(&self.state.pending, x, w) or (w == 1 and add_directly(&self.state, x))
            )
            self.unlock()
        if added:
            return
        if isfinite(x) and w == 1:
            self.add_under_lock(x)
            return
        cdef Chunk weight_chunk = chunk_of_floats(&w, 1)
        cdef Source weights = source_of(&weight_chunk)
        self.write(chunk_of_floats(&x, 1), NULL if w == 1 else &weights)

    def _update_plain(self, values):
        """Add a short list, or a NumPy array of one axis and one piece. False for anything else."""
        cdef double copied[SHORT_LIST]
        cdef Py_buffer view
        cdef Chunk chunk
        cdef Py_ssize_t n = 0
        if type(values) is list and len(<list>values) <= SHORT_LIST:
            for value in <list>values:
                if n == SHORT_LIST or not (PyFloat_Check(value) or type(value) is int):
                    return False
                copied[n] = to_real(value)
                n += 1
            self.write(chunk_of_floats(copied, n), NULL)
            return True
        if type(values) is not ndarray:
            return False
        try:
            PyObject_GetBuffer(values, &view, PyBUF_RECORDS_RO)
        except ValueError:  # dates have no buffer format
            return False
        try:
            if not describe_buffer(&view, &chunk) or chunk.size > SHORT_ARRAY:
                return False
            self.write(chunk, NULL)
            return True
        finally:
            PyBuffer_Release(&view)

    def _update_pieces(self, pieces, Py_ssize_t start):
        """Add all the (values, weights or None) pieces, or none. `start` numbers the first row."""
        cdef Numbers values, weights
        cdef Draft draft
        with Draft(self) as draft:
            for values, weights in pieces:
                if values is None or (weights is not None and len(weights) != len(values)):
                    raise ValueError("values and weights differ in length")
                write_to(draft, &values.source, NULL if weights is None else &weights.source, start)
                start += values.source.size

    def _merge(self, others):
        """Merge all the digests of an iterable, or none."""
        cdef Status status
        cdef Draft draft
        with Draft(self) as draft:
            for other in others:
                if not isinstance(other, Digest):
                    raise TypeError(f"can only merge TDigest, not {type(other).__name__}")
                (<Digest>other).lock()
                with nogil:
                    status = merge_digest(&draft.state, &(<Digest>other).state, &draft.workspace)
                    (<Digest>other).unlock()
                raise_status(status)
                PyErr_CheckSignals()

    def _decay(self, double factor):
        cdef Draft draft
        with Draft(self) as draft:
            raise_status(decay(&draft.state, factor, &draft.workspace))

    def _rescale(self, double factor, double offset):
        cdef Draft draft
        with Draft(self) as draft:
            raise_status(rescale(&draft.state, factor, offset, &draft.workspace))

    def clear(self):
        """Forget every value, keeping the settings."""
        self.lock_for_writing()
        clear_state(&self.state)
        self.unlock()

    def _snapshot(self):
        """A copy without a subclass's attributes."""
        return self.snapshot()

    def _export(self):
        """A dict of the statistics, and rows of low, high, mean, weight and the two doubts."""
        cdef Digest copy = self.snapshot()
        return export_table(&copy.state)

    def _restore(self, header, table):
        """The inverse of `_export`."""
        cdef Draft draft
        with Draft(self) as draft:
            import_table(&draft.state, header, table)

    def to_bytes(self, *, bint full=False):
        """Store the digest as portable bytes.

        Parameters
        ----------
        full : bool
            Whether the loaded digest must also take later values just as this one would, at the
            price of more bytes.

        Returns
        -------
        bytes
            `from_bytes` loads them with the same answers and bounds.
        """
        cdef Workspace workspace = new_workspace()
        self.lock()
        cdef Bytes stored = encode(&self.state, full, &workspace)
        self.unlock()
        try:
            if stored.data == NULL:
                raise MemoryError
            return stored.data[:stored.size]
        finally:
            free_workspace(&workspace)

    @classmethod
    def from_bytes(cls, data):
        """Load a digest from bytes.

        Parameters
        ----------
        data : bytes-like
            What `to_bytes` gave, in this release or an earlier one.

        Returns
        -------
        TDigest

        Raises
        ------
        ValueError
            If they are damaged, or of a newer format.
        """
        return loaded(new_instance(cls), data)

    @classmethod
    def _from_pickle(cls, data):
        """As `from_bytes`, without running `__init__`. Pickles name this, so it must stay."""
        return loaded(Digest.__new__(cls), data)

    @classmethod
    def _for_loading(cls):
        return new_instance(cls)

    def __sizeof__(self):
        self.lock()
        cdef size_t held = state_bytes(&self.state)
        self.unlock()
        return type(self).__basicsize__ + held


cdef Digest loaded(Digest digest, object data):
    """Fill a digest that nobody else holds."""
    cdef bytes frozen = data if type(data) is bytes else bytes(memoryview(data))
    cdef Bytes stored = Bytes(frozen, len(frozen))
    cdef Workspace workspace = new_workspace()
    cdef const char* problem = decode(stored, &digest.state, &workspace)
    free_workspace(&workspace)
    if problem != NULL:
        clear_state(&digest.state)
        raise_decoding_problem(problem, stored)
    return digest


cdef Digest new_instance(type cls):
    """Loading runs a subclass's `__init__`, which may set attributes, unless it needs arguments."""
    if cls is not public_class:
        try:
            return cls()
        except TypeError as error:
            if error.__traceback__.tb_next is not None:  # raised inside it, not by the call
                raise
    return Digest.__new__(cls)


def set_public_class(type subclass, names):
    """Name the wrapper class, and make these methods its own: CPython takes its shortcut to a C
    method only for instances of exactly the method's class."""
    global public_class
    if not issubclass(subclass, Digest):
        raise TypeError("expected a subclass of Digest")
    public_class = subclass
    for name in names:
        method = getattr(Digest, name)
        if type(method) is type(list.append):
            method = PyDescr_NewMethod(
                <PyTypeObject*>subclass, (<PyMethodDescrObject*>method).d_method
            )
        setattr(subclass, name, method)
