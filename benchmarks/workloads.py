"""What the speed benchmark times. Building a sketch always includes answering one query."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from libraries import Library
from streams import AWKWARD, SHAPES, Floats, Stream

# Given a library, the call to time; or None if the library cannot do the job.
Job = Callable[[Any], Callable[[], object] | None]


class Workload(NamedTuple):
    name: str
    target: float  # the least ratio over the fastest peer that we aim for
    unit: str
    count: int  # of units in one call
    prepare: Callable[[int], Job]  # makes the data, once for all libraries


def draw(n: int, stream: Stream = SHAPES["lognormal(0, 2)"]) -> Floats:
    return np.ascontiguousarray(stream(np.random.default_rng(0), n))


def bulk(stream: Stream, n: int) -> Job:
    values = draw(n, stream)
    return lambda library: partial(library.summarise, values)


def fractional_weights(n: int) -> Job:
    data = draw(n), np.random.default_rng(1).random(n)
    return lambda library: (
        partial(library.weighted, *data) if hasattr(library, "weighted") else None
    )


def groups(n: int) -> Job:
    data = np.random.default_rng(1).integers(0, 1000, n), draw(n)
    return lambda library: partial(library.grouped, *data) if hasattr(library, "grouped") else None


def call_each(function: Callable[[Any], object], arguments: list[Any]) -> None:
    for argument in arguments:
        function(argument)


def small_digests(n: int) -> Job:
    parts = list(draw(1000 * n).reshape(n, 1000))
    return lambda library: partial(call_each, library.summarise, parts)


def write_loop(method: str, arguments: list[Any]) -> Job:
    def run(library: Library) -> None:
        sketch = library.new()
        call_each(getattr(sketch, getattr(library, method)), arguments)
        getattr(sketch, library.quantile)(0.99)

    return lambda library: partial(run, library) if getattr(library, method) else None


def adds(n: int) -> Job:
    return write_loop("add", draw(n).tolist())


def batches(size: int, n: int) -> Job:
    return write_loop("update", list(draw(n).reshape(-1, size)))


def read_loop(method: str, arguments: list[Any]) -> Job:
    def job(library: Library) -> Callable[[], object] | None:
        if not getattr(library, method):
            return None
        return partial(
            call_each, getattr(library.build(draw(10**6)), getattr(library, method)), arguments
        )

    return job


def single_levels(n: int) -> Job:
    return read_loop("quantile", np.random.default_rng(1).random(n).tolist())


def level_arrays(n: int) -> Job:
    return read_loop("quantiles", list(np.random.default_rng(1).random((n // 10_000, 10_000))))


def merges(n: int) -> Job:
    parts = draw(10_000 * n).reshape(n, -1)

    def job(library: Any) -> Callable[[], object] | None:
        if not hasattr(library, "merge_all"):
            return None
        loaded = [library.load(library.dump(library.build(part))) for part in parts]
        return lambda: getattr(library.merge_all(loaded), library.quantile)(0.99)

    return job


def cdf_then_add(n: int) -> Job:
    earlier, values = np.split(draw(100_000 + n), [100_000])

    def job(library: Library) -> Callable[[], object] | None:
        if not library.cdf:
            return None
        sketch = library.build(earlier)
        cdf, add = getattr(sketch, library.cdf), getattr(sketch, library.add)

        def run() -> None:
            for value in values.tolist():
                cdf(value)
                add(value)

        return run

    return job


def of_stream(name: str, target: float, stream: Stream, n: int = 10**7) -> Workload:
    return Workload(name, target, "value", n, partial(bulk, stream))


SHUFFLED = [
    of_stream(f"shuffled {shape}", 20, SHAPES[shape])
    for shape in ["lognormal(0, 2)", "normal", "uniform", "Pareto(1)"]
]
SHUFFLED.append(of_stream("shuffled Cauchy", 20, lambda rng, n: rng.standard_cauchy(n)))

MAIN = [
    *SHUFFLED,
    of_stream("whole numbers, rounded lognormal", 15, SHAPES["rounded lognormal(4, 1)"]),
    of_stream("whole numbers, Poisson", 15, SHAPES["Poisson(20)"]),
    of_stream("sorted, rising", 10, lambda rng, n: np.sort(draw(n))),
    of_stream("sorted, falling", 10, lambda rng, n: np.sort(draw(n))[::-1]),
    of_stream("random walk", 5, SHAPES["random walk"]),
    Workload("fractional weights", 20, "value", 10**7, fractional_weights),
    Workload("1,000 groups, integer keys", 5, "value", 10**7, groups),
    Workload("a new digest of 1,000 values", 4, "digest", 300, small_digests),
    Workload("`add` from a Python loop", 2.5, "value", 200_000, adds),
    Workload("`update` with 10 values", 1, "value", 500_000, partial(batches, 10)),
    Workload("`update` with 100 values", 1, "value", 10**6, partial(batches, 100)),
    Workload("`quantile` from a Python loop", 2, "level", 100_000, single_levels),
    Workload("`quantile` of an array of levels", 3, "level", 500_000, level_arrays),
    Workload("`merge_all` of 1,000 loaded digests", 2, "digest", 1000, merges),
    Workload("`cdf` then `add`", 0.15, "pair", 10_000, cdf_then_add),
]

CLIFFS = [
    of_stream(name, 1, stream, 2 * 10**6)
    for name, stream in {**AWKWARD, "two clumps": SHAPES["two clumps"]}.items()
]
