"""Makes the views that queries read."""

from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from cytdigest._engine.base.buckets cimport value_inside
from cytdigest._engine.base.centroid cimport Centroids, are_single_values
from cytdigest._engine.base.curve cimport fit
from cytdigest._engine.base.rounding cimport round_centroid, rounded_span
from cytdigest._engine.base.state cimport (
    PLAIN_RANGE, free_workspace, is_foreign, new_workspace, reserve
)
from cytdigest._engine.base.stats cimport Stats
from cytdigest._engine.kernels.chosen cimport bit_length
from cytdigest._engine.merge.merging cimport merge_pending


cdef inline size_t curve_bytes(const State* state, const Centroids* centroids) noexcept nogil:
    """What a view keeps of each centroid's curve: all of it, its `Fit`, or nothing."""
    if is_foreign(state):
        return sizeof(Curve)
    return 0 if are_single_values(centroids.data, centroids.size) else sizeof(Fit)


cdef inline size_t view_bytes(Py_ssize_t size, size_t each_curve) noexcept nogil:
    """For the struct, the ranks and the curves; a multiple of 8."""
    return sizeof(View) + (size + 1) * sizeof(double) + (size * each_curve + 7) // 8 * 8


cdef inline void lay_out(View* view, size_t each_curve, size_t held) noexcept nogil:
    view.ranks = <double*>(view + 1)
    view.curves = NULL
    view.fits = NULL
    if each_curve == sizeof(Curve):
        view.curves = <Curve*>(view.ranks + view.size + 1)
    elif each_curve:
        view.fits = <Fit*>memset(view.ranks + view.size + 1, UNFITTED, view.size * sizeof(Fit))
    view.held_floats = held // sizeof(double)


cdef inline void count_ranks(View* view) noexcept nogil:
    cdef Py_ssize_t i
    cdef double rank = view.ranks[view.ranked]
    for i in range(view.ranked, view.size):
        rank += view.centroids[i].weight
        view.ranks[i + 1] = rank
    view.ranked = view.size


cdef inline View* start_view(
    void* memory, size_t held, const State* state, const Centroids* centroids, const Stats* stats
) noexcept nogil:
    cdef View* view = <View*>memory
    cdef Py_ssize_t i
    if view == NULL:
        return NULL
    view.centroids = centroids.data
    view.size = centroids.size
    view.from_buckets = state.from_buckets
    view.grain = stats.grain
    view.blur = state.blur
    view.weight_error = stats.weight_error
    view.foreign_means = state.foreign_means
    view.pending = state.pending.size
    lay_out(view, curve_bytes(state, centroids), held)
    if is_foreign(state):  # these are not rounded, nor are their bends
        for i in range(view.size):
            if view.from_buckets and view.grain.whole_weights:
                view.curves[i] = bucket_curve(view, i)
            else:
                view.curves[i] = fit(view.centroids + i, &view.grain, True)
    view.ranks[0] = view.ranked = 0
    count_ranks(view)
    return view


