"""Streaming files into digests. Importing this module imports pyarrow."""

from __future__ import annotations

from contextlib import closing

import numpy as np
import pyarrow as pa

import cytdigest as td
from cytdigest._cli.readers import open_table
from cytdigest._cli.readers.columns import Selection
from cytdigest._cli.readers.rows import Converter, Rows, Skipped
from cytdigest._cli.readers.table import Options, Table
from cytdigest._cli.summary import Digests, Summary, merge_into
from cytdigest._cli.terminal import CommandError, Progress, listed
from cytdigest._collections.grouping import BLOCK_ROWS, MOST_STREAMED, Patience
from cytdigest.tables._rollup import Rollup

MAX_GROUPS = 1_000_000
# Rows cost less when they reach their digest together, and these take less memory than it does.
_WAITING_ROWS_PER_GROUP = 8


class _Column:
    """The digest of a column, or with --by those of its groups. It is one of `columns`."""

    def __init__(self, options: Options, settings: td.TDigest, columns: int) -> None:
        self._settings, self._digest = settings, settings.copy()
        self._earlier: list[Digests] = []
        keys = [str(position) for position in range(len(options.by))]
        weight = None if options.weight is None else "weight"
        numbers = [(name, pa.float64()) for name in ("value", weight) if name]
        self._schema = pa.schema([*((key, pa.string()) for key in keys), *numbers])
        self._rollup = None
        if keys:
            patience = Patience(
                MOST_STREAMED, _WAITING_ROWS_PER_GROUP, BLOCK_ROWS // max(columns, 1)
            )
            self._rollup = Rollup(
                self._schema, ["value"], keys, weight, settings, patience=patience
            )

    def count_in(self, earlier: Digests) -> None:
        """Count in rows that were digested elsewhere."""
        self._earlier.append(earlier)

    def add(self, rows: Rows) -> None:
        """Take more rows."""
        if self._rollup is None:
            self._digest.update(rows.values, rows.weights)
            return
        arrays = [*rows.keys, rows.values, rows.weights][: len(self._schema)]
        self._rollup.add(pa.record_batch(arrays, schema=self._schema))

    @property
    def groups(self) -> int:
        """The number of groups so far, or with rows that were counted in, at least this many."""
        parts = (self._rollup, *self._earlier)
        return max(
            (len(part) for part in parts if isinstance(part, Rollup | td.DigestGroups)), default=0
        )

    def digests(self) -> Digests:
        """What has been added. With several keys, a group's key is a tuple."""
        digests: Digests = self._digest
        if self._rollup is not None:
            parts = [
                key.to_numpy(zero_copy_only=False).tolist() for key in self._rollup.groups.columns()
            ]
            keys = parts[0] if len(parts) == 1 else list(zip(*parts, strict=True))
            digests = td.DigestGroups._assemble(self._settings, keys, self._rollup.banks()["value"])
        for earlier in self._earlier:
            merge_into(digests, earlier)
        return digests


class Summarizer:
    """The digests of one command, fed a file at a time."""

    def __init__(self, options: Options, settings: td.TDigest, notes: list[str]) -> None:
        self._options, self._settings, self._notes = options, settings, notes
        self._selection = Selection(options, notes)
        self._skipped = Skipped(options.skip_invalid)
        self._progress = Progress()
        self._columns: dict[str, _Column] = {}

    def run(self, paths: list[str]) -> Summary:
        """Read the files, and give the digests of all their rows together."""
        empty = []
        for path in paths:
            with open_table(path, self._options, self._notes) as (file, table):
                if table is None:
                    empty.append(f"{file} is empty")
                    continue
                try:
                    self._read(table, file)
                finally:
                    self._progress.clear()
        if len(empty) == len(paths):
            raise CommandError(empty[0])
        labels = self._selection.finish()
        columns: dict[str | None, Digests] = {}
        for label in labels:
            columns[label] = self._column(label).digests()
            if not np.any(columns[label].count):
                self._skipped.refuse_if_any("cell", label)
        self._notes += empty + self._skipped.notes()
        return Summary(columns, tuple(self._options.by))

    def _new_column(self) -> _Column:
        return _Column(self._options, self._settings, len(self._selection.values))

    def _column(self, label: str) -> _Column:
        if label not in self._columns:
            self._columns[label] = self._new_column()
        return self._columns[label]

    def _read(self, table: Table, file: str) -> None:
        selection = self._selection
        selection.start(table, file)
        converter = Converter(selection, self._options, self._skipped, self._notes)
        # A JSON field that first shows late was missing from all the rows before it.
        absent, seen = self._new_column(), set[str]()
        rows = 0
        with closing(table.batches(selection.wanted)) as batches:
            for batch in batches:
                selection.review(batch)
                converter.start(batch)
                if late := rows and [label for label in selection.values if label not in seen]:
                    before = absent.digests().copy()
                    for label in late:
                        self._column(label).count_in(before)
                seen.update(selection.values)
                for label, name in selection.values.items():
                    self._add(self._column(label), converter.rows(label, name), file)
                all_seen = 0 < len(self._options.columns) <= len(seen)
                if table.open_ended and not all_seen:
                    self._add(absent, converter.absent_rows(), file)
                rows += batch.rows
                self._progress.show(file, rows, table.share_read())
        if not rows:
            self._skipped.refuse_if_any("row", file)
        selection.finish_file()

    def _add(self, column: _Column, rows: Rows, file: str) -> None:
        columns = max(len(self._selection.values), 1)
        column.add(rows)
        if column.groups * columns > MAX_GROUPS:
            raise CommandError(
                f"{file}: --by {listed(self._options.by)} makes more than the limit of "
                f"{MAX_GROUPS:,} groups, counting each once for each column"
            )
