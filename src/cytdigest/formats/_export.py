"""Reshapes a digest's centroids to suit another system's reader."""

from __future__ import annotations

import bisect
import math
import sys
import warnings
from functools import cache

import numpy as np

from cytdigest import scales
from cytdigest._digest import TDigest
from cytdigest._engine.single.settings import MAX_COMPRESSION, MIN_COMPRESSION
from cytdigest._inputs.values import Floats

from . import _ties

# A digest has fewer centroids than its compression. Trying more than this costs time and adds none.
_MOST_COMPRESSION_PER_ROW = 4
# Below this total, a weight of 1 reaches levels that people ask for, such as 0.999.
_LIGHT_TOTAL = 1000
_FLOAT32 = np.finfo(np.float32)


def centroids(
    digest: TDigest, *, unit_ends: bool = False, capacity: float = math.inf, join_limit: float = 0
) -> tuple[Floats, Floats]:
    """Return the means and weights to write, at most `capacity` of them.

    With `unit_ends`, the least and greatest values get centroids of weight 1. `join_limit` says
    that the reader joins neighbours until they hold `join_limit * q * (1 - q)` of the weight.
    """
    rows = _rows(digest, unit_ends)
    if len(rows) > capacity:
        rows = _finest_rows_within(digest, unit_ends, int(capacity))
    return _ties.split(rows, capacity - len(rows), join_limit)


def k2_join_limit(digest: TDigest, compression: float) -> float:
    """Return the `join_limit` of a reader that uses the k2 scale, as most do."""
    return float(scales.normalizer(digest.total_weight, compression, "k2")) / compression


def _finest_rows_within(digest: TDigest, unit_ends: bool, capacity: int) -> Floats:
    """Return the rows of the digest at the highest compression that leaves few enough."""

    @cache
    def rows_at(compression: int) -> Floats:
        coarser = TDigest(compression)
        coarser.merge(digest)
        return _rows(coarser, unit_ends)

    choices = range(MIN_COMPRESSION, min(_MOST_COMPRESSION_PER_ROW * capacity, MAX_COMPRESSION))
    # Bisection ends just past a choice that it has seen to fit, and the first always fits.
    too_fine = bisect.bisect_right(choices, capacity, lo=1, key=lambda c: len(rows_at(c)))
    return rows_at(choices[too_fine - 1])


def _rows(digest: TDigest, unit_ends: bool) -> Floats:
    """Return a row of mean, weight, low and high for each centroid."""
    table = digest.centroids()
    rows = np.column_stack([table[name] for name in ("mean", "weight", "low", "high")])
    if unit_ends and len(rows):
        rows = _mirror(_detach_least(_mirror(_detach_least(rows))))
    return rows


def _mirror(rows: Floats) -> Floats:
    means, weights, low, high = rows[::-1].T
    return np.column_stack([-means, weights, -high, -low])


def _detach_least(rows: Floats) -> Floats:
    """Split one value off the bottom of the first row, keeping the total weight and sum."""
    mean, weight, low, high = rows[0].tolist()
    if weight < 2:
        return rows
    least = low
    rest = mean + (mean - low) / (weight - 1)
    if rest > high:
        rest = high
        least = max(low, mean - (high - mean) * (weight - 1))
    return np.vstack([[least, 1.0, least, least], [rest, weight - 1, least, high], rows[1:]])


def extremes(digest: TDigest, means: Floats) -> tuple[float, float]:
    """Return min and max for a format that demands both, given the means that are written.

    An end that is only an estimate is marked as such: see `_record.unmarked_ends`. An empty digest
    gets the infinities that JVM digests start from.
    """
    if not len(means):
        return math.inf, -math.inf
    known = known_totals(digest)
    return (
        known.get("min", math.nextafter(means[0], -sys.float_info.max)),
        known.get("max", math.nextafter(means[-1], sys.float_info.max)),
    )


def has_exact_ends(digest: TDigest) -> bool:
    """Tell whether min and max are known, rather than estimated from another system's centroids."""
    return {"min", "max"} <= known_totals(digest).keys()


def known_totals(digest: TDigest) -> dict[str, float]:
    """Return sum, min and max, for formats that can leave out an overflow or a guessed extreme."""
    least, greatest = digest.quantile_bounds(0.0), digest.quantile_bounds(1.0)
    totals = {"sum": digest.sum, "min": least[0], "max": greatest[1]}
    if "blur_share" in digest._export()[0]:  # an end may be only a bucket's edge
        totals["min"] = least[0] if least[0] == least[1] else math.nan
        totals["max"] = greatest[0] if greatest[0] == greatest[1] else math.nan
    return {key: value for key, value in totals.items() if math.isfinite(value)}


def has_whole_weights(digest: TDigest) -> bool:
    """Tell whether every centroid weighs a whole number."""
    return not np.any(digest.centroids()["weight"] % 1)


def warn_if_light(weights: Floats, reader: str) -> None:
    """Warn for a reader that gives its min and its max a weight of 1 each, whatever they weigh."""
    total = weights.sum()
    if len(weights) > 1 and min(weights[0], weights[-1]) < 1 and total < _LIGHT_TOTAL:
        levels = "at every level" if total <= 2 else f"within {1 / total:.2g} of level 0 or 1"
        warnings.warn(
            f"{reader} takes a weight of 1 for one value, and the total weight is only {total:.3g},"
            f" so it will answer the minimum or the maximum {levels}. Scale the weights up"
            " first, as with d.decay(1e6 / d.total_weight).",
            stacklevel=4,  # past the writer and `dumps`
        )


def require_whole(weights: Floats, *, bits: int) -> None:
    """Refuse weights that do not fit an unsigned integer of so many bits."""
    fractional = weights[weights % 1 != 0]
    if len(fractional):
        raise ValueError(f"it needs whole weights, and a centroid weighs {fractional[0]}")
    if np.any(weights >= 2.0**bits):
        raise ValueError(f"it needs weights below 2**{bits}, and one is {weights.max():.17g}")


def whole_total(weights: Floats, *, bits: int) -> int:
    """Return the exact total of whole weights, refusing one that needs more bits."""
    require_whole(weights, bits=bits)
    total = sum(map(int, weights.tolist()))
    if total >= 2**bits:
        raise ValueError(f"it needs a total weight below 2**{bits}, not {total}")
    return total


def require_float32_values(digest: TDigest) -> None:
    """Refuse values that float32 would turn into infinities, or all into zeros."""
    largest = max(abs(digest.min), abs(digest.max))
    if largest > float(_FLOAT32.max) or 0 < largest < float(_FLOAT32.tiny):
        raise ValueError(f"it stores float32, and values of size {largest} are out of that range")


def require_float32_weights(weights: Floats) -> None:
    """Refuse weights that float32 would turn into infinities or zeros."""
    if np.any((weights > float(_FLOAT32.max)) | (weights < float(_FLOAT32.tiny))):
        raise ValueError("it stores float32, and a weight is out of that range")
