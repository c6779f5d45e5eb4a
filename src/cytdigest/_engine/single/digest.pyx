"""The extension type: it turns Python's calls into the engine's."""

cimport cython
from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cpython.float cimport PyFloat_Check
from cpython.mem cimport PyMem_RawFree
from cpython.object cimport PyTypeObject
from libc.math cimport NAN, isfinite, sqrt

from cytdigest._engine.single.locking cimport Draft, ctd_try_lock
from cytdigest._engine.single.numbers cimport Numbers, describe_buffer
from cytdigest._engine.single.reals cimport to_real
from cytdigest._engine.single.settings cimport checked_compression, method_code, scale_code
from cytdigest._engine.base.centroid cimport clamp
from cytdigest._engine.base.source cimport Source, chunk_of_floats, source_of
from cytdigest._engine.base.state cimport (
    OK, State, Status, View, Workspace, all_stats, clear_state, extremes, free_workspace,
    new_state, new_workspace, raise_status, state_bytes,
)
from cytdigest._engine.base.stats cimport Stats, reported_mean, reported_sum
from cytdigest._engine.kernels.chosen cimport Chunk
from cytdigest._engine.read.methods cimport LINEAR
from cytdigest._engine.read.queries cimport (
    CDF, CDF_BOUNDS, QUANTILE, QUANTILE_BOUNDS, SF, WEIGHT_UP_TO, answer, gives_bounds,
    takes_levels,
)
from cytdigest._engine.read.spread cimport median_deviation, trimmed_mean
from cytdigest._engine.read.view cimport detached_view
from cytdigest._engine.store.codec cimport Bytes, decode, encode, raise_decoding_problem
from cytdigest._engine.store.tables cimport export_table, import_table
from cytdigest._engine.write.digests cimport merge_digest
from cytdigest._engine.write.direct cimport add_directly, ingest_one
from cytdigest._engine.write.ingest cimport SHORT_WRITE, ingest_rows
from cytdigest._engine.write.pending cimport buffer_one
from cytdigest._engine.write.transform cimport decay, rescale

import numpy as np

from cytdigest._engine.single.reals import real_array
from cytdigest._engine.tdigest_core import SCALE_NAMES


cdef extern from "Python.h":
    ctypedef struct PyMethodDescrObject:
        void* d_method

    object PyDescr_NewMethod(PyTypeObject* owner, void* method)


cdef enum:
    SHORT_LIST = 256       # values that `_update_few` will copy out of a list
    SHORT_ARRAY = 1 << 18  # and take from an array; it is less than a piece of a longer one
    MANY_QUERIES = 512     # enough to pay for copying the view and releasing the GIL

cdef object ndarray = np.ndarray
cdef type public_class = None
cdef str DEFAULT_METHOD = "linear"


cdef inline Method method_named(object name) except *:
    return LINEAR if name is DEFAULT_METHOD else <Method>method_code(name)


cdef int refuse_level(double level, double out_of) except -1:
    name = "quantile" if out_of == 1 else "percentile"
    raise ValueError(f"a {name} must be from 0 to {out_of:g}, not {level}")


