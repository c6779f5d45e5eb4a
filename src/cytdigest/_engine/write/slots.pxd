from libc.stdint cimport uint8_t

from cytdigest._engine.base.state cimport State, Workspace
from cytdigest._engine.base.stats cimport Block, Stats
from cytdigest._engine.kernels.chosen cimport Slot


# A block's slots in order, one for each key. Some are empty, but not the first or the last.
cdef struct Slots:
    const Slot* data
    uint8_t* is_coarse  # a flag for each
    Py_ssize_t size
    double origin       # of their moments


# In these, `after` is the statistics that the digest will have with the whole block.

# Flag the slots whose values must be sorted, and return their weight. `outside` is the block's
# other values, sorted. NaN if one of them lies among the slots: it has an extreme weight, or
# another thread has just written it.
cdef double find_coarse(
    Slots* slots, const State* state, const Stats* after, Block outside
) noexcept nogil

# Make one list, in `workspace.incoming`, of the slots that are not coarse and of finer ones for the
# sorted values. False: out of memory, here and below.
cdef bint list_slots(
    const Slots* slots, Block values, const State* state, const Stats* after, Workspace* workspace
) noexcept nogil

# Give `after` the step that the ends of the listed slots keep to.
cdef bint step_with_slots(const State* state, Stats* after, Workspace* workspace) noexcept nogil
