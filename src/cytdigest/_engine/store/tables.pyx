"""A digest as a header and a table of centroids, which the wrapper can work with."""

from cpython.mem cimport PyMem_RawMalloc

from cytdigest._engine.base.buckets cimport blur_share
from cytdigest._engine.base.centroid cimport Centroid, resize_centroids
from cytdigest._engine.base.state cimport (
    View, Workspace, all_stats, clear_state, forget_derived, free_workspace, new_workspace
)
from cytdigest._engine.base.stats cimport Grain, Stats
from cytdigest._engine.base.step cimport (
    MAX_DECIMALS, any_step, decimals_of, is_continuous, is_mapped, is_whole_valued, no_step,
    whole_step,
)
from cytdigest._engine.kernels.chosen cimport Step
from cytdigest._engine.read.view cimport passing_view, stored_centroid
from cytdigest._engine.store.checks cimport raise_problem, set_blur, state_problem
from cytdigest._engine.store.codec cimport version_for

import numpy as np


cdef dict header_of(const State* state, const View* view):
    cdef Stats stats = all_stats(state, False)
    cdef const Step* step = &view.grain.step
    header = {
        "version": version_for(state),
        "count": stats.count,
        "missing": state.missing,
        "total_weight": stats.weight,
        "sum": stats.sum,
        "mean": stats.mean,
        "mean_residue": stats.residue,
        "variance": stats.variance,
        "rounding": view.weight_error,
        "whole_weights": view.grain.whole_weights,
        "whole_values": is_whole_valued(step),
        "step": None if is_continuous(step) else {
            "multiple": int(step.multiple),
            "decimals": decimals_of(step),
            "float32": step.float32 != 0,
            "factor": step.factor,
            "offset": step.origin,
        },
        "rounded": view.foreign_means == NULL,
    }
    if state.from_buckets:
        header.update(blur_share=blur_share(state.blur), blur_distance=state.blur.distance)
    return header


cdef tuple export_table(const State* state):
    cdef Workspace workspace = new_workspace()
    cdef const View* view = passing_view(state, &workspace)
    cdef double[:, ::1] rows
    cdef Centroid stored
    cdef Py_ssize_t i
    try:
        if view == NULL:
            raise MemoryError
        rows = np.empty((view.size, 6))
        for i in range(view.size):
            rows[i, 2] = stored_centroid(view, i, &stored)
            rows[i, 0], rows[i, 1], rows[i, 3] = stored.low, stored.high, stored.weight
            rows[i, 4], rows[i, 5] = stored.doubt_below, stored.doubt_above
        return header_of(state, view), rows.base
    finally:
        free_workspace(&workspace)


cdef Step step_of(object header) except *:
    if "step" not in header:  # as in version 1
        if not header["whole_values"]:
            return no_step()
        return whole_step() if header["count"] else any_step()
    form = header["step"]
    if form is None:
        return no_step()
    cdef Step step = Step(form["multiple"], 1, form["factor"], form["offset"], form["float32"])
    if form["decimals"] > MAX_DECIMALS or (
        step.multiple == 0 and (is_mapped(&step) or step.float32 or form["decimals"])
    ):
        raise_problem("its step is impossible")
    step.divisor = 10 ** form["decimals"]
    return step


cdef int import_table(State* state, object header, const double[:, ::1] table) except -1:
    cdef Py_ssize_t size = table.shape[0], i
    if table.shape[1] != 6:
        raise ValueError("a table of centroids has six columns")
    clear_state(state)
    state.missing = header["missing"]
    state.stats = Stats(
        header["count"], header["total_weight"], header["sum"], header["mean"],
        header["mean_residue"], header["variance"], header["rounding"],
        Grain(header["whole_weights"], step_of(header)),
    )
    if "blur_share" in header:
        raise_problem(set_blur(state, header["blur_share"], header["blur_distance"]))
    if size:
        state.foreign_means = <double*>PyMem_RawMalloc(size * sizeof(double))
        if state.foreign_means == NULL or not resize_centroids(&state.centroids, size):
            raise MemoryError
    for i in range(size):
        state.foreign_means[i] = table[i, 2] + 0.0
        state.centroids.data[i] = Centroid(
            table[i, 0] + 0.0, table[i, 1] + 0.0, table[i, 2] - table[i, 0], table[i, 3],
            table[i, 4] + 0.0, table[i, 5] + 0.0,
        )
    state.centroids.size = size
    raise_problem(state_problem(state, False))
    if header.get("rounded"):
        forget_derived(state)
    return 0
