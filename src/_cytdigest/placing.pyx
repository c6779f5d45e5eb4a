"""Places values in the cells that already cover them, which spares most values the sort."""

from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t

from _cytdigest.cells cimport Cell, add_to_cell, cells_assign
from _cytdigest.kernels cimport Bin, Guide, guide_key, kernels, sort_values
from _cytdigest.state cimport make_rule, reserve
from _cytdigest.tdigest_core cimport Rule, room

cdef enum:
    MAX_CELLS = 65535  # a slot holds 16 bits, and one bin stays closed
    PROBES = 16        # values sampled to see whether the stream has moved
    MARKS = 33         # quantiles that a guide is judged on


cdef bint worth_placing(const Cells* cells, const double* values, Py_ssize_t n) noexcept nogil:
    cdef double sample[PROBES]
    cdef double scratch[PROBES]
    cdef double covered = 0, total = 0
    cdef const Cell* cell
    cdef Py_ssize_t i
    if not 0 < cells.size <= min(n // 6, MAX_CELLS) or n < 16 * PROBES:
        return False
    # A block bunched in a small part of the digest would overflow the cells there.
    for i in range(PROBES):
        sample[i] = values[i * (n // PROBES) + i * i % PROBES]
    sort_values(sample, NULL, scratch, PROBES)
    for i in range(cells.size):
        cell = &cells.data[i]
        total += cell.weight
        if cell.high >= sample[1] and cell.low <= sample[PROBES - 2]:
            covered += cell.weight
    return covered > 0.3 * total


cdef inline int64_t key_of(const Guide* guide, double x) noexcept nogil:
    return <int32_t>guide_key(guide, x)


cdef void find_marks(const Cells* cells, double total, double* marks) noexcept nogil:
    """Evenly spaced quantiles, with the outermost where placing stops being worth a slot."""
    cdef Py_ssize_t i = 0, mark
    cdef double reached = cells.data[0].weight, level
    for mark in range(MARKS):
        level = min(max(mark / (MARKS - 1.0), 0.001), 0.999)
        while reached < level * total and i + 1 < cells.size:
            i += 1
            reached += cells.data[i].weight
        marks[mark] = cells.data[i].low if mark < MARKS - 1 else cells.data[i].high


cdef double frame(Guide* guide, const double* marks, double centre) noexcept nogil:
    """Spread the slots over the marks, finest about `centre`. Returns how crowded they are."""
    cdef double nearest = INFINITY, distance, crowding = 0
    cdef int64_t key, next_key
    cdef int mark
    for mark in range(MARKS):
        distance = fabs(marks[mark] - centre)
        if 0 < distance < nearest:
            nearest = distance
    guide.centre = centre
    guide.softening = nearest if centre != marks[MARKS // 2] else 8 * nearest
    if not isfinite(guide.softening):
        guide.softening = 1
    key = key_of(guide, marks[0])
    guide.first_key = <uint32_t>key
    guide.shift = 0
    while (key_of(guide, marks[MARKS - 1]) - key) >> guide.shift >= guide.last_slot:
        guide.shift += 1
    for mark in range(1, MARKS):
        next_key = key_of(guide, marks[mark])
        if marks[mark] != marks[mark - 1]:
            crowding += 1.0 / (1 + ((next_key - key) >> guide.shift))
        key = next_key
    return crowding


cdef void choose_frame(Guide* guide, const Cells* cells, double total) noexcept nogil:
    cdef double marks[MARKS]
    cdef double centres[4]
    cdef double crowding, least = INFINITY
    cdef Guide trial = guide[0]
    cdef int i
    find_marks(cells, total, marks)
    centres[:] = [marks[MARKS // 2], 0, marks[0], marks[MARKS - 1]]
    for i in range(4):
        crowding = frame(&trial, marks, centres[i])
        if crowding < least:
            least = crowding
            guide[0] = trial


cdef void fill_slots(Guide* guide, const Cells* cells) noexcept nogil:
    """Give each slot to the cell with the most weight in it."""
    cdef int64_t first_key = <int32_t>guide.first_key, width = <int64_t>1 << guide.shift
    cdef int64_t last_key = width * guide.last_slot - 1
    cdef int64_t low, high, first, last, slot, filled = 0
    cdef double density, claim, best_claim = 0
    cdef Py_ssize_t i
    for i in range(cells.size):
        low = key_of(guide, cells.data[i].low) - first_key
        high = key_of(guide, cells.data[i].high) - first_key
        if high < 0 or low > last_key:
            continue
        density = cells.data[i].weight / (high - low + 1)
        low = max(low, 0)
        high = min(high, last_key)
        first = low >> guide.shift
        last = high >> guide.shift
        claim = density * (min(high + 1, (first + 1) * width) - low)
        if first < filled:
            if claim > best_claim:
                filled = first
            elif last == first:
                continue
        for slot in range(filled, last + 1):
            guide.slots[slot] = <uint16_t>i
        filled = last + 1
        best_claim = density * (high + 1 - max(low, last * width))
    for slot in range(filled, guide.last_slot + 1):
        guide.slots[slot] = <uint16_t>cells.size


cdef inline void close(Bin* target) noexcept nogil:
    target.low = INFINITY
    target.high = -INFINITY


cdef void open_bins(const State* state, Bin* bins) noexcept nogil:
    """A bin for each cell. Full cells stay closed, so that the sort splits them on real values."""
    cdef Rule rule = make_rule(state, &state.stats)
    cdef const Cell* cell
    cdef double before = 0
    cdef Py_ssize_t i
    for i in range(state.cells.size):
        cell = &state.cells.data[i]
        bins[i] = Bin(cell.low, cell.high, 0, 0)
        if cell.low != cell.high and cell.weight > room(&rule.working, before):
            close(&bins[i])
        before += cell.weight
    bins[state.cells.size] = Bin(INFINITY, -INFINITY, 0, 0)


cdef bint close_overflowing(const State* state, const Stats* after, Bin* bins) noexcept nogil:
    """Close the bins that took far more than they have room for. Returns whether any did."""
    cdef Rule rule = make_rule(state, after)
    cdef double growth = after.weight / state.stats.weight, before = 0, weight, usual
    cdef double chance = 24 * after.weight / after.count
    cdef bint found = False
    cdef const Cell* cell
    cdef Py_ssize_t i
    for i in range(state.cells.size):
        cell = &state.cells.data[i]
        weight = cell.weight + bins[i].weight
        usual = cell.weight * growth
        if not isfinite(bins[i].moment) or (
            cell.low != cell.high
            and weight > usual + chance
            and weight > 1.5 * room(&rule.working, before)
        ):
            close(&bins[i])
            found = True
        # A closed bin's values are still to come; take it that the cell grows with the rest.
        before += weight if bins[i].weight else usual
    return found


cdef Py_ssize_t place_block(
    const State* state, const Stats* after, const double* values, const double* weights,
    Py_ssize_t n, double* missed, double* missed_weights, Workspace* workspace,
) noexcept nogil:
    cdef Py_ssize_t size = state.cells.size, misses, i
    cdef Py_ssize_t slots = min(max(16 * size, 2048), n // 2)
    cdef Py_ssize_t bin_floats = (size + 1) * (sizeof(Bin) // sizeof(double))
    cdef Guide guide
    cdef Bin* bins
    cdef Cell* cell
    if not (
        reserve(&workspace.tables, &workspace.tables_size, bin_floats + slots // 4 + 5)
        and cells_assign(&workspace.placed, &state.cells)
    ):
        return -1
    # Aligned, so that no bin straddles two cache lines.
    i = -(<Py_ssize_t><size_t>workspace.tables // <Py_ssize_t>sizeof(double)) & 3
    bins = <Bin*>(workspace.tables + i)
    guide = Guide(0, 0, 0, 0, slots - 1, <uint16_t*>(bins + size + 1))
    choose_frame(&guide, &state.cells, state.stats.weight)
    fill_slots(&guide, &state.cells)
    open_bins(state, bins)
    misses = kernels().place(&guide, bins, values, weights, n, missed, missed_weights)
    if close_overflowing(state, after, bins):
        for i in range(size):
            bins[i].weight = bins[i].moment = 0
        misses = kernels().place(&guide, bins, values, weights, n, missed, missed_weights)
    for i in range(size):
        if bins[i].weight:
            cell = &workspace.placed.data[i]
            add_to_cell(cell, cell.low, cell.high, bins[i].moment / bins[i].weight, bins[i].weight)
    return misses
