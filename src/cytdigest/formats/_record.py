"""What a reader returns, and what describes a format."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from cytdigest._histogram import Buckets
from cytdigest._inputs.values import Floats

if TYPE_CHECKING:
    from cytdigest._digest import TDigest

# How far a stored total may be from its centroids' sum, as a share: room for any writer's rounding.
_TOTAL_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Record:
    """The contents of another system's digest, as stored. None stands for "not stored"."""

    means: Floats
    weights: Floats
    min: float | None = None
    max: float | None = None
    sum: float | None = None
    #: The paper's delta, whatever the producer calls it.
    compression: float | None = None
    #: The number of values, where it is stored apart from their weight.
    count: int | None = None
    #: Values of weight 1 that the producer had not yet put into centroids.
    buffered: Floats | None = None
    #: The means went through float32, so they may stray outside [min, max].
    rounded_means: bool = False
    #: Min and max may have been rounded or taken from means, so they bound nothing for certain.
    estimated_ends: bool = False
    #: Zeros followed the digest, so its length is weaker evidence of its format.
    padded: bool = False


@dataclass(frozen=True)
class Format:
    """One layout. `claims` and `read` get bytes, a str or a mapping, according to `kind`."""

    name: str
    #: "base64" is binary that may also come as text, so it gets either.
    kind: Literal["binary", "base64", "text", "json"]
    #: A quick look at the signature, used when the caller names no format.
    claims: Callable[[Any], bool]
    #: Raises ValueError with the reason; so does `write`.
    read: Callable[[Any], Record | Buckets]
    write: Callable[[TDigest], bytes | str] | None = None


def check_total(stated: float, weights: Floats) -> None:
    """Refuse a stored total weight that the centroids contradict."""
    found = float(weights.sum())
    if not math.isclose(stated, found, rel_tol=_TOTAL_TOLERANCE):
        raise ValueError(f"the total weight is given as {stated}, but the centroids weigh {found}")


def unmarked_ends(
    means: Floats, weights: Floats, low: float, high: float
) -> tuple[float | None, float | None]:
    """Return the stored min and max, with None for one that `dumps` marked as an estimate.

    The mark is an end that lies one float beyond an outer centroid of one value. That does the
    other system no harm, and in a true digest the two are equal.
    """
    if not len(means):
        return low, high
    first, last = np.argmin(means), len(means) - 1 - np.argmax(means[::-1])
    return (
        None if weights[first] < 2 and low == math.nextafter(means[first], -math.inf) else low,
        None if weights[last] < 2 and high == math.nextafter(means[last], math.inf) else high,
    )
