"""One data point of an OpenTelemetry histogram or exponential histogram, in OTLP's JSON."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from cytdigest._engine.store.bucket_lists import exponential_buckets, plain_numbers, survey
from cytdigest._histogram import HIGH, LOW, WEIGHT, Buckets, rows_between
from cytdigest._inputs.values import Floats

from . import _json
from ._record import Format


@cache
def _own_name(name: str) -> str:
    """Protobuf's JSON also allows a field's own name, which the Python SDK prints."""
    return re.sub("[A-Z]", lambda capital: f"_{capital[0].lower()}", name)


def _spellings(*names: str) -> frozenset[str]:
    return frozenset([*names, *map(_own_name, names)])


_EXPLICIT = _spellings("bucketCounts", "explicitBounds")
_EXPONENTIAL = _spellings("positive", "negative", "zeroCount")
_OF_A_POINT = _EXPLICIT | _EXPONENTIAL | _spellings("timeUnixNano")
# Fields of what holds points, and of other kinds of point. Ignoring them would read those as empty.
_NOT_OF_A_POINT = _spellings(
    *("resourceMetrics", "scopeMetrics", "metrics", "histogram", "exponentialHistogram"),
    *("dataPoints", "asDouble", "asInt", "quantileValues"),
)
_NO_RECORDED_VALUE = 1  # a flag
_LEAST_NORMAL, _LARGEST = sys.float_info.min, sys.float_info.max
# Beyond these scales every float is in one of two buckets, or every edge is 1 but for rounding.
_LEAST_SCALE, _GREATEST_SCALE = -12, 100
_FINEST_DISTINCT_SCALE = 40  # up to it, neighbouring edges are thousands of floats apart
# A writer finds an index from ln x, with a few roundings of that, and we round the edge too.
_BLUR_PER_LOGARITHM = 2.0**-50


def _field(message: _json.Document, name: str) -> Any:
    """The value of a field, or None if it is absent or null."""
    value = message.get(name)
    return message.get(_own_name(name)) if value is None else value


def _has_any(message: _json.Document, names: frozenset[str]) -> bool:
    return not names.isdisjoint(message)


def _claims(document: _json.Document) -> bool:
    if "centroids" in document or "counts" in document:  # a t-digest, whatever else it has
        return False
    return _has_any(document, _OF_A_POINT) or _has_any(document, _NOT_OF_A_POINT)


def _float(value: object, name: str) -> float:
    """Any number may be written as a string."""
    if type(value) is float:
        return value
    try:
        return float(value) if isinstance(value, str) else _json.number(value, name)
    except ValueError:
        return _json.number(value, name)  # names the cause


def _number(message: _json.Document, name: str) -> float | None:
    value = _field(message, name)
    return None if value is None else _float(value, name)


def _whole(message: _json.Document, name: str, least: float, limit: float) -> int:
    number = _number(message, name)
    if number is None:
        return 0
    if not (least <= number <= limit and number.is_integer()):
        raise ValueError(f"{name!r} is {number}, not a whole number from {least} to {limit}")
    return int(number)


def _numbers(message: _json.Document, name: str) -> Floats:
    values = _field(message, name)
    if values is None:
        return np.empty(0)
    if not isinstance(values, (list, tuple)):
        raise ValueError(f"{name!r} needs an array, not {type(values).__name__}")
    numbers = plain_numbers(tuple(values))
    return np.array([_float(value, name) for value in values]) if numbers is None else numbers


def _read(point: _json.Document) -> Buckets:
    is_point = _has_any(point, _OF_A_POINT) or "count" in point or "scale" in point or not point
    if _has_any(point, _NOT_OF_A_POINT) or not is_point:
        raise ValueError(
            "it is not one data point of a histogram; pass an item of a histogram's 'dataPoints'"
        )
    if _whole(point, "flags", 0, 2**32 - 1) & _NO_RECORDED_VALUE:
        return Buckets(np.empty((0, 3)))
    count = _whole(point, "count", 0, 2**64)
    if not _has_any(point, _EXPONENTIAL):
        rows, blur = _explicit(point, count), 0.0
    elif _has_any(point, _EXPLICIT):
        raise ValueError("it has both explicit and exponential buckets")
    else:
        rows, blur = _exponential(point)
    found = survey(rows)[0]
    if abs(found - count) > (count * 2.0**-44 if count > 2**53 else 0):  # large ones are rounded
        raise ValueError(f"its count is {count}, but its buckets hold {found:.0f}")
    total_sum = _number(point, "sum")
    if not count:  # each writer has its own placeholders for the extremes
        return Buckets(rows, sum=total_sum)
    return Buckets(rows, _number(point, "min"), _number(point, "max"), total_sum, blur=blur)


def _explicit(point: _json.Document, count: int) -> Floats:
    counts, bounds = _numbers(point, "bucketCounts"), _numbers(point, "explicitBounds")
    if not len(counts) and not len(bounds):  # a point need not have buckets
        counts = np.array([float(count)])
    if len(counts) != len(bounds) + 1:
        raise ValueError(f"it has {len(counts)} counts for {len(bounds)} bounds, not one more")
    if len(bounds) and bounds[-1] == math.inf and not counts[-1]:  # as copied from Prometheus
        counts, bounds = counts[:-1], bounds[:-1]
    rows = rows_between(counts, np.concatenate([[-math.inf], bounds, [math.inf]]), "right")
    if (np.floor(counts) != counts).any():
        raise ValueError("a count is not a whole number")
    return rows


def _exponential(point: _json.Document) -> tuple[Floats, float]:
    """Return the rows and their blur."""
    scale = min(max(_whole(point, "scale", -(2**31), 2**31 - 1), _LEAST_SCALE), _GREATEST_SCALE)
    threshold = _number(point, "zeroThreshold") or 0.0
    if not 0 <= threshold < math.inf:
        raise ValueError(f"its zero threshold is {threshold}")
    positive, inside_above = _side(point, "positive", scale, threshold)
    negative, inside_below = _side(point, "negative", scale, threshold)
    zeros = _whole(point, "zeroCount", 0, 2**64) + inside_above + inside_below

    rows = positive
    if zeros or len(negative):
        mirrored = negative[::-1].take([HIGH, LOW, WEIGHT], axis=1) * [-1, -1, 1]
        middle = [[-threshold, threshold, zeros]] if zeros else np.empty((0, 3))
        rows = np.concatenate([mirrored, middle, positive])
    tops = [side.item(at, HIGH) for side in (positive, negative) if len(side) for at in (0, -1)]
    if scale <= 0 or not tops:  # an index then comes exactly from a float's exponent
        return rows, 0.0
    return rows, _BLUR_PER_LOGARITHM * (2 + max(map(abs, map(math.log, tops))))


def _side(point: _json.Document, name: str, scale: int, threshold: float) -> tuple[Floats, float]:
    """Return the rows for the sizes of one sign's values, and the count of any buckets that lie
    inside the zero bucket."""
    side = _field(point, name)
    if side is None:
        return np.empty((0, 3)), 0.0
    if not isinstance(side, Mapping):
        raise ValueError(f"{name!r} needs an object, not {type(side).__name__}")
    counts, offset = _numbers(side, "bucketCounts"), _whole(side, "offset", -(2**31), 2**31 - 1)
    rows = exponential_buckets(counts, offset, scale)
    if not len(rows) or (
        max(threshold, 2 * _LEAST_NORMAL) < rows.item(0, LOW)
        and rows.item(-1, HIGH) <= _LARGEST
        and scale <= _FINEST_DISTINCT_SCALE
    ):
        return rows, 0.0
    if (offset + np.flatnonzero(counts)[-1]) * 2.0**-scale > sys.float_info.max_exp:
        raise ValueError(f"a {name} bucket with a count lies beyond the largest float")
    return _repaired(rows, threshold)


def _repaired(rows: Floats, threshold: float) -> tuple[Floats, float]:
    """As `_side`, for buckets that meet the zero bucket or the limits of floats."""
    lows, highs, counts = rows.T
    # Writers may count all subnormal values with the least normal one.
    lowest = lows <= math.nextafter(_LEAST_NORMAL, math.inf)
    lows[lowest], highs[lowest] = 0, highs[lowest].max(initial=_LEAST_NORMAL)
    highs = np.minimum(highs, _LARGEST)
    lows = np.fmin(np.maximum(lows, math.nextafter(threshold, math.inf)), highs)
    outside = highs > threshold
    # Buckets whose upper edges are the same float become one.
    tops, firsts, which = np.unique(highs[outside], return_index=True, return_inverse=True)
    rows = np.column_stack([lows[outside][firsts], tops, np.bincount(which, counts[outside])])
    return rows, float(counts[~outside].sum())


FORMATS = (Format("opentelemetry", "json", _claims, _read),)
