"""Turns results into the tables of docs/benchmarks.md and the pictures in docs/images."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from libraries import LIBRARIES
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
US = "cytdigest"


def figure(x: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{x:,.0f}" if x >= 99.5 else f"{x:.1f}" if x >= 0.995 else f"{x:.2f}"


def put_table(name: str, header: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
    """Replace what lies between the page's two marks of this name."""
    lines = [list(header), *map(list, rows)]
    lines.insert(1, ["---"] + ["---:"] * (len(lines[0]) - 1))
    table = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    page = DOCS / "benchmarks.md"
    marks = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.S)
    text, found = marks.subn(lambda match: match[1] + table + match[2], page.read_text("utf-8"))
    if not found:
        raise LookupError(f"{page} has no place for the table {name!r}")
    page.write_text(text, "utf-8")


def put_speeds(name: str, results: list[dict[str, Any]]) -> None:
    libraries = list(results[0]["ns"])
    put_table(
        name,
        ["workload", "ratio", "aim", "ns a", *libraries],
        (
            [
                row["workload"],
                f"{figure(row['ratio'])}×" + (" **short**" if row["ratio"] < row["target"] else ""),
                f"{row['target']:g}×",
                row["unit"],
                *(figure(row["ns"][key]) if key in row["ns"] else "" for key in libraries),
            ]
            for row in results
        ),
    )


def save(picture: Figure, name: str) -> None:
    picture.savefig(DOCS / "images" / f"{name}.png", dpi=90)


def style(name: str) -> dict[str, Any]:
    if name == US:
        return {"label": name, "color": "black", "linewidth": 2.5}
    return {"label": name, "color": f"C{[library.name for library in LIBRARIES].index(name) - 1}"}


def speed(results: dict[str, Any]) -> None:
    put_speeds("speed", results["main"])
    times = dict(sorted(results["main"][0]["ns"].items(), key=lambda item: -item[1]))
    picture = Figure(figsize=(8, 3.4), layout="constrained")
    axes = picture.subplots()
    colours = ["tab:orange" if name == US else "silver" for name in times]
    bars = axes.barh(list(times), [1000 / ns for ns in times.values()], color=colours)
    axes.bar_label(bars, fmt="%.0f", padding=3)
    axes.set(xlabel="million values a second, one thread", title="Ten million lognormal values")
    axes.spines[["top", "right"]].set_visible(False)
    save(picture, "speed")


def cliffs(results: dict[str, Any]) -> None:
    put_speeds("cliffs", results["cliffs"])


def scaling(results: dict[str, Any]) -> None:
    put_table(
        "kernels",
        ["kernel set", "least ratio", "greatest"],
        ([name, f"{min(r):.1f}×", f"{max(r):.1f}×"] for name, r in results["backends"].items()),
    )
    for name, label in [("length", "values"), ("compression", "δ")]:
        times = results[name]
        header = [label, *(f"{int(key):,}" for key in times)]
        put_table(name, header, [["ns a value", *map(figure, times.values())]])
    rows = [["`threads=2`, 40 million values", f"{results['threads']:.2f}×", "1.6×"]]
    put_table("threads", ["", "over one thread", "aim"], rows)


def error_pair(errors: list[float]) -> str:
    return f"{errors[0]:,.0f} / {figure(errors[1])}"


def accuracy(results: dict[str, Any]) -> None:
    rows = results["shapes"]
    put_table(
        "accuracy",
        ["data", *rows[0]["errors"]],
        ([row["shape"], *map(error_pair, row["errors"].values())] for row in rows),
    )
    put_table(
        "merging",
        ["data", *rows[0]["merged"], "centroids", "band"],
        (
            [
                row["shape"],
                *map(error_pair, row["merged"].values()),
                row["centroids"],
                f"{row['band']:.2f}%",
            ]
            for row in rows
        ),
    )
    picture = Figure(figsize=(8, 4.2), layout="constrained")
    axes = picture.subplots()
    for name, curve in results["against_q"]["curves"].items():
        axes.plot(results["against_q"]["levels"], 100 * np.array(curve), **style(name))
    axes.set(xscale="logit", yscale="log", xlabel="q", ylabel="rank error, % of min(q, 1 − q)")
    ticks = [0.0001, 0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9999]
    axes.set_xticks(ticks, map(str, ticks))
    picture.legend(loc="outside right center", frameon=False)
    save(picture, "error-against-q")
    picture = Figure(figsize=(9, 3.8), layout="constrained")
    labels = ["body error, ppm", "tail error, %"]
    for column, axes in enumerate(picture.subplots(1, 2)):
        for name, points in results["against_bytes"].items():
            size, *errors = np.array(points).T
            axes.loglog(size, errors[column], marker="o", **style(name))
        axes.set(xlabel="stored bytes", ylabel=labels[column])
    picture.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    save(picture, "error-against-bytes")


def memory(results: dict[str, Any]) -> None:
    held = results["bytes"]
    labels = [f"{int(n):,} values" for n in held[US]]
    put_table(
        "memory",
        ["bytes after", *labels],
        ([name, *(f"{size:,.0f}" for size in sizes.values())] for name, sizes in held.items()),
    )
    picture = Figure(figsize=(9, 2.6), layout="constrained")
    for axes, n, label in zip(picture.subplots(1, 3, sharey=True), held[US], labels, strict=True):
        colours = ["tab:orange" if name == US else "silver" for name in held]
        axes.barh(list(held), [sizes[n] / 1000 for sizes in held.values()], color=colours)
        axes.set(xlabel="kB a sketch", title=label)
    save(picture, "memory")
