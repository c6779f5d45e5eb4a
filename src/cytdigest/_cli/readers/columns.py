"""Choosing the columns to summarise, and keeping them the same from file to file."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache

import pyarrow as pa

from cytdigest._cli.names import find_column, fold
from cytdigest._cli.readers.cells import has_lists, is_number, is_numeric, matches, missing_words
from cytdigest._cli.readers.durations import is_duration
from cytdigest._cli.readers.numbers import Census, take_census
from cytdigest._cli.readers.table import NEARLY_ALL, Batch, Options, Table
from cytdigest._cli.terminal import CommandError, listed, quoted

_SAMPLE_CELLS = 2000  # Enough to tell what most of a column is.
_DATE = " *[0-9]{1,4}[-/.]([0-9]{1,2}|[A-Za-z]{3})[-/.][0-9]{1,4} *"
_TIME_OF_DAY = " *([01]?[0-9]|2[0-3]):[0-9]{2}:[0-9]{2}([.,][0-9]+)? *"
_Censuses = Callable[[str], Census]


def _sample_census(cells: pa.Array, options: Options) -> Census:
    """Judge a column by cells spread through a batch, or by all if those show no number."""
    missing = missing_words(options.missing)
    step = len(cells) // _SAMPLE_CELLS
    if step > 1:
        census = take_census(cells.take(pa.array(range(0, len(cells), step))), missing)
        if census.is_numeric or census.present > _SAMPLE_CELLS // 2:
            return census
    return take_census(cells, missing)


class Selection:
    """The columns of all the files, and where they are in the file being read.

    A label is a column's name in the results. Each file may spell the name in its own way.
    """

    def __init__(self, options: Options, notes: list[str]) -> None:
        self._options, self._notes = options, notes
        # From each word of the options to the name it stands for: a position becomes a name.
        self._name_asked = {word: word for word in options.named}
        self._labels: list[str] = []  # Without --column: all that the files have shown.
        self._numeric_labels: set[str] = set()
        self._text_labels: set[str] = set()
        self._labels_of_file: dict[str, set[str]] = {}
        self._is_in_seconds: dict[str, bool] = {}  # For each label that has shown values.

    def start(self, table: Table, file: str) -> None:
        """Turn to the next file, and find the columns in it."""
        self.table, self.file = table, file
        self._dropped: set[str] = set()  # The labels that hold text in this file.
        self._has_unit_settled: set[str] = set()
        self.in_seconds: set[str] = set()  # The names in this file that hold durations.
        self.values: dict[str, str] = {}  # From label to the name in this file.
        self._match(required=not table.open_ended)

    def wanted(self) -> list[str]:
        """The names to read from the file now."""
        if len(self.table.names) > self._names_matched:  # JSON has shown more fields.
            self._match(required=False)
        names = (*self.values.values(), *self.by, self.weight)
        return list(dict.fromkeys(name for name in names if name is not None))

    def _match(self, required: bool) -> None:
        """Find the keys, the weight and the values among the names that the file has shown."""
        options, self._names_matched = self._options, len(self.table.names)
        self.by = [self._find(asked, required) for asked in options.by]
        self.weight = self._find(options.weight, required)
        if repeated := [name for name in self.by if name is not None and self.by.count(name) > 1]:
            raise CommandError(f"--by names the column {quoted(repeated[0])} twice")
        if options.columns:
            found = {asked: self._find(asked, required) for asked in options.columns}
            self.values = {
                self._name_asked[asked]: name for asked, name in found.items() if name is not None
            }
            return
        names = [name for name in self.table.names if name not in (*self.by, self.weight)]
        # Another file's spelling of a name is the same column, unless this file has both.
        exact, present = set(self._labels), set(self.table.names)
        spelled = {fold(label): label for label in self._labels if label not in present}
        self.values = {}
        for name in names:
            label = name if name in exact else spelled.pop(fold(name), name)
            if label not in exact:
                self._labels.append(label)
            self._labels_of_file.setdefault(self.file, set()).add(label)
            if label not in self._dropped:
                self.values[label] = name

    def _find(self, asked: str | None, required: bool) -> str | None:
        """The file's name for a column that an option gave by name or by position."""
        if asked is None:
            return None
        names, wanted = self.table.names, self._name_asked[asked]
        name = find_column(wanted, names, self.file)
        is_position = re.fullmatch("[1-9][0-9]{0,5}", wanted) and int(wanted) <= len(names)
        if name is None and is_position and not self.table.open_ended:
            name = self._name_asked[asked] = names[int(wanted) - 1]
        if name is None and required:
            raise CommandError(
                f"{self.file} has no column {quoted(wanted)}; its columns are {listed(names)}"
            )
        return name

    def review(self, batch: Batch) -> None:
        """Judge each column when its first values show: is it wanted, and is it in seconds?"""
        census_of = cache(lambda name: _sample_census(batch.columns[name], self._options))
        if not self._options.columns:
            self._drop_text(batch, census_of)
        for label, name in [*self.values.items(), (self._options.weight, self.weight)]:
            if label is not None and name is not None and name not in self._has_unit_settled:
                self._settle_unit(label, name, batch, census_of)

    def _settle_unit(self, label: str, name: str, batch: Batch, census_of: _Censuses) -> None:
        """Hold a column to plain numbers or to durations, since 340 beside 12ms has no meaning."""
        if self.table.typed and pa.types.is_nested(batch.columns[name].type):
            return
        census = census_of(name)
        if not (census.numbers or census.durations):
            return
        self._has_unit_settled.add(name)
        is_in_seconds = census.durations > census.numbers - census.zeros
        if self._is_in_seconds.setdefault(label, is_in_seconds) != is_in_seconds:
            raise CommandError(
                f"{self.file}: column {quoted(name)} holds durations in one file and numbers "
                "with no unit in another"
            )
        if is_in_seconds:
            self.in_seconds.add(name)
            self._notes.append(f"column {quoted(label)} holds durations, which are read as seconds")

    def _is_time_of_day(self, name: str) -> bool:
        """Whether a column is the clock of a log, and so no duration."""
        sample, names = self.table.sample, self.table.names
        if not (sample and (fold(name) in ("time", "timestamp") or name.isdecimal())):
            return False
        if matches(sample[name], _TIME_OF_DAY).mean() < NEARLY_ALL:
            return False
        if position := names.index(name):
            return bool(matches(sample[names[position - 1]], _DATE).mean() >= NEARLY_ALL)
        times = sample[name].to_pylist()
        others = (cells[0].as_py() for other, cells in sample.items() if other != name)
        has_values = any(is_number(cell) or is_duration(cell) for cell in others)
        return has_values and len(times) > 1 and times == sorted(times)

    def _drop_text(self, batch: Batch, census_of: _Censuses) -> None:
        """Leave out the columns that turn out not to hold numbers."""
        # A lone column of text can only be meant as numbers, so its bad cells are errors.
        is_alone = len(self.table.names) == 1 and not self.table.open_ended
        for label, name in list(self.values.items()):
            if label in self._numeric_labels:
                continue
            if self.table.typed:
                census = Census(1, int(is_numeric(batch.columns[name])))
            else:
                census = census_of(name)
            if is_clock := census.durations > 0 and self._is_time_of_day(name):
                self._notes.append(
                    f"{self.file}: left out column {quoted(name)} as the time of day; --column "
                    "reads it as durations"
                )
            if (census.is_numeric and not is_clock) or is_alone:
                if label in self._text_labels:
                    raise CommandError(
                        f"{self.file}: column {quoted(name)} holds numbers here but text in an "
                        "earlier file; choose the columns with --column"
                    )
                self._numeric_labels.add(label)
            elif census.present:
                self._text_labels.add(label)
                self._dropped.add(label)
                del self.values[label]
                is_amounts = 2 * census.amounts >= census.present or has_lists(batch.columns[name])
                if (census.numbers or census.durations or is_amounts) and not is_clock:
                    self._notes.append(
                        f"{self.file}: left out column {quoted(name)}, since most of its cells "
                        "are not plain numbers; --column shows which"
                    )

    def finish_file(self) -> None:
        """Refuse a file that never showed a column that was asked for."""
        self._match(required=True)

    def finish(self) -> list[str]:
        """The labels to report, in order."""
        if self._options.columns:
            return list(dict.fromkeys(self._name_asked[name] for name in self._options.columns))
        labels = [label for label in self._labels if label in self._numeric_labels]
        if not labels and not self._text_labels:
            raise CommandError(f"found no values in {', '.join(self._labels_of_file) or self.file}")
        if not labels:
            raise CommandError(
                f"found no column of numbers among {listed(self._labels)}; "
                "--column NAME shows why a column is not one"
            )
        for file, present in self._labels_of_file.items():
            if absent := [label for label in labels if label not in present]:
                self._notes.append(f"{file} has no column {listed(absent)}")
        judged = self._numeric_labels | self._text_labels
        if empty := [x for x in self._labels if x not in judged and not x.isdecimal()]:
            self._notes.append(f"left out for having no values: {listed(empty)}")
        return labels
