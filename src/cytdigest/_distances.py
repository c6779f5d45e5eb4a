"""How far apart two distributions are, for spotting drift."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cytdigest._digest import TDigest, snapshot_of
from cytdigest._engine.single.reals import real_array
from cytdigest._inputs.values import Floats

# Points at which the curves are compared: more are more accurate, and slower. Where there are very
# many centroids, each is narrow enough to need fewer.
_MOST_POINTS_A_CENTROID, _MOST_POINTS = 64, 1 << 18
_CDF_ROUNDING = 1e-9  # how far past 0 or 1 a caller's CDF function may stray


def ks_distance(a: TDigest, b: TDigest | Callable[[Any], Any]) -> float:
    """The Kolmogorov–Smirnov distance: the greatest gap between two CDFs.

    Parameters
    ----------
    a : TDigest
        One distribution.
    b : TDigest or callable
        The other, which may be a CDF function such as `scipy.stats.norm.cdf`.

    Returns
    -------
    float
        From 0 to 1. NaN if a digest is empty.

    Raises
    ------
    TypeError
        If an argument is of another type.
    ValueError
        If the function does not give one number from 0 to 1 for each value.

    Examples
    --------
    >>> td.ks_distance(td.TDigest.from_values([1, 2, 3, 4]), td.TDigest.from_values([3, 4, 5, 6]))
    0.5
    """
    digests = [snapshot_of(a)] if callable(b) else [snapshot_of(a), snapshot_of(b)]
    if not all(digests):
        return math.nan
    x = np.concatenate([_landmarks(digest) for digest in digests])
    with np.errstate(over="ignore"):
        x = np.unique([x, np.nextafter(x, -np.inf)])  # both sides of every step
    other = _shares_from(b, x) if callable(b) else digests[1].cdf(x)
    return float(np.abs(digests[0].cdf(x) - other).max())


def wasserstein_distance(a: TDigest, b: TDigest) -> float:
    """The earth mover's distance: the area between two CDFs.

    Parameters
    ----------
    a, b : TDigest
        The two distributions.

    Returns
    -------
    float
        In the unit of the values. NaN if a digest is empty.

    Raises
    ------
    TypeError
        If either is not a digest.

    Examples
    --------
    >>> td.wasserstein_distance(td.TDigest.from_values([1, 2]), td.TDigest.from_values([4, 7]))
    4.0
    """
    a, b = snapshot_of(a), snapshot_of(b)
    if not (a and b):
        return math.nan
    # The same area lies between the quantile functions, whose steps are known from the weights.
    knots = np.union1d(_levels(a), _levels(b))
    middles = (knots[:-1] + knots[1:]) / 2
    ours, theirs = (digest.quantile(middles, "inverted_cdf") / 2 for digest in (a, b))
    return 2 * float(np.abs(ours - theirs) @ np.diff(knots))  # halves cannot overflow


def _levels(digest: TDigest) -> Floats:
    """Levels from 0 to 1 that cut each centroid into parts, between its values if it has few."""
    weights = digest.centroids()["weight"]
    points = min(_MOST_POINTS_A_CENTROID, max(_MOST_POINTS // len(weights), 2))
    inside = np.outer(weights, np.arange(points) / points)
    if digest._has_whole_weights():
        inside = np.floor(inside)
    ends = np.cumsum(weights)
    starts = np.append(0, ends[:-1])
    levels: Floats = np.unique(np.append((starts[:, None] + inside) / ends[-1], 1).clip(0, 1))
    return levels


def _landmarks(digest: TDigest) -> Floats:
    """Values between which the CDF rises little."""
    table, levels = digest.centroids(), _levels(digest)
    inside = digest.quantile((levels[:-1] + levels[1:]) / 2, "inverted_cdf")
    return np.concatenate([table["low"], table["high"], inside])


def _shares_from(cdf: Callable[[Any], Any], x: Floats) -> Floats:
    """What a caller's CDF function gives for each value."""
    try:
        shares = real_array(cdf(x.copy()))
    except (TypeError, ValueError):
        shares = np.empty(0)
    if shares.shape != x.shape:  # it takes one number at a time
        shares = real_array([cdf(value) for value in x.tolist()])
    if shares.shape != x.shape or not np.all(np.abs(shares - 0.5) <= 0.5 + _CDF_ROUNDING):
        raise ValueError("a CDF function must give one number from 0 to 1 for each value")
    return shares.clip(0, 1)
