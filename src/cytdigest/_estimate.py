"""What the digests of other systems' centroids and of histograms are both made with."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cytdigest._inputs.values import Floats

_MAX_COUNT = 2**62  # leaves the engine's 64-bit count room for more values


class Estimate(NamedTuple):
    """A digest's settings, and the header and table of centroids that the engine restores."""

    compression: float
    scale: str
    header: dict[str, Any]
    table: Floats


def header_of(
    count: int, total: float, total_sum: float, mean: float, variance: float, *, roundings: int
) -> dict[str, Any]:
    """Return the statistics that the engine keeps beside a table.

    `roundings` is how many times a sum of the weights may have been rounded: 0 if they are whole.
    """
    return {
        "count": count,
        "missing": 0,
        "total_weight": total,
        "sum": total_sum if math.isfinite(total_sum) else math.inf,
        "mean": mean,
        "mean_residue": 0.0,
        "variance": variance if variance >= 0 else math.inf,
        "rounding": total * 2.0**-52 * roundings,
        "whole_weights": not roundings,
        "whole_values": False,
    }


def vector(values: ArrayLike, name: str) -> Floats:
    """Return an argument as a new array of floats with one dimension."""
    if type(values) is not np.ndarray and np.ma.is_masked(values):
        raise ValueError(f"{name} must have no masked entries")
    array = np.asarray(values)
    has_text = array.dtype == object and any(isinstance(x, (str, bytes)) for x in array.flat)
    if has_text or array.dtype.kind not in "biufO":
        raise TypeError(f"{name} must be real numbers")
    if array.ndim != 1:
        raise ValueError(f"{name} must have one dimension, not the shape {array.shape}")
    return array.astype(np.float64)


def optional_number(value: float | None, name: str) -> float | None:
    """Return an argument that is one number, or None."""
    if value is None or type(value) is float:
        return value
    return float(vector([value], name)[0])


def checked_count(count: int | None, total: float, centroids: int) -> int:
    """Return the number of values: as given, or else as the total weight suggests."""
    if count is None:
        # Weights usually count values; where they cannot, each centroid had at least one.
        return max(centroids, round(total)) if total <= _MAX_COUNT else centroids
    if not 0 < count <= _MAX_COUNT:
        raise ValueError(f"the count of values, {count}, is impossible")
    return count
