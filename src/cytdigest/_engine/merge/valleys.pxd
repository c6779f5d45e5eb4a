from cytdigest._engine.base.centroid cimport Centroids
from cytdigest._engine.base.size_rule cimport Rule


# Halve the centroids that lie across a valley, after a sweep that began with `old_weight`.
# False: out of memory.
cdef bint cut_valleys(Centroids* centroids, const Rule* rule, double old_weight) noexcept nogil
