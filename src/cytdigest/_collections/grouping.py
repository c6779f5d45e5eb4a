"""The way from numbered rows to their groups' digests, for groups, windows, tables and the command.

Rows wait until each group has many. They are then sorted by group, and each group's run of values
goes to its digest at once.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cytdigest._engine.banks.draft import BankDraft
from cytdigest._engine.banks.group_order import GroupOrder
from cytdigest._engine.single.numbers import Numbers
from cytdigest._inputs.codes import Codes, Spread
from cytdigest._inputs.values import Floats
from cytdigest._threads import run_jobs

# Rows whose keys are numbered in one go: enough to hide the cost of the calls, and few enough to
# stay in the cache.
BLOCK_ROWS = 1 << 17
_SHARED_BLOCKS = 8  # times as many for threads, which are started anew for each go
# Rows for each group that are worth waiting for. More cost a digest less each, and borrow more.
ROWS_PER_GROUP = 1 << 18
# The most rows that wait, if they are kept for that alone, or if the caller holds them anyway. They
# then cost 12 bytes each. With 2,400 groups and 10 million rows, one write takes half the time of
# three.
MOST_STREAMED, MOST_IN_MEMORY = 1 << 22, 1 << 24
# Work is counted in rows of a long run. The early rows of each run cost so much more, and each
# group so much besides. A poor guess costs only time.
_EARLY_ROWS, _EARLY_WORK, _GROUP_WORK = 2000, 7, 100
_PARTS_PER_THREAD = 8  # more even out the threads' work, and cost more calls
_FEWEST_ROWS_A_THREAD = 1 << 15  # fewer would not pay for starting it


class Patience(NamedTuple):
    """Rows wait until they number `fewest` and `per_group` for each group, or else `most`."""

    most: int
    per_group: int = ROWS_PER_GROUP
    fewest: int = 0


class SortedRows(NamedTuple):
    """Group i has the rows from `edges[i]` up to `edges[i + 1]`. They are worth so many threads."""

    values: Numbers
    weights: Numbers | None
    edges: Codes
    threads: int

    def cuts(self, fewest_parts: int, most_work: float = math.inf) -> list[int]:
        """The groups at which to start parts of about equal work, and then the number of groups."""
        sizes = np.diff(self.edges)
        work = np.zeros(len(self.edges), np.int64)
        np.cumsum(sizes + _EARLY_WORK * np.minimum(sizes, _EARLY_ROWS) + _GROUP_WORK, out=work[1:])
        parts = max(fewest_parts, math.ceil(work[-1] / most_work))
        # By default NumPy 1 counts in 32 bits on Windows, where the product would wrap round.
        even = work[-1] * np.arange(parts + 1, dtype=np.int64) // parts
        return sorted(set(np.searchsorted(work, even).tolist()))


class GroupWriter:
    """Adds columns of values to the digests of their rows' groups. After a failure, drop it.

    `drafts` has the digests of each column, under the words that open a message about it.
    `all_rows` is the number of rows to come, if that is known.
    """

    def __init__(
        self,
        drafts: Mapping[str, BankDraft],
        patience: Patience,
        *,
        threads: int = 1,
        all_rows: int | None = None,
        first_row: int = 0,
    ) -> None:
        self._drafts, self._patience, self._threads = drafts, patience, threads
        self._all_rows, self._first_row = all_rows, first_row
        self._members: list[Codes] = []  # in the drafts, of each code
        self._groups = 0
        # Of the waiting rows:
        most = patience.most * 3 // 2 + block_rows(threads)
        share_rows = sys.maxsize if threads == 1 else _FEWEST_ROWS_A_THREAD
        self._order = GroupOrder(min(most, all_rows or most), share_rows)
        self._columns: list[list[Numbers]] = [[] for _ in drafts]
        self._weights: list[Numbers] = []
        self._rooms: dict[str, Floats] = {}  # kept, since fresh memory is slow to write to

    def add(
        self, codes: Codes, new_members: Codes, columns: Sequence[Numbers], weights: Numbers | None
    ) -> None:
        """Take a block of rows. `new_members` are the digests of the codes that are new in it."""
        if len(new_members):
            self._members.append(new_members)
            self._groups += len(new_members)
        for pieces, values in zip(self._columns, columns, strict=True):
            pieces.append(values)
        if weights is not None:
            self._weights.append(weights)
        self._order.add(codes, self._groups)
        size, (most, per_group, fewest) = self._order.rows, self._patience
        is_enough = size >= min((fewest + per_group * self._groups) * self._threads, most)
        # A short last write would cost as much as a long one.
        left = None if self._all_rows is None else self._all_rows - self._first_row - size
        if is_enough and (left is None or left > size // 2):
            self.flush(is_last=False)

    @property
    def holds_every_row(self) -> bool:
        """Whether there are rows, and none has been written."""
        return self._first_row == 0 and self._order.rows > 0

    def flush(
        self, take: Callable[[SortedRows], None] | None = None, *, is_last: bool = True
    ) -> None:
        """Write the rows that wait, or else have `take` digest each column's in turn."""
        first_row, size = self._first_row, self._order.rows
        self._first_row += size
        if size:
            threads = max(min(self._threads, size // _FEWEST_ROWS_A_THREAD), 1)
            edges = self._order.finish()
            weights = self._sorted(self._weights, "weights", threads) if self._weights else None
            for (opening, draft), pieces in zip(self._drafts.items(), self._columns, strict=True):
                rows = SortedRows(self._sorted(pieces, "values", threads), weights, edges, threads)
                if pieces is self._columns[-1]:  # the last digests can take the codes' memory
                    self._order.restart(not is_last)
                try:
                    (take or functools.partial(self._write, draft))(rows)
                except ValueError as error:
                    reason = first_refusal(draft, pieces, self._weights, first_row) or error
                    raise ValueError(f"{opening}{reason}") from None
        self._columns, self._weights = [[] for _ in self._drafts], []

    def _write(self, draft: BankDraft, rows: SortedRows) -> None:
        if len(self._members) > 1:
            self._members = [np.concatenate(self._members)]
        cuts = None if rows.threads == 1 else rows.cuts(rows.threads * _PARTS_PER_THREAD)
        writers = draft.writers(rows.values, rows.weights, self._members[0], rows.edges, cuts)
        call_all(writers, rows.threads)

    def _sorted(self, pieces: list[Numbers], use: str, threads: int) -> Numbers:
        """A column's numbers, with each group's together."""
        order = self._order
        if len(self._rooms.get(use, ())) < order.rows:
            self._rooms.pop(use, None)
            self._rooms[use] = np.empty(order.rows)
        room = self._rooms[use][: order.rows]
        _in_parts(threads, functools.partial(order.place, pieces, room), 0, order.shares)
        return Numbers.of_floats(room)


def block_rows(threads: int) -> int:
    """The rows whose keys are best numbered in one go."""
    return BLOCK_ROWS if threads == 1 else _SHARED_BLOCKS * BLOCK_ROWS


def spread_over(threads: int) -> Spread | None:
    """What lets a numbering of keys use so many threads."""
    threads = min(threads, block_rows(threads) // _FEWEST_ROWS_A_THREAD)
    return functools.partial(_in_parts, threads) if threads > 1 else None


def _in_parts(threads: int, work: Callable[[int, int], None], start: int, stop: int) -> None:
    parts = 1 if threads == 1 else threads * _PARTS_PER_THREAD
    cuts = sorted({start + (stop - start) * i // parts for i in range(parts + 1)})
    call_all([functools.partial(work, *ends) for ends in itertools.pairwise(cuts)], threads)


def call_all(calls: Sequence[Callable[[], Any]], threads: int) -> None:
    """Make the calls, on up to so many threads."""
    run_jobs(lambda call, _: call(), calls, threads)


def first_refusal(
    draft: BankDraft, pieces: Sequence[Numbers], weights: Sequence[Numbers], first_row: int
) -> ValueError | None:
    """The error for the first bad value or weight in the order of the rows, with its position."""
    for i, values in enumerate(pieces):
        locate = functools.partial(operator.add, first_row)
        try:
            draft.refuse(values, weights[i] if weights else None, locate)
        except ValueError as error:
            return error
        first_row += len(values)
    return None
