"""The size rule: how heavy a centroid may be at each rank, and how many there may be.

Formulas are from Ted Dunning, "The Size of a t-Digest". They follow from the scale functions, which
are in tdigest_core.pyx.
"""

from libc.math cimport INFINITY, M_LN2, M_PI, expm1, floor, log, sin, sqrt

from cytdigest._engine.base.floats cimport NEAR_OVERFLOW, NEAR_UNDERFLOW
from cytdigest._engine.base.grid cimport next_up
from cytdigest._engine.base.state cimport DEFAULT_COMPRESSION
from cytdigest._engine.base.stats cimport scale_n
from cytdigest._engine.base.step cimport step_size

# A scale's position here is its code in stored digests, so new ones go at the end.
SCALE_NAMES = ("k0", "k1", "k2", "k3", "k2-unnormalized", "k3-unnormalized")

# Weights, in units of n / δ. The size rule alone leaves the middle coarse, so new centroids stay
# under the first: less buys accuracy there with centroids that the tails and shapes need. Old ones
# may grow to the second, because a cut through weight that is already pooled costs certainty.
cdef const double CUT_CEILING = 3.8
cdef const double KEEP_CEILING = 6.3
# Above the default δ there are centroids to spare, and the first falls by up to this much. That
# narrows the bounds in the middle, for a few more bytes.
cdef const double SPARED_CEILING = 0.2
# Up to this times δ distinct values each have a centroid to themselves, at eight bytes or so,
# where the paper's bound allows so many.
cdef const double EXACT_SHARE = 0.65
# A few fractional weights may be many counts in some other unit, so they are allowed the centroids
# of at least this times δ values. `bounds.check` allows the same.
cdef const double FRACTIONAL_N = 16
LEAST_FRACTIONAL_N = FRACTIONAL_N
# One merge may make this times δ cuts by shape. It bounds the work on data that is rough all over.
# With fewer, the first few spikes would use them up.
cdef const double SHAPE_CUTS = 2


cdef double normalizer(int scale, double compression, double n) noexcept nogil:
    if scale != K2 and scale != K3:
        return 1
    # The paper's Z would turn negative for n far below the compression.
    return 4 * log(max(n, compression) / compression) + (24 if scale == K2 else 21)


cdef double max_centroids(int scale, double compression, double n) noexcept nogil:
    cdef double z = normalizer(scale, compression, n), logs
    if scale == K0 or scale == K1:
        return floor(min(n, compression))
    if z == 1 and n <= 4 * compression:
        return floor(n)
    logs = log(max(n, compression) / compression) + log(z) + 0.5
    if family(scale) == K3:
        logs -= M_LN2
    return floor(min(n, 4 * compression / z * logs))


cdef Limit make_limit(int scale, double compression, double n, double total) noexcept nogil:
    cdef Limit limit
    # The margin keeps a centroid within one unit of k however the caller rounds.
    cdef double k_unit = (1 - 1e-9) * normalizer(scale, compression, n) / compression
    limit.family = family(scale)
    limit.total = total
    # No weight can be cut below the least float, and there must be room for a few such together.
    limit.one_value = max(total / n, 4 * next_up(0))
    limit.versine = 0
    if scale == K0:
        limit.growth = 2 * k_unit
    elif scale == K1:
        limit.growth = sin(2 * M_PI * k_unit)
        limit.versine = 2 * sin(M_PI * k_unit) ** 2
    else:
        limit.growth = expm1(k_unit)
    limit.odds_per_weight = 0
    if limit.family == K2 and NEAR_UNDERFLOW < total < NEAR_OVERFLOW:
        limit.odds_per_weight = limit.growth / total
    return limit


cdef double general_room(const Limit* limit, double before, double after) noexcept nogil:
    cdef double growth = limit.growth, q = min(before / limit.total, 1.0)
    if limit.family == K2:
        return after * (growth * q / (1 + growth * q))
    if limit.family == K0:
        return limit.total * growth
    if limit.family == K1:
        if 2 * (1 - q) <= limit.versine:
            return limit.total
        return limit.total * (growth * sqrt(q * (1 - q)) + (0.5 - q) * limit.versine)
    if q >= 0.5:
        return after * (growth / (1 + growth))
    if (1 + growth) * q <= 0.5:
        return before * growth
    return after - limit.total * (0.25 / ((1 + growth) * q))


cdef Rule make_rule(const State* state, const Stats* stats) noexcept nogil:
    cdef Rule rule
    cdef double n = scale_n(stats)
    rule.limit = make_limit(state.scale, state.compression, n, stats.weight)
    rule.gauge = Gauge(rule.limit.one_value, step_size(&stats.grain.step))
    cdef double ceiling = CUT_CEILING - SPARED_CEILING * max(
        1 - DEFAULT_COMPRESSION / state.compression, 0.0
    )
    rule.cut_ceiling = max(stats.weight * (ceiling / state.compression), rule.gauge.one_value)
    rule.keep_ceiling = max(stats.weight * (KEEP_CEILING / state.compression), rule.gauge.one_value)
    rule.surge_low, rule.surge_high = INFINITY, -INFINITY
    if not stats.grain.whole_weights:
        n = max(n, FRACTIONAL_N * state.compression)
    rule.budget = <Py_ssize_t>max_centroids(state.scale, state.compression, n)
    rule.most_exact = min(<Py_ssize_t>(EXACT_SHARE * state.compression), rule.budget)
    rule.grain = stats.grain
    rule.exact = False
    rule.shape_cuts = <int>(SHAPE_CUTS * state.compression)
    return rule
