"""p99 by key, against Polars' exact answer and optionally another build of cytdigest.

    python benchmarks/by_key.py [--against OTHER_PYTHON] [START ...]

Given any starts, only the cases whose names have one are run. Each build has a process of its own,
with one thread for Polars, and they take turns. Times are the least CPU time, in ns a row,
but those that compare numbers of threads are by the clock.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from effort import scaled

Figures = dict[str, dict[str, float]]
Jobs = dict[str, Callable[[], object]]

ROWS = scaled(4_000_000)
ROUNDS = 5
GROUP_COUNTS = (10, 1000, 10_000, 1_000_000)
KEY_KINDS = ("integers", "dates", "text")
VALUE_KINDS = ("float64", "int64 with nulls")
CELLS, FRAMES, FRAMES_AT_ONCE = 2000, scaled(4000), 100
FLIGHT_CASE = "flight delays by carrier"
ARRAY_CASE = f"{CELLS:,} cells, {FRAMES_AT_ONCE} frames at a time"
TWO_THREADS = "two threads"
OTHER = "other "  # opens the names of the other build's times
FLIGHTS = Path(__file__).parents[1] / "examples/flights-2013.csv.gz"


def keys_of(kind: str, groups: int, rng: np.random.Generator) -> Any:
    import polars as pl

    if kind == "text":  # by Zipf's law: the key of rank r comes in proportion to 1 / r
        shares = 1 / np.arange(1, groups + 1)
        ranks = pl.Series(rng.choice(groups, ROWS, p=shares / shares.sum()))
        return "/api/v1/item/" + ranks.cast(pl.String)  # each row has its own text, as from a file
    numbers = rng.integers(groups, size=ROWS)
    if kind == "dates":  # written as numbers, such as 20240101
        days = (pl.Series(numbers + 19_723, dtype=pl.Int32).cast(pl.Date)).dt
        return days.year().cast(pl.Int64) * 10_000 + days.month().cast(pl.Int64) * 100 + days.day()
    return pl.Series(numbers)


def values_of(kind: str, rng: np.random.Generator) -> Any:
    import polars as pl

    values = rng.lognormal(5, 1, ROWS)
    if kind == "float64":
        return pl.Series(values)
    return pl.Series(values.astype(np.int64)).scatter(np.flatnonzero(rng.random(ROWS) < 0.02), None)


def frame_jobs(frame: Any) -> tuple[int, Jobs]:
    """The ways to find p99 of the column "value", by the column "key" if there is one."""
    import polars as pl

    import cytdigest as td

    exact, values = pl.col("value").quantile(0.99, "linear"), frame["value"]
    if "key" not in frame.columns:
        return len(frame), {
            "tables": lambda: td.tables.quantiles(frame, "value", q=0.99),
            "TDigest": lambda: td.TDigest.from_values(values).quantile(0.99),
            "Polars": lambda: frame.select(exact),
        }
    return len(frame), {
        "tables": lambda: td.tables.quantiles(frame, "value", "key", 0.99),
        "DigestGroups": lambda: td.DigestGroups.from_values(frame["key"], values).quantile(0.99),
        "Polars": lambda: frame.group_by("key").agg(exact),
    }


def drawn_frame(value_kind: str, key_kind: str | None = None, groups: int = 1) -> Any:
    import polars as pl

    rng = np.random.default_rng(0)
    keys = {} if key_kind is None else {"key": keys_of(key_kind, groups, rng)}
    return pl.DataFrame({**keys, "value": values_of(value_kind, rng)}).rechunk()


def flight_jobs() -> tuple[int, Jobs]:
    import polars as pl

    flights = pl.read_csv(FLIGHTS, null_values=["NA", ""])
    return frame_jobs(flights.select(key="carrier", value="arr_delay").rechunk())


def thread_jobs(key_kind: str, use_tables: bool) -> tuple[int, Jobs]:
    import cytdigest as td

    frame = drawn_frame("float64", key_kind, 1000)

    def job(threads: int) -> object:
        if use_tables:
            return td.tables.quantiles(frame, "value", "key", 0.99, threads=threads)
        groups = td.DigestGroups.from_values(frame["key"], frame["value"], threads=threads)
        return groups.quantile(0.99)

    return len(frame), {TWO_THREADS: partial(job, 2), "one thread": partial(job, 1)}


def array_jobs() -> tuple[int, Jobs]:
    import cytdigest as td

    frames = np.random.default_rng(0).lognormal(5, 1, (FRAMES, CELLS))

    def feed() -> None:
        array = td.DigestArray(CELLS)
        for start in range(0, FRAMES, FRAMES_AT_ONCE):
            array.update(frames[start : start + FRAMES_AT_ONCE])

    return frames.size, {"DigestArray": feed}


def cases() -> Iterator[tuple[str, Callable[[], tuple[int, Jobs]]]]:
    """Each case's name, and the function that makes its data."""

    def drawn(*kinds: Any) -> Callable[[], tuple[int, Jobs]]:
        return lambda: frame_jobs(drawn_frame(*kinds))

    for values in VALUE_KINDS:
        yield f"no key, {values}", drawn(values)
    for groups in GROUP_COUNTS:
        for keys in KEY_KINDS:
            for values in VALUE_KINDS:
                yield f"{groups:,} {keys}, {values}", drawn(values, keys, groups)
    yield FLIGHT_CASE, flight_jobs
    yield ARRAY_CASE, array_jobs
    for keys in ("integers", "text"):
        for way in ("tables", "DigestGroups"):
            yield f"{TWO_THREADS}, {way}, 1,000 {keys}", partial(thread_jobs, keys, way == "tables")


