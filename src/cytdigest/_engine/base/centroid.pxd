# A centroid, and a growing list of them.

from cpython.mem cimport PyMem_RawFree, PyMem_RawRealloc
from libc.float cimport DBL_MAX
from libc.string cimport memcpy

from cytdigest._engine.base.grid cimport roundest


cdef struct Centroid:
    # The range. Centroids are sorted and never overlap, and high - low never overflows.
    double low
    double high
    double mean_offset  # mean - low, which stays precise when values are large and close together
    double weight
    # A cut through a centroid only guesses how its weight divides. The doubts say how wrong the
    # guesses so far can be, and the bounds rest on them. Adding values leaves them alone.
    double doubt_below  # weight counted here or later that may really lie below `low`
    double doubt_above  # weight counted here or earlier that may really lie above `high`


cdef struct Centroids:
    Centroid* data
    Py_ssize_t size
    Py_ssize_t capacity


cdef inline double clamp(double x, double low, double high) noexcept nogil:
    """NaN gives `low`."""
    x = x if x > low else low
    return x if x < high else high


cdef inline bint has_finite_width(double low, double high) noexcept nogil:
    return high - low <= DBL_MAX


cdef inline void pool(Centroid* into, const Centroid* other) noexcept nogil:
    """Add the other's range, weight and mean. The doubts are the caller's to set."""
    cdef double low = min(into.low, other.low), mean_offset = (into.low - low) + into.mean_offset
    into.weight += other.weight
    into.mean_offset = mean_offset + ((other.low - low) + other.mean_offset - mean_offset) * (
        other.weight / into.weight
    )
    into.low = low
    into.high = max(into.high, other.high)


cdef inline void join(Centroid* left, const Centroid* right) noexcept nogil:
    """Make `left` stand for itself and its right-hand neighbour."""
    pool(left, right)
    left.doubt_above = right.doubt_above


cdef inline Py_ssize_t last_starting_by(
    const Centroid* centroids, Py_ssize_t size, double x
) noexcept nogil:
    """The last centroid whose range starts at or below x, or 0. It has no branch to mispredict."""
    cdef const Centroid* base = centroids
    cdef Py_ssize_t half
    while size > 1:
        half = size >> 1
        base = base + half if base[half].low <= x else base
        size -= half
    return base - centroids


cdef inline Py_ssize_t centroid_to_widen(
    const Centroids* centroids, Py_ssize_t i, double value
) noexcept nogil:
    """Which centroid a value just outside centroid i may join, or -1. It may widen a range by a
    quarter; further out, it may lie beyond a gap."""
    cdef const Centroid* centroid = centroids.data + i
    if value < centroid.low or i + 1 == centroids.size:
        return -1
    if value >= roundest(centroid.high, centroid[1].low):
        centroid += 1
    if max(centroid.low - value, value - centroid.high) > (centroid.high - centroid.low) / 4:
        return -1
    return centroid - centroids.data


cdef inline bint are_single_values(const Centroid* centroids, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        if centroids[i].low != centroids[i].high:
            return False
    return True


cdef inline void tighten(Centroids* centroids) noexcept nogil:
    """What is certain at one edge also limits the edges beyond it. Merging keeps the doubts
    tight, so only centroids from elsewhere need this."""
    cdef Centroid* data = centroids.data
    cdef double slack = 0
    cdef Py_ssize_t i
    for i in range(centroids.size):
        slack = data[i].doubt_above = min(data[i].doubt_above, slack + data[i].weight)
    slack = 0
    for i in range(centroids.size - 1, -1, -1):
        slack = data[i].doubt_below = min(data[i].doubt_below, slack + data[i].weight)


cdef inline bint resize_centroids(Centroids* centroids, Py_ssize_t capacity) noexcept nogil:
    """False if out of memory, as are the two below; `centroids` is then as it was."""
    cdef Centroid* data = <Centroid*>PyMem_RawRealloc(centroids.data, capacity * sizeof(Centroid))
    if data == NULL:
        return False
    centroids.data = data
    centroids.capacity = capacity
    return True


cdef inline bint reserve_centroids(Centroids* centroids, Py_ssize_t needed) noexcept nogil:
    return needed <= centroids.capacity or resize_centroids(centroids, needed + needed // 2)


cdef inline bint assign_centroids(Centroids* centroids, const Centroids* source) noexcept nogil:
    """Copy, keeping little spare capacity."""
    cdef Py_ssize_t size = source.size
    if not size <= centroids.capacity <= size + size // 32:
        if not resize_centroids(centroids, size + size // 64):
            return False
    if size:
        memcpy(centroids.data, source.data, size * sizeof(Centroid))
    centroids.size = size
    return True


cdef inline void free_centroids(Centroids* centroids) noexcept nogil:
    PyMem_RawFree(centroids.data)
    centroids[0] = Centroids(NULL, 0, 0)
