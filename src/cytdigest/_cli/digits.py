"""Reading one number, and rounding whole arrays of them so that no false digit is printed."""

from __future__ import annotations

import decimal
import functools
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cytdigest._inputs.values import Floats

DOWN, NEAREST, UP = -1, 0, 1
TABLE_DIGITS = 6
SURE_DIGITS = 15  # A float keeps any decimal of this many significant digits.
_ALL_DIGITS = 17  # This many tell any two floats apart.
_EXACT_WHOLE = 2.0**53  # A float keeps any whole number below this.
_EXACT_POWERS = np.array([float(10**power) for power in range(23)])


def finite_number(text: str) -> float | None:
    """The text as Python reads it, or None if it is no finite number."""
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


@functools.lru_cache(maxsize=16)  # Neighbouring figures are often the same.
def round_one(value: float, digits: int, direction: int) -> float:
    """Round to significant digits, but keep a whole part that is exact. The twin of `rounded`."""
    if abs(value) >= _EXACT_WHOLE:
        digits = min(digits, SURE_DIGITS)
    elif abs(value) >= 1:
        digits = max(digits, len(str(int(abs(value)))))
    result = float(f"{value:.{digits}g}")
    if (result - value) * direction < 0:
        way = decimal.ROUND_CEILING if direction == UP else decimal.ROUND_FLOOR
        result = float(decimal.Context(digits, way).create_decimal(value))
    return result if math.isfinite(result) else value


@np.errstate(all="ignore")
def rounded(values: Floats, digits: ArrayLike, direction: ArrayLike = NEAREST) -> Floats:
    """Round each value to its significant digits: DOWN, UP or to the NEAREST."""
    values, digits, direction = np.broadcast_arrays(values, digits, direction)
    sizes = np.abs(values)
    is_kept = ~np.isfinite(values) | ((values == np.rint(values)) & (sizes < _EXACT_WHOLE))
    places = digits - 1 - np.floor(np.log10(np.where(is_kept, 1, sizes))).astype(int)
    scale = _EXACT_POWERS.take(places, mode="clip")
    scaled = values * scale
    units = np.rint(scaled)
    # Left to `round_one`: ties, and whatever the arithmetic here does not hold exactly.
    is_hard = (np.abs(scaled - units) == 0.5) | (np.abs(scaled) >= 10.0**SURE_DIGITS)
    is_hard |= (places >= len(_EXACT_POWERS)) | (np.abs(scaled) <= _EXACT_POWERS[digits - 1])
    units += direction * ((units / scale - values) * direction < 0)
    result = np.where(is_kept, values, units / scale)
    if (is_hard := is_hard & ~is_kept).any():
        hard = (array[is_hard].tolist() for array in (values, digits, direction))
        result[is_hard] = list(map(round_one, *hard))
    return result


def table_text(value: float) -> str:
    """Write a rounded number for people. An exponent stands for digits that are not known."""
    if math.isnan(value):
        return "-"
    if abs(value) >= _EXACT_WHOLE:
        return np.format_float_scientific(value, trim="-")
    return repr(value + 0.0).removesuffix(".0")


@np.errstate(all="ignore")
def enough_digits(low: Floats, high: Floats) -> NDArray[np.intp]:
    """Enough digits to tell apart values that are far from zero but near each other."""
    spread = np.fmin((high - low) / np.maximum(np.abs(low), np.abs(high)), 1.0)
    enough = np.minimum(TABLE_DIGITS + np.floor(-np.log10(spread)), _ALL_DIGITS)
    return np.where(low == high, SURE_DIGITS, enough).astype(np.intp)
