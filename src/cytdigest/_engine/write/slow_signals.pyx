"""Places a slow signal, such as a random walk, a run of values at a time.

One by one, each value would wait for the last to be added to the same bin.
"""

from libc.string cimport memcpy

from cytdigest._engine.base.centroid cimport last_starting_by
from cytdigest._engine.kernels.chosen cimport RUN, Overlap, kernels, prefetch

cdef enum:
    PROBES = 16  # runs sampled
    # The most bins that one run may touch. Each costs a pass over it; this many cost half a sort.
    MOST_BINS = 8


cdef inline Py_ssize_t centroid_at(const Centroids* centroids, double x) noexcept nogil:
    return last_starting_by(centroids.data, centroids.size, x)


cdef bint is_slow_signal(const Centroids* centroids, Block block) noexcept nogil:
    cdef Py_ssize_t stride = block.size // PROBES, stayed = 0, i, j
    cdef double low, high
    for i in range(PROBES if stride >= RUN and block.weights == NULL else 0):
        low = high = block.values[i * stride]
        for j in range(1, 9):
            low = min(low, block.values[i * stride + j * j - 1])
            high = max(high, block.values[i * stride + j * j - 1])
        stayed += centroid_at(centroids, high) - centroid_at(centroids, low) < MOST_BINS // 2
    return 2 * stayed > PROBES


cdef inline bint place_run(
    Bin* bins, Py_ssize_t size, Py_ssize_t first, const double* run
) noexcept nogil:
    """Work outward from bin `first`. Returns whether the bins held the whole run."""
    cdef Overlap found[MOST_BINS]
    cdef Py_ssize_t at[MOST_BINS]
    cdef Py_ssize_t lowest = first, highest = first, i = first, count = 0
    cdef double below = 0, above = 0  # values not yet found, on each side
    while True:
        if count == MOST_BINS or not (0 <= i < size and bins[i].low <= bins[i].high):
            return False
        at[count], found[count] = i, kernels().overlap(run, bins[i].low, bins[i].high)
        if i <= first:
            below = found[count].below
        if i >= first:
            above = RUN - found[count].below - found[count].inside
        count += 1
        if below:
            i = lowest = lowest - 1
        elif above:
            i = highest = highest + 1
        else:
            break
    for i in range(count):
        below += found[i].inside
    if below != RUN:  # some lie in a gap between two bins
        return False
    for i in range(count):
        bins[at[i]].weight += found[i].inside
        bins[at[i]].moment += found[i].moment
    return True


cdef Py_ssize_t place_runs(
    const Centroids* centroids, Bin* bins, Block block, double* missed
) noexcept nogil:
    cdef const double* run = block.values
    cdef Py_ssize_t misses = 0, rest = block.size % RUN, first = 0, i
    for _ in range(block.size // RUN):
        for i in range(RUN // 8):
            prefetch(run + 8 * i, block.size)  # the next block, while the memory is idle
        if not centroids.data[first].low <= run[RUN // 2] <= centroids.data[first].high:
            first = centroid_at(centroids, run[RUN // 2])
        if not place_run(bins, centroids.size, first, run):
            memcpy(missed + misses, run, RUN * sizeof(double))
            misses += RUN
        run += RUN
    memcpy(missed + misses, run, rest * sizeof(double))
    return misses + rest
