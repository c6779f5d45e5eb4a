"""Turns each section's results, as read from JSON, into its tables and pictures."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import by_key
import illustrations
import pictures
from accuracy import ONE_CALL
from aims import by_way
from libraries import YARDSTICKS
from page import Pages, figure, table
from workloads import TIMED

FIGURES = {
    "body": "body, ppm",
    "worst": "worst, ppm",
    "tail": "tail, %",
    "band": "mean band, %",
    "widest band": "widest band, %",
    "p99 band": "band at p99, %",
    "bytes": "bytes",
}


def grid(corner: str, rows: dict[str, dict[str, Any]], cell: Callable[[Any], str] = figure) -> str:
    """A table with a column for each inner key, and an empty cell where a row lacks one."""
    names = list(dict.fromkeys(name for row in rows.values() for name in row))
    cells = ([key, *(cell(row[k]) if k in row else "" for k in names)] for key, row in rows.items())
    return table([corner, *names], cells)


def public(figures: dict[str, Any]) -> dict[str, Any]:
    return {name: each for name, each in figures.items() if name not in YARDSTICKS}


def speeds(section: str, pages: Pages, rows: list[dict[str, Any]]) -> None:
    units = {row["unit"] for row in rows}
    if len(units) == 1:
        times = {row["workload"]: public(row["ns"]) for row in rows}
    else:
        times = {f"{row['workload']}, a {row['unit']}": public(row["ns"]) for row in rows}
    pages.put(section, grid("ns" if len(units) > 1 else f"ns a {units.pop()}", times))


def scaling(pages: Pages, results: dict[str, Any]) -> None:
    ratios = {k: {"least": min(v), "greatest": max(v)} for k, v in results["kernels"].items()}
    pages.put("kernels", grid("kernel set", ratios, lambda ratio: f"{figure(ratio)}×"))
    lengths = {
        name: {f"{int(n):,} values": each for n, each in found.items()}
        for name, found in results["length"].items()
    }
    pages.put("length", grid("", lengths, lambda x: f"{figure(x['ns'])} ns, {x['kB']:,.0f} kB"))
    times = {f"{int(size):,}": ns for size, ns in results["compression"].items()}
    pages.put("compression", grid("compression", {"ns a value": times}))


def threads(pages: Pages, ratios: dict[str, float]) -> None:
    rows = ([case, f"{figure(ratio)}×"] for case, ratio in ratios.items())
    found = table(["", "speed of two threads over one"], rows)
    pages.put("threads", found if ratios else "Two threads were not timed, for want of a core.\n")


def keys(pages: Pages, cases: by_key.Figures) -> None:
    rows = {
        case: {name: each for name, each in ns.items() if not name.startswith(by_key.OTHER)}
        for case, ns in cases.items()
    }
    pages.put("keys", grid("ns a row", rows))


def sweeps(pages: Pages, results: dict[str, Any]) -> None:
    pages.picture("sweeps", pictures.sweeps(results))
    pages.put("sweeps", "![Time a value against batch length and decay](images/sweeps.png)\n")


def accuracy(pages: Pages, results: dict[str, Any]) -> None:
    def greatest(is_chosen: Callable[[str], bool]) -> dict[str, dict[str, float]]:
        return {
            shape: {
                label: max(found[key] for way, found in ways.items() if is_chosen(way))
                for key, label in FIGURES.items()
            }
            for shape, ways in results["shapes"].items()
        }

    pages.put("accuracy", grid("data", greatest(ONE_CALL.__eq__)))
    pages.put("ways", grid("data", greatest(ONE_CALL.__ne__)))
    pages.put("each way", grid("data", results["shapes"], lambda found: figure(found["body"])))
    sizes = {label: {"measured": found} for label, found, _ in results["sizes"]}
    pages.put("sizes", grid("lognormal(3, 1)", sizes))
    ways = results["shapes"]["lognormal(0, 2)"]
    labels = {way: {FIGURES[key]: ways[way][key] for key in FIGURES} for way in ways}
    pages.put("merging", grid("lognormal(0, 2)", labels))


def errors_and_bytes(found: dict[str, float]) -> str:
    keys = ("body", "worst", "tail", "bytes")
    return " / ".join(figure(found[key]) for key in keys if key in found)


def peers(pages: Pages, results: dict[str, Any]) -> None:
    for name in ("t-digests", "others"):
        pages.put(name, grid("data", results[name], errors_and_bytes))
    pages.picture("error-against-q", pictures.against_q(**results["against q"]))


def fragile(pages: Pages, results: dict[str, Any]) -> None:
    pages.put("fragile", grid("data and way", by_way(results), errors_and_bytes))


def tradeoffs(pages: Pages, results: dict[str, Any]) -> None:
    labels = {"bytes": "stored bytes", "memory": "live bytes", **pictures.MEASURES}
    for route, curves in results.items():
        rows = {
            f"{name}, {point['setting']:g}": {labels[k]: point[k] for k in labels if k in point}
            for name, points in curves.items()
            for point in points
        }
        pages.put(route, grid("library and setting", rows))
        pages.picture(f"tradeoffs-{route.replace(' ', '-')}", pictures.tradeoffs(route, curves))


def memory(pages: Pages, held: dict[str, dict[str, float]]) -> None:
    rows = {
        name: {f"{int(n):,} values": size for n, size in sizes.items()}
        for name, sizes in public(held).items()
    }
    pages.put("memory", grid("bytes after", rows))
    pages.picture("memory", pictures.memory(public(held)))


def tables(pages: Pages, cases: dict[str, dict[str, float]]) -> None:
    pages.put("tables", grid("job", cases))


def illustrate(pages: Pages, results: dict[str, Any]) -> None:
    pages.picture("paper-bounds", illustrations.paper_bounds(results["growth"]))
    pages.picture("grid", illustrations.on_the_grid(results["centroids"]))


def machine(setup: dict[str, Any]) -> str:
    return "{CPU} with the `{kernel set}` kernel set".format_map(setup["machine"])


def setup(pages: Pages, results: dict[str, Any]) -> None:
    pages.say("machine", f"{machine(results)}, under Python {results['machine']['Python']}")
    pages.put("libraries", table(["library", "package", "setting"], results["libraries"], "---"))


WRITERS: dict[str, Callable[[Pages, Any], None]] = {
    **{section: partial(speeds, section) for section in TIMED},
    **{
        each.__name__: each
        for each in (setup, scaling, threads, sweeps, tables, keys, accuracy, peers, fragile)
    },
    "tradeoffs": tradeoffs,
    "memory": memory,
    "illustrations": illustrate,
}
