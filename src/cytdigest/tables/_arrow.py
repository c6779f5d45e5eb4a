"""Joins Arrow arrays, and cuts streams of batches into blocks of a steady size."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator

import pyarrow as pa

# A block of more batches than this, which have fewer rows than that on average, is copied into one.
# That costs less than a call for each.
_FEW_BATCHES, _SHORT_BATCH = 8, 1 << 14
# Batches that wait for their block are joined at this many, since each holds a kilobyte or so.
_MOST_WAITING = 1024


def as_table(rows: pa.Table | pa.RecordBatch) -> pa.Table:
    """A batch as a table, or a table as it is."""
    return rows if isinstance(rows, pa.Table) else pa.Table.from_batches([rows])


def joined(table: pa.Table) -> pa.Table:
    """The table in one batch, if Arrow can join its chunks: some dictionaries it cannot."""
    with contextlib.suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return table.combine_chunks()
    return table


def blocks(
    batches: Iterable[pa.RecordBatch], rows: int, enough_bytes: float = math.inf
) -> Iterator[pa.Table]:
    """The batches as tables of `rows` rows. The last may have fewer, as may one of enough bytes."""
    waiting: list[pa.RecordBatch] = []
    waiting_rows = waiting_bytes = fresh = 0
    for batch in batches:
        start = 0
        while start < batch.num_rows:
            piece = batch.slice(start, rows - waiting_rows)
            waiting.append(piece)
            start += piece.num_rows
            waiting_rows += piece.num_rows
            waiting_bytes += batch.get_total_buffer_size() * piece.num_rows // batch.num_rows
            fresh += 1
            if waiting_rows == rows or waiting_bytes >= enough_bytes:
                yield _block(waiting)
                waiting = []
                waiting_rows = waiting_bytes = fresh = 0
            elif fresh == _MOST_WAITING:
                waiting[-fresh:] = _block(waiting[-fresh:]).to_batches()
                fresh = 0
    if waiting:
        yield _block(waiting)


def _block(batches: list[pa.RecordBatch]) -> pa.Table:
    table = pa.Table.from_batches(batches)
    is_cut_fine = len(batches) > max(_FEW_BATCHES, table.num_rows // _SHORT_BATCH)
    return joined(table) if is_cut_fine else table
