"""Count, weight, sum, mean and variance, kept stable for any offset and size of value."""

from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, fabs, isfinite, isnan, sqrt

from cytdigest._engine.base.floats cimport HEAVIEST_MODERATE, LIGHTEST_MODERATE, WHOLE_LIMIT
from cytdigest._engine.base.step cimport any_step
from cytdigest._engine.kernels.chosen cimport Moments, kernels

# Below this ratio of spread to mean, rounding moves the mean and residue by less than a float.
cdef const double LARGE_OFFSET = 1e-3


cdef Stats no_stats() noexcept nogil:
    return Stats(0, 0, 0, 0, 0, 0, 0, Grain(True, any_step()))


cdef inline bint is_moderate_weight(double weight) noexcept nogil:
    return LIGHTEST_MODERATE < weight < HEAVIEST_MODERATE


cdef void set_mean(Stats* stats, double base, double change) noexcept nogil:
    cdef double mean = base + change, reached = mean - base
    cdef double residue = (base - (mean - reached)) + (change - reached)
    stats.mean = min(max(mean, -DBL_MAX), DBL_MAX)
    stats.residue = residue if isfinite(residue) else 0


cdef void pool_moments(Stats* stats, Stats other) noexcept nogil:
    """Chan's update, stepping from the heavier side so that the step stays small."""
    cdef double weight = stats.weight + other.weight, total = stats.sum + other.sum
    cdef double share, rest, half_gap
    cdef Stats base = stats[0]
    if other.weight > base.weight:
        base, other = other, base
    share = other.weight / weight
    rest = base.weight / weight
    half_gap = (other.mean / 2 - base.mean / 2) + (other.residue - base.residue) / 2
    stats.weight = weight
    stats.sum = checked_sum(total)
    stats.variance = base.variance
    if share > 0:
        stats.variance = (
            rest * base.variance + share * other.variance
            + (4 * share * rest * half_gap) * half_gap
        )
    set_mean(stats, base.mean, base.residue + 2 * share * half_gap)


cdef bint measure_singly(Block block, Stats* stats) noexcept nogil:
    """The slow way, for values and weights whose sums leave the range of floats."""
    cdef Stats one = no_stats()
    cdef Py_ssize_t i
    for i in range(block.size):
        one.mean = block.values[i]
        one.weight = block.weights[i] if block.weights else 1
        one.sum = one.mean * one.weight
        if not (isfinite(one.mean) and 0 < one.weight < INFINITY):
            return False
        pool_moments(stats, one)
    return True


cdef inline bint has_nan(Block block) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(block.size):
        if isnan(block.values[i]):
            return True
    return False


cdef bint measure_block(Block block, Stats* stats) noexcept nogil:
    cdef double pivot = block.values[0], to_mean
    cdef Moments sums = kernels().moments(block.values, block.weights, block.size, pivot)
    stats[0] = no_stats()
    if not sums.lightest > 0 or (isnan(sums.sum) and has_nan(block)):
        return False
    if isfinite(sums.sum) and isfinite(sums.deviations) and is_moderate_weight(sums.weight):
        stats.weight = sums.weight
        stats.sum = sums.sum
        to_mean = sums.deviations / sums.weight
        if not to_mean * to_mean < 0.99 * sums.squares / sums.weight and to_mean != 0:
            pivot += to_mean  # the first value is far out, and the squares about it would cancel
            sums = kernels().moments(block.values, block.weights, block.size, pivot)
            to_mean = sums.deviations / sums.weight
        stats.variance = INFINITY
        if isfinite(sums.squares):
            stats.variance = max(sums.squares / sums.weight - to_mean * to_mean, 0)
        set_mean(stats, pivot, to_mean if isfinite(to_mean) else 0)
    elif not measure_singly(block, stats):
        return False
    stats.count = block.size
    if block.weights != NULL:
        stats.grain.whole_weights = (
            stats.weight < WHOLE_LIMIT and kernels().all_whole(block.weights, block.size)
        )
        add_weight_error(stats, block.size)
    return True


cdef void combine(Stats* stats, const Stats* other) noexcept nogil:
    cdef Step step = stats.grain.step
    if other.count == 0:
        return
    if stats.count == 0:
        stats[0] = other[0]
        stats.grain.step = step
        return
    pool_moments(stats, other[0])
    stats.count += other.count
    stats.weight_error += other.weight_error
    stats.grain.whole_weights &= other.grain.whole_weights and stats.weight < WHOLE_LIMIT
    add_weight_error(stats, 1)


cdef void add_weight_error(Stats* stats, double operations) noexcept nogil:
    if not stats.grain.whole_weights:
        # Below DBL_MIN an error no longer shrinks with the number rounded.
        stats.weight_error += operations * (DBL_EPSILON * max(stats.weight, DBL_MIN))
        stats.weight_error = min(stats.weight_error, DBL_MAX)


cdef inline bint has_sum_drifted(const Stats* stats) noexcept nogil:
    """Each addition to the sum rounds, which adds up where values are far larger than their spread.
    The mean is then known better, to a float or so."""
    cdef double mean = stats.mean + stats.residue
    return (
        is_moderate_weight(stats.weight) and sqrt(stats.variance) < LARGE_OFFSET * fabs(mean)
        and fabs(stats.sum / stats.weight - mean) > 2 * DBL_EPSILON * fabs(mean)
    )


cdef double reported_sum(const Stats* stats) noexcept nogil:
    if isfinite(stats.sum) and not has_sum_drifted(stats):
        return stats.sum
    return (stats.mean + stats.residue) * stats.weight


cdef double reported_mean(const Stats* stats) noexcept nogil:
    # Dividing the sum gives the very float that NumPy does for small and whole-number data.
    if isfinite(stats.sum) and is_moderate_weight(stats.weight) and not has_sum_drifted(stats):
        return stats.sum / stats.weight
    return stats.mean + stats.residue
