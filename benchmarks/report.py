"""Turns each section's results, as read from JSON, into its part of the page."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import by_key
import illustrations
import pictures
from accuracy import closest
from libraries import RELEASE, T_DIGEST, US
from memory import FULL
from page import MISSED, Page, at_least, at_most, figure, folded, table
from workloads import TIMED

Rows = list[dict[str, Any]]

FIGURES = ["body, ppm", "tail, %", "mean band, %", "widest band, %", "band at p99, %", "bytes"]
KERNEL_AIMS = {"avx2": 15, "portable": 8}
THREADS_AIM = 1.6
MEMORY_AIM = 12_000
# By the first word of a case of by_key.py: the least ratio over the last release, and over Polars.
KEY_AIMS = {
    "no": (None, 1),
    "10": (1.6, 2),
    "1,000": (1.35, 2),
    "10,000": (1.4, 1.4),
    "1,000,000": (1.5, 1.2),
    "flight": (1.8, 1.5),
    "2,000": (1.4, None),
}
# The most time for DigestGroups over that of tables, and for tables over that of TDigest.
GROUPS_AIM, NO_KEY_AIM = 1.15, 1.2
KEY_THREADS_AIM = 1.5
RELEASE_AT_TEN = 1115  # its published bytes for ten values, for runs that do not measure it


def ratio_cell(row: dict[str, Any], rival: str) -> str:
    if rival not in row["ratios"]:
        return ""
    who = f", {row['fastest']}" if rival == T_DIGEST else ""
    return at_least(row["ratios"][rival], row["aims"][rival]) + who


def speed_tables(rows: Rows) -> tuple[str, str]:
    """The ratios, and every library's time."""
    rivals = list(dict.fromkeys(name for row in rows for name in row["ratios"]))
    libraries = list(dict.fromkeys(name for row in rows for name in row["ns"]))
    ratios = table(
        ["workload", "our ns", *(f"over {name}" for name in rivals)],
        (
            [
                row["workload"],
                f"{figure(row['ns'][US])} a {row['unit']}",
                *(ratio_cell(row, name) for name in rivals),
            ]
            for row in rows
        ),
    )
    times = table(
        ["workload", *libraries],
        (
            [row["workload"], *(figure(row["ns"][k]) if k in row["ns"] else "" for k in libraries)]
            for row in rows
        ),
    )
    return ratios, times


def speeds(section: str, page: Page, rows: Rows) -> None:
    ratios, times = speed_tables(rows)
    blocks = [ratios, folded("Every library, in ns", times)]
    if section == "bulk":
        drawn = pictures.speed(rows[0]["ns"])
        blocks.append(page.picture("speed", drawn, "Values a second for each library"))
    page.put(section, *blocks)


def scaling(page: Page, results: dict[str, Any]) -> None:
    rows = [
        [name, at_least(min(ratios), KERNEL_AIMS.get(name)), at_least(max(ratios), None)]
        for name, ratios in results["kernels"].items()
    ]
    page.put("kernels", table(["kernel set", "least ratio", "greatest"], rows))
    times = results["length"]
    header = ["values", *(f"{int(n):,}" for n in times)]
    page.put("length", table(header, [["ns a value", *map(figure, times.values())]]))
    times, base = {int(size): ns for size, ns in results["compression"].items()}, 100
    growth = [
        at_most(ns / times[base], round(math.log(size, base), 2) if size > base else None)
        for size, ns in times.items()
    ]
    rows = [["ns a value", *map(figure, times.values())], [f"over δ = {base}", *growth]]
    page.put("compression", table(["δ", *(f"{size:,}" for size in times)], rows))
    rows = [["`threads=2`", at_least(results["threads"], THREADS_AIM)]]
    page.put("threads", table(["", "over one thread"], rows))


def worst_of_ways(row: dict[str, Any]) -> list[float]:
    return [max(column) for column in zip(*row["ways"].values(), strict=True)]


def accuracy(page: Page, results: dict[str, Any]) -> None:
    rows = results["shapes"]
    cells = ([row["shape"], *map(at_most, row["figures"], row["aims"])] for row in rows)
    page.put("accuracy", table(["data", *FIGURES], cells))
    cells = ([row["shape"], *map(at_most, worst_of_ways(row), row["way aims"])] for row in rows)
    blocks = [table(["data", *FIGURES], cells)]
    for i, label in enumerate(FIGURES):
        cells = (
            [row["shape"], *(at_most(way[i], row["way aims"][i]) for way in row["ways"].values())]
            for row in rows
        )
        detail = table(["data", *rows[0]["ways"]], cells).replace(MISSED, "*over*")
        blocks.append(folded(f"Each way: {label}", detail))
    page.put("ways", *blocks)
    cells = ([label, at_most(found, aim)] for label, found, aim in results["sizes"])
    page.put("sizes", table(["lognormal(3, 1)", "measured"], cells))


