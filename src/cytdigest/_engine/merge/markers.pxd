from cytdigest._engine.base.centroid cimport Centroids


# Make whole again the weights and doubts of centroids among which `split` has left markers. Their
# number does not grow.
cdef void settle_markers(Centroids* centroids) noexcept nogil
