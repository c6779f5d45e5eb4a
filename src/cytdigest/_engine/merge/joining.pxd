from cytdigest._engine.base.size_rule cimport Rule
from cytdigest._engine.base.state cimport State, Status, Workspace


# Join neighbours in `workspace.merged`, which a sweep has just made from `old` and new weight, as
# far as its count needs.
cdef Status reduce_count(Rule* rule, const State* old, Workspace* workspace) noexcept nogil
