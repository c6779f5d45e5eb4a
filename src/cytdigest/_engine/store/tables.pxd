from cytdigest._engine.base.state cimport State


# What the short form stores: a dict of the statistics, and a row for each centroid with its low,
# high, mean, weight, and two doubts.
cdef tuple export_table(const State* state)

# The inverse. If it raises, `state` can only be cleared.
cdef int import_table(State* state, object header, const double[:, ::1] table) except -1
