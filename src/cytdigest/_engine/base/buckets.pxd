# What a digest of a histogram needs beyond others; docs/algorithm.md explains it.

from libc.float cimport FLT_MAX
from libc.math cimport INFINITY, ceil, fabs, nextafterf
from libc.stdint cimport uint8_t

from cytdigest._engine.base.centroid cimport Centroid, clamp
from cytdigest._engine.base.step cimport has_step, index_at_most, step_size, value_of
from cytdigest._engine.kernels.chosen cimport Step


cdef extern from *:
    const double BLUR_UNIT "(1.0 / 70368744177664.0)"  # 2**-46, far more than a few roundings

cdef enum:
    MAX_BLUR_UNITS = 255


# A histogram's writer may count a value on the wrong side of an edge x that it lies within
# `units * BLUR_UNIT * |x| + distance` of. Bounds move out by that much. It is packed to fit in room
# that a digest has spare.
cdef packed struct Blur:
    uint8_t units
    float distance


cdef inline Blur blur_of(double share, double distance) noexcept nogil:
    """The least blur that covers this share of an edge and this distance."""
    if share > MAX_BLUR_UNITS * BLUR_UNIT or distance > FLT_MAX:
        return Blur(MAX_BLUR_UNITS, INFINITY)
    cdef float rounded = <float>distance
    if rounded < distance:
        rounded = nextafterf(rounded, INFINITY)
    return Blur(<uint8_t>ceil(share / BLUR_UNIT), rounded)


cdef inline double blur_share(Blur blur) noexcept nogil:
    return blur.units * BLUR_UNIT


cdef inline double blur_at(Blur blur, double x) noexcept nogil:
    return blur_share(blur) * fabs(x) + blur.distance


cdef inline Blur wider_blur(Blur a, Blur b) noexcept nogil:
    return Blur(max(a.units, b.units), max(a.distance, b.distance))


cdef inline Blur mapped_blur(Blur blur, double factor, double offset) noexcept nogil:
    """Once each x has become x * factor + offset, which rounds a value and its edge apart."""
    if blur.units == 0:
        return blur
    cdef double share = blur_share(blur) + BLUR_UNIT
    return blur_of(share, blur.distance * fabs(factor) + share * fabs(offset))


cdef inline double value_inside(
    const Centroid* centroid, const Step* step, double offset
) noexcept nogil:
    """The value that can occur nearest to `low + offset`."""
    cdef double x = clamp(centroid.low + offset, centroid.low, centroid.high)
    if has_step(step):
        x = value_of(step, index_at_most(step, min(x + step_size(step) / 2, centroid.high)))
    return clamp(x, centroid.low, centroid.high)
