"""Each library behind one interface, calling it by its quickest route.

`size` is the library's own accuracy setting. Its default here keeps 100 to 150 centroids.
A method that a library lacks is absent, which leaves it out of the workloads that need it.
"""

from __future__ import annotations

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
from streams import Floats

import cytdigest as td

pa.set_cpu_count(1)


class Library:
    name: str
    package: str
    setting: str
    size: int
    # Ratios are taken over the other t-digests that can be called from Python on an array.
    is_peer = True
    # The names of the sketch's own methods, so that no wrapper is timed with them.
    update = add = quantile = quantiles = cdf = ""

    def __init__(self, size: int | None = None) -> None:
        self.size = size or self.size

    def new(self) -> Any:
        raise NotImplementedError

    def build(self, values: Floats) -> Any:
        sketch = self.new()
        getattr(sketch, self.update)(values)
        return sketch

    def summarise(self, values: Floats) -> Any:
        """Take the values and answer one query."""
        return getattr(self.build(values), self.quantile)(0.99)

    def estimator(self, values: Floats) -> Callable[[Floats], Floats]:
        ask = getattr(self.build(values), self.quantile)
        return lambda levels: np.array([ask(q) for q in levels.tolist()])


class Cytdigest(Library):
    name = package = "cytdigest"
    setting, size, is_peer = "compression", 200, False
    update, add, quantile, quantiles, cdf = "update", "add", "quantile", "quantile", "cdf"
    dump, load = staticmethod(td.TDigest.to_bytes), staticmethod(td.TDigest.from_bytes)
    merge_all = staticmethod(td.merge_all)

    def new(self) -> Any:
        return td.TDigest(self.size)

    def weighted(self, values: Floats, weights: Floats) -> Any:
        return td.TDigest.from_values(values, weights, compression=self.size).quantile(0.99)

    def grouped(self, keys: Any, values: Floats) -> Any:
        return td.DigestGroups.from_values(keys, values, compression=self.size).quantile(0.99)


class Arrow(Library):
    name = package = "pyarrow"
    setting, size = "delta", 200

    def summarise(self, values: Floats) -> Any:
        return pc.tdigest(pa.array(values), 0.99, delta=self.size)

    def estimator(self, values: Floats) -> Callable[[Floats], Floats]:
        return lambda levels: pc.tdigest(values, levels.tolist(), delta=self.size).to_numpy()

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

    def new(self) -> Any:
        return self.kind(self.size)

    def dump(self, sketch: Any) -> Any:
        return sketch.serialize()

    def load(self, data: bytes) -> Any:
        return self.kind.deserialize(data)

    def merge_all(self, sketches: list[Any]) -> Any:
        total = self.new()
        for sketch in sketches:
            total.merge(sketch)
        return total


class Kll(DataSketches):
    name, size, is_peer = "KLL", 200, False
    quantiles = "get_quantiles"
    kind = datasketches.kll_doubles_sketch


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
    setting, size = "", 0
    connection = duckdb.connect(config={"threads": 1})

    def query(self, sql: str, **columns: Any) -> Any:
        self.connection.register("data", pa.table(columns))
        return self.connection.execute(sql).fetchall()

    def summarise(self, values: Floats) -> Any:
        return self.query("select approx_quantile(value, 0.99) from data", value=values)

    def estimator(self, values: Floats) -> Callable[[Floats], Floats]:
        sql = "select approx_quantile(value, {}::float[]) from data"
        return lambda levels: np.array(self.query(sql.format(levels.tolist()), value=values)[0][0])

    def grouped(self, keys: Any, values: Floats) -> Any:
        sql = "select key, approx_quantile(value, 0.99) from data group by key"
        return self.query(sql, key=keys, value=values)


class NumPy(Library):
    name, package = "np.quantile", "numpy"
    setting, size, is_peer = "", 0, False

    def summarise(self, values: Floats) -> Any:
        return np.quantile(values, 0.99)


LIBRARIES = [Cytdigest, Arrow, Fastdigest, Crick, DataSketches, Pytdigest, DuckDB, Kll, NumPy]