cdef object ask_many(Digest digest, Query query, Method method, object array, double out_of):
    cdef const double[::1] arguments = array.reshape(-1)
    cdef Py_ssize_t n = arguments.shape[0], i
    cdef View* view
    cdef double[::1] out
    result = np.empty((2, *array.shape) if gives_bounds(query) else array.shape)
    out = result.reshape(-1)
    if takes_levels(query):
        for i in range(n):
            if not 0 <= arguments[i] <= out_of:
                refuse_level(arguments[i], out_of)
        if out_of != 1:
            arguments = array.reshape(-1) / out_of
    if n:
        view = digest.lock_view()
        if n < max(MANY_QUERIES, view.size):
            answer(view, query, method, &arguments[0], n, &out[0])
            digest.unlock()
        else:
            view = detached_view(view)
            digest.unlock()
            if view == NULL:
                raise MemoryError
            with nogil:
                answer(view, query, method, &arguments[0], n, &out[0])
                PyMem_RawFree(<void*>view)
    return (result[0], result[1]) if gives_bounds(query) else result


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
cdef class Digest(Guarded):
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

    cdef object ask(self, Query query, Method method, object argument, double out_of):
        """Answer for a number or an array. Levels are out of `out_of`: 1, or 100 in percent."""
        cdef double x
        cdef double answers[2]
        if not (PyFloat_Check(argument) or type(argument) is int):
            array = real_array(argument)
            if array.ndim:
                return ask_many(self, query, method, array, out_of)
            argument = array.item()
        x = to_real(argument)
        if takes_levels(query):
            if not 0 <= x <= out_of:
                refuse_level(x, out_of)
            if out_of != 1:
                x /= out_of
        answer(self.lock_view(), query, method, &x, 1, answers)
        self.unlock()
        if gives_bounds(query):
            return answers[0], answers[1]
        return answers[0]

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
        """add($self, /, value, weight=1.0)\n--\n
        Add one value.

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

    def _update_few(self, values):
        """Add a short list of floats or a short array of numbers. False, for anything else."""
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
        """clear($self, /)\n--\n
        Forget every value, keeping the settings.
        """
        self.lock_for_writing()
        clear_state(&self.state)
        self.unlock()

    def _snapshot(self):
        """A copy without a subclass's attributes."""
        return self.snapshot()

    def quantile(self, q, method=DEFAULT_METHOD):
        """quantile($self, /, q, method='linear')\n--\n
        Estimate the value that has a share `q` of the weight below it.

        Parameters
        ----------
        q : float or array_like
            Levels from 0 to 1.
        method : str
            Any of `np.quantile`'s. With fractional weights they all mean "inverted_cdf".

        Returns
        -------
        float or ndarray
            In the shape of `q`. NaN when empty.

        Raises
        ------
        ValueError
            For a level that is out of range or NaN, and an unknown method.

        Examples
        --------
        >>> td.TDigest.from_values([10, 30]).quantile(0.5)
        20.0
        """
        return self.ask(QUANTILE, method_named(method), q, 1)

    def percentile(self, p, method=DEFAULT_METHOD):
        """percentile($self, /, p, method='linear')\n--\n
        Estimate a quantile whose level is given in percent.

        Parameters
        ----------
        p : float or array_like
            Levels from 0 to 100.
        method : str
            As for `quantile`.

        Returns
        -------
        float or ndarray
            `quantile(p / 100)`.

        Raises
        ------
        ValueError
            As `quantile` does.
        """
        return self.ask(QUANTILE, method_named(method), p, 100)

    def quantile_bounds(self, q, method=DEFAULT_METHOD):
        """quantile_bounds($self, /, q, method='linear')\n--\n
        Give a range that is certain to contain the exact quantile of the values added.

        Parameters
        ----------
        q, method
            As for `quantile`.

        Returns
        -------
        low, high : float or ndarray
            Each in the shape of `q`. NaN when empty.

        Raises
        ------
        ValueError
            As `quantile` does.
        """
        return self.ask(QUANTILE_BOUNDS, method_named(method), q, 1)

    def cdf(self, x):
        """cdf($self, /, x)\n--\n
        Estimate the share of the weight at or below `x`.

        Parameters
        ----------
        x : float or array_like
            Values, which may be infinite.

        Returns
        -------
        float or ndarray
            From 0 to 1, in the shape of `x`. NaN for a NaN, and when empty.

        Examples
        --------
        >>> td.TDigest.from_values([1, 2, 2, 5]).cdf(2)
        0.75
        """
        return self.ask(CDF, LINEAR, x, 1)

    def sf(self, x):
        """sf($self, /, x)\n--\n
        Estimate the share of the weight above `x`.

        Parameters
        ----------
        x : float or array_like
            As for `cdf`.

        Returns
        -------
        float or ndarray
            `1 - cdf(x)`.
        """
        return self.ask(SF, LINEAR, x, 1)

    def cdf_bounds(self, x):
        """cdf_bounds($self, /, x)\n--\n
        Give a range that is certain to contain the exact share of the weight at or below `x`.

        Parameters
        ----------
        x : float or array_like
            As for `cdf`.

        Returns
        -------
        low, high : float or ndarray
            Each in the shape of `x`. NaN for a NaN, and when empty.
        """
        return self.ask(CDF_BOUNDS, LINEAR, x, 1)

    def _weight_up_to(self, x):
        return self.ask(WEIGHT_UP_TO, LINEAR, x, 1)

    def _trimmed_mean(self, double low, double high):
        cdef View* view = self.lock_view()
        cdef double mean = trimmed_mean(view, low, high) if view.size else NAN
        self.unlock()
        return mean

    def _median_deviation(self):
        cdef View* view = self.lock_view()
        cdef double deviation = median_deviation(view) if view.size else NAN
        self.unlock()
        return deviation

    def _has_whole_weights(self):
        return measured(self).stats.grain.whole_weights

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
        """to_bytes($self, /, *, full=False)\n--\n
        Store the digest as portable bytes.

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
        """from_bytes($type, /, data)\n--\n
        Load a digest from bytes.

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

    @property
    def compression(self):
        """The paper's δ. More keeps more centroids, and gives closer answers."""
        return recorded(self).compression

    @property
    def scale(self):
        """The name of the scale function."""
        return SCALE_NAMES[recorded(self).scale]

    @property
    def nan_policy(self):
        """Whether a missing value is skipped ("omit") or refused ("raise")."""
        return "raise" if recorded(self).refuses_missing else "omit"

    @property
    def count(self):
        """The number of values taken, whatever their weights."""
        return recorded(self).count

    @property
    def missing(self):
        """The number of missing values skipped."""
        return recorded(self).missing

    @property
    def total_weight(self):
        """The sum of the weights."""
        return measured(self).stats.weight

    @property
    def min(self):
        """The least value, or NaN when empty."""
        return measured(self).least

    @property
    def max(self):
        """The greatest value, or NaN when empty."""
        return measured(self).most

    @property
    def sum(self):
        """The weighted sum of the values."""
        cdef Measured now = measured(self)
        return reported_sum(&now.stats)

    @property
    def mean(self):
        """The weighted mean of the values, or NaN when empty."""
        cdef Measured now = measured(self)
        return clamp(reported_mean(&now.stats), now.least, now.most)

    @property
    def var(self):
        """The weighted variance (NumPy's `ddof=0`), or NaN when empty."""
        cdef Measured now = measured(self)
        return now.stats.variance if now.stats.count else NAN

    @property
    def std(self):
        """The square root of `var`."""
        return sqrt(self.var)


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
        method = Digest.__dict__[name]
        if type(method) is type(list.append):
            method = PyDescr_NewMethod(
                <PyTypeObject*>subclass, (<PyMethodDescrObject*>method).d_method
            )
        setattr(subclass, name, method)


# What the properties read: this is there to be copied,
cdef struct Recorded:
    double compression
    int scale
    bint refuses_missing
    unsigned long long count
    unsigned long long missing


cdef Recorded recorded(Digest digest) noexcept:
    cdef const State* state = &digest.state
    digest.lock()
    cdef Recorded now = Recorded(
        state.compression, state.scale, state.refuses_missing,
        state.stats.count + state.pending.size, state.missing,
    )
    digest.unlock()
    return now


# and this takes a pass over the pending values.
cdef struct Measured:
    Stats stats
    double least
    double most


cdef Measured measured(Digest digest) noexcept:
    cdef Measured now
    digest.lock()
    now.stats = all_stats(&digest.state, False)
    extremes(&digest.state, &now.least, &now.most)
    digest.unlock()
    return now
