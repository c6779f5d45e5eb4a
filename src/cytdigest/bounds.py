"""The size and weight bounds of Dunning's "The Size of a t-Digest".

Arguments are numbers or arrays, which broadcast; the result is a number or an array. `n` is the
total weight when weights are whole, and the number of values otherwise. In the formulas, δ is the
compression, and k, k′ and Z are `scales.k`, `scales.slope` and `scales.normalizer`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cytdigest._calculator import ROUNDING, evaluate, positive, unwrapped, within
from cytdigest._digest import TDigest, snapshot_of
from cytdigest._engine.base.size_rule import LEAST_FRACTIONAL_N
from cytdigest._engine.single.settings import DEFAULT_COMPRESSION, MAX_COMPRESSION, MIN_COMPRESSION
from cytdigest._engine.store.codec import CENTROID_BYTES, FRAME_BYTES
from cytdigest._inputs.values import Floats

__all__ = [
    "Report",
    "all_unit_below",
    "check",
    "compression_for",
    "conservative_weight",
    "max_bytes",
    "max_centroids",
    "max_weight",
    "min_centroids",
    "unit_tail",
]


def max_centroids(
    n: ArrayLike, compression: ArrayLike = DEFAULT_COMPRESSION, scale: str = "k2"
) -> Any:
    """The most centroids that a digest of `n` values has.

    It is this figure or `n`, whichever is less, rounded down::

        k0, k1:  δ
        k2:      (4δ / Z) (ln(n / δ) + ln Z + ½)
        k3:      (4δ / Z) (ln(n / δ) + ln(Z / 2) + ½)

    An `n` below δ counts as δ in the logarithm. For the unnormalized scales it is `n` up to 4δ.

    Parameters
    ----------
    n : float or array_like
        The number of values.
    compression : float or array_like
        δ, as for `TDigest`.
    scale : str
        As for `TDigest`.

    Returns
    -------
    int or ndarray

    Raises
    ------
    ValueError
        If an argument is out of range.

    Examples
    --------
    >>> td.bounds.max_centroids(1_000_000)
    180
    """
    most = evaluate("max_centroids", 0, within(n, "n", 0), compression, scale)
    return unwrapped(most.astype(np.int64))


def min_centroids(
    n: ArrayLike, compression: ArrayLike = DEFAULT_COMPRESSION, scale: str = "k2"
) -> Any:
    """The fewest centroids that can hold `n` distinct values.

    For k0 and k1 this is the paper's δ/2, once `n` passes δ. Otherwise it is the length of the
    scale with its slope capped at `n`, rounded up. With t the level below which k′ exceeds `n`::

        2 (n t + k(½) − k(t))

    Parameters
    ----------
    n : float or array_like
        The number of values.
    compression : float or array_like
        δ, as for `TDigest`.
    scale : str
        As for `TDigest`.

    Returns
    -------
    int or ndarray

    Raises
    ------
    ValueError
        If an argument is out of range.
    """
    count = within(n, "n", 0)
    some = np.maximum(count, 1)
    tail = _steep_tail(some, compression, scale)
    middle = evaluate("k", 0.5, some, compression, scale)
    length = 2 * (some * tail + middle - evaluate("k", tail, some, compression, scale))
    if scale == "k1":
        delta = np.asarray(compression, np.float64)
        length = np.where(count > delta, delta / 2, length)
    fewest = np.ceil(length - 1e-9)  # or rounding could carry a whole length up to the next
    return unwrapped(np.minimum(fewest, np.floor(count)).astype(np.int64))


def max_weight(
    q: ArrayLike,
    n: ArrayLike,
    compression: ArrayLike = DEFAULT_COMPRESSION,
    scale: str = "k2",
    *,
    exact: bool = False,
) -> Any:
    """The most that a centroid centred, in k, on the level `q` may weigh.

    This is the paper's w_max, which for k2 and k3 is a first-order estimate. A single distinct
    value may weigh any amount. ::

        k0:  2n / δ
        k1:  2n sin(π / δ) √(q (1 − q))
        k2:  (n Z / δ) q (1 − q)
        k3:  (n Z / δ) min(q, 1 − q)

    Parameters
    ----------
    q : float or array_like
        Levels from 0 to 1.
    n : float or array_like
        The number of values.
    compression : float or array_like
        δ, as for `TDigest`.
    scale : str
        As for `TDigest`.
    exact : bool
        Whether to give n (k⁻¹(k(q) + ½) − k⁻¹(k(q) − ½)) instead.

    Returns
    -------
    float or ndarray

    Raises
    ------
    ValueError
        If an argument is out of range.

    Examples
    --------
    >>> td.bounds.max_weight(0.5, 1_000_000, 200, "k0")
    10000.0
    """
    level, count = within(q, "q", 0, 1), positive(n, "n")
    if exact:
        # The scales are symmetric, and the lower tail keeps its precision.
        centre = evaluate("k", np.minimum(level, 1 - level), count, compression, scale)
        low, high = (evaluate("q", centre + s, count, compression, scale) for s in (-0.5, 0.5))
        return unwrapped(count * (high - low))
    weight = count / evaluate("slope", level, count, compression, scale)
    if scale == "k1":
        weight = weight * np.sinc(1 / np.asarray(compression, np.float64))
    return unwrapped(weight)


def conservative_weight(
    weight_left: ArrayLike,
    weight: ArrayLike,
    n: ArrayLike,
    compression: ArrayLike = DEFAULT_COMPRESSION,
    scale: str = "k2",
) -> Any:
    """`max_weight` at q_worst, the end of the centroid that is farther from the median.

    It is stricter than the k-size rule that digests obey, so their centroids may exceed it. ::

        q_worst = min(weight_left, n − weight_left − weight) / n

    Parameters
    ----------
    weight_left : float or array_like
        The weight below the centroid.
    weight : float or array_like
        The centroid's own weight.
    n : float or array_like
        The number of values.
    compression : float or array_like
        δ, as for `TDigest`.
    scale : str
        As for `TDigest`.

    Returns
    -------
    float or ndarray

    Raises
    ------
    ValueError
        If an argument is out of range, or the two weights add up to more than `n`.
    """
    left, count = within(weight_left, "weight_left", 0), positive(n, "n")
    right = count - (left + within(weight, "weight", 0))
    if (right < -ROUNDING * count).any():
        raise ValueError("weight_left + weight must be at most n")
    worst = np.maximum(np.minimum(left, right), 0) / count
    return max_weight(worst, count, compression, scale)


def all_unit_below(compression: ArrayLike = DEFAULT_COMPRESSION, scale: str = "k2") -> Any:
    """The `n` up to which (and for k0, short of which) no centroid can hold two distinct values.

    ::

        k0:  δ
        k1:  δ / π
        k2:  4δ / Z(δ), which is δ / 6, or 4δ unnormalized
        k3:  δ / Z(δ), which is δ / 21, or δ unnormalized

    Parameters
    ----------
    compression : float or array_like
        δ, as for `TDigest`.
    scale : str
        As for `TDigest`.

    Returns
    -------
    float or ndarray

    Raises
    ------
    ValueError
        If an argument is out of range.

    Examples
    --------
    >>> td.bounds.all_unit_below(240)
    40.0
    """
    least_slope = evaluate("slope", 0.5, 1, compression, scale)
    # k0's slope allows less than two values until n doubles; k3's is the paper's cautious figure.
    return unwrapped(least_slope * {"k0": 2, "k3": 0.5}.get(scale[:2], 1))


def unit_tail(n: ArrayLike, compression: ArrayLike = DEFAULT_COMPRESSION, scale: str = "k2") -> Any:
    """q₁: below this level, and above 1 − q₁, centroids hold single values.

    It is where k′ falls to `n`::

        k0:  0, once n reaches δ
        k1:  (1 − √(1 − (δ / (π n))²)) / 2
        k2:  (1 − √(1 − 4δ / (n Z))) / 2
        k3:  δ / (n Z)

    Parameters
    ----------
    n : float or array_like
        The number of values.
    compression : float or array_like
        δ, as for `TDigest`.
    scale : str
        As for `TDigest`.

    Returns
    -------
    float or ndarray
        It is ½ where all centroids hold single values.

    Raises
    ------
    ValueError
        If an argument is out of range.
    """
    count = positive(n, "n")
    tail = _steep_tail(count, compression, scale)
    if scale == "k0":
        tail = np.where(count < all_unit_below(compression, scale), 0.5, tail)
    return unwrapped(tail)


def _steep_tail(n: Floats, compression: ArrayLike, scale: str) -> Floats:
    """The q below which the scale's slope exceeds n."""
    ratio = np.minimum(evaluate("slope", 0.5, n, compression, scale) / n, 1)
    if scale == "k0":
        return np.where(ratio == 1, 0.5, 0.0)
    if scale.startswith("k3"):
        return ratio / 2
    product = ratio**2 if scale == "k1" else ratio  # 4 q (1 - q)
    return np.asarray(product / (2 + 2 * np.sqrt(1 - product)))


