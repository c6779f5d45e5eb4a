"""Decides which slots are fine enough to sweep, and makes finer ones from sorted values.

Neighbouring slots are full or empty, and one value or several, at random. So the loops over them
avoid branches that depend on that.
"""

from libc.math cimport INFINITY, NAN

from cytdigest._engine.base.centroid cimport (
    Centroid, Centroids, are_single_values, clamp, reserve_centroids
)
from cytdigest._engine.base.grid cimport roundest
from cytdigest._engine.base.shape cimport MIN_EVIDENCE
from cytdigest._engine.base.size_rule cimport Rule, make_rule, room_to_cut
from cytdigest._engine.base.state cimport reserve
from cytdigest._engine.base.step cimport is_continuous, step_with_values
from cytdigest._engine.base.streams cimport (
    STRETCH_MARGIN, append_distinct, as_one, greatest, has_few_values, least, take_below, weight_of
)
from cytdigest._engine.tdigest_core cimport SPIKE_GROWTH
from cytdigest._engine.write.ruler cimport SLOT_SHARE

cdef enum:
    LISTED_SINGLY = 24  # so few values are quicker to list one by one than to halve

# Below this share of a centroid's room, scaled to the block, a slot can hide no shape that matters,
# and splitting it costs little certainty. Less has more values sorted and more slots swept.
cdef const double SLIGHT_SHARE = 1 / 8.0


# A pass over the new weight in order, which keeps its place among the digest's centroids.
cdef struct Walk:
    Rule rule
    const Centroid* old   # the one at the place
    Py_ssize_t old_left   # from that one on
    double next_cut       # after that one
    double before         # the weight below the place, old and new
    double room           # for a new centroid here. It changes slowly, so it is kept
    double room_until     # until `before` reaches this
    double slight_share   # of the room


cdef inline void find_next_cut(Walk* walk) noexcept nogil:
    walk.next_cut = roundest(walk.old.high, walk.old[1].low) if walk.old_left > 1 else INFINITY


cdef inline Walk start_walk(const State* state, const Stats* after) noexcept nogil:
    cdef Walk walk = Walk(
        make_rule(state, after), state.centroids.data, state.centroids.size, 0, 0, 0, 0,
        SLIGHT_SHARE * max(1 - state.stats.weight / after.weight, 0.0),
    )
    find_next_cut(&walk)
    return walk


cdef inline void walk_to(Walk* walk, double x) noexcept nogil:
    while walk.next_cut <= x:
        walk.before += walk.old.weight
        walk.old += 1
        walk.old_left -= 1
        find_next_cut(walk)
    if walk.before >= walk.room_until:
        walk.room = room_to_cut(&walk.rule, walk.before)
        walk.room_until = walk.before + walk.room


cdef bint may_stay_exact(const Slots* slots, const State* state, const Rule* rule) noexcept nogil:
    cdef Py_ssize_t distinct = 0, i
    if state.centroids.size > rule.most_exact:
        return False
    for i in range(slots.size):
        distinct += (slots.data[i].weight > 0) + (slots.data[i].low < -slots.data[i].negated_high)
        if distinct > rule.most_exact:
            return False
    return are_single_values(state.centroids.data, state.centroids.size)


cdef inline double heavier_beside(const Slots* slots, Py_ssize_t i, int distance) noexcept nogil:
    cdef Py_ssize_t below = i - distance, above = i + distance
    return max(
        slots.data[max(below, 0)].weight * (below >= 0),
        slots.data[min(above, slots.size - 1)].weight * (above < slots.size),
    )


cdef bint stands_out(const Slots* slots, Py_ssize_t i, double chance) noexcept nogil:
    """A spike may lie across two slots, and ties may fill every other slot."""
    return slots.data[i].weight > chance + SPIKE_GROWTH * min(
        heavier_beside(slots, i, 1), heavier_beside(slots, i, 2)
    )


