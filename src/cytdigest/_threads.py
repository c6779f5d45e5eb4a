"""Shares one call's work between threads."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Iterable
from typing import TypeVar

from cytdigest._engine.single.digest import Digest
from cytdigest._inputs.values import WeightedColumn

_Job = TypeVar("_Job")

_THREADS_PER_CPU = 4  # more would only cost memory


def digest_parts(
    new_digest: Callable[[], Digest], column: WeightedColumn, size: int, block: int, threads: int
) -> list[Digest]:
    """Digests of consecutive parts of a column of `size` values, read `block` values at a time.

    The parts depend on `threads`, not on timing.
    """
    threads = min(threads, -(-size // block))
    parts = [new_digest() for _ in range(threads)]

    def digest_part(index: int, is_cancelled: Callable[[], bool]) -> None:
        start, stop = size * index // threads, size * (index + 1) // threads
        pieces = column.pieces(block, start, stop)
        parts[index]._update_pieces(
            itertools.takewhile(lambda _: not is_cancelled(), pieces), start
        )

    run_jobs(digest_part, range(threads), threads)
    return parts


def run_jobs(
    do: Callable[[_Job, Callable[[], bool]], None], jobs: Iterable[_Job], threads: int
) -> None:
    """Call `do(job, is_cancelled)` for each job. The error of the first job that fails is raised.

    After an error or Ctrl-C, `is_cancelled()` tells the jobs still running to stop.
    """
    if threads == 1:
        for job in jobs:
            do(job, lambda: False)
        return
    from concurrent.futures import ThreadPoolExecutor  # slow to import

    cancelled = False
    with ThreadPoolExecutor(min(threads, _THREADS_PER_CPU * (os.cpu_count() or 1))) as pool:
        try:
            list(pool.map(lambda job: do(job, lambda: cancelled), jobs))
        finally:
            cancelled = True
