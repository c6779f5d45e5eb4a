"""Asks every digest of a bank. The caller does the locking, and has checked the levels."""

from libc.math cimport NAN
from libc.stdint cimport int64_t

from cytdigest._engine.banks.bank cimport Bank, pause
from cytdigest._engine.single.settings cimport method_code
from cytdigest._engine.base.centroid cimport clamp
from cytdigest._engine.base.state cimport (
    NO_MEMORY, OK, View, Workspace, all_stats, extremes, free_workspace, new_workspace
)
from cytdigest._engine.base.stats cimport Stats, reported_mean, reported_sum
from cytdigest._engine.read.methods cimport LINEAR, Method
from cytdigest._engine.read.queries cimport (
    CDF, CDF_BOUNDS, QUANTILE, QUANTILE_BOUNDS, Query, answer
)
from cytdigest._engine.read.view cimport passing_view

import numpy as np


def answers(Bank bank not None, str name, const double[::1] arguments not None):
    """A row for each digest. `name` is "cdf" or a quantile method, with "_bounds" after it for a
    row that has the lows and then the highs."""
    return answer_rows(bank, name, 0, bank.size, arguments, 0)


def quantiles_with_bounds(Bank bank not None, str method, const double[::1] levels not None):
    """The estimates, the low bounds and the high bounds, for little more than the cost of one."""
    return np.hsplit(answer_rows(bank, method, 0, bank.size, levels, 0, True), 3)


def answers_each(
    Bank bank not None, str name, Py_ssize_t first, Py_ssize_t count,
    const double[::1] arguments not None,
):
    """As `answers`, for `count` digests from `first`, each with its share of the arguments."""
    if first < 0 or not 0 < count <= bank.size - first or arguments.shape[0] % count:
        raise ValueError("the arguments do not divide among these digests")
    return answer_rows(bank, name, first, count, arguments, arguments.shape[0] // count)


cdef object answer_rows(
    Bank bank, str name, Py_ssize_t first, Py_ssize_t count, const double[::1] arguments,
    Py_ssize_t each, bint then_bounds=False,
):
    """A row of answers for each digest, to `each` arguments of its own, or if that is 0 to all."""
    cdef bint bounds = name.endswith("_bounds")
    cdef Query query = CDF_BOUNDS if bounds else CDF
    cdef Method method = LINEAR
    if name.removesuffix("_bounds") != "cdf":
        query = QUANTILE_BOUNDS if bounds else QUANTILE
        method = <Method>method_code(name.removesuffix("_bounds"))
    cdef Py_ssize_t n = each or arguments.shape[0], i
    cdef double[:, ::1] rows = np.empty((count, n + n * bounds + 2 * n * then_bounds))
    cdef Workspace workspace = new_workspace()
    cdef View* view
    try:
        with nogil:
            for i in range(count if n else 0):
                view = passing_view(bank.readable(first + i), &workspace)
                if view != NULL:
                    answer(view, query, method, &arguments[i * each], n, &rows[i, 0])
                    if then_bounds:
                        answer(view, QUANTILE_BOUNDS, method, &arguments[i * each], n, &rows[i, n])
                pause(i, OK if view else NO_MEMORY)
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
