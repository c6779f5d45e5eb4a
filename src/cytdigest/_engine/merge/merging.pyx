"""Merges values, or another digest's centroids, with a digest's centroids."""

from libc.float cimport DBL_MIN

from cytdigest._engine.base.centroid cimport tighten
from cytdigest._engine.base.size_rule cimport Rule, make_rule
from cytdigest._engine.base.state cimport NO_MEMORY, OK, all_stats, is_foreign, pending_block
from cytdigest._engine.base.stats cimport add_weight_error
from cytdigest._engine.merge.joining cimport reduce_count
from cytdigest._engine.merge.lost_step cimport part_at_lost_step
from cytdigest._engine.merge.markers cimport settle_markers
from cytdigest._engine.merge.valleys cimport cut_valleys
from cytdigest._engine.tdigest_core cimport sort_and_sweep, sweep_in_centroids, sweep_in_slots

# A ceiling on the sums of weights that one centroid takes part in, in one merge.
cdef const double SUMS_PER_CENTROID = 8


cdef inline void recount_subnormal_weight(Stats* after, const Centroids* centroids) noexcept nogil:
    """Cutting a centroid of the least weight there is doubles it, which so small a total shows."""
    cdef Py_ssize_t i
    if after.weight < DBL_MIN:
        after.weight = 0
        for i in range(centroids.size):
            after.weight += centroids.data[i].weight


cdef inline Status finish_merge(
    Rule* rule, const State* old, bint from_buckets, Workspace* workspace
) noexcept nogil:
    """Cut valleys and reduce the count. That may cut too, so markers are settled both before and
    after. Buckets keep the cuts that their histogram had."""
    if not (from_buckets or cut_valleys(&workspace.merged, rule, old.stats.weight)):
        return NO_MEMORY
    if not (from_buckets and rule.grain.whole_weights):
        return reduce_count(rule, old, workspace)
    settle_markers(&workspace.merged)
    if reduce_count(rule, old, workspace):
        return NO_MEMORY
    settle_markers(&workspace.merged)
    return OK


cdef Status merge_values(
    const State* state, Block block, bint in_place, Stats* after, Workspace* workspace
) noexcept nogil:
    cdef Rule rule = make_rule(state, after)
    cdef State old = state[0]
    if not part_at_lost_step(&old, after, &workspace.parted) or sort_and_sweep(
        &rule, &old, block, in_place, workspace
    ):
        return NO_MEMORY
    add_weight_error(after, SUMS_PER_CENTROID * (old.centroids.size + workspace.merged.size))
    recount_subnormal_weight(after, &workspace.merged)
    return finish_merge(&rule, state, state.from_buckets, workspace)


cdef Status merge_slots(const State* state, Stats* after, Workspace* workspace) noexcept nogil:
    cdef Rule rule = make_rule(state, after)
    cdef State old = state[0]
    if not part_at_lost_step(&old, after, &workspace.parted) or sweep_in_slots(
        &rule, &old, workspace
    ):
        return NO_MEMORY
    add_weight_error(after, SUMS_PER_CENTROID * (old.centroids.size + workspace.incoming.size))
    return finish_merge(&rule, state, state.from_buckets, workspace)


cdef Status merge_centroids(
    const State* state, const State* other, Stats* after, Workspace* workspace
) noexcept nogil:
    cdef Rule rule = make_rule(state, after)
    # The heavier digest keeps its cuts, since a cut costs certainty in proportion to the weight.
    cdef const State* heavier = state if state.stats.weight >= other.stats.weight else other
    cdef State old = heavier[0], new = (other if heavier == state else state)[0]
    if not (
        part_at_lost_step(&old, after, &workspace.parted)
        and part_at_lost_step(&new, after, &workspace.other_parted)
    ) or sweep_in_centroids(&rule, &old, &new, workspace):
        return NO_MEMORY
    add_weight_error(
        after, SUMS_PER_CENTROID * (old.centroids.size + new.centroids.size + workspace.merged.size)
    )
    recount_subnormal_weight(after, &workspace.merged)
    if finish_merge(&rule, heavier, state.from_buckets or other.from_buckets, workspace):
        return NO_MEMORY
    if is_foreign(state) or is_foreign(other):
        tighten(&workspace.merged)
    return OK


cdef const Centroids* merge_pending(
    const State* state, Stats* after, Workspace* workspace
) noexcept nogil:
    after[0] = all_stats(state, True)
    if state.pending.size == 0:
        return &state.centroids
    if merge_values(state, pending_block(state), False, after, workspace):
        return NULL
    return &workspace.merged
