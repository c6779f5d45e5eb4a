"""The headline, the summary and the list of losses, each derived once for every page."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from statistics import geometric_mean
from typing import Any

import numpy as np
import pictures
from aims import by_way
from libraries import POLARS, US
from memory import FULL
from page import Pages, figure, table
from report import machine, public
from t_digests import T_DIGESTS
from workloads import MIX, TIMED

# For each case, each library's figure. Less is better.
Cases = dict[str, dict[str, float]]

NEEDS = {*TIMED, "setup", "tables", "keys", "peers", "fragile", "tradeoffs", "memory"}
ALIKE = {kind.name for kind in T_DIGESTS}
SHAPE = "lognormal(0, 2)"
TIMED_HEADLINES = {
    "batches of 1,000": "Take batches of 1,000, ns a value",
    "`add` from a Python loop": "Add one value, ns",
    "`merge_all` of 1,000 digests from bytes": "Load and merge stored sketches, ns each",
    "`to_bytes`, never stored or queried before": "Store a sketch, ns",
    "1,000 groups": "p99 of 1,000 groups, ns a row",
    "100,000 groups": "p99 of 100,000 groups, ns a row",
}
ERRORS = {"body": "mean error", "worst": "worst error", "tail": "tail error"}
GUARANTEES = {"band": "width of the guarantee", "p99": "width of the guarantee at p99"}


def times(results: dict[str, Any]) -> Cases:
    return {row["workload"]: public(row["ns"]) for name in TIMED for row in results[name]}


def mixed(columns: Cases) -> dict[str, float]:
    """Each library's geometric mean over the kinds of column, so that each kind counts alike."""
    rows = [columns[workload.name] for workload in MIX]
    return {name: geometric_mean(row[name] for row in rows) for name in rows[0]}


def closest(figures: dict[str, float], is_alike: bool) -> str | None:
    """The best of the other t-digests, or of the peers of other kinds."""
    names = (name for name in figures if name != US and (name in ALIKE) == is_alike)
    return min(names, key=figures.__getitem__, default=None)


def factor(a: float, b: float) -> str:
    return f"{figure(max(a, b) / min(a, b))}×" if min(a, b) > 0 else "far"


def versus(figures: dict[str, float], is_alike: bool) -> str:
    if not (name := closest(figures, is_alike)):
        return ""
    ours, theirs = figures[US], figures[name]
    by = factor(ours, theirs)
    verdict = f"{by} better" if ours < theirs else f"**{by} worse**" if ours > theirs else "level"
    return f"{name}, {figure(theirs)}: we are {verdict}"


def headline(columns: Cases) -> str:
    mix = mixed(columns)
    alike, unlike = (closest(mix, is_alike) for is_alike in (True, False))
    least = min(
        ns / columns[workload.name][US]
        for workload in MIX
        for name, ns in columns[workload.name].items()
        if name != US
    )
    return (
        f"it takes {figure(mix[US])} ns a value over {len(MIX)} kinds of column. That is "
        f"{mix[unlike] / mix[US]:.1f} times the speed of {unlike}, the closest peer of another "
        f"kind, and {mix[alike] / mix[US]:.0f} times that of {alike}, the closest t-digest. On the "
        f"least favourable of those columns it has {least:.1f} times the speed of the fastest peer."
    )


def pick(cases: dict[str, dict[str, Any]], measure: str) -> Cases:
    return {
        case: {name: each[measure] for name, each in found.items()} for case, found in cases.items()
    }


def live_memory(held: Cases) -> Cases:
    alone = {name: sizes for name, sizes in public(held).items() if name == US or US not in name}
    return {f"{int(n):,} values": {name: alone[name][n] for name in alone} for n in held[US]}


def headlines(results: dict[str, Any]) -> Iterator[tuple[str, dict[str, float]]]:
    timed, peers = times(results), results["peers"]
    yield "Summarise a column of the mix, ns a value", mixed(timed)
    for workload, label in TIMED_HEADLINES.items():
        yield label, timed[workload]
    found = {SHAPE: peers["others"][SHAPE] | peers["t-digests"][SHAPE]}
    yield "Mean rank error from p1 to p99, parts in a million", pick(found, "body")[SHAPE]
    yield "Rank error in the tails, % of the distance to the end", pick(found, "tail")[SHAPE]
    yield "Memory of a full sketch, bytes", live_memory(results["memory"])[f"{FULL:,} values"]


