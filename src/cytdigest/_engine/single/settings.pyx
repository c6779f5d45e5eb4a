"""Checks a compression, scale or quantile method, and evaluates the scale functions over arrays."""

from cytdigest._engine.base.size_rule cimport Limit, make_limit, max_centroids, normalizer, room
from cytdigest._engine.single.reals cimport to_real
from cytdigest._engine.base cimport state
from cytdigest._engine.tdigest_core cimport k_of_q, q_of_k, slope

from cytdigest._engine.base.size_rule import SCALE_NAMES
from cytdigest._engine.methods import Method

MIN_COMPRESSION = state.MIN_COMPRESSION
MAX_COMPRESSION = state.MAX_COMPRESSION
DEFAULT_COMPRESSION = state.DEFAULT_COMPRESSION

cdef tuple METHOD_NAMES = Method.__args__


cdef double checked_compression(object compression) except -1:
    cdef double value = to_real(compression)
    if not state.MIN_COMPRESSION <= value <= state.MAX_COMPRESSION:
        raise ValueError(
            f"compression must be from {MIN_COMPRESSION} to {MAX_COMPRESSION:,}, "
            f"not {compression!r}"
        )
    return value


cdef int scale_code(object scale) except -1:
    if not isinstance(scale, str) or scale not in SCALE_NAMES:
        raise ValueError(f"scale must be one of {', '.join(SCALE_NAMES)}; not {scale!r}")
    return SCALE_NAMES.index(scale)


cdef int method_code(object method) except -1:
    if not isinstance(method, str) or method not in METHOD_NAMES:
        raise ValueError(f"method must be one of {', '.join(METHOD_NAMES)}; not {method!r}")
    return METHOD_NAMES.index(method)


def compression_holding(double centroids, double n, scale):
    """The least whole compression, from the default up, whose size bound admits so many."""
    cdef int code = scale_code(scale), low = state.DEFAULT_COMPRESSION, middle
    cdef int high = low if max_centroids(code, low, n) >= centroids else state.MAX_COMPRESSION
    while low < high:
        middle = (low + high) // 2
        if max_centroids(code, middle, n) >= centroids:
            high = middle
        else:
            low = middle + 1
    return low


def evaluate(
    str function, const double[::1] x, const double[::1] n, const double[::1] compression, scale,
    double[::1] out,
):
    """Fill `out` with the named function of the core. Those of n alone ignore `x`."""
    cdef int code = scale_code(scale)
    cdef int which = ("k", "q", "slope", "normalizer", "max_centroids", "room").index(function)
    cdef Py_ssize_t i
    cdef Limit limit
    for i in range(min(x.shape[0], n.shape[0], compression.shape[0], out.shape[0])):
        if not state.MIN_COMPRESSION <= compression[i] <= state.MAX_COMPRESSION:
            checked_compression(compression[i])
        if which == 0:
            out[i] = k_of_q(code, compression[i], n[i], x[i])
        elif which == 1:
            out[i] = q_of_k(code, compression[i], n[i], x[i])
        elif which == 2:
            out[i] = slope(code, compression[i], n[i], x[i])
        elif which == 3:
            out[i] = normalizer(code, compression[i], n[i])
        elif which == 4:
            out[i] = max_centroids(code, compression[i], n[i])
        else:
            limit = make_limit(code, compression[i], n[i], n[i])
            out[i] = room(&limit, x[i] * n[i])
