"""Joins neighbouring centroids, to keep their count within the paper's bound.

Light neighbours go first, back to round cuts. If that is not enough, so do those whose cut tells
least. Joining costs no certainty at the cuts that remain.
"""

from libc.math cimport INFINITY, log, sqrt
from libc.string cimport memcpy

from cytdigest._engine.base.centroid cimport (
    Centroid, Centroids, clamp, has_finite_width, join, last_starting_by
)
from cytdigest._engine.base.grid cimport roundness
from cytdigest._engine.base.shape cimport (
    MIN_EVIDENCE, is_spike_edge, is_valley, meet_unevenly, misfit_at_cut, tie_allowance
)
from cytdigest._engine.base.size_rule cimport room, room_to_pool
from cytdigest._engine.base.state cimport NO_MEMORY, OK, reserve
from cytdigest._engine.kernels.chosen cimport sort_values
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
# How many times dearer it is to join a spike, which is likely to go on growing.
cdef const double SPIKE_COST = 8
# Centroids on each side of a surge that it is compared with: enough to reach past a spike's parts.
cdef const Py_ssize_t NEARBY = 4
cdef const double VALLEY_MISFIT = 0.15  # what a curve misplaces across a valley
# Fading centroids that span more than this factor of weight are the last to be joined. Less forgets
# old values more promptly, and spends more centroids on weight that no quantile sees.
cdef const double FADING_SPAN = 2.0 ** 22
cdef const double FADING_COST = 1e100
cdef const double NO_JOIN = 1e300  # the cost of a forbidden join; finite, so that it sorts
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


cdef inline bint has_tie(
    const Rule* rule, const Centroid* left, const Centroid* right, double before
) noexcept nogil:
    """Whether either is one value many times over, which no step accounts for."""
    cdef double heaviest = max(
        left.weight * (left.low == left.high), right.weight * (right.low == right.high)
    )
    return heaviest >= 2 * rule.gauge.one_value and heaviest >= max(
        2 * rule.gauge.one_value, TIE_ROOM * room_to_pool(rule, before)
    ) + tie_allowance(left.weight + right.weight, right.high - left.low, rule.gauge)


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


cdef inline double fading_span(const Centroids* centroids, Py_ssize_t i) noexcept nogil:
    """How many times heavier two fading centroids are than the next one out. Their oldest values
    would stay in `min` or `max` until decay had taken this factor more."""
    cdef const Centroid* left = centroids.data + i
    cdef Py_ssize_t outer = i - 1 if left.weight < left[1].weight else i + 2
    if not 0 <= outer < centroids.size:
        return INFINITY
    return (left.weight + left[1].weight) / centroids.data[outer].weight


cdef inline double cost_of_join(
    const Rule* rule, const Centroids* centroids, Py_ssize_t i, double before, double ceiling
) noexcept nogil:
    """How much the cut after centroid i tells, or NO_JOIN if the two may not join."""
    cdef const Centroid* left = centroids.data + i
    cdef const Centroid* right = left + 1
    cdef double weight = left.weight + right.weight, cost, q
    cdef int outer = 64  # no cut is rounder
    if weight > min(room(&rule.limit, before), ceiling):
        return NO_JOIN
    if not has_finite_width(left.low, right.high):
        return NO_JOIN
    if is_fading(rule, left, right, before):
        cost = fading_span(centroids, i)
        if cost > FADING_SPAN:
            return min(FADING_COST * log(cost), NO_JOIN)
    q = clamp((before + weight / 2) / rule.limit.total, 1e-15, 1 - 1e-15)
    cost = misfit_at_cut(left, right, rule.gauge) + BASE_MISFIT
    if 0 < i < centroids.size - 2 and would_span_valley(rule, left - 1, left, 2, right + 1):
        cost += VALLEY_MISFIT
    cost *= weight / rule.limit.total / sqrt(q * (1 - q))
    # A cut that is rounder than those beside it is one that other digests share, or a gap.
    if 0 < i < centroids.size - 2:
        outer = max(roundness((left - 1).high, left.low), roundness(right.high, right[1].low))
    cost *= 1 + max(roundness(left.high, right.low) - outer, 0)
    if is_in_surge(rule, left, right) or is_spike_edge(left, right, rule.gauge):
        cost *= SPIKE_COST
    return cost


cdef bint join_cheapest(
    Centroids* centroids, const Rule* rule, double ceiling, double* costs
) noexcept nogil:
    """One round of the joins that lose least. `costs` holds three floats for each centroid.
    Returns whether any join was made."""
    cdef Py_ssize_t size = centroids.size, kept = 0, i
    cdef Py_ssize_t excess = size - <Py_ssize_t>(CROWDED * rule.budget)
    cdef double before = 0, dearest
    for i in range(size - 1):
        costs[i] = min(cost_of_join(rule, centroids, i, before, ceiling), NO_JOIN)
        before += centroids.data[i].weight
    costs[size - 1] = NO_JOIN
    memcpy(costs + size, costs, size * sizeof(double))
    sort_values(costs + size, NULL, costs + 2 * size, size)
    # A join may open the way to another cheap one, so no round reaches into the dearer half.
    dearest = min(costs[size + min(excess + excess // 4, size // 2)], NO_JOIN / 2)
    i = 0
    while i < size:
        centroids.data[kept] = centroids.data[i]
        if costs[i] <= dearest and costs[i] <= costs[i + 1]:
            i += 1
            join(&centroids.data[kept], &centroids.data[i])
        kept += 1
        i += 1
    centroids.size = kept
    return kept < size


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
    cdef double* costs = reserve(&workspace.scores, 3 * centroids.size)
    cdef double ceiling = rule.keep_ceiling, overfill = 1
    if costs == NULL:
        return NO_MEMORY
    while centroids.size > rule.budget:
        if not join_cheapest(centroids, rule, ceiling, costs):
            if ceiling == INFINITY:
                break
            ceiling = INFINITY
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
