"""Columns as people have them: of many types, in many containers, and with values missing.

Each container's library is imported when it is needed, so that the other workloads run without it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from streams import FLIGHTS, SHAPES, Stream, latencies

Column = Callable[[Generator, int], Any]

FLIGHT_ROWS = 336_776
SHARE_MISSING = 0.02


def flights(rng: Generator, n: int) -> Any:
    import polars as pl

    return pl.read_csv(FLIGHTS, columns=["arr_delay"]).to_series().head(n)


def typed(dtype: Any, stream: Stream) -> Column:
    return lambda rng, n: stream(rng, n).astype(dtype)


def whole(per_millisecond: int) -> Stream:
    return lambda rng, n: np.round(per_millisecond * latencies(rng, n))


def masked(rng: Generator, n: int, stream: Column = latencies) -> Any:
    return np.ma.masked_array(stream(rng, n), rng.random(n) < SHARE_MISSING)


def in_arrow(rng: Generator, n: int) -> Any:
    import pyarrow as pa

    return pa.array(masked(rng, n))


def in_polars(rng: Generator, n: int) -> Any:
    import polars as pl

    return pl.Series(in_arrow(rng, n))


def in_pandas(kind: str, stream: Column, rng: Generator, n: int) -> Any:
    import pandas as pd

    column = masked(rng, n, stream)
    return pd.Series(getattr(pd.arrays, kind)(column.data, column.mask))


FLOATS: dict[str, Column] = {
    "float64, lognormal": latencies,
    "float64, normal": SHAPES["normal"],
    "float64, uniform": SHAPES["uniform"],
    "float64, normal(100, 1)": lambda rng, n: rng.normal(100, 1, n),
    "float64, two modes": SHAPES["two modes"],
}

TYPES: dict[str, Column] = {
    "float32": typed(np.float32, latencies),
    "int32 milliseconds": typed(np.int32, whole(1)),
    "int64 milliseconds": typed(np.int64, whole(1)),
    "int64 microseconds": typed(np.int64, whole(1000)),
    "cents in float64": SHAPES["prices in cents"],
    "cents in float32": typed(np.float32, SHAPES["prices in cents"]),
}

MISSING: dict[str, Column] = {
    "2% NaN": lambda rng, n: masked(rng, n).filled(np.nan),
    "2% null, in Arrow": in_arrow,
    "2% null, in Polars": in_polars,
    "2% missing, pandas `Float64`": partial(in_pandas, "FloatingArray", latencies),
    "2% missing, pandas `Int64`": partial(in_pandas, "IntegerArray", TYPES["int64 milliseconds"]),
    "2% masked, in NumPy": masked,
}
