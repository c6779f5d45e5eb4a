"""The other t-digests. Those that have a setting keep 100 to 150 centroids by default here."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable
from typing import Any

import crick
import datasketches
import duckdb
import fastdigest
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytdigest
from clickhouse import ClickHouseTDigest
from libraries import SMALLEST_SETTING, Library, as_arrow
from streams import Floats

CENTROID_BYTES = 16  # a mean and a weight


class Arrow(Library):
    name = package = "pyarrow"
    setting, size = "delta", 200
    adopt = staticmethod(as_arrow)

    def summarise(self, values: Any) -> Any:
        return pc.tdigest(values, 0.99, delta=self.size)

    def estimator(self, values: Floats) -> Callable[[Floats], Floats]:
        return lambda levels: pc.tdigest(values, levels.tolist(), delta=self.size).to_numpy()

    @classmethod
    def at_least(cls, size: int, values: Floats, weights: Floats | None = None) -> Library:
        # It cannot store a digest, but its scale function keeps delta / 2 centroids or more.
        return cls(max(2 * math.ceil(size / CENTROID_BYTES), SMALLEST_SETTING))

    def grouped(self, keys: Any, values: Floats) -> Any:
        groups = pa.table({"key": keys, "value": values}).group_by("key", use_threads=False)
        return groups.aggregate([("value", "tdigest", pc.TDigestOptions(0.99, delta=self.size))])


class Fastdigest(Library):
    name = package = "fastdigest"
    setting, size = "max_centroids", 128
    update, add, quantile, quantiles, cdf = (
        "batch_update",
        "update",
        "quantile",
        "quantile_vec",
        "cdf",
    )
    dump = staticmethod(fastdigest.TDigest.to_bytes)
    load = staticmethod(fastdigest.TDigest.from_bytes)
    merge_all = staticmethod(fastdigest.merge_all)

    def new(self) -> Any:
        return fastdigest.TDigest(self.size)

    def weighted(self, values: Floats, weights: Floats) -> Any:
        return fastdigest.TDigest.from_values(values, weights, self.size).quantile(0.99)


class Crick(Library):
    name = package = "crick"
    setting, size = "compression", 100
    update, add, quantile, quantiles, cdf = "update", "add", "quantile", "quantile", "cdf"
    dump, load = staticmethod(pickle.dumps), staticmethod(pickle.loads)

    def new(self) -> Any:
        return crick.TDigest(self.size)

    def stored_bytes(self, sketch: Any) -> int:
        # Its pickle's overhead would count against it at small sizes.
        return CENTROID_BYTES * len(sketch.centroids())

    def weighted(self, values: Floats, weights: Floats) -> Any:
        sketch = self.new()
        sketch.update(values, weights)
        return sketch.quantile(0.99)

    def merge_all(self, sketches: list[Any]) -> Any:
        total = self.new()
        total.merge(*sketches)
        return total


class DataSketches(Library):
    name = package = "datasketches"
    setting, size = "k", 80
    update, add, quantile, cdf = "update", "update", "get_quantile", "get_rank"
    kind = datasketches.tdigest_double
    dump, load = staticmethod(kind.serialize), staticmethod(kind.deserialize)
    merge_all = Library.merge_each

    def new(self) -> Any:
        return self.kind(self.size)


class Pytdigest(Library):
    name = package = "pytdigest"
    setting, size = "compression", 200
    update, add, quantile, quantiles, cdf = "update", "update", "inverse_cdf", "inverse_cdf", "cdf"
    merge_all = staticmethod(pytdigest.TDigest.combine)

    def new(self) -> Any:
        return pytdigest.TDigest(self.size)

    def weighted(self, values: Floats, weights: Floats) -> Any:
        return pytdigest.TDigest.compute(values, weights, compression=self.size).inverse_cdf(0.99)

    def dump(self, sketch: Any) -> Any:
        sketch.force_merge()
        return sketch.get_centroids().tobytes()

    def load(self, data: bytes) -> Any:
        return pytdigest.TDigest.of_centroids(np.frombuffer(data).reshape(-1, 2).copy(), self.size)


class DuckDB(Library):
    name, package = "DuckDB", "duckdb"
    is_database = True
    adopt = staticmethod(as_arrow)
    connection = duckdb.connect(config={"threads": 1})

    def query(self, sql: str, **columns: Any) -> Any:
        self.connection.register("data", pa.table(columns))
        return self.connection.sql(sql).to_arrow_table()

    def summarise(self, values: Floats) -> Any:
        return self.query("select approx_quantile(value, 0.99) from data", value=values)

    def estimator(self, values: Floats) -> Callable[[Floats], Floats]:
        sql = "select approx_quantile(value, {}::float[]) from data"
        return lambda levels: np.array(
            self.query(sql.format(levels.tolist()), value=values)[0][0].as_py()
        )

    def grouped(self, keys: Any, values: Floats) -> Any:
        sql = "select key, approx_quantile(value, 0.99) from data group by key"
        return self.query(sql, key=keys, value=values)


T_DIGESTS = [Arrow, Fastdigest, Crick, DataSketches, Pytdigest, DuckDB, ClickHouseTDigest]
