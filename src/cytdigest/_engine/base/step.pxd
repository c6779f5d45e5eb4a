# A step is a spacing that all of a digest's values keep to, such as whole numbers or cents.
# It sharpens the estimates. The certain bounds never rest on it.
#
# A value's index is the number of steps from zero to it. kernels.h has the struct.

from libc.math cimport fabs, floor

from cytdigest._engine.base.centroid cimport Centroids
from cytdigest._engine.kernels.chosen cimport Step, step_index, step_value


cdef enum:
    MAX_DECIMALS = 6


cdef inline Step no_step() noexcept nogil:
    """For continuous data, which is never checked for a step again."""
    return Step(0, 0, 1, 0, False)


cdef inline Step any_step() noexcept nogil:
    """For a digest that has seen no value but zero."""
    return Step(0, 1, 1, 0, False)


cdef inline Step whole_step() noexcept nogil:
    return Step(1, 1, 1, 0, False)


cdef inline bint is_continuous(const Step* step) noexcept nogil:
    return step.divisor == 0


cdef inline bint has_step(const Step* step) noexcept nogil:
    """False for continuous data, and also while there has been no value but zero."""
    return step.multiple != 0


cdef inline bint is_mapped(const Step* step) noexcept nogil:
    return step.factor != 1 or step.origin != 0


cdef inline bint is_whole_step(const Step* step) noexcept nogil:
    """Whether each value is its own index. This step alone takes values of any size."""
    return step.multiple == 1 and step.divisor == 1 and not is_mapped(step) and not step.float32


cdef inline bint is_whole_valued(const Step* step) noexcept nogil:
    cdef bint whole_map = step.factor == floor(step.factor) and step.origin == floor(step.origin)
    return step.divisor == 1 and whole_map


cdef inline int decimals_of(const Step* step) noexcept nogil:
    cdef int decimals = 0
    cdef double power = 1
    while power < step.divisor:
        power *= 10
        decimals += 1
    return decimals


cdef inline double step_size(const Step* step) noexcept nogil:
    return step.multiple / step.divisor * step.factor if has_step(step) else 0


cdef inline double index_of(const Step* step, double x) noexcept nogil:
    """The index of a value that is on the step."""
    return x if is_whole_step(step) else step_index(step, x)


cdef inline double value_of(const Step* step, double index) noexcept nogil:
    return index + 0.0 if is_whole_step(step) else step_value(step, index)


cdef inline double index_at_most(const Step* step, double x) noexcept nogil:
    """The index of the last value on the step that is at most x."""
    if fabs(x) >= 2.0 ** 51 and is_whole_step(step):
        return floor(x)
    cdef double index = step_index(step, x)
    return index - (value_of(step, index) > x)


cdef inline double index_at_least(const Step* step, double x) noexcept nogil:
    cdef double index = index_at_most(step, x)
    return index + (value_of(step, index) < x)


cdef bint is_on_step(const Step* step, double x) noexcept nogil

# Whether the step is one that the functions below could have made.
cdef bint is_valid_step(const Step* step) noexcept nogil

# The step of `centroids`, which is `step`, together with more values, or with other centroids.
cdef Step step_with_values(
    Step step, const Centroids* centroids, const double* values, Py_ssize_t n
) noexcept nogil
cdef Step step_with_centroids(
    Step step, const Centroids* centroids, Step other_step, const Centroids* other
) noexcept nogil

# The step of `centroids`, which had `step` until each value x became x * factor + offset.
cdef Step mapped_step(
    Step step, const Centroids* centroids, double factor, double offset
) noexcept nogil
