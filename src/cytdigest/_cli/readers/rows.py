"""Turning a batch's cells into values, weights and keys, refusing or counting the bad ones."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cytdigest._cli.readers.cells import (
    as_written,
    is_mixed,
    is_number,
    is_numeric,
    is_text,
    missing_words,
    only,
)
from cytdigest._cli.readers.columns import Selection
from cytdigest._cli.readers.durations import is_duration
from cytdigest._cli.readers.numbers import ASK, NumberParser, proved_marks, take_census
from cytdigest._cli.readers.table import Batch, Options
from cytdigest._cli.terminal import CommandError, counted, listed, quoted
from cytdigest._inputs.values import Floats

_NO_WEIGHT = "is not a weight, a finite number from 0 up"


@dataclass(frozen=True)
class Rows:
    """What one column of a batch adds to its digests. NaN is a missing value."""

    values: Floats
    weights: Floats | None
    keys: list[pa.Array]


class Skipped:
    """What --skip-invalid has left out, or else the error that it would have spared."""

    def __init__(self, allowed: bool) -> None:
        self._allowed = allowed
        self._counts: dict[str, int] = {}
        self._first: dict[tuple[str, str], str] = {}

    def add(
        self, kind: str, within: str, count: int, describe: Callable[[], str], hint: str = ""
    ) -> None:
        """Count the bad rows of a file, or cells of a column. `describe` tells of the first."""
        if not self._allowed:
            raise CommandError(f"{describe()}; {hint}--skip-invalid leaves out such {kind}s")
        if (kind, within) not in self._first:
            self._first[kind, within] = describe()
        self._counts[kind] = self._counts.get(kind, 0) + count

    def refuse_if_any(self, kind: str, within: str) -> None:
        """Refuse a file or a column that gave nothing, if that is because all was skipped."""
        if first := self._first.get((kind, within)):
            raise CommandError(
                f"every {kind} of {quoted(within)} was skipped or missing; the first was {first}"
            )

    def notes(self) -> list[str]:
        """A line for each kind of thing that was skipped."""
        first = {kind: text for (kind, _), text in reversed(self._first.items())}
        return [
            f"skipped {counted(count, f'invalid {kind}')}; the first was {first[kind]}"
            for kind, count in self._counts.items()
        ]


class Converter:
    """Converts the batches of one file."""

    def __init__(
        self, selection: Selection, options: Options, skipped: Skipped, notes: list[str]
    ) -> None:
        self._selection, self._table, self._file = selection, selection.table, selection.file
        self._options, self._skipped, self._notes = options, skipped, notes
        self._parsers: dict[str, NumberParser] = {}
        self._missing = missing_words(options.missing)
        self._rows_before = self._rows = 0

    def start(self, batch: Batch) -> None:
        """Turn to the next batch. A field that JSON has not shown yet is None, and missing."""
        self._batch, self._weight = batch, self._selection.weight
        self._rows_before, self._rows = self._rows, self._rows + batch.rows
        if rows := batch.malformed:
            self._skipped.add("row", self._file, len(rows), lambda: f"{self._file}, {rows[0]}")
        self._row_keys = [self._keys(name) for name in self._selection.by]
        self._weights = None if self._options.weight is None else self._numbers(self._weight)

    def absent_rows(self) -> Rows:
        """The rows of a column that the batch does not have."""
        return Rows(self._numbers(None), np.ones(self._batch.rows), self._row_keys)

    def rows(self, label: str, name: str) -> Rows:
        """The usable rows of a column."""
        values, weights, keys = self._numbers(name), self._weights, self._row_keys
        bad = np.isinf(values)
        if bad.any():
            self._refuse(bad, label, name)
        if weights is not None:
            weights = np.where(np.isnan(values) & np.isnan(weights), 1.0, weights)
            unusable = ~bad & ~(np.isfinite(weights) & (weights >= 0))
            if unusable.any():
                self._refuse(unusable, label, self._weight, is_weight=True)
                bad |= unusable
        if bad.any():
            good = ~bad
            values = values[good]
            weights = None if weights is None else weights[good]
            keys = [key.filter(pa.array(good)) for key in keys]
        return Rows(values, weights, keys)

    def _refuse(
        self, bad: NDArray[np.bool_], label: str, name: str | None, *, is_weight: bool = False
    ) -> None:
        """Stop at the first of a column's bad cells, or with --skip-invalid count them."""
        row, hint = int(bad.argmax()), ""
        if name is None:
            problem = (
                f"there is no {quoted(self._options.weight or '')} to weight it; "
                f"its columns are {listed(self._table.names)}"
            )
        else:
            cell = as_written(self._batch.columns[name])[row].as_py()
            shown, text = "an empty cell" if cell is None else quoted(str(cell)), str(cell).strip()
            fault = _NO_WEIGHT if is_weight else self._fault(text, name)
            problem = f"{shown} in column {quoted(name)} {fault}"
            is_first = self._rows_before + row == 0 and bool(self._table.delimiter)
            if text == "-" and not is_weight:
                hint = "--missing=- reads it as missing, as logs mean it, and "
            elif is_first and not (text[:1].isdigit() or is_number(text)):
                # It may be the real header, under a title that was taken for it.
                hint = "--skip-lines passes over lines above the header, and "
        if bad.all() and not (self._options.skip_invalid or self._rows_before):
            # Skipping would leave nothing, so it is not advised.
            advice = hint and f"; {hint.removesuffix(', and ')}"
            raise CommandError(f"{self._place(row)}: {problem}{advice}")
        self._skipped.add(
            "cell", label, int(bad.sum()), lambda: f"{self._place(row)}: {problem}", hint
        )

    def _fault(self, cell: str, name: str) -> str:
        """Why a cell is not a value of its column."""
        if name in self._selection.in_seconds:
            return "has no unit, unlike other cells" if is_number(cell) else "is no duration"
        if is_duration(cell):
            return "is a duration, but other cells have no unit"
        if is_number(cell):
            mark = self._options.decimal
            fits = mark is None or not {".", ","} & set(cell)
            return "is not a finite number" if fits else f"is not a number with --decimal {mark}"
        if cell[:1].isdigit():
            return "is not a number, nor a duration such as 5min or 00:12:30"
        return "is not a number"

    def _place(self, row: int) -> str:
        return f"{self._file}, {self._batch.place(row)}"

    def _numbers(self, name: str | None) -> Floats:
        """A column of the batch, with NaN for a missing cell and infinity for a bad one."""
        if name is None:
            return np.full(self._batch.rows, np.nan)
        cells = self._batch.columns[name]
        is_readable = is_text(cells) or is_numeric(cells) or is_mixed(cells)
        if not (is_readable or cells.type in (pa.bool_(), pa.null())):
            raise CommandError(
                f"{self._file}: column {quoted(name)} holds {cells.type}, not numbers"
            )
        if name not in self._parsers:
            mark, missing = self._options.decimal, self._missing
            self._parsers[name] = NumberParser(mark, missing, lambda: self._likely_mark)
        if name in self._selection.in_seconds:
            return self._parsers[name].parse_durations(cells, self._place)
        return self._parsers[name].parse(cells, self._place)

    @cached_property
    def _likely_mark(self) -> str | None:
        """The decimal mark that the file's columns of numbers prove, ASK, or else None."""
        marks, has_decimal_comma = set[str](), False
        for name, cells in self._table.sample.items():
            census = take_census(cells, self._missing)
            if census.numbers == census.present and name not in self._selection.by:
                for mark, cell in proved_marks(cells):
                    marks.add(mark)
                    has_decimal_comma |= mark == "," and "," in cell
        delimiter = self._table.delimiter
        if marks == {"."}:
            return "."
        if marks != {","}:
            return ASK if delimiter == ";" else None
        # 1.200.300 may be a version, and "1,2" between commas may be a list: neither is proof.
        if delimiter == ",":
            return ASK if has_decimal_comma else None
        if not has_decimal_comma:
            return ASK
        self._notes.append(
            f"{self._file}: other columns have decimal commas, so a number such as 1.234 was "
            "read as 1234; --decimal names the mark"
        )
        return ","

    def _keys(self, name: str | None) -> pa.Array:
        """Keys are text whatever the file's type, so that 007 stays 007 and files agree."""
        if name is None:
            return pa.nulls(self._batch.rows, pa.string())
        cells = as_written(self._batch.columns[name])
        if pa.types.is_floating(cells.type):
            cells = only(cells, pc.invert(pc.is_nan(cells)))
        try:
            keys = cells.cast(pa.string())
        except pa.ArrowException:
            raise CommandError(
                f"{self._file}: column {quoted(name)} holds {cells.type}, which cannot name groups"
            ) from None
        codes = np.frombuffer(keys.buffers()[2] or b"", np.int8)  # Negative beyond ASCII.
        if (least := codes.min(initial=127)) <= ord(" "):
            keys = pc.utf8_trim_whitespace(keys)
        if least < 0:
            # Keys that look alike are one key.
            encoded = keys.dictionary_encode()
            names = pc.replace_substring(encoded.dictionary, "\u00a0", " ").to_pylist()
            names = pa.array([unicodedata.normalize("NFC", key) for key in names], pa.string())
            keys = names.take(encoded.indices)
        is_filled = pc.binary_length(keys).cast(pa.bool_())
        return keys if pc.all(is_filled).as_py() else only(keys, is_filled)
