"""Writes a repeated value as several centroids, so that another system does not smear it.

Other readers draw lines from mean to mean, and so would spread a lone heavy centroid over the gaps
beside it. A *fence*, a centroid of weight 1 at each end of the tie, stops that until the reader
next compresses, when it joins the fences of neighbouring ties. So the weight between the fences is
cut into *parts*, each too heavy for the reader to join to the next.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from cytdigest._inputs.values import Floats

# A part's weight as a share of the reader's limit. Lighter parts smear less, but two must not fit.
_PART_OF_LIMIT = 0.55
# Where the parts do not fit the format, they are made this many times heavier until they do.
_COARSENING = 1.25


def split(rows: Floats, room: float, join_limit: float) -> tuple[Floats, Floats]:
    """Return the means and weights for rows of mean, weight, low and high.

    There are at most `room` more centroids than rows. Fences get the room first, the heaviest
    value's first. With a `join_limit` of 0 there are no parts.
    """
    means, weights, low, high = rows.T
    repeated = (low == high) & (weights >= 2) & (weights <= 2.0**53)
    fences = np.where(repeated, np.where(weights >= 3, 2, 1), 0)
    heaviest = np.argsort(-weights, kind="stable")
    fences[heaviest[np.cumsum(fences[heaviest]) > room]] = 0

    pieces = np.column_stack([fences >= 1, weights - fences, fences == 2]).ravel()
    is_fenced = np.repeat(fences == 2, 3) & np.tile([False, True, False], len(rows))
    kept = pieces > 0
    means, weights = np.repeat(means, 3)[kept], pieces[kept]
    if join_limit and is_fenced.any():
        return _cut_into_parts(means, weights, is_fenced[kept], room - fences.sum(), join_limit)
    return means, weights


def _cut_into_parts(
    means: Floats, weights: Floats, is_fenced: NDArray[np.bool_], room: float, join_limit: float
) -> tuple[Floats, Floats]:
    """Cut each fenced centroid evenly in log(q / (1 - q)), where the reader's limit is constant."""
    fenced = np.flatnonzero(is_fenced)
    weight = weights[fenced]
    below, above = np.cumsum(weights)[fenced - 1], np.cumsum(weights[::-1])[::-1][fenced + 1]
    lengths = np.log1p(weight / below) + np.log1p(weight / above)
    step = np.log1p(_PART_OF_LIMIT * join_limit)
    while (counts := np.clip(np.round(lengths / step), 1, weight // 1)).sum() > len(fenced) + room:
        step *= _COARSENING

    parts = list(weights[:, None])
    for i in np.flatnonzero(counts > 1):
        odds_growth = np.exp(np.arange(1, counts[i]) * (lengths[i] / counts[i]))
        # The weight of the tie that lies below each cut.
        cuts = (odds_growth - 1) / (1 / below[i] + odds_growth / (weight[i] + above[i]))
        cuts = np.unique(np.clip(np.round(cuts), 1, weight[i] // 1 - 1))
        parts[fenced[i]] = np.diff(cuts, prepend=0, append=weight[i])
    return np.repeat(means, [len(part) for part in parts]), np.concatenate(parts)
