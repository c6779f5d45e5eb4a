# The two ways to store centroids. Readers fill `centroids`, whose size is set, and leave the checks
# to checks.pyx.

from libc.stdint cimport uint8_t

from cytdigest._engine.base.centroid cimport Centroids
from cytdigest._engine.base.stats cimport Grain
from cytdigest._engine.store.wire cimport Reader


cdef enum:
    MAX_ROW_BYTES = 3 * 10 + 3 * 9  # three ordinals and three weights
    MIN_ROW_BYTES = 2

# Rounded rows hold what the grid does not imply.
cdef uint8_t* put_rounded_rows(
    uint8_t* out, const Centroids* centroids, const Grain* grain
) noexcept nogil
cdef void get_rounded_rows(
    Reader* reader, Centroids* centroids, const Grain* grain, bint from_buckets
) noexcept nogil

# Exact rows hold every bit: each centroid's mean from `means`, or if that is NULL its mean_offset.
cdef uint8_t* put_exact_rows(
    uint8_t* out, const Centroids* centroids, const double* means, bint whole_weights
) noexcept nogil
cdef void get_exact_rows(
    Reader* reader, Centroids* centroids, double* means, bint whole_weights
) noexcept nogil
