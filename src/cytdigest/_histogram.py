"""Checks a histogram's buckets, and describes the digest that has a centroid for each."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cytdigest._engine.single.settings import DEFAULT_COMPRESSION, compression_holding
from cytdigest._engine.store.bucket_lists import listed_buckets, sum_limits, survey
from cytdigest._engine.store.histogram import bucket_table
from cytdigest._estimate import Estimate, checked_count, header_of, optional_number, vector
from cytdigest._inputs.values import Floats

LOW, HIGH, WEIGHT = range(3)  # the columns of `Buckets.rows`

# How far a sum may be from what the buckets allow, as a share: room for adding in float32.
_SUM_TOLERANCE = 1e-6
# Fractional counts were rounded as they were added up. This many roundings of the total allow for
# that; more would blur the bounds at the buckets' edges.
_COUNT_ROUNDINGS = 256
# A digest has no more centroids than values, so small rates would lose their tails in a merge.
# The lightest bucket is taken to hold one value, until that makes the count so large.
_MOST_INFERRED_VALUES = 10_000


class Buckets(NamedTuple):
    """A histogram's buckets, and what else is known of their values."""

    #: For each bucket that has weight, in rising order: the least and the greatest float that it
    #: can hold, and the weight. The outer two ends may be infinite.
    rows: Floats
    min: float | None = None
    max: float | None = None
    sum: float | None = None
    whole_values: bool = False
    #: A value within this share of an edge may have been counted on its other side.
    blur: float = 0.0


def rows_between(counts: ArrayLike, edges: ArrayLike, closed: str) -> Floats:
    """Return `Buckets.rows` for counts and edges as `TDigest.from_histogram` takes them."""
    if closed not in ("left", "right"):
        raise ValueError(f"closed must be 'left' or 'right', not {closed!r}")
    return listed_buckets(vector(counts, "counts"), vector(edges, "edges"), closed == "left")


def estimate(buckets: Buckets, compression: float | None = None, scale: str = "k2") -> Estimate:
    """Describe the digest of the buckets, whose rows it may change."""
    least, greatest = optional_number(buckets.min, "min"), optional_number(buckets.max, "max")
    rows, total_sum = buckets.rows, optional_number(buckets.sum, "sum")
    if not len(rows):
        for name, given in ("min", least), ("max", greatest), ("sum", total_sum or None):
            if given is not None:
                raise ValueError(f"{name} is {given}, but the buckets are all empty")
        compression = DEFAULT_COMPRESSION if compression is None else compression
        return Estimate(compression, scale, {}, np.empty(0))

    ends_at_an_edge = _set_ends(rows, least, greatest, buckets.blur)
    total, lightest, whole, has_lone_value = survey(rows)
    if total == math.inf:
        raise ValueError("the total of the counts overflows")
    if total_sum is not None:
        _check_sum(rows, total_sum)
    table, mean, variance = bucket_table(
        rows,
        step=buckets.whole_values,
        are_counts=whole,
        has_min=least is not None,
        has_max=greatest is not None,
        mean=math.nan if total_sum is None else total_sum / total,
    )
    count = checked_count(None, total, len(rows))
    if not whole:
        count = max(count, round(min(total / lightest, _MOST_INFERRED_VALUES)))
    header = header_of(
        count,
        total,
        mean * total if total_sum is None else total_sum,
        mean,
        variance,
        roundings=0 if whole else len(rows) + _COUNT_ROUNDINGS,
    )
    header["whole_values"] = buckets.whole_values
    # Without these fields a certain end is taken to be a value, and a single value has no range.
    if buckets.blur or ends_at_an_edge or (whole and has_lone_value):
        header.update(blur_share=buckets.blur, blur_distance=0.0)
    if compression is None:
        compression = compression_holding(len(rows), count, scale)
    return Estimate(compression, scale, header, table)


def _set_ends(rows: Floats, least: float | None, greatest: float | None, blur: float) -> bool:
    """Make the outer ends min and max, or else the furthest that values can lie. Return whether
    either is left as a finite edge, where there need be no value."""
    low, first_high = _reach(rows, 0, least, "min", blur)
    last_low, high = _reach(rows, -1, greatest, "max", blur)
    if least is not None and greatest is not None and least > greatest:
        raise ValueError(f"min, {least}, is above max, {greatest}")
    rows[0, LOW] = low if least is None else least
    rows[-1, HIGH] = high if greatest is None else greatest
    # With a blur, min may lie just past its bucket, in the next one; and so may max.
    if blur and (rows[0, LOW] > rows[0, HIGH] or rows[-1, LOW] > rows[-1, HIGH]):
        rows[0, HIGH], rows[-1, LOW] = max(rows[0, :2]), min(rows[-1, :2])
        if len(rows) > 1:
            rows[1, LOW] = max(rows[1, LOW], math.nextafter(rows[0, HIGH], math.inf))
            rows[-2, HIGH] = min(rows[-2, HIGH], math.nextafter(rows[-1, LOW], -math.inf))
    return (least is None and -math.inf < low < first_high) or (
        greatest is None and last_low < high < math.inf
    )


def _reach(rows: Floats, at: int, end: float | None, name: str, blur: float) -> tuple[float, float]:
    """Return the range of an outer bucket with its blur, once it is seen to hold the given end."""
    low, high, _ = rows[at].tolist()
    which = "last" if at else "first"
    if low == math.inf or high == -math.inf:
        raise ValueError(f"the {which} bucket that has a count holds no finite number")
    if blur:
        low, high = _moved(low, -blur), _moved(high, blur)
    if end is not None and not (math.isfinite(end) and low <= end <= high):
        raise ValueError(
            f"{name}, {end}, is not in the {which} bucket that has a count, which holds from"
            f" {low} to {high}"
        )
    return low, high


def _moved(edge: float, share: float) -> float:
    moved = edge + share * abs(edge)
    return moved if math.isfinite(moved) else edge


def _check_sum(rows: Floats, total_sum: float) -> None:
    """Limits that overflow come out as NaN, and refuse nothing."""
    least, most, least_size, most_size = sum_limits(rows)
    if (
        math.isnan(total_sum)
        or total_sum < least - _SUM_TOLERANCE * least_size
        or total_sum > most + _SUM_TOLERANCE * most_size
    ):
        raise ValueError(
            f"sum, {total_sum}, is impossible: the values in these buckets add up to between"
            f" {least} and {most}"
        )
