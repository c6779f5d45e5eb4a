"""Rank errors at a million values, beside the peers, and after merging. Means over a few seeds."""

from __future__ import annotations

from typing import Any

import numpy as np
from libraries import (
    LIBRARIES,
    Arrow,
    Crick,
    Cytdigest,
    DataSketches,
    DuckDB,
    Fastdigest,
    Kll,
    Pytdigest,
)
from streams import SHAPES, Floats, body_and_tail, merged_ways, rank_errors

import cytdigest as td

SEEDS = range(4)
# Set to hold about as many bytes as we do, or more.
PEERS = [
    Crick(200),
    Fastdigest(200),
    Arrow(400),
    DataSketches(128),
    Pytdigest(400),
    DuckDB(),
    Kll(),
]


def samples(shape: str) -> list[Floats]:
    return [SHAPES[shape](np.random.default_rng(seed), 10**6) for seed in SEEDS]


def errors(library: Any, data: list[Floats]) -> list[float]:
    return np.mean([body_and_tail(np.sort(x), library.estimator(x)) for x in data], 0).tolist()


def measure(shape: str) -> dict[str, Any]:
    data = samples(shape)
    merged: dict[str, list[Any]] = {}
    bands, sizes = [], []
    for values in data:
        ordered, digest = np.sort(values), td.TDigest.from_values(values)
        low, high = digest.quantile_bounds(0.99)
        bands.append(100 * np.mean((low < values) & (values < high)))
        sizes.append(len(digest.centroids()))
        for way, total in merged_ways(values).items():
            merged.setdefault(way, []).append(body_and_tail(ordered, total.quantile))
    return {
        "shape": shape,
        "errors": {library.name: errors(library, data) for library in [Cytdigest(), *PEERS]},
        "merged": {way: np.mean(pairs, 0).tolist() for way, pairs in merged.items()},
        "band": max(bands),
        "centroids": max(sizes),
    }


def against_q() -> dict[str, Any]:
    """Error over min(q, 1 - q), at levels even in their log odds."""
    levels, data = 1 / (1 + np.exp(-np.linspace(-9.2, 9.2, 1200))), samples("lognormal(0, 2)")
    curves = {}
    for library in [Cytdigest(), *PEERS]:
        found = [rank_errors(np.sort(x), levels, library.estimator(x)(levels)) for x in data]
        relative = np.mean(found, 0) / np.minimum(levels, 1 - levels)
        curves[library.name] = relative.reshape(-1, 30).mean(1).tolist()
    return {"levels": levels[15::30].tolist(), "curves": curves}


def against_bytes() -> dict[str, list[list[float]]]:
    """Stored bytes, body error and tail error, from a quarter to four times the usual size."""
    data, results = samples("lognormal(0, 2)"), {}
    for kind in (kind for kind in LIBRARIES if hasattr(kind, "dump")):
        libraries = [kind(int(kind.size * factor)) for factor in (0.25, 0.5, 1, 2, 4)]
        results[kind.name] = [
            [len(library.dump(library.build(data[0]))), *errors(library, data)]
            for library in libraries
        ]
    return results
