"""The data that the benchmarks and the accuracy tests run on, and how error is measured."""

from __future__ import annotations

import gzip
from collections.abc import Callable
from functools import cache, reduce
from operator import add
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

import cytdigest as td

Floats = NDArray[np.float64]
Stream = Callable[[Generator, int], Floats]
Sketch = TypeVar("Sketch")

FLIGHTS = Path(__file__).parents[1] / "examples/flights-2013.csv.gz"
PARTS = 1000  # into which a stream is cut, to be stored and merged


@cache
def flight_delays() -> Floats:
    with gzip.open(FLIGHTS, "rt") as file:
        column = next(file).strip().split(",").index("arr_delay")
        cells = (line.rstrip().split(",")[column] for line in file)
        return np.array([float(cell) for cell in cells if cell])


def mixed(rng: Generator, share: float, some: Floats | float, rest: Floats) -> Floats:
    return np.where(rng.random(len(rest)) < share, some, rest)


def late_spike(rng: Generator, n: int) -> Floats:
    """Lognormal, until the last tenth arrives within a ten-thousandth of one value."""
    return np.concatenate([rng.lognormal(0, 1, n - n // 10), rng.normal(1.5, 1e-4, n // 10)])


def latencies(rng: Generator, n: int) -> Floats:
    return rng.lognormal(3, 1, n)


def timestamps(rng: Generator, n: int) -> Floats:
    """A thousand a second, each up to a second late."""
    return 1.7e9 + np.arange(n) / 1000 + rng.random(n)


def late_ties(rng: Generator, n: int) -> Floats:
    """Continuous for the first tenth, and whole numbers after it."""
    values = latencies(rng, n)
    return np.where(np.arange(n) < n // 10, values, values.round())


def bucket_rates(rng: Generator, n: int) -> tuple[Floats, Floats]:
    """The same 150 buckets again and again, each with its count in five minutes as a rate."""
    bucket = np.arange(n) % 150
    counts = 1 + rng.poisson(1e4 * np.exp(-(((bucket - 75) / 17) ** 2) / 2))
    return 2 ** (bucket / 8), counts / 300


def importance_weights(rng: Generator, n: int) -> tuple[Floats, Floats]:
    """Draws from the upper tail of a lognormal, with the weights that undo that bias."""
    z = rng.normal(2, 1, n)
    return np.exp(z), np.exp(2 - 2 * z)


def signs(rng: Generator, n: int) -> Floats:
    return rng.choice([-1.0, 1.0], n)


# Shapes that test accuracy.
SHAPES: dict[str, Stream] = {
    "uniform": lambda rng, n: rng.random(n),
    "normal": lambda rng, n: rng.normal(size=n),
    "lognormal(0, 2)": lambda rng, n: rng.lognormal(0, 2, n),
    "Pareto(1)": lambda rng, n: rng.pareto(1, n) + 1,
    "drifting lognormal": lambda rng, n: rng.lognormal(0, 1, n) * np.geomspace(1, 20, n),
    "two modes": lambda rng, n: mixed(rng, 0.1, rng.lognormal(5, 0.5, n), rng.lognormal(0, 0.3, n)),
    "30% zeros": lambda rng, n: mixed(rng, 0.3, 0.0, rng.lognormal(0, 1, n)),
    "gamma(0.1)": lambda rng, n: rng.gamma(0.1, size=n),
    "two clumps": lambda rng, n: rng.random(n) + 1000.0 * (rng.random(n) < 0.5),
    "random walk": lambda rng, n: np.cumsum(rng.normal(size=n)),
    "flight delays": lambda rng, n: flight_delays()[:n],
    "rounded lognormal(4, 1)": lambda rng, n: np.round(rng.lognormal(4, 1, n)),
    "Poisson(20)": lambda rng, n: rng.poisson(20, n).astype(float),
    "late narrow spike": late_spike,
    "signed, twenty decades": lambda rng, n: signs(rng, n) * 10 ** rng.uniform(-10, 10, n),
    "normal(15, 8) in tenths": lambda rng, n: np.round(rng.normal(15, 8, n), 1),
    "prices in cents": lambda rng, n: np.round(latencies(rng, n), 2),
    "signed, 600 decades": lambda rng, n: signs(rng, n) * 10 ** rng.uniform(-300, 300, n),
}

# Streams meant to defeat the fast path and the sort.
AWKWARD: dict[str, Stream] = {
    "all equal": lambda rng, n: np.full(n, 0.3),
    "two values": lambda rng, n: rng.choice([0.25, 7.5], n),
    "sawtooth": lambda rng, n: np.arange(n) % 10_007 * 0.1,
    "organ pipe": lambda rng, n: np.abs(np.arange(n) - n / 2.0) * -0.1,
    "ends inward": lambda rng, n: np.arange(n, 0, -1) * 0.1 * (-1.0) ** np.arange(n),
    "a jump in level": lambda rng, n: rng.normal(size=n) + 1000.0 * (np.arange(n) > n / 2),
    "zeros among spread values": lambda rng, n: mixed(rng, 0.5, 0.0, rng.normal(0, 1e6, n)),
    "subnormals": lambda rng, n: rng.random(n) * 1e-310,
    "600 decades": SHAPES["signed, 600 decades"],
    "a large offset": lambda rng, n: 1e15 + rng.random(n) * 1e3,
    "nearly sorted": lambda rng, n: np.arange(n) + rng.normal(0, 50, n),
}

# Shapes that are lost if a centroid pools weight across them. The ties keep to no decimal step.
FRAGILE: dict[str, Stream] = {
    "whole minutes / 60": lambda rng, n: np.round(rng.lognormal(4, 1, n)) / 60,
    "ties after continuous values": late_ties,
    "a valley": lambda rng, n: rng.normal(size=n) + 6 * (rng.random(n) < 0.5),
}

# Values with fractional weights.
WEIGHTED: dict[str, Callable[[Generator, int], tuple[Floats, Floats]]] = {
    "rates as weights": bucket_rates,
    "importance weights": importance_weights,
}

BODY = np.linspace(0.01, 0.99, 1961)
_LOWER_TAIL = np.geomspace(1e-4, 1e-2, 100)
TAILS = np.concatenate([_LOWER_TAIL, 1 - _LOWER_TAIL[::-1]])


def rank_errors(
    ordered: Floats, levels: Floats, answers: Floats, weights: Floats | None = None
) -> Floats:
    """The distance from each level to the true rank interval of its answer."""
    ends = np.array([np.searchsorted(ordered, answers, side) for side in ("left", "right")])
    if weights is None:
        below, up_to = ends / len(ordered)
    else:
        below, up_to = np.append(0, np.cumsum(weights))[ends] / weights.sum()
    return np.maximum(np.maximum(below - levels, levels - up_to), 0)


def errors(
    ordered: Floats, quantile: Callable[[Floats], Floats], weights: Floats | None = None
) -> dict[str, float]:
    """Rank error: the body's mean and worst in ppm, the tails' mean in percent of min(q, 1 - q)."""
    body = 1e6 * rank_errors(ordered, BODY, quantile(BODY), weights)
    tail = 100 * rank_errors(ordered, TAILS, quantile(TAILS), weights)
    tail /= np.minimum(TAILS, 1 - TAILS)
    return {"body": float(body.mean()), "worst": float(body.max()), "tail": float(tail.mean())}


def body_and_tail(ordered: Floats, quantile: Callable[[Floats], Floats]) -> tuple[float, float]:
    found = errors(ordered, quantile)
    return found["body"], found["tail"]


def share_inside(ordered: Floats, low: Floats, high: Floats) -> Floats:
    """The percentage of the values strictly between each low and its high."""
    inside = np.searchsorted(ordered, high, "left") - np.searchsorted(ordered, low, "right")
    return 100 * np.maximum(inside, 0) / len(ordered)


def band(ordered: Floats, digest: td.TDigest) -> tuple[float, float, float]:
    """The percentage of the values inside the bounds: the body's mean, its widest, and at p99."""
    shares = share_inside(ordered, *digest.quantile_bounds(BODY))
    return float(shares.mean()), float(shares.max()), float(shares[-1])


def stored(digest: td.TDigest) -> td.TDigest:
    return td.TDigest.from_bytes(digest.to_bytes())


def stored_parts(values: Floats, parts: int = PARTS) -> list[td.TDigest]:
    return [stored(td.TDigest.from_values(part)) for part in np.array_split(values, parts)]


def as_tree(level: list[Sketch], merge: Callable[[list[Sketch]], Sketch]) -> Sketch:
    """Merge neighbours in pairs until one is left."""
    while len(level) > 1:
        level = [merge(level[i : i + 2]) for i in range(0, len(level), 2)]
    return level[0]


def by_add(values: Floats) -> td.TDigest:
    digest = td.TDigest()
    for value in values.tolist():
        digest.add(value)
    return digest


def in_batches(values: Floats, size: int = 100) -> td.TDigest:
    digest = td.TDigest()
    for start in range(0, len(values), size):
        digest.update(values[start : start + size])
    return digest


def by_load_update_save(values: Floats) -> td.TDigest:
    digest = td.TDigest()
    for part in np.array_split(values, PARTS):
        digest.update(part)
        digest = stored(digest)
    return digest


# The ways in which the same values reach a digest, other than in one call.
WAYS: dict[str, Callable[[Floats], td.TDigest]] = {
    "by add": by_add,
    "batches of 100": in_batches,
    "merged at once": lambda x: td.merge_all(stored_parts(x)),
    "stored tree": lambda x: as_tree(stored_parts(x), lambda pair: stored(td.merge_all(pair))),
    "total + part": lambda x: reduce(lambda total, part: stored(total + part), stored_parts(x)),
    "part + total": lambda x: reduce(lambda total, part: stored(part + total), stored_parts(x)),
    "load, update, save": by_load_update_save,
}


def merged_ways(values: Floats, parts: int = 100) -> dict[str, td.TDigest]:
    """Consecutive stored parts, merged in three ways with no storing in between."""
    digests = stored_parts(values, parts)
    return {
        "at once": td.merge_all(digests),
        "chain": reduce(add, digests),
        "tree": as_tree(digests, td.merge_all),
    }
