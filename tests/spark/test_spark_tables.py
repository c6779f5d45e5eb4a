import datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from pyspark.errors import PythonException
from pyspark.sql import DataFrame, functions
from spark_session import local_spark

import cytdigest as td
from cytdigest import tables


@pytest.fixture(scope="module")
def spark():
    options = {"spark.sql.session.timeZone": "Europe/Paris", "spark.sql.shuffle.partitions": "3"}
    # Spark would join these small shuffles into one partition, where any key would find its like.
    options["spark.sql.adaptive.coalescePartitions.enabled"] = "false"
    with local_spark("local[2]", options) as session:
        yield session


@pytest.fixture(scope="module")
def table():
    """Groups small enough for their digests to be exact."""
    rng = np.random.default_rng(0)
    return pa.table(
        {
            "hour": rng.integers(4, size=300),
            "endpoint": rng.choice(np.array(["/a", "/b", "", None]), 300),
            "ms": pa.array(rng.lognormal(size=300), mask=rng.random(300) < 0.1),
            "bytes": rng.integers(1, 4, 300),
        }
    )


@pytest.fixture(scope="module")
def requests(spark, table):
    rows = [tuple(row.values()) for row in table.to_pylist()]
    return spark.createDataFrame(rows, "hour long, endpoint string, ms double, bytes long")


def assert_same_rows(lazy, expected, by):
    assert isinstance(lazy, DataFrame) and lazy.columns == expected.column_names
    rows = [row.asDict() for row in lazy.collect()]
    assert len(rows) == len(expected)
    by_key = {tuple(row[name] for name in by): row for row in rows}
    for row in expected.to_pylist():
        assert by_key[tuple(row[name] for name in by)] == pytest.approx(row, nan_ok=True)


@pytest.mark.parametrize("by", [[], ["hour", "endpoint"]])
def test_quantiles_are_those_of_the_whole_table(requests, table, by):
    options = {"q": [0.5, 0.999], "weights": "bytes", "bounds": True, "compression": 5000}
    lazy = tables.quantiles(requests, "ms", by, **options)
    assert_same_rows(lazy, tables.quantiles(table, "ms", by, **options), by)


def test_a_rollup_through_parquet(spark, requests, table, tmp_path):
    hourly = tables.digest(requests, ["ms", "bytes"], ["hour", "endpoint"], compression=2000)
    hourly.write.parquet(str(tmp_path / "hourly"))
    stored = spark.read.parquet(str(tmp_path / "hourly"))
    assert {td.TDigest.from_bytes(row.ms).compression for row in stored.collect()} == {2000}
    expected = tables.quantiles(table, ["ms", "bytes"], "endpoint", compression=2000)
    assert_same_rows(tables.summarize(tables.merge(stored, "endpoint")), expected, ["endpoint"])


def test_nothing_runs_until_asked_and_only_digests_are_shuffled(spark, requests, capsys):
    tracker = spark.sparkContext.statusTracker()
    jobs = tracker.getJobIdsForGroup()
    hourly = tables.digest(requests, "ms", "hour")
    tables.summarize(tables.merge(hourly)).printSchema()
    assert tracker.getJobIdsForGroup() == jobs
    hourly.explain()
    plan = capsys.readouterr().out
    assert plan.count("Exchange") == 1
    assert plan.index("MapInArrow") < plan.index("Exchange") < plan.rindex("MapInArrow")


def test_keys_keep_their_types(spark):
    # These two instants both read 02:00 in Paris.
    hours = [datetime.datetime(2024, 10, 27, hour, tzinfo=datetime.timezone.utc) for hour in (0, 1)]
    others = (datetime.date(2024, 1, 2), datetime.datetime(2024, 1, 2), Decimal("1.50"), 7, b"\xff")
    rows = [(hour, *others, True, 1.0) for hour in hours] + [(None,) * 7 + (1.0,)]
    kinds = "a timestamp, b date, c timestamp_ntz, d decimal(5,2), e byte, f binary, g boolean"
    frame = spark.createDataFrame(rows * 2, f"{kinds}, x double")
    result = tables.quantiles(frame, "x", list("abcdefg"))
    assert result.dtypes[:7] == frame.dtypes[:7]
    counted = result.select(*"abcdefg", "x_count")
    assert counted.count() == 3
    assert not counted.exceptAll(frame.groupBy(*"abcdefg").count()).collect()


