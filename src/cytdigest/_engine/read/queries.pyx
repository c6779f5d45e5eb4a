"""Estimates quantiles and ranks from the centroids' curves."""

from libc.math cimport NAN, isnan

from cytdigest._engine.base.centroid cimport clamp
from cytdigest._engine.base.curve cimport (
    Curve, plain_value, share_of_range, value_at, weight_up_to
)
from cytdigest._engine.base.step cimport has_step
from cytdigest._engine.read.certain cimport cdf_bounds, quantile_bounds
from cytdigest._engine.read.methods cimport interpolate, position_of, whole_part
from cytdigest._engine.read.view cimport curve_of, holding_rank, nearest_centroid, total_of

cdef enum:
    INDEX_SIZE = 1024  # entries in the index that many levels are looked up in


cdef double value_in(View* view, Py_ssize_t i, double rank) noexcept nogil:
    cdef Curve curve = curve_of(view, i)
    return value_at(&curve, &view.grain, rank - view.ranks[i])


cdef inline double value_at_position(
    View* view, const Curve* curve, Py_ssize_t i, double position
) noexcept nogil:
    """With whole weights, where centroid i, whose curve this is, holds the value at or before
    `position`."""
    cdef double index = whole_part(position), rank = index - view.ranks[i], value, following
    if rank + 2 < curve.weight and curve.log_ratio == 0 and not has_step(&view.grain.step):
        # The usual case, without the tests that `value_at` would make twice.
        value = plain_value(curve, share_of_range(curve, rank, curve.weight - 1 - rank))
        following = plain_value(curve, share_of_range(curve, rank + 1, curve.weight - 2 - rank))
    else:
        value = value_at(curve, &view.grain, rank)
        if position == index:
            return value
        following = value_in(view, i + (rank + 1 >= curve.weight and i + 1 < view.size), index + 1)
    return interpolate(value, following, position - index)


cdef double weighted_quantile(View* view, double q) noexcept nogil:
    """The inverted CDF, for weights that are not whole."""
    cdef const double* ranks = view.ranks
    cdef double total = total_of(view)
    cdef Py_ssize_t i
    if q == 1:
        return view.centroids[view.size - 1].high
    # NumPy compares shares, not weights, and the two can round differently.
    i = holding_rank(view, q * total)
    while i > 0 and ranks[i] / total >= q:
        i -= 1
    while ranks[i + 1] / total < q:
        i += 1
    return value_in(view, i, max(q * total, ranks[i]))


cdef double quantile(View* view, Method method, double q) noexcept nogil:
    if not view.grain.whole_weights:
        return weighted_quantile(view, q)
    cdef double position = position_of(method, total_of(view), q)
    cdef Py_ssize_t i = holding_rank(view, position)
    cdef Curve curve = curve_of(view, i)
    return value_at_position(view, &curve, i, position)


cdef void many_quantiles(
    View* view, Method method, const double* levels, Py_ssize_t n, double* answers
) noexcept nogil:
    """For whole weights and a view with its curves. An index by level spares the search."""
    cdef int first[INDEX_SIZE + 1]
    cdef const double* ranks = view.ranks
    cdef Py_ssize_t entry, i = 0, j
    cdef double total = total_of(view), position, level
    for entry in range(INDEX_SIZE + 1):
        position = position_of(method, total, entry / <double>INDEX_SIZE)
        while ranks[i + 1] <= position:
            i += 1
        first[entry] = i
    for j in range(n):
        level = clamp(levels[j], 0, 1)
        position = position_of(method, total, level)
        i = first[<Py_ssize_t>(level * INDEX_SIZE)]
        i += ranks[i + 1] <= position
        if not ranks[i] <= position < ranks[i + 1]:
            i = holding_rank(view, position)
        answers[j] = value_at_position(view, view.curves + i, i, position)


cdef inline double rank_of(View* view, double x) noexcept nogil:
    """The weight at or below x."""
    cdef Py_ssize_t i = nearest_centroid(view, x)
    cdef Curve curve = curve_of(view, i)
    if x >= curve.high:
        return view.ranks[i + 1]
    if not x >= curve.low:
        return x if isnan(x) else view.ranks[i]
    return view.ranks[i] + weight_up_to(&curve, &view.grain, x)


cdef void answer(
    View* view, Query query, Method method, const double* arguments, Py_ssize_t n, double* answers
) noexcept nogil:
    """Levels are clamped again, since another thread may have changed them after their check."""
    cdef double total = total_of(view)
    cdef Py_ssize_t i
    if view.size == 0:
        for i in range(2 * n if gives_bounds(query) else n):
            answers[i] = NAN
    elif query == QUANTILE and view.grain.whole_weights and view.curves and n > INDEX_SIZE // 4:
        many_quantiles(view, method, arguments, n, answers)
    elif query == QUANTILE:
        for i in range(n):
            answers[i] = quantile(view, method, clamp(arguments[i], 0, 1))
    elif query == CDF:
        for i in range(n):
            answers[i] = rank_of(view, arguments[i]) / total
    elif query == SF:
        for i in range(n):
            answers[i] = (total - rank_of(view, arguments[i])) / total
    elif query == WEIGHT_UP_TO:
        for i in range(n):
            answers[i] = rank_of(view, arguments[i])
    elif query == CDF_BOUNDS:
        for i in range(n):
            answers[i], answers[n + i] = cdf_bounds(view, arguments[i])
    else:
        for i in range(n):
            answers[i], answers[n + i] = quantile_bounds(view, method, clamp(arguments[i], 0, 1))
