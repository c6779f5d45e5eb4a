"""Makes the views that queries read."""

from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from libc.string cimport memcpy, memset

from cytdigest._engine.base.centroid cimport Centroids, are_single_values
from cytdigest._engine.base.curve cimport fit
from cytdigest._engine.base.rounding cimport round_centroid, rounded_span
from cytdigest._engine.base.state cimport free_workspace, is_foreign, new_workspace, reserve
from cytdigest._engine.base.stats cimport Stats
from cytdigest._engine.kernels.chosen cimport bit_length
from cytdigest._engine.merge.merging cimport merge_pending


cdef inline size_t curve_bytes(const State* state, const Centroids* centroids) noexcept nogil:
    """What a view keeps of each centroid's curve: all of it, its bend and end bits, or nothing."""
    if is_foreign(state):
        return sizeof(Curve)
    return 0 if are_single_values(centroids.data, centroids.size) else sizeof(float) + 2


cdef inline size_t view_bytes(Py_ssize_t size, size_t each_curve) noexcept nogil:
    """For the struct, the ranks and the curves; a multiple of 8."""
    return sizeof(View) + (size + 1) * sizeof(double) + (size * each_curve + 7) // 8 * 8


cdef inline void lay_out(View* view, size_t each_curve, size_t held) noexcept nogil:
    view.ranks = <double*>(view + 1)
    view.curves = NULL
    view.bends = NULL
    if each_curve == sizeof(Curve):
        view.curves = <Curve*>(view.ranks + view.size + 1)
    elif each_curve:
        view.bends = <float*>memset(view.ranks + view.size + 1, 0, view.size * sizeof(float))
    view.held_bytes = held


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
    view.grain = stats.grain
    view.weight_error = stats.weight_error
    view.foreign_means = state.foreign_means
    view.pending = state.pending.size
    lay_out(view, curve_bytes(state, centroids), held)
    for i in range(view.size if view.curves else 0):  # these are not rounded, nor are their bends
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
    cdef View* copy = <View*>PyMem_RawMalloc(held + size * sizeof(Centroid))
    if copy == NULL:
        return NULL
    memcpy(copy, view, sizeof(View) + (size + 1) * sizeof(double))
    lay_out(copy, sizeof(Curve), held)
    copy.foreign_means = NULL
    copy.centroids = <Centroid*>(<char*>copy + held)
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


cdef void fit_curve(View* view, Py_ssize_t i) noexcept nogil:
    cdef const Centroid* live = view.centroids + i
    cdef Span span = rounded_span(live, i == 0, i + 1 == view.size, &view.grain)
    cdef Centroid rounded
    round_centroid(live, span, &view.grain, &rounded)
    cdef Curve curve = fit(&rounded, &view.grain, False)
    view.bends[i] = <float>(-curve.bend if curve.log_ratio != 0 else curve.bend)
    end_bits(view, i)[0] = bit_length((span.start ^ ordinal(live.low)) << 1 | 1) - 1
    end_bits(view, i)[1] = bit_length(((span.stop - 1) ^ ordinal(live.high)) << 1 | 1) - 1
