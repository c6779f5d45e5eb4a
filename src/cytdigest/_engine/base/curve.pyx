"""Fits a centroid's curve to its mean, and finds the mean of a part of the curve."""

from libc.math cimport fabs, pow

cdef enum:
    TABLE_STEPS = 512  # enough for straight lines between entries to give the bend to 0.1%
    STEEP_STEPS = 16   # the first entries curve too much for that, and are solved for instead

# The steepest curve; beyond it the floats could not tell its values apart.
cdef const double MAX_BEND = 1e12
# The most |log bend| at which a logarithmic range is used: the first-order fit holds no further.
cdef const double MAX_LOG_BEND = 0.3
# Past this, three decades, a mean in the quarter nearest zero tells only of the few largest values.
cdef const double VAST_LOG_RATIO = 7
# Keeps exp of the logarithmic width finite.
cdef const double MAX_LOG_RATIO = 700


cdef inline double curve_mean(double a, double b) noexcept nogil:
    """The average of u over t, for the bend a / b."""
    cdef double z = (a - b) / (a + b), z2 = z * z, bend
    if z2 < 0.06:  # the closed form cancels near a straight line
        return 0.5 - z * (1 / 3.0 + z2 * (1 / 15.0 + z2 * (1 / 35.0 + z2 * (1 / 63.0))))
    bend = a / b
    return (1 - bend + bend * log(bend)) / ((1 - bend) * (1 - bend))


cdef double solve_bend(double mean, int rounds) noexcept nogil:
    """The bend for a mean up to a half. Each round cuts the error to a third or less."""
    cdef double odds = (1 - mean) / mean, bend = odds * (1 + 0.7 * log(odds)), reached
    for _ in range(rounds):
        reached = curve_mean(bend, 1)
        bend *= odds * reached / (1 - reached)
    return bend


# mean * bend, which is nearly straight, for means from 0 to a half.
cdef double bend_table[TABLE_STEPS + 2]
cdef int step
for step in range(1, TABLE_STEPS + 1):
    bend_table[step] = 0.5 * step / TABLE_STEPS * solve_bend(0.5 * step / TABLE_STEPS, 20)


cdef inline double bend_for(double mean) noexcept nogil:
    cdef double near = max(min(mean, 1 - mean), 1 / MAX_BEND)
    cdef double position = near * (2 * TABLE_STEPS), product
    cdef int index = <int>position
    if index < STEEP_STEPS:
        product = near * solve_bend(near, 5)
    else:
        product = bend_table[index]
        product += (position - index) * (bend_table[index + 1] - product)
    return product / near if mean < 0.5 else near / product


cdef inline double bend_through(double middle) noexcept nogil:
    """The bend that puts t = 1/2 at u = `middle`."""
    middle = clamp(middle, 1 / MAX_BEND, 1 - 1 / MAX_BEND)
    return (1 - middle) / middle


cdef inline double damping(double lean, double weight) noexcept nogil:
    """A curve's mean leans less from the middle than that of its w - 2 inner values, by this."""
    cdef double squared = 4 * lean * lean
    return weight - 1 + squared * squared


cdef inline double log_sensitivity(double low, double high, double log_ratio) noexcept nogil:
    """How fast log |mean| falls as log bend rises, on a logarithmic range."""
    return 2 * (low / (high - low)) + 1 - 2 / log_ratio


cdef inline double steps_across(const Centroid* centroid, const Grain* grain) noexcept nogil:
    """The width in steps, or 0 where there is no step."""
    if not has_step(&grain.step):
        return 0
    return index_of(&grain.step, centroid.high) - index_of(&grain.step, centroid.low)


cdef Curve fit(const Centroid* centroid, const Grain* grain, bint foreign) noexcept nogil:
    cdef double low = centroid.low, high = centroid.high, weight = centroid.weight
    cdef double width = high - low, steps = steps_across(centroid, grain)
    cdef double lean  # how far the mean is from the middle, as a share of the width
    cdef double log_ratio, log_bend
    cdef bint is_vast
    cdef Curve curve = Curve(low, high, weight, 1, 0)
    if width == 0 or (grain.whole_weights and weight <= 2):
        return curve
    lean = clamp(centroid.mean_offset / width, 0, 1) - 0.5
    if steps == 1:  # the mean tells how the two numbers share the weight
        curve.bend = bend_through(0.5 + lean)
        return curve
    if grain.whole_weights:
        lean = clamp(lean * (weight / (weight - 2)), -0.5, 0.5)
        if weight == 3:  # the mean tells the middle value
            curve.bend = bend_through(0.5 + lean * (steps / (steps + 1) if steps else 1))
            return curve
        lean *= damping(lean, weight) / weight
    if steps:  # the range is one step wider, and rounding to steps damps the lean
        lean *= (steps + 1) / (steps + 2)
    elif width > min(fabs(low), fabs(high)) and (low > 0 or high < 0):
        # Data spread over decades fits a logarithmic range far better. Take it if nearly straight.
        log_ratio = log(high / low)
        log_bend = log(
            width / log_ratio / (low + (0.5 + lean) * width)
        ) / log_sensitivity(low, high, log_ratio)
        is_vast = fabs(log_ratio) > VAST_LOG_RATIO and (lean < -0.25 if low > 0 else lean > 0.25)
        if fabs(log_ratio) < MAX_LOG_RATIO and (
            fabs(log_bend) < MAX_LOG_BEND or (is_vast and not foreign)
        ):
            log_bend = clamp(log_bend, -MAX_LOG_BEND, MAX_LOG_BEND)
            curve.bend = exp(log_bend)
            curve.log_ratio = log_ratio
            return curve
    curve.bend = bend_for(0.5 + lean)
    return curve


cdef double part_mean_offset(
    const Curve* curve, const Grain* grain, double start, double stop, const Centroid* part
) noexcept nogil:
    # Any part of a curve is such a curve too, with the bend a / b. This undoes `fit` for it.
    cdef double width = part.high - part.low, weight = part.weight, lean, log_ratio, mean
    cdef double ranks = curve.weight - grain.whole_weights, steps = steps_across(part, grain)
    cdef double first = start / ranks, last = (stop - grain.whole_weights) / ranks
    cdef double a = first + curve.bend * (1 - first), b = last + curve.bend * (1 - last)
    if width == 0 or (grain.whole_weights and weight <= 2):
        return width / 2
    if grain.whole_weights and weight == 3:
        mean = value_at(curve, grain, start + 1) - part.low
        return clamp(mean / 3 + width / 3, 0, width)
    if steps == 1:
        return width * clamp((stop - weight_up_to(curve, grain, part.low)) / weight, 0, 1)
    if curve.log_ratio != 0 and width > 1e-3 * fabs(part.low):
        log_ratio = log(part.high / part.low)
        mean = width / log_ratio * pow(b / a, log_sensitivity(part.low, part.high, log_ratio))
        lean = (mean - part.low) / width - 0.5
    else:
        lean = curve_mean(a, b) - 0.5
    if steps:
        lean *= (steps + 2) / (steps + 1)
    if grain.whole_weights:
        lean *= (weight - 2) / damping(lean, weight)
    return width * clamp(0.5 + lean, 0, 1)
