"""How our own time changes with the kernel set, length, compression, threads, batch and decay."""

from __future__ import annotations

import os
import statistics
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import by_key
import numpy as np
from effort import is_quick, now, scaled
from illustrations import SCALES
from libraries import Cytdigest
from memory import borrowed
from real_columns import FLOATS, MISSING, TYPES
from speed import in_turn, ratio, timers_for
from streams import Floats, latencies, timestamps
from t_digests import Arrow
from worker import Worker
from workloads import CLEAN, call_each, cut, draw, seconds

import cytdigest as td
from cytdigest._engine.kernels.chosen import supported

ONE_COLUMN = "one column of forty million values"
LONG_COLUMNS = ["float64, lognormal", "int32 milliseconds", "2% null, in Arrow"]

SWEPT_COMPRESSIONS = (50, 200, 1000)
BATCH_LENGTHS = np.unique(np.geomspace(1, 100_000, 26).round().astype(int)).tolist()
DECAY_FACTORS = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999]
# A point of a sweep times this many values, or this many calls if that is less.
SWEPT_VALUES, SWEPT_CALLS = 300_000, 20_000
EARLIER_VALUES = 100_000  # that the digest has taken by then
DECAY_STEPS, VALUES_IN_A_STEP = 2000, 20
PASSES = 3  # over a whole line, of which each point keeps its least time
SECONDS_OF_PASSES = 2  # a slower line is steady enough without more of them


def by_kernel_set() -> dict[str, list[float]]:
    """Ratios over pyarrow on the columns of clean floats."""
    results: dict[str, list[float]] = {name: [] for name in supported() if name != "plain"}
    with ExitStack() as stack:
        workers = [stack.enter_context(Worker(name, CYTDIGEST_BACKEND=name)) for name in results]
        for workload in CLEAN:
            count = scaled(workload.count)
            timers = {worker.name: worker.timer(workload, count) for worker in workers}
            times = in_turn(timers | timers_for(workload, count, [Arrow]))
            for name, ratios in results.items():
                ratios.append(ratio(times[Arrow.name], times[name]))
    return results


def by_length(name: str) -> dict[int, dict[str, float]]:
    """The ns a value, and the memory borrowed, of one call on ever more of a column."""
    lengths = [scaled(10**power) for power in (6, 7, 8)]
    column = (FLOATS | TYPES | MISSING)[name](np.random.default_rng(0), lengths[-1])
    calls = {n: partial(Cytdigest().summarise, column[:n]) for n in lengths}
    times = in_turn({n: partial(seconds, call) for n, call in calls.items()}, 7)
    return {
        n: {"ns": 1e9 * statistics.median(times[n]) / n, "kB": borrowed(calls[n]) / 1000}
        for n in lengths
    }


def by_compression() -> dict[int, float]:
    values = draw(scaled(10**7))
    calls = {
        size: partial(Cytdigest(size).summarise, values) for size in (10, 100, 200, 1000, 10**4)
    }
    times = in_turn({size: partial(seconds, call) for size, call in calls.items()}, 7)
    return {size: 1e9 * statistics.median(t) / len(values) for size, t in times.items()}


def measure() -> dict[str, Any]:
    return {
        "kernels": by_kernel_set(),
        "length": {name: by_length(name) for name in LONG_COLUMNS},
        "compression": by_compression(),
    }


def two_threads() -> dict[str, float]:
    """The speed of two threads over that of one, if this process may use two cores."""
    if len(os.sched_getaffinity(0)) < 2:
        return {}
    values = draw(scaled(40_000_000))

    def wall_time(threads: int) -> float:
        start = time.perf_counter()
        td.TDigest.from_values(values, threads=threads)
        return time.perf_counter() - start

    times = in_turn({threads: partial(wall_time, threads) for threads in (1, 2)}, 11)
    return {ONE_COLUMN: ratio(times[1], times[2])} | {
        f"{case.partition(', ')[2]} as keys": least["one thread"] / least[by_key.TWO_THREADS]
        for case, least in by_key.timed_cases([by_key.TWO_THREADS], None)
    }


def in_batches(values: Floats, digest: td.TDigest, length: int) -> float:
    """ns a value for batches of one length, and a query."""
    earlier, later = np.split(values, [scaled(EARLIER_VALUES)])
    digest.update(earlier)
    count = min(len(later) // length, scaled(SWEPT_CALLS)) * length or len(later)
    batches = cut(later[:count], length)
    return 1e9 * seconds(lambda: (call_each(digest.update, batches), digest.median())) / count


def decaying(values: Floats, digest: td.TDigest, factor: float) -> float:
    """ns a value for steps that each decay and add a few values, after as many such steps."""
    count = scaled(DECAY_STEPS) * VALUES_IN_A_STEP

    def steps(batches: list[Floats]) -> None:
        for batch in batches:
            digest.decay(factor)
            digest.update(batch)
        digest.median()

    steps(cut(values[:count], VALUES_IN_A_STEP))
    return 1e9 * seconds(partial(steps, cut(values[count : 2 * count], VALUES_IN_A_STEP))) / count


def sweep(timed: Callable[[td.TDigest, Any], float], points: list[Any]) -> dict[str, Any]:
    def line(compression: int, scale: str) -> list[float]:
        passes, end = [], now() + (0 if is_quick() else SECONDS_OF_PASSES)
        while not passes or (len(passes) < PASSES and now() < end):
            passes.append([timed(td.TDigest(compression, scale), point) for point in points])
        return np.min(passes, 0).tolist()

    lines = {size: {scale: line(size, scale) for scale in SCALES} for size in SWEPT_COMPRESSIONS}
    return {"points": points, "ns": lines}


def sweeps() -> dict[str, Any]:
    count = scaled(EARLIER_VALUES + SWEPT_VALUES)
    shuffled, rising = draw(count, latencies), np.sort(draw(count, timestamps))
    return {
        "batch length, lognormal": sweep(partial(in_batches, shuffled), BATCH_LENGTHS),
        "batch length, sorted timestamps": sweep(partial(in_batches, rising), BATCH_LENGTHS),
        "decay factor": sweep(partial(decaying, shuffled), DECAY_FACTORS),
    }