cdef double find_coarse(
    Slots* slots, const State* state, const Stats* after, Block outside
) noexcept nogil:
    cdef Walk walk = start_walk(state, after)
    cdef const Slot* data = slots.data
    cdef double total = 0, chance = MIN_EVIDENCE * walk.rule.gauge.one_value, weight, low, high
    cdef bint is_exact = may_stay_exact(slots, state, &walk.rule), is_spike
    cdef double previous = 0, before_previous = 0  # weights
    cdef Py_ssize_t last = slots.size - 1, i
    cdef Block below = take_below(&outside, data[0].low)
    if least(&outside) <= -data[last].negated_high:
        return NAN
    walk.before = weight_of(&below)
    for i in range(slots.size):
        weight, low, high = data[i].weight, data[i].low, -data[i].negated_high
        walk_to(&walk, min(low, high))  # an empty slot does not move it
        is_spike = (low < high) & (weight > chance + SPIKE_GROWTH * min(previous, before_previous))
        if is_spike:  # which few are, so the rest are spared the full test
            is_spike = stands_out(slots, i, chance)
        if (low < high) & (
            is_exact | (weight > SLOT_SHARE * walk.room) | ((low < 0) & (high >= 0))
            | ((weight > walk.slight_share * walk.room) & (is_spike | (high >= walk.next_cut)))
        ):
            slots.is_coarse[i] = True
            total += weight
        before_previous, previous = previous, weight
        walk.before += weight
    return total


cdef inline bint list_singly(Centroids* listed, Walk* walk, Block values) noexcept nogil:
    if not reserve_centroids(listed, listed.size + values.size):
        return False
    append_distinct(listed, values, 0, 0, 0)
    walk.before += weight_of(&values)
    return True


cdef bint list_values(Centroids* listed, Walk* walk, Block values) noexcept nogil:
    """Halve sorted values at round numbers, until each part is slight."""
    cdef double weight, low, high
    while values.size > LISTED_SINGLY:
        low, high, weight = least(&values), greatest(&values), weight_of(&values)
        walk_to(walk, low)
        if low == high or not (
            weight > walk.slight_share * walk.room or low < 0 <= high or high >= walk.next_cut
        ):
            if not reserve_centroids(listed, listed.size + 1):
                return False
            listed.data[listed.size] = as_one(&values)
            listed.size += 1
            walk.before += weight
            return True
        if not list_values(listed, walk, take_below(&values, roundest(low, high))):
            return False
    return list_singly(listed, walk, values)


cdef inline Py_ssize_t list_fine(
    Centroids* listed, Walk* walk, const Slots* slots, Py_ssize_t i, double stop
) noexcept nogil:
    """List slots from the i-th while they start below `stop`. Returns the next one's index."""
    cdef Centroid* made = listed.data + listed.size
    cdef double origin = slots.origin, total = 0, weight, low, high
    cdef bint is_listed
    while i < slots.size:
        weight, low, high = slots.data[i].weight, slots.data[i].low, -slots.data[i].negated_high
        is_listed = (weight > 0) & (not slots.is_coarse[i])
        if is_listed & (low > stop):
            break
        made[0] = Centroid(
            low + 0.0, high + 0.0,
            clamp((origin - low) + slots.data[i].moment / weight, 0, high - low), weight, 0, 0,
        )
        made += is_listed
        total += weight * is_listed
        i += 1
    listed.size = made - listed.data
    walk.before += total
    return i


cdef bint list_slots(
    const Slots* slots, Block values, const State* state, const Stats* after, Workspace* workspace
) noexcept nogil:
    cdef Centroids* listed = &workspace.incoming
    cdef Walk walk = start_walk(state, after)
    cdef Py_ssize_t i = 0
    if may_stay_exact(slots, state, &walk.rule) and has_few_values(&values, walk.rule.most_exact):
        walk.slight_share = 0
    listed.size = STRETCH_MARGIN
    while reserve_centroids(listed, listed.size + (slots.size - i) + 1):
        i = list_fine(listed, &walk, slots, i, least(&values))
        if i == slots.size:
            return list_values(listed, &walk, values)
        if not list_values(listed, &walk, take_below(&values, slots.data[i].low)):
            break
    return False


cdef bint step_with_slots(const State* state, Stats* after, Workspace* workspace) noexcept nogil:
    """The values between a slot's ends are not looked at. Were any off the step, it would move an
    estimate by less than the slot's width, and the bounds never rest on it."""
    cdef const Centroid* slots = workspace.incoming.data + STRETCH_MARGIN
    cdef Py_ssize_t size = workspace.incoming.size - STRETCH_MARGIN, i
    if is_continuous(&after.grain.step):
        return True
    cdef double* ends = reserve(&workspace.sorted, 2 * size)
    if ends == NULL:
        return False
    for i in range(size):
        ends[2 * i], ends[2 * i + 1] = slots[i].low, slots[i].high
    after.grain.step = step_with_values(after.grain.step, &state.centroids, ends, 2 * size)
    return True
