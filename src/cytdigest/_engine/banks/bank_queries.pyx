"""Asks every digest of a bank. The caller does the locking, and has checked the levels."""

cimport cython
from libc.math cimport NAN
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from cytdigest._engine.banks.bank cimport Bank, check_step
from cytdigest._engine.base.centroid cimport clamp
from cytdigest._engine.base.state cimport (
    NO_MEMORY, OK, State, Status, View, Workspace, all_stats, extremes, free_workspace,
    new_workspace, reserve,
)
from cytdigest._engine.base.stats cimport Stats, reported_mean, reported_sum
from cytdigest._engine.kernels.chosen cimport sort_values
from cytdigest._engine.read.methods cimport Method, sorted_quantile
from cytdigest._engine.read.queries cimport CDF, CDF_BOUNDS, QUANTILE, QUANTILE_BOUNDS, answer
from cytdigest._engine.read.view cimport passing_view
from cytdigest._engine.single.settings cimport method_code

import numpy as np

# Up to so many values are sorted by insertion, which is quicker than a call to the kernels.
cdef const Py_ssize_t FEW_VALUES = 8


@cython.final
@cython.auto_pickle(False)
cdef class Question:
    """Quantiles by a `method`, or with None the CDF: the estimates, their bounds, or both.

    An answer has a part for each of the estimates, the low bounds and the high bounds that is
    asked for, in that order.
    """

    cdef bint is_cdf, estimates, bounds
    cdef Method method
    cdef readonly Py_ssize_t parts

    def __cinit__(self, method, *, bint estimates=True, bint bounds=False):
        self.is_cdf, self.estimates, self.bounds = method is None, estimates, bounds
        self.parts = estimates + 2 * bounds
        if method is not None:
            self.method = <Method>method_code(method)

    cdef Status ask(
        self, const State* state, const double* arguments, Py_ssize_t n, double* answers,
        Workspace* workspace,
    ) noexcept nogil:
        """Put one digest's answers to n arguments in `answers`, part after part."""
        if not self.is_cdf and is_exact_list(state):
            return self.ask_sorted(state, arguments, n, answers, workspace)
        cdef View* view = passing_view(state, workspace)
        if view == NULL:
            return NO_MEMORY
        if self.estimates:
            answer(view, CDF if self.is_cdf else QUANTILE, self.method, arguments, n, answers)
        if self.bounds:
            answer(
                view, CDF_BOUNDS if self.is_cdf else QUANTILE_BOUNDS, self.method, arguments, n,
                answers + n * self.estimates,
            )
        return OK

    cdef Status ask_sorted(
        self, const State* state, const double* levels, Py_ssize_t n, double* answers,
        Workspace* workspace,
    ) noexcept nogil:
        cdef Py_ssize_t size = state.pending.size, part, i
        cdef double* values = reserve(&workspace.sorted, 2 * size)
        if values == NULL:
            return NO_MEMORY
        if size <= FEW_VALUES:
            sort_few(state.pending.values, size, values)
        else:
            memcpy(values, state.pending.values, size * sizeof(double))
            sort_values(values, NULL, values + size, size)
        for i in range(n):
            answers[i] = sorted_quantile(values, size, self.method, clamp(levels[i], 0, 1))
            for part in range(1, self.parts):
                answers[part * n + i] = answers[i]
        return OK


cdef inline bint is_exact_list(const State* state) noexcept nogil:
    """Whether a digest is only a list of values, so few that their centroids would be exact."""
    return (
        state.centroids.size == 0 and state.pending.weights == NULL
        and 0 < 2 * state.pending.size <= state.compression
    )


cdef inline void sort_few(const double* values, Py_ssize_t n, double* out) noexcept nogil:
    """Insertion by minima and maxima, which has no branch on the values to mispredict."""
    cdef Py_ssize_t i, j
    cdef double value, held
    for i in range(n):
        value = values[i]
        for j in range(i):
            held = out[j]
            out[j] = min(held, value)
            value = max(held, value)
        out[i] = value


def count_exact_lists(Bank bank not None):
    """How many of the digests have their quantiles read from their sorted values."""
    return sum([is_exact_list(bank.readable(i)) for i in range(bank.size)])


def answers(Bank bank not None, Question question not None, const double[::1] arguments not None):
    """An array whose axes are the question's parts, the arguments and the digests."""
    cdef Py_ssize_t n = arguments.shape[0], member
    cdef double[:, ::1] columns = np.empty((bank.size, question.parts * n))
    cdef Workspace workspace = new_workspace()
    try:
        if n:
            with nogil:
                for member in range(bank.size):
                    check_step(member, question.ask(
                        bank.readable(member), &arguments[0], n, &columns[member, 0], &workspace
                    ))
    finally:
        free_workspace(&workspace)
    return columns.base.T.reshape(question.parts, n, bank.size)


def own_answers(
    Bank bank not None, Question question not None, Py_ssize_t first,
    const double[:, ::1] arguments not None,
):
    """The answers of the digests from `first` on, each to its own row of the arguments."""
    cdef Py_ssize_t count = arguments.shape[0], n = arguments.shape[1], i
    cdef double[:, ::1] rows = np.empty((count, question.parts * n))
    cdef Workspace workspace = new_workspace()
    if not (0 <= first <= bank.size - count and n):
        raise ValueError("the arguments do not divide among these digests")
    try:
        with nogil:
            for i in range(count):
                check_step(i, question.ask(
                    bank.readable(first + i), &arguments[i, 0], n, &rows[i, 0], &workspace
                ))
    finally:
        free_workspace(&workspace)
    return rows.base


def statistics(Bank bank not None):
    """An array for each of a digest's statistics, by name."""
    cdef int64_t[:, ::1] counts = np.empty((2, bank.size), np.int64)
    cdef double[:, ::1] floats = np.empty((6, bank.size))
    cdef Stats stats
    cdef Py_ssize_t i
    with nogil:
        for i in range(counts.shape[1]):
            stats = all_stats(bank.readable(i), False)
            counts[0, i] = stats.count
            counts[1, i] = bank.readable(i).missing
            extremes(bank.readable(i), &floats[0, i], &floats[1, i])
            floats[2, i] = clamp(reported_mean(&stats), floats[0, i], floats[1, i])
            floats[3, i] = reported_sum(&stats)
            floats[4, i] = stats.variance if stats.count else NAN
            floats[5, i] = stats.weight
    names = "count", "missing", "min", "max", "mean", "sum", "var", "total_weight"
    return dict(zip(names, (*counts.base, *floats.base)))
