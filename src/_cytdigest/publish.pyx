"""Reduces the working cells to the published centroids."""

from libc.math cimport fabs, isfinite, sqrt

from _cytdigest.cells cimport Cell, Cells, Model, add_to_cell, clamp, has_finite_width, next_down
from _cytdigest.curve cimport Curve, fit, share_up_to
from _cytdigest.ingest cimport preview
from _cytdigest.patch cimport patch, patch_stride
from _cytdigest.state cimport (
    Workspace, drop_summary, free_workspace, make_rule, new_workspace, reserve
)
from _cytdigest.stats cimport Stats, add_rounding, scale_n
from _cytdigest.summary cimport (
    Centroid, centroids_of, fit_centroid, new_centroid, new_summary, ranks_of
)
from _cytdigest.tdigest_core cimport Rule, max_centroids, room

# Centroids to publish, as a share of the compression; the size rule alone needs about a half.
cdef double BUDGET = 0.64
# Cuts by shape that are allowed even where the size rule has used the budget up.
cdef double SPARE = 0.03


# A run of cells that would be one centroid, and the place where it most needs another cut.
cdef struct Group:
    double misfit
    int first
    int cut
    int stop


cdef struct Plan:
    const Cell* cells
    Model model
    double* ranks   # the weight before each cell, and then the total
    double total
    int* stops      # at each group's first cell, the index after its last
    Group* heap     # worst misfit first
    int heap_size


cdef inline Cell pooled(const Cell* cells, int first, int stop) noexcept nogil:
    cdef Cell group = cells[first]
    cdef int i
    for i in range(first + 1, stop):
        add_to_cell(&group, cells[i].low, cells[i].high, cells[i].offset, cells[i].weight)
    group.under = cells[stop - 1].under
    return group


