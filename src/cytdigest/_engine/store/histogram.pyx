"""Makes a centroid of each bucket of a histogram, estimating where in it the mean lies.

Across two neighbouring buckets the density is taken to be exponential, with the one slope that
gives both their weights. Where buckets widen away from zero, that is done in the logarithms of the
values. A bucket leans by the slopes at its two edges.
"""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, expm1, fabs, isfinite, isinf, isnan, log, log1p, sqrt

from cytdigest._engine.base.centroid cimport clamp
from cytdigest._engine.base.grid cimport next_up

import numpy as np

cdef enum:
    MAX_ROUNDS = 50  # of Newton's method, which mostly needs one or two

# A neighbour this many times wider than a bucket might as well be infinite.
cdef const double VAST = 1e6
# Below this share of its distance from zero, a bucket looks the same in logarithms.
cdef const double NARROW = 1e-3
# How far off an estimated mean may be, as a share of the width, beside what chance adds. More
# gives heavy buckets more of a correction from the sum, and light or infinite ones less.
cdef const double MODEL_ERROR = 0.02
# A sum that is more than so many standard errors off tells of outliers in an infinite bucket.
cdef const double CHANCE = 2
# An infinite bucket of fractional weight is taken to hold so many values, which sets its reach.
cdef const double TAIL_VALUES = 20


cdef struct Row:  # of the table that tables.pyx imports
    double low
    double high
    double mean
    double weight
    double doubt_below
    double doubt_above


# Where a bucket meets the next.
cdef struct Edge:
    Py_ssize_t after  # the lower bucket's place
    bint in_logarithms
    double left       # the two widths
    double right
    double slope      # of the density's logarithm, or NaN if they do not meet


cdef struct Histogram:
    Row* rows
    Py_ssize_t size
    double step
    bint are_counts
    bint has_min
    bint has_max
    bint is_even
    Edge last_edge  # kept because the next bucket needs it too


cdef inline double log_mass(double z) noexcept nogil:
    """The logarithm of the integral of exp(z t), for t from 0 to 1."""
    if fabs(z) < 0.5:
        return z * (0.5 + z * (1 / 24.0 - z * z / 2880))
    return max(z, 0.0) + log(-expm1(-fabs(z)) / fabs(z))


cdef inline double mean_share(double z) noexcept nogil:
    """The mean of t under that density, which is also the derivative of `log_mass`."""
    if fabs(z) < 0.5:
        return 0.5 + z * (1 / 12.0 - z * z / 720)
    return -1 / expm1(-z) - 1 / z


cdef inline double width_of(
    const Histogram* histogram, Py_ssize_t i, bint in_logarithms
) noexcept nogil:
    cdef const Row* row = histogram.rows + i
    cdef double width = row.high - row.low + histogram.step
    return log1p(width / min(fabs(row.low), fabs(row.high))) if in_logarithms else width


cdef inline double unplaced_weight(const Histogram* histogram, Py_ssize_t i) noexcept nogil:
    """A bucket's weight, less the values that are known to be the least and the greatest."""
    cdef int placed = (histogram.has_min and i == 0) + (
        histogram.has_max and i + 1 == histogram.size
    )
    return histogram.rows[i].weight - (placed if histogram.are_counts else 0)


cdef inline bint meets_next(const Histogram* histogram, Py_ssize_t i) noexcept nogil:
    """Whether bucket i and the next share an edge, and each has a density."""
    return (
        0 <= i < histogram.size - 1
        and histogram.rows[i + 1].low <= next_up(histogram.rows[i].high + histogram.step)
        and min(unplaced_weight(histogram, i), unplaced_weight(histogram, i + 1)) > 0
        and 0 < min(width_of(histogram, i, False), width_of(histogram, i + 1, False)) < INFINITY
    )


cdef double slope_after(
    const Histogram* histogram, Py_ssize_t i, double left, double right
) noexcept nogil:
    """The slope of the density's logarithm across bucket i and the next, of these widths."""
    cdef double unit = min(left, right), slope = 0, miss
    left, right = min(left / unit, VAST), min(right / unit, VAST)
    cdef double rise = log(
        unplaced_weight(histogram, i + 1) / unplaced_weight(histogram, i) * (left / right)
    )
    for _ in range(MAX_ROUNDS):
        miss = log_mass(slope * right) - log_mass(-slope * left) - rise
        if not fabs(miss) > 1e-3:
            break
        slope -= miss / (right * mean_share(slope * right) + left * mean_share(-slope * left))
        if fabs(left - right) < 1e-3:  # equal widths need only the first round
            break
    return slope / unit


