"""Pictures of a digest, drawn with matplotlib (the `plot` extra)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cytdigest import bounds
from cytdigest import scales as _scales
from cytdigest._digest import TDigest, snapshot_of
from cytdigest._engine.single.settings import DEFAULT_COMPRESSION
from cytdigest._inputs.values import Floats

try:
    from matplotlib.axes import Axes
    from matplotlib.ticker import FuncFormatter, MaxNLocator
except ImportError:
    raise ImportError("cytdigest.plot needs matplotlib: pip install 'cytdigest[plot]'") from None

__all__ = ["cdf", "centroids", "percentiles", "scales"]

_POINTS = 1000  # along a curve: about one for each pixel of a figure's width
_MOST_NINES = 12  # in the highest percentile drawn: floats place higher levels too coarsely


def cdf(d: TDigest, ax: Axes | None = None, *, band: bool = True, **style: Any) -> Axes:
    """Draw the share of the weight at or below each value.

    Parameters
    ----------
    d : TDigest
        The digest to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    band : bool
        Whether to shade the band that is certain to hold the exact curve.
    **style
        Passed to the line. Give a `label` to tell several digests on one Axes apart.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    TypeError
        If `d` is not a digest.
    """
    d, ax = snapshot_of(d), _axes(ax, "value", "share at or below")
    if not d:
        return _say_empty(ax)
    # The band steps at the centroids' edges, so draw a point on each side of every edge.
    table = d.centroids()
    edges = np.concatenate([table["low"], table["high"]])
    with np.errstate(over="ignore"):
        x = np.concatenate([edges, np.nextafter(edges, -np.inf), d.quantile(_evenly_spaced(0, 1))])
    x = np.unique(x[np.isfinite(x)])
    _curve(ax, x, d.cdf(x), d.cdf_bounds(x) if band else None, style)
    return ax


def percentiles(d: TDigest, ax: Axes | None = None, *, band: bool = True, **style: Any) -> Axes:
    """Draw the value at each percentile.

    The axis gives each further nine (90%, 99%, 99.9%) the same room, and goes as far as the number
    of values allows. Its coordinate is the level q.

    Parameters
    ----------
    d, ax, band, **style
        As for `cdf`.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    TypeError
        If `d` is not a digest.
    """
    d, ax = snapshot_of(d), _axes(ax, "percentile", "value")
    if not d:
        return _say_empty(ax)
    nines = min(max(math.ceil(math.log10(max(d.count, d.total_weight))), 1), _MOST_NINES)
    if ax.lines:  # keep room for the digests already drawn
        nines = max(nines, round(float(_to_nines(ax.get_xlim()[1]))))
    q = _from_nines(_evenly_spaced(0, nines))
    _curve(ax, q, d.quantile(q), d.quantile_bounds(q) if band else None, style)
    ax.set_xscale("function", functions=(_to_nines, _from_nines))
    ticks = [0, 0.5] if nines <= 4 else [0]
    ax.set_xticks([*ticks, *_from_nines(np.arange(nines, 0, -1 - nines // 6)[::-1])])
    ax.xaxis.set_major_formatter(FuncFormatter(lambda level, _: f"{100 * level:.12g}%"))
    ax.set_xlim(0, q[-1])
    return ax


def centroids(d: TDigest, ax: Axes | None = None) -> Axes:
    """Draw each centroid's weight at its quantile, under the most that the paper allows there.

    A centroid of one repeated value is exact and may weigh more, so those are marked apart.

    Parameters
    ----------
    d, ax
        As for `cdf`.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    TypeError
        If `d` is not a digest.
    """
    d, ax = snapshot_of(d), _axes(ax, "quantile", "centroid weight")
    if not d:
        return _say_empty(ax)
    table, total = d.centroids(), d.total_weight
    weights, single = table["weight"], table["low"] == table["high"]
    middles = np.clip((np.cumsum(weights) - weights / 2) / total, 1e-15, 1 - 1e-15)
    reach = max(math.log(1 / min(middles[0], 1 - middles[-1])), 2)
    q = 1 / (1 + np.exp(_evenly_spaced(reach, -reach)))
    n = d._scale_n()
    limit = np.maximum(bounds.max_weight(q, n, d.compression, d.scale), 1) * (total / n)
    ax.plot(q, limit, color="0.3", label=f"limit ({d.scale}, δ = {d.compression:g})")
    for chosen, marker, label in ((~single, "o", "range of values"), (single, "x", "one value")):
        if chosen.any():
            ax.plot(middles[chosen], weights[chosen], marker, markersize=3.5, label=label)
    ax.set_xscale("logit")
    decades = max(int(reach / math.log(10)), 1)
    tails = 10.0 ** -np.arange(decades, 0, -math.ceil(decades / 2))
    ax.set_xticks([*tails, 0.5, *(1 - tails[::-1])])
    ax.set_xticks([], minor=True)
    ax.set_yscale("log")
    ax.legend()
    return ax


def scales(
    ax: Axes | None = None, *, n: float = 1_000_000, compression: float = DEFAULT_COMPRESSION
) -> Axes:
    """Draw the scale functions k0 to k3, each less its value at the median.

    A centroid spans at most 1 of k, so centroids are small where a curve is steep.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    n : float
        The number of values.
    compression : float
        As for `TDigest`.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ValueError
        If `n` or the compression is out of range.
    """
    tail = np.geomspace(min(1 / n, 0.25) if n > 0 else 0.25, 0.5, _POINTS)
    q = np.concatenate([tail, 1 - tail[-2::-1]])
    curves = {
        name: _scales.k(q, n, compression, name) - _scales.k(0.5, n, compression, name)
        for name in ("k0", "k1", "k2", "k3")
    }
    ax = _axes(ax, "quantile q", "k(q) − k(½)")
    for (name, k), dashes in zip(curves.items(), (":", "-.", "-", "--"), strict=True):
        ax.plot(q, k, dashes, label=name)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, symmetric=True))
    ax.legend(title=f"δ = {compression:g}, n = {n:,.0f}")
    return ax


def _axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    ax.set_xlabel(ax.get_xlabel() or xlabel)
    ax.set_ylabel(ax.get_ylabel() or ylabel)
    ax.grid(True, alpha=0.3)
    return ax


def _say_empty(ax: Axes) -> Axes:
    if not ax.lines:
        ax.text(0.5, 0.5, "no values", horizontalalignment="center", transform=ax.transAxes)
    return ax


def _curve(
    ax: Axes, x: Floats, y: Floats, band: tuple[Floats, Floats] | None, style: dict[str, Any]
) -> None:
    """Draw a line, in its band if it has one."""
    (line,) = ax.plot(x, y, **{"label": None if ax.lines else "estimate", **style})
    if band is not None:
        # Another system's digest can have infinite bounds, which matplotlib would leave out.
        low, high = (np.nan_to_num(edge, posinf=y.max(), neginf=y.min()) for edge in band)
        label = None if ax.collections else "guaranteed band"
        ax.fill_between(x, low, high, color=line.get_color(), alpha=0.25, linewidth=0, label=label)
    if ax.get_legend_handles_labels()[0]:
        ax.legend()


def _evenly_spaced(start: float, stop: float) -> Floats:
    return np.linspace(start, stop, _POINTS, dtype=np.float64)


def _to_nines(q: Any) -> Any:
    """The number of nines in a level: 2 for 0.99."""
    return -np.log10(np.maximum(1 - np.asarray(q), 1e-16))


def _from_nines(nines: Any) -> Any:
    return 1 - 10.0 ** -np.asarray(nines)
