"""Decides which slots are fine enough to sweep, and makes finer ones from sorted values."""

from libc.math cimport INFINITY, NAN

from cytdigest._engine.base.centroid cimport (
    Centroid, Centroids, are_single_values, clamp, reserve_centroids
)
from cytdigest._engine.base.grid cimport roundest
from cytdigest._engine.base.shape cimport MIN_EVIDENCE
from cytdigest._engine.base.state cimport reserve
from cytdigest._engine.base.step cimport is_continuous, step_with_values
from cytdigest._engine.base.streams cimport (
    STRETCH_MARGIN, as_one, greatest, has_few_values, least, take_below, weight_of
)
from cytdigest._engine.tdigest_core cimport SPIKE_GROWTH, Rule, make_rule, room_to_cut
from cytdigest._engine.write.ruler cimport SLOT_SHARE

cdef enum:
    LISTED_SINGLY = 24  # so few values are quicker to list one by one than to halve

# Below this share of a centroid's room, scaled to the block, a slot can hide no shape that matters,
# and splitting it costs little certainty. Less has more values sorted and more slots swept.
cdef double SLIGHT_SHARE = 1 / 8.0


# A pass over the new weight in order, which keeps its place among the digest's centroids.
cdef struct Walk:
    Rule rule
    const Centroid* old  # the first that does not end below the place
    Py_ssize_t old_left  # from that one on
    double before        # the weight below the place, old and new
    double room          # for a new centroid here. It changes slowly, so it is kept
    double room_until    # until `before` reaches this
    double block_share   # the block's, of all the weight


cdef inline Walk start_walk(const State* state, const Stats* after) noexcept nogil:
    return Walk(
        make_rule(state, after), state.centroids.data, state.centroids.size, 0, 0, 0,
        max(1 - state.stats.weight / after.weight, 0.0),
    )


cdef inline double room_at(Walk* walk, double x) noexcept nogil:
    """Move on to x, and give the room for a new centroid there."""
    while walk.old_left and walk.old.high < x:
        walk.before += walk.old.weight
        walk.old += 1
        walk.old_left -= 1
    if walk.before >= walk.room_until:
        walk.room = room_to_cut(&walk.rule, walk.before)
        walk.room_until = walk.before + walk.room
    return walk.room


cdef inline bint crosses_old_cut(const Walk* walk, double high) noexcept nogil:
    """Whether a range from the walk's place reaches past the cut after the next old centroid."""
    return (
        walk.old_left > 1 and high > walk.old.high
        and high >= roundest(walk.old.high, walk.old[1].low)
    )


cdef inline bint is_exact(const State* state, const Rule* rule) noexcept nogil:
    return state.centroids.size <= rule.most_exact and are_single_values(
        state.centroids.data, state.centroids.size
    )


cdef inline bint stands_out(const Slots* slots, Py_ssize_t i, double one_value) noexcept nogil:
    """Whether a slot may hold a spike. The next on either side may hold the rest of it."""
    cdef double left = slots.data[i - 2].weight if i >= 2 else 0
    cdef double right = slots.data[i + 2].weight if i + 2 < slots.size else 0
    return slots.data[i].weight > SPIKE_GROWTH * max(left, right) + MIN_EVIDENCE * one_value


cdef bint may_stay_exact(const Slots* slots, const State* state, const Rule* rule) noexcept nogil:
    cdef Py_ssize_t distinct = 0, i
    if not is_exact(state, rule):
        return False
    for i in range(slots.size):
        distinct += (slots.data[i].weight > 0) + (slots.data[i].low < -slots.data[i].negated_high)
    return distinct <= rule.most_exact


cdef double find_coarse(
    Slots* slots, const State* state, const Stats* after, Block outside
) noexcept nogil:
    cdef Walk walk = start_walk(state, after)
    cdef bint exact = may_stay_exact(slots, state, &walk.rule), coarse
    cdef double total = 0, room, high, lowest = INFINITY, one_value = walk.rule.gauge.one_value
    cdef const Slot* slot
    cdef Py_ssize_t i
    for i in range(slots.size):
        lowest = slots.data[i].low
        if lowest < INFINITY:
            break
    for i in range(outside.size):
        walk.before += (outside.values[i] < lowest) * (outside.weights[i] if outside.weights else 1)
    for i in range(slots.size):
        slot, high, coarse = slots.data + i, -slots.data[i].negated_high, False
        if slot.low < high:
            room = room_at(&walk, slot.low)
            coarse = exact or slot.weight > SLOT_SHARE * room or slot.low < 0 <= high or (
                slot.weight > SLIGHT_SHARE * walk.block_share * room
                and (crosses_old_cut(&walk, high) or stands_out(slots, i, one_value))
            )
            total += slot.weight if coarse else 0
        slots.is_coarse[i] = coarse
        walk.before += slot.weight
    return total


cdef inline bint append(Centroids* listed, Walk* walk, Centroid centroid) noexcept nogil:
    if not reserve_centroids(listed, listed.size + 1):
        return False
    listed.data[listed.size] = centroid
    listed.size += 1
    walk.before += centroid.weight
    return True


cdef inline bint list_singly(Centroids* listed, Walk* walk, Block values) noexcept nogil:
    cdef double last = NAN, weight
    cdef Py_ssize_t i
    if not reserve_centroids(listed, listed.size + values.size):
        return False
    cdef Centroid* made = listed.data + listed.size
    for i in range(values.size):
        weight = values.weights[i] if values.weights else 1
        if values.values[i] == last:
            (made - 1).weight += weight
        else:
            last = values.values[i] + 0.0
            made[0] = Centroid(last, last, 0, weight, 0, 0)
            made += 1
    listed.size = made - listed.data
    walk.before += weight_of(&values)
    return True


cdef bint list_values(Centroids* listed, Walk* walk, Block values, double share) noexcept nogil:
    """Halve sorted values at round numbers, until each part has at most `share` of its room."""
    cdef double weight, low, high
    while values.size > LISTED_SINGLY:
        low, high, weight = least(&values), greatest(&values), weight_of(&values)
        if low == high or not (
            weight > share * room_at(walk, low) or low < 0 <= high or crosses_old_cut(walk, high)
        ):
            return append(listed, walk, as_one(&values, weight))
        if not list_values(listed, walk, take_below(&values, roundest(low, high)), share):
            return False
    return list_singly(listed, walk, values)


cdef bint list_slots(
    const Slots* slots, Block values, const State* state, const Stats* after, Workspace* workspace
) noexcept nogil:
    cdef Centroids* listed = &workspace.incoming
    cdef Walk walk = start_walk(state, after)
    cdef double share = SLIGHT_SHARE * walk.block_share, low, high
    cdef const Slot* slot
    cdef Py_ssize_t i
    if may_stay_exact(slots, state, &walk.rule) and has_few_values(&values, walk.rule.most_exact):
        share = 0
    if not reserve_centroids(listed, STRETCH_MARGIN + slots.size):
        return False
    listed.size = STRETCH_MARGIN
    for i in range(slots.size):
        slot = slots.data + i
        if slot.weight == 0 or slots.is_coarse[i]:
            continue
        low, high = slot.low + 0.0, 0.0 - slot.negated_high
        if least(&values) < low and not list_values(listed, &walk, take_below(&values, low), share):
            return False
        if not append(listed, &walk, Centroid(
            low, high, clamp((slots.origin - low) + slot.moment / slot.weight, 0, high - low),
            slot.weight, 0, 0,
        )):
            return False
    return list_values(listed, &walk, values, share)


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
