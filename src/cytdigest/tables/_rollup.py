"""Digests the value columns of a stream of Arrow batches, group by group."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from cytdigest._collections import grouping
from cytdigest._collections.grouping import GroupWriter, Patience, call_all, first_refusal
from cytdigest._digest import TDigest
from cytdigest._engine.banks.bank import Bank
from cytdigest._engine.banks.draft import BankDraft
from cytdigest._engine.single.numbers import Numbers
from cytdigest._inputs.arrow import arrow_numbers, arrow_reals, check_numeric
from cytdigest._inputs.values import block_size
from cytdigest.tables._digests import named_figures, stored
from cytdigest.tables._keys import GroupKeys

# With many columns, waiting rows would cost too much memory, so their numbers are limited too.
_MOST_NUMBERS = 1 << 24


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
        self._values, self._weights = values, weights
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
            self._writer = _WholeWriter(self._drafts, settings, threads)
            self.block_rows = min(block_size(settings.compression), patience.most)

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
        """The keys, and then each value column's digests as bytes."""
        return self.groups.beside({name: stored(bank) for name, bank in self.banks().items()})

    def summary(self, q: Sequence[float], bounds: bool, method: str) -> pa.Table:
        """The keys, and then each value column's figures."""
        columns = {}
        for name, bank in self.banks().items():
            columns.update(named_figures(name, bank, q, bounds, method))
        return self.groups.beside(columns)


class _WholeWriter:
    """Writes rows that are all one group, and so need no sorting.

    Each of the threads has a digest of its own, and takes the blocks in turn.
    """

    def __init__(self, drafts: dict[str, BankDraft], settings: TDigest, threads: int) -> None:
        self._drafts, self._settings = drafts, settings
        self._threads = threads
        self._shares = min(max(threads // len(drafts), 1), _MOST_NUMBERS // block_size(0))
        self._others: dict[tuple[str, int], BankDraft] = {}  # of the shares after the first
        self._blocks: list[tuple[int, Sequence[Numbers], Numbers | None]] = []
        self._rows = 0
        for draft in drafts.values():
            draft.extend(1)

    def add(self, columns: Sequence[Numbers], weights: Numbers | None) -> None:
        self._blocks.append((self._rows, columns, weights))
        self._rows += len(columns[0])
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
