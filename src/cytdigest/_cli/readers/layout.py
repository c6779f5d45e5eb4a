"""Finding the delimiter, the header and the first row of data from the top of a text file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from cytdigest._cli.names import distinct_names
from cytdigest._cli.readers.cells import is_number
from cytdigest._cli.readers.comments import declares_fields, header_names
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
    left = [x for x in tables if x.dialect.delimiter != " " or x.with_values or x.named_row]
    left = [*(x for x in left if x.width > 1), whole]

    def keep(rule: Callable[[Reading], object], at_most: int | None = None) -> None:
        if len(left) > 1:
            left[:] = list(filter(rule, left))[:at_most] or left

    keep(lambda x: x.named_row)
    most = max(len(x.fitting) for x in left)
    keep(lambda x: len(x.fitting) > most / 2 and len(x.fitting) + 1 >= NEARLY_ALL * most)
    keep(lambda x: x.dialect.delimiter == "\t" and x.with_values)
    keep(lambda x: x.dialect.delimiter != " " or not _pads_another(x, left))
    keep(lambda x: _has_header(x, left), at_most=1)
    keep(lambda x: x is whole and x.with_values and options.decimal)
    positions = (int(name) for name in options.named if name.isdecimal())
    asked = max([len(options.named), *positions])
    keep(lambda x: x.width >= asked)
    keep(lambda x: not options.skip_invalid and _fits_every_row(x))
    if winners := [x for x in left if _accounts_for(x, left)]:
        # These read the same digits, so the same numbers too, unless one of them joins some.
        left = winners
        if not any(map(_joins_numbers, winners)):
            return min(winners, key=lambda x: x.dialect.delimiter == " ")  # 950 ms stays whole.
    if len(left) == 1:
        return left[0]
    row = left[-1].data or left[-1].rows[0]
    ways = [
        f"--delimiter {_DELIMITERS[x.dialect.delimiter]} for {x.width} columns"
        if x is not whole
        else "--decimal . or --decimal , for one number with that decimal mark"
        for x in left
    ]
    raise CommandError(
        f"{file}, line {row.line}: {quoted(left[-1].text_of(row))} is "
        f"ambiguous, as its numbers depend on where it is split; say {', or '.join(ways)}"
    )


def _pads_another(spaced: Reading, rivals: list[Reading]) -> bool:
    """Whether each row has a space after a rival's delimiter, as in "1.500, 10"."""
    marks = tuple(x.dialect.delimiter for x in rivals if x.with_values)
    return all(any(x.endswith(marks) for x in row.cells[:-1]) for row in spaced.fitting)


def _has_header(reading: Reading, rivals: list[Reading]) -> bool:
    """Whether a line names each column, and is neither a row of data nor likely to be prose."""
    if not reading.uncommented:
        return False
    top, is_header = reading.top_row()
    names, delimiter = header_names(top, reading.dialect), reading.dialect.delimiter
    is_row = any(x.data and x.data.line == top.line for x in rivals)
    if not is_header or is_row or len(names) != reading.width:
        return False
    if reading.is_comment(top) and (reading.width == 1 or " " in delimiter.join(names)):
        return declares_fields(top)
    is_prose = re.search("[,;] ", reading.text_of(top))
    return not is_prose or all(x is reading or x.width == 1 for x in rivals)


def _fits_every_row(reading: Reading) -> bool:
    """Whether no row from the first of the data has too many cells or too few."""
    rows = reading.full if reading.width > 1 else reading.fitting
    first, lines = reading.data.line if reading.data else 0, {row.line for row in rows}
    return all(row.line in lines for row in reading.uncommented if row.line >= first)


def _joins_numbers(reading: Reading) -> bool:
    """Whether a value could be two: 1 234, or 1,5 if commas are the likelier delimiter."""
    marks = " ," if reading.dialect.delimiter in (" ", NO_DELIMITER) else " "
    cells = (cell for row in reading.full for cell in _values(row, clocks=False))
    return any(re.search(rf"\d[{marks}]\d", cell) for cell in cells)


def _values(row: Record, *, clocks: bool) -> list[str]:
    """The row's numbers and durations. A clock may well be the time of day, which is no value."""
    return [x for x in row.cells if (is_number(x) or is_duration(x)) and (clocks or ":" not in x)]


def _accounts_for(reading: Reading, rivals: list[Reading]) -> bool:
    """Whether its values hold every digit of its rivals' values, with no joining beside text."""
    if len(rivals) == 1 or (_joins_numbers(reading) and not reading.is_all_numbers()):
        return False

    def digits(row: Record, *, clocks: bool) -> Counter[str]:
        return Counter(re.findall(r"\d+", " ".join(_values(row, clocks=clocks))))

    own = {row.line: digits(row, clocks=True) for row in reading.fitting}
    rows = (row for rival in rivals for row in rival.fitting if row.line in own)
    return all(digits(row, clocks=False) <= own[row.line] for row in rows)


def find_layout(sample: Sample, options: Options, file: str, notes: list[str]) -> Layout:
    """Work out the table from whole lines at its top."""
    reading = _choose_reading(sample, options, file)
    if not reading.uncommented:
        cause = " at its top, but only lines that begin with #" if reading.rows else ""
        raise CommandError(f"{file} has no table to read{cause}")
    if (
        sample.is_whole_file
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