cdef Edge edge_after(Histogram* histogram, Py_ssize_t i, bint in_logarithms) noexcept nogil:
    cdef Edge edge = Edge(i, in_logarithms, 0, 0, NAN), last = histogram.last_edge
    if not meets_next(histogram, i):
        return edge
    if last.in_logarithms == in_logarithms and last.after == i:
        return last
    if last.in_logarithms == in_logarithms and last.after == i - 1 >= 0:
        edge.left = last.right
    else:
        edge.left = width_of(histogram, i, in_logarithms)
    edge.right = width_of(histogram, i + 1, in_logarithms)
    edge.slope = slope_after(histogram, i, edge.left, edge.right)
    histogram.last_edge = edge
    return edge


cdef double slope_in(
    Histogram* histogram, Py_ssize_t i, bint in_logarithms, double* width
) noexcept nogil:
    """The slope in the middle of bucket i, or NaN if no neighbour tells of it. Gives its width."""
    cdef Edge lower = edge_after(histogram, i - 1, in_logarithms)
    cdef Edge upper = edge_after(histogram, i, in_logarithms)
    cdef double below = lower.slope, above = upper.slope, left, right, slope
    width[0] = max(lower.right, upper.left)
    if isnan(below) or isnan(above):
        return above if isnan(below) else below
    # How far from the middle each slope holds. Most of a wide neighbour's weight is near the edge.
    left = 1 + 2 * min(lower.left / width[0], 2.0)
    right = 1 + 2 * min(upper.right / width[0], 2.0)
    slope = (below * right + above * left) / (left + right)
    if above > below:  # the density bends upward, as beside a spike: trust the gentler side
        return clamp(slope, 2 * min(above, 0.0), 2 * max(below, 0.0))
    return slope


cdef double finite_bucket_mean(Histogram* histogram, Py_ssize_t i) noexcept nogil:
    cdef const Row* row = histogram.rows + i
    cdef double width = row.high - row.low, unplaced = unplaced_weight(histogram, i)
    cdef bint in_logarithms = not histogram.is_even and width > NARROW * fabs(row.low) and (
        histogram.rows[i - meets_next(histogram, i - 1)].low > next_up(0)
        or histogram.rows[i + meets_next(histogram, i)].high < -next_up(0)
    )
    cdef double span, lean, z = slope_in(histogram, i, in_logarithms, &span)
    z *= span
    if in_logarithms and not isnan(z):
        span = span if row.low > 0 else -span
        lean = expm1(log_mass(z + span) - log_mass(z)) / expm1(span) - 0.5
    else:
        lean = mean_share(z) - 0.5
    if not isfinite(lean):
        lean = 0
    if histogram.are_counts:
        # Among w values, chance alone makes the neighbours suggest a lean of about 1 / (12 √w).
        lean *= lean * lean / (lean * lean + 1 / (144 * row.weight))
        lean *= max(unplaced, 0.0) / row.weight
        lean -= 0.5 / row.weight * (histogram.has_min and i == 0)
        lean += 0.5 / row.weight * (histogram.has_max and i + 1 == histogram.size)
    return clamp(row.low + width * (0.5 + lean), row.low, row.high)


cdef inline double finite(double x) noexcept nogil:
    return clamp(x, -DBL_MAX, DBL_MAX)


cdef double infinite_bucket_mean(Histogram* histogram, Py_ssize_t i) noexcept nogil:
    cdef const Row* row = histogram.rows + i
    if isinf(row.low) and isinf(row.high):
        return 0
    cdef int outward = 1 if isinf(row.high) else -1
    cdef double edge = row.low if outward > 0 else row.high
    cdef double width, slope = slope_in(histogram, i, False, &width)
    cdef double reach = fabs(edge) / 2 if fabs(edge) > next_up(0) else 1
    if not isnan(slope):  # an exponential tail, kept to the size of the numbers seen
        reach = min(1 / fabs(slope), 2 * max(fabs(edge), width_of(histogram, i - outward, False)))
    return finite(edge + outward * reach)


cdef double mean_of(const Histogram* histogram, double total) noexcept nogil:
    cdef double mean = 0
    cdef Py_ssize_t i
    for i in range(histogram.size):
        mean += histogram.rows[i].mean * (histogram.rows[i].weight / total)
    return mean


cdef inline double leeway(const Histogram* histogram, const Row* row, double miss) noexcept nogil:
    """About how far a bucket's mean may be off, in the direction of `miss`."""
    cdef double width = row.high - row.low
    if row.mean == (row.high if miss > 0 else row.low):
        return 0
    if isinf(width):  # as far as it is from the edge
        width = min(row.mean - row.low, row.high - row.mean)
        return width if 0 < width < INFINITY else fabs(miss)
    return width * sqrt(MODEL_ERROR * MODEL_ERROR + histogram.are_counts / (12 * row.weight))


