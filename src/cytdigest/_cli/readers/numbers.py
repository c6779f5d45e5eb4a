"""Reading cells as numbers, with either decimal mark and without guessing."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cytdigest._cli.terminal import CommandError, quoted

if TYPE_CHECKING:
    from numpy.typing import NDArray

    _ByMark = dict[str, NDArray[np.bool_]]

MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "\\n")
_GLANCE = 256
_MINUS_SIGN = "\u2212"
# Apostrophes, and plain, no-break and thin spaces, can only ever part thousands.
_GAPS = "'\u2019 \u00a0\u2009\u202f"
_OTHER_MARK = {".": ",", ",": "."}


def _grammar(mark: str) -> str:
    """A pattern for numbers with this decimal mark, which both Python and Arrow can run."""
    other = _OTHER_MARK[mark]
    groups = [f"[1-9][0-9]{{0,2}}(?:[{gap}][0-9]{{3}})+" for gap in (other, _GAPS)]
    if mark == ".":
        groups.append("[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")  # Lakhs and crores.
    whole = "|".join(["[0-9]+", *groups])
    digits = f"(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
    return f"[-+{_MINUS_SIGN}]?{digits}(?:[eE][-+]?[0-9]+)?"


_GRAMMARS = {mark: _grammar(mark) for mark in _OTHER_MARK}
_NUMBER = "|".join([*_GRAMMARS.values(), "(?i:[-+]?inf(?:inity)?)"])
_NUMBER_WITH_UNIT = f"[^A-Za-z0-9]{{0,2}}(?:[A-Z]{{3}} )?(?:{_NUMBER}) ?[^0-9]{{0,5}}"
_number = re.compile(_NUMBER).fullmatch


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return _number(cell.strip()) is not None


def proved_marks(cells: pa.Array) -> Iterator[str]:
    """The decimal mark of each cell that is a number under one mark only."""
    for cell in cells.drop_null().to_pylist():
        marks = [mark for mark, rule in _GRAMMARS.items() if re.fullmatch(rule, cell.strip())]
        if len(marks) == 1:
            yield marks[0]


def missing_words(extra: Sequence[str]) -> list[str]:
    """The spellings of a missing value, in lower case."""
    return [*MISSING, *(word.strip().lower() for word in extra)]


def is_text(cells: pa.Array) -> bool:
    """Whether a column holds strings."""
    return bool(pa.types.is_string(cells.type))


def is_numeric(cells: pa.Array) -> bool:
    """Whether a column's type is a kind of number."""
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    return any(kind(cells.type) for kind in kinds)


