from cytdigest._engine.base.centroid cimport Centroid
from cytdigest._engine.base.stats cimport Grain


# Share a centroid's range, weight and sum out between two, for low < cut <= high. The lower part
# gets what is estimated to lie below `cut`, and each part gets some weight. The doubts are
# the caller's to set.
cdef void split(
    Centroid whole, const Grain* grain, double cut, Centroid* lower, Centroid* upper
) noexcept nogil
