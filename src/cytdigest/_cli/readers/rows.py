"""Turning a batch's cells into values, weights and keys, refusing or counting the bad ones."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cytdigest._cli.readers.numbers import (
    NumberParser,
    is_number,
    is_numeric,
    is_text,
    missing_words,
    proved_marks,
    take_census,
)
from cytdigest._cli.readers.table import Batch, Options, Table
from cytdigest._cli.terminal import CommandError, counted, listed, quoted

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import NDArray


@dataclass(frozen=True)
class Rows:
    """What one column of a batch adds to its digests. NaN is a missing value."""

    values: NDArray[np.float64]
    weights: NDArray[np.float64] | None
    keys: pa.Array | None


class Skipped:
    """What --skip-invalid has left out, or else the error that it would have spared."""

    def __init__(self, allowed: bool) -> None:
        self._allowed = allowed
        self._counts: dict[str, int] = {}
        self._first: dict[str, str] = {}

    def add(self, kind: str, count: int, describe: Callable[[], str], hint: str = "") -> None:
        """Count bad cells or rows; `describe` says what is wrong with the first."""
        if not self._allowed:
            raise CommandError(f"{describe()}; {hint}--skip-invalid leaves out such {kind}s")
        if kind not in self._first:
            self._first[kind] = describe()
        self._counts[kind] = self._counts.get(kind, 0) + count

    def notes(self) -> list[str]:
        """A line for each kind of thing that was skipped."""
        return [
            f"skipped {counted(count, f'invalid {kind}')}; the first was {self._first[kind]}"
            for kind, count in self._counts.items()
        ]


def _as_shown(cells: pa.Array) -> pa.Array:
    return cells.field("text") if pa.types.is_struct(cells.type) else cells


class Converter:
    """Converts the batches of one file."""

    def __init__(
        self, table: Table, file: str, options: Options, skipped: Skipped, notes: list[str]
    ) -> None:
        self._table, self._file, self._options = table, file, options
        self._skipped, self._notes = skipped, notes
        self._parsers: dict[str, NumberParser] = {}
        self._rows_before = self._rows = 0

    def start(self, batch: Batch, by: str | None, weight: str | None) -> None:
        """Turn to the next batch. A field that JSON has not shown yet is None, and missing."""
        self._batch, self._weight = batch, weight
        self._rows_before, self._rows = self._rows, self._rows + batch.rows
        if batch.malformed:
            self._skipped.add(
                "row", len(batch.malformed), lambda: f"{self._file}, {batch.malformed[0]}"
            )
        self._row_keys = None if self._options.by is None else self._keys(by)
        self._weights = None if self._options.weight is None else self._numbers(weight)

    def absent_rows(self) -> Rows:
        """The rows of a column that the batch does not have."""
        return Rows(self._numbers(None), None, self._row_keys)

    def rows(self, name: str) -> Rows:
        """The usable rows of a column."""
        values, weights, keys = self._numbers(name), self._weights, self._row_keys
        bad = np.isinf(values)
        if bad.any():
            self._refuse(bad, name, "is not a number")
        if weights is not None:
            weights = np.where(np.isnan(values) & np.isnan(weights), 1.0, weights)
            unusable = ~bad & ~(np.isfinite(weights) & (weights >= 0))
            if unusable.any():
                self._refuse(unusable, self._weight, "is not a weight, a finite number from 0 up")
                bad |= unusable
        if bad.any():
            good = ~bad
            values = values[good]
            weights = None if weights is None else weights[good]
            keys = None if keys is None else keys.filter(pa.array(good))
        return Rows(values, weights, keys)

    def _refuse(self, bad: NDArray[np.bool_], name: str | None, fault: str) -> None:
        row = int(bad.argmax())

        def describe() -> str:
            if name is None:
                return (
                    f"{self._place(row)}: there is no {quoted(self._options.weight or '')} to "
                    f"weight it; its columns are {listed(self._table.names)}"
                )
            cell = _as_shown(self._batch.columns[name])[row].as_py()
            shown = "an empty cell" if cell is None else quoted(str(cell))
            why = fault
            if fault == "is not a number" and is_number(str(cell)):
                mark = self._options.decimal
                fits = mark is None or not {".", ","} & set(str(cell))
                why = "is not a finite number" if fits else f"{fault} with --decimal {mark}"
            return f"{self._place(row)}: {shown} in column {quoted(name)} {why}"

        # A word in the first row may be the real header, under a title that was taken for it.
        is_first = self._rows_before + row == 0
        may_be_header = is_first and not (self._table.typed or self._table.open_ended)
        hint = "--skip-lines passes over lines above the header, and " if may_be_header else ""
        self._skipped.add("cell", int(bad.sum()), describe, hint)

    def _place(self, row: int) -> str:
        return f"{self._file}, {self._batch.place(row)}"

    def _numbers(self, name: str | None) -> NDArray[np.float64]:
        if name is None:
            return np.full(self._batch.rows, np.nan)
        cells = self._batch.columns[name]
        others = (pa.types.is_struct, pa.types.is_boolean, pa.types.is_null)
        if not (is_text(cells) or is_numeric(cells) or any(kind(cells.type) for kind in others)):
            raise CommandError(
                f"{self._file}: column {quoted(name)} holds {cells.type}, not numbers"
            )
        if name not in self._parsers:
            self._parsers[name] = NumberParser(
                self._options.decimal,
                missing_words(self._options.missing),
                lambda: self._mark_of_other_columns,
                self._table.point_is_doubtful,
            )
        return self._parsers[name].parse(cells, self._place)

    @cached_property
    def _mark_of_other_columns(self) -> str | None:
        """The decimal mark, if the file's columns of numbers prove one and only one."""
        marks: set[str] = set()
        for cells in self._table.sample():
            census = take_census(cells, missing_words(self._options.missing))
            if census.numbers == census.present:
                marks.update(proved_marks(cells))
        if marks == {","}:
            self._notes.append(
                f"{self._file}: other columns have decimal commas, so a number such as 1.234 was "
                "read as 1234; --decimal names the mark"
            )
        return marks.pop() if len(marks) == 1 else None

    def _keys(self, name: str | None) -> pa.Array:
        """Keys are text whatever the file's type, so that 007 stays 007 and files agree."""
        if name is None:
            return pa.nulls(self._batch.rows, pa.string()).dictionary_encode()
        cells = _as_shown(self._batch.columns[name])
        if pa.types.is_floating(cells.type):
            cells = pc.if_else(pc.is_nan(cells), pa.scalar(None, cells.type), cells)
        try:
            encoded = cells.cast(pa.string()).dictionary_encode()
        except pa.ArrowException:
            raise CommandError(
                f"{self._file}: column {quoted(name)} holds {cells.type}, which cannot name groups"
            ) from None
        names = pc.utf8_trim_whitespace(encoded.dictionary)
        if not pc.all(pc.string_is_ascii(names), min_count=0).as_py():
            # Keys that look alike are one key.
            names = pc.replace_substring(names, "\u00a0", " ")
            names = pa.array([unicodedata.normalize("NFC", key) for key in names.to_pylist()])
        names = pc.if_else(pc.equal(names, ""), pa.scalar(None, pa.string()), names)
        if names.equals(encoded.dictionary):
            return encoded
        tidy = names.dictionary_encode()
        return pa.DictionaryArray.from_arrays(tidy.indices.take(encoded.indices), tidy.dictionary)
