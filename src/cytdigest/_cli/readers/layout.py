"""Finding the delimiter, the header and the first row of data from the top of a text file."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise

from cytdigest._cli.names import distinct_names, fold
from cytdigest._cli.readers.numbers import is_number, missing_words
from cytdigest._cli.readers.records import NO_DELIMITER, Dialect, Record
from cytdigest._cli.readers.table import Options, check_width
from cytdigest._cli.terminal import CommandError, counted, quoted

_DELIMITERS = ("\t", ";", "|", ",")  # A tie goes to the one least likely to be inside a cell.
_SAMPLE_ROWS = 200
_TALLEST_TITLE = 10
_YEARS = range(1900, 2101)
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
    """The sample as one delimiter splits it."""

    def __init__(self, sample: bytes, first_line: int, dialect: Dialect, options: Options) -> None:
        self.dialect = dialect
        self._options = options
        self._missing = set(missing_words(options.missing))
        records = (record for record in dialect.records(sample, first_line) if record.filled)
        self.rows = list(islice(records, _SAMPLE_ROWS))
        self.with_numbers = [row for row in self.rows if any(map(is_number, row.cells))]
        widths = Counter(len(row.cells) for row in self.with_numbers or self.rows)
        uses = Counter(len(row.cells) for row in self.rows)
        self.width = max(widths, key=lambda width: (widths[width], uses[width], width), default=1)
        self.full = [row for row in self.rows if len(row.cells) == self.width]
        # The right delimiter leaves the most digits in cells that are numbers.
        self.score = sum(len(c.strip()) for row in self.full for c in row.cells if is_number(c))

    def is_word(self, cell: str) -> bool:
        return cell.strip().lower() not in self._missing and not is_number(cell)

    def is_all_numbers(self) -> bool:
        return bool(self.with_numbers) and not any(
            len(row.cells) != self.width or any(map(self.is_word, row.cells))
            for row in self.with_numbers
        )

    def named_row(self) -> Record | None:
        """The row that holds the names the user asked for, unless they may be positions."""
        wanted = {fold(name) for name in self._options.named}
        if all(name.isdecimal() and int(name) <= self.width for name in wanted):
            return None
        rows = [row for row in self.rows if wanted <= set(map(fold, _names(row, self.dialect)))]
        # A title may repeat a column's name.
        return max(filter(self._may_hold_names, rows), key=_has_several_cells, default=None)

    def _may_hold_names(self, row: Record) -> bool:
        """False for a row of data in which a mistaken name happens to be a value."""
        above = (other for other in self.rows if other.line < row.line and not _is_comment(other))
        return all(map(self.is_word, row.cells)) or all(
            len(other.filled) < len(row.filled) for other in above
        )

    def split(self, file: str) -> tuple[Record | None, int]:
        """Find the header, and the line on which the data starts."""
        if header := self._header_under_title():
            return header, 0
        numeric = [index for index in range(self.width) if self._is_numeric(index)]
        data = next(
            (row for row in self.full if any(is_number(row.cells[index]) for index in numeric)),
            None,
        )
        if data is None:
            top = max(
                [r for r in self.rows if not _is_comment(r)] or self.rows, key=_has_several_cells
            )
            return (top, 0) if any(map(self._is_name, top.cells)) else (None, top.line)
        above = [row for row in self.rows if row.line < data.line]
        if header := self._header_among(above, data, numeric):
            return header, 0
        if self._may_be_header(data, numeric):
            years = [cell for cell in data.cells if _is_year(cell)]
            if len(years) > 1 and any(self.is_word(data.cells[index]) for index in numeric):
                return data, 0
            raise CommandError(
                f"{file}, line {data.line}: {quoted(self.dialect.delimiter.join(data.cells))} is "
                "ambiguous, as it could be column names or data; say --header or --no-header"
            )
        # Only lines that could not be rows of the table are passed over as titles.
        return None, next(row.line for row in (*above, data) if not self._is_title(row))

    def _header_under_title(self) -> Record | None:
        """A full row of names, parted by an empty line from a title such as "Sales, 2024"."""
        for title, row in pairwise(self.rows[:_TALLEST_TITLE]):
            if not self.is_word(title.cells[0]) or self._is_all_names(title):
                break
            if row.line - title.line > 1 and self._is_all_names(row):
                return row
        return None

    def _is_all_names(self, row: Record) -> bool:
        is_full = len(row.cells) == self.width > 1 and not _is_comment(row)
        return is_full and all(map(self.is_word, row.cells))

    def _is_numeric(self, index: int) -> bool:
        cells = [row.cells[index] for row in self.with_numbers if len(row.cells) == self.width]
        numbers = sum(map(is_number, cells))
        return numbers > 0 and numbers >= sum(map(self.is_word, cells))

    def _is_title(self, row: Record) -> bool:
        return _is_comment(row) or (len(row.cells) == 1 and self._is_name(row.cells[0]))

    def _is_name(self, cell: str) -> bool:
        """At the top of a list of numbers, "-" and "12ms" are bad values and not its name."""
        return self.is_word(cell) and not (self.width == 1 and _BAD_VALUE.fullmatch(cell.strip()))

    def _header_among(self, above: list[Record], data: Record, numeric: list[int]) -> Record | None:
        def named_columns(row: Record) -> int:
            names = _names(row, self.dialect)
            return sum(self._is_name(names[index]) for index in numeric if index < len(names))

        rows = [row for row in above if named_columns(row) and len(row.cells) >= min(self.width, 2)]
        rows = [row for row in rows if not _is_comment(row)] or [
            row for row in rows[-1:] if len(_names(row, self.dialect)) == self.width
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

    def _may_be_header(self, row: Record, numeric: list[int]) -> bool:
        """Whether a row with numbers in it looks like names all the same."""
        others = [other for other in self.with_numbers if other.line > row.line]
        if self.width == 1 or not others:
            return False
        if any(self.is_word(row.cells[index]) for index in numeric):
            return True
        labels = [row.cells[index].strip() for index in numeric if is_number(row.cells[index])]
        below = [cell.strip() for other in others for cell in other.cells if is_number(cell)]
        if len(labels) > 1 and all(map(_is_year, labels)):
            rising = all(a < b for a, b in pairwise(labels))
            return rising and 2 * sum(map(_is_year, below)) < len(below)
        # A data frame that was given no names calls its columns 0, 1, 2.
        return (
            labels == [str(index) for index in range(len(labels))]
            and len(labels) == len(row.filled)
            and not all(cell.lstrip("-").isdecimal() for cell in below)
        )


def _has_several_cells(row: Record) -> bool:
    return len(row.filled) > 1


def _is_year(cell: str) -> bool:
    return len(cell.strip()) == 4 and cell.strip().isdecimal() and int(cell) in _YEARS


def _is_comment(row: Record) -> bool:
    return re.match(r"#(?!\w*[/!?])|```", row.cells[0]) is not None


def _names(row: Record, dialect: Dialect) -> list[str]:
    """The row's cells, less the "# " that numpy.savetxt puts before a header."""
    first, *rest = row.cells
    return rest if first == "#" and dialect.delimiter == " " else [first.removeprefix("# "), *rest]


