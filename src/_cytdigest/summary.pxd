# The published digest: all that queries read, and all that `to_bytes()` stores.

from cpython.mem cimport PyMem_RawMalloc
from libc.string cimport memcpy

from _cytdigest.cells cimport Cell, Model
from _cytdigest.curve cimport Curve


cdef struct Centroid:
    Curve curve  # with the range and the weight
    double mean
    double over  # as in Cell
    double under


# One allocation: this header, then `size + 1` ranks, then `size` centroids.
cdef struct Summary:
    Py_ssize_t size
    Model model
    double rounding  # as in Stats
    int pending      # how many of the pending values it holds
    int base         # how many it was compressed with, if it can take more one by one; else -1


cdef inline double* ranks_of(const Summary* summary) noexcept nogil:
    """The weight before each centroid, and then the total."""
    return <double*>(summary + 1)


cdef inline Centroid* centroids_of(const Summary* summary) noexcept nogil:
    return <Centroid*>(ranks_of(summary) + summary.size + 1)


cdef inline double total_of(const Summary* summary) noexcept nogil:
    return ranks_of(summary)[summary.size]


cdef inline size_t summary_bytes(Py_ssize_t size) noexcept nogil:
    return sizeof(Summary) + (size + 1) * sizeof(double) + size * sizeof(Centroid)


cdef inline Summary* new_summary(Py_ssize_t size, Model model, double rounding) noexcept nogil:
    cdef Summary* summary = <Summary*>PyMem_RawMalloc(summary_bytes(size))
    if summary != NULL:
        summary[0] = Summary(size, model, rounding, 0, -1)
        ranks_of(summary)[0] = 0
    return summary


cdef inline Summary* copy_summary(const Summary* summary) noexcept nogil:
    cdef Summary* copy = <Summary*>PyMem_RawMalloc(summary_bytes(summary.size))
    if copy != NULL:
        memcpy(copy, summary, summary_bytes(summary.size))
    return copy


cdef inline Centroid new_centroid(const Cell* cell, double mean) noexcept nogil:
    """Its curve is straight until `finish` fits it."""
    return Centroid(
        Curve(cell.low + 0.0, cell.high + 0.0, cell.weight, 1, 0), mean + 0.0, cell.over, cell.under
    )


cdef inline Cell as_row(const Centroid* centroid) noexcept nogil:
    """The stored fields, with the mean in place of the offset."""
    return Cell(
        centroid.curve.low, centroid.curve.high, centroid.mean, centroid.curve.weight,
        centroid.over, centroid.under,
    )
