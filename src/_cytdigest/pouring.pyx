"""Merges a digest into cells that already suit it, which spares most merges the general sweep."""

from libc.math cimport INFINITY, floor, isfinite
from libc.stdint cimport int64_t

from _cytdigest.cells cimport Cell, Model, clamp, next_down
from _cytdigest.curve cimport Curve, fit, part_offset, weight_up_to
from _cytdigest.summary cimport Centroid, as_row, centroids_of
from _cytdigest.tdigest_core cimport overflows


# The other digest, read from left to right.
cdef struct Source:
    const Cell* cells
    const Centroid* centroids  # the same with their curves fitted, or NULL
    Py_ssize_t size
    Py_ssize_t index
    Model model
    Cell cell                  # at `index`; its `low` is infinite past the end
    double taken               # of `cell`
    double under               # of the last cell taken whole
    # The rest is set once `cell` is split.
    Curve curve
    double per_width
    double per_rank
    double over_next


cdef inline void advance(Source* source) noexcept nogil:
    source.index += 1
    source.taken = 0
    if source.index == source.size:
        source.cell.low = INFINITY
        source.cell.over = 0
    elif source.centroids:
        source.cell = as_row(&source.centroids[source.index])
        source.cell.offset -= source.cell.low
    else:
        source.cell = source.cells[source.index]


cdef inline void start_splitting(Source* source) noexcept nogil:
    cdef Py_ssize_t index = source.index
    cdef bint is_last = index + 1 == source.size
    if source.centroids:
        source.curve = source.centroids[index].curve
        source.over_next = 0 if is_last else source.centroids[index + 1].over
    else:
        source.curve = fit(&source.cells[index], source.model)
        source.over_next = 0 if is_last else source.cells[index + 1].over
    source.per_width = 1 / (source.cell.high - source.cell.low)
    source.per_rank = 1 / (source.cell.weight - source.model.whole_weights)


cdef inline bint is_plain(const Source* source) noexcept nogil:
    return source.curve.log_ratio == 0 and not source.model.whole_values


cdef inline double rank_at(const Source* source, double x) noexcept nogil:
    """`weight_up_to`, without the care for order in the last bit that only queries need."""
    cdef Curve curve = source.curve
    cdef double u = (x - curve.low) * source.per_width, share
    if not is_plain(source):
        return weight_up_to(&curve, source.model, x)
    share = clamp(curve.bend * u / (1 - u + curve.bend * u), 0, 1)
    if not source.model.whole_weights:
        return curve.weight * share
    return min(<double><int64_t>(share * (curve.weight - 1)) + 1, curve.weight - 1)


cdef inline double part_mean(
    const Source* source, double stop, double low, double high
) noexcept nogil:
    """The mean, less `low`, of the weight from `taken` to `stop`, which lies in [low, high]."""
    cdef Curve curve = source.curve
    cdef Cell part = Cell(low, high, 0, stop - source.taken, 0, 0)
    cdef double step = source.per_rank * source.model.whole_weights
    cdef double span = part.weight * source.per_rank, t, slope, u
    if not is_plain(source):
        return part_offset(&curve, source.model, source.taken, stop, &part)
    # The curve at the part's middle, and the second term of its series there.
    t = source.taken * source.per_rank + (span - step) / 2
    slope = 1 / (t + curve.bend * (1 - t))
    u = curve.bend * (1 - curve.bend) * (span * span - step * step) * (1 / 12.0)
    u = slope * (t - u * slope * slope)
    return clamp((curve.low - low) + (curve.high - curve.low) * u, 0, high - low)


cdef inline bint spill_point(Source* source, Spill* spill) noexcept nogil:
    """Only a cell that is certain to be real values can leave its digest's figures behind."""
    if source.cell.low != source.cell.high or source.cell.over != 0 or source.cell.under != 0:
        return False
    if spill.size == spill.capacity:
        return False
    spill.values[spill.size] = source.cell.low
    spill.weights[spill.size] = source.cell.weight
    spill.size += 1
    advance(source)
    return True


cdef inline bint fill(Cell* cell, double top, Source* source, Spill* spill) noexcept nogil:
    """Add the source's weight up to `top`. False if that would stretch the cell far."""
    cdef double weight = 0, moment = 0, high = cell.high, low, stop, end, offset
    while source.cell.low <= top:
        if source.cell.low > cell.high and spill_point(source, spill):
            continue
        low = max(source.cell.low, cell.low)
        end = min(source.cell.high, top)
        stop = source.cell.weight
        offset = source.cell.offset
        if source.cell.high > top:
            if source.taken == 0:
                start_splitting(source)
            stop = rank_at(source, top)
            if not source.taken < stop < source.cell.weight:
                if source.taken == 0 or not source.model.whole_weights:
                    return False  # both parts must keep some weight
                break
        if stop - source.taken != source.cell.weight or source.taken != 0:
            offset = part_mean(source, stop, low, end)
        weight += stop - source.taken
        moment += (stop - source.taken) * ((low - cell.low) + offset)
        high = max(high, end)
        source.taken = stop
        if source.cell.high > top:
            break
        source.under = source.cell.under
        advance(source)
    if weight == 0:
        return True
    if high - cell.high > cell.high - cell.low or not isfinite(moment + (high - cell.low)):
        return False
    cell.high = high
    cell.weight += weight
    cell.offset += (moment - cell.offset * weight) / cell.weight
    return isfinite(cell.offset)


cdef inline bint pour_all(
    const Cells* cells, Source* source, const Rule* rule, Cell* result, Spill* spill
) noexcept nogil:
    cdef double before = 0, total = rule.working.total, top, over
    cdef Cell cell
    cdef Py_ssize_t i
    while source.cell.low < cells.data[0].low:
        if not spill_point(source, spill):
            return False
    for i in range(cells.size):
        cell = cells.data[i]
        over = source.cell.over
        if source.taken:
            over = source.cell.weight - source.taken + source.over_next
        top = next_down(cells.data[i + 1].low) if i + 1 < cells.size else cell.high
        if source.cell.low <= top:
            if not fill(&cell, floor(top) if source.model.whole_values else top, source, spill):
                return False
            if overflows(&cell, cell.weight, rule, before):
                return False
        cell.over = min(cell.over + over, total)
        cell.under = min(cell.under + (source.under + source.taken), total)
        before += cell.weight
        result[i] = cell
    while source.index < source.size:
        if not spill_point(source, spill):
            return False
    return True


cdef bint pour(
    const State* state, const State* other, const Rule* rule, Cells* result, Spill* spill
) noexcept nogil:
    cdef Model model = state.stats.model
    cdef Spill after = spill[0]
    cdef Source source
    source.model = other.stats.model
    # Pouring multiplies by weights, and the lightest would vanish in the product.
    if not (
        model.whole_values == source.model.whole_values
        and model.whole_weights <= source.model.whole_weights
        and state.stats.weight >= 2 * other.stats.weight > 1e-100
    ):
        return False
    source.cells = other.cells.data
    source.centroids = centroids_of(other.summary) if other.verbatim else NULL
    source.size = other.cells.size
    source.index = -1
    source.cell = Cell(0, 0, 0, 0, 0, 0)
    source.curve = Curve(0, 0, 0, 0, 0)
    source.under = source.per_width = source.per_rank = source.over_next = 0
    advance(&source)
    if not pour_all(&state.cells, &source, rule, result.data, &after):
        return False
    result.size = state.cells.size
    spill.size = after.size
    return True
