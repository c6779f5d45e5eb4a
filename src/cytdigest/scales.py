"""The scale functions of Dunning's "The Size of a t-Digest", as the digest itself computes them.

Arguments are numbers or arrays, which broadcast; the result is a float or an array. `n` is the
number of values, and matters only through `normalizer`.
"""

from __future__ import annotations

import math
from typing import Any

from numpy.typing import ArrayLike

from cytdigest._calculator import ROUNDING, evaluate, positive, unwrapped, within
from cytdigest._engine.single.settings import DEFAULT_COMPRESSION

__all__ = ["k", "normalizer", "q", "slope"]


def k(
    q: ArrayLike, n: ArrayLike, compression: ArrayLike = DEFAULT_COMPRESSION, scale: str = "k2"
) -> Any:
    """The index k at quantile `q`. A centroid may span at most 1 of it.

    >>> td.scales.k(0.5, 1000, 200, "k0")
    50.0
    """
    return unwrapped(evaluate("k", within(q, "q", 0, 1), positive(n, "n"), compression, scale))


def q(
    k: ArrayLike, n: ArrayLike, compression: ArrayLike = DEFAULT_COMPRESSION, scale: str = "k2"
) -> Any:
    """The quantile at index `k`, which must lie between `k(0)` and `k(1)`."""
    index, count = within(k, "k", -math.inf, math.inf), positive(n, "n")
    first, last = (evaluate("k", end, count, compression, scale) for end in (0, 1))
    rounding = ROUNDING * last
    if ((index < first - rounding) | (index > last + rounding)).any():
        raise ValueError(f"k must lie between k(0) and k(1) of the scale {scale}")
    return unwrapped(evaluate("q", index, count, compression, scale))


def slope(
    q: ArrayLike, n: ArrayLike, compression: ArrayLike = DEFAULT_COMPRESSION, scale: str = "k2"
) -> Any:
    """dk/dq at quantile `q`. Where it exceeds `n`, centroids hold single values."""
    return unwrapped(evaluate("slope", within(q, "q", 0, 1), positive(n, "n"), compression, scale))


def normalizer(
    n: ArrayLike, compression: ArrayLike = DEFAULT_COMPRESSION, scale: str = "k2"
) -> Any:
    """Z(n): 4 ln(n/δ) + 24 for k2, 4 ln(n/δ) + 21 for k3, and 1 for the other scales.

    An `n` below δ counts as δ, since the paper's formula would turn negative.

    >>> td.scales.normalizer(200)
    24.0
    """
    return unwrapped(evaluate("normalizer", 0, within(n, "n", 0), compression, scale))
