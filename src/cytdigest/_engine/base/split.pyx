"""Estimates how a centroid's weight lies on the two sides of a cut."""

from libc.math cimport fabs, floor, log
from libc.stdint cimport uint64_t

from cytdigest._engine.base.buckets cimport value_inside
from cytdigest._engine.base.centroid cimport clamp
from cytdigest._engine.base.curve cimport Curve, fit, part_mean_offset, value_at, weight_up_to
from cytdigest._engine.base.grid cimport next_down, next_up, ordinal
from cytdigest._engine.base.rounding cimport FEW_VALUES
from cytdigest._engine.base.step cimport has_step, index_at_least, step_size, value_of

# A density that slopes evenly can move the mean this share of the width from the middle and stay
# well above zero. Beyond it, and beyond chance, only the curve will do.
cdef const double GENTLE_LEAN = 0.1
# The square of what chance adds to that, times the number of values: about 2.7 standard deviations.
cdef const double CHANCE_LEAN = 0.6
# From so many values, the mean is a fair guide to a logarithmic range.
cdef const double MANY_VALUES = 192
# The least of w even values is below 1 / (this times w) of the range only once in so many times.
cdef const double UNEVEN_RATIO = 8
# An ordinal with these bits clear is round by design, not chance.
cdef const uint64_t ROUND_END = 0xFFFF


cdef inline bint spans_decades(const Centroid* whole, const Grain* grain) noexcept nogil:
    """Whether the range is far too many times its nearer end for its few values to be even."""
    cdef double near = min(fabs(whole.low), fabs(whole.high))
    return (
        (whole.low > 0 or whole.high < 0) and not has_step(&grain.step) and grain.whole_weights
        and whole.weight < MANY_VALUES
        and whole.high - whole.low > UNEVEN_RATIO * whole.weight * near
    )


cdef inline bint is_gently_sloped(const Centroid* whole, const Grain* grain) noexcept nogil:
    cdef double width = whole.high - whole.low, near = min(fabs(whole.low), fabs(whole.high))
    cdef double excess = fabs(whole.mean_offset - width / 2) / width - GENTLE_LEAN
    if width > near and (whole.low > 0 or whole.high < 0):
        # The range may be logarithmic, though few values cannot show a small departure.
        if not grain.whole_weights or whole.weight * width > MANY_VALUES * near:
            return False
    return excess < 0 or (grain.whole_weights and excess * excess * whole.weight < CHANCE_LEAN)


cdef inline bint has_values_at_ends(const Centroid* whole, const Grain* grain) noexcept nogil:
    """Storage moves the ends of a heavy centroid out to round numbers, where no value need be."""
    return grain.whole_weights and (
        whole.weight < FEW_VALUES or (ordinal(whole.high) + 1) & ROUND_END != 0
    )


cdef inline void split_sloped(
    const Centroid* whole, const Grain* grain, Centroid* lower, Centroid* upper
) noexcept nogil:
    """Take the density to slope evenly. That is linear in the mean, so the errors of many light
    centroids cancel, where the curve's would add up. Lengths here are shares of the width."""
    cdef double width = whole.high - whole.low, step = step_size(&grain.step) / width
    cdef double ends = has_values_at_ends(whole, grain)
    cdef double inner = whole.weight - 2 * ends  # the weight whose place is unknown
    cdef double below = (lower.high - lower.low) / width, above = (upper.high - upper.low) / width
    # The sum, less that of a level spread.
    cdef double surplus = whole.weight * (whole.mean_offset / width - 0.5)
    cdef double u = (below + step) / (1 + step)
    cdef double inner_below = inner * u - 6 * surplus * u * (1 - u) * ((1 + step) / (1 + 2 * step))
    cdef double inner_above, spread_below, spread_above, tilt
    if grain.whole_weights:
        inner_below = <double><long long>(clamp(inner_below, 1 - ends, inner - 1 + ends) + 0.5)
    else:
        inner_below = clamp(inner_below, inner * u / 4, inner * (1 - (1 - u) / 4))
        inner_below = clamp(inner_below, next_up(0), next_down(inner))
    inner_above = inner - inner_below
    lower.weight = inner_below + ends
    upper.weight = inner_above + ends
    # What level parts leave of the sum goes to each in proportion to its variance.
    surplus -= (inner_below * (below - 1) + inner_above * (1 - above)) / 2
    spread_below = inner_below * below * (below + 2 * step)
    spread_above = inner_above * above * (above + 2 * step)
    tilt = surplus / (spread_below + spread_above) if spread_below + spread_above > 0 else 0
    lower.mean_offset = width * ((inner_below * below / 2 + tilt * spread_below) / lower.weight)
    upper.mean_offset = width * (
        ((inner_above / 2 + ends) * above + tilt * spread_above) / upper.weight
    )