def by_library(rows: Rows, cell: Callable[[dict[str, float]], str]) -> str:
    cells = ([row["shape"], *map(cell, row["found"].values())] for row in rows)
    return table(["data", *rows[0]["found"]], cells)


def errors_and_bytes(found: dict[str, float]) -> str:
    return " / ".join(figure(found[key]) for key in ("body", "tail", "bytes") if key in found)


def peers(page: Page, results: dict[str, Any]) -> None:
    def against_closest(row: dict[str, Any], measure: str) -> list[str]:
        ours, (name, theirs) = row["found"][US][measure], closest(row, measure)
        return [figure(ours) + (f" {MISSED}" if ours > theirs else ""), f"{figure(theirs)}, {name}"]

    rows = results["t-digests"]
    header = ["data", "our body, ppm", "the closest", "our tail, %", "the closest"]
    cells = ([r["shape"], *against_closest(r, "body"), *against_closest(r, "tail")] for r in rows)
    page.put(
        "t-digests",
        table(header, cells),
        folded("Every t-digest: body / tail / bytes", by_library(rows, errors_and_bytes)),
        page.picture(
            "error-against-q", pictures.against_q(**results["against q"]), "Rank error against q"
        ),
    )
    page.put("others", by_library(results["others"], errors_and_bytes))


def tradeoffs(page: Page, results: dict[str, Any]) -> None:
    columns = ["bytes", "memory", *pictures.MEASURES]
    header = ["library", "setting", "stored bytes", "live bytes", *pictures.MEASURES.values()]
    blocks = []
    for route, curves in results.items():
        name = f"tradeoffs-{route.replace(' ', '-')}"
        description = f"Error and guarantee against stored bytes and live memory, {route}"
        cells = (
            [library, point["setting"], *(figure(point[k]) if k in point else "" for k in columns)]
            for library, points in curves.items()
            for point in points
        )
        blocks.append(page.picture(name, pictures.tradeoffs(route, curves), description))
        blocks.append(folded(f"The points, {route}", table(header, cells)))
    page.put("tradeoffs", *blocks)


def memory(page: Page, held: dict[str, dict[str, float]]) -> None:
    aims = {"10": round(held.get(RELEASE, {}).get("10", RELEASE_AT_TEN)), str(FULL): MEMORY_AIM}

    def cell(name: str, n: str) -> str:
        aim = aims.get(n) if name.startswith(US) else None
        return at_most(held[name][n], aim) if n in held[name] else ""

    header = ["bytes after", *(f"{int(n):,} values" for n in held[US])]
    page.put(
        "memory",
        table(header, ([name, *(cell(name, n) for n in held[US])] for name in held)),
        page.picture("memory", pictures.memory(held), "Memory for each library"),
    )


def tables(page: Page, cases: dict[str, dict[str, float]]) -> None:
    names = list(dict.fromkeys(name for found in cases.values() for name in found))
    cells = (
        [case, *(figure(found[name]) if name in found else "" for name in names)]
        for case, found in cases.items()
    )
    page.put("tables", table(["job", *names], cells))


def keys(page: Page, cases: dict[str, dict[str, float]]) -> None:
    rows, threaded = [], []
    for case, times in cases.items():
        way, ours = next(iter(times.items()))
        if way == by_key.TWO_THREADS:
            threaded.append([case, at_least(times["one thread"] / ours, KEY_THREADS_AIM)])
            continue
        rivals = zip((by_key.OTHER + way, "Polars"), KEY_AIMS[case.split()[0]], strict=True)
        cells = [at_least(times[name] / ours, aim) if name in times else "" for name, aim in rivals]
        if "TDigest" in times:
            cells.append(f"{at_most(ours / times['TDigest'], NO_KEY_AIM)} of `TDigest`'s")
        elif "DigestGroups" in times:
            cells.append(f"`DigestGroups` {at_most(times['DigestGroups'] / ours, GROUPS_AIM)}")
        rows.append([case, figure(ours), *cells, ""][:5])
    header = ["groups and values", "our ns", "over the last release", "over Polars", "time"]
    page.put("keys", table(header, rows), table(["", "over one thread"], threaded))


def illustrate(page: Page, results: dict[str, Any]) -> None:
    page.picture("paper-bounds", illustrations.paper_bounds(results["growth"]))
    page.picture("grid", illustrations.on_the_grid(results["centroids"]))


def setup(page: Page, results: dict[str, Any]) -> None:
    page.put("machine", table(results["machine"], [results["machine"].values()]))
    page.put(
        "libraries", table(["library", "package", "setting", "note"], results["libraries"], "---")
    )


WRITERS: dict[str, Callable[[Page, Any], None]] = {
    "setup": setup,
    **{section: partial(speeds, section) for section in TIMED},
    "scaling": scaling,
    "tables": tables,
    "keys": keys,
    "accuracy": accuracy,
    "peers": peers,
    "tradeoffs": tradeoffs,
    "memory": memory,
    "illustrations": illustrate,
}