def test_keys_that_are_equal_meet_whatever_their_bits(spark):
    keys = [0.0, None, 1.0, -0.0, float("nan"), 1.0]
    frame = spark.createDataFrame([(key, 1) for key in keys], "key double, x int")
    expected = tables.quantiles(pa.table({"key": keys, "x": [1] * 6}), "x", "key")
    counts = [row.x_count for row in tables.quantiles(frame, "x", "key").collect()]
    assert sorted(counts) == sorted(expected["x_count"].to_pylist())


def test_names_stay_names(requests, table):
    names = ["a.b", "`a` 'b\"", "M s.`", "m S.`"]
    lazy = tables.summarize(
        tables.merge(tables.digest(requests.toDF(*names), names[2:], names[:2]), names[:2])
    )
    expected = tables.quantiles(table.rename_columns(names), names[2:], names[:2])
    assert_same_rows(lazy, expected, names[:2])


def test_one_column_as_key_and_value(requests, table):
    lazy = tables.quantiles(requests, "bytes", "bytes")
    assert_same_rows(lazy, tables.quantiles(table, "bytes", "bytes"), ["bytes"])


@pytest.mark.parametrize("key", ["array()", "null", "struct(null as a)", "array(array())"])
def test_keys_of_no_type(spark, key):
    frame = spark.range(3).withColumn("key", functions.expr(key))
    result = tables.quantiles(frame, "id", "key")
    assert [(row.key, row.id_count) for row in result.collect()] == [(frame.first().key, 3)]


@pytest.mark.parametrize("kind", ["varchar(5)", "char(1)", "array<varchar(5)>"])
def test_text_of_a_limited_length(spark, kind):
    spark.conf.set("spark.sql.preserveCharVarcharTypeInfo", "true")
    try:
        key = "array('a')" if "array" in kind else "'a'"
        frame = spark.range(3).withColumn("key", functions.expr(f"cast({key} as {kind})"))
        result = tables.summarize(tables.digest(frame, "id", "key"))
        assert [(row.key, row.id_count) for row in result.collect()] == [(frame.first().key, 3)]
    finally:
        spark.conf.unset("spark.sql.preserveCharVarcharTypeInfo")


def test_empty_input(requests):
    for empty in (requests.limit(0), requests.where("hour < 0")):
        (row,) = tables.digest(empty, "ms", compression=50).collect()
        digest = td.TDigest.from_bytes(row.ms)
        assert (digest.count, digest.compression) == (0, 50)
    hourly = tables.digest(empty, "ms", "hour")
    assert hourly.collect() == []
    assert [row.ms_count for row in tables.summarize(tables.merge(hourly)).collect()] == [0]


def test_merging_everything_keeps_the_digests_settings(requests):
    (row,) = tables.merge(tables.digest(requests, "bytes", "hour", compression=500)).collect()
    digest = td.TDigest.from_bytes(row.bytes)
    assert (digest.count, digest.compression) == (300, 500)


def test_columns_that_arrow_lacks_matter_only_if_needed(requests):
    frame = requests.withColumn("age", functions.expr("interval 1 year"))
    assert tables.quantiles(frame, "bytes").first().bytes_count == 300


def test_mistakes(spark, requests):
    with pytest.raises(KeyError, match="endpoint"):
        tables.digest(requests, "seconds")
    with pytest.raises(TypeError):
        tables.digest(requests, "endpoint")
    with pytest.raises(TypeError, match="'key' has type map<void,void>"):
        tables.digest(requests.withColumn("key", functions.expr("map()")), "ms", "key")
    with pytest.raises(TypeError, match="foreachBatch"):
        tables.digest(spark.readStream.format("rate").load(), "value")
    with pytest.raises(PythonException, match=r"ValueError.*latency"):
        tables.merge(spark.createDataFrame([(b"junk",)], "latency binary")).collect()
