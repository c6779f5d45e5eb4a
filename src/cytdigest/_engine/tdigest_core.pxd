from cytdigest._engine.base.size_rule cimport Rule
from cytdigest._engine.base.state cimport State, Status, Workspace
from cytdigest._engine.base.stats cimport Block


# New weight is a spike if a centroid gains it this many times faster than the digest grows, and its
# dense half is this many times narrower than the centroid. Less finds more, and cuts more in vain.
cdef enum:
    SPIKE_GROWTH = 3
    SPIKE_NARROWNESS = 32

# A tied value that no step accounts for keeps a centroid to itself from this share of the room, for
# as long as the count allows.
cdef extern from *:
    const double TIE_ROOM "0.125"

# The paper's k(q), its inverse and its slope.
cdef double k_of_q(int scale, double compression, double n, double q) noexcept nogil
cdef double q_of_k(int scale, double compression, double n, double k) noexcept nogil
cdef double slope(int scale, double compression, double n, double q) noexcept nogil

# These leave in `workspace.merged` centroids that obey the size rule, though perhaps too many.

# Sort checked values, where they lie if `in_place`, and merge them with the old centroids.
cdef Status sort_and_sweep(
    Rule* rule, const State* old, Block block, bint in_place, Workspace* workspace
) noexcept nogil

# Merge another digest's centroids with the old ones, whose cuts are kept.
cdef Status sweep_in_centroids(
    Rule* rule, const State* old, const State* other, Workspace* workspace
) noexcept nogil

# Merge the slots that follow the margin in `workspace.incoming`. Unlike centroids, they are pooled.
cdef Status sweep_in_slots(Rule* rule, const State* old, Workspace* workspace) noexcept nogil

# Cut the centroids that are there already to a small share of their room.
cdef Status cut_finely(const Rule* rule, Workspace* workspace) noexcept nogil
