"""Finding the delimiter, the header and the first row of data from the top of a text file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from cytdigest._cli.names import ONLY_COLUMN, distinct_names
from cytdigest._cli.readers.cells import is_number
from cytdigest._cli.readers.comments import declares_fields
from cytdigest._cli.readers.durations import is_duration
from cytdigest._cli.readers.reading import Reading, Sample
from cytdigest._cli.readers.records import NO_DELIMITER, Dialect, Record
from cytdigest._cli.readers.table import NEARLY_ALL, Options, check_width
from cytdigest._cli.terminal import CommandError, counted, quoted

# Each as --delimiter takes it, from the least likely to stand inside a cell to the most.
_DELIMITERS = {"\t": "tab", ";": "';'", "|": "'|'", ",": ",", " ": "space", NO_DELIMITER: ""}


@dataclass(frozen=True)
class Layout:
    """The shape of a table."""

    file: str
    dialect: Dialect
    names: list[str]
    first_line: int  # Of the data.
    is_list: bool = False  # The file is one line of values, not one row of a table.


def _choose_reading(sample: Sample, options: Options, file: str) -> Reading:
    """Try each delimiter, and none. Each rule in turn keeps the readings that pass it, if any do.

    The manual lists the same rules. If more than one reading is left, the file is refused.
    """
    if options.delimiter is not None:
        return Reading(sample, Dialect(options.delimiter, options.quotes), options)
    present = (x for x in _DELIMITERS if x.encode() in sample.data or x == NO_DELIMITER)
    *tables, whole = (Reading(sample, Dialect(x, options.quotes), options) for x in present)
    # Spaces are common in text, so they part columns only if that shows values or a name.
    left = [x for x in tables if x.width > 1 and (not x.is_spaced or x.with_values or x.named_row)]
    left.append(whole)

    def keep(rule: Callable[[Reading], object], at_most: int | None = None) -> None:
        if len(left) > 1:
            left[:] = list(filter(rule, left))[:at_most] or left

    keep(lambda x: x.named_row)
    most = max(len(x.fitting) for x in left)
    keep(lambda x: len(x.fitting) > most / 2 and len(x.fitting) + 1 >= NEARLY_ALL * most)
    keep(lambda x: x.dialect.delimiter == "\t" and x.with_values)
    keep(lambda x: not (x.is_spaced and _only_pads(x, left)))
    keep(lambda x: _has_header(x, left), at_most=1)
    keep(lambda x: _has_columns_asked(x, options))
    keep(lambda x: x is whole and x.with_values and options.decimal)
    keep(lambda x: not options.skip_invalid and _fits_every_row(x))
    keep(lambda x: _accounts_for(x, left))
    keep(lambda x: _accounts_for(x, left) and not any(map(_joins_numbers, left)), at_most=1)
    if len(left) == 1:
        return left[0]
    row = left[-1].data or left[-1].rows[0]
    ways = [f"--delimiter {_DELIMITERS[x.dialect.delimiter]} for {x.width} columns" for x in left]
    if whole in left:
        ways[-1] = "--decimal . or --decimal , for one number with that decimal mark"
    raise CommandError(
        f"{file}, line {row.line}: {quoted(whole.text_of(row))} is ambiguous, as its numbers "
        f"depend on where it is split; say {', or '.join(ways)}"
    )


def _only_pads(spaced: Reading, rivals: list[Reading]) -> bool:
    """Whether each row has a space after a rival's delimiter, as in "1, 2", or is like "5 ms"."""
    marks = tuple(x.dialect.delimiter for x in rivals if x.with_values)
    return all(
        any(cell.endswith(marks) for cell in row.cells[:-1]) or is_duration(" ".join(row.cells))
        for row in spaced.fitting
    )


def _has_header(reading: Reading, rivals: list[Reading]) -> bool:
    """Whether the line above the data names each column, and is not likely to be a title."""
    top, is_header = reading.top_row() if reading.uncommented else (None, False)
    if not (top and is_header) or any(x.data and x.data.line == top.line for x in rivals):
        return False
    names = reading.names_in(top)
    below = [row for row in reading.uncommented if row.line > top.line and row != reading.units_row]
    if len(names) != reading.width or not below or below[0] not in reading.full:
        return False
    has_spaces = " " in reading.dialect.delimiter.join(names)
    if reading.is_comment(top) and (has_spaces or len(names) == 1):
        return declares_fields(top)
    # Prose, or a line set apart, may be a title, so it proves nothing by being split.
    gaps = [b.line - a.line for a, b in pairwise([reading.units_row or top, *below[:2]])]
    is_title_like = gaps[0] > gaps[-1] or re.search("[,;] ", reading.text_of(top))
    return not (is_title_like and any(x.dialect.delimiter in reading.text_of(top) for x in rivals))


def _has_columns_asked(reading: Reading, options: Options) -> bool:
    """Whether there are enough columns, with values in those that --column gives by position."""
    if max([len(options.named), *map(int, filter(str.isdecimal, options.named))]) > reading.width:
        return False
    positions = map(int, filter(str.isdecimal, options.columns))
    return all(any(_values(row.cells[n - 1 : n]) for row in reading.full) for n in positions)


