"""Digests the value columns of a stream of Arrow batches, group by group."""

from __future__ import annotations

import contextlib
import functools
import itertools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cytdigest._collections.groups import MOST_ROWS, ROWS_PER_GROUP
from cytdigest._digest import TDigest
from cytdigest._engine.banks.bank import Bank
from cytdigest._engine.banks.batch import Batch
from cytdigest._engine.banks.group_order import GroupOrder
from cytdigest._inputs.arrow import arrow_reals, check_numeric
from cytdigest._inputs.values import Floats
from cytdigest._threads import run_jobs
from cytdigest.tables._arrow import as_table
from cytdigest.tables._digests import figures, stored
from cytdigest.tables._keys import Codes, GroupKeys

# Rows whose keys are numbered in one go: enough to hide the cost of the calls, and few enough to
# stay in the cache.
BLOCK_ROWS = 1 << 17
# Rows wait until there are as many as `DigestGroups` takes at once. With many columns that would
# cost too much memory, so the numbers in all of them are limited too.
_MOST_NUMBERS = 1 << 24
# Rows that are in memory anyway cost only 12 bytes each to keep waiting, whatever their columns.
# With 2,400 groups and 10 million rows, one write takes half the time of three.
_MOST_ROWS_IN_MEMORY = 1 << 24
# The array of codes grows by this factor. More copies less, and reserves more that may go unused.
_CODES_GROWTH = 128


class _Block(NamedTuple):
    first_row: int  # its position in the stream
    rows: pa.Table


