"""The pictures of docs/algorithm.md, drawn from real digests."""

from __future__ import annotations

from typing import Any

import numpy as np
from effort import scaled
from matplotlib.figure import Figure
from streams import latencies

import cytdigest as td

SCALES = ["k0", "k1", "k2", "k3", "k2-unnormalized", "k3-unnormalized"]
COMPRESSION = 100
# Few enough centroids to tell apart by eye, and enough halvings to reach the narrowest.
GRID_COMPRESSION, GRID_LEVELS = 20, 7
GRID_SPAN = (32, 64)  # between two powers of two, the floats are evenly spaced


def heaviest(digest: td.TDigest) -> float:
    """The largest weight of a centroid with more than one distinct value, as the paper bounds."""
    centroids = digest.centroids()
    return float(centroids["weight"][centroids["low"] < centroids["high"]].max(initial=1))


def growth(scale: str) -> dict[str, list[float]]:
    """One digest, looked at as its stream grows."""
    values = latencies(np.random.default_rng(0), scaled(10**7))
    lengths = np.geomspace(10, len(values), 61).astype(int)
    digest, counts, weights = td.TDigest(COMPRESSION, scale), [], []
    for part in np.split(values, lengths[:-1]):
        digest.update(part)
        counts.append(len(digest.centroids()))
        weights.append(heaviest(digest))
    settings = (lengths, COMPRESSION, scale)
    return {
        "n": lengths.tolist(),
        "count": counts,
        "most": td.bounds.max_centroids(*settings).tolist(),
        "fewest": td.bounds.min_centroids(*settings).tolist(),
        "weight": weights,
        # A single value is always allowed.
        "heaviest": np.maximum(td.bounds.max_weight(0.5, *settings, exact=True), 1).tolist(),
    }


def measure() -> dict[str, Any]:
    low, high = GRID_SPAN
    digests = [
        td.TDigest.from_values(
            low + (high - low) * np.random.default_rng(seed).beta(*shape, 10_000),
            compression=GRID_COMPRESSION,
            scale="k1",
        )
        for seed, shape in enumerate([(2, 4), (3, 2)])
    ]
    return {
        "growth": {scale: growth(scale) for scale in SCALES},
        "centroids": [digest.centroids().tolist() for digest in digests],
    }


def paper_bounds(curves: dict[str, Any]) -> Figure:
    picture = Figure(figsize=(13, 5.4), layout="constrained")
    grid = picture.subplots(2, len(curves), sharex=True)
    real = {"color": "black", "marker": ".", "markersize": 4, "linestyle": ""}
    for (counts, weights), (scale, curve) in zip(grid.T, curves.items(), strict=True):
        n = curve["n"]
        counts.semilogx(n, curve["most"], color="tab:red", label="the most that the paper allows")
        counts.semilogx(n, curve["fewest"], color="tab:blue", label="the fewest that can suffice")
        counts.semilogx(n, curve["count"], label=f"a real digest, δ = {COMPRESSION}", **real)
        counts.set(title=scale, ylim=(0, None))
        weights.loglog(n, curve["heaviest"], color="tab:red")
        weights.loglog(n, curve["weight"], **real)
        weights.set(xlabel="n, the number of values")
    grid[0, 0].set(ylabel="centroids")
    grid[1, 0].set(ylabel="largest weight")
    legend = grid[0, 0].get_legend_handles_labels()
    picture.legend(*legend, loc="outside upper center", ncols=3, frameon=False)
    return picture


def on_the_grid(digests: list[Any]) -> Figure:
    """The grid's nested tiles, and under them two digests of different data."""
    picture = Figure(figsize=(10, 6), layout="constrained")
    tiles, *panels = picture.subplots(1 + len(digests), sharex=True)
    start, end = GRID_SPAN
    for level in range(GRID_LEVELS):
        edges = np.linspace(start, end, 2**level + 1)
        tiles.barh(level, np.diff(edges), 0.8, edges[:-1], color="gainsboro", edgecolor="gray")
        for axes in panels:
            for edge in edges[1::2]:
                axes.axvline(edge, color="gray", linewidth=1.6 * 0.65**level, zorder=0)
    widths = [f"{(end - start) / 2**level:g}" for level in range(GRID_LEVELS)]
    tiles.set_yticks(range(GRID_LEVELS), widths)
    tiles.set(ylabel="width of a tile", title="The grid: each tile is half of the one above")
    tiles.invert_yaxis()
    for number, (axes, centroids) in enumerate(zip(panels, digests, strict=True)):
        mean, weight, low, high = np.array(centroids).T
        axes.bar(low, weight, high - low, align="edge", color=f"C{number}", alpha=0.6, ec="black")
        axes.plot(mean, weight / 2, "k.", markersize=4)
        axes.set(ylabel="weight")
    panels[0].set(title="A digest: each bar is a centroid's range, and each dot its mean")
    panels[1].set(title="A digest of other data", xlabel="value", xlim=GRID_SPAN)
    panels[1].set_xticks(np.linspace(start, end, 9))
    return picture
