"""Units that stand in a column of their own, after their numbers, as in ``950 ms``."""

from __future__ import annotations

import dataclasses
import re
from collections import defaultdict
from itertools import pairwise

import pyarrow.compute as pc

from cytdigest._cli.names import fold
from cytdigest._cli.readers.cells import is_number
from cytdigest._cli.readers.durations import UNIT
from cytdigest._cli.readers.table import Batch, Options, Table
from cytdigest._cli.terminal import listed, quoted

_TIME_UNIT = re.compile(UNIT)
_ANY_UNIT = re.compile(f"{UNIT}|(?i:[kmgt]i?b(?:ps|/s|it)?|bytes?)|B|[mk]?g|[mck]m")
# Under a column's name: any of those, anything in brackets or with a unit's signs, or a common one.
_IN_ROW_OF_UNITS = re.compile(
    rf"{_ANY_UNIT.pattern}|[(\[].*[)\]]|[^#]*[^\W\d]/[^\W\d]\S*|.*[%°²³].*|[-$€£KCF]"
    r"|[µumkMG]?(?:[VAWJNLl]|Wh|Hz|Pa|bar|mol)|hPa|dB\w?|(?i:deg\w*|yr|mo|dy|mn|utc|yy\S*|hh\S*"
    r"|ft|in|mi|lbs?|mph|kts?|knots|psi|psu|rpm|pp[mb]|rad|usd|eur|percent|count|met(?:er|re)s)"
)


def are_units(cells: list[str]) -> bool:
    """Whether a row has no number, and units in two of its cells or in all that are filled."""
    words = [word for cell in cells if (word := cell.strip().removeprefix("#"))]
    units = [x for x in words if _IN_ROW_OF_UNITS.fullmatch(x) and x.lower() != "n/a"]
    is_enough = len(units) >= min(2, len(words)) and set(units) > set(units) & {"-"}
    return is_enough and not any(map(is_number, words))


class UnitColumns:
    """Joins mixed units of time to the numbers that a space parted them from, or else warns."""

    def __init__(self, table: Table, file: str, options: Options, notes: list[str]) -> None:
        self._file, self._notes = file, notes
        self._unit_column: dict[str, str] = {}  # For each column of numbers that has one.
        self._joined: set[str] = set()  # Those that are read with their units, as durations.
        self._units_seen: dict[str, set[str]] = defaultdict(set)  # Beside each of the others.
        keys = set(map(fold, options.by))
        for position, (name, after) in enumerate(pairwise(table.sample), 2):
            first = table.sample[after][0].as_py().strip()
            if not _ANY_UNIT.fullmatch(first) or keys & {fold(after), str(position)}:
                continue
            units = {unit.strip() for unit in table.sample[after].to_pylist()} - {""}
            has_numbers = any(map(is_number, table.sample[name].to_pylist()))
            if has_numbers and all(map(_ANY_UNIT.fullmatch, units)):
                self._unit_column[name] = after
                mixes_times = len(units) > 1 and all(map(_TIME_UNIT.fullmatch, units))
                if mixes_times and table.delimiter == " ":
                    self._joined.add(name)

    def with_units(self, wanted: list[str]) -> list[str]:
        """The wanted columns, and those that hold their units."""
        units = (self._unit_column[name] for name in wanted if name in self._unit_column)
        return list(dict.fromkeys([*wanted, *units]))

    def apply(self, batch: Batch) -> Batch:
        """The batch with its units joined. Units that differ and are not joined get a note."""
        columns = dict(batch.columns)
        for name in self._unit_column.keys() & columns:
            numbers, units = columns[name], columns[self._unit_column[name]]
            if name in self._joined:
                joined = pc.binary_join_element_wise(numbers, units.fill_null(""), "")
                is_amount = pc.match_substring_regex(numbers, "[0-9]")
                columns[name] = pc.if_else(is_amount, joined, numbers)
            elif len(seen := self._units_seen[name]) < 2:
                words = map(str.strip, units.drop_null().unique().to_pylist())
                seen.update(filter(_ANY_UNIT.fullmatch, words))
                if len(seen) > 1:
                    self._notes.append(
                        f"{self._file}: warning: column {quoted(name)} mixes the units "
                        f"{listed(sorted(seen))}, which were not converted; "
                        f"--by {quoted(self._unit_column[name])} keeps them apart"
                    )
        return dataclasses.replace(batch, columns=columns)