def _choose_reading(sample: bytes, line: int, options: Options, file: str) -> _Reading:
    def read(delimiter: str) -> _Reading:
        return _Reading(sample, line, Dialect(delimiter, options.quotes), options)

    if options.delimiter is not None:
        return read(options.delimiter)
    whole = read(NO_DELIMITER)
    tables = [read(delimiter) for delimiter in _DELIMITERS if delimiter.encode() in sample]
    tables = [table for table in tables if table.width > 1]
    best = max(tables, key=lambda t: (t.named_row() is not None, t.score), default=None)
    # Spaces are common inside cells, so they part columns only where nothing else explains more.
    if b" " in sample and (spaced := read(" ")).width > 1:
        rival = max(whole.score, best.score if best else 0)
        is_named = any(reading.named_row() for reading in (whole, *tables))
        if spaced.score > rival and not is_named and (not rival or spaced.is_all_numbers()):
            return spaced
        if spaced.named_row() and not is_named:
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
    if whole.named_row() and not parted.named_row():
        return whole
    first = whole.with_numbers[0].line
    above = [row for row in parted.rows if row.line < first and not _is_comment(row)]
    if above:
        return parted if len(above[-1].cells) > 1 else whole
    if options.decimal is not None:
        return whole
    if len(options.named) > 1 or "2" in options.named:
        return parted
    if any(len(row.cells) != parted.width for row in parted.with_numbers):
        return whole
    if len(whole.with_numbers) < len(parted.with_numbers):
        return parted
    delimiter = parted.dialect.delimiter.replace(" ", "space")
    raise CommandError(
        f"{file}, line {first}: {quoted(whole.with_numbers[0].cells[0])} is ambiguous, as it "
        f"could be several columns or one number; say --delimiter {delimiter} for columns, or name "
        "the number's decimal mark with --decimal . or --decimal ,"
    )


def find_layout(
    sample: bytes, line: int, is_whole_file: bool, options: Options, file: str, notes: list[str]
) -> Layout:
    """Work out the table from whole lines at its top."""
    reading = _choose_reading(sample, line, options, file)
    if not reading.rows:
        raise CommandError(f"{file} has no table to read")
    top = reading.rows[0]
    if (
        is_whole_file
        and len(reading.rows) == 1
        and reading.is_all_numbers()
        and not (options.named or options.header or options.delimiter)
    ):
        return Layout(file, reading.dialect, distinct_names([""]), top.line, is_list=True)
    check_width(reading.width, file)

    if options.header is not None:
        header, start = top if options.header else None, top.line
    elif named := reading.named_row():
        header, start = named, 0
    else:
        header, start = reading.split(file)

    if passed := sum(row.line < (header.line if header else start) for row in reading.rows):
        notes.append(f"{file}: passed over {counted(passed, 'line')} above the table")
    if header is None:
        if reading.width > 1 and options.header is None:
            notes.append(
                f"{file} seems to have no header, so its columns are numbered; "
                "--header takes the first line as names"
            )
        return Layout(file, reading.dialect, distinct_names([""] * reading.width), start)
    if header.broken:
        raise CommandError(f"{file}, line {header.line}: a quote is left open; see --no-quotes")

    names = _names(header, reading.dialect)
    check_width(len(names), file)
    body = [row for row in reading.rows if row.line > header.line]
    # A delimiter may end every row but not the header, or the other way round.
    if body and all(len(row.cells) == len(names) + 1 and not row.cells[-1].strip() for row in body):
        names.append("")
    elif body and not names[-1].strip() and all(len(row.cells) == len(names) - 1 for row in body):
        names.pop()
    height = 1 + len(re.findall(r"\r\n?|\n", "\0".join(header.cells)))
    return Layout(file, reading.dialect, distinct_names(names), header.line + height)
