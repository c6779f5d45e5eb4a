from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport uint64_t

from cytdigest._engine.kernels.chosen cimport Step


# What holds for everything in a digest, which sharpens the estimates inside each centroid.
cdef struct Grain:
    bint whole_weights  # all weights are whole, and their total is below WHOLE_LIMIT
    Step step


# What is tracked from the values themselves, never estimated from centroids.
cdef struct Stats:
    uint64_t count
    double weight
    double sum       # plus infinity once it has overflowed, either way
    double mean      # mean + residue holds twice a float's precision, which the variance needs
    double residue
    double variance
    double weight_error  # the most that rounding can have moved any sum of weights; 0 while whole
    Grain grain


# Values on their way in.
cdef struct Block:
    const double* values
    const double* weights  # NULL when all are 1
    Py_ssize_t size


cdef Stats no_stats() noexcept nogil

# The statistics of a block that is not empty, but for its step. False if a value is not finite or
# a weight is not positive.
cdef bint measure_block(Block block, Stats* stats) noexcept nogil

# Set the mean to base + change, and the residue to what that sum loses.
cdef void set_mean(Stats* stats, double base, double change) noexcept nogil

# Add the other's statistics, but for its step.
cdef void combine(Stats* stats, const Stats* other) noexcept nogil

# Account for `operations` more roundings of sums of weights.
cdef void add_weight_error(Stats* stats, double operations) noexcept nogil

cdef double reported_sum(const Stats* stats) noexcept nogil
cdef double reported_mean(const Stats* stats) noexcept nogil


cdef inline double scale_n(const Stats* stats) noexcept nogil:
    """The n of the scale functions: whole weights count as repeats."""
    return stats.weight if stats.grain.whole_weights else <double>stats.count


cdef inline bint is_moderate_for_adding(const Stats* stats) noexcept nogil:
    """Whether whole weights stay exact, and the moments finite, through 2**50 moderate values."""
    return (
        stats.grain.whole_weights and stats.weight < 2.0 ** 52 and stats.count >> 52 == 0
        and is_moderate_value(stats.mean) and is_moderate_value(stats.residue)
        and stats.variance < 1e302
    )


cdef inline bint is_moderate_value(double x) noexcept nogil:
    """Whether its square is far from overflow."""
    return fabs(x) < 1e150


cdef inline double checked_sum(double total) noexcept nogil:
    return total if isfinite(total) else INFINITY
