"""Removes the markers that cutting a bucket of one value leaves.

One value cannot be shared between two parts. One part gets it, and the other is a marker: a
centroid of the least weight there is, at the bucket's edge, where the doubt about the value ends.
Dropping a marker keeps the bounds true, but lets them reach on to the next centroid.
"""

from libc.math cimport floor

from cytdigest._engine.base.centroid cimport Centroid, has_finite_width


cdef inline bint is_marker(const Centroid* centroid) noexcept nogil:
    return centroid.weight < 1


cdef inline bint may_reach_down(const Centroid* centroid, const Centroid* marker) noexcept nogil:
    """Only a centroid of one value can widen without breaking the size rule."""
    return centroid.weight == 1 and has_finite_width(marker.low, centroid.high)


cdef inline bint may_reach_up(const Centroid* centroid, const Centroid* marker) noexcept nogil:
    return centroid.weight == 1 and has_finite_width(centroid.low, marker.high)


cdef void keep_ends(Centroid* first, Centroid* last) noexcept nogil:
    """An outermost marker keeps a bound finite. It takes a value from a neighbour that has more."""
    cdef Centroid* inner = first
    while is_marker(inner):
        inner += 1
    if inner != first and inner.weight > 1:
        inner.weight -= 1
        first.weight = 1
        first.doubt_above += 1
    inner = last
    while is_marker(inner):
        inner -= 1
    if inner != last and inner.weight > 1:
        inner.weight -= 1
        last.weight = 1
        last.doubt_below += 1


cdef void settle_markers(Centroids* centroids) noexcept nogil:
    cdef Centroid* data = centroids.data
    cdef Centroid next, opening
    cdef Py_ssize_t kept = 0, i
    cdef bint is_open = False  # whether `opening` is a marker since the last centroid kept
    keep_ends(data, data + centroids.size - 1)
    for i in range(centroids.size):
        next = data[i]
        next.doubt_below, next.doubt_above = floor(next.doubt_below), floor(next.doubt_above)
        if not is_marker(&next):
            if is_open and may_reach_down(&next, &opening):
                if kept == 0 or opening.doubt_below < next.doubt_below:
                    next.mean_offset += next.low - opening.low
                    next.low, next.doubt_below = opening.low, opening.doubt_below
            data[kept] = next
            kept += 1
            is_open = False
        elif kept and may_reach_up(data + kept - 1, &next) and (
            i + 1 == centroids.size or next.doubt_above < data[kept - 1].doubt_above
        ):
            data[kept - 1].high, data[kept - 1].doubt_above = next.high, next.doubt_above
            is_open = False
        elif not is_open:
            opening, is_open = next, True
    centroids.size = kept
