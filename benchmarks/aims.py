"""Our aims, and how we stand to the last release. These are printed, and are on no page."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import by_key
from accuracy import ONE_CALL
from libraries import RELEASE, T_DIGEST, US
from memory import FULL
from page import figure
from scaling import ONE_COLUMN
from streams import FRAGILE
from t_digests import T_DIGESTS
from workloads import BY_NAME, NO_SLOWER, TIMED

KERNEL_RATIOS = {"avx2": 15, "portable": 8}  # over pyarrow
THREADS_RATIO, KEY_THREADS_RATIO = 1.6, 1.5
# By the first word of a case of by_key.py: the least ratio over the last release, and over Polars.
KEY_RATIOS = {
    "no": (NO_SLOWER, 1),
    "10": (1.6, 2),
    "1,000": (1.35, 2),
    "10,000": (1.4, 1.4),
    "1,000,000": (1.5, 1.2),
    "flight": (1.8, 1.5),
    "2,000": (1.4, None),
}
# The most time for the first of two of our ways to the same answer, over that of the second.
KEY_OVERHEADS = {("DigestGroups", "tables"): 1.15, ("tables", "TDigest"): 1.2}
FULL_DIGEST_BYTES = 12_000
NOISE = 1.1  # the most by which a figure that should be level may grow
SLACK_KB = 256  # resident memory is counted loosely, in pages that the allocator takes in bulk
LARGEST_STEP = 3


class Check(NamedTuple):
    what: str
    found: float
    least: float = -math.inf
    most: float = math.inf

    @property
    def is_met(self) -> bool:
        return self.least <= self.found <= self.most

    def __str__(self) -> str:
        aim = f"≤ {figure(self.most)}" if math.isinf(self.least) else f"≥ {figure(self.least)}"
        return f"{self.what}: {figure(self.found)} (aim {aim})" + " MISSED" * (not self.is_met)


Checks = Iterator[Check]


def speeds(rows: list[dict[str, Any]]) -> Checks:
    for row in rows:
        ns = row["ns"]
        t_digests = [kind.name for kind in T_DIGESTS if kind.name in ns]
        for rival, aim in BY_NAME[row["workload"]].aims.items():
            name = min(t_digests, key=ns.get, default=None) if rival == T_DIGEST else rival
            if name in ns:
                what = f"{row['workload']}, {figure(ns[US])} ns a {row['unit']}: speed over {name}"
                yield Check(what, ns[name] / ns[US], least=aim)


def scaling(results: dict[str, Any]) -> Checks:
    for name, ratios in results["kernels"].items():
        if name in KERNEL_RATIOS:
            yield Check(f"{name} kernels over pyarrow", min(ratios), least=KERNEL_RATIOS[name])
    for name, lengths in results["length"].items():
        *_, (few, short), (many, long) = lengths.items()
        what = f"{name}, {int(many):,} values against {int(few):,}"
        yield Check(f"{what}: time a value", long["ns"] / short["ns"], most=NOISE)
        yield Check(f"{what}: kB borrowed", long["kB"], most=short["kB"] + SLACK_KB)
    times, base = {int(size): ns for size, ns in results["compression"].items()}, 100
    for size in (size for size in times if size > base):
        what = f"time at compression {size:,} over that at {base}"
        yield Check(what, times[size] / times[base], most=math.log(size, base))


def threads(ratios: dict[str, float]) -> Checks:
    for case, ratio in ratios.items():
        aim = THREADS_RATIO if case == ONE_COLUMN else KEY_THREADS_RATIO
        yield Check(f"{case}: two threads over one", ratio, least=aim)


def keys(cases: by_key.Figures) -> Checks:
    for case, ns in cases.items():
        way, ours = next(iter(ns.items()))
        rivals = {RELEASE: by_key.OTHER + way, "Polars": "Polars"}
        for (rival, name), aim in zip(rivals.items(), KEY_RATIOS[case.split()[0]], strict=True):
            if name in ns:
                what = f"{case}, {figure(ours)} ns a row: speed over {rival}"
                yield Check(what, ns[name] / ours, least=aim)
        for (first, second), aim in KEY_OVERHEADS.items():
            if first in ns and second in ns:
                what = f"{case}: time of {first} over that of {second}"
                yield Check(what, ns[first] / ns[second], most=aim)


def steps(points: list[float], times: list[float]) -> Iterator[tuple[float, str]]:
    """By how many times each pair of neighbours differs, and where."""
    for (a, before), (b, after) in pairwise(zip(points, times, strict=True)):
        yield max(before / after, after / before), f"from {a:,g} to {b:,g}"


def rises(points: list[float], times: list[float]) -> Iterator[tuple[float, str]]:
    """Each time over the least up to there, which shows a cliff that is climbed in stages."""
    for point, ns, least in zip(points, times, accumulate(times, min), strict=True):
        yield ns / least, f"at {point:,g}"


def sweeps(results: dict[str, Any]) -> Checks:
    for name, sweep in results.items():
        for size, lines in sweep["ns"].items():
            for label, find in [("largest step", steps), ("largest rise", rises)]:
                factor, where, scale = max(
                    (*found, scale)
                    for scale, times in lines.items()
                    for found in find(sweep["points"], times)
                )
                what = f"{name}, compression {size}: {label}, {scale} {where}"
                yield Check(what, factor, most=LARGEST_STEP)


def accuracy_aims(shape: str) -> tuple[dict[str, float], dict[str, float]]:
    """The most that we aim for in one call, and in the other ways in which values arrive."""

    def aims(size: int, *limits: float) -> dict[str, float]:
        measures = ["body", "tail", "band", "widest band"]
        return {"bytes": size} | dict(zip(measures, limits, strict=False))

    match shape:
        case "a valley":
            return {"worst": 800}, {}
        case _ if shape in FRAGILE:
            return {}, {}  # theirs are against the peers
        case "late narrow spike" | "signed, twenty decades":
            return aims(1100, 70, 0.45, 2.2, 7), aims(1250, 200)
        case "random walk":
            return aims(1100, 180, 0.5, 2.2, 7), aims(1250, 260)
        case "signed, 600 decades":
            return aims(1100, 215, 0.83), aims(1250)
        case (
            "flight delays"
            | "rounded lognormal(4, 1)"
            | "Poisson(20)"
            | "normal(15, 8) in tenths"
            | "prices in cents"
        ):
            return aims(1100, 5, 0.25, 1.6, 4), aims(1250, 15)
    bands = {"band": 2.2, "widest band": 5, "p99 band": 0.4}
    return aims(1100, 30, 0.48, 1.8, 4), aims(1250, 45) | bands


def accuracy(results: dict[str, Any]) -> Checks:
    for shape, ways in results["shapes"].items():
        others = [way for way in ways if way != ONE_CALL]
        for names, limits in zip([[ONE_CALL], others], accuracy_aims(shape), strict=True):
            for measure, limit in limits.items():
                found, way = max((ways[way][measure], way) for way in names)
                yield Check(f"{shape}, {way}: {measure}", found, most=limit)
    for label, found, limit in results["sizes"]:
        yield Check(label, found, most=limit)


def least_error(cases: dict[str, Any], measures: list[str]) -> Checks:
    for case, found in cases.items():
        for measure in measures:
            error, name = min((each[measure], name) for name, each in found.items() if name != US)
            yield Check(f"{case}: {measure}, against {name}", found[US][measure], most=error)


def peers(results: dict[str, Any]) -> Checks:
    return least_error(results["t-digests"], ["body", "tail"])


def by_way(results: dict[str, Any]) -> dict[str, Any]:
    return {f"{name}, {way}": ways[way] for name, ways in results.items() for way in ways}


def fragile(results: dict[str, Any]) -> Checks:
    return least_error(by_way(results), ["body", "worst", "tail"])


def memory(held: dict[str, dict[str, float]]) -> Checks:
    for name in (name for name in held if name.startswith(US)):
        yield Check(f"{name}, full: bytes", held[name][str(FULL)], most=FULL_DIGEST_BYTES)
        if RELEASE in held:
            what = f"{name}, with ten values: bytes, against {RELEASE}"
            yield Check(what, held[name]["10"], most=held[RELEASE]["10"])


CHECKS: dict[str, Callable[[Any], Checks]] = dict.fromkeys(TIMED, speeds) | {
    each.__name__: each
    for each in (scaling, threads, keys, sweeps, accuracy, peers, fragile, memory)
}


def show(results: dict[str, Any]) -> None:
    """Print every aim of these sections, and then those that are missed once more."""
    checks = [check for name in results if name in CHECKS for check in CHECKS[name](results[name])]
    missed = [check for check in checks if not check.is_met]
    print(*checks, sep="\n")
    print(f"\n{len(missed)} of {len(checks)} aims are missed.", *missed, sep="\n")
    if any(RELEASE not in row["ns"] for name in TIMED for row in results.get(name, [])):
        print(f"Without --release, the aims against {RELEASE} are not checked.")
