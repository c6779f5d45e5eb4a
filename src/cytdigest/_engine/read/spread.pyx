"""The trimmed mean and the median deviation."""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, ceil, fabs, floor
from libc.stdint cimport uint64_t

from cytdigest._engine.base.centroid cimport Centroid, clamp
from cytdigest._engine.base.curve cimport Curve, weight_up_to
from cytdigest._engine.base.grid cimport next_down
from cytdigest._engine.kernels.chosen cimport from_bits, to_bits
from cytdigest._engine.read.methods cimport INVERTED_CDF, LINEAR
from cytdigest._engine.read.queries cimport quantile, value_in
from cytdigest._engine.read.view cimport curve_of, stored_centroid, total_of

cdef enum:
    SAMPLES = 1024  # of a curve, for the mean of a part; the error is far below the curve's own


cdef double part_mean(View* view, Py_ssize_t i, double start, double stop) noexcept nogil:
    """The mean of centroid i between two ranks, by the midpoint rule."""
    cdef Curve curve = curve_of(view, i)
    cdef double mean_offset = 0, rank
    cdef int sample
    for sample in range(SAMPLES):
        rank = start + (stop - start) * ((sample + 0.5) / SAMPLES)
        if view.grain.whole_weights:
            rank = floor(rank)
        mean_offset += (value_in(view, i, rank) - curve.low) / SAMPLES
    return curve.low + mean_offset


cdef double trimmed_mean(View* view, double low, double high) noexcept nogil:
    cdef const double* ranks = view.ranks
    cdef double total = total_of(view), first = low * total, last = high * total
    cdef double mean = 0, least = INFINITY, most = -INFINITY, start, stop, part
    cdef Centroid rounded
    cdef Py_ssize_t i
    for i in range(view.size):
        start = max(first, ranks[i])
        stop = min(last, ranks[i + 1])
        if start < stop:
            part = stored_centroid(view, i, &rounded)
            if start != ranks[i] or stop != ranks[i + 1]:
                part = part_mean(view, i, start, stop)
            mean += part * ((stop - start) / (last - first))
            least = min(least, part)
            most = max(most, part)
    return clamp(mean, least, most) if least <= most else quantile(view, INVERTED_CDF, low)


cdef double weight_within(View* view, double centre, double radius) noexcept nogil:
    cdef double weight = 0, x
    cdef Curve curve
    cdef Py_ssize_t i
    for i in range(view.size):
        curve = curve_of(view, i)
        if curve.low - centre > radius or centre - curve.high > radius:
            continue
        # Ends are judged by their rounded distance, so that single values give NumPy's answer.
        weight += curve.weight
        if curve.high - centre > radius:
            x = clamp(centre + radius, curve.low, next_down(curve.high))
            weight -= curve.weight - weight_up_to(&curve, &view.grain, x)
        if centre - curve.low > radius:
            x = clamp(next_down(centre - radius), curve.low, next_down(curve.high))
            weight -= weight_up_to(&curve, &view.grain, x)
    return weight


cdef double radius_holding(View* view, double centre, double weight) noexcept nogil:
    """The least radius that holds `weight`, by bisection on the bits of the float."""
    cdef uint64_t low = 0, high = to_bits(INFINITY), middle
    while low < high:
        middle = low + (high - low) // 2
        if weight_within(view, centre, from_bits(middle)) >= weight:
            high = middle
        else:
            low = middle + 1
    return from_bits(low)


cdef double median_deviation(View* view) noexcept nogil:
    cdef double half = total_of(view) / 2, centre, lower, upper
    if not view.grain.whole_weights:
        return radius_holding(view, quantile(view, INVERTED_CDF, 0.5), half)
    centre = quantile(view, LINEAR, 0.5)
    lower = radius_holding(view, centre, ceil(half))
    upper = radius_holding(view, centre, floor(half) + 1)
    return (lower + upper) / 2 if fabs(lower + upper) <= DBL_MAX else lower / 2 + upper / 2
