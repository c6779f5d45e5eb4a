"""Joins neighbouring centroids, to keep their count within the paper's bound.

Light neighbours go first, back to round cuts. If that is not enough, so do those whose cut tells
least. Joining costs no certainty at the cuts that remain.
"""

from libc.math cimport INFINITY, log, sqrt

from cytdigest._engine.base.centroid cimport (
    Centroid, Centroids, clamp, has_finite_width, join, last_starting_by
)
from cytdigest._engine.base.grid cimport roundness
from cytdigest._engine.base.shape cimport (
    MIN_EVIDENCE, is_spike_edge, is_valley, meet_unevenly, misfit_at_cut, tie_allowance
)
from cytdigest._engine.base.size_rule cimport room, room_to_pool
from cytdigest._engine.base.state cimport NO_MEMORY, OK, reserve
from cytdigest._engine.merge.tournament cimport (
    Entry, Tournament, change_cost, cheapest, enter, play_all
)
from cytdigest._engine.tdigest_core cimport SPIKE_NARROWNESS, TIE_ROOM, cut_finely

# Joins wait until the count passes this share of the budget, since cuts that stay cost nothing. The
# rest is kept free for gaps and spikes.
cdef const double CROWDED = 0.98
# Shares of the room for a new centroid. Neighbours inside one round range join under the first,
# and any neighbours under the second. Higher saves bytes, but growth then undoes more joins.
cdef const double JOIN_SHARE = 0.9
cdef const double SLIVER_SHARE = 0.6
# The misfit that is assumed at any cut, for the noise that a curve cannot follow. More spreads the
# centroids evenly, and less spends them on shapes.
cdef const double BASE_MISFIT = 0.03
# Weight that a join misplaces counts 1 / sqrt(q (1 - q)) times. This is added to that factor beside
# a spike or a tie, which is likely to go on growing. More takes centroids from the tails.
cdef const double SPIKE_COST = 20
# A light pair may be so by chance, so up to this many of its neighbours' values count as its own.
# More would hide the true differences between heavy ties.
cdef const double NEIGHBOURS_VALUES = 48
# Centroids on each side of a surge that it is compared with: enough to reach past a spike's parts.
cdef const Py_ssize_t NEARBY = 4
cdef const double VALLEY_MISFIT = 0.15  # what a curve misplaces across a valley
# Fading centroids that span more than this factor of weight are the last to be joined. Less forgets
# old values more promptly, and spends more centroids on weight that no quantile sees.
cdef const double FADING_SPAN = 2.0 ** 22
cdef const double FADING_COST = 1e100
cdef const double NO_JOIN = 1e300  # the cost of a forbidden join
# Where the size rule must give way, it does so by this factor at a time, and no further than this.
cdef const double OVERFILL_STEP = 1.125
cdef const double MAX_OVERFILL = 1000


cdef inline bint is_fading(
    const Rule* rule, const Centroid* left, const Centroid* right, double before
) noexcept nogil:
    """Whether the outer of two centroids at a nearly weightless end is the lighter, as after decay.
    Joining them would keep its values in `min` or `max` after their weight has gone."""
    if rule.grain.whole_weights:
        return False
    before += left.weight
    if before < rule.limit.one_value and left.weight < right.weight:
        return True
    return rule.limit.total - before < rule.limit.one_value and right.weight < left.weight


cdef void keep_surge_if_narrow(Rule* rule, const Centroids* centroids) noexcept nogil:
    """A surge is a spike if it is far narrower than a centroid near it. Others are mere drift."""
    cdef Py_ssize_t first = last_starting_by(centroids.data, centroids.size, rule.surge_low), i
    cdef Py_ssize_t last = last_starting_by(centroids.data, centroids.size, rule.surge_high)
    cdef double width = rule.surge_high - rule.surge_low
    for i in range(max(first - NEARBY, 0), min(last + NEARBY + 1, centroids.size)):
        if SPIKE_NARROWNESS * width < centroids.data[i].high - centroids.data[i].low:
            return
    rule.surge_low, rule.surge_high = INFINITY, -INFINITY


cdef inline bint is_in_surge(
    const Rule* rule, const Centroid* left, const Centroid* right
) noexcept nogil:
    """Whether the stream is now pouring into either of two neighbours, which will need the cut."""
    return rule.surge_low <= right.high and left.low <= rule.surge_high


cdef inline double tied_weight(
    const Rule* rule, const Centroid* left, const Centroid* right
) noexcept nogil:
    """The most that either has on one value, beyond what a step explains; 0 if that is no tie."""
    cdef double heaviest = max(
        left.weight * (left.low == left.high), right.weight * (right.low == right.high)
    )
    if heaviest >= 2 * rule.gauge.one_value:
        heaviest -= tie_allowance(left.weight + right.weight, right.high - left.low, rule.gauge)
    return heaviest if heaviest >= 2 * rule.gauge.one_value else 0


cdef inline bint has_tie(
    const Rule* rule, const Centroid* left, const Centroid* right, double before
) noexcept nogil:
    """Whether either is a tie that is heavy for its place."""
    cdef double tied = tied_weight(rule, left, right)
    return tied > 0 and tied >= TIE_ROOM * room_to_pool(rule, before)


