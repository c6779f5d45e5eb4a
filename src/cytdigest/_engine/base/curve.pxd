# How a centroid's weight is taken to lie over its range.
#
# A share t of the weight reaches a share u = t / (t + bend (1 - t)) of the range. With whole
# weights, w values stand at t = 0, 1 / (w - 1), ..., 1, so that `low` and `high` are values.
# Each formula is arranged so that rounding cannot make it fall.

from libc.math cimport ceil, exp, floor, log

from cytdigest._engine.base.centroid cimport Centroid, clamp
from cytdigest._engine.base.grid cimport next_up
from cytdigest._engine.base.stats cimport Grain
from cytdigest._engine.base.step cimport has_step, index_at_most, index_of, value_of
from cytdigest._engine.kernels.chosen cimport from_bits, to_bits


cdef struct Curve:
    double low
    double high
    double weight
    double bend
    double log_ratio  # log(high / low) where the range is measured in logarithms, else 0


# The curve whose average is the centroid's mean. `foreign` keeps to the choices of version 1,
# so that what it stored gives the same answers.
cdef Curve fit(const Centroid* centroid, const Grain* grain, bint foreign) noexcept nogil

# The mean, less `part.low`, of the weight between ranks `start` and `stop` inside the curve.
# `part` gives its range and weight.
cdef double part_mean_offset(
    const Curve* curve, const Grain* grain, double start, double stop, const Centroid* part
) noexcept nogil


cdef inline double share_of_range(const Curve* curve, double before, double after) noexcept nogil:
    """The u that has these weights on its two sides."""
    return 1 / (1 + curve.bend * (after / before))


cdef inline double plain_value(const Curve* curve, double u) noexcept nogil:
    """The value at u, where the range is neither logarithmic nor on a step."""
    return min(curve.low + (curve.high - curve.low) * u, curve.high)


cdef inline double value_at(const Curve* curve, const Grain* grain, double rank) noexcept nogil:
    """The value with `rank` of the curve's weight before it."""
    cdef double after = curve.weight - grain.whole_weights - rank, u, x, first
    if after <= 0:
        return curve.high
    u = share_of_range(curve, rank, after)
    if curve.log_ratio != 0:
        # Adding and taking 6144 leaves steps of 2**-40, far above any library's error in exp.
        x = curve.low * exp((curve.log_ratio * u + 6144) - 6144)
    elif has_step(&grain.step):
        # Each index k stands for [k, k + 1).
        first = index_of(&grain.step, curve.low)
        x = first + floor((index_of(&grain.step, curve.high) - first + 1) * u)
        x = value_of(&grain.step, x)
    else:
        x = plain_value(curve, u)
    return clamp(x, curve.low, curve.high)


cdef inline double share_up_to(const Curve* curve, const Grain* grain, double x) noexcept nogil:
    """The t that the curve has reached once past x, for low <= x < high."""
    cdef double before, after
    if curve.log_ratio != 0:
        # Steps of 2**-32 in the ratio keep the logarithm's own error from reordering values.
        before = log(from_bits(to_bits(x / curve.low) | 0xFFFFF)) / curve.log_ratio
        before = clamp(before, 0, 1)
        after = 1 - before
    elif has_step(&grain.step):
        x = index_at_most(&grain.step, x)
        before = x - index_of(&grain.step, curve.low) + 1
        after = index_of(&grain.step, curve.high) - x
    else:
        x = next_up(x)
        before = x - curve.low
        after = curve.high - x
    return 1 / (1 + (after / before) / curve.bend)


cdef inline double weight_up_to(const Curve* curve, const Grain* grain, double x) noexcept nogil:
    """The curve's weight at or below x, for low <= x < high."""
    cdef double share = share_up_to(curve, grain, x), count
    if not grain.whole_weights:
        return curve.weight * share
    # Leave a value that stands right at x to value_at, so that the two agree.
    count = ceil(share * (curve.weight - 1) - 1e-6)
    count += value_at(curve, grain, max(count, 0)) <= x
    return clamp(count, 1, curve.weight - 1)
