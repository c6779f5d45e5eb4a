"""Lets a stored digest in only if it keeps every invariant that the engine relies on."""

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, fabs, isfinite, isnan
from libc.stdint cimport int64_t

from cytdigest._engine.base.buckets cimport blur_of
from cytdigest._engine.base.centroid cimport Centroid, Centroids
from cytdigest._engine.base.floats cimport WHOLE_LIMIT
from cytdigest._engine.base.state cimport can_take
from cytdigest._engine.base.stats cimport Stats
from cytdigest._engine.base.step cimport has_step, is_continuous, is_on_step, is_valid_step
from cytdigest._engine.kernels.chosen cimport Step

cdef const char* OUT_OF_MEMORY = "out of memory"
# How far rounding may carry a live centroid's mean outside its range, as a share of the width.
cdef const double MEAN_SLACK = 1e-6


cdef const char* out_of_memory() noexcept nogil:
    return OUT_OF_MEMORY


cdef int raise_problem(const char* problem) except -1:
    if problem == OUT_OF_MEMORY:
        raise MemoryError
    if problem != NULL:
        raise ValueError(f"not a valid digest: {problem.decode()}")
    return 0


cdef const char* set_blur(State* state, double share, double distance) noexcept nogil:
    if not (0 < share <= 1 and distance >= 0 or share == distance == 0):
        return "its blur is impossible"
    state.from_buckets = True
    state.blur = blur_of(share, distance)
    return NULL


cdef inline bint is_whole_weight(double weight) noexcept nogil:
    return weight < WHOLE_LIMIT and weight == <double><int64_t>weight


cdef inline const char* centroid_problem(
    const Centroid* centroid, bint whole, bint from_buckets
) noexcept nogil:
    cdef double width = centroid.high - centroid.low
    if not 0 <= width <= DBL_MAX:
        return "a centroid's range is reversed or not finite"
    if not fabs(centroid.mean_offset - width / 2) <= width * (0.5 + MEAN_SLACK) + DBL_MIN:
        return "a centroid's mean is NaN or outside its range"
    if not 0 < centroid.weight < INFINITY:
        return "a centroid's weight is not positive and finite"
    if not (0 <= centroid.doubt_below < INFINITY and 0 <= centroid.doubt_above < INFINITY):
        return "a centroid's doubt is negative or not finite"
    if whole:
        if not (
            is_whole_weight(centroid.weight) and is_whole_weight(centroid.doubt_below)
            and is_whole_weight(centroid.doubt_above)
        ):
            return "weights are marked as whole but are not"
        if centroid.weight == 1 and width != 0 and not from_buckets:
            return "a single value has a range"
    return NULL


cdef const char* step_problem(const Step* step, const Centroids* centroids) noexcept nogil:
    cdef Py_ssize_t i
    if has_step(step) and not is_valid_step(step):
        return "its step is impossible"
    if is_continuous(step):
        return NULL
    for i in range(centroids.size):
        if not (
            is_on_step(step, centroids.data[i].low) and is_on_step(step, centroids.data[i].high)
        ):
            return "values are marked as whole, or as on a step, but are not"
    return NULL


cdef const char* stats_problem(const Stats* stats, double total) noexcept nogil:
    cdef double slack = max(total / 100, DBL_MIN)  # subnormal weights are too coarse to add up
    if stats.grain.whole_weights:
        if not (total == stats.weight < WHOLE_LIMIT and stats.weight_error == 0):
            return "weights do not add up"
    elif not (
        stats.weight > 0 and 0 <= stats.weight_error < INFINITY
        and fabs(total - stats.weight) <= min(1e-9 * total + 2 * stats.weight_error, slack)
    ):
        return "weights do not add up"
    if isnan(stats.sum) or not (
        isfinite(stats.mean) and isfinite(stats.residue) and stats.variance >= 0
    ):
        return "the sum, mean or variance is impossible"
    return NULL


cdef const char* fields_problem(const State* state) noexcept nogil:
    cdef const Centroid* centroids = state.centroids.data
    cdef const double* means = state.foreign_means
    cdef const char* problem
    cdef bint whole = state.stats.grain.whole_weights
    cdef Py_ssize_t i
    for i in range(state.centroids.size):
        problem = centroid_problem(centroids + i, whole, state.from_buckets)
        if problem != NULL:
            return problem
        if means and not centroids[i].low <= means[i] <= centroids[i].high:
            return "a centroid's mean is NaN or outside its range"
    return NULL


cdef const char* state_problem(const State* state, bint fields_are_sound) noexcept nogil:
    cdef const Centroid* centroids = state.centroids.data
    cdef const char* problem = NULL
    cdef double total = 0, reached = -INFINITY, weight
    cdef Py_ssize_t i
    if not fields_are_sound:
        problem = fields_problem(state)
    if problem != NULL:
        return problem
    if state.from_buckets and state.centroids.size == 0:
        return "it is of version 3, but has no centroids"
    for i in range(state.centroids.size):
        if not 0 <= centroids[i].high - centroids[i].low <= DBL_MAX:
            return "a centroid's range is reversed or not finite"
        if not reached < centroids[i].low:
            return "centroids are unsorted or overlap"
        reached = centroids[i].high
        total += centroids[i].weight
    if (state.stats.count == 0) != (state.centroids.size == 0):
        return "the count and centroids disagree"
    for i in range(state.pending.size):
        weight = state.pending.weights[i] if state.pending.weights else 1
        if not (isfinite(state.pending.values[i]) and weight > 0):
            return "a buffered value is impossible"
    problem = stats_problem(&state.stats, total)
    if problem == NULL:
        problem = step_problem(&state.stats.grain.step, &state.centroids)
    # Short unweighted writes skip `can_take`, so a count may be past its limit: allow 2**60 more.
    if problem == NULL and not can_take(state, 0, -2.0 ** 60):
        return "the total weight or count is too large"
    return problem
