"""Digests the value columns of a stream of Arrow batches, group by group."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import pyarrow as pa

from cytdigest._collections import grouping
from cytdigest._collections.figures import figures
from cytdigest._collections.grouping import (
    GroupWriter,
    Patience,
    SortedRows,
    call_all,
    first_refusal,
)
from cytdigest._digest import TDigest
from cytdigest._engine.banks.bank import Bank
from cytdigest._engine.banks.draft import BankDraft
from cytdigest._engine.single.numbers import Numbers
from cytdigest._inputs.arrow import arrow_numbers, arrow_reals, check_numeric
from cytdigest._inputs.arrow_numbering import from_numpy
from cytdigest._inputs.values import BLOCK_SIZE
from cytdigest.tables._digests import column_names, stored
from cytdigest.tables._keys import GroupKeys

_Answer = TypeVar("_Answer")

# With many columns, waiting rows would cost too much memory, so their numbers are limited too.
_MOST_NUMBERS = 1 << 24
# Digests that are read once and dropped are made in parts of this much work, as `SortedRows` counts
# it. Smaller parts stay in a nearer cache, and cost more calls.
_PASSING_WORK = 1 << 20


class Rollup:
    """A digest for each group and value column. After a failure it can only be dropped.

    `settings` is an empty digest like those to be made. `rows_in_memory` is the number of rows, if
    the caller holds them all, so that letting go of them early would save nothing.
    """

    def __init__(
        self,
        schema: pa.Schema,
        values: Sequence[str],
        by: Sequence[str],
        weights: str | None,
        settings: TDigest,
        *,
        threads: int = 1,
        rows_in_memory: int | None = None,
        patience: Patience | None = None,
    ) -> None:
        self.groups = GroupKeys([schema.field(name) for name in by], grouping.spread_over(threads))
        self._values, self._weights, self._settings = values, weights, settings
        numeric = dict.fromkeys([*values, *([] if weights is None else [weights])])
        for name in numeric:
            try:
                check_numeric(schema.field(name).type)
            except TypeError as error:
                raise TypeError(f"in column {name!r}: {error}") from None
        weighted = "" if weights is None else f", weighted by {weights!r}"
        self._drafts = {
            f"in column {name!r}{weighted}: ": BankDraft(Bank(settings, 0)) for name in values
        }
        if patience is None:
            streamed = min(grouping.MOST_STREAMED, _MOST_NUMBERS // len(numeric))
            patience = Patience(streamed if rows_in_memory is None else grouping.MOST_IN_MEMORY)
        self._writer: GroupWriter | _WholeWriter
        if by:
            self._writer = GroupWriter(
                self._drafts, patience, threads=threads, all_rows=rows_in_memory
            )
            self.block_rows = grouping.block_rows(threads)  # the rows that `add` is best given
        else:
            size = min(BLOCK_SIZE, patience.most)
            self._writer = _WholeWriter(self._drafts, settings, threads, size)
            # Several blocks at once cost fewer calls, and more memory if a column must be copied.
            blocks = (
                1 if rows_in_memory is None else grouping.MOST_STREAMED // (size * len(numeric))
            )
            self.block_rows = size * max(blocks, 1)

    def __len__(self) -> int:
        """The number of groups so far."""
        return len(self.groups)

    def add(self, block: pa.RecordBatch | pa.Table) -> None:
        """Take more rows, which wait to be digested until there are enough."""
        columns = [_numbers(block.column(name)) for name in self._values]
        weights = None if self._weights is None else _numbers(block.column(self._weights))
        if isinstance(self._writer, _WholeWriter):
            self._writer.add(columns, weights)
        else:
            known, codes = len(self), self.groups.number(block)
            self._writer.add(codes, np.arange(known, len(self), dtype=np.int32), columns, weights)

    def banks(self) -> dict[str, Bank]:
        """Each value column's digests of all the rows so far, in the order of the groups."""
        self._writer.flush()
        banks = {opening: draft.commit() for opening, draft in self._drafts.items()}
        self._drafts.update((opening, BankDraft(bank)) for opening, bank in banks.items())
        return dict(zip(self._values, banks.values(), strict=True))

    def digests(self) -> pa.Table:
        """The keys, and then each value column's digests as bytes. This ends the rollup."""
        columns = {
            name: pa.chunked_array([chunk for part in parts for chunk in part.chunks], pa.binary())
            for name, parts in self._last_answers(stored).items()
        }
        return self.groups.beside(columns)

    def summary(self, q: Sequence[float], bounds: bool, method: str) -> pa.Table:
        """The keys, and then each value column's figures. This ends the rollup."""
        columns: dict[str, pa.Array] = {}
        for name, parts in self._last_answers(lambda b: figures(b, q, bounds, method)).items():
            whole = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
            columns.update(zip(column_names(name, q, bounds), map(from_numpy, whole), strict=True))
        return self.groups.beside(columns)

    def _last_answers(self, ask: Callable[[Bank], _Answer]) -> dict[str, list[_Answer]]:
        """For each value column, what `ask` makes of the banks that hold its digests, in order."""
        if not (isinstance(self._writer, GroupWriter) and self._writer.holds_every_row):
            return {name: [ask(bank)] for name, bank in self.banks().items()}
        answers: list[list[_Answer]] = []
        self._writer.flush(lambda rows: answers.append(_ask_in_passing(ask, rows, self._settings)))
        return dict(zip(self._values, answers, strict=True))


