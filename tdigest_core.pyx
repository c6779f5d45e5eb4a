"""The scale functions, and the loop that sorts values and merges them into centroids.

Formulas are from Ted Dunning, "The Size of a t-Digest". `sweep` gives each old centroid the new
weight in and around it. Where that is too heavy or uneven, `cut_to_fit` cuts it at round numbers.
merge/joining.pyx then joins neighbours if there are too many. Nothing here holds the GIL.
"""

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, M_PI, NAN, asin, exp, isnan, log, log1p, sin, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from cytdigest._engine.base.centroid cimport (
    Centroid, Centroids, are_single_values, clamp, pool, reserve_centroids
)
from cytdigest._engine.base.floats cimport LIGHTEST_MODERATE, NEAR_OVERFLOW
from cytdigest._engine.base.grid cimport next_up, roundest
from cytdigest._engine.base.shape cimport (
    MIN_EVIDENCE, TIES_PER_STEP, block_spread, is_block_uneven, is_stretch_uneven, stretch_spread,
    tie_allowance,
)
from cytdigest._engine.base.size_rule cimport (
    K0, K1, K2, Limit, family, normalizer, room, room_to_cut, room_to_grow, room_to_pool
)
from cytdigest._engine.base.state cimport NO_MEMORY, OK, reserve
from cytdigest._engine.base.stats cimport Grain
from cytdigest._engine.base.streams cimport (
    NESTED_TIES, SHORT_BLOCK, STRETCH_MARGIN, Gain, Stream, Stretch, append_distinct, as_one,
    count_to_roundest, count_within, doubt_above_before, find_tie, first_doubt_below, greatest,
    has_few_values, last_doubt_above, least, low_at, may_have_ties, take_below, take_first,
    take_inside, weight_of,
)
from cytdigest._engine.kernels.chosen cimport kernels, sort_values

# New weight below this share of a centroid cannot change its shape enough to be worth a look.
cdef const double SHAPE_SHARE = 1 / 8.0
# Once a spike is found, cutting goes on until its dense half fills this share of a centroid.
cdef const double ISOLATED_WIDTH = 0.25
# A range may grow by this share, and by the gap that this many of its values would leave, before
# the new weight is suspected of lying beyond a gap.
cdef const double WIDENING_SHARE = 0.25
cdef const double WIDENING_VALUES = 4
# An old centroid is cut for a tie only on the evidence of so many rows, and if they are this share
# of its new weight. Less finds more ties, but spends certainty on lighter ones.
cdef const double TIE_ROWS = 4
cdef const double TIE_SHARE = 1 / 4.0
# Shares of their room that a new digest's centroids fill, if steps are heavy ties, and if there is
# a step at all and the values were counted. Less buys accuracy with spare centroids.
cdef const double HEAVY_STEPS_SHARE = 0.5
cdef const double STEPPED_SHARE = 0.92
# The share of their room that `cut_finely` leaves centroids, and so the most that a refill wastes.
cdef const double FINE_SHARE = 1 / 8.0


cdef double k_of_q(int scale, double compression, double n, double q) noexcept nogil:
    cdef double height = compression / normalizer(scale, compression, n)
    if scale == K0:
        return height * q / 2
    if scale == K1:
        return height * asin(2 * q - 1) / (2 * M_PI)
    if family(scale) == K2:
        return height * (log(q) - log1p(-q))
    return height * (log(2 * q) if q <= 0.5 else -log(2 * (1 - q)))


cdef double q_of_k(int scale, double compression, double n, double k) noexcept nogil:
    k /= compression / normalizer(scale, compression, n)
    if scale == K0:
        return min(max(2 * k, 0), 1)
    if scale == K1:
        return (sin(2 * M_PI * min(max(k, -0.25), 0.25)) + 1) / 2
    if family(scale) == K2:
        return 1 / (1 + exp(-k))
    return exp(k) / 2 if k <= 0 else 1 - exp(-k) / 2