cdef View* passing_view(const State* state, Workspace* workspace) noexcept nogil:
    cdef Stats stats
    cdef const Centroids* centroids = merge_pending(state, &stats, workspace)
    if centroids == NULL:
        return NULL
    cdef size_t held = view_bytes(centroids.size, curve_bytes(state, centroids))
    return start_view(
        reserve(&workspace.output, held // sizeof(double)), held, state, centroids, &stats
    )


cdef View* renew_view(State* state) noexcept nogil:
    cdef Workspace workspace
    cdef Stats stats
    cdef const Centroids* centroids
    cdef size_t held, copied
    if state.view != NULL and state.view.pending == state.pending.size:
        count_ranks(state.view)  # values have gone straight to their centroids
        return state.view
    PyMem_RawFree(state.view)
    state.view = NULL
    workspace = new_workspace()
    centroids = merge_pending(state, &stats, &workspace)
    if centroids != NULL:
        held = view_bytes(centroids.size, curve_bytes(state, centroids))
        copied = centroids.size * sizeof(Centroid) if state.pending.size else 0
        state.view = start_view(
            PyMem_RawMalloc(held + copied), held + copied, state, centroids, &stats
        )
        if state.view != NULL and copied:
            state.view.centroids = <Centroid*>memcpy(
                <char*>state.view + held, centroids.data, copied
            )
    free_workspace(&workspace)
    return state.view


cdef View* detached_view(View* view) noexcept nogil:
    cdef Py_ssize_t size = view.size, i
    cdef size_t held = view_bytes(size, sizeof(Curve))
    cdef View* copy = <View*>PyMem_RawMalloc(held + size * (sizeof(Centroid) + sizeof(double)))
    if copy == NULL:
        return NULL
    memcpy(copy, view, sizeof(View) + (size + 1) * sizeof(double))
    lay_out(copy, sizeof(Curve), held)
    copy.centroids = <Centroid*>(<char*>copy + held)
    if view.foreign_means != NULL:
        copy.foreign_means = <double*>memcpy(
            <Centroid*>copy.centroids + size, view.foreign_means, size * sizeof(double)
        )
    for i in range(size):
        (<Centroid*>copy.centroids)[i] = view.centroids[i]
        copy.curves[i] = curve_of(view, i)
    return copy


cdef double stored_centroid(const View* view, Py_ssize_t i, Centroid* rounded) noexcept nogil:
    if view.foreign_means != NULL:
        rounded[0] = view.centroids[i]
        return view.foreign_means[i]
    cdef Span span = rounded_span(view.centroids + i, i == 0, i + 1 == view.size, &view.grain)
    return round_centroid(view.centroids + i, span, &view.grain, rounded)


cdef inline int differing_bits(uint64_t a, uint64_t b) noexcept nogil:
    """How many low bits must go for two ordinals to be equal; at most 63."""
    return bit_length((a ^ b) << 1 | 1) - 1


cdef void fit_curve(View* view, Py_ssize_t i) noexcept nogil:
    cdef const Centroid* live = view.centroids + i
    cdef Span span = rounded_span(live, i == 0, i + 1 == view.size, &view.grain)
    cdef Centroid rounded
    round_centroid(live, span, &view.grain, &rounded)
    cdef Curve curve = fit(&rounded, &view.grain, False)
    view.fits[i].bend = <float>curve.bend
    view.fits[i].kind = LOGARITHMIC_RANGE if curve.log_ratio != 0 else PLAIN_RANGE
    view.fits[i].low_bits = differing_bits(span.start, ordinal(live.low))
    view.fits[i].high_bits = differing_bits(span.stop - 1, ordinal(live.high))


cdef Curve bucket_curve(const View* view, Py_ssize_t i) noexcept nogil:
    cdef Centroid bucket, inner
    cdef double mean = stored_centroid(view, i, &bucket)
    cdef double width = bucket.high - bucket.low
    # Of w values spread evenly by chance, the outermost lie 1 / (w + 1) of the range inside it.
    cdef double share = 2 / (bucket.weight + 1), to_mean = mean - bucket.low
    inner = bucket
    if i > 0:  # the digest's own ends stay, since they are its `min` and `max`
        inner.low = value_inside(&bucket, &view.grain.step, share * to_mean)
    if i + 1 < view.size:
        inner.high = value_inside(&bucket, &view.grain.step, width - share * (width - to_mean))
    if bucket.weight == 1 and view.size == 1:
        inner.low = inner.high = value_inside(&bucket, &view.grain.step, to_mean)
    elif bucket.weight == 1:
        inner.low = inner.high = inner.high if i + 1 == view.size else inner.low
    inner.high = max(inner.high, inner.low)
    inner.mean_offset = mean - inner.low
    return fit(&inner, &view.grain, True)
