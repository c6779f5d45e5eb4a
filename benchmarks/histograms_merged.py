"""Load and merge 10,000 histograms of 160 buckets from each source; the aim is under 2 seconds."""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from hdrh.histogram import HdrHistogram

import cytdigest as td

HISTOGRAMS, DISTINCT, BUCKETS, REPEATS = 10_000, 200, 160, 5
SCALE = 3
EDGES = 2.0 ** (np.arange(BUCKETS + 1) / 2**SCALE)


def latencies(rng: np.random.Generator, size: int) -> np.ndarray:
    """Values that reach over all the buckets, with a median that differs from host to host."""
    values = rng.lognormal(rng.normal(7, 0.3), 2, size)
    return values[(EDGES[0] < values) & (values < EDGES[-1])]


def as_arrays(values: np.ndarray) -> Callable[[], td.TDigest]:
    return partial(td.TDigest.from_histogram, *np.histogram(values, EDGES))


def as_opentelemetry(values: np.ndarray) -> Callable[[], td.TDigest]:
    point: dict[str, Any] = {"count": str(len(values)), "scale": SCALE, "sum": values.sum()}
    point.update(min=values.min(), max=values.max())
    point["positive"] = {"bucketCounts": list(map(str, np.histogram(values, EDGES)[0]))}
    return partial(td.formats.loads, json.dumps(point))


def as_hdrhistogram(values: np.ndarray) -> Callable[[], td.TDigest]:
    histogram = HdrHistogram(1, 2**20, 1)  # its first 160 buckets reach 2**13
    for value, count in zip(
        *np.unique((values**0.65).astype(int), return_counts=True), strict=True
    ):
        histogram.record_value(int(value), int(count))
    return partial(td.formats.loads, histogram.encode())


def seconds(loaders: list[Callable[[], td.TDigest]]) -> float:
    start = time.process_time()
    td.merge_all(loaders[i % DISTINCT]() for i in range(HISTOGRAMS))
    return time.process_time() - start


def main() -> None:
    print(f"{'source':16}{'values each':>12}{'buckets used':>14}{'CPU seconds':>13}")
    for source in as_arrays, as_opentelemetry, as_hdrhistogram:
        for size in 200, 100_000:  # most buckets hold one value or none; nearly all hold many
            rng = np.random.default_rng(0)
            loaders = [source(latencies(rng, size)) for _ in range(DISTINCT)]
            used = np.mean([len(load().centroids()) for load in loaders])
            best = min(seconds(loaders) for _ in range(REPEATS))
            print(f"{source.__name__[3:]:16}{size:12,}{used:14.0f}{best:13.2f}")


if __name__ == "__main__":
    main()