cdef double slope(int scale, double compression, double n, double q) noexcept nogil:
    cdef double height = compression / normalizer(scale, compression, n)
    if scale == K0:
        return height / 2
    if scale == K1:
        return height / (2 * M_PI * sqrt(q * (1 - q)))
    return height / (q * (1 - q) if family(scale) == K2 else min(q, 1 - q))


# ---- The sweep ----

# The centroids that a sweep has made so far.
cdef struct Output:
    Centroids* centroids
    Rule rule
    double weight      # of them all
    double room_share  # of the size rule's room, to use: 1, less to cut finely, or 0 to stay exact
    double pool_share  # of the room for a new centroid, to fill
    double surge_gain  # new weight over old, from which a centroid may hold a spike
    double least_tie   # new weight, or rows, from which a tie is cut out
    int nested_ties    # cuts beside ties that are under way
    bint keeps_cuts    # whether new weight in a gap stays as it is cut, or is pooled
    bint failed        # memory ran out


cdef struct Doubts:  # as in Centroid
    double below
    double above


cdef inline void emit(Output* out, const Centroid* centroid, Doubts doubts) noexcept nogil:
    cdef Centroids* centroids = out.centroids
    if not reserve_centroids(centroids, centroids.size + 1):
        out.failed = True
        return
    centroids.data[centroids.size] = Centroid(
        centroid.low, centroid.high, centroid.mean_offset, centroid.weight,
        min(doubts.below, out.rule.limit.total), min(doubts.above, out.rule.limit.total),
    )
    centroids.size += 1
    out.weight += centroid.weight


cdef void list_values(Output* out, Block block, Doubts doubts) noexcept nogil:
    """Give each distinct value a centroid."""
    cdef Centroids* centroids = out.centroids
    cdef double total = out.rule.limit.total
    if not reserve_centroids(centroids, centroids.size + min(block.size, out.rule.most_exact)):
        out.failed = True
        return
    out.weight = append_distinct(
        centroids, block, min(doubts.below, total), min(doubts.above, total), out.weight
    )


cdef inline double one_row(const Output* out, const Stream* new) noexcept nogil:
    """In the measure of `find_tie`."""
    if Stream is Block:
        return 1
    else:
        return out.rule.gauge.one_value


cdef inline double rows_or_weight(const Stream* new, double weight) noexcept nogil:
    if Stream is Block:
        return new.size
    else:
        return weight


cdef inline Py_ssize_t tie_to_keep_apart(
    const Output* out, const Stream* part, const Centroid* pooled
) noexcept nogil:
    """Where the first tie starts that would be lost in a new centroid, or -1."""
    cdef double amount = rows_or_weight(part, pooled.weight)
    return find_tie(part, max(2 * one_row(out, part), TIE_ROOM * amount) + tie_allowance(
        amount, pooled.high - pooled.low, out.rule.gauge
    ))


cdef inline double tie_to_cut_out(
    const Output* out, const Centroid* old, const Stream* new, double weight
) noexcept nogil:
    """The value of a tie that would be lost in an old centroid, or NaN."""
    cdef double amount = rows_or_weight(new, weight)
    if amount < out.least_tie or out.nested_ties >= NESTED_TIES:
        return NAN
    cdef Py_ssize_t tie = find_tie(new, max(out.least_tie, TIE_SHARE * amount) + tie_allowance(
        amount, max(old.high, greatest(new)) - min(old.low, least(new)), out.rule.gauge
    ))
    return NAN if tie < 0 else low_at(new, tie)


cdef bint shortcuts_allowed = True
cdef long long by_shortcuts = -1  # not counted until a test asks, since threads would share it


def allow_shortcuts(bint allowed):
    """For tests: without `cut_light` and `keep_centroids`, the general cases do all the work.
    Returns how many centroids those two have made since the last call."""
    global shortcuts_allowed, by_shortcuts
    made, shortcuts_allowed, by_shortcuts = by_shortcuts, allowed, 0
    return made


