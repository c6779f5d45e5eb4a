"""Frames built by each library's ordinary operations, against that library's own groups."""

import os

import pytest

pa = pytest.importorskip("pyarrow")
pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
import pyarrow.compute as pc  # noqa: E402
import pyarrow.dataset as ds  # noqa: E402
import pyarrow.parquet as pq  # noqa: E402

from cytdigest import tables  # noqa: E402

TRIALS = max(int(os.environ.get("CYTDIGEST_TRIALS", "0")) // 20, 12)
OPERATIONS = ("join", "filter", "rename", "reorder", "cast", "slice")
KEYS, VALUES = ("host", "page", "ok", "region"), ("ms", "size", "cores")


def write_files(folder, rng):
    """Files of requests, of which only some have nulls, and one of hosts."""
    paths = [str(folder / f"requests{i}.parquet") for i in range(10)]
    for i, path in enumerate(paths):
        size = int(rng.integers(1, 30))
        columns = {
            "ms": rng.lognormal(3, 1, size),
            "page": rng.choice(["/", "/a/long/name/of/a/page", ""], size),
            "ok": rng.random(size) < 0.5,
            "size": rng.integers(1000, 2000, size),
        }
        nulls = {name: rng.random(size) < 0.2 * (i % 2) for name in columns}
        columns = {name: pa.array(cells, mask=nulls[name]) for name, cells in columns.items()}
        pq.write_table(pa.table({"host": rng.integers(6, size=size), **columns}), path)
    hosts = {"region": ["east", "west", None, "east", "west"], "host": range(5), "cores": [8] * 5}
    pq.write_table(pa.table(hosts), folder / "hosts.parquet")
    return paths, str(folder / "hosts.parquet")


class Pandas:
    def read(self, paths):
        return pd.concat(map(pd.read_parquet, paths))

    def columns(self, frame):
        return list(frame.columns)

    def join(self, left, right, how):
        return left.merge(right, on="host", how=how)

    def filter(self, frame, least):
        return frame[frame["host"] >= least]

    def rename(self, frame, old, new):
        return frame.rename(columns={old: new})

    def reorder(self, frame, names):
        return frame[names]

    def cast(self, frame, name):
        return frame.astype({name: "float32"})

    def slice(self, frame, start):
        return frame.iloc[start:]

    def own(self, frame, value, by):
        groups = frame.groupby(by, dropna=False)[value]
        return groups.agg(["count", "min", "max"]).reset_index()

    def rows(self, result):
        return result.astype(object).where(result.notna(), None).to_numpy().tolist()


class Dask(Pandas):
    def read(self, paths):
        return pytest.importorskip("dask.dataframe").read_parquet(paths)

    def slice(self, frame, start):
        return frame.partitions[start % frame.npartitions :]

    def own(self, frame, value, by):
        return super().own(frame.compute(scheduler="sync"), value, by)

    def rows(self, result):
        is_lazy = hasattr(result, "compute")
        return super().rows(result.compute(scheduler="sync") if is_lazy else result)


class Polars:
    def read(self, paths):
        return pl.concat(map(pl.read_parquet, paths))

    def columns(self, frame):
        return frame.collect_schema().names()

    def join(self, left, right, how):
        return left.join(right, on="host", how=how).sort(pl.all())

    def filter(self, frame, least):
        return frame.filter(pl.col("host") >= least)

    def rename(self, frame, old, new):
        return frame.rename({old: new})

    def reorder(self, frame, names):
        return frame.select(names)

    def cast(self, frame, name):
        return frame.cast({name: pl.Float32})

    def slice(self, frame, start):
        return frame.slice(start)

    def own(self, frame, value, by):
        column = pl.col(value)
        groups = frame.lazy().group_by(by)
        return groups.agg(count=column.count(), min=column.min(), max=column.max()).collect()

    def rows(self, result):
        return result.rows()


class LazyPolars(Polars):
    def read(self, paths):
        return pl.scan_parquet(paths)


class Arrow:
    def read(self, paths):
        return ds.dataset(paths).to_table()

    def columns(self, table):
        return table.column_names

    def join(self, left, right, how):
        return left.join(right, "host", join_type={"left": "left outer"}.get(how, how))

    def filter(self, table, least):
        return table.filter(pc.field("host") >= least)

    def rename(self, table, old, new):
        return table.rename_columns({old: new})

    def reorder(self, table, names):
        return table.select(names)

    def cast(self, table, name):
        return table.set_column(table.column_names.index(name), name, table[name].cast("float32"))

    def slice(self, table, start):
        return table.slice(start)

    def own(self, table, value, by):
        return table.group_by(by).aggregate([(value, f) for f in ("count", "min", "max")])

    def rows(self, result):
        return [list(row.values()) for row in result.to_pylist()]


class DuckDB(Arrow):
    def __init__(self):
        self.connection, self.made = pytest.importorskip("duckdb").connect(), 0

    def read(self, paths):
        self.made += 1
        return self.connection.read_parquet(paths).set_alias(f"files{self.made}")

    def columns(self, relation):
        return relation.columns

    def join(self, left, right, how):
        return left.join(right, "host", how)

    def filter(self, relation, least):
        return relation.filter(f"host >= {least}")

    def rename(self, relation, old, new):
        return self.reorder(
            relation, [f"{c} AS {new}" if c == old else c for c in relation.columns]
        )

    def reorder(self, relation, names):
        return relation.project(", ".join(names))

    def cast(self, relation, name):
        return relation.project(f"* REPLACE ({name}::FLOAT AS {name})")

    def slice(self, relation, start):
        return relation.order(", ".join(relation.columns)).limit(1000, start)

    def own(self, relation, value, by):
        figures = f"count({value}), min({value}), max({value})"
        query = f"SELECT {', '.join(by)}, {figures} FROM built GROUP BY ALL"
        return pa.table(relation.query("built", query))


def build(library, paths, hosts, rng):
    """A frame, and what each column is now called."""
    frame, names = library.read(paths), {}
    for operation in rng.permutation(OPERATIONS)[: rng.integers(1, 5)]:
        columns = library.columns(frame)
        if operation == "join":
            sides = [frame, library.read([hosts])][:: rng.choice([1, -1])]
            frame = library.join(*sides, str(rng.choice(["inner", "left"])))
        elif operation == "filter":
            frame = library.filter(frame, int(rng.integers(4)))
        elif operation == "rename":
            old = str(rng.choice([name for name in columns if name != "host"]))
            names[old] = f"new_{old}"
            frame = library.rename(frame, old, names[old])
        elif operation == "reorder":
            frame = library.reorder(frame, rng.permutation(columns).tolist())
        elif operation == "cast":
            frame = library.cast(frame, names.get("size", "size"))
        else:
            frame = library.slice(frame, int(rng.integers(1, 20)))
    return frame, {name: names.get(name, name) for name in (*KEYS, *VALUES)}


@pytest.mark.parametrize("kind", [Pandas, Dask, Polars, LazyPolars, Arrow, DuckDB])
def test_groups_counts_and_extremes_are_the_librarys_own(kind, tmp_path, rng):
    library, files = kind(), write_files(tmp_path, rng)
    for _ in range(TRIALS // 3 if kind is Dask else TRIALS):
        frame, names = build(library, *files, rng)
        keys, values = (
            [names[name] for name in pool if names[name] in library.columns(frame)]
            for pool in (KEYS, VALUES)
        )
        by, value = rng.permutation(keys)[: rng.integers(1, 3)].tolist(), str(rng.choice(values))
        ours = library.rows(tables.quantiles(frame, value, by, []))
        figures = {tuple(row[:-5]): [row[-5], row[-3], row[-2]] for row in ours}
        theirs = library.rows(library.own(frame, value, by))
        assert len(ours) == len(theirs)
        assert figures == {tuple(row[:-3]): list(row[-3:]) for row in theirs}