class Rollup:
    """A digest for each group and value column. After a failure it can only be dropped.

    `settings` is an empty digest like those to be made. `in_memory` says that the caller holds all
    the rows, so that letting go of them early would save nothing.
    """

    def __init__(
        self,
        schema: pa.Schema,
        values: Sequence[str],
        by: Sequence[str],
        weights: str | None = None,
        settings: TDigest | None = None,
        threads: int = 1,
        *,
        in_memory: bool = False,
    ) -> None:
        self.groups = GroupKeys([schema.field(name) for name in by])
        self._settings = TDigest() if settings is None else settings
        self._weights, self._threads = weights, threads
        # With more threads than columns, a column has a bank for each share of the rows.
        self._shares = min(max(threads // max(len(values), 1), 1), MOST_ROWS // BLOCK_ROWS)
        self._banks = {
            name: [Bank(self._settings, 0) for _ in range(self._shares)] for name in values
        }
        self._numeric = list(dict.fromkeys([*values, *([] if weights is None else [weights])]))
        most_streamed = min(MOST_ROWS, _MOST_NUMBERS // max(len(self._numeric), 1))
        self._most_rows = _MOST_ROWS_IN_MEMORY if in_memory else most_streamed
        self._waiting: list[_Block] = []
        self._codes: Codes = np.empty(0, np.int32)  # of the waiting rows, with room for more
        self._spare_rooms: list[Floats] = []  # kept, since fresh memory is slow to write to
        for name in self._numeric:
            _check_numeric(schema.field(name))

    def __len__(self) -> int:
        """The number of groups so far."""
        return len(self.groups)

    def add(self, batch: pa.RecordBatch | pa.Table) -> None:
        """Take more rows, which wait to be digested until there are enough."""
        table = as_table(batch)
        for start in range(0, table.num_rows, BLOCK_ROWS):
            rows, first_row = table.slice(start, BLOCK_ROWS), self.groups.rows
            codes = self.groups.number(rows)
            self._waiting.append(_Block(first_row, rows.select(self._numeric)))
            self._keep_codes(codes, first_row - self._waiting[0].first_row)
            wanted = max(ROWS_PER_GROUP * len(self), BLOCK_ROWS) * self._threads
            if self.groups.rows - self._waiting[0].first_row >= min(wanted, self._most_rows):
                self._write_waiting()

    def _keep_codes(self, codes: Codes, start: int) -> None:
        """One long array gets huge pages from NumPy, which are much quicker to fill."""
        stop = start + len(codes)
        if stop > len(self._codes):
            size = min(_CODES_GROWTH * stop, self._most_rows + BLOCK_ROWS) if start else stop
            longer = np.empty(size, np.int32)
            longer[:start] = self._codes[:start]
            self._codes = longer
        self._codes[start:stop] = codes

    def _write_waiting(self) -> None:
        waiting, self._waiting = self._waiting, []
        cuts = [len(waiting) * i // self._shares for i in range(self._shares + 1)]
        tasks = []
        for share, (start, stop) in enumerate(itertools.pairwise(cuts)):
            if blocks := waiting[start:stop]:
                codes = self._codes[blocks[0].first_row - waiting[0].first_row :]
                order = GroupOrder(codes[: sum(len(block.rows) for block in blocks)], len(self))
                weights = None
                if self._weights is not None:
                    weights = self._in_order(self._weights, blocks, order)
                tasks += [(name, share, blocks, order, weights) for name in self._banks]
        threads = min(self._threads, max(len(tasks), 1))
        run_jobs(lambda task, _: self._write(*task), tasks, threads)

    def _in_order(
        self, name: str, blocks: list[_Block], order: GroupOrder, room: Floats | None = None
    ) -> Floats:
        """A column's numbers, with each group's together."""
        if room is None or len(room) < len(order):
            room = np.empty(len(order))
        for first_row, rows in blocks:
            order.place(first_row - blocks[0].first_row, arrow_reals(rows.column(name)), room)
        return room

    def _write(
        self, name: str, share: int, blocks: list[_Block], order: GroupOrder, weights: Floats | None
    ) -> None:
        room = None
        with contextlib.suppress(IndexError):
            room = self._spare_rooms.pop()
        room = self._in_order(name, blocks, order, room)
        try:
            order.write(self._banks[name][share], room, weights)
        except ValueError as error:
            reason = self._first_refusal(name, blocks) or error
            weighted = "" if weights is None else f", weighted by {self._weights!r}"
            raise ValueError(f"in column {name!r}{weighted}: {reason}") from None
        self._spare_rooms.append(room)

    def _first_refusal(self, name: str, blocks: list[_Block]) -> ValueError | None:
        """The error for the first bad value or weight in the stream's order, with its position."""
        one_slot = np.zeros(1, np.int32)
        for first_row, rows in blocks:
            weights = None if self._weights is None else arrow_reals(rows.column(self._weights))
            locate = functools.partial(operator.add, first_row)
            batch = Batch(arrow_reals(rows.column(name)), weights, one_slot, None, locate)
            try:
                Bank(self._settings, 0).write(batch)
            except ValueError as error:
                return error
        return None

    def keys(self) -> list[pa.ChunkedArray]:
        """Each key column, with a row for each group."""
        return self.groups.columns()

    def banks(self) -> dict[str, Bank]:
        """Each value column's digests of all the rows so far. Slot i is row i of the keys."""
        self._write_waiting()
        for banks in self._banks.values():
            for i in range(1, len(banks)):
                banks[0].merge(banks[i], np.arange(len(banks[i]), dtype=np.int32))
                banks[i] = Bank(self._settings, 0)
            if not len(banks[0]):
                banks[0] = Bank(self._settings, len(self))
        return {name: banks[0] for name, banks in self._banks.items()}

    def digests(self) -> pa.Table:
        """The keys, and then each value column's digests as bytes."""
        return self.groups.beside({name: stored(bank) for name, bank in self.banks().items()})

    def summary(self, q: Sequence[float], bounds: bool, method: str) -> pa.Table:
        """The keys, and then each value column's figures."""
        columns = {}
        for name, bank in self.banks().items():
            columns.update(figures(name, bank, q, bounds, method))
        return self.groups.beside(columns)


def _check_numeric(field: pa.Field) -> None:
    try:
        check_numeric(field.type)
    except TypeError as error:
        raise TypeError(f"in column {field.name!r}: {error}") from None