def _ask_in_passing(
    ask: Callable[[Bank], _Answer], rows: SortedRows, settings: TDigest
) -> list[_Answer]:
    """Digest a few groups, ask, and drop them, so that the next few reuse their memory."""
    cuts = rows.cuts(rows.threads, _PASSING_WORK)
    answers: dict[int, _Answer] = {}

    def answer(start: int, stop: int) -> None:
        draft, members = BankDraft(Bank(settings, 0)), np.arange(stop - start, dtype=np.int32)
        call_all(draft.writers(rows.values, rows.weights, members, rows.edges[start : stop + 1]), 1)
        answers[start] = ask(draft.commit())

    call_all([functools.partial(answer, *ends) for ends in itertools.pairwise(cuts)], rows.threads)
    return [answers[start] for start in cuts[:-1]]


class _WholeWriter:
    """Writes rows that are all one group, and so need no sorting.

    Each of the threads has a digest of its own, and takes the blocks in turn.
    """

    def __init__(
        self, drafts: dict[str, BankDraft], settings: TDigest, threads: int, block_rows: int
    ) -> None:
        self._drafts, self._settings = drafts, settings
        self._threads, self._block_rows = threads, block_rows
        self._shares = min(max(threads // len(drafts), 1), _MOST_NUMBERS // BLOCK_SIZE)
        self._others: dict[tuple[str, int], BankDraft] = {}  # of the shares after the first
        self._blocks: list[tuple[int, Sequence[Numbers], Numbers | None]] = []
        self._rows = 0
        for draft in drafts.values():
            draft.extend(1)

    def add(self, columns: Sequence[Numbers], weights: Numbers | None) -> None:
        for start in range(0, len(columns[0]), self._block_rows):
            stop = start + self._block_rows
            block = [column.rows(start, stop) for column in columns]
            own_weights = None if weights is None else weights.rows(start, stop)
            self._blocks.append((self._rows, block, own_weights))
            self._rows += len(block[0])
            if len(self._blocks) == self._shares:
                self._write_blocks()

    def _write_blocks(self) -> None:
        blocks, self._blocks = self._blocks, []
        calls = [
            functools.partial(self._write, opening, share, first_row, values, weights)
            for share, (first_row, columns, weights) in enumerate(blocks)
            for opening, values in zip(self._drafts, columns, strict=True)
        ]
        if calls:
            call_all(calls, self._threads)

    def _write(
        self, opening: str, share: int, first_row: int, values: Numbers, weights: Numbers | None
    ) -> None:
        draft = self._drafts[opening]
        if share:
            draft = self._others.setdefault((opening, share), BankDraft(Bank(self._settings, 0)))
        edges = np.array([0, len(values)], np.int32)
        try:
            call_all(draft.writers(values, weights, edges[:1], edges), 1)
        except ValueError as error:
            reason = first_refusal(draft, [values], [] if weights is None else [weights], first_row)
            raise ValueError(f"{opening}{reason or error}") from None

    def flush(self) -> None:
        self._write_blocks()
        for (opening, _), draft in sorted(self._others.items()):
            self._drafts[opening].merge(draft.commit(), np.zeros(1, np.int32))
        self._others = {}


def _numbers(column: pa.Array | pa.ChunkedArray) -> Numbers:
    numbers = arrow_numbers(column)
    return Numbers.of_floats(arrow_reals(column)) if numbers is None else numbers