def max_bytes(n: ArrayLike, compression: ArrayLike = DEFAULT_COMPRESSION, scale: str = "k2") -> Any:
    """A ceiling on `len(digest.to_bytes())`, whatever the values and weights.

    It is the longest frame, and the longest row for each of `max_centroids(n)` centroids.

    Parameters
    ----------
    n : float or array_like
        The number of values.
    compression : float or array_like
        δ, as for `TDigest`.
    scale : str
        As for `TDigest`.

    Returns
    -------
    int or ndarray

    Raises
    ------
    ValueError
        If an argument is out of range.
    """
    return FRAME_BYTES + CENTROID_BYTES * max_centroids(n, compression, scale)


def compression_for(q: ArrayLike, width: ArrayLike, n: ArrayLike, scale: str = "k2") -> Any:
    """The least whole compression whose centroid at `q` spans at most `width` of the ranks.

    That is the least δ with `max_weight(q, n, δ) <= width * n`.

    Parameters
    ----------
    q : float or array_like
        Levels from 0 to 1.
    width : float or array_like
        A share of the ranks, above 0 and at most 1.
    n : float or array_like
        The number of values.
    scale : str
        As for `TDigest`.

    Returns
    -------
    int or ndarray

    Raises
    ------
    ValueError
        If an argument is out of range, or no compression up to 100,000 is enough.

    Examples
    --------
    >>> td.bounds.compression_for(0.99, 0.001, 1_000_000)
    536
    """
    span, count = within(positive(width, "width"), "width", 0, 1), positive(n, "n")

    def is_enough(compression: ArrayLike) -> Any:
        return np.asarray(max_weight(q, count, compression, scale) <= span * count * (1 + ROUNDING))

    reachable = is_enough(MAX_COMPRESSION)
    if not reachable.all():
        raise ValueError(f"no compression up to {MAX_COMPRESSION:,} gives so narrow a centroid")
    low, high = (np.full(reachable.shape, end) for end in (MIN_COMPRESSION, MAX_COMPRESSION))
    while (low < high).any():
        middle = (low + high) // 2
        enough = is_enough(middle)
        low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
    return unwrapped(high)


