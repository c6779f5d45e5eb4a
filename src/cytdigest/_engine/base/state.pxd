# Everything a digest holds. The engine works on it without the GIL; single/locking.pyx lets threads
# share it.

from libc.stdint cimport uint8_t, uint64_t

from cytdigest._engine.base.buckets cimport Blur
from cytdigest._engine.base.centroid cimport Centroid, Centroids
from cytdigest._engine.base.curve cimport Curve
from cytdigest._engine.base.stats cimport Block, Grain, Stats


cdef enum:
    MIN_COMPRESSION = 10
    MAX_COMPRESSION = 100_000
    DEFAULT_COMPRESSION = 200


cdef enum Status:
    OK
    NO_MEMORY
    MISSING_VALUE
    INFINITE_VALUE
    BAD_WEIGHT
    TOO_HEAVY       # the total weight or the count would overflow
    OUT_OF_RANGE    # a value would overflow


# The buffer: values that wait to be merged with the centroids, in the order they came.
cdef struct Pending:
    double* values
    double* weights  # NULL while all are 1
    int size
    int capacity
    double weight    # the sum of `weights`, when there are any


cdef enum:
    HINTS = 256


# What lets a single value go straight to its centroid; write/direct.pyx explains it.
cdef struct Direct:
    uint8_t* allowances  # how many more values each centroid may take, then HINTS hints; or NULL
    int hint_shift       # of a value's bits, to choose its hint
    int remaining        # values until the allowances are worked out again
    int debt             # the work of early merges that direct values have yet to pay for


cdef enum:
    UNFITTED
    PLAIN_RANGE
    LOGARITHMIC_RANGE


# What a view remembers of a centroid's curve, from which the rest is quickly found again.
cdef packed struct Fit:
    float bend
    uint8_t kind       # of the enum above
    uint8_t low_bits   # how many bits storage rounds off the ordinal of `low`
    uint8_t high_bits  # and off that of `high`


# The digest as queries read it, in one allocation; read/view.pxd has the functions.
cdef struct View:
    const Centroid* centroids  # the digest's own, or a copy with the pending values merged in
    int size
    int ranked                 # how many centroids the ranks are up to date for
    int pending                # how many pending values it holds
    unsigned int held_floats   # the size of the allocation
    unsigned char from_buckets  # as in State
    Blur blur
    Grain grain
    double weight_error        # as in Stats
    const double* foreign_means
    double* ranks              # the weight before each centroid, and then the total
    Curve* curves              # one for each centroid, or NULL if they are fitted as needed
    Fit* fits                  # one for each centroid, or NULL if there are curves or no ranges


cdef struct State:
    double compression
    unsigned char scale
    unsigned char refuses_missing
    # Some ranges are a histogram's buckets: their ends need not be values, and one value may have a
    # range. Only then may there be a blur.
    unsigned char from_buckets
    Blur blur
    uint64_t missing
    Stats stats          # of the centroids alone
    Centroids centroids
    # Foreign centroids, from version 1 or another system, are off the grid. Until the next write
    # they are read unrounded, with these means. Otherwise NULL.
    double* foreign_means
    Pending pending
    Direct direct
    View* view           # kept from the last query, or NULL


# Memory that can only grow.
cdef struct Scratch:
    double* data
    Py_ssize_t size


# Memory that one call borrows, so that digests need keep none.
cdef struct Workspace:
    Centroids merged    # the result of the last merge
    Centroids incoming  # a copy of the centroids that are being merged in
    Centroids parted    # the two sides of a merge, where one loses its step
    Centroids other_parted
    Scratch sorted
    Scratch scores
    Scratch unsorted
    Scratch unsorted_weights
    Scratch slots
    Scratch output       # a view's ranks, or stored bytes


cdef State new_state(double compression, int scale, bint refuses_missing) noexcept nogil
cdef void clear_state(State* state) noexcept nogil
# `copy` must hold nothing.
cdef Status copy_state(State* copy, const State* state) noexcept nogil
cdef size_t state_bytes(const State* state) noexcept nogil
cdef void free_pending(Pending* pending) noexcept nogil
# Drop all that was worked out from the centroids, because they have changed.
cdef void forget_derived(State* state) noexcept nogil
# Make `workspace.merged` the digest's centroids. A failure changes nothing.
cdef Status adopt_merged(
    State* state, const Workspace* workspace, const Stats* after
) noexcept nogil

# The statistics of the centroids and the pending values together, with the step if `with_step`.
cdef Stats all_stats(const State* state, bint with_step) noexcept nogil
# The least and greatest value; NaN when there is none.
cdef void extremes(const State* state, double* least, double* most) noexcept nogil
cdef bint can_take(const State* state, double weight, double count) noexcept nogil

cdef Workspace new_workspace() noexcept nogil
cdef void free_workspace(Workspace* workspace) noexcept nogil
# Room for `needed` floats, without the old contents. NULL: out of memory.
cdef double* reserve(Scratch* scratch, Py_ssize_t needed) noexcept nogil
# The same, keeping the contents.
cdef double* extend(Scratch* scratch, Py_ssize_t needed) noexcept nogil

cdef int raise_status(Status status, object position=*) except -1


cdef inline bint is_foreign(const State* state) noexcept nogil:
    return state.foreign_means != NULL


cdef inline Block pending_block(const State* state) noexcept nogil:
    return Block(state.pending.values, state.pending.weights, state.pending.size)