cdef inline void end_shortcut(Output* out, const Centroid* end, double weight) noexcept nogil:
    global by_shortcuts
    if by_shortcuts >= 0:
        by_shortcuts += (end - out.centroids.data) - out.centroids.size
    out.centroids.size = end - out.centroids.data
    out.weight = weight


cdef void cut_light(Output* out, Block* block, Doubts doubts) noexcept nogil:
    """The usual case of `cut_afresh` in a small digest, with few branches to mispredict: values of
    weight 1, no heavy tie, and room for too few to show a shape. It stops where that ends."""
    cdef Rule rule = out.rule
    cdef const double* values = block.values
    cdef const double* end = values + block.size
    cdef Centroid* made = out.centroids.data + out.centroids.size
    cdef double before = out.weight, share = out.pool_share, step = rule.gauge.step
    cdef double cut, moment, width
    cdef double space = share * room_to_pool(&rule, before)
    cdef Py_ssize_t most = <Py_ssize_t>clamp(space, 1, 2 * MIN_EVIDENCE), count, repeats, i
    cdef bint is_below
    doubts = Doubts(min(doubts.below, rule.limit.total), min(doubts.above, rule.limit.total))
    while space < 2 * MIN_EVIDENCE and made != out.centroids.data + out.centroids.capacity:
        # These branches are mostly foreseen, so the rest need not wait for the room's division.
        while space >= most + 1:
            most += 1
        while space < most and most > 1:
            most -= 1
        if most >= end - values or values[0] == values[most]:
            break
        count, moment, repeats = 1, 0, 0
        if most > 1:
            cut = roundest(values[0], values[most])
            for i in range(1, most):
                is_below = values[i] < cut
                count += is_below
                moment += values[i & -is_below] - values[0]
                repeats += is_below & (values[i] <= values[i - 1])
            width = values[count - 1] - values[0]
            # No tie is kept apart if the step accounts for all the repeats.
            if repeats * (width + step) > (TIES_PER_STEP - 1) * count * step or (
                values[0] < 0 <= values[most] or not moment < NEAR_OVERFLOW
            ):
                break
        made[0] = Centroid(
            values[0] + 0.0, values[count - 1] + 0.0, moment / count, count, doubts.below,
            doubts.above,
        )
        before, values, made = before + count, values + count, made + 1
        space = share * room_to_pool(&rule, before)
    take_first(block, values - block.values)
    end_shortcut(out, made, before)


cdef void cut_afresh(Output* out, Stream new, Doubts doubts) noexcept nogil:
    """Make centroids of values or slots alone. Each takes what it has room for, back to the
    roundest cut."""
    cdef Py_ssize_t count, tie
    cdef bint has_ties = may_have_ties(&new, out.rule.gauge.one_value)
    cdef Stream part
    cdef Centroid made
    cdef bint takes_shortcut = (
        shortcuts_allowed and new.size > SHORT_BLOCK and out.rule.gauge.one_value >= 1
    )
    while new.size:
        if Stream is Block:
            if takes_shortcut and new.weights == NULL:
                cut_light(out, &new, doubts)
        count = count_within(&new, out.pool_share * room_to_pool(&out.rule, out.weight))
        if count < new.size:
            count = count_to_roundest(&new, count)
        while True:
            part = new
            part.size = count
            made = as_one(&part)
            if count == 1 or made.low == made.high:
                break
            tie = tie_to_keep_apart(out, &part, &made) if has_ties else -1
            if tie >= 0:
                count = tie or take_below(&part, next_up(made.low)).size
            # The roundest cut has mostly found any gap, so few values are not worth a look.
            elif made.low < 0 <= made.high or (
                made.weight >= 2 * MIN_EVIDENCE * out.rule.gauge.one_value
                and shows_shape(out, &part, made.weight, &made)
            ):
                count = count_to_roundest(&new, count - 1)
            else:
                break
        part = take_first(&new, count)
        if Stream is Stretch:
            if count == 1:  # the rest of a slot that was split has doubts, and may be heavy
                cut_alone(out, part, doubts)
                continue
        emit(out, &made, Doubts(
            doubts.below + first_doubt_below(&part), doubts.above + last_doubt_above(&part)
        ))


