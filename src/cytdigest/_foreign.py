"""Estimates, from bare means and weights, all else that a digest holds."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cytdigest._engine.single.settings import DEFAULT_COMPRESSION, compression_holding
from cytdigest._estimate import Estimate, checked_count, header_of, optional_number, vector
from cytdigest._inputs.values import Floats

_Mask = NDArray[np.bool_]

_LARGEST = sys.float_info.max
_EXACT_WEIGHT = 2.0**53  # whole weights add without rounding up to this total

# How far rounding may have carried a mean past min or max, as a share of the largest value.
_DRIFT, _FLOAT32_DRIFT = 1e-9, 2.0**-21
# A centroid reaches at most this many times further to one side of its mean than to the other.
# More would follow skewed data better, and reach further into gaps where there are no values.
_MAX_SKEW = 4.0
# A whole mean is a sign of integer data only below this: float32 rounds many larger ones whole.
_MAX_TELLTALE_INTEGER = 2.0**20
# The share of the weight that must lie on whole means for the data to be taken as integers. Less
# would allow more mixed centroids, and mistake more fractional data.
_MIN_SHARE_ON_INTEGERS = 0.9
# With fractional weights, the room that one value takes, as a share of the lightest centroid's.
_POINT_WIDTH = 1e-6


def estimate(
    means: ArrayLike,
    weights: ArrayLike,
    *,
    min: float | None = None,
    max: float | None = None,
    compression: float | None = None,
    scale: str = "k2",
    sum: float | None = None,
    count: int | None = None,
    rounded_means: bool = False,
    estimated_ends: bool = False,
) -> Estimate:
    """Describe a digest that has these centroids, with estimated ranges and no certainty.

    `sum` and `count` are the producer's own totals, if it kept any. `rounded_means` says that
    the means were stored as float32, and `estimated_ends` that values may lie beyond min and max.
    """
    means, weights = _checked(means, weights)
    least, greatest = optional_number(min, "min"), optional_number(max, "max")
    if not len(means):
        compression = DEFAULT_COMPRESSION if compression is None else compression
        return Estimate(compression, scale, {}, np.empty(0))

    # Values may span the whole float range; each step that can overflow clamps its result.
    with np.errstate(all="ignore"):
        total = float(weights.sum())
        if total == math.inf:
            raise ValueError("the total weight overflows")
        one_value_each = count == len(means) and (least, greatest) == (means[0], means[-1])
        count = checked_count(count, total, len(means))
        drift = _FLOAT32_DRIFT if rounded_means else _DRIFT
        means = _within_ends(means, weights, least, greatest, drift)
        means, weights, tied = _combine_ties(means, weights)
        points = _single_valued(means, weights, tied, least, greatest) | one_value_each
        low, high = _estimated_ranges(means, weights, points, least, greatest)
        if sum is None or not low[0] <= sum / total <= high[-1]:
            sum = float(np.clip(means @ (weights / total), low[0], high[-1]) * total)

    doubt_below, doubt_above = np.full((2, len(means)), total)
    if low[0] == least and not estimated_ends:
        doubt_below[0] = 0
    if high[-1] == greatest and not estimated_ends:
        doubt_above[-1] = 0
    if compression is None:
        compression = compression_holding(
            len(means), total if _are_whole(weights) else count, scale
        )
    table = np.column_stack([low, high, means, weights, doubt_below, doubt_above])
    return Estimate(compression, scale, _estimated_header(table, count, sum), table)


def _estimated_header(table: Floats, count: int, total_sum: float) -> dict[str, Any]:
    """Return the statistics that the engine keeps beside a table, as far as it gives them."""
    low, high, means, weights, *doubts = table.T
    with np.errstate(all="ignore"):
        total = float(weights.sum())
        shares = weights / total
        mean = total_sum / total if total and math.isfinite(total_sum) else shares @ means
        # A centroid's weight is taken as even between its mean and each end.
        variance = shares @ ((means - mean) ** 2 + (means - low) * (high - means) / 3)
    whole = bool(
        total < _EXACT_WEIGHT
        and all(np.array_equal(column, np.floor(column)) for column in (weights, *doubts))
        and np.all((weights > 1) | (low == high))
    )
    roundings = 0 if whole else len(table)
    return header_of(count, total, total_sum, float(mean), float(variance), roundings=roundings)


def _checked(means: ArrayLike, weights: ArrayLike) -> tuple[Floats, Floats]:
    """Return the centroids that have weight, sorted by mean."""
    means, weights = vector(means, "means"), vector(weights, "weights")
    if len(means) != len(weights):
        raise ValueError(f"there are {len(means)} means but {len(weights)} weights")
    _require(np.isfinite(weights) & (weights >= 0), weights, "weight", "finite and not negative")
    _require(np.isfinite(means) | (weights == 0), means, "mean", "finite")
    means, weights = means[weights > 0], weights[weights > 0]
    order = np.argsort(means, kind="stable")
    return means[order], weights[order]


def _require(valid: _Mask, values: Floats, name: str, rule: str) -> None:
    if not valid.all():
        position = int(np.argmin(valid))
        raise ValueError(f"the {name} at position {position} is {values[position]}, not {rule}")


def _are_whole(weights: Floats) -> bool:
    return bool(weights.sum() <= _EXACT_WEIGHT and not np.any(weights % 1))


def _within_ends(
    means: Floats, weights: Floats, least: float | None, greatest: float | None, drift: float
) -> Floats:
    """Undo the rounding that parts the outer means from min and max; refuse anything more."""
    first, last = means[0], means[-1]
    low = first if least is None else least
    high = last if greatest is None else greatest
    if not (math.isfinite(low) and math.isfinite(high)):
        raise ValueError(f"min and max must be finite, not {least} and {greatest}")
    if least is not None and greatest is not None and least > greatest:
        raise ValueError(f"min, {least}, is above max, {greatest}")
    rounded = drift > _DRIFT
    slack = drift * max(abs(low), abs(high), float(np.finfo(np.float32).tiny) * rounded)
    if first < low - slack:
        raise ValueError(f"min, {least}, is above the least mean, {first}")
    if last > high + slack:
        raise ValueError(f"max, {greatest}, is below the greatest mean, {last}")
    restored = means.copy()
    if rounded and first != last:
        for mean, weight, end in (first, weights[0], low), (last, weights[-1], high):
            if weight == 1 and abs(mean - end) <= slack:
                restored[means == mean] = end
    return np.clip(restored, least, greatest) if (least, greatest) != (None, None) else restored


def _combine_ties(means: Floats, weights: Floats) -> tuple[Floats, Floats, _Mask]:
    """Join centroids of equal mean, and tell which were joined."""
    distinct, starts, lengths = np.unique(means, return_index=True, return_counts=True)
    return distinct, np.add.reduceat(weights, starts), lengths > 1


def _single_valued(
    means: Floats, weights: Floats, tied: _Mask, least: float | None, greatest: float | None
) -> _Mask:
    """Tell which centroids seem to hold one distinct value."""
    points: _Mask = tied | ((weights == 1) & _are_whole(weights))
    # An unknown extreme is taken to be the outer mean, rather than a value nobody has seen.
    ends = np.array([least in (None, means[0]), greatest in (None, means[-1])])
    points[0] |= ends[0]
    points[-1] |= ends[1]

    integers = (means % 1 == 0) & (np.abs(means) < _MAX_TELLTALE_INTEGER)
    on_integers = weights[integers].sum()
    # A producer that joins equal means leaves no ties to go by, and may have mixed a few values.
    mostly_integers = on_integers > _MIN_SHARE_ON_INTEGERS * weights.sum()
    unmixed = integers.all() or (mostly_integers and not tied.any())
    if unmixed and ends.all() and on_integers > 2 * (np.ptp(means[integers]) + 1):
        # More weight than integers to put it on: a table of value counts.
        points |= integers
    elif tied.any():
        # Among integers, a whole mean within 1 of its neighbour leaves no room for other values.
        crowded = np.diff(means) <= 1
        points |= integers & (np.append(crowded, False) | np.append(False, crowded))
    return points


def _estimated_ranges(
    means: Floats, weights: Floats, points: _Mask, least: float | None, greatest: float | None
) -> tuple[Floats, Floats]:
    """Estimate each centroid's least and greatest value. The means must rise strictly."""
    whole = _are_whole(weights)
    # However heavy, a single value takes up no more of the axis than one value does.
    widths = np.where(points, 1.0 if whole else weights.min() * _POINT_WIDTH, weights)
    gaps = np.minimum(np.diff(means), _LARGEST)
    share = _boundary_shares(gaps, widths)
    outer_below = 0.0 if least is None else min(means[0] - least, _LARGEST)
    outer_above = 0.0 if greatest is None else min(greatest - means[-1], _LARGEST)
    below = np.append(outer_below, gaps * (1 - share))
    above = np.append(gaps * share, outer_above)

    # Beside a gap in the data, a centroid stops short of its neighbour.
    below, above = np.minimum(below, _MAX_SKEW * above), np.minimum(above, _MAX_SKEW * below)
    if whole:
        # The outermost values sit half a value inside the boundaries.
        inset = 1 - 1 / weights
        below, above = below * inset, above * inset
        below[0], above[-1] = outer_below, outer_above
        # The mean of w values is at least 1/w of the way from either end.
        below = np.minimum(below, above * (weights - 1))
        above = np.minimum(above, below * (weights - 1))
    low = means - np.where(points, 0, below)
    high = means + np.where(points, 0, above)
    return _made_valid(low, high, means, least, greatest)


