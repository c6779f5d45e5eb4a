"""Bounds on quantiles and ranks. They rest on the ranks and doubts, and never on the curves."""

from libc.math cimport INFINITY, isfinite, isnan

from cytdigest._engine.base.buckets cimport blur_at
from cytdigest._engine.base.centroid cimport Centroid
from cytdigest._engine.base.curve cimport Curve
from cytdigest._engine.base.grid cimport next_up
from cytdigest._engine.read.methods cimport interpolate, position_of, whole_part
from cytdigest._engine.read.view cimport curve_of, nearest_centroid, stored_centroid, total_of


cdef struct Range:
    double low
    double high


cdef inline Range range_of(View* view, Py_ssize_t i) noexcept nogil:
    """Centroid i's range as it is stored. Its curve has that ready, unless it may be a bucket."""
    cdef Centroid stored
    cdef Curve curve
    if view.from_buckets:
        stored_centroid(view, i, &stored)
        return Range(stored.low, stored.high)
    curve = curve_of(view, i)
    return Range(curve.low, curve.high)


cdef inline double floor_of_all(const View* view) noexcept nogil:
    """No value lies below this, whatever the blur."""
    return view.centroids.low if view.centroids.doubt_below == 0 else -INFINITY


cdef inline double ceiling_of_all(const View* view) noexcept nogil:
    cdef const Centroid* last = view.centroids + view.size - 1
    return last.high if last.doubt_above == 0 else INFINITY


cdef inline double most_below(View* view, Py_ssize_t i) noexcept nogil:
    """A ceiling on the weight below centroid i's range."""
    cdef double doubt
    if i == view.size:
        return total_of(view)
    doubt = view.centroids[i].doubt_below
    return view.ranks[i] + doubt + (2 * view.weight_error if i or doubt else 0)


cdef inline double least_through(View* view, Py_ssize_t i) noexcept nogil:
    """A floor on the weight at or below the top of centroid i's range."""
    cdef double doubt
    if i < 0:
        return 0
    doubt = view.centroids[i].doubt_above
    return view.ranks[i + 1] - doubt - (
        2 * view.weight_error if i + 1 < view.size or doubt else 0
    )


cdef double lower_bound(View* view, double rank) noexcept nogil:
    """A value at or below the least x that has `rank` of weight at or below it."""
    cdef Py_ssize_t good = -1, bad = view.size, i
    while bad - good > 1:
        i = (good + bad) // 2
        if most_below(view, i) < rank:
            good = i
        else:
            bad = i
    if good < 0:
        return floor_of_all(view)
    cdef double low = range_of(view, good).low
    return max(low - blur_at(view.blur, low), floor_of_all(view))


cdef double upper_bound(View* view, double rank) noexcept nogil:
    """A value at or above that x."""
    cdef Py_ssize_t bad = -1, good = view.size, i
    while good - bad > 1:
        i = (good + bad) // 2
        if least_through(view, i) >= rank:
            good = i
        else:
            bad = i
    if good == view.size:
        return INFINITY
    cdef double high = range_of(view, good).high
    return min(high + blur_at(view.blur, high), ceiling_of_all(view))


cdef (double, double) quantile_bounds(View* view, Method method, double q) noexcept nogil:
    cdef double rank, position, low, high, next_low, next_high
    if not view.grain.whole_weights:
        if q == 0 and view.centroids.doubt_below == 0 and not view.from_buckets:
            return view.centroids.low, view.centroids.low
        rank = max(q * total_of(view), next_up(0))  # the least value has some weight
        return lower_bound(view, rank), upper_bound(view, rank)
    position = position_of(method, total_of(view), q)
    rank = whole_part(position) + 1
    low = lower_bound(view, rank)
    high = upper_bound(view, rank)
    if position == rank - 1:
        return low, high
    next_low = lower_bound(view, rank + 1)
    next_high = upper_bound(view, rank + 1)
    if low == high and next_low == next_high and isfinite(next_low - low):
        low = interpolate(low, next_low, position - (rank - 1))
        return low, low
    return low, next_high


cdef inline (double, double) unblurred_cdf_bounds(View* view, double x) noexcept nogil:
    cdef Py_ssize_t i = nearest_centroid(view, x)
    cdef Range near = range_of(view, i)
    cdef double total = total_of(view)
    if not isfinite(x):
        return (x, x) if isnan(x) else (<double>(x > 0), <double>(x > 0))
    return (
        max(least_through(view, i - (x < near.high)) / total, 0.0),
        min(most_below(view, i + (x >= near.low)) / total, 1.0),
    )


cdef (double, double) cdf_bounds(View* view, double x) noexcept nogil:
    if view.blur.units == 0 or not (isfinite(x) and floor_of_all(view) <= x < ceiling_of_all(view)):
        return unblurred_cdf_bounds(view, x)
    cdef double blur = blur_at(view.blur, x)
    return unblurred_cdf_bounds(view, x - blur)[0], unblurred_cdf_bounds(view, x + blur)[1]
