"""What the top of a text file looks like when one delimiter splits it."""

from __future__ import annotations

import re
from collections import Counter
from functools import cached_property
from itertools import islice, pairwise
from typing import NamedTuple

from cytdigest._cli.names import fold
from cytdigest._cli.readers import comments
from cytdigest._cli.readers.cells import is_number, is_year, missing_words
from cytdigest._cli.readers.durations import is_duration, names_period
from cytdigest._cli.readers.records import Dialect, Record
from cytdigest._cli.readers.table import MAX_COLUMNS, Options
from cytdigest._cli.readers.units import are_units

_SAMPLE_ROWS = 200  # Each is judged in Python, once for each delimiter that is tried.
_TALLEST_TITLE = 10  # Lines. Further down, an empty line is more likely a gap in the data.
_LEADING_COMMENTS = re.compile(rb"\A(?:#[# ].*\n)*")
# What is meant as a value but is none: 1.2.3, $5 or 12kg; a dash; a spreadsheet's #DIV/0!.
_BAD_VALUE = re.compile(r"[\W\d]*\d ?[^\W\d]{0,3}\W*|\W+|#[A-Z/0]+[!?]")


class Sample(NamedTuple):
    """Whole lines from the top of a file, and the number of the first."""

    data: bytes
    line: int
    is_whole_file: bool