def at_our_bytes(curves: dict[str, Any], measure: str) -> Cases:
    """Each peer's point within the span of our curve, beside our curve read at the same bytes."""
    sizes, ours = np.log([[point["bytes"], point[measure] or 1e-9] for point in curves[US]]).T
    return {
        f"{name} in {point['bytes']:,.0f} bytes": {
            US: float(np.exp(np.interp(np.log(point["bytes"]), sizes, ours))),
            name: point[measure],
        }
        for name, points in curves.items()
        for point in points
        if name != US and measure in point and sizes[0] <= np.log(point["bytes"]) <= sizes[-1]
    }


def winners(figures: dict[str, float]) -> list[str]:
    """The peers that beat us, the best first."""
    return sorted((name for name in figures if figures[name] < figures[US]), key=figures.get)


def each_loss(cases: Cases) -> Iterator[list[str]]:
    for case, figures in cases.items():
        if names := winners(figures):
            ours = figures[US]
            yield [case, figure(ours), ", ".join(f"{k} {figure(figures[k])}" for k in names)]


def worst_by_key(cases: Cases) -> Cases:
    """The many cases by key share one row: that of our worst, with the number that we lose."""
    ratios = {case: ns["tables"] / ns["Polars"] for case, ns in cases.items() if "Polars" in ns}
    case, lost = max(ratios, key=ratios.get), sum(ratio > 1 for ratio in ratios.values())
    label = f"{lost} of {len(ratios)} cases by key, at worst {case}, ns a row"
    return {label: {US: cases[case]["tables"], POLARS: cases[case]["Polars"]}}


def losses_by_peer(label: str, cases: Cases) -> Iterator[list[str]]:
    """For each peer that ever beats us: how often, and its greatest win."""
    won = defaultdict(list)
    for case, figures in cases.items():
        for name in winners(figures):
            won[name].append((figures[name] / figures[US], case))
    for name, wins in won.items():
        case = min(wins)[1]
        tried = sum(name in figures for figures in cases.values())
        greatest = f"{figure(cases[case][name])} to our {figure(cases[case][US])}"
        where = case.removeprefix(f"{name} ")
        yield [label, name, f"{len(wins)} of {tried}", f"{greatest}: {where}"]


def accuracy_losses(results: dict[str, Any]) -> Iterator[list[str]]:
    peers = results["peers"]
    t_digests = peers["t-digests"] | by_way(results["fragile"])
    for measure, label in ERRORS.items():
        yield from losses_by_peer(label, pick(t_digests, measure))
        yield from losses_by_peer(label, pick(peers["others"], measure))
    for measure, label in (ERRORS | GUARANTEES).items():
        cases = {
            f"{case}, {route}": figures
            for route, curves in results["tradeoffs"].items()
            for case, figures in at_our_bytes(curves, measure).items()
            if measure in ERRORS or "interpolated" not in case  # its guarantee is the plain one's
        }
        yield from losses_by_peer(f"{label} for its bytes", cases)


def wins(cases: dict[str, Any]) -> str:
    counts = [
        sum(not winners(figures) for figures in pick(cases, measure).values()) for measure in ERRORS
    ]
    return "in the mean on {} of {n}, at the worst level on {} and in the tails on {}".format(
        *counts, n=len(cases)
    )


def write(pages: Pages, results: dict[str, Any]) -> None:
    timed = times(results)
    pages.say("headline", f" On one core of {machine(results['setup'])}, {headline(timed)}")
    pages.picture("speed", pictures.speed(mixed(timed)))
    header = ["less is better", US, "the closest other t-digest", "the closest of another kind"]
    rows = (
        [label, figure(figures[US]), versus(figures, True), versus(figures, False)]
        for label, figures in headlines(results)
    )
    pages.put("summary", table(header, rows, "---"))
    pages.say("wins", wins(results["peers"]["t-digests"]))
    pages.say("fragile wins", wins(by_way(results["fragile"])))
    units = {row["workload"]: row["unit"] for name in TIMED for row in results[name]}
    cases = {f"{name}, ns a {units[name]}": ns for name, ns in timed.items()} | results["tables"]
    cases |= worst_by_key(results["keys"])
    cases |= {
        f"memory after {n}, bytes": each for n, each in live_memory(results["memory"]).items()
    }
    pages.put("speed losses", table(["", US, "the peers ahead"], each_loss(cases), "---"))
    header = ["measure", "peer", "cases that it wins", "its greatest win"]
    pages.put("accuracy losses", table(header, accuracy_losses(results), "---"))
