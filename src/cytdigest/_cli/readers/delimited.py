"""CSV and its relatives, down to one number on each line."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import cached_property, partial
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cytdigest._cli.files import Input
from cytdigest._cli.names import distinct_names
from cytdigest._cli.readers import comments, text
from cytdigest._cli.readers.layout import Layout, find_layout
from cytdigest._cli.readers.reading import Sample
from cytdigest._cli.readers.records import SPACE, Record
from cytdigest._cli.readers.table import Batch, Chooser, Options, Table, single_array
from cytdigest._cli.readers.text import Passage, after_last_line, after_lines, count_lines
from cytdigest._cli.readers.units import UnitColumns
from cytdigest._cli.terminal import CommandError, counted, quoted

# The top of a file is split in Python once for each possible delimiter, so the sample is small:
# this many bytes, or else this many lines, none of which begins beyond the last limit.
_SAMPLE_BYTES, _SAMPLE_LINES, _MOST_SAMPLE_BYTES = 1 << 16, 4, 1 << 22
_LONGEST_TOTALS_ROW = 1024  # Bytes. This much of the end of a file is searched for one.
# Where spaces part the cells, pyarrow would take these for empty cells.
_UNEVEN_GAPS = (b"\t", b"  ", b" \n", b"\n ", b" \r", b"\r ")
_EXCEL_HINT = re.compile(rb'"?sep=([\t -~])"?[\r\n]', re.IGNORECASE)
_TOTALS = re.compile(
    rb'[\r\n][\s,;|"]*((grand )?totals?|summ?e?|gesamt)\b[ :"]*[\t,;|].*\s*$', re.I
)


class DelimitedTable(Table):
    """Text with one row on each line."""

    def __init__(
        self, source: Input, chunks: Iterator[bytes], options: Options, notes: list[str]
    ) -> None:
        self._source, self._options, self._notes = source, options, notes
        file, line = source.name, options.skip_lines + 1
        top = _read_top(chunks, file, line)
        if hint := _EXCEL_HINT.match(top):
            options = dataclasses.replace(options, delimiter=options.delimiter or hint[1].decode())
            top, line = top[after_lines(top, 1) :], line + 1
        sample = _sample(top)
        decoded = Sample(text.as_utf8(sample, file, notes), line, len(sample) == len(top))
        self._layout = find_layout(decoded, options, file, notes)
        self.names = self._layout.names
        self.delimiter = self._layout.dialect.delimiter
        start = after_lines(sample, self._layout.first_line - line)
        self._first_rows = sample[start:]
        rest, cut = chain([top[start:]], chunks), self._layout.dialect.after_last_record
        self._passages = text.read_passages(rest, file, notes, cut, self._layout.first_line)

    @cached_property
    def sample(self) -> dict[str, pa.Array]:
        rows = _rows(Passage(self._first_rows, self._layout.first_line, 0), self._layout, [])
        whole = (row.cells for row in rows if len(row.cells) == len(self.names) and not row.broken)
        columns = (pa.array(column, pa.string()) for column in zip(*whole, strict=True))
        return dict(zip(self.names, columns, strict=False))

    def batches(self, choose: Chooser) -> Generator[Batch, None, None]:
        units = UnitColumns(self, self._source.name, self._options, self._notes)
        jobs = (
            partial(self._split, passage, units.with_units(choose()))
            for passage in self._watch_totals()
        )
        with closing(text.run_ahead(jobs)) as batches:
            for batch in batches:
                if batch.comments:
                    self._notes.append(f"{self._source.name}: passed over comments among the rows")
                yield units.apply(batch)

    def _watch_totals(self) -> Iterator[Passage]:
        """The passages, with a note at the end if the last row looks like a total."""
        tail = b""
        for passage in self._passages:
            tail = tail[-1:] + passage.data[-_LONGEST_TOTALS_ROW:]
            yield passage
        if totals := _TOTALS.search(tail):
            self._notes.append(
                f"{self._source.name}: the last row, {quoted(totals[1].decode())}, looks like a "
                "totals row, but it was read as data; remove it if it is one"
            )

    def _split(self, passage: Passage, wanted: list[str]) -> Batch:
        layout = self._layout
        if layout.is_list:
            cells = next(_rows(passage, layout, [])).filled
            columns = {name: pa.array(cells, pa.string()) for name in wanted}
            return Batch(len(cells), columns, lambda _: f"line {layout.first_line}")
        return split_quickly(passage, layout, wanted) or split_plainly(passage, layout, wanted)


def _read_top(chunks: Iterator[bytes], file: str, line: int) -> bytes:
    """Read until there is enough to judge the file by."""
    top = b""
    for chunk in chunks:
        top += chunk
        lines = count_lines(top)
        text.check_line_length(top[after_last_line(top) :], file, line + lines)
        if lines > _SAMPLE_LINES:
            break
    return top


def _sample(top: bytes) -> bytes:
    """Whole lines from the start: all of a small file, and at least a few of a wide one."""
    if len(top) <= _SAMPLE_BYTES:
        return top
    blank = len(top) - len(top.lstrip())
    end = after_last_line(top[: blank + _SAMPLE_BYTES])
    if count_lines(top[blank:end]) < _SAMPLE_LINES:
        lines = min(_SAMPLE_LINES, count_lines(top[blank : blank + _MOST_SAMPLE_BYTES]) + 1)
        end = blank + after_lines(top[blank:], lines)
    return top[:end]


def _rows(passage: Passage, layout: Layout, comment_lines: list[int]) -> Iterator[Record]:
    """The records that are neither blank nor comments, whose lines go into `comment_lines`."""
    dialect, width = layout.dialect, len(layout.names)
    # Alone on its line, "" is how an empty cell is written.
    lines = passage.data.splitlines() if width == 1 and dialect.quotes else []
    for record in dialect.records(passage.data, passage.first_line):
        if comments.is_comment_among_rows(record, dialect, width):
            names = distinct_names(comments.header_names(record, dialect))
            if comments.declares_fields(record) and names != layout.names:
                raise CommandError(
                    f"{layout.file}, line {record.line}: the fields change; split the file there"
                )
            comment_lines.append(record.line)
        elif (
            "".join(record.cells).strip(" \t")
            or record.broken
            or (lines and lines[record.line - passage.first_line] == b'""')
        ):
            yield record


def _place(passage: Passage, layout: Layout, row: int) -> str:
    """The line of one of a passage's rows, found only when a message needs it."""
    width = len(layout.names)
    whole = (r for r in _rows(passage, layout, []) if len(r.cells) == width and not r.broken)
    return f"line {next(islice(whole, row, None)).line}"


