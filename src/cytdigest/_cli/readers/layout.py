"""Finding the delimiter, the header and the first row of data from the top of a text file."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise

from cytdigest._cli.names import distinct_names, fold
from cytdigest._cli.readers.cells import is_number, is_year, missing_words
from cytdigest._cli.readers.comments import (
    declares_fields,
    header_names,
    may_name_columns,
    without_comments,
)
from cytdigest._cli.readers.durations import is_duration
from cytdigest._cli.readers.records import NO_DELIMITER, Dialect, Record
from cytdigest._cli.readers.table import MAX_COLUMNS, Options, check_width
from cytdigest._cli.terminal import CommandError, counted, quoted

_DELIMITERS = ("\t", ";", "|", ",")  # A tie goes to the one least likely to be inside a cell.
_SAMPLE_ROWS = 200  # Each is judged in Python, once for each delimiter that is tried.
_TALLEST_TITLE = 10  # Lines. Further down, an empty line is more likely a gap in the data.
_LEADING_COMMENTS = re.compile(rb"\A(?:#[# ].*\n)*")
# What is meant as a value but is none: 1.2.3, $5 or 12kg; a dash; a spreadsheet's #DIV/0!.
_BAD_VALUE = re.compile(r"[\W\d]*\d ?[^\W\d]{0,3}\W*|\W+|#[A-Z/0]+[!?]")


@dataclass(frozen=True)
class Layout:
    """The shape of a table."""

    file: str
    dialect: Dialect
    names: list[str]
    first_line: int  # Of the data.
    is_list: bool = False  # The file is one line of values, not one row of a table.


class _Reading:
    """The top of a file as one delimiter splits it, and what its rows then seem to be.

    A value is a number, or a duration in a table of them. A word is neither a value nor missing.

    Attributes:
        rows: Those that are not blank.
        uncommented: Those that are not comments either.
        with_values: Those of the uncommented rows that hold a value.
        width: The usual number of cells in a row.
        full: The uncommented rows of that width.
        score: How well the delimiter fits, beside others.
    """

    def __init__(self, sample: bytes, first_line: int, dialect: Dialect, options: Options) -> None:
        self.dialect = dialect
        self._options = options
        self._missing = set(missing_words(options.missing))
        records = dialect.records(sample, first_line)
        filled = (record for record in records if any(map(str.strip, record.cells)))
        leading_comments = _LEADING_COMMENTS.findall(sample)[0].count(b"\n")
        # Cells past the limit are not worth judging: the row is refused, or else is a plain list.
        self.rows = [
            row._replace(cells=row.cells[: MAX_COLUMNS + 1])
            for row in islice(filled, leading_comments + _SAMPLE_ROWS)
        ]
        self.uncommented = without_comments(self.rows)
        self._uncommented_lines = {row.line for row in self.uncommented}
        cells = [cell for row in self.uncommented for cell in row.cells]
        numbers = [cell for cell in cells if is_number(cell)]
        durations = set(filter(is_duration, set(cells).difference(numbers)))
        # Among numbers, 24h is more likely a column's name than a value.
        self.has_durations = sum(cell in durations for cell in cells) > len(numbers)
        self._values = {*numbers, *(durations if self.has_durations else ())}
        self.with_values = [row for row in self.uncommented if any(map(self.is_value, row.cells))]
        widths = Counter(len(row.cells) for row in self.with_values or self.uncommented)
        uses = Counter(len(row.cells) for row in self.uncommented)
        self.width = max(widths, key=lambda width: (widths[width], uses[width], width), default=1)
        self.full = [row for row in self.uncommented if len(row.cells) == self.width]
        # The right delimiter leaves the most characters in cells that are numbers or durations.
        kept_whole = durations.union(numbers)
        self.score = sum(len(c.strip()) for row in self.full for c in row.cells if c in kept_whole)

    def is_value(self, cell: str) -> bool:
        """Whether a cell of the uncommented rows is a value."""
        return cell in self._values

    def is_word(self, cell: str) -> bool:
        is_missing = cell.strip().lower() in self._missing
        return not (is_missing or self.is_value(cell) or is_number(cell))

    def is_comment(self, row: Record) -> bool:
        return row.line not in self._uncommented_lines

    def is_all_numbers(self) -> bool:
        """Whether the rows that hold values are all full, and hold no words."""
        return bool(self.with_values) and not any(
            len(row.cells) != self.width or any(map(self.is_word, row.cells))
            for row in self.with_values
        )

    @cached_property
    def named_row(self) -> Record | None:
        """The row that holds the names the user asked for, unless they may be positions."""
        wanted = {fold(name) for name in self._options.named}
        if all(name.isdecimal() and int(name) <= self.width for name in wanted):
            return None
        rows = [
            row for row in self.rows if wanted <= set(map(fold, header_names(row, self.dialect)))
        ]
        # A title may repeat a column's name.
        return max(filter(self._may_hold_names, rows), key=_has_several_cells, default=None)

    def _may_hold_names(self, row: Record) -> bool:
        """False for a row of data in which a mistaken name happens to be a value."""
        above = (
            other for other in self.rows if other.line < row.line and not self.is_comment(other)
        )
        return all(map(self.is_word, row.cells)) or all(
            len(other.filled) < len(row.filled) for other in above
        )

    def top_row(self) -> tuple[Record, bool | None]:
        """The row that the table starts with, and whether it is a header, or None if in doubt."""
        if header := self._header_under_title():
            return header, True
        numeric = [index for index in range(self.width) if self._is_numeric(index)]
        data = next(
            (row for row in self.full if any(self.is_value(row.cells[index]) for index in numeric)),
            None,
        )
        if data is None:
            top = max(self.uncommented, key=_has_several_cells)
            return top, any(map(self._is_name, top.cells))
        above = [row for row in self.rows if row.line < data.line]
        header = self._header_among(above, data, numeric)
        is_in_doubt = self._may_be_header(data, numeric)
        # A title that has too few cells for a header is no rival to a row of years.
        if header and not (is_in_doubt and len(header.filled) < len(data.filled) - 1):
            return header, True
        if is_in_doubt:
            has_word = any(self.is_word(data.cells[index]) for index in numeric)
            return data, True if has_word and sum(map(is_year, data.cells)) > 1 else None
        # Only lines that could not be rows of the table are passed over as titles.
        return next(row for row in (*above, data) if not self._is_title(row)), False

    def _header_under_title(self) -> Record | None:
        """A full row of names, parted by an empty line from a title such as "Sales, 2024"."""
        for title, row in pairwise(self.rows[:_TALLEST_TITLE]):
            if not self.is_word(title.cells[0]) or self._is_all_names(title):
                break
            if row.line - title.line > 1 and self._is_all_names(row):
                return row
        return None

    def _is_all_names(self, row: Record) -> bool:
        is_full = len(row.cells) == self.width > 1 and not self.is_comment(row)
        return is_full and all(map(self.is_word, row.cells))

    def _is_numeric(self, index: int) -> bool:
        """Whether a column has values, and no fewer of them than words."""
        cells = [row.cells[index] for row in self.with_values if len(row.cells) == self.width]
        numbers = sum(map(self.is_value, cells))
        return numbers > 0 and numbers >= sum(map(self.is_word, cells))

    def _is_title(self, row: Record) -> bool:
        return self.is_comment(row) or (len(row.cells) == 1 and self._is_name(row.cells[0]))

    def _is_name(self, cell: str) -> bool:
        """At the top of a list of numbers, "-" and "12ms" are bad values and not its name."""
        is_bad_value = self.width == 1 and (_BAD_VALUE.fullmatch(cell.strip()) or is_duration(cell))
        return self.is_word(cell) and not is_bad_value

    def _header_among(self, above: list[Record], data: Record, numeric: list[int]) -> Record | None:
        """Of the rows above the first row of data, the one that best names the numeric columns."""

        def named_columns(row: Record) -> int:
            names = header_names(row, self.dialect)
            return sum(self._is_name(names[index]) for index in numeric if index < len(names))

        rows = [row for row in above if named_columns(row) and len(row.cells) >= min(self.width, 2)]
        comments = [row for row in above if self.is_comment(row)]
        if declared := [row for row in comments if declares_fields(row)]:
            return declared[-1]
        rows = [row for row in rows if not self.is_comment(row)] or [
            row for row in rows[-1:] if may_name_columns(row, self.dialect, self.width)
        ]
        if not rows:
            return None
        # An empty line sets a title apart, unless the file has one after every line.
        following = [row.line for row in self.rows if row.line >= data.line][:2]
        if len(following) == 1 or following[1] - following[0] == 1:
            lines = {row.line for row in above}
            top = rows[-1].line
            while top - 1 in lines:
                top -= 1
            rows = [row for row in rows if row.line >= top]
        # Of equals the first wins, so that a bad cell in the first row is an error, not a name.
        return max(rows, key=lambda row: (_has_several_cells(row), named_columns(row)))

    def first_row(self, is_header: bool) -> Record:
        """The first row, unless it is a title or a comment that does not fit the table."""
        for row in self.rows if is_header else self.uncommented:
            names = header_names(row, self.dialect)
            if len(names) == self.width or (
                len(names) > 1 and abs(len(names) - self.width) == 1 and not self.is_comment(row)
            ):
                return row
        return self.uncommented[0]

    def may_start_with_name(self) -> bool:
        """Whether the number atop a lone column could be its name: a year, or the 0 of pandas."""
        first, *rest = (row.cells[0].strip() for row in self.full or self.uncommented)
        if is_year(first):
            return 2 * sum(map(is_year, rest)) < len(rest) and not all(map(str.isdecimal, rest))
        return first == "0" and "0" not in rest and rest[:2] != ["1", "2"][: len(rest)]

    def _may_be_header(self, row: Record, numeric: list[int]) -> bool:
        """Whether a row with numbers in it looks like names all the same."""
        others = [other for other in self.with_values if other.line > row.line]
        if self.width == 1 or not others:
            return False
        if any(self.is_word(row.cells[index]) for index in numeric):
            return True
        labels = [row.cells[index].strip() for index in numeric if is_number(row.cells[index])]
        below = [cell.strip() for other in others for cell in other.cells if is_number(cell)]
        if len(labels) > 1 and all(map(is_year, labels)):
            rising = all(a < b for a, b in pairwise(labels))
            return rising and 2 * sum(map(is_year, below)) < len(below)
        # A data frame that was given no names calls its columns 0, 1, 2.
        return (
            labels == [str(index) for index in range(len(labels))]
            and len(labels) == len(row.filled)
            and not all(cell.lstrip("-").isdecimal() for cell in below)
        )


def _has_several_cells(row: Record) -> bool:
    return len(row.filled) > 1


def _choose_reading(sample: bytes, line: int, options: Options, file: str) -> _Reading:
    """Try each delimiter, and none, and keep the reading that explains the most."""

    def read(delimiter: str) -> _Reading:
        return _Reading(sample, line, Dialect(delimiter, options.quotes), options)

    if options.delimiter is not None:
        return read(options.delimiter)
    whole = read(NO_DELIMITER)
    tables = [read(delimiter) for delimiter in _DELIMITERS if delimiter.encode() in sample]
    tables = [table for table in tables if table.width > 1]
    best = max(tables, key=lambda t: (t.named_row is not None, t.score), default=None)
    # Spaces are common inside cells, so they part columns only where nothing else explains more.
    if b" " in sample and (spaced := read(" ")).width > 1:
        rival = max(whole.score, best.score if best else 0)
        is_named = any(reading.named_row for reading in (whole, *tables))
        # A space also parts a date from its time, which then looks like a duration.
        is_unrivalled = not rival and not (spaced.has_durations and tables)
        if spaced.score > rival and not is_named and (is_unrivalled or spaced.is_all_numbers()):
            return spaced
        if spaced.named_row and not is_named:
            return spaced
        if spaced.is_all_numbers() and whole.is_all_numbers() and not is_named:
            return _either(whole, spaced, options, file)
    if best is None:
        return whole
    if best.dialect.delimiter != "," or whole.score <= best.score:
        return best
    return _either(whole, best, options, file)


def _either(whole: _Reading, parted: _Reading, options: Options, file: str) -> _Reading:
    """Decide whether lines such as 1,5 or 100 200 hold one number or two."""
    if whole.named_row and not parted.named_row:
        return whole
    first = whole.with_values[0].line
    above = [row for row in parted.rows if row.line < first and not parted.is_comment(row)]
    if above:
        return parted if len(above[-1].cells) > 1 else whole
    if options.decimal is not None:
        return whole
    comments = [row for row in parted.rows if row.line < first and ", " not in ",".join(row.cells)]
    if (
        comments
        and parted.dialect.delimiter == ","
        and may_name_columns(comments[-1], parted.dialect, parted.width)
    ):
        return parted
    # 12:00:00,5 is a time of day and a number more often than it is one duration.
    if len(options.named) > 1 or "2" in options.named or ":" in whole.with_values[0].cells[0]:
        return parted
    if any(len(row.cells) != parted.width for row in parted.with_values):
        return whole
    if len(whole.with_values) < len(parted.with_values):
        return parted
    delimiter = parted.dialect.delimiter.replace(" ", "space")
    raise CommandError(
        f"{file}, line {first}: {quoted(whole.with_values[0].cells[0])} is ambiguous, as it "
        f"could be several columns or one number; say --delimiter {delimiter} for columns, or name "
        "the number's decimal mark with --decimal . or --decimal ,"
    )


def find_layout(
    sample: bytes, line: int, is_whole_file: bool, options: Options, file: str, notes: list[str]
) -> Layout:
    """Work out the table from whole lines at its top."""
    reading = _choose_reading(sample, line, options, file)
    if not reading.uncommented:
        cause = " at its top, but only lines that begin with #" if reading.rows else ""
        raise CommandError(f"{file} has no table to read{cause}")
    if (
        is_whole_file
        and len(reading.rows) == 1
        and reading.is_all_numbers()
        and not (options.named or options.header or options.delimiter)
    ):
        return Layout(
            file, reading.dialect, distinct_names([""]), reading.rows[0].line, is_list=True
        )
    check_width(reading.width, file)

    top, is_header = reading.top_row()
    if options.header is not None:
        # The option speaks of the row that was in doubt, or else of the first row of the table.
        top = top if is_header is None else reading.first_row(options.header)
        is_header = options.header
    elif reading.named_row:
        top, is_header = reading.named_row, True
    elif is_header is None:
        raise CommandError(
            f"{file}, line {top.line}: {quoted(reading.dialect.delimiter.join(top.cells))} is "
            "ambiguous, as it could be column names or data; say --header or --no-header"
        )

    if passed := sum(row.line < top.line for row in reading.rows):
        notes.append(f"{file}: passed over {counted(passed, 'line')} above the table")
    if is_header:
        height = 1 + len(re.findall(r"\r\n?|\n", "\0".join(top.cells)))
        return Layout(file, reading.dialect, _column_names(top, reading, file), top.line + height)
    if options.header is None and reading.width > 1:
        notes.append(
            f"{file} seems to have no header, so its columns are numbered; "
            "--header takes the first line as names"
        )
    elif options.header is None and reading.may_start_with_name():
        notes.append(
            f"{file}: its first line, {quoted(reading.uncommented[0].cells[0])}, was read as a "
            "value; --header takes it as the column's name"
        )
    return Layout(file, reading.dialect, distinct_names([""] * reading.width), top.line)


def _column_names(header: Record, reading: _Reading, file: str) -> list[str]:
    """The header's names, fitted to the cells of the rows below it."""
    if header.broken:
        raise CommandError(f"{file}, line {header.line}: a quote is left open; see --no-quotes")
    names = header_names(header, reading.dialect)
    check_width(len(names), file)
    body = [row.cells for row in reading.uncommented if row.line > header.line]
    # A delimiter may end every row but not the header, or the other way round.
    if body and all(len(cells) == len(names) + 1 and not cells[-1].strip() for cells in body):
        names.append("")
    elif body and not names[-1].strip() and all(len(cells) == len(names) - 1 for cells in body):
        names.pop()
    elif body and len(names) < reading.width and reading.dialect.delimiter == " ":
        # A header has one name for the two cells of "950 ms".
        for position, (before, cell) in enumerate(pairwise(body[0]), 1):
            if is_number(before) and is_duration(before + cell) and position <= len(names):
                names.insert(position, f"{names[position - 1]} unit")
    return distinct_names(names)