cdef inline bint would_span_valley(
    const Rule* rule, const Centroid* left, const Centroid* first, Py_ssize_t count,
    const Centroid* right,
) noexcept nogil:
    """For `count` centroids from `first`, joined between two others."""
    cdef Centroid pooled = Centroid(first.low, first[count - 1].high, 0, 0, 0, 0)
    cdef Py_ssize_t i
    for i in range(count):
        pooled.weight += first[i].weight
    return is_valley(left, &pooled, right, rule.gauge)


cdef inline bint may_join(
    const Rule* rule, const Centroid* left, const Centroid* right, double before
) noexcept nogil:
    """Whether joining two neighbours would lose nothing that stands out."""
    return not (
        left.low < 0 <= right.high or is_fading(rule, left, right, before)
        or has_tie(rule, left, right, before) or is_in_surge(rule, left, right)
        or meet_unevenly(left, right, rule.gauge)
    )


cdef inline Py_ssize_t count_to_join(
    const Rule* rule, const Centroid* first, const Centroid* end, double before, double most
) noexcept nogil:
    """How many centroids from `first` weigh at most `most`, back to the roundest cut."""
    cdef Py_ssize_t count = 1, best_count = 1, i
    cdef int best_roundness = 0, cut_roundness
    cdef double weight = first.weight
    cdef Centroid group = first[0]
    while first + count != end:
        cut_roundness = roundness(first[count - 1].high, first[count].low)
        if cut_roundness > best_roundness:
            best_roundness, best_count = cut_roundness, count
        weight += first[count].weight
        if weight > most:
            count = best_count
            break
        count += 1
    for i in range(1, count):
        if not may_join(rule, &group, first + i, before):
            return i
        join(&group, first + i)
    return count


cdef void join_light(Centroids* centroids, const Rule* rule) noexcept nogil:
    cdef Centroid* next = centroids.data
    cdef Centroid* end = next + centroids.size
    cdef Centroid* made = next
    cdef double before = 0, most, sliver_room = 0  # the most that may join the last one made
    cdef Py_ssize_t count, i
    cdef bint is_inner
    while next != end:
        most = room_to_pool(rule, before)
        count = 1
        if next + 1 != end and next.weight + next[1].weight <= JOIN_SHARE * most:
            count = count_to_join(rule, next, end, before, JOIN_SHARE * most)
        is_inner = made != centroids.data and next + count != end
        if count > 1 and is_inner and would_span_valley(rule, made - 1, next, count, next + count):
            count = 1
        if made != next:
            made[0] = next[0]
        for i in range(1, count):
            join(made, next + i)
        next += count
        if (
            made.weight <= sliver_room
            and made.weight + (made - 1).weight >= MIN_EVIDENCE * rule.gauge.one_value
            and may_join(rule, made - 1, made, before - (made - 1).weight)
            and not (
                made - centroids.data > 1 and next != end
                and would_span_valley(rule, made - 2, made - 1, 2, next)
            )
        ):
            join(made - 1, made)
            sliver_room -= made.weight
            before += made.weight
        else:
            sliver_room = SLIVER_SHARE * most - made.weight
            before += made.weight
            made += 1
    centroids.size = made - centroids.data


cdef inline double fading_span(
    const Centroid* previous, const Centroid* left, const Centroid* right, const Centroid* next
) noexcept nogil:
    """How many times heavier two fading centroids are than the next one out. Their oldest values
    would stay in `min` or `max` until decay had taken this factor more."""
    cdef const Centroid* outer = previous if left.weight < right.weight else next
    return (left.weight + right.weight) / outer.weight if outer else INFINITY


# A centroid's place among those that have not been joined to the one before.
cdef struct Link:
    Py_ssize_t previous  # or -1
    Py_ssize_t next      # or -1
    double before        # the weight to its left


cdef double cost_of_join(
    const Rule* rule, const Centroid* centroids, const Link* links, Py_ssize_t i, double ceiling
) noexcept nogil:
    """How much the cut after centroid i tells, or NO_JOIN if the two may not join."""
    cdef Link link = links[i]
    if link.next < 0:
        return NO_JOIN
    cdef const Centroid* left = centroids + i
    cdef const Centroid* right = centroids + link.next
    cdef Centroid pooled = Centroid(left.low, right.high, 0, left.weight + right.weight, 0, 0)
    if pooled.weight > min(room(&rule.limit, link.before), ceiling):
        return NO_JOIN
    if not has_finite_width(left.low, right.high):
        return NO_JOIN
    cdef Py_ssize_t after = links[link.next].next
    cdef const Centroid* previous = centroids + link.previous if link.previous >= 0 else NULL
    cdef const Centroid* next = centroids + after if after >= 0 else NULL
    cdef double cost
    if is_fading(rule, left, right, link.before):
        cost = fading_span(previous, left, right, next)
        if cost > FADING_SPAN:
            return min(FADING_COST * log(cost), NO_JOIN)
    cdef double q = clamp((link.before + pooled.weight / 2) / rule.limit.total, 1e-15, 1 - 1e-15)
    cdef double at_stake = pooled.weight, urgency = 1 / sqrt(q * (1 - q))
    cost = misfit_at_cut(left, right, rule.gauge) + BASE_MISFIT
    if previous and next:
        cost += VALLEY_MISFIT * is_valley(previous, &pooled, next, rule.gauge)
        # A cut that is rounder than those beside it is one that other digests share, or a gap.
        cost *= 1 + max(0, roundness(left.high, right.low) - max(
            roundness(previous.high, left.low), roundness(right.high, next.low)
        ))
        at_stake += min(previous.weight + next.weight, NEIGHBOURS_VALUES * rule.gauge.one_value)
    if (
        is_in_surge(rule, left, right) or is_spike_edge(left, right, rule.gauge)
        or tied_weight(rule, left, right)
    ):
        urgency += SPIKE_COST
    cost *= at_stake / rule.limit.total * urgency
    return cost if cost < NO_JOIN else NO_JOIN