class Report(NamedTuple):
    """A digest's size and weights beside their bounds, from `check`. Print it, or read `ok`.

    Parameters
    ----------
    n : float
        The number of values, or the total weight if weights are whole.
    centroids, max_centroids : int
        The number of centroids, and its bound.
    largest_k_size : float
        The longest span of k among centroids with more than one distinct value. Its bound is 1.
    bytes, max_bytes : int
        The length of `to_bytes()`, and its bound.
    """

    n: float
    centroids: int
    max_centroids: int
    largest_k_size: float
    bytes: int
    max_bytes: int

    @property
    def ok(self) -> bool:
        """Whether every bound holds. Another system's centroids need not obey them."""
        return all(value <= limit for _, value, limit in self._rows())

    def _rows(self) -> list[tuple[str, float, float]]:
        return [
            ("centroids", self.centroids, self.max_centroids),
            ("largest k-size", round(self.largest_k_size, 6), 1),
            ("bytes", self.bytes, self.max_bytes),
        ]

    def __str__(self) -> str:
        lines = [f"n = {self.n:,.0f}: {'within' if self.ok else 'OUTSIDE'} its bounds"]
        lines += [
            f"  {name:<15}{value:>10,}  {'<=' if value <= limit else '> '} {limit:,}"
            for name, value, limit in self._rows()
        ]
        return "\n".join(lines)


def check(d: TDigest) -> Report:
    """Measure a digest against its bounds.

    Parameters
    ----------
    d : TDigest
        It is not changed.

    Returns
    -------
    Report

    Raises
    ------
    TypeError
        If `d` is not a digest.

    Examples
    --------
    >>> td.bounds.check(td.TDigest.from_values(range(10_000))).ok
    True
    """
    d = snapshot_of(d)
    n = d._scale_n()
    centroids = d.centroids()
    largest = 0.0
    if d:
        ranks = np.concatenate([[0], np.cumsum(centroids["weight"])])
        levels = ranks / ranks[-1]
        with np.errstate(invalid="ignore"):
            sizes = np.diff(evaluate("k", levels, n, d.compression, d.scale))
        # The scale's slope is capped at n.
        sizes = np.fmin(sizes, centroids["weight"] / ranks[-1] * n)
        largest = float(sizes[centroids["low"] < centroids["high"]].max(initial=0))
    least_n = 0 if d._has_whole_weights() else LEAST_FRACTIONAL_N * d.compression
    settings = (max(n, least_n), d.compression, d.scale)
    return Report(
        n,
        len(centroids),
        max_centroids(*settings),
        largest,
        len(d.to_bytes()),
        max_bytes(*settings),
    )
