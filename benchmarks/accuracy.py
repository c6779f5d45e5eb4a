"""Rank error, the width of the bounds and stored size at a million values, beside the peers."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from alternatives import SKETCHES
from effort import is_quick, scaled
from libraries import Cytdigest, Library
from streams import (
    FRAGILE,
    SHAPES,
    WAYS,
    Floats,
    Stream,
    band,
    errors,
    latencies,
    rank_errors,
    share_inside,
)
from t_digests import T_DIGESTS

import cytdigest as td

ONE_CALL = "one call"
VALUES = 10**6
SEEDS = 4
PEER_SEEDS = 2  # fewer, since the peers take most of the run
FINE_COMPRESSION = 800
FINE_LEVELS = np.array([0.5, 0.9, 0.99, 0.999])
# Positive values that 32-bit floats can hold, which every other sketch accepts.
POSITIVE = ["uniform", "lognormal(0, 2)", "Pareto(1)", "two modes", "late narrow spike"]


class Sample(NamedTuple):
    values: Floats
    ordered: Floats


def samples(stream: Stream, seeds: int = SEEDS) -> list[Sample]:
    generators = map(np.random.default_rng, range(1 if is_quick() else seeds))
    return [Sample(x := stream(rng, scaled(VALUES)), np.sort(x)) for rng in generators]


def mean(rows: list[Any]) -> Any:
    return np.mean(rows, 0).tolist()


def figures(ordered: Floats, digest: td.TDigest) -> dict[str, float]:
    bands = dict(zip(["band", "widest band", "p99 band"], band(ordered, digest), strict=True))
    return errors(ordered, digest.quantile) | bands | {"bytes": len(digest.to_bytes())}


def judge(library: Library, sketch: Any, ordered: Floats) -> dict[str, float]:
    """Errors, stored bytes and, where the sketch gives one, the width of its guarantee."""
    found = errors(ordered, partial(library.answers, sketch))
    found["bytes"] = library.stored_bytes(sketch)
    if bounds := library.guarantee(sketch):
        found["band"] = float(share_inside(ordered, *bounds).mean())
        found["p99"] = float(relative_width(*bounds)[-1])
    return found


def judge_one_call(library: Library, values: Floats, ordered: Floats) -> dict[str, float]:
    if can_store(library):
        return judge(library, library.build(values), ordered)
    return errors(ordered, library.estimator(values))


def can_store(library: Library) -> bool:
    return hasattr(library, "dump")


def relative_width(low: Floats, high: Floats) -> Floats:
    """How far the bounds lie either side of their middle, in percent of it."""
    with np.errstate(all="ignore"):
        return 100 * (high - low) / np.abs(high + low)


def averaged(rows: list[dict[str, float]]) -> dict[str, float]:
    """The mean over seeds of each figure but the worst error, of which it is the greatest."""
    return {key: (max if key == "worst" else mean)([row[key] for row in rows]) for key in rows[0]}


def own(stream: Stream) -> dict[str, dict[str, float]]:
    """Our figures for one call, and for each other way in which the values may arrive."""
    data = samples(stream)
    return {
        name: averaged([figures(ordered, way(x)) for x, ordered in data])
        for name, way in {ONE_CALL: td.TDigest.from_values, **WAYS}.items()
    }


def sizes() -> list[tuple[str, float, float]]:
    """What a small and a fine digest cost and promise: a label, a figure and its aim."""
    data = samples(latencies)
    small = mean([len(td.TDigest.from_values(x[:200]).to_bytes()) for x, _ in data])
    fine = [td.TDigest.from_values(x, compression=FINE_COMPRESSION) for x, _ in data]
    widths = mean([relative_width(*digest.quantile_bounds(FINE_LEVELS)) for digest in fine])
    label = f"compression {FINE_COMPRESSION}"
    return [
        ("200 values: stored bytes", small, 950),
        (f"{label}: stored bytes", mean([len(digest.to_bytes()) for digest in fine]), 3800),
        *(
            (f"{label}: p{100 * q:g} is certain to ± % of its value", width, 1.2)
            for q, width in zip(FINE_LEVELS, widths, strict=True)
        ),
    ]


def measure() -> dict[str, Any]:
    return {
        "shapes": {name: own(stream) for name, stream in (SHAPES | FRAGILE).items()},
        "sizes": sizes(),
    }


def at_equal_bytes(data: list[Sample]) -> list[Library]:
    """cytdigest, and each other t-digest set to store at least as many bytes."""
    size = max(len(td.TDigest.from_values(x).to_bytes()) for x, _ in data)
    return [Cytdigest(), *(kind.at_least(size, data[0].values) for kind in T_DIGESTS)]


def compare(libraries: list[Library], data: list[Sample]) -> dict[str, dict[str, float]]:
    return {
        library.name: averaged([judge_one_call(library, *sample) for sample in data])
        for library in libraries
    }


def against_q() -> dict[str, Any]:
    """Error over min(q, 1 - q), at levels even in their log odds."""
    levels = 1 / (1 + np.exp(-np.linspace(-9.2, 9.2, 1200)))
    data, curves = samples(SHAPES["lognormal(0, 2)"]), {}
    for library in at_equal_bytes(data):
        found = [rank_errors(ordered, levels, library.estimator(x)(levels)) for x, ordered in data]
        relative = np.mean(found, 0) / np.minimum(levels, 1 - levels)
        curves[library.name] = relative.reshape(-1, 30).mean(1).tolist()
    return {"levels": levels[15::30].tolist(), "curves": curves}


def peers() -> dict[str, Any]:
    t_digests, others = {}, {}
    for shape, stream in SHAPES.items():
        data = samples(stream, PEER_SEEDS)
        t_digests[shape] = compare(at_equal_bytes(data), data)
        if shape in POSITIVE:
            others[shape] = compare([Cytdigest(), *(kind() for kind in SKETCHES)], data)
    return {"t-digests": t_digests, "others": others, "against q": against_q()}