def split_plainly(passage: Passage, layout: Layout, wanted: list[str]) -> Batch:
    """Split any passage, a record at a time."""
    width = len(layout.names)
    positions = {name: position for position, name in enumerate(layout.names)}
    cells: dict[int, list[str | None]] = {positions[name]: [] for name in wanted}
    rows, malformed = 0, []
    comment_lines: list[int] = []
    for record in _rows(passage, layout, comment_lines):
        if record.broken:
            malformed.append(f"line {record.line}: a quote is left open (see --no-quotes)")
            continue
        if len(record.cells) != width:
            row = layout.dialect.delimiter.join(record.cells)
            malformed.append(
                f"line {record.line}: {quoted(row)} has {counted(len(record.cells), 'cell')} "
                f"where the table has {counted(width, 'column')}"
            )
            continue
        rows += 1
        for position, column in cells.items():
            column.append(record.cells[position] or None)
    columns = {name: pa.array(cells[positions[name]], pa.string()) for name in wanted}
    return Batch(rows, columns, partial(_place, passage, layout), malformed, len(comment_lines))


def split_quickly(passage: Passage, layout: Layout, wanted: list[str]) -> Batch | None:
    """Split a passage with pyarrow, or give None where it might differ from `split_plainly`."""
    dialect = layout.dialect
    quotes = dialect.paired_quotes(passage.data)
    if quotes is None or len(quotes) % 2 or comments.may_hold_comment(passage.data):
        return None
    if dialect.delimiter == " " and (
        len(quotes)
        or passage.data.startswith(b" ")
        or any(gap in passage.data for gap in _UNEVEN_GAPS)
    ):
        return None
    read = wanted or layout.names[:1]
    try:
        table = pyarrow.csv.read_csv(
            passage.reader(),
            pyarrow.csv.ReadOptions(
                column_names=layout.names, use_threads=False, block_size=len(passage.data) + 1
            ),
            pyarrow.csv.ParseOptions(
                delimiter=dialect.delimiter,
                quote_char='"' if dialect.quotes else False,
                newlines_in_values=len(quotes) > 0,
            ),
            pyarrow.csv.ConvertOptions(
                include_columns=read,
                column_types=dict.fromkeys(read, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = {name: single_array(table[name]) for name in read}
    is_suspect = all(map(_may_have_blank, columns.values()))
    if is_suspect and _has_blank_row(passage.data, dialect.delimiter):
        return None
    return Batch(table.num_rows, {n: columns[n] for n in wanted}, partial(_place, passage, layout))


def _may_have_blank(cells: pa.Array) -> bool:
    """A cheap test that spares most passages the search for blank rows."""
    codes = np.frombuffer(cells.buffers()[2] or b"", np.uint8)
    return bool(cells.null_count or codes.min(initial=255) <= SPACE)


def _has_blank_row(data: bytes, delimiter: str) -> bool:
    """Whether a line holds only delimiters, spaces and quotes, which pyarrow takes for a row."""
    lines = pa.array([b"\n" + data], pa.large_binary())
    blank = rf'[ \t"\x{ord(delimiter):02x}]+[\r\n]'
    # A pattern that begins with one fixed byte is sought several times as fast.
    line_ends = [end for end in "\n\r" if end == "\n" or b"\r" in data]
    return any(pc.match_substring_regex(lines, end + blank)[0].as_py() for end in line_ends)