cdef inline bint shows_shape(
    Output* out, const Stream* new, double weight, const Centroid* pooled
) noexcept nogil:
    """Whether the new weight would make `pooled` uneven. If so, it uses up a shape cut."""
    cdef bint uneven
    if out.rule.shape_cuts <= 0 or pooled.low == pooled.high or weight < max(
        pooled.weight * SHAPE_SHARE, MIN_EVIDENCE * out.rule.gauge.one_value
    ):
        return False
    if Stream is Block:
        uneven = new.size >= MIN_EVIDENCE and is_block_uneven(
            new[0], weight, pooled, out.rule.gauge
        )
    else:
        uneven = is_stretch_uneven(new, weight, pooled, out.rule.gauge)
    out.rule.shape_cuts -= uneven
    return uneven


cdef inline bint is_surging(
    Output* out, const Centroid* old, const Stream* new, double weight
) noexcept nogil:
    """Whether a centroid gains far more than its share. If so, the rule notes where."""
    if weight < max(old.weight * out.surge_gain, MIN_EVIDENCE * out.rule.gauge.one_value):
        return False
    out.rule.surge_low = min(out.rule.surge_low, least(new))
    out.rule.surge_high = max(out.rule.surge_high, greatest(new))
    return True


cdef inline bint holds_spike(
    const Output* out, const Centroid* old, const Stream* new, double weight, double share
) noexcept nogil:
    """Whether the new weight crowds into `share` of the old range. It must be kept apart while it
    is light, because later nothing would tell where in the centroid it lay."""
    cdef double spread
    if Stream is Block:
        spread = block_spread(new[0]) if new.size >= MIN_EVIDENCE else INFINITY
    else:
        spread = stretch_spread(new, weight)
    return spread + out.rule.gauge.step < share * (old.high - old.low)


cdef inline bint try_emitting_together(
    Output* out, const Centroid* old, const Stream* new, double* spike_width
) noexcept nogil:
    """Make one centroid of an old one and the new weight, or return False if they need a cut.

    On the way it notes a surge in the rule, spends one of the rule's shape cuts if they are uneven,
    and widens `spike_width` if they hold a spike, so that the cuts go on until it is alone.
    """
    cdef double weight = weight_of(new), width = old.high - old.low, widening
    cdef Centroid pooled = Centroid(
        min(old.low, least(new)), max(old.high, greatest(new)), 0, old.weight + weight, 0, 0
    )
    if pooled.low != pooled.high:
        if pooled.weight > out.room_share * (
            room_to_cut(&out.rule, out.weight) if weight > old.weight
            else room_to_grow(&out.rule, out.weight)
        ):
            return False
        if not isnan(tie_to_cut_out(out, old, new, weight)):
            return False
        if is_surging(out, old, new, weight) and holds_spike(out, old, new, weight, spike_width[0]):
            spike_width[0] = ISOLATED_WIDTH
            return False
        # New weight far outside the old range may lie beyond a gap. If not, it is joined later.
        widening = WIDENING_SHARE + WIDENING_VALUES * out.rule.gauge.one_value / old.weight
        if pooled.high - pooled.low > min(width + width * widening if width else 0, DBL_MAX):
            return False
        if shows_shape(out, new, weight, &pooled):
            return False
    pooled = old[0]
    if new.size:
        added = as_one(new)
        pool(&pooled, &added)
    emit(
        out, &pooled,
        Doubts(old.doubt_below + first_doubt_below(new), old.doubt_above + last_doubt_above(new)),
    )
    return True


cdef inline double where_to_cut(
    const Output* out, const Centroid* old, const Stream* new
) noexcept nogil:
    """At the roundest number; or beside a value so heavy that those would only close in on it."""
    cdef double low = least(new), high = greatest(new)
    if old.low <= low == high <= old.high and weight_of(new) > room_to_cut(&out.rule, out.weight):
        return low if old.low < low else next_up(low)
    return roundest(min(old.low, low), max(old.high, high))


