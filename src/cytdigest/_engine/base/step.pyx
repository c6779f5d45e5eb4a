"""Finds the step that values keep to, and keeps it through new values, merges and rescaling."""

from libc.float cimport FLT_MAX
from libc.math cimport isfinite
from libc.stdint cimport uint64_t

from cytdigest._engine.kernels.chosen cimport is_within_step_range, kernels

cdef const double MAX_DIVISOR = 1e6  # for MAX_DECIMALS
# The most units of the last decimal place that a value may hold, with bits to spare for rounding.
cdef const double MAX_UNITS = 2.0 ** 50
cdef const Py_ssize_t STEP_PROBES = 256


# What a step must hold for: the ends of up to two digests' centroids, and some values.
cdef struct Evidence:
    const Centroids* centroids
    const Centroids* other  # or NULL
    const double* values
    Py_ssize_t size


cdef bint is_on_step(const Step* step, double x) noexcept nogil:
    if is_whole_step(step):
        return x == floor(x)
    if not has_step(step):
        return x == step.origin and not is_continuous(step)
    cdef double index = step_index(step, x)
    return is_within_step_range(step, index) and step_value(step, index) == x


cdef bint is_valid_step(const Step* step) noexcept nogil:
    # Neighbouring indices must have distinct values, far from underflow.
    return (
        1 <= step.multiple < MAX_UNITS and 1e-280 < step.factor < 1e280
        and fabs(step.origin) <= 2.0 ** 48 * step_size(step)
    )


cdef double common_divisor(double a, double b) noexcept nogil:
    cdef uint64_t larger = <uint64_t>a, smaller = <uint64_t>b
    while smaller:
        larger, smaller = smaller, larger % smaller
    return <double>larger


cdef bint refine(Step* step, double x) noexcept nogil:
    """Make the step finer so that x is on it, with as few decimals as will do."""
    cdef Step finer = step[0]
    cdef double multiple = step.multiple, units
    while finer.divisor <= MAX_DIVISOR:
        units = floor(fabs((x - step.origin) / step.factor) * finer.divisor + 0.5)
        if not max(units, multiple) < MAX_UNITS:
            return False
        finer.multiple = 1
        if is_on_step(&finer, x):
            finer.multiple = common_divisor(multiple, units)
            if not is_valid_step(&finer) or is_same_step(&finer, step):
                return False
            step[0] = finer
            return True
        finer.divisor *= 10
        multiple *= 10
    return False


cdef inline bint is_same_form(const Step* a, const Step* b) noexcept nogil:
    return a.factor == b.factor and a.origin == b.origin and a.float32 == b.float32


cdef inline bint is_same_step(const Step* a, const Step* b) noexcept nogil:
    return a.multiple == b.multiple and a.divisor == b.divisor and is_same_form(a, b)


cdef const double* first_off_step(
    const Step* step, const double* values, Py_ssize_t n
) noexcept nogil:
    """NULL if there is none."""
    cdef Py_ssize_t i
    if is_whole_step(step):
        if kernels().all_whole(values, n):
            return NULL
    elif has_step(step) and kernels().all_on_step(step, values, n):
        return NULL
    for i in range(n):
        if not is_on_step(step, values[i]):
            return values + i
    return NULL


cdef const double* first_end_off_step(const Step* step, const Centroids* centroids) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(centroids.size):
        if not is_on_step(step, centroids.data[i].low):
            return &centroids.data[i].low
        if not is_on_step(step, centroids.data[i].high):
            return &centroids.data[i].high
    return NULL


cdef bint refine_to_fit(Step* step, const Evidence* evidence) noexcept nogil:
    """Each refinement at least halves the step, so this ends even if the values change under it."""
    cdef const double* stray
    while True:
        stray = first_off_step(step, evidence.values, evidence.size)
        if stray == NULL:
            stray = first_end_off_step(step, evidence.centroids)
        if stray == NULL and evidence.other != NULL:
            stray = first_end_off_step(step, evidence.other)
        if stray == NULL:
            return True
        if not refine(step, stray[0]):
            return False