cdef void push(Plan* plan, Group group) noexcept nogil:
    cdef int i = plan.heap_size
    plan.heap_size += 1
    while i and plan.heap[(i - 1) // 2].misfit < group.misfit:
        plan.heap[i] = plan.heap[(i - 1) // 2]
        i = (i - 1) // 2
    plan.heap[i] = group


cdef Group pop(Plan* plan) noexcept nogil:
    cdef Group worst = plan.heap[0], last
    cdef int i = 0, child = 1
    plan.heap_size -= 1
    last = plan.heap[plan.heap_size]
    while child < plan.heap_size:
        if child + 1 < plan.heap_size and plan.heap[child + 1].misfit > plan.heap[child].misfit:
            child += 1
        if plan.heap[child].misfit <= last.misfit:
            break
        plan.heap[i] = plan.heap[child]
        i = child
        child = 2 * i + 1
    plan.heap[i] = last
    return worst


cdef void add_group(Plan* plan, int first, int stop) noexcept nogil:
    """Record a group, and queue it by how far its curve strays from its cells' edges."""
    cdef const Cell* cells = plan.cells
    cdef Model model = plan.model
    cdef Group group = Group(0, first, first + 1, stop)
    cdef Cell whole
    cdef Curve curve
    cdef double steps, inside, error, q
    # Where `low` and `high` are values, the curve passes through the middle of each.
    cdef double lead = 0.5 * model.whole_weights
    cdef double margin = 0 if model.whole_values else lead
    cdef int i
    plan.stops[first] = stop
    if stop - first < 2:
        return
    whole = pooled(cells, first, stop)
    curve = fit(&whole, model)
    steps = whole.weight - model.whole_weights
    for i in range(first + 1, stop):
        inside = plan.ranks[i] - plan.ranks[first] - lead
        error = max(
            inside - margin - steps * share_up_to(&curve, model, cells[i - 1].high),
            steps * share_up_to(&curve, model, next_down(cells[i].low)) - margin - inside,
        )
        if error > group.misfit:
            group.misfit = error
            group.cut = i
    q = clamp((plan.ranks[first] + whole.weight / 2) / plan.total, 1e-15, 1 - 1e-15)
    group.misfit = group.misfit / plan.total / sqrt(q * (1 - q))
    push(plan, group)


cdef Py_ssize_t choose_cuts(
    const State* state, const Stats* stats, Plan* plan, int size
) noexcept nogil:
    """Cut greedily by the size rule, then where the curves fit worst. Returns the count."""
    cdef Rule rule = make_rule(state, stats)
    cdef double most = max_centroids(state.scale, state.compression, scale_n(stats))
    cdef double limit, weight
    cdef Py_ssize_t count = 0, budget = <Py_ssize_t>min(BUDGET * state.compression, most)
    cdef int first = 0, stop
    cdef Group group
    if size <= budget:
        for first in range(size):
            plan.stops[first] = first + 1
        return size
    while first < size:
        limit = room(&rule.published, plan.ranks[first])
        weight = plan.cells[first].weight
        stop = first + 1
        while stop < size:
            weight += plan.cells[stop].weight
            if weight > limit or not has_finite_width(plan.cells[first].low, plan.cells[stop].high):
                break
            stop += 1
        add_group(plan, first, stop)
        count += 1
        first = stop
    budget = <Py_ssize_t>min(max(budget, count + SPARE * state.compression), most)
    while count < budget and plan.heap_size:
        group = pop(plan)
        add_group(plan, group.first, group.cut)
        add_group(plan, group.cut, group.stop)
        count += 1
    return count


cdef void settle_sum(Summary* summary, double tracked) noexcept nogil:
    """Splitting a cell keeps its sum only roughly: give the difference to the roomiest centroid."""
    cdef Centroid* centroids = centroids_of(summary)
    cdef Centroid* roomiest = NULL
    cdef double size = 0, most = 0, width, term
    cdef Py_ssize_t i
    for i in range(summary.size):
        term = centroids[i].mean * centroids[i].curve.weight
        tracked -= term
        size += fabs(term)
        width = (centroids[i].curve.high - centroids[i].curve.low) * centroids[i].curve.weight
        if width > most:
            most = width
            roomiest = &centroids[i]
    if roomiest != NULL and isfinite(most) and 1e-13 * size < fabs(tracked) < 0.01 * most:
        roomiest.mean = clamp(
            roomiest.mean + tracked / roomiest.curve.weight, roomiest.curve.low, roomiest.curve.high
        )


cdef void tighten(Summary* summary) noexcept nogil:
    """What is certain at one edge also limits the edges beyond it."""
    cdef Centroid* centroids = centroids_of(summary)
    cdef double slack = 0
    cdef Py_ssize_t i
    for i in range(summary.size):
        slack = centroids[i].under = min(centroids[i].under, slack + centroids[i].curve.weight)
    slack = 0
    for i in range(summary.size - 1, -1, -1):
        slack = centroids[i].over = min(centroids[i].over, slack + centroids[i].curve.weight)


cdef void finish(Summary* summary) noexcept nogil:
    cdef double* ranks = ranks_of(summary)
    cdef Centroid* centroid = centroids_of(summary)
    cdef Py_ssize_t i
    for i in range(summary.size):
        fit_centroid(&centroid[i], summary.model)
        ranks[i + 1] = ranks[i] + centroid[i].curve.weight


cdef Summary* reduce_cells(
    const State* state, const Cells* cells, Stats stats, Workspace* workspace
) noexcept nogil:
    cdef Py_ssize_t size = cells.size, group_floats = sizeof(Group) // sizeof(double) + 1, i
    cdef Plan plan
    cdef Summary* summary
    cdef Centroid* centroid
    cdef Cell cell
    if not reserve(&workspace.tables, &workspace.tables_size, (size + 1) * (2 + group_floats)):
        return NULL
    plan.cells = cells.data
    plan.model = stats.model
    plan.ranks = workspace.tables
    plan.stops = <int*>(plan.ranks + size + 1)
    plan.heap = <Group*>(plan.ranks + 2 * (size + 1))
    plan.heap_size = 0
    plan.ranks[0] = 0
    for i in range(size):
        plan.ranks[i + 1] = plan.ranks[i] + cells.data[i].weight
    plan.total = plan.ranks[size]
    add_rounding(&stats, 8 * size)
    summary = new_summary(choose_cuts(state, &stats, &plan, size), stats.model, stats.rounding)
    if summary == NULL:
        return NULL
    centroid = centroids_of(summary)
    i = 0
    while i < size:
        cell = pooled(cells.data, i, plan.stops[i])
        centroid[0] = new_centroid(&cell, clamp(cell.low + cell.offset, cell.low, cell.high))
        centroid += 1
        i = plan.stops[i]
    settle_sum(summary, stats.sum)
    tighten(summary)
    finish(summary)
    return summary


cdef bint summarise(State* state, int pending, int base) noexcept nogil:
    """Replace the summary by one of the cells and the first `pending` pending values."""
    cdef Workspace workspace = new_workspace()
    cdef Stats stats
    drop_summary(state)
    if state.cells.size == 0 and pending == 0:
        state.summary = new_summary(0, state.stats.model, 0)
    elif not preview(state, pending, &workspace, &stats):
        state.summary = reduce_cells(state, &workspace.cells, stats, &workspace)
    free_workspace(&workspace)
    if state.summary == NULL:
        return False
    state.summary.pending = pending
    state.summary.base = base
    state.summary.patchable = pending == base
    return True


cdef const Summary* publish(State* state) noexcept nogil:
    cdef int pending = state.pending.size, base = pending - pending % patch_stride(state)
    cdef Summary* summary
    if (state.summary == NULL or state.summary.base != base) and not summarise(state, base, base):
        return NULL
    summary = state.summary
    while summary.patchable and summary.pending < pending:
        summary.patchable = patch(summary, state, state.pending.values[summary.pending])
        summary.pending += summary.patchable
    if summary.pending < pending:
        summarise(state, pending, base)
    return state.summary
