"""Shares one call's work between threads."""

from __future__ import annotations

import itertools
import os
from collections import deque
from collections.abc import Callable, Sequence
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
    do: Callable[[_Job, Callable[[], bool]], None], jobs: Sequence[_Job], threads: int
) -> None:
    """Call `do(job, is_cancelled)` for each job. The error of the first job that fails is raised.

    After an earlier job's error or Ctrl-C, `is_cancelled()` tells a job that it may stop.
    """
    if min(threads, len(jobs)) <= 1:
        for job in jobs:
            do(job, lambda: False)
        return
    from concurrent.futures import ThreadPoolExecutor  # slow to import

    helpers = min(threads, len(jobs), _THREADS_PER_CPU * (os.cpu_count() or 1)) - 1
    waiting = deque(range(helpers + 1, len(jobs)))
    errors: list[tuple[int, BaseException]] = []  # with their jobs' numbers

    def work(number: int) -> None:
        def is_cancelled() -> bool:
            return any(failed < number for failed, _ in errors)

        while not is_cancelled():
            try:
                do(jobs[number], is_cancelled)
            except Exception as error:
                errors.append((number, error))
            try:
                number = waiting.popleft()
            except IndexError:
                return

    # The caller works too. If it only waited, the system would often start two helpers on one CPU.
    with ThreadPoolExecutor(helpers) as pool:
        try:
            futures = [pool.submit(work, number) for number in range(1, helpers + 1)]
            work(0)
            for future in futures:
                future.result()
        except BaseException as error:
            errors.append((-1, error))
    if errors:
        raise min(errors, key=lambda failure: failure[0])[1]