def _fits_every_row(reading: Reading) -> bool:
    """Whether no row from the first of the data has too many cells or too few."""
    lines = {row.line for row in (reading.full if reading.width > 1 else reading.fitting)}
    first = reading.data.line if reading.data else 0
    return all(row.line in lines for row in reading.uncommented if row.line >= first)


def _values(cells: list[str], *, clocks: bool = True) -> list[str]:
    """The numbers and durations. A clock may well be the time of day, which is no value."""
    return [x for x in cells if (is_number(x) or is_duration(x)) and (clocks or ":" not in x)]


def _joins_numbers(reading: Reading) -> bool:
    """Whether a value could be two: 1 234, or 1,5 if a comma is the likelier delimiter."""
    is_weak = reading.is_spaced or reading.width == 1
    cells = (cell for row in reading.full for cell in _values(row.cells, clocks=False))
    return any(re.search(r"\d[ ,]\d" if is_weak else r"\d \d[^,]*$", cell) for cell in cells)


def _accounts_for(reading: Reading, rivals: list[Reading]) -> bool:
    """Whether its values hold every digit of its rivals' values, with no joining beside text."""

    def digits(row: Record, *, clocks: bool) -> Counter[str]:
        return Counter(re.findall(r"\d+", " ".join(_values(row.cells, clocks=clocks))))

    # Beside text, a number between spaces counts only against a rival that joins numbers.
    is_weak = reading.is_spaced and not any(map(_joins_numbers, rivals))
    if (is_weak or _joins_numbers(reading)) and not reading.is_all_numbers():
        return False
    own = {row.line: digits(row, clocks=True) for row in reading.fitting}
    rows = (row for rival in rivals for row in rival.fitting if row.line in own)
    return all(digits(row, clocks=False) <= own[row.line] for row in rows)


def find_layout(sample: Sample, options: Options, file: str, notes: list[str]) -> Layout:
    """Work out the table from whole lines at its top."""
    reading = _choose_reading(sample, options, file)
    if not reading.uncommented:
        cause = " at its top, but only lines that begin with #" if reading.rows else ""
        raise CommandError(f"{file} has no table to read{cause}")
    is_one_row = sample.is_whole_file and len(reading.rows) == 1 and reading.is_all_numbers()
    if is_one_row and not (options.named or options.header or options.delimiter):
        return Layout(file, reading.dialect, [ONLY_COLUMN], reading.rows[0].line, is_list=True)
    check_width(reading.width, file)

    top, is_header = reading.top_row()
    if options.header is not None:
        # The option speaks of the row that was unclear, or else of the first row of the table.
        top = top if is_header is None else reading.first_row(options.header)
        is_header = options.header
    elif reading.named_row:
        top, is_header = reading.named_row, True
    elif is_header is None:
        raise CommandError(
            f"{file}, line {top.line}: {quoted(reading.text_of(top))} is "
            "ambiguous, as it could be column names or data; say --header or --no-header"
        )

    if passed := sum(row.line < top.line for row in reading.rows):
        notes.append(f"{file}: passed over {counted(passed, 'line')} above the table")
    if is_header:
        names = _column_names(top, reading, file)
        if (units := reading.units_row) and units.line > top.line:
            notes.append(f"{file}: passed over line {units.line} as a row of units")
            top = units
        elif options.header is None and top == reading.data and not reading.named_row:
            notes.append(f"{file}: line {top.line} was read as names; --no-header makes it data")
        below = [row for row in reading.full if row.line > top.line]
        widths = {len(row.cells) for row in reading.uncommented if below and row >= below[0]}
        if widths and len(names) not in widths and not options.skip_invalid:
            raise CommandError(
                f"{file}, line {top.line} has {counted(len(names), 'name')}, but the rows from "
                f"line {below[0].line} have {counted(reading.width, 'cell')}; "
                f"--skip-lines {below[0].line - 1} reads those rows, and numbers their columns"
            )
        height = 1 + len(re.findall(r"\r\n?|\n", "\0".join(top.cells)))
        return Layout(file, reading.dialect, names, top.line + height)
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


def _column_names(header: Record, reading: Reading, file: str) -> list[str]:
    """The header's names, fitted to the cells of the rows below it."""
    if header.broken:
        raise CommandError(f"{file}, line {header.line}: a quote is left open; see --no-quotes")
    names = reading.names_in(header)
    check_width(len(names), file)
    body = [row.cells for row in reading.uncommented if row.line > header.line]
    # A delimiter may end every row but not the header, or the other way round.
    if body and all(len(cells) == len(names) + 1 and not cells[-1].strip() for cells in body):
        names.append("")
    elif body and not names[-1].strip() and all(len(cells) == len(names) - 1 for cells in body):
        names.pop()
    elif body and len(names) < reading.width and reading.is_spaced:
        # A header has one name for the two cells of "950 ms".
        for position, (before, cell) in enumerate(pairwise(body[0]), 1):
            if is_number(before) and is_duration(before + cell) and position <= len(names):
                names.insert(position, f"{names[position - 1]} unit")
    return distinct_names(names)
