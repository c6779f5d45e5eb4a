"""Parts the values that only a step told apart, when a stray value ends that step.

A centroid of the whole numbers from 20 to 23 answers with those four. Without its step, it would
answer with all the numbers between, where the stream has no values.
"""

from cytdigest._engine.base.centroid cimport Centroid, reserve_centroids
from cytdigest._engine.base.grid cimport roundest
from cytdigest._engine.base.step cimport step_size
from cytdigest._engine.base.stats cimport scale_n
from cytdigest._engine.base.streams cimport STRETCH_MARGIN, Stretch, take_below

# A centroid is parted if it spans at most so many steps, with so many values on each. More would be
# joined again at once.
cdef const double MOST_STEPS = 16
cdef const double VALUES_PER_STEP = 2


cdef bint append_apart(Centroids* parts, Stretch one) noexcept nogil:
    cdef Centroid* centroid = one.centroids
    while centroid.low != centroid.high:
        if not append_apart(parts, take_below(&one, roundest(centroid.low, centroid.high))):
            return False
    return append(parts, centroid)


cdef bint append(Centroids* parts, const Centroid* centroid) noexcept nogil:
    if not reserve_centroids(parts, parts.size + 1):
        return False
    parts.data[parts.size] = centroid[0]
    parts.size += 1
    return True


cdef bint part_at_lost_step(State* state, const Stats* after, Centroids* spare) noexcept nogil:
    cdef double step = step_size(&state.stats.grain.step), steps
    if not step_size(&after.grain.step) < 0.75 * step or state.from_buckets:
        return True
    cdef double one_value = state.stats.weight / scale_n(&state.stats)
    cdef const Centroid* old = state.centroids.data
    cdef Centroid places[STRETCH_MARGIN + 1]
    cdef Py_ssize_t size = state.centroids.size, i
    cdef bint appended
    spare.size = 0
    for i in range(size):
        steps = (old[i].high - old[i].low) / step + 1
        if steps <= MOST_STEPS and old[i].weight >= VALUES_PER_STEP * steps * one_value:
            places[STRETCH_MARGIN] = old[i]
            appended = append_apart(spare, Stretch(
                &places[STRETCH_MARGIN], 1, &state.stats.grain, old[i - 1].doubt_above if i else 0,
                old[i + 1].doubt_below if i + 1 < size else 0,
            ))
        else:
            appended = append(spare, old + i)
        if not appended:
            return False
    state.centroids = spare[0]
    return True