cdef inline void draw_in_ends(Centroid* lower, Centroid* upper, const Grain* grain) noexcept nogil:
    """Put the new ends of light parts where their outermost values are likely to be."""
    if lower.weight == 1:
        lower.high = lower.low
    elif lower.weight < FEW_VALUES and not has_step(&grain.step):
        lower.high -= (lower.high - lower.low) / (2 * lower.weight)
        if lower.weight == 2:
            lower.high = clamp(lower.low + 2 * lower.mean_offset, lower.low, lower.high)
    cdef double mean = upper.low + upper.mean_offset, low = upper.low
    if upper.weight == 1:
        upper.low = upper.high
    elif upper.weight < FEW_VALUES and not has_step(&grain.step):
        upper.low += (upper.high - upper.low) / (2 * upper.weight)
        if upper.weight == 2:
            upper.low = clamp(mean - (upper.high - mean), upper.low, upper.high)
    upper.mean_offset -= upper.low - low


cdef inline double even_log_mean_offset(const Centroid* part) noexcept nogil:
    """The mean less `low`, for values that are even in their logarithms."""
    cdef double width = part.high - part.low
    if not width > 1e-3 * fabs(part.low):
        return width / 2
    return width / (log(fabs(part.high)) - log(fabs(part.low))) - part.low


cdef void split_decades(
    const Centroid* whole, const Grain* grain, Centroid* lower, Centroid* upper
) noexcept nogil:
    """Take the values to be even in their logarithms. The mean tells only of the largest."""
    cdef double start = log(fabs(whole.low)), ends = has_values_at_ends(whole, grain)
    cdef double u = (log(fabs(upper.low)) - start) / (log(fabs(whole.high)) - start)
    lower.weight = clamp(floor((whole.weight - 2 * ends) * u + 0.5) + ends, 1, whole.weight - 1)
    upper.weight = whole.weight - lower.weight
    if lower.weight == 1:
        lower.high = lower.low
    if upper.weight == 1:
        upper.low = upper.high
    # The part nearer zero gets its expected mean, and the other what is left of the sum.
    cdef Centroid* near = lower if whole.low > 0 else upper
    cdef Centroid* far = upper if whole.low > 0 else lower
    cdef double mean = whole.low + whole.mean_offset
    near.mean_offset = even_log_mean_offset(near)
    cdef double near_mean = near.low + near.mean_offset
    far.mean_offset = mean + (mean - near_mean) * (near.weight / far.weight) - far.low


cdef void split_curved(
    const Centroid* whole, const Grain* grain, Centroid* lower, Centroid* upper
) noexcept nogil:
    cdef Curve curve = fit(whole, grain, False)
    cdef double below = weight_up_to(&curve, grain, lower.high)
    if grain.whole_weights:
        lower.high = clamp(value_at(&curve, grain, below - 1), lower.low, lower.high)
        upper.low = clamp(value_at(&curve, grain, below), upper.low, upper.high)
    else:
        below = clamp(below, next_up(0), next_down(whole.weight))
    lower.weight = below
    upper.weight = whole.weight - below
    lower.mean_offset = part_mean_offset(&curve, grain, 0, below, lower)
    upper.mean_offset = part_mean_offset(&curve, grain, below, whole.weight, upper)


cdef void split_one_value(
    const Centroid* whole, const Grain* grain, Centroid* lower, Centroid* upper
) noexcept nogil:
    """A bucket's only value goes to the side of its mean. The other side is left as a marker at the
    bucket's edge, which merge/markers.pyx explains."""
    cdef double value = value_inside(whole, &grain.step, whole.mean_offset)
    if value < upper.low:
        lower[0] = Centroid(whole.low, value, value - whole.low, whole.weight, 0, 0)
        upper.low, upper.mean_offset, upper.weight = whole.high, 0, 0
    else:
        lower[0] = Centroid(whole.low, whole.low, 0, 0, 0, 0)
        upper.low, upper.mean_offset, upper.weight = value, 0, whole.weight


cdef void split(
    Centroid whole, const Grain* grain, double cut, Centroid* lower, Centroid* upper
) noexcept nogil:
    cdef double index
    lower.low = whole.low
    lower.high = next_down(cut)
    upper.low = cut
    upper.high = whole.high
    if has_step(&grain.step):
        index = index_at_least(&grain.step, cut)
        lower.high = clamp(value_of(&grain.step, index - 1), whole.low, lower.high)
        upper.low = clamp(value_of(&grain.step, index), cut, whole.high)
    if grain.whole_weights and whole.weight <= 1:
        split_one_value(&whole, grain, lower, upper)
    elif spans_decades(&whole, grain):
        split_decades(&whole, grain, lower, upper)
    elif is_gently_sloped(&whole, grain):
        split_sloped(&whole, grain, lower, upper)
        if grain.whole_weights:
            draw_in_ends(lower, upper, grain)
    else:
        split_curved(&whole, grain, lower, upper)
    # Each part holds an end of the range, so it keeps some weight even where that underflows.
    lower.weight = max(lower.weight, next_up(0))
    upper.weight = max(upper.weight, next_up(0))
    lower.mean_offset = clamp(lower.mean_offset, 0, lower.high - lower.low)
    upper.mean_offset = clamp(upper.mean_offset, 0, upper.high - upper.low)
