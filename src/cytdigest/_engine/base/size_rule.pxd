from cytdigest._engine.base.shape cimport Gauge
from cytdigest._engine.base.state cimport State
from cytdigest._engine.base.stats cimport Grain, Stats


cdef enum:  # in the order of SCALE_NAMES
    K0
    K1
    K2
    K3
    K2_UNNORMALIZED
    K3_UNNORMALIZED


cdef inline int family(int scale) noexcept nogil:
    return K2 if scale == K2_UNNORMALIZED else K3 if scale == K3_UNNORMALIZED else scale


# The paper's Z(n), and its bound on the number of centroids.
cdef double normalizer(int scale, double compression, double n) noexcept nogil
cdef double max_centroids(int scale, double compression, double n) noexcept nogil

# The size rule, ready to be turned into a weight at any rank.
cdef struct Limit:
    int family        # K0 to K3
    double total      # the digest's weight
    double one_value  # total / n
    double growth     # what one unit of k does to q, its sine, its odds or its distance from an end
    double odds_per_weight  # K2 only: growth / total, which spares a division; 0 near overflow
    double versine    # K1 only: 1 - cos of one unit's angle

cdef Limit make_limit(int scale, double compression, double n, double total) noexcept nogil

cdef double general_room(const Limit* limit, double before, double after) noexcept nogil


cdef inline double unit_of_k(const Limit* limit, double before) noexcept nogil:
    """The weight that one unit of k spans, when `before` lies to its left.

    It is total * (q_of_k(k_of_q(q) + 1) - q), worked out so that it needs no logarithm.
    """
    cdef double after = max(limit.total - before, 0.0)
    cdef double odds = limit.odds_per_weight * before
    if limit.odds_per_weight > 0:
        return after * (odds / (1 + odds))
    return general_room(limit, before, after)


cdef inline double room(const Limit* limit, double before) noexcept nogil:
    """The most a centroid may weigh. Capping the slope at n keeps the paper's bound on the count
    whatever the weights."""
    return max(unit_of_k(limit, before), limit.one_value)


# How large and how many the centroids of one merge may be.
cdef struct Rule:
    Limit limit
    double cut_ceiling     # no new centroid is heavier than this, at any rank
    double keep_ceiling    # and no old one may grow past this
    Py_ssize_t budget      # the most centroids
    Py_ssize_t most_exact  # the most distinct values that keep a centroid each
    Grain grain
    Gauge gauge
    # A sweep fills in the rest.
    bint exact             # whether it gave each distinct value a centroid
    int shape_cuts         # left to make
    double surge_low       # the range in which centroids gained far more than their share
    double surge_high

# The rule for a digest with these settings, once it has these statistics.
cdef Rule make_rule(const State* state, const Stats* stats) noexcept nogil


cdef inline double room_to_cut(const Rule* rule, double before) noexcept nogil:
    """The most that a new centroid may weigh, when `before` lies to its left."""
    return min(room(&rule.limit, before), rule.cut_ceiling)


cdef enum:
    FEW_CENTROIDS = 40  # with a smaller budget, fine ends would leave too little for the middle


cdef inline double room_to_pool(const Rule* rule, double before) noexcept nogil:
    """The most to put together unless the count demands it. Under any scale and weights, that is no
    more than lies further out, so that an outlier is not pooled with ordinary values."""
    cdef double further_out = min(before, (rule.limit.total - before) / 2)
    if rule.budget < FEW_CENTROIDS:
        further_out = rule.cut_ceiling
    return min(unit_of_k(&rule.limit, before), rule.cut_ceiling, further_out)


cdef inline double room_to_grow(const Rule* rule, double before) noexcept nogil:
    """The most that an old centroid may come to weigh."""
    return min(room(&rule.limit, before), rule.keep_ceiling)
