"""Streaming files into digests. Importing this module imports pyarrow."""

from __future__ import annotations

from contextlib import closing

import cytdigest as td
from cytdigest._cli.files import open_input
from cytdigest._cli.readers import open_table
from cytdigest._cli.readers.columns import Selection
from cytdigest._cli.readers.rows import Converter, Rows, Skipped
from cytdigest._cli.readers.table import Options, Table
from cytdigest._cli.summary import MAX_GROUPS, Digests, Summary, merge_into
from cytdigest._cli.terminal import CommandError, Progress, quoted


class Summarizer:
    """The digests of one run, fed a file at a time."""

    def __init__(self, options: Options, compression: float, scale: str, notes: list[str]) -> None:
        self._options, self._notes = options, notes
        self._compression, self._scale = compression, scale
        self._selection = Selection(options, notes)
        self._skipped = Skipped(options.skip_invalid)
        self._progress = Progress()
        self._digests: dict[str, Digests] = {}

    def run(self, paths: list[str]) -> Summary:
        """Read the files, and give the digests of all their rows together."""
        empty = []
        for path in paths:
            with open_input(path) as source:
                table = open_table(source, self._options, self._notes)
                if table is None:
                    empty.append(f"{source.name} is empty")
                    continue
                try:
                    self._read(table, source.name)
                finally:
                    self._progress.clear()
        if len(empty) == len(paths):
            raise CommandError(empty[0])
        labels = self._selection.finish()
        self._notes += empty + self._skipped.notes()
        return Summary(
            {label: self._digests.get(label, self._new()) for label in labels}, self._options.by
        )

    def _new(self) -> Digests:
        kind = td.TDigest if self._options.by is None else td.DigestGroups
        return kind(compression=self._compression, scale=self._scale)

    def _read(self, table: Table, file: str) -> None:
        selection = self._selection
        converter = Converter(table, file, self._options, self._skipped, self._notes)
        selection.start(table, file)
        selection.wanted()
        # A JSON field that first shows late was missing from all the rows before it.
        absent, seen = self._new(), set[str]()
        rows = 0
        with closing(table.batches(selection.wanted)) as batches:
            for batch in batches:
                converter.start(batch, selection.by, selection.weight)
                selection.review(batch)
                for label, name in selection.values.items():
                    if label not in seen:
                        seen.add(label)
                        merge_into(self._digests.setdefault(label, self._new()), absent)
                    self._update(self._digests[label], converter.rows(name), file)
                all_seen = 0 < len(self._options.columns) <= len(seen)
                if table.open_ended and not all_seen:
                    self._update(absent, converter.absent_rows(), file)
                rows += batch.rows
                self._progress.show(file, rows, table.share_read())
        selection.finish_file()

    def _update(self, digests: Digests, rows: Rows, file: str) -> None:
        if isinstance(digests, td.TDigest):
            digests.update(rows.values, rows.weights)
            return
        assert rows.keys is not None
        digests.update(rows.keys, rows.values, rows.weights)
        if len(digests) * len(self._selection.values) > MAX_GROUPS:
            raise CommandError(
                f"{file}: --by {quoted(self._options.by or '')} makes more than the limit of "
                f"{MAX_GROUPS:,} groups, counting each once for each column"
            )
