"""Numbers the groups of a stream of batches, and keeps each group's keys in Arrow."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cytdigest._inputs.arrow import LAYOUTS
from cytdigest._inputs.arrow_numbering import ArrowNumbering, empty_array, restored, taken
from cytdigest._inputs.codes import Codes, Spread
from cytdigest.tables._arrow import as_table, joined

# New keys are joined after this many batches, as each may keep a dictionary of its own alive.
_MOST_PIECES = 64


class GroupKeys:
    """The distinct rows of some key columns, in order of first appearance.

    With no columns there is one group, even before any row.
    """

    def __init__(self, fields: Sequence[pa.Field], spread: Spread | None = None) -> None:
        self._schema = pa.schema(fields)
        self._numbering = ArrowNumbering(spread)
        self._pieces: list[pa.Table] = []
        self._first_rows = [np.empty(0, np.int64)]
        self.rows = 0  # numbered so far
        for field in fields:
            if field.type in LAYOUTS or pa.types.is_integer(field.type):
                continue
            try:
                empty = empty_array(field.type)
                ArrowNumbering().number(empty)
                taken(empty, np.empty(0, np.int32))
            except (TypeError, ValueError, NotImplementedError):
                raise TypeError(f"cannot group by {field.name!r}, of type {field.type}") from None

    def __len__(self) -> int:
        return len(self._numbering) if self._schema else 1

    def number(self, block: pa.Table | pa.RecordBatch) -> Codes:
        """Each row's group, as its position among the groups."""
        if not self._schema:
            self.rows += block.num_rows
            return np.zeros(block.num_rows, np.int32)
        codes = [self._number(batch) for batch in as_table(block).to_batches() if batch.num_rows]
        return codes[0] if len(codes) == 1 else np.concatenate([np.empty(0, np.int32), *codes])

    def _number(self, batch: pa.RecordBatch) -> Codes:
        columns = [batch.column(name) for name in self._schema.names]
        if len(columns) == 1:
            codes, firsts = self._numbering.number(columns[0])
        else:
            codes, firsts = self._numbering.number_together(columns)
        if len(firsts):
            new_keys = [taken(column, firsts) for column in columns]
            self._pieces.append(pa.table(new_keys, self._schema.names))
            self._first_rows.append(firsts.astype(np.int64) + self.rows)
            if len(self._pieces) % _MOST_PIECES == 0:
                self._pieces = [joined(pa.concat_tables(self._pieces))]
        self.rows += batch.num_rows
        return codes

    def first_rows(self) -> NDArray[np.int64]:
        """The row of the stream in which each group first appeared."""
        return np.concatenate(self._first_rows)

    def columns(self) -> list[pa.ChunkedArray]:
        """Each key column, in its own type, with a row for each group."""
        if not self._pieces:
            return [pa.chunked_array([], field.type) for field in self._schema]
        table = joined(pa.concat_tables(self._pieces))
        return list(map(restored, table.columns, self._schema.types))

    def beside(self, columns: dict[str, Any]) -> pa.Table:
        """A table of the keys and then these columns."""
        fields = [*self._schema, *(pa.field(name, cells.type) for name, cells in columns.items())]
        return pa.table([*self.columns(), *columns.values()], schema=pa.schema(fields))