cdef void cut_to_fit(Output* out, Stretch old, Stream new, double spike_width) noexcept nogil:
    """Make centroids of the new weight and at most one old centroid."""
    cdef Stretch old_below
    cdef Stream new_below
    cdef double cut, tie
    while old.size:
        if try_emitting_together(out, old.centroids, &new, &spike_width):
            return
        tie = tie_to_cut_out(out, old.centroids, &new, weight_of(&new))
        if old.centroids.low <= tie <= old.centroids.high:
            cut = tie if min(old.centroids.low, least(&new)) < tie else next_up(tie)
        else:
            cut = where_to_cut(out, old.centroids, &new)
        out.nested_ties += not isnan(tie)
        old_below = take_below(&old, cut)
        new_below = take_below(&new, cut)
        cut_to_fit(out, old_below, new_below, spike_width)
        out.nested_ties -= not isnan(tie)
    # What is left lies in a gap between old centroids, and takes on the doubts of that gap.
    cdef Doubts in_gap = Doubts(old.next_doubt, old.previous_doubt)
    if not out.keeps_cuts:
        cut_afresh(out, new, in_gap)
    elif Stream is Block:
        list_values(out, new, in_gap)
    else:
        while new.size:
            cut_alone(out, take_first(&new, 1), in_gap)


cdef void cut_alone(Output* out, Stretch one, Doubts doubts) noexcept nogil:
    """Emit one centroid, in parts if it is too heavy, adding to its doubts."""
    cdef Centroid* centroid = one.centroids
    while centroid.low != centroid.high and centroid.weight > room_to_grow(&out.rule, out.weight):
        cut_alone(out, take_below(&one, roundest(centroid.low, centroid.high)), doubts)
    doubts.below += centroid.doubt_below
    doubts.above += centroid.doubt_above
    emit(out, centroid, doubts)


cdef const Centroid* keep_centroids(
    Output* out, const Centroid* old, const Centroid* last, Stream* stream
) noexcept nogil:
    """The sweep's usual case, with its state in registers: a little new weight lies inside an old
    centroid that has room for it. Returns the first centroid that needs more thought."""
    cdef Stream new = stream[0], rest = new, taken
    cdef Limit limit = out.rule.limit
    cdef Centroid* made = out.centroids.data + out.centroids.size
    cdef double before = out.weight, ceiling = out.rule.keep_ceiling, weight
    # New weight below both of these can show neither a spike nor a shape.
    cdef double evidence = MIN_EVIDENCE * out.rule.gauge.one_value
    cdef double share = min(out.surge_gain, SHAPE_SHARE)
    cdef Gain gain
    cdef bint is_safe, too_heavy, worth_a_look
    last = old + min(last - old, out.centroids.capacity - out.centroids.size)
    while old != last:
        gain = take_inside(&rest, old)
        weight = old.weight + gain.weight
        # The moment is a product with weights, which may overflow or, for the lightest, vanish.
        is_safe = gain.weight * (old.high - old.low) < DBL_MAX / 2 and weight > LIGHTEST_MODERATE
        if least(&rest) < old[1].low or not is_safe:
            break
        too_heavy = weight > min(room(&limit, before), ceiling)
        worth_a_look = gain.weight >= min(max(evidence, old.weight * share), old.weight)
        if (old.low < old.high) & (too_heavy | worth_a_look):
            break
        if gain.weight >= out.least_tie and old.low < old.high:
            taken = new
            taken.size -= rest.size
            if find_tie(&taken, out.least_tie) >= 0 and not isnan(
                tie_to_cut_out(out, old, &taken, gain.weight)
            ):
                break
        made[0] = Centroid(
            old.low, old.high,
            old.mean_offset + (gain.moment - gain.weight * old.mean_offset) / weight, weight,
            min(old.doubt_below + first_doubt_below(&new), limit.total),
            min(old.doubt_above + doubt_above_before(&rest), limit.total),
        )
        before += weight
        new = rest
        made += 1
        old += 1
    stream[0] = new
    end_shortcut(out, made, before)
    return old


