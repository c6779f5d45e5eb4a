"""What the speed benchmark times. Building a sketch always includes answering one query."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from effort import now, scaled
from libraries import POLARS, RELEASE, T_DIGEST, US, Cytdigest, Library, OwnAdd, OwnFloats
from real_columns import FLIGHT_ROWS, FLOATS, MISSING, TYPES, Column, flights
from streams import AWKWARD, SHAPES, Floats, Stream, latencies, timestamps

import cytdigest as td

Call = Callable[[], object]
VALUES = 4_000_000
NO_SLOWER = 1 / 1.1  # than the last release, on every row that has no higher aim
LEAST_FOR_A_QUERY = 10_000  # values: with fewer, a database is timed only for its fixed cost
VALUES_IN_A_PART = 4000


class Fresh(NamedTuple):
    """A call that is made anew, off the clock, for every timing, so that it finds no cache."""

    make: Callable[[], Call]


# Given a library, the call to time; or None if the library cannot do the job.
Job = Callable[[Any], Call | Fresh | None]


class Workload(NamedTuple):
    name: str
    # Whose time is divided by ours, and the least ratio that we aim for.
    aims: dict[str, float]
    unit: str
    count: int  # of units in one call
    prepare: Callable[[int], Job]  # makes the data, once for all libraries
    is_bulk: bool = False  # whether a tenth of the data takes about a tenth of the time


def seconds(call: Call | Fresh) -> float:
    run = call.make() if isinstance(call, Fresh) else call
    start = now()
    run()
    return now() - start


def draw(n: int, stream: Stream = SHAPES["lognormal(0, 2)"]) -> Floats:
    return np.ascontiguousarray(stream(np.random.default_rng(0), n))


def one_call(method: str, *data: Any) -> Job:
    return lambda library: (
        partial(getattr(library, method), *data) if hasattr(library, method) else None
    )


def whole_column(make: Column, n: int) -> Job:
    column = make(np.random.default_rng(0), n)

    def job(library: Library) -> Call:
        data = draw(n, latencies) if isinstance(library, OwnFloats) else column
        return partial(library.summarise, library.adopt(data))

    return job


def fine_digest(compression: int, n: int) -> Job:
    """Against exact answers only, since the other sketches are set to be far coarser."""
    job = whole_column(latencies, n)

    def chosen(library: Library) -> Call | Fresh | None:
        if library.name == US:
            return job(Cytdigest(compression))
        return job(library) if library.is_exact else None

    return chosen


def fractional_weights(n: int) -> Job:
    return one_call("weighted", draw(n), np.random.default_rng(1).random(n))


def groups(count: int, n: int) -> Job:
    keys = np.random.default_rng(1).integers(0, max(count * n // VALUES, 1), n)
    values = draw(n)
    return lambda library: (
        partial(library.grouped, *library.adopt_rows(keys, values))
        if hasattr(library, "grouped")
        else None
    )


def along_axis(length: int, axis: int, n: int) -> Job:
    rows = draw(max(n, length)).reshape(-1, length)
    return one_call("along_axis", rows if axis == 1 else np.ascontiguousarray(rows.T), axis)


def call_each(function: Callable[[Any], object], arguments: list[Any]) -> None:
    for argument in arguments:
        function(argument)


def cut(values: Floats, length: int) -> list[Floats]:
    return [values[start : start + length] for start in range(0, len(values), length)]


def new_digests(length: int, n: int) -> Job:
    parts = cut(draw(n, latencies), length)

    def job(library: Library) -> Call | None:
        if library.is_database and length < LEAST_FOR_A_QUERY:
            return None
        return partial(call_each, library.summarise, [*map(library.adopt, parts)])

    return job


def write_loop(method: str, arguments: list[Any]) -> Job:
    def run(library: Library) -> None:
        sketch = library.new()
        call_each(getattr(sketch, getattr(library, method)), arguments)
        getattr(sketch, library.quantile)(0.99)

    return lambda library: partial(run, library) if getattr(library, method) else None


def adds(n: int) -> Job:
    return write_loop("add", draw(n).tolist())


def batches(size: int, n: int) -> Job:
    return write_loop("update", cut(draw(n, latencies), size))


def read_loop(method: str, arguments: list[Any]) -> Job:
    values = draw(scaled(10**6))

    def job(library: Library) -> Call | None:
        if not getattr(library, method):
            return None
        ask = getattr(library.build(values), getattr(library, method))
        return partial(call_each, ask, arguments)

    return job


def single_levels(n: int) -> Job:
    return read_loop("quantile", np.random.default_rng(1).random(n).tolist())


def level_arrays(n: int) -> Job:
    return read_loop("quantiles", list(np.random.default_rng(1).random((50, n // 50))))


def cdf_then_add(n: int) -> Job:
    earlier, values = np.split(draw(11 * n), [10 * n])

    def job(library: Library) -> Call | None:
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


def single_rows(n: int) -> Job:
    values = draw(n).tolist()
    keys = np.random.default_rng(1).integers(0, 10, n).tolist()
    rows = [([key], [value]) for key, value in zip(keys, values, strict=True)]

    def run() -> None:
        update = td.DigestGroups().update
        for key, value in rows:
            update(key, value)

    calls = {US: run, OwnAdd.name: write_loop("add", values)(OwnAdd())}
    return lambda library: calls.get(library.name)


def built_parts(library: Library, n: int) -> list[Any]:
    return [library.build(part) for part in draw(VALUES_IN_A_PART * n).reshape(n, -1)]


@cache
def part_bytes(kind: Any, n: int) -> list[bytes]:
    return [kind().dump(sketch) for sketch in built_parts(kind(), n)]


def loaded_parts(library: Any, n: int) -> list[Any]:
    return [library.load(data) for data in part_bytes(type(library), n)]


def merged_p99(library: Any, sketches: list[Any]) -> Any:
    return getattr(library.merge_all(sketches), library.quantile)(0.99)


def merge_built(library: Any, n: int) -> Call:
    return partial(merged_p99, library, built_parts(library, n))


def merge_loaded(library: Any, n: int) -> Fresh:
    return Fresh(lambda: partial(merged_p99, library, loaded_parts(library, n)))


def merge_bytes(library: Any, n: int) -> Call:
    part_bytes(type(library), n)
    return lambda: merged_p99(library, loaded_parts(library, n))


def store_first(library: Any, n: int) -> Fresh:
    return Fresh(lambda: partial(call_each, library.dump, built_parts(library, n)))


def store_again(library: Any, n: int) -> Call:
    sketches = built_parts(library, n)
    call_each(library.dump, sketches)
    return partial(call_each, library.dump, sketches)


def of_parts(name: str, aim: float, n: int, make: Callable[[Any, int], Call | Fresh]) -> Workload:
    def prepare(count: int) -> Job:
        return lambda library: make(library, count) if hasattr(library, "load") else None

    return Workload(name, over(aim), "digest", n, prepare)


def of_column(name: str, aims: dict[str, float], make: Column, n: int = VALUES) -> Workload:
    return Workload(name, aims, "value", n, partial(whole_column, make), True)


def over(t_digest: float | None = None, release: float = NO_SLOWER) -> dict[str, float]:
    return {RELEASE: release} | ({T_DIGEST: t_digest} if t_digest else {})


def of_columns(columns: dict[str, Column], aims: dict[str, float]) -> list[Workload]:
    return [of_column(name, aims | {POLARS: 1}, make) for name, make in columns.items()]


CLEAN = of_columns(FLOATS, over(20, 1.15))
# The headline's mix. Clean floats are one kind of column among the rest, so they count once.
MIX = [
    CLEAN[0],
    *of_columns(TYPES, over() | {OwnFloats.name: 1 / 1.25}),
    *of_columns(MISSING, over() | {OwnFloats.name: 1 / 1.35}),
    of_column("flight delays, in Polars", over(None, 4) | {POLARS: 1}, flights, FLIGHT_ROWS),
    of_column("random walk", over(5, 1.25), SHAPES["random walk"]),
    of_column("rising timestamps with jitter", over(None, 1.25), timestamps),
]

BATCHES = [
    *(
        Workload(
            f"new digests of {length:,} values",
            aims,
            "value",
            1_200_000,
            partial(new_digests, length),
            length < LEAST_FOR_A_QUERY,
        )
        for length, aims in [
            (1000, over(6)),
            (4000, over(None, 1.4)),
            (30_000, over(None, 2)),
            (100_000, over(None, 1.5)),
        ]
    ),
    *(
        Workload(f"batches of {size:,}", aims, "value", n, partial(batches, size), True)
        for size, aims, n in [
            (10, over(1), 200_000),
            (100, over(1), 500_000),
            (1000, over(None, 2.5), VALUES),
            (10_000, over(None, 1.5), VALUES),
        ]
    ),
]

BULK = [
    of_column("lognormal(0, 2)", over(20), SHAPES["lognormal(0, 2)"]),
    of_column("Pareto(1)", over(20), SHAPES["Pareto(1)"]),
    of_column("Cauchy", over(20), lambda rng, n: rng.standard_cauchy(n)),
    of_column("rounded lognormal(4, 1)", over(15), SHAPES["rounded lognormal(4, 1)"]),
    of_column("Poisson(20)", over(15), SHAPES["Poisson(20)"]),
    of_column("sorted, rising", over(10), lambda rng, n: np.sort(draw(n))),
    of_column("sorted, falling", over(10), lambda rng, n: np.sort(draw(n))[::-1].copy()),
    Workload("fractional weights", over(20), "value", VALUES, fractional_weights, True),
    Workload("compression 10,000", over(None, 1.5), "value", VALUES, partial(fine_digest, 10**4)),
]

AWKWARD_STREAMS = [
    of_column(name, over(1), stream, 2 * 10**6)
    for name, stream in {**AWKWARD, "two clumps": SHAPES["two clumps"]}.items()
]

SMALL = [
    Workload("`add` from a Python loop", over(2.5), "value", 200_000, adds),
    Workload("`quantile` from a Python loop", over(2), "level", 50_000, single_levels),
    Workload("`quantile` of an array of levels", over(3), "level", 500_000, level_arrays),
    Workload("`cdf` then `add`", over(3), "pair", 10_000, cdf_then_add),
    Workload(
        "`DigestGroups.update` of one row",
        over() | {OwnAdd.name: 0.1},
        "row",
        20_000,
        single_rows,
    ),
]

STORED = [
    of_parts("`merge_all` of 1,000 digests, as built", 2, 1000, merge_built),
    of_parts("`merge_all` of 1,000 digests, just loaded", 2, 1000, merge_loaded),
    of_parts("`merge_all` of 1,000 digests from bytes", 1.5, 1000, merge_bytes),
    of_parts("`to_bytes`, never stored or queried before", 0.2, 100, store_first),
    of_parts("`to_bytes`, a second time", 0.2, 100, store_again),
]

GROUPS = [
    Workload(
        f"{count:,} groups",
        over(aim) | {POLARS: 1.5},
        "row",
        VALUES,
        partial(groups, count),
    )
    for count, aim in [(1000, 6), (10_000, None), (100_000, None)]
]

AXES = [
    Workload(
        f"{length:,} values along the {which} axis",
        over() | {"np.quantile": 1.3},
        "value",
        VALUES,
        partial(along_axis, length, axis),
    )
    for axis, which in [(1, "last"), (0, "first")]
    for length in (100, 1000, 10_000, 100_000)
]

TIMED = {
    "columns": [*CLEAN, *MIX[1:]],
    "batches": BATCHES,
    "bulk": BULK,
    "awkward": AWKWARD_STREAMS,
    "small": SMALL,
    "stored": STORED,
    "groups": GROUPS,
    "axes": AXES,
}
BY_NAME = {workload.name: workload for section in TIMED.values() for workload in section}
