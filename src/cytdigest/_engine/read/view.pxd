# A view is a digest as queries read it: with the pending values merged in, each centroid rounded as
# storage would round it, and the running ranks worked out. base/state.pxd has the struct.

from libc.math cimport log

from cytdigest._engine.base.centroid cimport Centroid, last_starting_by
from cytdigest._engine.base.curve cimport Curve
from cytdigest._engine.base.grid cimport ordinal, roundest
from cytdigest._engine.base.rounding cimport Span, set_range
from cytdigest._engine.base.state cimport LOGARITHMIC_RANGE, UNFITTED, Fit, State, View, Workspace


# A view that lasts until the workspace is next used or the digest changes. NULL: out of memory.
cdef View* passing_view(const State* state, Workspace* workspace) noexcept nogil

# Bring `state.view` up to date. NULL: out of memory.
cdef View* renew_view(State* state) noexcept nogil

# A copy that stands alone, with every curve ready, for many queries. The caller frees it.
cdef View* detached_view(View* view) noexcept nogil

# Fill `rounded` with centroid i as it is stored, and return its mean.
cdef double stored_centroid(const View* view, Py_ssize_t i, Centroid* rounded) noexcept nogil

# Fit the curve of centroid i as it is stored, and remember it in `view.fits`.
cdef void fit_curve(View* view, Py_ssize_t i) noexcept nogil

# The curve of a bucket that holds whole weights. Its ends are drawn in to where its outermost
# values are likely to be, so they bound nothing.
cdef Curve bucket_curve(const View* view, Py_ssize_t i) noexcept nogil


cdef inline View* current_view(State* state) noexcept nogil:
    cdef View* view = state.view
    if view != NULL and view.pending == state.pending.size and view.ranked == view.size:
        return view
    return renew_view(state)


cdef inline double total_of(const View* view) noexcept nogil:
    return view.ranks[view.size]


cdef inline Py_ssize_t holding_rank(const View* view, double rank) noexcept nogil:
    """The last centroid that starts at or below a rank."""
    cdef Py_ssize_t first = 0, size = view.size, half
    while size > 1:
        half = size >> 1
        first = first + half if view.ranks[first + half] <= rank else first
        size -= half
    return first


cdef inline Py_ssize_t nearest_centroid(const View* view, double x) noexcept nogil:
    """The only centroid whose rounded range can hold x."""
    cdef Py_ssize_t i = last_starting_by(view.centroids, view.size, x)
    if x > view.centroids[i].high and i + 1 < view.size:
        return i + (x >= roundest(view.centroids[i].high, view.centroids[i + 1].low))
    return i


cdef inline Curve curve_of(View* view, Py_ssize_t i) noexcept nogil:
    if view.curves != NULL:
        return view.curves[i]
    cdef Centroid centroid = view.centroids[i]
    if centroid.low == centroid.high:
        return Curve(centroid.low, centroid.high, centroid.weight, 1, 0)
    if view.from_buckets and view.grain.whole_weights and centroid.weight == 1:
        return bucket_curve(view, i)
    if view.fits[i].kind == UNFITTED:
        fit_curve(view, i)
    cdef Fit fit = view.fits[i]
    cdef Span span = Span(
        ordinal(centroid.low) >> fit.low_bits << fit.low_bits,
        ((ordinal(centroid.high) >> fit.high_bits) + 1) << fit.high_bits,
    )
    set_range(&centroid, span, &view.grain)
    return Curve(
        centroid.low, centroid.high, centroid.weight, fit.bend,
        log(centroid.high / centroid.low) if fit.kind == LOGARITHMIC_RANGE else 0,
    )