cdef void sweep(
    Output* out, const Centroids* centroids, const Grain* grain, Stream new
) noexcept nogil:
    """Give each old centroid the new weight up to the roundest cut between it and the next."""
    cdef Centroid places[STRETCH_MARGIN + 1]
    cdef Stretch one = Stretch(&places[STRETCH_MARGIN], 0, grain, 0, 0)
    cdef Stream near
    cdef double spike_width
    if centroids.size == 0:
        cut_to_fit(out, one, new, 1.0 / SPIKE_NARROWNESS)
        return
    cdef const Centroid* old = centroids.data
    cdef const Centroid* last = old + centroids.size - 1
    cdef bint takes_shortcut = shortcuts_allowed and out.room_share == 1
    one.size = 1
    while old <= last:
        if takes_shortcut:
            old = keep_centroids(out, old, last, &new)
        near = take_below(&new, roundest(old.high, old[1].low) if old != last else INFINITY)
        spike_width = 1.0 / SPIKE_NARROWNESS
        if not try_emitting_together(out, old, &near, &spike_width):
            places[STRETCH_MARGIN] = old[0]
            one.previous_doubt = (old - 1).doubt_above if old != centroids.data else 0
            one.next_doubt = old[1].doubt_below if old != last else 0
            cut_to_fit(out, one, near, spike_width)
        old += 1


# ---- The ways in ----

cdef inline bint has_heavy_steps(const Stream* new, double heavy, double step) noexcept nogil:
    """Whether neighbouring multiples of the step are heavy ties. Those take few centroids, which
    leaves some to spare for finer tails."""
    cdef Stream rest = new[0]
    cdef Py_ssize_t tie = find_tie(new, heavy) if step else -1
    if tie < 0:
        return False
    take_below(&rest, next_up(low_at(new, tie)))
    return least(&rest) < low_at(new, tie) + 1.5 * step


cdef Status sweep_in(
    Rule* rule, const State* old, Stream new, bint keeps_cuts, Workspace* workspace
) noexcept nogil:
    """Sweep a sorted stream into a digest, exactly if the two have few distinct values."""
    cdef const Centroids* centroids = &old.centroids
    cdef double share, weight = max(rule.limit.total - old.stats.weight, 0.0)  # the new weight
    if Stream is Block:
        # After decay, the average weight would make each new value look like many.
        if not rule.grain.whole_weights and new.size:
            rule.gauge.one_value = max(rule.gauge.one_value, weight / new.size)
    rule.exact = (
        centroids.size <= rule.most_exact and are_single_values(centroids.data, centroids.size)
        and has_few_values(&new, rule.most_exact)
    )
    cdef Output out = Output(
        &workspace.merged, rule[0], 0, 0 if rule.exact else 1, 1,
        SPIKE_GROWTH * (weight / old.stats.weight), INFINITY, 0,
        keeps_cuts or rule.exact, False,
    )
    share = TIE_ROOM * rule.cut_ceiling / rule.limit.total
    out.least_tie = max(TIE_ROWS * one_row(&out, &new), share * rows_or_weight(&new, weight))
    if centroids.size and find_tie(&new, out.least_tie) < 0:
        out.least_tie = INFINITY  # so that no centroid looks for one
    if centroids.size == 0 and has_heavy_steps(&new, 4 * out.least_tie, rule.gauge.step):
        out.pool_share = HEAVY_STEPS_SHARE
    elif Stream is Stretch and centroids.size == 0 and rule.gauge.step:
        out.pool_share = STEPPED_SHARE
    out.centroids.size = 0
    if not reserve_centroids(out.centroids, min(centroids.size + new.size, 2 * rule.budget)):
        return NO_MEMORY
    sweep(&out, centroids, &old.stats.grain, new)
    rule[0] = out.rule
    return NO_MEMORY if out.failed else OK


