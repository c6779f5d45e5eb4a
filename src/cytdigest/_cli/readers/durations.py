"""Reading cells such as 12ms, 1m30s and 00:01:02.5 as seconds."""

from __future__ import annotations

import re
import string
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cytdigest._cli.digits import SURE_DIGITS, rounded
from cytdigest._cli.readers.cells import NUMBER, floats, matches, only
from cytdigest._inputs.values import Floats

_SPELLINGS = {
    1e-9: "ns nsec nsecs nanosecond nanoseconds",
    1e-6: "us \u00b5s \u03bcs usec usecs \u00b5sec \u03bcsec microsecond microseconds",
    1e-3: "ms msec msecs millis millisecond milliseconds",
    1: "s sec secs second seconds",
    60: "m min mins minute minutes",
    3600: "h hr hrs hour hours",
    86400: "d day days",
}
_SECONDS_IN = {unit: seconds for seconds, units in _SPELLINGS.items() for unit in units.split()}
_SPACES = " \u00a0\u2009\u202f"


def _any_of(units: Iterable[str]) -> str:
    """A pattern for these units in any case, but for a capital alone: 5M is no duration."""
    return "|".join(unit if len(unit) == 1 else f"(?i:{unit})" for unit in units)


UNIT = _any_of(_SECONDS_IN)
_ONE_UNIT = f"(?:{NUMBER})[{_SPACES}]?(?:{UNIT})"
# These could as well be metres or millions, unless another duration stands in the same column.
_DOUBTFUL = f"(?:{NUMBER})[{_SPACES}]?m"
ZERO = "0+(?:[.,]0+)?"

_AMOUNT = "[0-9]+(?:[.,][0-9]+)?"
_SIXTIETHS = "[0-5][0-9]"
# In forms of several parts, each group is named for its unit; only pandas signs the days alone.
_FORMS = (
    # 00:01:02.5, after the days of pandas and Python (2 days, 0:01:02) or .NET (2.00:01:02).
    "(?:(?P<d>-?[0-9]+)(?: days?,? [+]?|[.]))?(?P<sign>-?)"
    f"(?P<h>[0-9]+):(?P<m>{_SIXTIETHS}):(?P<s>{_SIXTIETHS}(?:[.,][0-9]+)?)",
    # 1:02.5, which without its fraction could be hours and minutes.
    f"(?P<sign>-?)(?P<m>[0-9]+):(?P<s>{_SIXTIETHS}[.,][0-9]+)",
    # 1h2m3.5s, as Go and the shell's `time` write it, or 1 hour 2 minutes.
    "(?P<sign>-?)"
    + "".join(
        f"(?:(?P<{units[0]}>{_AMOUNT}) ?(?:{_any_of(units)}) ?)?"
        for units in map(str.split, reversed(_SPELLINGS.values()))
    ),
    # PT1M2.5S, of ISO 8601.
    "(?P<sign>-?)P(?:(?P<d>[0-9]+)D)?(?:T"
    + "".join(f"(?:(?P<{unit}>{_AMOUNT}){unit.upper()})?" for unit in "hms")
    + ")?",
)
_ANY_FORM = re.sub(r"\?P<\w+>", "?:", "|".join([_ONE_UNIT, *_FORMS]))
_TWO_CELLS = ".*[0-9],(?![0-9])"  # The comma of 84,s is a delimiter.
_duration = re.compile(f"(?=.*[0-9])(?!(?:{_DOUBTFUL})$|{_TWO_CELLS})(?:{_ANY_FORM})").fullmatch
_LONGEST_DURATION = 100  # Characters. It spares a long line from Python's slow patterns.


def is_duration(cell: str) -> bool:
    """Whether a cell can only be a duration."""
    return len(cell) <= _LONGEST_DURATION and _duration(cell.strip()) is not None


def names_period(cell: str, below: list[str]) -> bool:
    """Whether a cell such as 24h is a name: those below have no unit, or far smaller ones."""
    if not (period := re.fullmatch(r" *[0-9]+(h|d|min) *", cell)):
        return False
    largest = 1e-3 if period[1] == "min" else 1
    units = re.findall(r"[^\W\d]+|:", " ".join(filter(is_duration, below)).lower())
    return all(_SECONDS_IN.get(unit, np.inf) <= largest for unit in units)


def count_durations(text: pa.Array) -> int:
    """How many of these trimmed cells are durations."""
    found = int((matches(text, _ANY_FORM) & matches(text, ".*[0-9].*")).sum())
    return found if found and found > matches(text, _DOUBTFUL).sum() else 0


def text_seconds(text: pa.Array, read_numbers: Callable[[pa.Array], Floats]) -> Floats:
    """Give NaN for a null cell, and infinity for one that is no duration. Zero needs no unit."""
    seconds = np.where(text.is_null().to_numpy(zero_copy_only=False), np.nan, np.inf)
    seconds[matches(text, ZERO)] = 0
    if (has_one_unit := matches(text, _ONE_UNIT)).any():
        cells = only(text, has_one_unit)
        amounts = read_numbers(pc.utf8_rtrim(cells, f"{string.ascii_letters}\u00b5\u03bc{_SPACES}"))
        units = pc.utf8_ltrim(cells, f"0123456789.,+-\u2212eE'\u2019{_SPACES}").dictionary_encode()
        scales = [_SECONDS_IN.get(unit.lower(), np.inf) for unit in units.dictionary.to_pylist()]
        with np.errstate(all="ignore"):
            amounts = amounts * floats(pa.array(scales, pa.float64()).take(units.indices))
        seconds = np.where(has_one_unit & ~np.isnan(amounts), amounts, seconds)
    for form in _FORMS:
        rows = np.flatnonzero(np.isinf(seconds) & ~has_one_unit)
        if len(rows):
            seconds[rows] = _sum_of_parts(pc.extract_regex(text.take(rows), f"^(?:{form})$"))
    # Scaling leaves an error in the last place, which would print as 0.012300000000000002.
    return rounded(seconds, SURE_DIGITS)


def _sum_of_parts(parts: pa.StructArray) -> Floats:
    """The seconds of each cell that one of `_FORMS` has split, and infinity for the rest."""
    fields = dict(zip(parts.type.names, parts.flatten(), strict=True))
    is_negative = matches(fields.pop("sign"), "-")
    total, has_part = np.zeros(len(parts)), np.zeros(len(parts), bool)
    for unit, amounts in fields.items():
        is_given = floats(pc.binary_length(amounts)) > 0
        amounts = floats(pc.replace_substring(only(amounts, is_given), ",", "."))
        total += np.where(is_given, amounts * _SECONDS_IN[unit], 0)
        has_part |= is_given
    return np.where(has_part, np.where(is_negative, -total, total), np.inf)


def typed_seconds(cells: pa.Array) -> Floats:
    """The seconds of a column of one of Arrow's duration types."""
    return floats(cells.cast(pa.int64())) / round(1 / _SECONDS_IN[cells.type.unit])