cdef inline double millionths(double x) noexcept nogil:
    return min(floor(fabs(x) * MAX_DIVISOR + 0.5), MAX_UNITS)


cdef double nearest_decimal_step(const Evidence* evidence) noexcept nogil:
    """The step that some of the values would keep to, were they rounded to six places."""
    cdef double multiple = 0
    cdef Py_ssize_t stride = evidence.size // STEP_PROBES + 1, i
    for i in range(evidence.size // stride):
        multiple = common_divisor(multiple, millionths(evidence.values[i * stride]))
    for i in range(evidence.centroids.size):
        multiple = common_divisor(multiple, millionths(evidence.centroids.data[i].low))
    return multiple / MAX_DIVISOR


cdef Step find_step(Step likeliest, const Evidence* evidence) noexcept nogil:
    """Try each way in which programs make values on a step."""
    cdef Step step = likeliest
    cdef double divisor = 10, unit = 1e9
    if refine_to_fit(&step, evidence):
        return step
    step = any_step()  # decimals, as in np.round(x, 1)
    if refine_to_fit(&step, evidence):
        return step
    while unit > 1:  # whole numbers too large to count in ones, as whole seconds in nanoseconds
        step = Step(0, 1, unit, 0, False)
        if refine_to_fit(&step, evidence) and step.divisor == 1:
            return step
        unit /= 1000
    step = whole_step()
    if refine_to_fit(&step, evidence):
        return step
    step = Step(0, 1, 1, 0, True)  # decimals that were stored as float32
    if refine_to_fit(&step, evidence):
        return step
    while divisor <= MAX_DIVISOR:
        step = Step(0, 1, 1 / divisor, 0, False)  # products, as in k * 0.1
        if refine_to_fit(&step, evidence):
            return step
        divisor *= 10
    step = Step(0, 1, nearest_decimal_step(evidence), 0, False)  # as in k * 0.3
    return step if step.factor > 0 and refine_to_fit(&step, evidence) else no_step()


cdef inline bint is_plainly_continuous(double x) noexcept nogil:
    """Spares continuous data the search. A product is within a few roundings of its decimal."""
    cdef double units = fabs(x) * MAX_DIVISOR
    if units >= MAX_UNITS or (fabs(x) <= FLT_MAX and <double><float>x == x):
        return False
    return fabs(units - <double><long long>(units + 0.5)) > units / MAX_UNITS


cdef Step step_with_values(
    Step step, const Centroids* centroids, const double* values, Py_ssize_t n
) noexcept nogil:
    cdef Evidence evidence = Evidence(centroids, NULL, values, n)
    cdef const double* stray
    if is_continuous(&step):
        return step
    stray = first_off_step(&step, values, n)
    if stray == NULL:
        return step
    if not is_mapped(&step) and is_plainly_continuous(stray[0]):
        return no_step()
    return find_step(step, &evidence)


cdef Step step_with_centroids(
    Step step, const Centroids* centroids, Step other_step, const Centroids* other
) noexcept nogil:
    cdef Evidence evidence = Evidence(centroids, other, NULL, 0)
    if is_continuous(&step) or is_continuous(&other_step):
        return no_step()
    if is_same_step(&step, &other_step):
        return step
    # The finer step is the likelier to hold for both.
    if not has_step(&step) or 0 < step_size(&other_step) < step_size(&step):
        step = other_step
    return find_step(step, &evidence)


cdef Step mapped_step(
    Step step, const Centroids* centroids, double factor, double offset
) noexcept nogil:
    cdef Evidence evidence = Evidence(centroids, NULL, NULL, 0)
    cdef Step plain = any_step()
    if is_continuous(&step):
        return step
    step.origin = step.origin * factor + offset + 0.0
    step.factor *= fabs(factor)
    # A step with no map is better, where one is as coarse but for rounding: others will share it.
    if refine_to_fit(&plain, &evidence) and step_size(&plain) >= 0.99 * step_size(&step):
        return plain
    if not (isfinite(step.origin) and is_valid_step(&step)):
        step = any_step()
    return find_step(step, &evidence)