class Reading:
    """The top of a file as one delimiter splits it, and what its rows then seem to be.

    A value is a number, or a duration in a table of them. A word is neither a value nor missing.

    Attributes:
        rows: Those that are not blank.
        uncommented: Those that are not comments either.
        with_values: Those of the uncommented rows that hold a value.
        width: The usual number of cells in a row.
        full: The uncommented rows of that width.
        fitting: The full rows that hold more than words.
    """

    def __init__(self, sample: Sample, dialect: Dialect, options: Options) -> None:
        self.dialect, self._sample, self._options = dialect, sample, options
        self.is_spaced = dialect.delimiter == " "
        self._missing = set(missing_words(options.missing))
        records = dialect.records(sample.data, sample.line, goes_on=not sample.is_whole_file)
        filled = (record for record in records if any(map(str.strip, record.cells)))
        leading_comments = _LEADING_COMMENTS.findall(sample.data)[0].count(b"\n")
        # Cells past the limit are not worth judging: the row is refused, or else is a plain list.
        self.rows = [
            row._replace(cells=row.cells[: MAX_COLUMNS + 1])
            for row in islice(filled, leading_comments + _SAMPLE_ROWS)
        ]
        self.uncommented = comments.without_comments(self.rows)
        self._uncommented_lines = {row.line for row in self.uncommented}
        cells = [cell for row in self.uncommented for cell in row.cells]
        numbers = [cell for cell in cells if is_number(cell)]
        durations = set(filter(is_duration, set(cells).difference(numbers)))
        # Among numbers, 24h is more likely a column's name than a value.
        has_durations = sum(cell in durations for cell in cells) > len(numbers)
        self._values = {*numbers, *(durations if has_durations else ())}
        self.with_values = [row for row in self.uncommented if any(map(self.is_value, row.cells))]
        widths = Counter(len(row.cells) for row in self.with_values or self.uncommented)
        uses = Counter(len(row.cells) for row in self.uncommented)
        self.width = max(widths, key=lambda width: (widths[width], uses[width], width), default=1)
        self.full = [row for row in self.uncommented if len(row.cells) == self.width]
        self.fitting = [row for row in self.full if not all(map(self.is_word, row.cells))]

    @cached_property
    def numeric(self) -> list[int]:
        """The positions of the columns that have values, and no fewer of them than words."""
        rows = (row.cells for row in self.with_values if len(row.cells) == self.width)
        return [
            index
            for index, cells in enumerate(zip(*rows, strict=True))
            if sum(map(self.is_value, cells)) >= max(1, sum(map(self.is_word, cells)))
        ]

    @cached_property
    def data(self) -> Record | None:
        """The first full row with a value in one of those columns."""
        rows = (row for row in self.full if any(self.is_value(row.cells[i]) for i in self.numeric))
        return next(rows, None)

    def text_of(self, row: Record) -> str:
        """The row's first line, as it is written."""
        return self._sample.data.splitlines()[row.line - self._sample.line].decode()

    def names_in(self, row: Record) -> list[str]:
        """The names that a row would give as the header."""
        return comments.header_names(row, self.dialect)

    def is_value(self, cell: str) -> bool:
        """Whether a cell of the uncommented rows is a value."""
        return cell in self._values

    def is_word(self, cell: str) -> bool:
        is_known = cell in self._values or cell.strip().lower() in self._missing
        return not (is_known or is_number(cell))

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
        rows = [row for row in self.rows if wanted <= set(map(fold, self.names_in(row)))]
        # A title may repeat a column's name.
        return max(filter(self._may_hold_names, rows), key=_has_several_cells, default=None)

    def _may_hold_names(self, row: Record) -> bool:
        """False for a row of data in which a mistaken name happens to be a value."""
        above = (x for x in self.uncommented if x.line < row.line)
        is_widest = all(len(other.filled) < len(row.filled) for other in above)
        return is_widest or all(map(self.is_word, row.cells))

    @cached_property
    def units_row(self) -> Record | None:
        """A row such as "s,m/s" between the names and the data."""
        above = [row for row in self.rows if self.data and row.line < self.data.line][-2:]
        if len(above) < 2 or self.is_comment(above[0]) != self.is_comment(above[1]):
            return None
        names, units = map(self.names_in, above)
        is_pair = above[1].line - above[0].line == 1 and len(names) == len(units) == self.width > 1
        # Under a title such as "Report, today", a row such as "bytes,ms" holds the names.
        is_title = ", " in self.text_of(above[0]) and ", " not in self.text_of(above[1])
        is_named = is_pair and not is_title and all(names[1:-1])
        return above[1] if is_named and are_units(units) else None

    def top_row(self) -> tuple[Record, bool | None]:
        """The row that the table starts with, and whether it is a header, or None if unclear."""
        if header := self._header_under_title():
            return header, True
        if (data := self.data) is None:
            top = max(self.uncommented, key=_has_several_cells)
            return top, any(map(self._is_name, top.cells))
        above = [row for row in self.rows if row.line < data.line and row != self.units_row]
        header, is_in_doubt = self._header_among(above, data), self._may_be_header(data)
        # A title that has too few cells for a header is no rival to a row of years.
        if header and not (is_in_doubt and len(header.filled) < len(data.filled) - 1):
            return header, True
        if self._names_periods(data):
            return data, True
        if is_in_doubt:
            has_word = any(self.is_word(data.cells[index]) for index in self.numeric)
            return data, True if has_word and sum(map(is_year, data.cells)) > 1 else None
        # Only lines that could not be rows of the table are passed over as titles.
        return next(row for row in (*above, data) if not self._is_title(row)), False

    def _names_periods(self, row: Record) -> bool:
        """Whether each value of a row is the name of a period, as 24h is above 12ms."""
        below = [other.cells for other in self.full if other.line > row.line]
        columns = zip(row.cells, *below, strict=True)
        periods = (names_period(cell, rest) for cell, *rest in columns if self.is_value(cell))
        return self.width > 1 and bool(below) and all(periods)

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

    def _is_title(self, row: Record) -> bool:
        """Whether a line is a comment, a lone word, or words set apart that fit no column."""
        if self.is_comment(row) or len(row.cells) == 1:
            return self.is_comment(row) or self._is_name(row.cells[0])
        is_apart = all(other.line != row.line + 1 for other in self.rows)
        return is_apart and row not in self.with_values and len(row.cells) != self.width

    def _is_name(self, cell: str) -> bool:
        """At the top of a list of numbers, "-" and "12ms" are bad values and not its name."""
        is_bad_value = self.width == 1 and (_BAD_VALUE.fullmatch(cell.strip()) or is_duration(cell))
        return self.is_word(cell) and not is_bad_value

    def _header_among(self, above: list[Record], data: Record) -> Record | None:
        """Of the rows above the first row of data, the one that best names the numeric columns."""

        def rank(row: Record) -> tuple[bool, int, bool]:
            names = self.names_in(row)
            named = sum(self._is_name(names[i]) for i in self.numeric if i < len(names))
            return _has_several_cells(row), named, row in self.full

        if declared := [x for x in above if self.is_comment(x) and comments.declares_fields(x)]:
            return declared[-1]
        named = [row for row in above if rank(row)[1] and len(row.cells) >= min(self.width, 2)]
        rows = [x for x in named if not self.is_comment(x)]
        rows = [x for x in rows if abs(len(x.cells) - self.width) < 2 or not self._is_title(x)]
        rows = rows or [
            x for x in named[-1:] if comments.may_name_columns(x, self.dialect, self.width)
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
        return max(rows, key=rank)

    def first_row(self, is_header: bool) -> Record:
        """The first row, unless it is a title or a comment that does not fit the table."""
        for row in self.rows if is_header else self.uncommented:
            names = len(self.names_in(row))
            is_near = names > 1 and abs(names - self.width) == 1 and not self.is_comment(row)
            if names == self.width or is_near:
                return row
        return self.uncommented[0]

    def may_start_with_name(self) -> bool:
        """Whether the number atop a lone column could be its name: a year, or the 0 of pandas."""
        first, *rest = (row.cells[0].strip() for row in self.full or self.uncommented)
        if is_year(first):
            return 2 * sum(map(is_year, rest)) < len(rest) and not all(map(str.isdecimal, rest))
        return first == "0" and "0" not in rest and rest[:2] != ["1", "2"][: len(rest)]

    def _may_be_header(self, row: Record) -> bool:
        """Whether a row with numbers in it looks like names all the same."""
        others = [other for other in self.with_values if other.line > row.line]
        if self.width == 1 or not others:
            return False
        if any(self.is_word(row.cells[index]) for index in self.numeric):
            return True
        labels = [row.cells[i].strip() for i in self.numeric if is_number(row.cells[i])]
        below = [cell.strip() for other in others for cell in other.cells if is_number(cell)]
        if len(labels) > 1 and all(map(is_year, labels)):
            rising = all(a < b for a, b in pairwise(labels))
            return rising and 2 * sum(map(is_year, below)) < len(below)
        # A data frame that was given no names calls its columns 0, 1, 2.
        return (
            labels == [str(index) for index in range(len(labels))]
            and len(labels) == len(row.filled)
            and not (row.cells[0] and all(cell.lstrip("-").isdecimal() for cell in below))
        )


def _has_several_cells(row: Record) -> bool:
    return len(row.filled) > 1
