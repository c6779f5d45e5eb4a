"""Resident bytes for each of many live sketches. Each figure has a process of its own (Linux)."""

from __future__ import annotations

import ctypes
import mmap
import multiprocessing
import pickle
import re
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from effort import is_quick
from libraries import RELEASE, US, Cytdigest, Library
from worker import command
from workloads import draw

import cytdigest as td

FULL = 20_000
COUNTS = (0, 10, FULL)
BATCH = 100
IN_A_GROUP = f"{US}, in a group"
# Enough values to fill the buffers of a sketch that was loaded without them.
AFTER_LOADING = 3000


def resident() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE


def trim() -> None:
    """Give back the pages that have been freed, which would otherwise be used again unseen."""
    getattr(ctypes.CDLL(None), "malloc_trim", lambda pad: None)(0)


def borrowed(call: Callable[[], object]) -> int:
    """By how many bytes the process's resident memory rose during a call, at its peak."""
    trim()
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident()
    call()
    (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return max(1024 * int(kilobytes) - before, 0)


def growth(make: Callable[[int], object], count: int) -> float:
    """Resident bytes for each of `count` sketches, after a few have warmed the allocator."""
    count = count // 10 if is_quick() else count
    trim()
    held = [make(count // 5)]
    before = resident()
    held.append(make(count))
    return (resident() - before) / count


def fed(library: Library, sketch: Any, values: Any) -> Any:
    """The sketch, once it has taken the values a hundred at a time and answered a query."""
    for start in range(0, len(values), BATCH):
        library.feed(sketch, values[start : start + BATCH])
    if len(values):
        getattr(sketch, library.quantile)(0.99)
    return sketch


def alone(library: Library, n: int) -> float:
    values = draw(n)
    count = 300 if n > BATCH else 10_000
    return growth(lambda k: [fed(library, library.new(), values) for _ in range(k)], count)


def in_a_group(n: int) -> float:
    values = draw(n)

    def make(count: int) -> object:
        groups = td.DigestGroups()
        for start in range(0, n, BATCH):
            batch = values[start : start + BATCH]
            groups.update(np.arange(count).repeat(len(batch)), np.tile(batch, count))
        groups.quantile(0.99)
        return groups

    return growth(make, 1000 if n > BATCH else 20_000)


def loaded(library: Any, data: bytes, more: Any) -> float:
    """Bytes for each copy of a stored sketch that is put back to work on more values."""
    more = more[: 0 if library.is_pure_python else AFTER_LOADING]  # buckets have no buffer
    return growth(lambda k: [fed(library, library.load(data), more) for _ in range(k)], 200)


def each_alone(jobs: list[Callable[[], float]], python: str | None = None) -> list[float]:
    """Run each job in a process forked from one that has done nothing but import."""
    output = subprocess.check_output([*command(python), __file__], input=pickle.dumps(jobs))
    return [float(line) for line in output.split()]


def measure(kinds: list[Any], release: str | None) -> dict[str, dict[int, float]]:
    def row(job: Callable[[int], float], counts: Any, python: str | None = None) -> Any:
        return dict(zip(counts, each_alone([partial(job, n) for n in counts], python), strict=True))

    ours = partial(alone, Cytdigest())
    results = {US: row(ours, COUNTS), IN_A_GROUP: row(in_a_group, COUNTS[1:])}
    if release:
        results[RELEASE] = row(ours, COUNTS, release)
    return results | {
        kind.name: row(partial(alone, kind()), COUNTS) for kind in kinds if kind.update
    }


if __name__ == "__main__":
    for job in pickle.load(sys.stdin.buffer):
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.apply(job), flush=True)
