# Keeps track of the least of some costs while they change, at a logarithmic price for each change.
#
# It is a binary tree in an array of twice as many entries as costs. The costs are the second half,
# and each earlier entry i is the lesser of entries 2i and 2i + 1, so entry 1 is the least of all.

cdef struct Entry:
    double cost
    Py_ssize_t index

cdef struct Tournament:
    Entry* entries
    Py_ssize_t size  # of the costs, which must be one or more


cdef inline void play(Entry* entries, Py_ssize_t i) noexcept nogil:
    entries[i] = entries[2 * i + (entries[2 * i + 1].cost < entries[2 * i].cost)]


cdef inline void enter(Tournament* tournament, Py_ssize_t index, double cost) noexcept nogil:
    """Each index is entered before `play_all`."""
    tournament.entries[tournament.size + index] = Entry(cost, index)


cdef inline void play_all(Tournament* tournament) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(tournament.size - 1, 0, -1):
        play(tournament.entries, i)


cdef inline void change_cost(Tournament* tournament, Py_ssize_t index, double cost) noexcept nogil:
    cdef Py_ssize_t i = tournament.size + index
    if tournament.entries[i].cost == cost:
        return
    tournament.entries[i].cost = cost
    while i > 1:
        i >>= 1
        play(tournament.entries, i)


cdef inline Entry cheapest(const Tournament* tournament) noexcept nogil:
    return tournament.entries[1]
