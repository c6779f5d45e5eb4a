"""The scale functions of Dunning's "The Size of a t-Digest", as the digest itself computes them.

Arguments are numbers or arrays, which broadcast; the result is a float or an array. In the
formulas, δ is the compression and Z is `normalizer(n)`, the only way in which `n` matters. An
unnormalized scale has the formula of its namesake, with Z = 1.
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
    """The index k at the level `q`. A centroid may span at most 1 of it.

    ::

        k0:  δ q / 2
        k1:  δ asin(2q − 1) / 2π
        k2:  (δ / Z) ln(q / (1 − q))
        k3:  (δ / Z) ln(2q) up to q = ½, and −(δ / Z) ln(2 (1 − q)) above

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

    Returns
    -------
    float or ndarray
        For k2 and k3 it is infinite at 0 and 1.

    Raises
    ------
    ValueError
        If an argument is out of range.

    Examples
    --------
    >>> td.scales.k(0.5, 1000, 200, "k0")
    50.0
    """
    return unwrapped(evaluate("k", within(q, "q", 0, 1), positive(n, "n"), compression, scale))


def q(
    k: ArrayLike, n: ArrayLike, compression: ArrayLike = DEFAULT_COMPRESSION, scale: str = "k2"
) -> Any:
    """The level at the index `k`: the inverse of the scale function.

    ::

        k0:  2k / δ
        k1:  (1 + sin(2π k / δ)) / 2
        k2:  1 / (1 + exp(−k Z / δ))
        k3:  exp(k Z / δ) / 2 up to k = 0, and 1 − exp(−k Z / δ) / 2 above

    Parameters
    ----------
    k : float or array_like
        Indices from `k(0)` to `k(1)`.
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
        If an argument is out of range.
    """
    index, count = within(k, "k", -math.inf, math.inf), positive(n, "n")
    first, last = (evaluate("k", end, count, compression, scale) for end in (0, 1))
    rounding = ROUNDING * last
    if ((index < first - rounding) | (index > last + rounding)).any():
        raise ValueError(f"k must lie between k(0) and k(1) of the scale {scale}")
    return unwrapped(evaluate("q", index, count, compression, scale))


def slope(
    q: ArrayLike, n: ArrayLike, compression: ArrayLike = DEFAULT_COMPRESSION, scale: str = "k2"
) -> Any:
    """dk/dq at the level `q`. Where it exceeds `n`, centroids hold single values.

    ::

        k0:  δ / 2
        k1:  δ / (2π √(q (1 − q)))
        k2:  (δ / Z) / (q (1 − q))
        k3:  (δ / Z) / min(q, 1 − q)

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

    Returns
    -------
    float or ndarray

    Raises
    ------
    ValueError
        If an argument is out of range.
    """
    return unwrapped(evaluate("slope", within(q, "q", 0, 1), positive(n, "n"), compression, scale))


def normalizer(
    n: ArrayLike, compression: ArrayLike = DEFAULT_COMPRESSION, scale: str = "k2"
) -> Any:
    """Z(n), which keeps the number of centroids from growing with `n`.

    ::

        k2:      4 ln(n / δ) + 24
        k3:      4 ln(n / δ) + 21
        others:  1

    Parameters
    ----------
    n : float or array_like
        The number of values. Below δ it counts as δ, or the formula would turn negative.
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
    >>> td.scales.normalizer(200)
    24.0
    """
    return unwrapped(evaluate("normalizer", 0, within(n, "n", 0), compression, scale))
