"""What a cell may look like, and the tests that are run on a whole column of cells."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cytdigest._inputs.values import Floats

MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "\\n")
MINUS_SIGN = "\u2212"
_YEARS = range(1900, 2101)
# Apostrophes, and plain, no-break and thin spaces, can only ever part thousands.
GAPS = "'\u2019 \u00a0\u2009\u202f"
OTHER_MARK = {".": ",", ",": "."}
_LONGEST_NUMBER = 1000  # Characters. It spares a long line from Python's slow patterns.


def _grammar(mark: str) -> str:
    """A pattern for numbers with this decimal mark, which both Python and Arrow can run."""
    other = OTHER_MARK[mark]
    groups = [f"[1-9][0-9]{{0,2}}(?:[{gap}][0-9]{{3}})+" for gap in (other, GAPS)]
    if mark == ".":
        groups.append("[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")  # Lakhs and crores.
    whole = "|".join(["[0-9]+", *groups])
    # A comma that ends a cell is punctuation, so it does not make thousands of 1.500.
    ending = "(?:[.][0-9]*)?" if mark == "." else "(?:,[0-9]+)?|[0-9]+,"
    digits = f"(?:(?:{whole}){ending}|[{mark}][0-9]+)"
    return f"[-+{MINUS_SIGN}]?{digits}(?:[eE][-+]?[0-9]+)?"


GRAMMARS = {mark: _grammar(mark) for mark in OTHER_MARK}
NUMBER = "|".join(GRAMMARS.values())
NUMBER_OR_INFINITY = f"{NUMBER}|(?i:[-+]?inf(?:inity)?)"
# The IP addresses that could pass for a number with points between its thousands.
ADDRESS = "[12]?[0-9]{1,2}(?:[.](?:1[0-9][0-9]|2[0-4][0-9]|25[0-5]|0[0-9][0-9])){3}"
_number = re.compile(f"(?!{ADDRESS}$)(?:{NUMBER_OR_INFINITY})").fullmatch


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return len(cell := cell.strip()) <= _LONGEST_NUMBER and _number(cell) is not None


def missing_words(extra: Sequence[str]) -> list[str]:
    """The spellings of a missing value, in lower case."""
    return [*MISSING, *(word.strip().lower() for word in extra)]


def is_text(cells: pa.Array) -> bool:
    """Whether a column holds strings."""
    return bool(pa.types.is_string(cells.type))


def is_numeric(cells: pa.Array) -> bool:
    """Whether a column's type is a kind of number, or a duration."""
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_duration)
    return any(kind(cells.type) for kind in kinds)


def matches(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    """Which cells match the pattern from end to end."""
    mask = pc.match_substring_regex(text, f"^(?:{pattern})$")
    return np.asarray(mask.fill_null(False).to_numpy(zero_copy_only=False), bool)


def floats(cells: pa.Array) -> Floats:
    """The cells as Arrow converts them, with NaN for null."""
    return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def only(cells: pa.Array, kept: pa.Array | NDArray[np.bool_]) -> pa.Array:
    """The cells, with null for those that are not kept."""
    return pc.if_else(kept, cells, pa.scalar(None, cells.type))


def present(text: pa.Array, missing: Sequence[str]) -> pa.Array:
    """Trim the cells, and turn the missing ones into nulls."""
    text = pc.utf8_trim_whitespace(text)
    return only(text, pc.invert(pc.is_in(pc.utf8_lower(text), pa.array(missing, pa.string()))))


def is_year(cell: str) -> bool:
    """Whether a number could be a year, and so the name of a column."""
    return len(cell.strip()) == 4 and cell.strip().isdecimal() and int(cell) in _YEARS


def is_mixed(cells: pa.Array) -> bool:
    """Whether a column is a JSON field of any types: a struct of each `text` and its `number`."""
    return bool(pa.types.is_struct(cells.type))


def has_lists(cells: pa.Array) -> bool:
    """Whether a column holds lists of numbers, by its type or as JSON arrays."""
    if is_mixed(cells) and cells.type.names == ["number", "text"]:
        return bool(matches(cells.field("text"), r"\[.*[0-9].*\]").any())
    return re.search(r"list<.*: (u?int|float|double)", str(cells.type)) is not None


def as_written(cells: pa.Array) -> pa.Array:
    """The cells, or the text of them if they are mixed."""
    return cells.field("text") if is_mixed(cells) else cells


def not_numbers(mixed: pa.Array) -> pa.Array:
    """The text of those mixed cells that are not JSON numbers."""
    return only(mixed.field("text"), mixed.field("number").is_null())
