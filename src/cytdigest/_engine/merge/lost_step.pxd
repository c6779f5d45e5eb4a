from cytdigest._engine.base.centroid cimport Centroids
from cytdigest._engine.base.state cimport State
from cytdigest._engine.base.stats cimport Stats


# Give `state`, which is a shallow copy, centroids that suit the step of `after`. Any new ones go in
# `spare`. False: out of memory.
cdef bint part_at_lost_step(State* state, const Stats* after, Centroids* spare) noexcept nogil
