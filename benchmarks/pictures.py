"""The pictures of docs/benchmarks.md."""

from __future__ import annotations

from typing import Any

import numpy as np
from alternatives import SKETCHES
from libraries import US
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from t_digests import T_DIGESTS

# The t-digests are told from the other sketches by the style of their lines.
COLOURS = {kind.name: f"C{i}" for kinds in (T_DIGESTS, SKETCHES) for i, kind in enumerate(kinds)}
COSTS = {"bytes": "stored kB", "memory": "live kB"}
MEASURES = {
    "body": "body error, ppm",
    "tail": "tail error, %",
    "band": "guarantee: mean band, %",
    "p99": "guarantee at p99, ± % of the value",
}


def style(name: str) -> dict[str, Any]:
    if name == US:
        return {"label": name, "color": "black", "linewidth": 2.5, "zorder": 3}
    is_t_digest = any(kind.name == name for kind in T_DIGESTS)
    return {"label": name, "color": COLOURS[name], "linestyle": "-" if is_t_digest else "--"}


def bars(axes: Any, heights: dict[str, float], digits: int) -> None:
    colours = ["tab:orange" if name.startswith(US) else "silver" for name in heights]
    drawn = axes.barh(list(heights), list(heights.values()), color=colours)
    axes.bar_label(drawn, fmt=f"%.{digits}f", padding=3)
    axes.spines[["top", "right"]].set_visible(False)


def label_plainly(axes: Any) -> None:
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,g}"))
        axis.set_minor_formatter(NullFormatter())


def speed(ns: dict[str, float]) -> Figure:
    picture = Figure(figsize=(8, 4.6), layout="constrained")
    axes = picture.subplots()
    slowest_first = sorted(ns, key=lambda name: -ns[name])
    bars(axes, {name: 1000 / ns[name] for name in slowest_first}, 0)
    axes.set(xlabel="million values a second, one thread", title="A mix of kinds of column")
    return picture


def sweeps(results: dict[str, Any]) -> Figure:
    picture = Figure(figsize=(12, 8.5), layout="constrained")
    sizes = next(iter(results.values()))["ns"]
    grid = picture.subplots(len(results), len(sizes), sharex="row", sharey="row")
    for row, (name, sweep) in zip(grid, results.items(), strict=True):
        for axes, (size, lines) in zip(row, sweep["ns"].items(), strict=True):
            for scale, times in lines.items():
                axes.plot(sweep["points"], times, marker=".", label=scale)
            is_share = max(sweep["points"]) < 1
            axes.set(xscale="logit" if is_share else "log", yscale="log", xlabel=name)
            if is_share:
                axes.set_xticks([0.1, 0.5, 0.9, 0.99, 0.999])
            axes.set_title(f"compression {int(size):,}", fontsize="medium")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
            label_plainly(axes)
        row[0].set(ylabel="ns a value")
    legend = grid[0, 0].get_legend_handles_labels()
    picture.legend(*legend, loc="outside lower center", ncols=len(legend[0]), frameon=False)
    return picture


def against_q(levels: list[float], curves: dict[str, list[float]]) -> Figure:
    picture = Figure(figsize=(8, 4.2), layout="constrained")
    axes = picture.subplots()
    for name, curve in curves.items():
        axes.plot(levels, 100 * np.array(curve), **style(name))
    axes.set(xscale="logit", yscale="log", xlabel="q", ylabel="rank error, % of min(q, 1 − q)")
    ticks = [0.0001, 0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9999]
    axes.set_xticks(ticks, map(str, ticks))
    picture.legend(loc="outside right center", frameon=False)
    return picture


def tradeoffs(title: str, curves: dict[str, list[dict[str, float]]]) -> Figure:
    picture = Figure(figsize=(13, 6.6), layout="constrained")
    grid = picture.subplots(len(COSTS), len(MEASURES), sharex="row", sharey="col")
    for row, (cost, cost_label) in zip(grid, COSTS.items(), strict=True):
        for axes, (measure, label) in zip(row, MEASURES.items(), strict=True):
            for name, points in curves.items():
                if measure in points[0]:
                    x, y = np.array([[point[cost] / 1000, point[measure]] for point in points]).T
                    axes.loglog(x, y, marker="o", markersize=4, **style(name))
            axes.set_xlabel(cost_label)
            axes.set_title(label, fontsize="medium")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            label_plainly(axes)
    picture.suptitle(f"{title.capitalize()}: lower and further left is better")
    legend = grid[0, 0].get_legend_handles_labels()
    picture.legend(*legend, loc="outside lower center", ncols=6, frameon=False)
    return picture


def memory(held: dict[str, dict[str, float]]) -> Figure:
    picture = Figure(figsize=(9, 3.2), layout="constrained")
    counts = list(held[US])[1:]
    for axes, n in zip(picture.subplots(1, len(counts), sharey=True), counts, strict=True):
        bars(axes, {name: held[name][n] / 1000 for name in reversed(held)}, 1)
        axes.set(xlabel="kB a sketch", title=f"{int(n):,} values")
    return picture