cdef void join_cheapest(
    Centroids* centroids, const Rule* rule, double ceiling, double* scratch
) noexcept nogil:
    """Make the join that loses least, again and again, until few enough are left or none may join.
    They go one at a time because a cheap join often opens the way to another."""
    cdef Centroid* data = centroids.data
    cdef Link* links = <Link*>scratch
    cdef Tournament costs = Tournament(<Entry*>(links + centroids.size), centroids.size)
    cdef Py_ssize_t i, gone, kept
    cdef double before = 0
    for i in range(centroids.size):
        links[i] = Link(i - 1, i + 1 if i + 1 < centroids.size else -1, before)
        before += data[i].weight
    for i in range(centroids.size):
        enter(&costs, i, cost_of_join(rule, data, links, i, ceiling))
    play_all(&costs)
    while centroids.size > CROWDED * rule.budget and cheapest(&costs).cost < NO_JOIN:
        i = cheapest(&costs).index
        gone = links[i].next
        join(data + i, data + gone)
        centroids.size -= 1
        change_cost(&costs, gone, NO_JOIN)
        links[i].next = links[gone].next
        if links[i].next >= 0:
            links[links[i].next].previous = i
            i = links[i].next
        for _ in range(4):  # a cut's cost depends on two centroids each side of it
            if i >= 0:
                change_cost(&costs, i, cost_of_join(rule, data, links, i, ceiling))
                i = links[i].previous
    i = 0
    for kept in range(centroids.size):
        data[kept] = data[i]
        i = links[i].next


cdef void join_greedily(Centroids* centroids, const Rule* rule, double overfill) noexcept nogil:
    """Fill each centroid in turn to `overfill` times its room."""
    cdef Centroid* last = centroids.data
    cdef Centroid* next
    cdef double before = 0
    cdef Py_ssize_t i
    for i in range(1, centroids.size):
        next = centroids.data + i
        if (
            last.weight + next.weight <= overfill * room(&rule.limit, before)
            and has_finite_width(last.low, next.high)
        ):
            join(last, next)
        else:
            before += last.weight
            last += 1
            last[0] = next[0]
    centroids.size = last + 1 - centroids.data


cdef Status keep_to_budget(const Rule* rule, Workspace* workspace) noexcept nogil:
    cdef Centroids* centroids = &workspace.merged
    cdef Py_ssize_t floats_each = (sizeof(Link) + 2 * sizeof(Entry)) // sizeof(double) + 1
    cdef double* scratch = reserve(&workspace.scores, floats_each * centroids.size)
    cdef double overfill = 1
    if scratch == NULL:
        return NO_MEMORY
    join_cheapest(centroids, rule, rule.keep_ceiling, scratch)
    if centroids.size > rule.budget:
        join_cheapest(centroids, rule, INFINITY, scratch)
    # No two neighbours fit together. The paper's argument then gives its bound but for rounding,
    # which tells at the smallest compressions: cut finely, and fill each centroid to the brim.
    if centroids.size > rule.budget and cut_finely(rule, workspace):
        return NO_MEMORY
    # Splitting fractional weight can make more parts than there were values. Then the size rule
    # and the count conflict, and the count wins.
    while centroids.size > rule.budget and overfill < MAX_OVERFILL:
        join_greedily(centroids, rule, overfill)
        overfill *= OVERFILL_STEP
    return OK


cdef Status reduce_count(Rule* rule, const State* old, Workspace* workspace) noexcept nogil:
    cdef Centroids* centroids = &workspace.merged
    cdef Py_ssize_t most = rule.most_exact
    if not rule.exact:  # a count that has not risen was left so by the last joins
        most = min(max(<Py_ssize_t>(CROWDED * rule.budget), old.centroids.size), rule.budget)
    if centroids.size <= most:
        return OK
    if rule.surge_low <= rule.surge_high:
        keep_surge_if_narrow(rule, &old.centroids)
    join_light(centroids, rule)
    return keep_to_budget(rule, workspace) if centroids.size > rule.budget else OK