def _boundary_shares(gaps: Floats, widths: Floats) -> Floats:
    """Return how far along each gap between two means their centroids meet, from 0 to 1.

    On a straight quantile function, centroids of widths a and b part the gap with odds a / b.
    If the logarithm of its slope rises by k for each unit of rank, the odds fall by a factor of
    about exp(k (a + b) / 3). To first order that is the cubic through the running sums, but it
    never leaves the gap, and it still holds where each mean is many times the one before.
    """
    widths = np.maximum(widths / widths.max(), 1e-300)
    left, right = widths[:-1], widths[1:]
    log_odds = np.log(left / right)
    if len(gaps) > 1:
        log_slopes = np.log(gaps) - np.log(left + right)
        # The slope between two means is that at (b - a) / 3 past their boundary.
        steps = (widths[:-2] + widths[1:-1] + widths[2:]) / 3
        rises, spans = np.pad(np.diff(log_slopes), 1), np.pad(steps, 1)
        log_odds -= (rises[:-1] + rises[1:]) * ((left + right) / (spans[:-1] + spans[1:])) / 3
    shares: Floats = 1 / (1 + np.exp(-log_odds))
    return shares


def _made_valid(
    low: Floats, high: Floats, means: Floats, least: float | None, greatest: float | None
) -> tuple[Floats, Floats]:
    """Make the ranges reach min and max, stay apart, and have finite widths."""
    low[0] = means[0] if least is None else least
    high[-1] = means[-1] if greatest is None else greatest
    high[:-1] = np.minimum(high[:-1], np.nextafter(means[1:], -np.inf))
    low[1:] = np.maximum(low[1:], np.nextafter(high[:-1], np.inf))
    too_wide = np.isinf(high - low)
    reach = 0.499 * _LARGEST  # just under half, so that the width is finite even when rounded
    return (
        np.where(too_wide, np.maximum(low, means - reach), low),
        np.where(too_wide, np.minimum(high, means + reach), high),
    )