cdef void match_mean(
    Histogram* histogram, double mean, double total, double* leeways
) noexcept nogil:
    """Move the means until they average `mean`, each by how much of the error it is likely to hold.
    Those that reach an edge stop there, and the rest go on."""
    cdef Row* rows = histogram.rows
    cdef double miss, most, shared, error, moved, explained, beyond
    cdef Row* tail
    cdef Py_ssize_t size = histogram.size, i
    cdef bint has_stopped
    for _ in range(MAX_ROUNDS):
        miss, most, shared, beyond = mean - mean_of(histogram, total), 0, 0, 0
        for i in range(size):  # errors are shares of the largest, whose square cannot overflow
            leeways[i] = leeway(histogram, rows + i, miss)
            most = max(most, leeways[i] * (rows[i].weight / total))
        if not (isfinite(miss) and most > 0):
            return
        for i in range(size):
            error = leeways[i] * (rows[i].weight / total) / most
            shared += error * error
        tail = rows + size - 1 if miss > 0 else rows
        if isinf(tail.high if miss > 0 else tail.low):  # it takes all that chance cannot explain
            explained = clamp(miss, -CHANCE * most * sqrt(shared), CHANCE * most * sqrt(shared))
            beyond, miss = (miss - explained) / (tail.weight / total), explained
        has_stopped = False
        for i in range(size):
            error = leeways[i] / most
            moved = rows[i].mean + miss / shared * (error * (rows[i].weight / total)) * error
            rows[i].mean = finite(clamp(moved, rows[i].low, rows[i].high))
            has_stopped |= rows[i].mean != moved
        tail.mean = finite(tail.mean + beyond)
        if not has_stopped:
            return


cdef void make_finite(Row* row, bint is_count) noexcept nogil:
    """Give a range that floats cannot measure estimated ends, beyond which all its weight may lie.
    The greatest of w values in an exponential tail is about 1 + ln w times as far as their mean."""
    cdef double further = log(row.weight if is_count else TAIL_VALUES)
    cdef double below = min(row.mean - row.low, DBL_MAX), above = min(row.high - row.mean, DBL_MAX)
    cdef double low = row.low, high = row.high
    if isinf(row.low):
        low = row.mean if isinf(row.high) else finite(row.mean - further * above)
    if isinf(row.high):
        high = row.mean if isinf(row.low) else finite(row.mean + further * below)
    if isinf(high - low):
        low, high = max(low, row.mean - 0.499 * DBL_MAX), min(high, row.mean + 0.499 * DBL_MAX)
    row.doubt_below = row.weight if low != row.low else 0
    row.doubt_above = row.weight if high != row.high else 0
    row.low, row.high = low, high


cdef bint has_even_widths(const Histogram* histogram) noexcept nogil:
    """Whether most buckets are as wide as the one before."""
    cdef Py_ssize_t even = 0, i
    for i in range(1, histogram.size):
        even += fabs(width_of(histogram, i, False) / width_of(histogram, i - 1, False) - 1) < NARROW
    return 2 * even >= histogram.size


def bucket_table(
    const double[:, ::1] buckets, *, double step, bint are_counts, bint has_min, bint has_max,
    double mean,
):
    """The table of centroids, the mean and the variance for a list from bucket_lists.pyx.

    `step` is 1 if the values are whole, and otherwise 0. `are_counts` says that the weights count
    values, and `has_min` and `has_max` that the outer ends are values. `mean` is NaN if unknown.
    """
    cdef Py_ssize_t size = buckets.shape[0], i
    if size == 0 or buckets.shape[1] != 3:
        raise ValueError("there must be buckets, each with two ends and a weight")
    cdef double[:, ::1] table = np.empty((size, 6))
    cdef Row* rows = <Row*>&table[0, 0]
    cdef Row* row
    cdef double[::1] leeways
    cdef Histogram histogram = Histogram(
        rows, size, step, are_counts, has_min, has_max, False, Edge(-1, False, 0, 0, 0)
    )
    cdef double total = 0, variance = 0
    for i in range(size):
        rows[i] = Row(buckets[i, 0], buckets[i, 1], buckets[i, 0], buckets[i, 2], 0, 0)
        total += rows[i].weight
    histogram.is_even = has_even_widths(&histogram)
    for i in range(size):
        if isinf(rows[i].low) or isinf(rows[i].high):
            rows[i].mean = infinite_bucket_mean(&histogram, i)
        elif isinf(rows[i].high - rows[i].low):
            rows[i].mean = 0
        elif rows[i].low < rows[i].high:
            rows[i].mean = finite_bucket_mean(&histogram, i)
    if isfinite(mean):
        leeways = np.empty(size)
        match_mean(&histogram, mean, total, &leeways[0])
    else:
        mean = finite(mean_of(&histogram, total))
    for i in range(size):
        row = rows + i
        if isinf(row.high - row.low):
            make_finite(row, are_counts)
        # A bucket's weight is taken as even between its mean and each end.
        variance += row.weight / total * (
            (row.mean - mean) ** 2 + (row.mean - row.low) * (row.high - row.mean) / 3
        )
    return table.base, mean, variance