cdef inline void reverse(double* floats, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n // 2):
        floats[i], floats[n - 1 - i] = floats[n - 1 - i], floats[i]


cdef Status sort_and_sweep(
    Rule* rule, const State* old, Block block, bint in_place, Workspace* workspace
) noexcept nogil:
    cdef Py_ssize_t n = block.size, size = 2 * n if block.weights else n
    cdef int direction = kernels().direction(block.values, n)
    cdef double* scratch
    if direction != 1:
        scratch = reserve(&workspace.sorted, size if in_place else 2 * size)
        if scratch == NULL:
            return NO_MEMORY
        if not in_place:
            block.values = <double*>memcpy(scratch + size, block.values, n * sizeof(double))
            if block.weights:
                block.weights = <double*>memcpy(scratch + 3 * n, block.weights, n * sizeof(double))
        if direction == -1:
            reverse(<double*>block.values, n)
            reverse(<double*>block.weights, size - n)
        else:
            sort_values(<double*>block.values, <double*>block.weights, scratch, n)
    return sweep_in(rule, old, block, False, workspace)


cdef inline bint is_list_of_rows(const State* state) noexcept nogil:
    """Whether each centroid is one row, and certain."""
    cdef const Centroid* centroids = state.centroids.data
    cdef Py_ssize_t i
    if <uint64_t>state.centroids.size != state.stats.count:
        return False
    for i in range(state.centroids.size):
        if centroids[i].doubt_below or centroids[i].doubt_above:
            return False
    return are_single_values(centroids, state.centroids.size)


cdef Status sweep_in_rows(
    Rule* rule, const State* old, const Centroids* rows, Workspace* workspace
) noexcept nogil:
    cdef double* values = reserve(&workspace.sorted, 2 * rows.size)
    cdef Py_ssize_t i
    if values == NULL:
        return NO_MEMORY
    for i in range(rows.size):
        values[i], values[rows.size + i] = rows.data[i].low, rows.data[i].weight
    return sweep_in(rule, old, Block(values, values + rows.size, rows.size), False, workspace)


cdef Status sweep_in_centroids(
    Rule* rule, const State* old, const State* other, Workspace* workspace
) noexcept nogil:
    cdef Py_ssize_t size = other.centroids.size
    # As a centroid, one heavy row would look like a tie or a spike.
    if size and not other.stats.grain.whole_weights and is_list_of_rows(other):
        return sweep_in_rows(rule, old, &other.centroids, workspace)
    if not reserve_centroids(&workspace.incoming, STRETCH_MARGIN + size):
        return NO_MEMORY
    cdef Stretch new = Stretch(
        workspace.incoming.data + STRETCH_MARGIN, size, &other.stats.grain, 0, 0
    )
    if size:
        memcpy(new.centroids, other.centroids.data, size * sizeof(Centroid))
    return sweep_in(rule, old, new, True, workspace)


cdef Status sweep_in_slots(Rule* rule, const State* old, Workspace* workspace) noexcept nogil:
    cdef Centroids* slots = &workspace.incoming
    cdef Grain grain = rule.grain
    cdef Stretch new = Stretch(
        slots.data + STRETCH_MARGIN, slots.size - STRETCH_MARGIN, &grain, 0, 0
    )
    return sweep_in(rule, old, new, False, workspace)


cdef Status cut_finely(const Rule* rule, Workspace* workspace) noexcept nogil:
    cdef Output out = Output(
        &workspace.merged, rule[0], 0, FINE_SHARE, 1, INFINITY, INFINITY, 0, True, False
    )
    if FINE_SHARE * rule.limit.one_value < DBL_MIN:
        return OK
    out.rule.exact = False
    workspace.incoming, workspace.merged = workspace.merged, workspace.incoming
    out.centroids.size = 0
    sweep(&out, &workspace.incoming, &rule.grain, Block(NULL, NULL, 0))
    return NO_MEMORY if out.failed else OK