def _matches(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return _flags(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def _flags(mask: pa.Array) -> NDArray[np.bool_]:
    return np.asarray(mask.fill_null(False).to_numpy(zero_copy_only=False), bool)


def _floats(cells: pa.Array) -> NDArray[np.float64]:
    return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _present(text: pa.Array, missing: Sequence[str]) -> pa.Array:
    """Trim the cells, and turn the missing ones into nulls."""
    text = pc.utf8_trim_whitespace(text)
    absent = pc.is_in(pc.utf8_lower(text), pa.array(missing, pa.string()))
    return pc.if_else(absent, _no_text(), text)


def _not_numbers(mixed: pa.Array) -> pa.Array:
    return pc.if_else(mixed.field("number").is_null(), mixed.field("text"), _no_text())


def _no_text() -> pa.Scalar:
    return pa.scalar(None, pa.string())


@dataclass(frozen=True)
class Census:
    """What a sample of a column holds."""

    present: int
    numbers: int
    with_units: int = 0  # Numbers, counting those such as "$5" and "12 kg".

    @property
    def is_numeric(self) -> bool:
        """Whether numbers are at least half of the cells that are not missing."""
        return self.numbers > 0 and 2 * self.numbers >= self.present


def take_census(cells: pa.Array, missing: Sequence[str]) -> Census:
    """Count the kinds of cell in a column."""
    if pa.types.is_struct(cells.type):
        text = take_census(_not_numbers(cells), missing)
        numbers = len(cells) - cells.field("number").null_count
        return Census(text.present + numbers, text.numbers + numbers, text.with_units + numbers)
    if not is_text(cells):
        present = len(cells) - cells.null_count
        return Census(present, present if is_numeric(cells) else 0)
    if cells.null_count == len(cells):
        return Census(0, 0)
    cells = _present(cells, missing).drop_null()
    # Arrow compiles a pattern at each use, which adds up over thousands of columns.
    with suppress(pa.ArrowInvalid):
        return Census(len(cells), len(_floats(cells)), len(cells))
    numbers, with_units = (int(_matches(cells, x).sum()) for x in (_NUMBER, _NUMBER_WITH_UNIT))
    return Census(len(cells), numbers, with_units)


class NumberParser:
    """Reads one column of one file, holding it to one decimal mark throughout."""

    def __init__(
        self,
        decimal: str | None,
        missing: Sequence[str],
        likely: Callable[[], str | None],
        point_is_doubtful: bool,
    ) -> None:
        """`likely` is asked for the mark when 1,234 or 1.234 comes before any proof of it."""
        self._mark = decimal
        self._mark_was_given = decimal is not None
        self._likely = likely
        self._missing = missing
        self._missing_numbers = [
            float(word) for word in missing if re.fullmatch(r"[-+]?\d+\.?\d*(e[-+]?\d+)?", word)
        ]
        self._point_is_doubtful = point_is_doubtful

    def parse(self, cells: pa.Array, place: Callable[[int], str]) -> NDArray[np.float64]:
        """Give NaN for a missing cell, and infinity for one that is not a finite number."""
        if pa.types.is_struct(cells.type):  # JSON numbers mixed with other values.
            numbers = self.parse(cells.field("number"), place)
            return np.where(np.isnan(numbers), self.parse(_not_numbers(cells), place), numbers)
        if pa.types.is_decimal(cells.type):
            # Arrow's direct conversion can be one unit off in the last place.
            values = _floats(cells.cast(pa.string()))
        elif is_text(cells):
            values = self._parse_text(cells, place)
        else:
            values = _floats(cells)
        if self._missing_numbers:
            values = np.where(np.isin(values, self._missing_numbers), np.nan, values)
        return values

    def _parse_text(self, cells: pa.Array, place: Callable[[int], str]) -> NDArray[np.float64]:
        values = self.parse_quickly(cells)
        if values is None and self._mark is None:
            # The first cells usually prove the mark, which opens the quick way to the rest.
            self._mark = next(proved_marks(cells[:_GLANCE]), None)
            values = self.parse_quickly(cells)
        return self.parse_fully(cells, place) if values is None else values

    def parse_quickly(self, cells: pa.Array) -> NDArray[np.float64] | None:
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
            cells = _present(cells, self._missing)
        try:
            values = _floats(cells)
        except pa.ArrowInvalid:
            return None
        return values if np.count_nonzero(np.isnan(values)) == cells.null_count else None

    def parse_fully(self, cells: pa.Array, place: Callable[[int], str]) -> NDArray[np.float64]:
        """Convert cells in any spelling. This is the plain twin of `parse_quickly`."""
        text = _present(cells, self._missing)
        fits = {mark: _matches(text, grammar) for mark, grammar in _GRAMMARS.items()}
        if not self._mark_was_given:
            self._settle_mark(text, fits, place)
        mark = self._mark or "."
        plain = pc.if_else(pa.array(fits[mark]), text, _no_text())
        plain = pc.replace_substring_regex(plain, f"[{_OTHER_MARK[mark]}{_GAPS}]", "")
        plain = pc.replace_substring(pc.replace_substring(plain, ",", "."), _MINUS_SIGN, "-")
        return np.where(fits[mark] | _flags(text.is_null()), _floats(plain), np.inf)

    def _settle_mark(self, text: pa.Array, fits: _ByMark, place: Callable[[int], str]) -> None:
        def cell(flags: NDArray[np.bool_]) -> str:
            row = int(flags.argmax())
            return f"{place(row)}: {quoted(text[row].as_py())}"

        proofs = {mark: fits[mark] & ~fits[other] for mark, other in _OTHER_MARK.items()}
        if self._mark is None and (proof := proofs["."] | proofs[","]).any():
            self._mark = "." if proofs["."][proof.argmax()] else ","
        if self._mark is None:
            doubtful = fits["."] & _matches(text, ".*[.,].*")
            if not doubtful.any():
                return
            self._mark = self._likely()
            if self._mark is None:
                if not self._point_is_doubtful:
                    doubtful &= _matches(text, ".*,.*")
                if doubtful.any():
                    raise CommandError(
                        f"{cell(doubtful)} is ambiguous, as it may have a thousands separator "
                        "or a decimal mark; name the decimal mark with --decimal . or --decimal ,"
                    )
                self._mark = "."
        other = _OTHER_MARK[self._mark]
        if proofs[other].any():
            raise CommandError(
                f"{cell(proofs[other])} needs '{other}' for its decimal mark, but other cells were "
                f"read with '{self._mark}'; name the right one with --decimal . or --decimal ,"
            )
