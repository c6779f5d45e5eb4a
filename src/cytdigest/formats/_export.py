"""Reshapes a digest's centroids to suit another system's reader."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ._record import Floats

if TYPE_CHECKING:
    from cytdigest import TDigest

_MEAN, _WEIGHT, _LOW, _HIGH = range(4)
_FLOAT32 = np.finfo(np.float32)


def centroids(
    digest: TDigest, *, unit_ends: bool = False, capacity: float = math.inf
) -> tuple[Floats, Floats]:
    """Return the means and weights to write, at most `capacity` of them.

    With `unit_ends`, the least and greatest values get centroids of weight 1.
    """
    rows = _rows(digest, unit_ends)
    compression = min(digest.compression, capacity)
    while len(rows) > capacity:
        coarser = type(digest)(compression)
        coarser.merge(digest)
        rows = _rows(coarser, unit_ends)
        compression *= 0.75
    return _fence_repeats(rows, capacity - len(rows))


def _rows(digest: TDigest, unit_ends: bool) -> Floats:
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


def _fence_repeats(rows: Floats, room: float) -> tuple[Floats, Floats]:
    """Write a repeated value of weight w as three centroids, of weights 1, w - 2 and 1.

    Other readers draw lines from mean to mean, and so would smear a lone heavy centroid over the
    gaps beside it. The heaviest values go first, while there is `room` for more centroids.
    """
    weights = rows[:, _WEIGHT]
    repeated = (rows[:, _LOW] == rows[:, _HIGH]) & (weights >= 2) & (weights <= 2.0**53)
    extra = np.where(repeated, np.where(weights >= 3, 2, 1), 0)
    heaviest = np.argsort(-weights, kind="stable")
    extra[heaviest[np.cumsum(extra[heaviest]) > room]] = 0
    parts = np.column_stack([extra >= 1, weights - extra, extra == 2]).ravel()
    return np.repeat(rows[:, _MEAN], 3)[parts > 0], parts[parts > 0]


def extremes(digest: TDigest) -> tuple[float, float]:
    """Return min and max, with the infinities that JVM digests start from when empty."""
    return (digest.min, digest.max) if digest.total_weight else (math.inf, -math.inf)


def known_totals(digest: TDigest) -> dict[str, float]:
    """Return sum, min and max, for formats that can leave out an overflow or a guessed extreme."""
    totals = {
        "sum": digest.sum,
        "min": digest.quantile_bounds(0.0)[0],
        "max": digest.quantile_bounds(1.0)[1],
    }
    return {key: value for key, value in totals.items() if math.isfinite(value)}


def has_whole_weights(digest: TDigest) -> bool:
    """Tell whether every centroid weighs a whole number."""
    return not np.any(digest.centroids()["weight"] % 1)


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
