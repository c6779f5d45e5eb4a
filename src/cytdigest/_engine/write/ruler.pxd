from cytdigest._engine.base.source cimport Source
from cytdigest._engine.base.state cimport State, Status, Workspace
from cytdigest._engine.kernels.chosen cimport Ruler


cdef extern from *:
    # A slot may weigh this share of the room for a centroid. Heavier slots would leave the sweep
    # too few places to cut, and a lower limit has more values sorted.
    const double SLOT_SHARE "0.75"

# Choose slots for the rows, from a sample of them. If sorting them would be quicker, the
# ruler is left with no keys but its two ends.
cdef Status lay_ruler(
    Ruler* ruler, const State* state, const Source* values, Workspace* workspace
) noexcept nogil
