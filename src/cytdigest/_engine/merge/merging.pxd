# These leave the new centroids in `workspace.merged`, and change no digest. `after` is the
# statistics of the result; they bring its `weight_error` up to date.

from cytdigest._engine.base.centroid cimport Centroids
from cytdigest._engine.base.state cimport State, Status, Workspace
from cytdigest._engine.base.stats cimport Block, Stats


# Sort checked values, where they lie if `in_place`, and merge them with the digest's centroids.
cdef Status merge_values(
    const State* state, Block block, bint in_place, Stats* after, Workspace* workspace
) noexcept nogil

# Merge another digest's centroids with the digest's.
cdef Status merge_centroids(
    const State* state, const State* other, Stats* after, Workspace* workspace
) noexcept nogil

# The digest's centroids and statistics with its pending values merged in. They are its own
# centroids if nothing is pending, and else `workspace.merged`. NULL: out of memory.
cdef const Centroids* merge_pending(
    const State* state, Stats* after, Workspace* workspace
) noexcept nogil

# Merge the slots that are listed in `workspace.incoming`, as `merge_values` does values.
cdef Status merge_slots(const State* state, Stats* after, Workspace* workspace) noexcept nogil
