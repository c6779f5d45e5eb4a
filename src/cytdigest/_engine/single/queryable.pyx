# cython: embedsignature=True, embedsignature.format=clinic
"""What Python can ask of one digest: estimates, bounds, settings and statistics."""

cimport cython
from cpython.float cimport PyFloat_Check
from cpython.mem cimport PyMem_RawFree
from libc.math cimport NAN, sqrt

from cytdigest._engine.single.reals cimport to_real
from cytdigest._engine.single.settings cimport method_code
from cytdigest._engine.base.centroid cimport clamp
from cytdigest._engine.base.state cimport State, View, all_stats, extremes
from cytdigest._engine.base.stats cimport Stats, reported_mean, reported_sum
from cytdigest._engine.read.methods cimport LINEAR
from cytdigest._engine.read.queries cimport (
    CDF, CDF_BOUNDS, QUANTILE, QUANTILE_BOUNDS, SF, WEIGHT_UP_TO, answer, gives_bounds,
    takes_levels,
)
from cytdigest._engine.read.spread cimport median_deviation, trimmed_mean
from cytdigest._engine.read.view cimport detached_view

import numpy as np

from cytdigest._engine.base.size_rule import SCALE_NAMES
from cytdigest._engine.single.reals import real_array

cdef enum:
    MANY_QUERIES = 512  # enough to pay for copying the view and releasing the GIL

# Equal literals are one object, so the default method is known without comparing text.
cdef str DEFAULT_METHOD = "linear"


cdef inline Method method_named(object name) except *:
    return LINEAR if name is DEFAULT_METHOD else <Method>method_code(name)


cdef int refuse_level(double level, double out_of) except -1:
    name = "quantile" if out_of == 1 else "percentile"
    raise ValueError(f"a {name} must be from 0 to {out_of:g}, not {level}")


cdef object ask_many(Queryable digest, Query query, Method method, object array, double out_of):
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


@cython.auto_pickle(False)
cdef class Queryable(Guarded):
    """The base of `Digest`, with the calls that only read it."""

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

    def quantile(self, q, method="linear"):
        """Estimate the value that has a share `q` of the weight below it.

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

    def percentile(self, p, method="linear"):
        """Estimate a quantile whose level is given in percent.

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

    def quantile_bounds(self, q, method="linear"):
        """Give a range that is certain to contain the exact quantile of the values added.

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
        """Estimate the share of the weight at or below `x`.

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
        """Estimate the share of the weight above `x`.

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
        """Give a range that is certain to contain the exact share of the weight at or below `x`.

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


# What the properties read: this is there to be copied,
cdef struct Recorded:
    double compression
    int scale
    bint refuses_missing
    unsigned long long count
    unsigned long long missing


cdef Recorded recorded(Queryable digest) noexcept:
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


cdef Measured measured(Queryable digest) noexcept:
    cdef Measured now
    digest.lock()
    now.stats = all_stats(&digest.state, False)
    extremes(&digest.state, &now.least, &now.most)
    digest.unlock()
    return now
