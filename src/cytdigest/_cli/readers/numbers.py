"""Reading cells as numbers, with either decimal mark and without guessing."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cytdigest._cli.readers import durations
from cytdigest._cli.readers.cells import (
    ADDRESS,
    GAPS,
    GRAMMARS,
    MINUS_SIGN,
    NUMBER_OR_INFINITY,
    OTHER_MARK,
    as_written,
    floats,
    is_mixed,
    is_number,
    is_numeric,
    is_text,
    matches,
    not_numbers,
    only,
    present,
)
from cytdigest._cli.terminal import CommandError, quoted
from cytdigest._inputs.arrow import arrow_reals
from cytdigest._inputs.values import Floats

ASK = "?"  # In place of a decimal mark: even 1.234 is ambiguous.
_GLANCE = 256  # The cells in which a proof of the decimal mark is sought one by one.
# A number with a currency or a unit, or such as 12:30. A column of them is not left out silently.
_AMOUNT = (
    f"[^A-Za-z0-9]{{0,2}}(?:[A-Z]{{3}} )?(?:{NUMBER_OR_INFINITY}) ?[^0-9]{{0,5}}|[0-9]+:[0-5][0-9]"
)
_Place = Callable[[int], str]


def proved_marks(cells: pa.Array) -> Iterator[tuple[str, str]]:
    """Each cell that is a number under one decimal mark only, after that mark."""
    for cell in filter(is_number, cells.drop_null().to_pylist()):
        marks = [mark for mark, rule in GRAMMARS.items() if re.fullmatch(rule, cell.strip())]
        if len(marks) == 1 and not cell.rstrip().endswith(","):
            yield marks[0], cell


@dataclass(frozen=True)
class Census:
    """What a sample of a column holds."""

    present: int
    numbers: int
    amounts: int = 0  # Numbers, counting those such as "$5" and "12 kg".
    durations: int = 0
    zeros: int = 0  # Among the numbers beside durations: they need no unit.

    @property
    def is_numeric(self) -> bool:
        """Whether numbers and durations are at least half of the cells that are not missing."""
        return self.present > 0 and 2 * (self.numbers + self.durations) >= self.present


def take_census(cells: pa.Array, missing: Sequence[str]) -> Census:
    """Count the kinds of cell in a column."""
    if is_mixed(cells):
        text = take_census(not_numbers(cells), missing)
        more = len(cells) - cells.field("number").null_count
        zeros = text.zeros + int((floats(cells.field("number")) == 0).sum())
        return Census(
            text.present + more, text.numbers + more, text.amounts + more, text.durations, zeros
        )
    count = len(cells) - cells.null_count
    if pa.types.is_duration(cells.type):
        return Census(count, 0, durations=count)
    if not is_text(cells) or not count:
        return Census(count, count if is_numeric(cells) else 0)
    cells = present(cells, missing).drop_null()
    # Arrow compiles a pattern at each use, which adds up over thousands of columns.
    with suppress(pa.ArrowInvalid):
        return Census(len(cells), len(floats(cells)), len(cells))
    is_numeral = matches(cells, NUMBER_OR_INFINITY)
    if is_numeral.any() and matches(cells, ADDRESS)[is_numeral].all():
        return Census(len(cells), 0)
    amounts = int(matches(cells, _AMOUNT).sum())
    timed = durations.count_durations(cells)
    zeros = int(matches(cells, durations.ZERO).sum()) if timed else 0
    return Census(len(cells), int(is_numeral.sum()), amounts, timed, zeros)


class NumberParser:
    """Reads one column of one file, holding it to one decimal mark throughout."""

    def __init__(
        self, decimal: str | None, missing: Sequence[str], likely: Callable[[], str | None]
    ) -> None:
        """`likely` is asked for the mark when 1,234 or 1.234 comes before any proof of it."""
        self._mark = decimal
        self._mark_was_given = decimal is not None
        self._likely = likely
        self._missing = missing
        self._missing_numbers = [
            float(word) for word in missing if re.fullmatch(r"[-+]?\d+\.?\d*(e[-+]?\d+)?", word)
        ]

    def parse(self, cells: pa.Array, place: _Place) -> Floats:
        """Give NaN for a missing cell, and infinity for one that is not a finite number."""
        if is_mixed(cells):
            numbers = self.parse(cells.field("number"), place)
            return np.where(np.isnan(numbers), self.parse(not_numbers(cells), place), numbers)
        values = self._parse_text(cells, place) if is_text(cells) else arrow_reals(cells)
        if self._missing_numbers:
            values = np.where(np.isin(values, self._missing_numbers), np.nan, values)
        return values

    def parse_durations(self, cells: pa.Array, place: _Place) -> Floats:
        """As `parse`, in seconds. A number with no unit is not a duration."""
        if pa.types.is_duration(cells.type):
            return durations.typed_seconds(cells)
        text = present(as_written(cells).cast(pa.string()), self._missing)
        return durations.text_seconds(text, lambda amounts: self._parse_text(amounts, place))

    def _parse_text(self, cells: pa.Array, place: _Place) -> Floats:
        values = self.parse_quickly(cells)
        if values is None and self._mark is None:
            # The first cells usually prove the mark, which opens the quick way to the rest.
            self._mark = next((mark for mark, _ in proved_marks(cells[:_GLANCE])), None)
            values = self.parse_quickly(cells)
        return self.parse_fully(cells, place) if values is None else values

    def parse_quickly(self, cells: pa.Array) -> Floats | None:
        """Convert cells that need no judgement, or give None."""
        validity, offsets, buffer = cells.buffers()
        data = buffer.to_pybytes() if buffer else b""
        if self._mark != "." and b"." in data:
            return None
        if b"," in data:
            if self._mark != ",":
                return None
            buffers = [validity, offsets, pa.py_buffer(data.replace(b",", b"."))]
            cells = pa.Array.from_buffers(cells.type, len(cells), buffers, offset=cells.offset)
        if b" " in data:
            cells = pc.ascii_trim_whitespace(cells)
        # Each word for a missing value, but for those that the user adds, has an N.
        if b"n" in data or b"N" in data:
            cells = present(cells, self._missing)
        try:
            values = floats(cells)
        except pa.ArrowInvalid:
            return None
        return values if np.count_nonzero(np.isnan(values)) == cells.null_count else None

    def parse_fully(self, cells: pa.Array, place: _Place) -> Floats:
        """Convert cells in any spelling. This is the plain twin of `parse_quickly`."""
        text = present(cells, self._missing)
        fits = {mark: matches(text, grammar) for mark, grammar in GRAMMARS.items()}
        if not self._mark_was_given:
            self._settle_mark(text, fits, place)
        mark = self._mark or "."
        plain = only(text, fits[mark])
        plain = pc.replace_substring_regex(plain, f"[{OTHER_MARK[mark]}{GAPS}]", "")
        plain = pc.replace_substring(pc.replace_substring(plain, ",", "."), MINUS_SIGN, "-")
        return np.where(
            fits[mark] | text.is_null().to_numpy(zero_copy_only=False), floats(plain), np.inf
        )

    def _settle_mark(
        self, text: pa.Array, fits: dict[str, NDArray[np.bool_]], place: _Place
    ) -> None:
        """Fix the mark once a cell depends on it, and refuse a cell that proves the other."""

        def cell(flags: NDArray[np.bool_]) -> str:
            row = int(flags.argmax())
            return f"{place(row)}: {quoted(text[row].as_py())}"

        proofs = {mark: fits[mark] & ~fits[other] for mark, other in OTHER_MARK.items()}
        if proofs[","].any():
            proofs[","] &= ~matches(text, ADDRESS)
        if self._mark is None and (proof := proofs["."] | proofs[","]).any():
            self._mark = "." if proofs["."][proof.argmax()] else ","
        if self._mark is None:
            unclear = fits["."] & matches(text, ".*[.,].*")
            if not unclear.any():
                return
            self._mark = self._likely()
            if self._mark in (None, ASK):
                if self._mark is None:
                    unclear &= matches(text, ".*,.*")
                if unclear.any():
                    raise CommandError(
                        f"{cell(unclear)} is ambiguous, as it may have a thousands separator "
                        "or a decimal mark; name the decimal mark with --decimal . or --decimal ,"
                    )
                self._mark = "."
        other = OTHER_MARK[self._mark or "."]
        if proofs[other].any():
            raise CommandError(
                f"{cell(proofs[other])} needs '{other}' for its decimal mark, but other cells were "
                f"read with '{self._mark}'; name the right one with --decimal . or --decimal ,"
            )