def serve() -> None:
    """For each line of input, which is a case and the jobs to skip, time the others once."""
    import pyarrow as pa

    pa.set_cpu_count(1)
    makers, current, rows, jobs = dict(cases()), None, 0, {}
    for line in sys.stdin:
        case, skipped = json.loads(line)
        if case != current:
            current, (rows, jobs) = case, makers[case]()
        times, clock = {}, time.perf_counter if TWO_THREADS in jobs else time.process_time
        for name in [name for name in jobs if name not in skipped]:
            start = clock()
            jobs[name]()
            times[name] = (clock() - start) / rows * 1e9
        print(json.dumps(times), flush=True)


def timed_cases(words: list[str], against: str | None) -> Iterator[tuple[str, dict[str, float]]]:
    """Each case's least times. Those of the other build have names that start with "other"."""

    def start(python: str, environment: dict[str, str]) -> Any:
        command, pipe = [python, __file__, "--serve"], subprocess.PIPE
        environment = {**environment, "POLARS_MAX_THREADS": "1"}
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment)

    builds = [("", [], start(sys.executable, dict(os.environ)))]
    if against:
        own_paths = {name: text for name, text in os.environ.items() if name != "PYTHONPATH"}
        builds.append((OTHER, ["Polars"], start(against, own_paths)))
    for case, _ in cases():
        if words and not any(case.startswith(word) for word in words):
            continue
        least: dict[str, float] = {}
        for _ in range(ROUNDS):
            for prefix, skipped, process in builds[: 1 if TWO_THREADS in case else 2]:
                print(json.dumps([case, skipped]), file=process.stdin, flush=True)
                for name, took in json.loads(process.stdout.readline()).items():
                    least[prefix + name] = min(took, least.get(prefix + name, took))
        yield case, least
    for *_, process in builds:
        process.communicate()


def measure(against: str | None) -> Figures:
    """Each case's time for each way, in ns a row."""
    return dict(timed_cases([], against))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--against", help="a Python that imports another build of cytdigest")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve()
        return
    for case, least in timed_cases(arguments.words, arguments.against):
        (name, ours), *others = least.items()
        ratios = "".join(f"  {other} {took / ours:.2f}x" for other, took in others)
        print(f"{case:42}{name} {ours:5.1f} ns{ratios}", flush=True)


if __name__ == "__main__":
    main()
