from cytdigest._engine.base.state cimport View
from cytdigest._engine.read.methods cimport Method


cdef enum Query:
    QUANTILE
    CDF
    SF
    WEIGHT_UP_TO
    QUANTILE_BOUNDS
    CDF_BOUNDS


cdef inline bint takes_levels(Query query) noexcept nogil:
    """Whether its arguments are shares of the weight, rather than values."""
    return query == QUANTILE or query == QUANTILE_BOUNDS


cdef inline bint gives_bounds(Query query) noexcept nogil:
    """Whether it has two answers for each argument, a low and a high."""
    return query == QUANTILE_BOUNDS or query == CDF_BOUNDS


# Answer for each of n arguments; levels are already checked. Only quantiles and their bounds heed
# `method`. Bounds put the n lows first, and then the n highs. An empty digest answers NaN.
cdef void answer(
    View* view, Query query, Method method, const double* arguments, Py_ssize_t n, double* answers
) noexcept nogil

# The value with `rank` of the weight before it, which lies in centroid i.
cdef double value_in(View* view, Py_ssize_t i, double rank) noexcept nogil
cdef double quantile(View* view, Method method, double q) noexcept nogil
